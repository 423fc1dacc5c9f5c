"""The report on a design: the mean-square verdict beside the noise-free view."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import control
import numpy as np

from .._common.display import Displayed, Items
from .._common.validation import Array
from ..cost import GameCost
from ..iteration.certificate import is_semidefinite
from ..iteration.loop import Point
from ..iteration.routes import attained_gamma
from ..learning.diagnostics.doubts import Doubt, refuting
from ..linalg import stability
from ..linalg.balance import balance, rescale
from ..linalg.basics import BreakdownError, is_positive
from ..linalg.discretization import held_growth
from ..system import StochasticLinearSystem, closed_loop, game_of

_CTRB_STATES = 50
_PBH_BY_SVD_STATES = 100


@dataclass(frozen=True, eq=False, repr=False)
class Report(Displayed):
    """What `Solution.check_stabilizability` found. It prints as a table, and is true when every check holds.

    Attributes
    ----------
    checks : dict
        Each check's name, and whether it holds.
    stable : bool
        Whether the loop is mean-square stable.
    decay_rate : float
        The rate at which E|x|² decays.
    attained_gamma : float
        The H∞ norm of the loop.
    poles : ndarray
        The poles of the loop without its noise.
    notes : tuple of str
        What the design rests on, and where the two views differ.
    doubts : tuple
        Those of a learned design, as in `Solution`.

    Examples
    --------
    >>> sol = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(1, 1, 1, C=0.5), sh.GameCost(1, 1, 2))
    >>> report = sol.check_stabilizability()
    >>> bool(report), report.attained_gamma < 2
    (True, True)
    """

    checks: dict[str, bool]
    stable: bool
    decay_rate: float
    attained_gamma: float
    poles: Array
    notes: tuple[str, ...]
    _rows: tuple[tuple[str, str], ...]
    doubts: tuple[Doubt, ...] = ()

    def __bool__(self) -> bool:
        return all(self.checks.values())

    def _verdict(self) -> str:
        failed = [name for name, holds in self.checks.items() if not holds]
        if failed:
            return "FAILED: " + "; ".join(failed)
        if self.doubts:
            return f"no check fails, but there are doubts ({', '.join(doubt.kind for doubt in self.doubts)})"
        return "all checks hold"

    def __repr__(self) -> str:
        return f"<Report: {self._verdict()}>"

    def _describe(self) -> tuple[str, Items]:
        remarks = [("doubt", doubt.message) for doubt in self.doubts] + [("note", note) for note in self.notes]
        return f"Stability report: {self._verdict()}", [*self._rows, *remarks]


class DataFindings(NamedTuple):
    """The doubts about a learned design, and its log's sample time; a file of format 1 kept neither."""

    doubts: tuple[Doubt, ...]
    sample_time: float | None


def report(
    plant: StochasticLinearSystem,
    cost: GameCost,
    K: Array,
    solved: tuple[Array, float] | None,
    data: DataFindings | None,
    notes: list[str],
) -> Report:
    """Check a gain; `solved` is P with its tolerance, where P claims to solve this plant's Riccati equation."""
    game = game_of(plant, cost)
    stable, rate, attained = plant.is_mean_square_stable(K), plant.decay_rate(K), attained_gamma(game, -K)
    checks = [
        ("mean-square stable", stable, f"E|x|^2 {'decays' if rate > 0 else 'grows'} at the rate {abs(rate):.4g}"),
        (
            "attains gamma",
            stable and attained <= cost.gamma * (1 + 1e-6),
            f"the H-infinity norm is {attained:.7g}, for gamma = {cost.gamma:.7g}",
        ),
    ]
    if data is not None:
        if math.isfinite(cost.gamma) and not plant.ndisturbances:
            checks[1] = ("attains gamma", False, "no disturbance was logged or given, so there is no level")
        if data.sample_time is None:
            notes = [*notes, "Its file did not keep doubts about the data. Learn it again to have them checked."]
        else:
            checks += _data_checks(plant, K, data.doubts, data.sample_time)
    if solved is not None:
        checks += _certificate(plant, cost, K, *solved)
    drift = closed_loop(plant, K)[0]
    poles = control.ss(drift, plant.B1, np.zeros((1, plant.nstates)), 0).poles()
    rightmost, reachable = poles.real.max(), _passes_pbh(plant.A, plant.B1)
    rows = [(name, f"{'yes' if holds else 'NO':<3}  {detail}") for name, holds, detail in checks]
    rows += [
        ("without noise: poles", f"{'stable' if rightmost < 0 else 'unstable'}, the rightmost at {rightmost:.4g}"),
        ("without noise: ctrb", _controllability(plant)),
        ("without noise: PBH test", "stabilisable" if reachable else "not stabilisable"),
    ]
    if rightmost < 0 and not stable:
        notes = [*notes, "The two views differ: the poles are stable, but the noise makes the loop unstable."]
    elif stable and not reachable:
        notes = [*notes, "The two views differ: the PBH test fails, but only by round-off, since this gain stabilises."]
    elif stable and rate < -rightmost:
        notes = [*notes, f"The two views differ: the poles alone promise the decay rate {-2 * rightmost:.4g}."]
    verdicts = {name: bool(holds) for name, holds, _ in checks}
    return Report(verdicts, stable, rate, attained, poles, tuple(notes), tuple(rows), data.doubts if data else ())


def _data_checks(
    plant: StochasticLinearSystem, K: Array, doubts: tuple[Doubt, ...], sample_time: float
) -> list[tuple[str, bool, str]]:
    against, growth = refuting(doubts), held_growth(plant.A, plant.B1, plant.C, plant.D, -K, sample_time)
    held = f"held for {sample_time:.4g} s, E|x|^2 changes by the factor {growth:.6g} in each sample"
    return [
        ("data confirms the model", not against, ", ".join(doubt.kind for doubt in against)),
        ("stable at the log's sample time", growth < 1, held),
    ]


def _certificate(
    plant: StochasticLinearSystem, cost: GameCost, K: Array, P: Array, tol: float
) -> list[tuple[str, bool, str]]:
    """Recompute the certificate, so that the report holds for a loaded file too."""
    game, d = game_of(plant, cost).balanced()
    scaled = P * d * d[:, None]
    M = game.hamiltonian(scaled)
    try:
        residual = Point.at(game, scaled).residual
    except BreakdownError:
        residual = math.inf
    drift, noise = closed_loop(plant, K)
    worst = drift + game.reach**2 * plant.B2 @ (plant.B2.T @ P)
    return [
        ("stable under the worst v", stability.is_stable(worst, noise), ""),
        ("Riccati equation solved", residual <= tol, f"the relative residual is {residual:.1e}"),
        ("P >= 0", is_semidefinite(scaled), f"its least eigenvalue is {np.linalg.eigvalsh(P)[0]:.4g}"),
        ("R + sum D'PD > 0", is_positive(M.uu), f"its least eigenvalue is {np.linalg.eigvalsh(M.uu)[0]:.4g}"),
    ]


def _scaled_pair(A: Array, B: Array) -> tuple[Array, Array]:
    """Return (A, B) balanced and of unit size, so that rank decisions do not depend on units."""
    d = balance(A, np.zeros((0, *A.shape)), B @ B.T)
    A, B = rescale(A, d), B / d[:, None]
    return A / (np.linalg.norm(A, 1) or 1.0), B / np.abs(B).max(axis=0).clip(1e-300)


def _controllability(plant: StochasticLinearSystem) -> str:
    if plant.nstates > _CTRB_STATES:
        return f"not computed: its rank means nothing above {_CTRB_STATES} states"
    rank = np.linalg.matrix_rank(control.ctrb(*_scaled_pair(plant.A, plant.B1)))
    doubt = " (unreliable at this size; see the PBH test)" if 6 < plant.nstates > rank else ""
    return f"rank {rank} of {plant.nstates}{doubt}"


def _passes_pbh(A: Array, B: Array) -> bool:
    """Tell whether the controls reach every mode that does not decay."""
    A, B = _scaled_pair(A, B)
    poles, left = np.linalg.eig(A.T)
    suspect = (poles.real > -1e-12) & (poles.imag >= 0)
    if len(A) > _PBH_BY_SVD_STATES:  # An SVD for each pole would be O(n⁴).
        return bool((np.linalg.norm(B.T @ left[:, suspect], axis=0) > 1e-12).all())
    pencils = (np.hstack([A - pole * np.eye(len(A)), B]) for pole in poles[suspect])
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > 1e-12 for pencil in pencils)
