"""The closed loop: the lower linear fractional transformation of a plant and a controller."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.validation import Array
from ..linalg.basics import identity
from .augmentation import digital, with_averaging, with_past_commands
from .controller import Controller
from .plant import Plant
from .timing import Timing

_ILL_POSED = 1e-9  # An algebraic loop whose gain is this near to 1 has no solution to speak of.


class ClosedLoop(NamedTuple):
    """u = `gain` (x, commands under way) + `passed` w, on a `plant` whose states x include the controller's.

    The gain is kept apart, so that a proof can multiply it out with a bound on the round-off. The states are the given
    plant's, the controller's others, and those that digital sensors need. If the loop is `unbounded`, the cost weights
    the integral of an error that the controller does not integrate.
    """

    plant: Plant
    gain: Array
    passed: Array
    controller: Controller
    unbounded: bool = False

    @property
    def is_state_feedback(self) -> bool:
        """Whether the loop has no states but the given plant's and the commands under way."""
        return self.plant.Y is None and {"integrator", "queue"}.issuperset(self.controller.roles)


def lft(plant: Plant, controller: Controller, *, as_built: bool = False) -> ClosedLoop:
    """Close the loop. The controller's integrators take the place of the plant's.

    A simulation needs the controller `as_built`. An analysis leaves out its monitors, and lets a state feedback read
    the commands under way in place of its own copies, which would be equal to them.
    """
    timing = Timing(controller.dt, controller.delay) if controller.dt and not plant.dt else None
    (m, inputs), first, unbounded = controller.D.shape, plant.physical, False
    if "monitor" in controller.roles and not as_built:
        unused = np.flatnonzero([role == "monitor" for role in controller.roles])
        unbounded, controller = (
            bool(plant.W[first + unused].any()),
            controller.only(np.delete(np.arange(len(controller.A)), unused)),
        )
        plant = plant.only(np.delete(np.arange(len(plant.F)), first + unused))._replace(
            reading=np.delete(plant.reading, unused, axis=0)
        )
    order = len(controller.A) - (0 if as_built or plant.Y is not None else controller.roles.count("queue"))
    plant, waiting = digital(plant, timing), controller.C[:, order:]
    if timing and not waiting.size:
        waiting = np.zeros((m, m * timing.queue))
    if plant.Y is None and not order and inputs == first:
        return ClosedLoop(
            plant,
            np.concatenate([controller.D, waiting], axis=1),
            np.zeros((m, plant.B2.shape[1])),
            controller,
            unbounded,
        )
    references = inputs - (first if plant.Y is None else len(plant.Y))
    if references > len(plant.names.references):
        plant = plant.with_inputs(references, references=tuple(f"r[{i}]" for i in range(references)))
    if order > len(plant.reading):
        plant = plant.with_states(controller.labels[len(plant.reading) : order])
    if timing and plant.Y is not None:
        plant = with_past_commands(with_averaging(plant))
    size = len(plant.W)
    y = np.eye(first, size) if plant.Y is None else plant.Y
    read = np.concatenate([y, np.eye(references, size, size - references), np.eye(order, size, first)])
    plant, gain, passed = wired(plant, controller.gain[: m + order, : inputs + order] @ read, first)
    return ClosedLoop(
        plant._replace(reading=plant.reading[:0]),
        np.concatenate([gain, waiting], axis=1),
        passed,
        controller,
        unbounded,
    )


def wired(plant: Plant, law: Array, first: int) -> tuple[Plant, Array, Array]:
    """Wire in a `law` on s, which gives the controls and then the change of the states from `first` on.

    Return the plant with those rows, and the controls as gains on x and on w.
    """
    command = law[: plant.controls]
    if np.count_nonzero(command[:, plant.u]):
        loop = identity(plant.controls) - command[:, plant.u]
        if np.abs(np.linalg.eigvals(loop)).min() < _ILL_POSED:
            raise ValueError(
                "the controller's direct gain and the sensors' Du form an algebraic loop that has no solution. Filter "
                "the sensor, or give sample_time."
            )
        command = np.linalg.solve(loop, command)
    return plant.with_rows(first, law[plant.controls :]), command[:, plant.x], command[:, plant.w]
