"""The closed loop: the lower linear fractional transformation of a plant and a controller.

It is written as a static gain on a plant that has the controller's states (Iwasaki and Skelton, Automatica 30, 1994).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..linalg.basics import identity, with_zeros
from .augmentation import digital, with_averaging, with_past_commands
from .chain import Fates
from .controller import Controller
from .jumps import check_link_timing, modes_of, received
from .plant import Plant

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
    unbounded: bool = False


def lft(plant: Plant, controller: Controller, *, as_built: bool = False, fates: Fates | None = None) -> ClosedLoop:
    """Close the loop: make the plant digital if the controller is, add the controller's states, and wire them in.

    The controller's integrators take the place of the plant's. A simulation needs it `as_built`. An analysis leaves out
    its monitors, and lets a state feedback read the commands under way in place of its own copies of them.
    Those differ over a lossy link. The `fates` say which packets are lost.
    """
    timing, unbounded = controller.timing(plant), False
    if "monitor" in controller.roles and not as_built:
        plant, controller, unbounded = _without_monitors(plant, controller)
    m, copies = plant.controls, 0 if as_built or fates or plant.Y is not None else controller.roles.count("queue")
    on_queue = controller.C[:, -copies:] if copies else np.zeros((m, m * timing.queue if timing else 0))
    plant, command = _wired(digital(plant, timing), controller, len(controller.A) - copies, fates or {})
    gain = np.concatenate([command[:, plant.x], on_queue], axis=1)
    return ClosedLoop(plant, gain, command[:, plant.w], unbounded)


def loop_in_each_case(plant: Plant, controller: Controller, *, as_built: bool = False) -> list[ClosedLoop]:
    """Close the loop for each of the `Jumps.cases`; a plant that does not jump has one."""
    if plant.jumps is None:
        return [lft(plant, controller, as_built=as_built)]
    check_link_timing(plant, controller.dt)
    modes, loops = modes_of(plant), []
    for mode, fates in plant.jumps.cases():
        if as_built:  # A simulation loses the commands itself, after it has added to them and limited them.
            fates.pop("controls", None)
        own = controller.modes[mode] if controller.modes else controller
        loops.append(lft(modes[mode], own, as_built=as_built, fates=fates))
    return loops


def _wired(plant: Plant, controller: Controller, order: int, fates: Fates) -> tuple[Plant, Array]:
    """Return the plant with the controller's first states, so many in number, and the command as a function of s."""
    (m, inputs), first, r = controller.D.shape, plant.physical, len(plant.reading)
    if plant.Y is None and not order and inputs == first and not fates:
        return plant, with_zeros(controller.D, first, len(plant.W) - first)
    references = inputs - len(plant.Cy)
    if references > len(plant.names.references):
        plant = plant.with_inputs(references, references=plant.names.fresh([f"r[{i}]" for i in range(references)]))
    if order > r:
        plant = plant.with_states(controller.labels[r:order])
    if plant.timing and plant.Y is not None:
        plant = with_past_commands(with_averaging(plant))
    # The controller's gain takes (y, r, its states) to the command and the change of its states.
    plant, y = received(plant, np.eye(first, len(plant.W)) if plant.Y is None else plant.Y, fates.get("sensors"))
    size = len(plant.W)
    read = np.concatenate([y, np.eye(references, size, size - references), np.eye(order, size, first)])
    rows = controller.gain[: m + order, : inputs + order] @ read
    plant = plant.with_rows(first, rows[m:])._replace(reading=plant.reading[:0])
    return received(plant, _solved(rows[:m], plant.u), fates.get("controls"))


def _without_monitors(plant: Plant, controller: Controller) -> tuple[Plant, Controller, bool]:
    """Leave out the integrals that the controller does not use, and tell whether the cost weights any."""
    used = np.array(controller.roles) != "monitor"
    kept = np.append(np.ones(plant.physical, bool), used[: len(plant.reading)])
    smaller = plant.only(np.flatnonzero(kept))._replace(reading=plant.reading[kept[plant.physical :]])
    return smaller, controller.only(np.flatnonzero(used)), bool(plant.W[plant.x][~kept].any())


def _solved(command: Array, u: slice) -> Array:
    """Solve u = `command` s for u, which the sensors may read."""
    if not np.count_nonzero(command[:, u]):
        return command
    loop = identity(len(command)) - command[:, u]
    if np.abs(np.linalg.eigvals(loop)).min() < _ILL_POSED:
        raise ValueError(
            "the controller's direct gain and the sensors' Du form an algebraic loop that has no solution. Filter the "
            "sensor, or give sample_time."
        )
    command = np.linalg.solve(loop, command)
    command[:, u] = 0
    return command
