"""A plant and a cost with a finite horizon, as users state them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ._common.types import Array
from ._common.validation import check_size
from .cost import GameCost, cost_at, is_scheduled, resolved, terminal_weight, weighted
from .games.horizon.legs import Horizon, least_sizes, stacked
from .linalg.piecewise import PROBES, Piecewise, fitted
from .model.plant import Plant
from .model.timing import SAME_TIME, Timing, check_timing
from .system import StochasticLinearSystem, family_of, is_varying, plant_at
from .varying import as_argument

_MAX_STEPS = 100_000  # Each is a step in Python, so this many take a minute, or a quarter of an hour if digital.


def horizon_of(system: StochasticLinearSystem, cost: GameCost, timing: Timing | None, **others: object) -> Horizon:
    """Return the problem. Any `others` that are given are options that a finite horizon does not take."""
    assert cost.horizon is not None
    plant, length = _weighted(system, cost, 0.0), cost.horizon
    check_state_feedback(system, **others)
    check_timing(timing, plant.dt, plant.controls)
    horizon = Horizon(plant, length, terminal_weight(cost, system), timing)
    if step := horizon.step:
        if not horizon.steps or abs(horizon.steps - length / step) > SAME_TIME * horizon.steps:
            unit = "steps" if plant.dt is True else f"{'samples' if timing else 'steps'} of {step:.6g}"
            raise ValueError(
                f"horizon must be a whole number of {unit}, such as {max(horizon.steps, 1) * step:.10g}; it is "
                f"{length:.10g}."
            )
        if horizon.steps > _MAX_STEPS:
            raise ValueError(f"horizon has {horizon.steps} steps; the limit is {_MAX_STEPS}. Check its unit.")
        check_size("the design", horizon.steps * len(plant.W) ** 2)
    if not (is_varying(system) or is_scheduled(cost)):
        return horizon
    return Horizon(plant, length, horizon.terminal, timing, _table(system, cost, horizon))


def check_state_feedback(system: StochasticLinearSystem, **others: object) -> None:
    """Refuse whatever is not the state feedback of one plant."""
    found = {
        "sensors": system.sensors,
        "ranges or a list of plants": family_of(system),
        "modes or losses": plant_at(system, 0.0).jumps,
        "the resamples of a learned plant": hasattr(system, "doubts"),
    }
    if given := [name for name, value in (found | others).items() if value]:
        raise ValueError(
            f"a finite horizon is built for the state feedback of one plant, and not for {' or '.join(given)}. "
            "Leave out the one or the other."
            + " StochasticLinearSystem(A, B1, B2, C, D, E=E, dt=dt) gives a bare plant."
            * any(found.values())
        )


def _weighted(system: StochasticLinearSystem, cost: GameCost, time: float) -> Plant:
    return weighted(plant_at(system, time), resolved(cost_at(cost, as_argument(time, system.dt)), system))


def _table(system: StochasticLinearSystem, cost: GameCost, horizon: Horizon) -> Piecewise:
    """Call the user's functions once and for all: at each step, or wherever a fit needs them."""

    def rows(to_go: float) -> Array:
        return stacked(_weighted(system, cost, max(horizon.length - to_go, 0.0)))

    if horizon.plant.dt:
        times = horizon.step * np.arange(horizon.steps + 1)
        return Piecewise(times, np.array([[stacked(_weighted(system, cost, time))] for time in times[-2::-1]]))
    floor = partial(least_sizes, horizon.plant, horizon.terminal, horizon.length)
    return fitted(rows, np.array([0, horizon.length]), floor, max(PROBES, 2 * horizon.steps if horizon.step else 0))
