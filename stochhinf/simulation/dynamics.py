"""A plant and its controller as the matrices that are stepped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..linalg.basics import fastest_pole, with_zeros
from ..linalg.coordinates import Coordinates
from ..linalg.discretization import SampleStep, euler, exact
from ..model.limits import Limits
from ..model.loop import ClosedLoop
from ..model.timing import Timing

T = TypeVar("T")

_EQUAL_STEPS = 1e9  # Steps that agree to one part in this many share their map.
_PIECES_PER_VARIANCE = 20  # A step is cut up until its noise has the variance 1/20, and so is nearly Gaussian,
_MAX_PIECES = 32  # but into no more pieces than this.


def for_each_step(t: Array, make: Callable[[float], T]) -> list[T]:
    """Return the map of each step, made once for all steps that are equal but for round-off."""
    steps = np.diff(t)
    _, first, kind = np.unique(np.rint(np.log(steps / steps[0]) * _EQUAL_STEPS), return_index=True, return_inverse=True)
    made = [make(float(steps[k])) for k in first]
    return [made[k] for k in kind]


class Windup(NamedTuple):
    """A controller keeps to its `limits`. Its states, from the `first` on, get `gain` (command - demand).

    While they do, their own dynamics are `tracking`.
    """

    limits: Limits
    gain: Array
    tracking: Array
    first: int

    def over(self, step: float) -> Array:
        """Return the gain for a continuous controller whose command is held so long. It is stable for any step."""
        n, m = self.gain.shape
        return scipy.linalg.expm(step * with_zeros(np.hstack([self.tracking, self.gain]), n, m, -2))[:n, n:]


@dataclass(frozen=True)
class Dynamics:
    """dX = F z dt + Σ G z dW, or that as one `discrete` step, where z = (x, u, v, w, r) and x has the controller too.

    The inputs are `feedback` x plus given signals, of which the others are also `passed` on to u. That stays within the
    actuators' `limits`. Under a `timing`, x jumps to J z at each sample, with the new command as its u.
    """

    F: Array
    G: Array
    feedback: Array
    passed: Array
    controls: int
    hold: bool
    discrete: bool
    timing: Timing | None
    J: Array | None
    limits: Limits | None = None
    windup: Windup | None = None

    @classmethod
    def of(cls, loop: ClosedLoop, Lv: Array, hold: bool) -> Dynamics:
        """Add v = Lv x to a loop as it is built."""
        (F, G, _, m, dt), (p, n) = loop.plant[:5], Lv.shape
        feedback = np.zeros((F.shape[1] - len(F), len(F)))
        feedback[m : m + p, :n] = Lv
        feedback[:m] = loop.gain[:, : len(F)] + loop.passed @ feedback[m:]
        return cls(F, G, feedback, loop.passed, m, hold or bool(dt), bool(dt), loop.plant.timing, loop.plant.J)

    def limited(self, demand: Array, last: Array) -> tuple[Array, Array]:
        """Return the controller's commands (signal, path) after the `last`, and what the actuators make of them."""
        command = demand if self.windup is None else self.windup.limits.applied(demand.T, last.T).T
        return command, command if self.limits is None else self.limits.applied(command.T).T

    def unwind(self, x: Array, excess: Array, gain: Array | None = None) -> None:
        """Move the controller's states in place, for the `excess` of its commands over its demands."""
        if self.windup is not None:
            gain = self.windup.gain if gain is None else gain
            x[self.windup.first :][: len(gain)] += gain @ excess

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
        return for_each_step(t, lambda step: step_of(F, G, n, step, scheme, substeps))


def step_of(
    F: Array, G: Array, n: int, length: float, scheme: str, substeps: int | None, change: Coordinates | None = None
) -> SampleStep:
    """Return one step for square matrices, of which the first n signals move. A `change` is known to balance them."""
    if scheme == "euler":
        return euler(F, G, length, substeps or 1)
    # A step is Gaussian, so where the noise is strong it is cut up to keep the tails of the distribution too.
    pieces = _PIECES_PER_VARIANCE * sum(fastest_pole(noise[:n, :n]) ** 2 for noise in G)
    return exact(F, G, length, substeps or min(1 + int(pieces * length), _MAX_PIECES), change=change)
