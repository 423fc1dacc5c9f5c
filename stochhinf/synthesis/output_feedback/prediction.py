"""Where the continuation of an observer ends under noise, and the coupling on the way, from its last steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...linalg.basics import inner
from .central import Central, NoiseCoupling

_GROWTH = 2.5  # A stride lets the spread grow by this factor. Longer ones fail often enough to take more steps in all.
_GROWS = 1 + 1e-6  # A spread that grows by less is one of states that γ does not affect, and shows no end.
_LEAST_LEFT = 0.1  # No prediction makes the spread more than ten times as large.


def _sizes(steps: Sequence[Central]) -> list[float]:
    """Return what the spread of each step costs, at the last one's value."""
    k = len(steps[-1].Y)
    return [inner(step.evaluated.spread, steps[-1].evaluated.value[:k, :k]) for step in steps]


def between(before: Central, after: Central, share: float) -> NoiseCoupling:
    """Return the coupling at this share of the way; near the end the inverse of the spread's size is linear."""
    first, second = before.evaluated, after.evaluated
    value, Z, spread = (X + share * (Y - X) for X, Y in zip(first, second, strict=True))
    small, large = _sizes([before, after])
    if 0 < small < large and (left := (1 - share) / small + share / large) * large > _LEAST_LEFT:
        spread = ((1 - share) / small * first.spread + share / large * second.spread) / left
    return NoiseCoupling(value, Z, spread)


class EndLaw(NamedTuple):
    """θ = end - `linear` μ - `square` μ², where 1/μ is the size of the spread, which grows without bound at the end.

    The first term rules where the observer's gain blows up, and the second at a fold. μ is 1 at the last step, and was
    `before` at the one before it.
    """

    linear: float
    square: float
    before: float

    @classmethod
    def of(cls, steps: Sequence[Central]) -> EndLaw | None:
        """Fit it to the last two or three steps, if the spread grows over them."""
        sizes = _sizes(steps)
        if len(steps) < 2 or not 0 < _GROWS * sizes[-2] < sizes[-1]:
            return None
        before, square = sizes[-1] / sizes[-2], 0.0
        slope = (steps[-1].theta - steps[-2].theta) / (before - 1)
        if len(steps) > 2 and 0 < _GROWS * sizes[0] < sizes[1]:
            first = sizes[-1] / sizes[0]
            square = ((steps[1].theta - steps[0].theta) / (first - before) - slope) / (first - 1)
        square = min(max(square, 0.0), slope / (1 + before))
        return cls(slope - square * (1 + before), square, before)

    @property
    def distance(self) -> float:
        """How far the end seems to be."""
        return self.linear + self.square

    @property
    def stride(self) -> float:
        """That over which the spread grows by the factor `_GROWTH`."""
        return self.distance - self.linear / _GROWTH - self.square / _GROWTH**2

    def ahead(self, stride: float) -> float:
        """Return the change of μ over a stride, as a multiple of its last change."""
        left = max(self.distance - stride, self.distance - self.stride)
        mu = 2 * left / (self.linear + math.sqrt(self.linear**2 + 4 * self.square * left))
        return (1 - mu) / (self.before - 1)
