"""The last solutions of a sweep over neighbouring problems, from which the next one is predicted."""

from __future__ import annotations

from typing import NamedTuple

from .._common.types import Array
from ..linalg.basics import inner, norm

_LENGTH = 5  # For steps of a percent, so many solutions predict the next to nine digits.
_STRAIGHT = 0.95  # The cosine between two steps of one sweep. After a sharper turn only the last solution counts.
_SHRINKING = 0.5  # Each term of the prediction must be below this share of the one before.


class WarmStart(NamedTuple):
    """The `data` of the last problem, and the `step` that led to it.

    The solutions are held as Newton's divided `differences`, the last solution first. `behind` is how far back along
    the sweep each of them was found.
    """

    data: Array
    step: Array
    behind: tuple[float, ...]
    differences: tuple[Array, ...]

    @classmethod
    def of(cls, data: Array, solution: Array) -> WarmStart:
        """Start one."""
        return cls(data, 0 * data, (0.0,), (solution,))

    def to(self, data: Array) -> WarmStart:
        """Return the warm start as it is seen from the next problem, whose solution is not yet known."""
        if data.shape != self.data.shape:
            return WarmStart(data, 0 * data, (0.0,), self.differences[:1])
        step = data - self.data
        length = norm(step)
        kept = _LENGTH if inner(step, self.step) > _STRAIGHT * length * norm(self.step) else 1
        return WarmStart(data, step, tuple(length + back for back in self.behind[:kept]), self.differences[:kept])

    def prediction(self) -> Array:
        """Extrapolate, to as high an order as the terms bear out."""
        solution, factor, last = self.differences[0], 1.0, norm(self.differences[0])
        for back, difference in zip(self.behind, self.differences[1:], strict=False):
            factor *= back
            size = factor * norm(difference)
            if not size < _SHRINKING * last:
                break
            solution, last = solution + factor * difference, size
        return solution

    def reached(self, solution: Array) -> WarmStart:
        """Add the solution of the problem that `to` was given."""
        if not self.behind[0] or solution.shape != self.differences[0].shape:
            return WarmStart.of(self.data, solution)
        differences = [solution]
        for back, earlier in zip(self.behind[: _LENGTH - 1], self.differences, strict=False):
            differences.append((differences[-1] - earlier) / back)
        return WarmStart(self.data, self.step, (0.0, *self.behind[: _LENGTH - 1]), tuple(differences))
