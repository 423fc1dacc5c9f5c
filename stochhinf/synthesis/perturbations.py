"""Ready-made errors for `RobustPI`. They keep no state, so a run can be repeated, or sent to another process."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common.validation import Array
from ..linalg.basics import norm, symmetric


@dataclass(frozen=True)
class RandomError:
    """A symmetric ΔM of norm size · rate^(outer + inner), in a new direction each step unless it is `fixed`."""

    size: float
    entropy: int
    rate: float = 1.0
    fixed: bool = False

    def __call__(self, outer: int, inner: int, M: Array) -> Array:
        key = [self.entropy] if self.fixed else [self.entropy, outer, inner]
        direction = symmetric(np.random.default_rng(key).standard_normal(M.shape))
        return direction * (self.size * self.rate ** (outer + inner) / norm(direction))


@dataclass(frozen=True)
class GivenError:
    """The same ΔM in every step."""

    matrix: Array

    def __call__(self, outer: int, inner: int, M: Array) -> Array:
        return self.matrix


@dataclass(frozen=True)
class RandomPolicyError:
    """An error of Lv with the norm `size`, in a new direction each outer step."""

    size: float
    entropy: int

    def __call__(self, outer: int, Lv: Array) -> Array:
        direction = np.random.default_rng([self.entropy + 1, outer]).standard_normal(Lv.shape)
        return direction * (self.size / norm(direction))
