"""The report on a design: the mean-square verdict beside the noise-free view."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import control
import numpy as np

from .._common.display import Displayed, Items
from .._common.validation import EPS, TINY, Array
from ..cost import GameCost
from ..errors import ConvergenceError
from ..iteration.levels import gain_bracket, is_stable, prove_level
from ..iteration.model import ModelGame
from ..iteration.root import is_semidefinite
from ..iteration.settings import Settings
from ..learning.diagnostics.doubts import Doubt, refuting
from ..linalg.basics import is_positive, norm
from ..linalg.discretization import held_growth
from ..system import StochasticLinearSystem, closed_loop, game_of
from .noise_free import controllability, passes_pbh

Check = tuple[str, bool, str]  # Its name, whether it holds, and what was found.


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
        The H∞ norm of the loop; where that could not be bracketed, the least level that is proved.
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


class Solved(NamedTuple):
    """A P that claims to solve the plant's Riccati equation within `tol`, and its worst disturbance."""

    P: Array
    Lv: Array
    tol: float


def report(
    plant: StochasticLinearSystem,
    cost: GameCost,
    K: Array,
    solved: Solved | None,
    data: DataFindings | None,
    notes: list[str],
) -> Report:
    """Check a gain. Its stability and its level are proved anew, so that the report holds for a loaded file too."""
    game = game_of(plant, cost)
    stable, rate = is_stable(game, -K), plant.decay_rate(K)
    speed = f"E|x|^2 {'decays' if rate > 0 else 'grows'} at the rate {abs(rate):.4g}"
    if stable and rate <= 0:
        speed = "proved, though the rate of decay is lost in round-off"
    attained, level, proof = _level(game, K, stable, None if solved is None else solved.P)
    checks = [("mean-square stable", stable, speed), ("attains gamma", bool(proof), level)]
    if data is not None:
        if math.isfinite(cost.gamma) and not plant.ndisturbances:
            checks[1] = ("attains gamma", False, "no disturbance was logged or given, so there is no level")
        if data.sample_time is None:
            notes = [*notes, "Its file did not keep doubts about the data. Learn it again to have them checked."]
        else:
            checks += _data_checks(plant, K, data.doubts, data.sample_time)
    if solved is not None:
        checks += _riccati_checks(game, -K, solved)
    drift = closed_loop(plant, K)[0]
    poles = control.ss(drift, plant.B1, np.zeros((1, plant.nstates)), 0).poles()
    rightmost, reachable = poles.real.max(), passes_pbh(plant.A, plant.B1)
    rows = [(name, f"{'yes' if holds else 'NO':<3}  {detail}") for name, holds, detail in checks]
    if proof and checks[1][1]:
        rows.insert(2, ("proof", proof))
    rows += [
        ("without noise: poles", f"{'stable' if rightmost < 0 else 'unstable'}, the rightmost at {rightmost:.4g}"),
        ("without noise: ctrb", controllability(plant.A, plant.B1)),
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


def _data_checks(plant: StochasticLinearSystem, K: Array, doubts: tuple[Doubt, ...], sample_time: float) -> list[Check]:
    against, growth = refuting(doubts), held_growth(plant.A, plant.B1, plant.C, plant.D, -K, sample_time)
    held = f"held for {sample_time:.4g} s, E|x|^2 changes by the factor {growth:.6g} in each sample"
    return [
        ("data confirms the model", not against, ", ".join(doubt.kind for doubt in against)),
        ("stable at the log's sample time", growth < 1, held),
    ]


def _level(game: ModelGame, K: Array, stable: bool, P: Array | None) -> tuple[float, str, str]:
    """Return the H∞ norm, what is known of it, and the proof that it is below γ, which is empty if there is none."""
    gamma = 1 / game.inverse_gamma if game.inverse_gamma else math.inf
    try:
        low, attained, high, _ = gain_bracket(game, -K, Settings())
        found = f"the H-infinity norm is {attained:.7g}"
    except ConvergenceError:
        low, attained, high, found = 0.0, None, math.inf, "the H-infinity norm could not be bracketed"
    proof = prove_level(game, -K, P) if stable and low < gamma else None
    text = ""
    if proof is not None:
        text = f"X > 0 satisfies the bounded real inequality for this K, {proof}"
    elif stable and high <= gamma:
        text = "this K is proved stabilising" if math.isinf(gamma) else f"the level {high:.7g} is proved for this K"
    if attained is None:
        attained = gamma if text else math.inf
    return min(attained, gamma) if text else attained, f"{found}, for gamma = {gamma:.7g}", text


def _riccati_checks(game: ModelGame, Lu: Array, solved: Solved) -> list[Check]:
    """Check P, Lu and Lv as they are stored; their rounding counts against the terms that cancel in M(P)."""
    change = game.balancing()
    balanced, P = game.transformed(change), change.form(solved.P)
    policies = change.outputs(Lu), change.outputs(solved.Lv) / (game.inverse_gamma or 1.0)
    M = balanced.hamiltonian(P)
    scale = norm(M.riccati(*policies)[1]) + TINY
    residual = norm(M.defect(*policies)) / scale
    inputs = np.abs(np.hstack([balanced.B1, game.inverse_gamma * balanced.B2]))
    rounding = len(P) * EPS * norm(np.abs(P) @ inputs @ np.abs(np.vstack(policies))) / scale
    no_noise = np.zeros((len(game.C), *game.B2.shape))
    both = ModelGame.without_cost(game.A, np.hstack([game.B1, game.B2]), game.C, np.dstack([game.D, no_noise]))
    return [
        ("stable under the worst v", is_stable(both, np.vstack([Lu, solved.Lv])), ""),
        ("Riccati equation solved", residual <= solved.tol + rounding, f"the relative residual is {residual:.1e}"),
        ("P >= 0", is_semidefinite(P) or norm(P) * balanced.rate <= solved.tol * scale, _least_eigenvalue(solved.P)),
        ("R + sum D'PD > 0", is_positive(M.uu), _least_eigenvalue(M.uu)),
    ]


def _least_eigenvalue(X: Array) -> str:
    return f"its least eigenvalue is {np.linalg.eigvalsh(X)[0]:.4g}"
