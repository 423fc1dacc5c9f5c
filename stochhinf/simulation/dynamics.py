"""A plant and its controller as the matrices that are stepped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._common.validation import Array
from ..controllers import Feedback, integrator_rows
from ..linalg.discretization import SampleStep, euler, exact
from ..model.timing import Timing

if TYPE_CHECKING:
    from ..system import StochasticLinearSystem

_EQUAL_STEPS = 1e9  # Steps that agree to one part in this many share their map.
# A step is cut up until its noise has the variance 1/20, and so is nearly Gaussian, but into no more pieces than this.
_PIECES_PER_VARIANCE, _MAX_PIECES = 20, 32


def for_each_step(t: Array, make: Callable[[float], SampleStep]) -> list[SampleStep]:
    """Return the map of each step, made once for all steps that are equal but for round-off."""
    steps = np.diff(t)
    _, first, kind = np.unique(np.rint(np.log(steps / steps[0]) * _EQUAL_STEPS), return_index=True, return_inverse=True)
    made = [make(float(steps[k])) for k in first]
    return [made[k] for k in kind]


@dataclass(frozen=True)
class Dynamics:
    """dX = F z dt + Σ G z dW, or that as one `discrete` step, where z = (x, u, v, w, r) and x has the controller too.

    The inputs are `feedback` x plus given signals, and u stays within the `limits`. Under a `timing`, the last states
    become `update` z at each sample, with the new command as its u.
    """

    F: Array
    G: Array
    feedback: Array
    controls: int
    hold: bool
    discrete: bool
    timing: Timing | None
    update: Array
    limits: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, plant: StochasticLinearSystem, controller: Feedback, Lv: Array, hold: bool) -> Dynamics:
        """Close the loop. What the references and the disturbances add to u directly is left to the given signals."""
        controller = controller.with_commands_remembered()
        (n, m), timing, r = plant.B1.shape, controller.timing, controller.direct.shape[1]
        size, (rows, driven) = controller.memory.shape[1], integrator_rows(plant, timing)
        known, first, sensing = m + plant.ndisturbances, n - len(rows), controller.sensing
        inputs = known if sensing is None else m + sensing.passed.shape[1]
        F, G = np.zeros((size, size + inputs + r)), np.zeros((plant.nnoises, size, size + inputs + r))
        F[:n, :n], F[:n, size : size + known] = plant.A, np.hstack([plant.B1, plant.B2])
        G[:, :n, :n], G[:, :n, size : size + known] = plant.C, np.concatenate([plant.D, plant.E], axis=2)
        feedback, update = np.zeros((inputs + r, size)), F[:0]
        feedback[:m], feedback[m:known, :n] = controller.Lu[:, :size], Lv
        if sensing is None:
            F[first:n, :n], F[first:n, size + inputs :][:, : len(rows)] = rows, driven
            F[n:, :size], F[n:, size + inputs :] = controller.memory, controller.driven
        else:
            F[first:] = np.hstack([controller.memory, sensing.commanded, sensing.disturbed, controller.driven])
            feedback[:m] += sensing.passed @ feedback[m:inputs]
        if timing is not None:
            between = np.isin(np.arange(F.shape[1]), size + np.arange(m, inputs))
            update, F[first:] = F[first:] * ~between, F[first:] * between
        return cls(F, G, feedback, m, hold or bool(plant.dt), bool(plant.dt), timing, update)

    def limited(self, u: Array) -> Array:
        """Return the commands (signal, path) within the limits."""
        return u if self.limits is None else u.clip(self.limits[0][:, None], self.limits[1][:, None])

    def square(self) -> tuple[Array, Array]:
        """Return F and G for all of z, in which the inputs do not move. Feedback that is not held is in them."""
        n, q = self.F.shape
        F, G = np.zeros((q, q)), np.zeros((len(self.G), q, q))
        F[:n], G[:, :n] = self.F, self.G
        if not self.hold:
            first = self.controls if self.timing else 0
            F[:n, :n] += self.F[:, n + first :] @ self.feedback[first:]
            G[:, :n, :n] += self.G[:, :, n + first :] @ self.feedback[first:]
        return F, G

    def steps(self, t: Array, scheme: str, substeps: int | None) -> list[SampleStep]:
        """Return the steps of z from each time to the next."""
        (F, G), n = self.square(), len(self.F)
        if self.discrete:
            return [SampleStep(F, G, 1)] * (len(t) - 1)
        if scheme == "euler":
            return for_each_step(t, lambda step: euler(F, G, step, substeps or 1))
        # A step is Gaussian, so where the noise is strong it is cut up to keep the tails of the distribution too.
        strength = sum(np.abs(np.linalg.eigvals(noise[:n, :n])).max() ** 2 for noise in G)
        return for_each_step(
            t,
            lambda step: exact(
                F, G, step, substeps or min(1 + int(_PIECES_PER_VARIANCE * strength * step), _MAX_PIECES)
            ),
        )
