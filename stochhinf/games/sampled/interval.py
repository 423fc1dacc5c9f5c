"""One sample of a digital loop: a jump into it, the flow, and a jump out.

The loop's state at a sample is ξ = (x, u[k-1], ..., u[k-q]): that of the digital plant, and the commands under way. The
flow's state y is (ξ, u[k]), in units of its own. This is the model of a sampled loop as a system with jumps
(Sivashankar and Khargonekar, SIAM J. Control Optim. 32, 1994).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.basics import diagonal_blocks, identity, with_zeros
from ...linalg.coordinates import Coordinates, elimination, power_of_two
from ...linalg.exact import Inverse, product
from ...model.plant import Plant
from ...model.timing import Timing, shift_register
from ...model.units import Units
from ..model_game import ModelGame
from .flow import ACCURACY, Flow
from .phase import Phase


@dataclass(frozen=True)
class Interval:
    """y = `enter` (ξ, u) at the start, and ξ = `leave` y at the end. `units` are those of ξ within y.

    If the mode jumps there, ξ also gets each of the `noises` times y, with a white factor of its own.
    """

    timing: Timing
    phases: tuple[Phase, ...]
    enter: Array
    leave: Array
    units: Array
    noises: tuple[Array, ...] = ()

    @classmethod
    def of(cls, plant: Plant, queue: int, units: Units | None = None) -> Interval:
        """Return that of a digital plant with so many past commands in ξ; y is in the `units`, or else the plant's."""
        assert plant.timing is not None and plant.J is not None
        (n, m), waiting = plant.B1.shape, queue * plant.controls
        enter = np.eye(n + waiting + m)
        sizes = np.ones(len(enter)) if units is None else np.append(units.states, np.tile(units.controls, queue + 1))
        scaling = Coordinates.scaling(sizes)
        enter[:n] = with_zeros(plant.J[:, : n + m], n, waiting)
        leave = diagonal_blocks(identity(n), np.hstack(shift_register(m, queue)))
        flow = Plant(*plant[:4]).with_states([""] * (waiting + m))
        acting = acting_commands(plant, queue)
        phases = tuple(Phase(ModelGame.of(flow.under_gain(Lu).transformed(scaling)), length) for Lu, length in acting)
        return cls(plant.timing, phases, scaling.inputs(enter), scaling.outputs(leave), scaling.T[: n + waiting])

    @property
    def rate(self) -> float:
        """How fast second moments change, as far as the samples show it."""
        return min(self.phases[0].rate, 1 / self.timing.sample_time)

    def undisturbed(self, accuracy: float = ACCURACY) -> Flow:
        """Return a flow along which to linearise where γ = inf."""
        return Flow.of(self.phases, identity(len(self.enter)), 0.0, accuracy)

    def with_noise(self, factor: float) -> Interval:
        """Return the same loop with every noise scaled."""
        phases = (Phase(ModelGame.of(phase.game.plant.with_noise(factor)), phase.length) for phase in self.phases)
        return replace(self, phases=tuple(phases))

    def transformed(self, change: Coordinates) -> Interval:
        """Return the same loop with ξ scaled."""
        n = len(self.leave)
        enter = np.hstack([change.outputs(self.enter[:, :n]), self.enter[:, n:]])
        leave, *noises = map(change.inputs, (self.leave, *self.noises))
        return replace(self, enter=enter, leave=leave, units=self.units * change.S, noises=tuple(noises))

    def loop_in(self, Lu: Array, states: Coordinates) -> Interval:
        """Return the loop under u = Lu ξ in other `states`, in which P is about the identity.

        y gets states of its own, in which its mean value over the sample is so too. Only the results are rounded.
        """
        first = Coordinates(*(diagonal_blocks(X, identity(len(Lu))) for X in states))
        # Without their scales, so that the slowest states are still eliminated first, and stay axes of their own.
        first = first.then(Coordinates.scaling(power_of_two(np.linalg.norm(first.S, axis=1))))
        roots = [np.vstack([states.S @ X for X in (self.leave, *self.noises)])]
        for phase in reversed(self.phases):
            roots.append(roots[-1] @ scipy.linalg.expm(phase.length * phase.game.A))
        root = first.outputs(np.vstack(roots)) / math.sqrt(len(roots))
        value = root.T @ root + sum(phase.length * first.form(phase.game.Q) for phase in self.phases)
        flow = first.then(elimination(value + np.diag(value.diagonal() <= 0)))
        phases = [Phase(phase.game.loop_in(flow.T[:0], flow, sure=True), phase.length) for phase in self.phases]
        enter = product(flow.S, self.enter, np.vstack([identity(len(states.S)), Lu]), Inverse(states.S))
        back = Inverse(flow.S)
        leave, *noises = (product(states.S, X, back) for X in (self.leave, *self.noises))
        return Interval(self.timing, tuple(phases), enter, leave, np.ones(len(leave)), tuple(noises))

    def entry(self, Lu: Array) -> Array:
        """Return the map from ξ to y under u = Lu ξ."""
        n = len(self.leave)
        return self.enter[:, :n] + self.enter[:, n:] @ Lu

    def at_end(self, P: Array) -> Array:
        """Return the value P of the next sample as a form in y; P may be a stack."""
        return sum((X.T @ P @ X for X in self.noises), self.leave.T @ P @ self.leave)

    def jump(self, enter: Array) -> Array:
        """Return the change of ξ that the jumps alone make. Kept apart, it costs a short sample none of its digits."""
        return self.leave @ enter - np.eye(len(self.leave), enter.shape[1])

    def growth(self, P: Array, change: Array, enter: Array) -> Array:
        """Return by how much the value grows over the sample, per unit of time, where the flow makes this `change`."""
        jump, n = self.jump(enter), len(self.leave)
        moved = P @ jump
        half = (enter.T @ change @ enter + jump.T @ moved) / 2
        half[..., :n, :] += moved
        for noise in self.noises:
            half += (noise @ enter).T @ P @ (noise @ enter) / 2
        return (half + half.swapaxes(-1, -2)) / self.timing.sample_time


def acting_commands(plant: Plant, queue: int) -> list[tuple[Array, float]]:
    """Return for each phase of a digital plant the rows that take the command which acts from y, and its length."""
    assert plant.timing is not None
    (n, m), phases = plant.B1.shape, plant.timing.phases
    return [(np.eye(m, n + (queue + 1) * m, n + (age - 1) % (queue + 1) * m), length) for length, age in phases]
