"""The levels that a controller attains over the resampled plants."""

from __future__ import annotations

import heapq
import math
from contextlib import suppress

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError
from ...games.game import Game
from ...synthesis.estimates import estimated_norm, seems_to_attain
from ...synthesis.problem import Design
from ...synthesis.requirements.specs import CONFIDENCE
from ..resamples import Models
from .loops import Loops
from .trials import REPLICATES, Trials


@np.errstate(all="ignore")
def shares(trials: Trials, design: Design, disturbed: bool) -> tuple[float, float, float]:
    """Return `stable_share`, `gamma_share` and `gamma_bound`. Only a `disturbed` plant has a level."""
    drawn, resamples = trials.estimate.drawn, trials.resamples
    chosen = np.flatnonzero(trials.stable(design, resamples.part(REPLICATES)))
    if not (disturbed and chosen.size):
        return len(chosen) / drawn, 0.0, math.inf
    # The true plant is as likely to take any place among the resamples, so the bound is the norm of a fixed rank.
    rank = max(1, int((1 - CONFIDENCE) * (drawn + 1))) - (drawn - len(chosen))
    if isinstance(resamples, Models):
        loops = trials.loops(design, resamples.part(1 + chosen))
        attaining, bound = _by_sweep(loops, trials.problem.gamma, max(rank, 1))
    else:
        attaining, bound = _one_by_one([*map(trials.closed(design).__getitem__, chosen)], max(rank, 1))
    return len(chosen) / drawn, attaining / drawn, bound if rank > 0 else math.inf


def _by_sweep(loops: Loops, gamma: float, rank: int) -> tuple[int, float]:
    """Return how many attain γ, and the norm of this rank. A sweep ranks them, and that one norm corrects it."""
    peaks = loops.peaks()
    game = loops.game(i := int(np.argsort(peaks)[-rank]))
    bound = _norm(game, game.zero_policies()[0])
    return int(np.count_nonzero(peaks * bound <= peaks[i] * gamma)), bound


def _one_by_one(loops: list[tuple[Game, Array]], rank: int) -> tuple[int, float]:
    """Return the same. To test a level is quicker than to find a norm, so only those above the bound so far are."""
    largest = [0.0] * rank
    for game, Lu in loops:
        if not (largest[0] and seems_to_attain(game.at(1 / largest[0]), Lu)):
            heapq.heappushpop(largest, _norm(game, Lu))
    return sum(not game.inverse_gamma or seems_to_attain(game, Lu) for game, Lu in loops), largest[0]


def _norm(game: Game, Lu: Array) -> float:
    with suppress(ConvergenceError):
        return estimated_norm(game, Lu)
    return math.inf
