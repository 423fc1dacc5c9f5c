"""The levels that a gain attains over the resampled plants."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ..._common.parallel import in_order, packed
from ..._common.types import Array
from ...errors import ConvergenceError
from ...games.game import Game
from ...synthesis.estimates import estimated_norm, seems_to_attain

CONFIDENCE = 0.95  # That of `gamma_bound`, and of the bands in a figure.
_SENT_STATES = 12  # The resamples of a larger plant are too large for a task.


def levels(stable: Sequence[tuple[Game, Array]], resamples: int, executor: Executor | None) -> tuple[float, float]:
    """Return `gamma_share` and `gamma_bound`, side by side if there is an executor."""
    if executor is None or not stable or len(stable[0][0].Q) > _SENT_STATES:
        return gamma_share(stable, resamples), gamma_bound(stable, resamples)
    share, bound = in_order(
        (packed(partial(level, stable, resamples)) for level in (gamma_share, gamma_bound)), executor
    )
    return share, bound


@np.errstate(all="ignore")
def gamma_share(stable: Sequence[tuple[Game, Array]], resamples: int) -> float:
    """Return the share of all resamples in which the gain attains γ, given each stable pair of model and gain."""
    return sum(not model.inverse_gamma or seems_to_attain(model, Lu) for model, Lu in stable) / resamples


@np.errstate(all="ignore")
def gamma_bound(stable: Sequence[tuple[Game, Array]], resamples: int) -> float:
    """Return the level that the gain attains with the stated confidence.

    The true plant is as likely to take any rank among the resamples, so the bound is the norm of a fixed rank. Testing
    a level is quicker than computing a norm, so only those norms are computed that exceed the bound so far.
    """
    rank = max(1, int((1 - CONFIDENCE) * (resamples + 1))) - (resamples - len(stable))
    if rank < 1:
        return math.inf
    largest = [0.0] * rank
    for model, Lu in stable:
        if not (largest[0] and seems_to_attain(model.at(1 / largest[0]), Lu)):
            try:
                heapq.heappushpop(largest, estimated_norm(model, Lu))
            except ConvergenceError:
                heapq.heappushpop(largest, math.inf)
    return largest[0]
