"""Why a plant with sensors gets no design. What is impossible is kept apart from what was only not found."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...errors import ConvergenceError, InfeasibleGammaError, NotStabilizableError, StochHinfError
from ...games.model_game import ModelGame
from ...linalg.basics import BreakdownError, is_clearly_positive
from ...linalg.coordinates import balancing
from ...model.augmentation import redundancy, without_errors
from ...model.jumps import has_modes
from ...model.plant import Plant
from ...model.units import with_unit_cost
from ..growth import find_growth
from ..levels import least_above
from ..problem import Problem, Settings
from ..quotients import ROUND_OFF, unreached_quotients
from ..refusals import states_of
from ..state_feedback import solve_game
from .central import Central
from .continuation import NoisyStartError, ObserverContinuation
from .model import Model
from .singular import needed

_ACCURACY = 1e-5  # Of either bound, which is lowered by as much.
_BEYOND = (1.001, 1.003, 1.01, 1.03, 1.1, 1.3, 2)  # Past a true end, every one of these multiples of θ fails too.
# An observer whose covariance grows by this factor has reached a true end. Any other end is put to the test of a proof.
_BLOWN_UP = 100
_NEAR_END = 0.9  # That is the growth from this share of θ on.
_IN_STEP = 3  # Radians in a sample. Two modes look alike in the samples only if one turns by π or more.


class Bound(NamedTuple):
    """A level that no controller gets below, and the easier problem whose least level it is."""

    level: float
    reason: str

    def __str__(self) -> str:
        return f"no controller gets below {self.level:.5g}: {self.reason}" if self.level else "no lower bound is known"


_UNKNOWN = Bound(0.0, "")


@np.errstate(all="ignore")
def lower_bound(problem: Problem, attained: float) -> Bound:
    """Return the larger of the least levels with the whole state measured, and without noise in the parameters.

    One that contradicts a level which is known to be `attained` has been computed wrongly, and is left out.
    """
    plant, quiet = without_errors(problem.plant).trimmed(), None
    # With redundant sensors a controller may integrate another reading than the plant's, and so have another cost.
    if not (plant.jumps or (len(plant.reading) and len(redundancy(plant)))):
        with suppress(BreakdownError, ConvergenceError):
            model = Model(problem._replace(plant=problem.plant.with_noise(0)))
            if not any(needed(model.observed)):
                quiet = model, ObserverContinuation(model.observed, Settings.tick)
    # Each search stops once it has passed the other's level. For a digital loop, that for the state is the slow one.
    floors = (quiet[1].advance() ** -0.5, 0.0) if quiet and problem.timing and quiet[1].advance() else (0.0,)
    for floor in floors:
        best = _below(attained, _with_the_state(problem, plant, floor))
        if quiet:
            best = max(best, _below(attained, _without_noise(*quiet, best.level)))
        if best.level:
            break
    return best


def _below(attained: float, bound: Bound) -> Bound:
    lowered = bound._replace(level=bound.level * (1 - _ACCURACY))
    return lowered if lowered.level <= attained else _UNKNOWN


def _with_the_state(problem: Problem, exact: Plant, floor: float) -> Bound:
    """Return the least level of a state feedback, if it is above the `floor`. The `exact` plant has no errors."""
    # A sensor that shows v at once tells the control something that the state does not.
    shows_v = exact.Dy.any() and not problem.timing and (bool(exact.jumps) or ModelGame.of(exact).coupled)
    if is_clearly_positive(exact.R) and not shows_v:
        with suppress(ConvergenceError, NotStabilizableError):
            least = least_above(problem.game(), floor)
            easier = ", the mode too" * has_modes(exact) + ", and no packet lost" * bool(
                exact.jumps and exact.jumps.links
            )
            return Bound(least, f"that is the least level with every state measured exactly{easier}")
    return _UNKNOWN


def _without_noise(model: Model, path: ObserverContinuation, floor: float) -> Bound:
    """Return the level at which the Riccati equations fail, if it is above the `floor` and no numerical accident."""
    if path.advance(target := floor**-2 if floor else math.inf) >= target:
        return _UNKNOWN
    for factor in _BEYOND:
        with suppress(BreakdownError):
            Central.of(model.observed, factor * path.refused, path.steps[0].coupling)
            return _UNKNOWN
    last, level = path.steps[-1], path.refused**-0.5
    before = [step for step in path.steps if step.theta < _NEAR_END * path.refused][-1]
    with suppress(BreakdownError, ConvergenceError):
        blown_up = last.Y.trace() > _BLOWN_UP * before.Y.trace() > 0
        if blown_up or not (
            level and model.proved(model.observer(last.controller), level * (1 - _ACCURACY), Settings())
        ):
            return Bound(level, "that is the least level without noise in the parameters")
    return _UNKNOWN


def out_of_reach(problem: Problem, least: float) -> StochHinfError:
    """Refuse a level below the least one that was found."""
    gamma, bound = problem.gamma, lower_bound(problem, least)
    found = f"The least level that was found for these sensors is {least:.7g}"
    if gamma <= bound.level:
        return InfeasibleGammaError(
            f"no controller attains gamma = {gamma:.7g}. {found}, and {bound}. Choose a gamma above the level that was "
            "found, or lower the weights.",
            least,
        )
    return ConvergenceError(
        f"a controller for gamma = {gamma:.7g} was not found, though one may exist. {found}, and {bound}. Choose a "
        "gamma above the level that was found, or add a sensor."
    )


def check_detectable(problem: Problem) -> None:
    """Refuse a plant with a mode that does not decay, and that does not show in its sensors or in their samples."""
    plant, x = problem.plant, slice(problem.plant.physical)
    if has_modes(plant):  # What is hidden in one mode can show, or decay, in another.
        return
    A, Cy = plant.A[x, x], plant.Cy[:, x]
    hidden = _hidden_mode(A, Cy, bool(plant.dt), plant.names.states)
    if hidden:
        raise NotStabilizableError(
            f"the sensors cannot detect the mode in {hidden}, which does not decay, so no controller that reads them "
            "makes the plant stable. Add a sensor that sees it."
        )
    h = problem.timing.sample_time if problem.timing else 0.0
    if h and h * np.abs(np.linalg.eigvals(A).imag).max() > _IN_STEP:
        change = balancing(A, np.zeros((0, *A.shape)))
        step = scipy.linalg.expm(h * change.dynamics(A))
        step[np.abs(step) < ROUND_OFF * np.abs(step).max()] = 0
        hidden = _hidden_mode(step, change.outputs(Cy), True, plant.names.states) if np.isfinite(step).all() else ""
    if hidden:
        raise NotStabilizableError(
            f"the samples are in step with the mode in {hidden}, so the sensors cannot detect it. Sample faster."
        )


def check_stabilizable(problem: Problem) -> None:
    """Refuse a plant that not even state feedback can stabilise."""
    regulator = Problem(with_unit_cost(problem.plant), timing=problem.timing)
    with suppress(ConvergenceError):
        solve_game(regulator.game(), Settings(labels=problem.labels))


def no_controller(reason: Exception) -> ConvergenceError:
    """Say why not even a stabilising controller was found."""
    if isinstance(reason, NoisyStartError):
        return ConvergenceError(
            "a stabilising controller for these sensors was not found, though one may exist. One "
            f"was found for {math.floor(100 * reason.share)}% of the noise in the parameters. Add a sensor, or lower "
            "that noise."
        )
    return ConvergenceError(
        f"a controller for these sensors was not found, though one may exist: {reason}. Give the sensors more noise "
        "and the controls more weight, or reduce the model."
    )


def _hidden_mode(A: Array, Cy: Array, discrete: bool, labels: Sequence[str]) -> str:
    """Name the states of a mode that neither decays nor shows. In the transposed plant, no control reaches it."""
    F = np.vstack([A, Cy]).T
    dual = ModelGame.of(Plant(F, np.zeros((0, *F.shape)), np.eye(len(F.T)), len(Cy), discrete))
    growth = find_growth(unreached_quotients(dual.transformed(dual.balancing())))
    return "" if growth is None else states_of(growth.participation, labels)
