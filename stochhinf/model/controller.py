"""The controller, in the one form in which it is designed, judged, simulated and saved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..linalg.basics import with_zeros
from ..linalg.coordinates import Coordinates
from .plant import Plant
from .timing import Timing, command_labels, shift_register


class Controller(NamedTuple):
    """The states ξ have the slope, or with `dt` the next value, A ξ + B (y, r); and u = C ξ + D (y, r).

    y is the plant's measurement, and r are the references. For a plant with integrators, those are the first states.
    On a continuous plant `dt` is the sample time, and each command acts `delay` after its sample.

    Each state has one of these `roles`. An "integrator" is one of the plant's, or a state of one of its resonators, and
    a "monitor" is one of those that the controller does not use. An "estimate" is an observer's, a "queue" holds past
    commands, and any other is a "filter". One that sees the mode of a plant that jumps is the first of its `modes`.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | bool = 0
    delay: float = 0.0
    labels: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()
    modes: tuple[Controller, ...] = ()

    @classmethod
    def of_gain(cls, gain: Array, controls: int, inputs: int) -> Controller:
        """Undo `gain`."""
        u, y = slice(controls), slice(inputs)
        return cls(gain[u.stop :, y.stop :], gain[u.stop :, y], gain[u, y.stop :], gain[u, y])

    @property
    def gain(self) -> Array:
        """[D C; B A], the static gain from the inputs and the states to the controls and the states' change."""
        return np.concatenate([np.concatenate([self.D, self.C], axis=1), np.concatenate([self.B, self.A], axis=1)])

    def transformed(self, change: Coordinates) -> Controller:
        """Return the same controller in other states."""
        return self._replace(A=change.dynamics(self.A), B=change.inputs(self.B), C=change.outputs(self.C))

    def only(self, states: Array) -> Controller:
        """Keep these states, in this order."""
        labels, roles = tuple(self.labels[i] for i in states), tuple(self.roles[i] for i in states)
        A, B, C = self.A[states][:, states], self.B[states], self.C[:, states]
        return Controller(A, B, C, self.D, self.dt, self.delay, labels, roles)

    def named(self, stem: str = "state {} of the controller") -> Controller:
        """Number the states, as filters."""
        return self._replace(labels=tuple(map(stem.format, range(len(self.A)))), roles=("filter",) * len(self.A))

    def queued(self, steps: int) -> Controller:
        """Return the discrete controller whose commands pass through a queue of so many steps."""
        (A, B, C, D), m = self[:4], len(self.D)
        shift, entry = shift_register(m, steps)
        A = np.block([[A, np.zeros((len(A), len(shift)))], [entry @ C, shift]])
        return Controller(A, np.vstack([B, entry @ D]), np.eye(len(A))[-m:], 0 * D, self.dt).named()

    def timing(self, plant: Plant) -> Timing | None:
        """Return its timing on a plant, if it is digital there."""
        return Timing(self.dt, self.delay) if self.dt and not plant.dt else None

    def timed(self, plant: Plant, timing: Timing | None) -> Controller:
        """Give it the time base of the plant, or this timing."""
        dt, delay = timing or (plant.dt, 0.0)
        return self._replace(dt=dt, delay=delay)


def behind_integrators(plant: Plant, inner: Controller) -> Controller:
    """Return the controller that holds the plant's integrators, for one whose inputs are (y, those integrals, r)."""
    r, q = plant.reading.shape
    if not r:
        return inner
    (A, integral), (m, inputs), read = plant.integrators(inner.dt), inner.D.shape, inner.gain
    read = np.concatenate([read[:, :q], read[:, q + r : inputs], read[:, q : q + r], read[:, inputs:]], axis=1)
    own = [integral @ plant.reading, -integral @ plant.following, with_zeros(A, r, len(inner.A))]
    A, B, C, D = Controller.of_gain(np.concatenate([read[:m], np.concatenate(own, axis=1), read[m:]]), m, inputs - r)[
        :4
    ]
    labels, roles = plant.names.states[plant.physical :] + inner.labels, ("integrator",) * r + inner.roles
    return Controller(A, B, C, D, inner.dt, inner.delay, labels, roles)


def without_integrators(controller: Controller, sensors: int, references: int = 0) -> Controller:
    """Undo `behind_integrators`: return the controller on y, the integrals, and so many of the references."""
    (A, B, C, D), r = controller[:4], controller.roles.count("integrator")
    inner, y, wanted = controller.only(np.arange(r, len(A))), slice(sensors), slice(sensors, sensors + references)
    return inner._replace(
        B=np.hstack([B[r:, y], A[r:, :r], B[r:, wanted]]), D=np.hstack([D[:, y], C[:, :r], D[:, wanted]])
    )


def state_feedback(
    plant: Plant, Lu: Array, timing: Timing | None = None, feedforward: Array | None = None
) -> Controller:
    """Return u = Lu (x, commands under way) + `feedforward` r as it is built.

    It holds the integrators, and remembers its commands. Lu may be a stack, with a gain for each mode.
    """
    if Lu.ndim > 2:
        return by_mode(plant, [state_feedback(plant, own, timing) for own in Lu])
    n = len(plant.F)
    D = with_zeros(Lu[:, :n], n, plant.references) if len(plant.reading) else Lu[:, :n]
    D = D if feedforward is None else np.hstack([Lu[:, :n], feedforward])
    inner = Controller(Lu[:0, :0], D[:0], Lu[:, :0], D).timed(plant, timing)
    return behind_integrators(plant, remembering(plant, inner, Lu[:, n:]) if Lu[:, n:].any() else inner)


def remembering(plant: Plant, controller: Controller, gain: Array | None = None) -> Controller:
    """Append copies of the commands under way, unless it has them. It reads those with any `gain`."""
    (A, B, C, D), timing = controller[:4], controller.timing(plant)
    if not (timing and timing.queue) or "queue" in controller.roles:
        return controller
    (shift, entry), labels = shift_register(len(D), timing.queue), command_labels(plant.names.controls, timing.queue)
    C = np.hstack([C, 0 * entry.T if gain is None else gain])
    A = np.vstack([with_zeros(A, len(A), len(shift)), with_zeros(shift, 0, len(A)) + entry @ C])
    labels, roles = controller.labels + labels, controller.roles + ("queue",) * len(shift)
    return controller._replace(A=A, B=np.vstack([B, entry @ D]), C=C, labels=labels, roles=roles)


def by_mode(plant: Plant, controllers: Sequence[Controller]) -> Controller:
    """Return the controller that is each of these in its mode. They share their states."""
    if any("queue" in own.roles for own in controllers):
        controllers = [remembering(plant, own) for own in controllers]
    return controllers[0]._replace(modes=tuple(controllers))
