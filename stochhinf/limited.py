"""A design's controller within the limits of its actuators, as a nonlinear system of python-control."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control
import numpy as np

from ._common.display import distinct, signal_names
from ._common.types import Array
from .controllers import Designed, as_controller, as_statespace
from .gain_schedule import Scheduled, breaks_of, scheduled_at
from .linalg.basics import identity
from .model.controller import Controller
from .model.limits import AntiWindup
from .model.loop import ClosedLoop, loop_in_each_case
from .model.plant import Plant
from .simulation.dynamics import Windup
from .simulation.request import Built
from .synthesis.windup.gains import largest_steps


@dataclass(frozen=True)
class Law(Designed):
    """A design's `plant`, `controller` and any Lu, with its `windup`. A rate limit adds the last commands."""

    plant: Plant
    controller: Controller
    Lu: Array | None
    windup: AntiWindup

    def _designed(self) -> tuple[Plant, Controller, Array | None]:
        return self.plant, self.controller, self.Lu

    def _commands(self, x: Array, y: Array) -> tuple[Array, Array]:
        (A, _, C, D), limits = self.controller[:4], self.windup.limits
        demand = C @ x[: len(A)] + D @ y
        return demand, limits.applied(demand, x[len(A) :] if limits.has_rate else 0.0)

    def output(self, t: float, x: Any, y: Any, params: Any) -> Array:
        """Return the commands."""
        return self._commands(np.ravel(() if x is None else x), np.ravel(y))[1]

    def update(self, t: float, x: Any, y: Any, params: Any) -> Array:
        """Return the slope of the states, or their next value."""
        (A, B, _, _), x, y = self.controller[:4], np.ravel(x), np.ravel(y)
        demand, command = self._commands(x, y)
        moved = A @ x[: len(A)] + B @ y + self.windup.gain @ (command - demand)
        return np.append(moved, command) if self.windup.limits.has_rate else moved


class LimitedController(control.NonlinearIOSystem):
    """What `Solution.controller` returns for limits: a ``control.NonlinearIOSystem`` with anti-windup.

    Attributes
    ----------
    largest_step : dict
        For each reference, the largest step from rest up to which the loop settles in a simulation of the nominal plant
        without its noise, to within a fifth. Without references it is for an offset in each sensor that the loop
        follows. Steps are tried up to 1000 times the largest that stays within the limits. An unstable plant is lost
        beyond some step, whatever the controller does.
    """

    def __init__(self, law: Law) -> None:
        linear, names = as_statespace(law.plant, law.controller), law.plant.names
        last = [f"last_{label}" for label in names.controls] * law.windup.limits.has_rate
        states = signal_names(distinct([*linear.state_labels, *last]))
        signals = {"inputs": linear.input_labels, "outputs": linear.output_labels, "states": states or None}
        super().__init__(law.update if states else None, law.output, **signals, dt=linear.dt)
        self._law = law

    @cached_property
    def largest_step(self) -> dict[str, float]:
        """It is simulated when it is first asked for."""
        found = largest_steps(self._law.plant, self._law.controller, self._law.windup)
        return {self.input_labels[column]: float(size) for column, size in found.items()}

    def law(self) -> Law:
        """Return what the package's own simulation runs."""
        return self._law


def linear_part(K: Any) -> Any:
    """Return any K as it acts within its limits."""
    return K.law() if isinstance(K, LimitedController) else K


def loop_as_built(plant_at: Callable[[float], Plant], varies: bool, K: Any, sample_time: Any, delay: Any) -> Built:
    """Return the loops that a simulation steps. The plant may vary with time, and so may K."""
    law = linear_part(K)

    def loops_at(time: float) -> list[ClosedLoop]:
        if not isinstance(law, Scheduled):
            return loop_in_each_case(*as_controller(plant_at(time), law, sample_time, delay), as_built=True)
        return loop_in_each_case(*scheduled_at(law, plant_at(time), time, sample_time, delay), as_built=True)

    if not isinstance(law, Law):
        return Built(loops_at, varies, breaks_of(law))
    (plant, controller), loop = as_controller(plant_at(0.0), law, sample_time, delay), loops_at(0.0)[0]
    own, (limits, gain, _) = law.controller, law.windup
    if own.dt != controller.dt or not (np.array_equal(own.A, controller.A) and np.array_equal(own.C, controller.C)):
        raise ValueError(
            "a controller with limits runs only at its own sample time, on a plant with its design's integrators or "
            "with none. Leave out sample_time, or design again for this plant."
        )
    # Unless they are sampled, the sensors show the limited command at once, and the demand moves with it.
    through = identity(plant.controls) - (0 if loop.plant.timing else own.D[:, : len(plant.Cy)] @ plant.Du)
    return Built(loops_at, varies, None, Windup(limits, gain @ through, own.A - gain @ own.C, plant.physical))
