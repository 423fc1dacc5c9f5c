"""One sample of a digital loop: a jump into it, the flow, and a jump out.

The loop's state at a sample is ξ = (x, u[k-1], ..., u[k-q]): that of the plant, and the commands under way. The last
states of x may belong to the controller; they change at the sample, and not between. The flow's state y is (ξ, u[k]),
in units of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common.validation import Array
from ...linalg.basics import identity
from ...linalg.coordinates import Coordinates, equilibration
from ...model.timing import Timing
from ..model_game import ModelGame
from .flow import Phase


@dataclass(frozen=True)
class Interval:
    """y = `enter` (ξ, u) at the start, and ξ = `leave` y at the end. `units` are those of ξ within y."""

    timing: Timing
    phases: tuple[Phase, ...]
    enter: Array
    leave: Array
    units: Array

    @classmethod
    def of(cls, plant: ModelGame, timing: Timing, update: Array, units: Array) -> Interval:
        """Return that of a plant whose last states become `update` x at each sample; `units` are powers of two."""
        (n, m), q, analogue = plant.B1.shape, timing.queue, len(plant.A) - len(update)
        states = n + q * m
        # Where the command of each age is in y.
        command = [states + np.arange(m)] + [n + age * m + np.arange(m) for age in range(q)]
        scaling = Coordinates.scaling(np.append(units, np.tile(equilibration(plant.R).T, q + 1)))
        enter = np.eye(states + m)
        enter[analogue:n, :n] = update
        leave = identity(states + m)[np.concatenate([np.arange(n), *command[:q]])]
        still = np.where(np.arange(n)[:, None] < analogue, plant.A, 0.0)
        whole = replace(plant, A=still).extended(np.zeros((states + m - n, states + m)))
        phases = tuple(
            Phase(whole.under_gain(identity(states + m)[command[age]]).transformed(scaling), length)
            for length, age in timing.phases
        )
        return cls(timing, phases, scaling.inputs(enter), scaling.outputs(leave), scaling.T[:states])

    def transformed(self, change: Coordinates) -> Interval:
        """Return the same loop with ξ scaled."""
        n = len(self.leave)
        enter = np.hstack([change.outputs(self.enter[:, :n]), self.enter[:, n:]])
        return replace(self, enter=enter, leave=change.inputs(self.leave), units=self.units * change.S)

    def entry(self, Lu: Array) -> Array:
        """Return the map from ξ to y under u = Lu ξ."""
        n = len(self.leave)
        return self.enter[:, :n] + self.enter[:, n:] @ Lu

    def at_end(self, P: Array) -> Array:
        """Return the value P of the next sample as a form in y; P may be a stack."""
        return self.leave.T @ P @ self.leave

    def jump(self, enter: Array) -> Array:
        """Return the change of ξ that the jumps alone make. Kept apart, it costs a short sample none of its digits."""
        return self.leave @ enter - np.eye(len(self.leave), enter.shape[1])

    def growth(self, P: Array, change: Array, enter: Array) -> Array:
        """Return by how much the value grows over the sample, per unit of time, where the flow makes this `change`."""
        jump, n = self.jump(enter), len(self.leave)
        moved = P @ jump
        half = (enter.T @ change @ enter + jump.T @ moved) / 2
        half[..., :n, :] += moved
        return (half + half.swapaxes(-1, -2)) / self.timing.sample_time
