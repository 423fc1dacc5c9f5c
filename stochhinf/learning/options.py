"""How to learn, and what each variant returns."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

from .._common.types import Array
from ..system import StochasticLinearSystem
from .estimate import Estimate
from .operating_point import GivenPoint


@dataclass(frozen=True)
class Options:
    """`ModelFreePI` documents each. The `entropy` seeds the resamples, and `tick` reports progress."""

    point: GivenPoint
    order: int | str | None = None
    B2: Array | str | None = None
    intersample: str | None = None
    discrete: bool | None = None
    delay: float = 0.0
    resamples: int = 200
    entropy: int = 0
    estimator: str = "auto"
    interval: float | None = None
    executor: Executor | None = None
    tick: Callable[[], None] = lambda: None


class Identified(NamedTuple):
    """A plant and its evidence. Algorithm 2 adds its `tables` of M(P): the estimate's, and then some resamples'."""

    plant: StochasticLinearSystem
    estimate: Estimate
    tables: tuple[tuple[Array, Array], ...] = ()
