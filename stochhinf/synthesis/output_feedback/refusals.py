"""Why a plant with sensors gets no design. What is impossible is kept apart from what was only not found."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.validation import Array
from ...certificates.unstabilizable import find_growth
from ...controllers import loop_labels
from ...cost import GameCost, prices_every_control
from ...errors import ConvergenceError, InfeasibleGammaError, NotStabilizableError, StochHinfError
from ...games.model_game import DiscreteGame, ModelGame
from ...linalg.basics import BreakdownError
from ...linalg.coordinates import balancing
from ...system import game_of, without_noise
from ..levels import least_gamma
from ..problem import Settings
from ..quotients import ROUND_OFF, unreached_quotients
from ..refusals import states_of
from ..state_feedback import solve
from .central import Central
from .continuation import NoisyStartError, ObserverContinuation
from .model import Model
from .singular import singular_halves

_ACCURACY = 1e-5  # Of either bound, which is lowered by as much.
_BEYOND = (1.001, 1.003, 1.01, 1.03, 1.1, 1.3, 2)  # Past a true end, every one of these multiples of θ fails too.
_IN_STEP = 3  # Radians in a sample. Two modes look alike in the samples only if one turns by π or more.


class Bound(NamedTuple):
    """A level that no controller gets below, and the easier problem whose least level it is."""

    level: float
    reason: str

    def __str__(self) -> str:
        return f"no controller gets below {self.level:.5g}: {self.reason}" if self.level else "no lower bound is known"


@np.errstate(all="ignore")
def lower_bound(model: Model, attained: float) -> Bound:
    """Return the larger of the least levels with the whole state measured, and without noise in the parameters.

    One that contradicts a level which is known to be `attained` has been computed wrongly, and is left out.
    """
    plant, cost, timing = model.plant, model.cost, model.timing
    bounds = [Bound(0.0, "")]
    # A sensor that shows v at once tells the control something that the state does not.
    shows_v = model.sensors.Dv.any() and not timing and (plant.dt or plant.E.any() or cost.Dv is not None)
    if prices_every_control(cost) and not shows_v:
        with suppress(ConvergenceError):
            least = least_gamma(game_of(plant, cost, timing), Settings())
            bounds.append(Bound(least, "that is the least level with every state measured exactly"))
    with suppress(BreakdownError):
        quiet = _least_without_noise(replace(model, plant=without_noise(plant)))
        bounds.append(Bound(quiet, "that is the least level without noise in the parameters"))
    return max(
        Bound(level * (1 - _ACCURACY), reason) for level, reason in bounds if level * (1 - _ACCURACY) <= attained
    )


def _least_without_noise(model: Model) -> float:
    """Return the level at which the Riccati equations fail; 0 unless that is an end, and not a numerical accident."""
    if any(singular_halves(model.problem)):
        return 0.0
    path = ObserverContinuation(model.problem, Settings.tick)
    path.advance()
    for factor in _BEYOND:
        with suppress(BreakdownError):
            Central.of(model.problem, factor * path.refused, path.steps[0].coupling)
            return 0.0
    level = path.refused**-0.5
    better = level and model.proved(model.observer(path.steps[-1].controller), level * (1 - _ACCURACY), Settings())
    return 0.0 if better else level


def out_of_reach(model: Model, gamma: float, least: float) -> StochHinfError:
    """Refuse a level below the least one that was found."""
    bound, found = lower_bound(model, least), f"The least level that was found for these sensors is {least:.7g}"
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


def check_detectable(model: Model) -> None:
    """Refuse a plant with a mode that does not decay, and that does not show in its sensors or in their samples."""
    plant, Cy = model.plant, model.sensors.Cy
    A = plant.A[: Cy.shape[1], : Cy.shape[1]]
    hidden = _hidden_mode(A, Cy, bool(plant.dt), plant.state_labels)
    if hidden:
        raise NotStabilizableError(
            f"the sensors cannot detect the mode in {hidden}, which does not decay, so no controller that reads them "
            "makes the plant stable. Add a sensor that sees it."
        )
    h = model.timing.sample_time if model.timing else 0.0
    if h and h * np.abs(np.linalg.eigvals(A).imag).max() > _IN_STEP:
        change = balancing(A, np.zeros((0, *A.shape)))
        step = scipy.linalg.expm(h * change.dynamics(A))
        step[np.abs(step) < ROUND_OFF * np.abs(step).max()] = 0
        hidden = _hidden_mode(step, change.outputs(Cy), True, plant.state_labels) if np.isfinite(step).all() else ""
    if hidden:
        raise NotStabilizableError(
            f"the samples are in step with the mode in {hidden}, so the sensors cannot detect it. Sample faster."
        )


def check_stabilizable(model: Model) -> None:
    """Refuse a plant that not even state feedback can stabilise."""
    labels = loop_labels(model.plant, model.timing)
    with suppress(ConvergenceError):
        solve(game_of(model.plant, GameCost(1, 1), model.timing), Settings(labels=labels))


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


def _hidden_mode(A: Array, Cy: Array, discrete: bool, labels: list[str]) -> str:
    """Name the states of a mode that neither decays nor shows. In the transposed plant, no control reaches it."""
    n = len(A)
    dual = ModelGame.without_cost(A.T, Cy.T, np.zeros((0, n, n)), np.zeros((0, n, len(Cy))))
    dual = replace(dual, Q=np.eye(n), R=np.eye(len(Cy)))
    dual = DiscreteGame.of(dual) if discrete else dual
    growth = find_growth(unreached_quotients(dual.transformed(dual.balancing())))
    return "" if growth is None else states_of(growth.participation, labels)
