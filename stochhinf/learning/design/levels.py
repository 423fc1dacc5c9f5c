"""The levels that a controller attains over the resampled plants."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

import numpy as np

from ..._common.parallel import in_order, packed
from ..._common.types import Array
from ...errors import ConvergenceError
from ...games.game import Game
from ...synthesis.estimates import estimated_norm, seems_to_attain
from ...synthesis.problem import Design
from ..resamples import Models
from .trials import REPLICATES, Trials

CONFIDENCE = 0.95  # That of `gamma_bound`, and of the bands in a figure.
_SENT_STATES = 12  # The resamples of a larger plant are too large for a task.


def shares(trials: Trials, design: Design, disturbed: bool, executor: Executor | None) -> tuple[float, float, float]:
    """Return `stable_share`, `gamma_share` and `gamma_bound`. Only a `disturbed` plant has a level."""
    drawn, resamples = trials.estimate.drawn, trials.resamples
    chosen = np.flatnonzero(trials.stable(design, resamples.part(REPLICATES)))
    share, rank = len(chosen) / drawn, _rank(len(chosen), drawn)
    if not (disturbed and share):
        return share, 0.0, math.inf
    if isinstance(resamples, Models):
        # A sweep ranks the loops. The true norm of the one that gives the bound corrects the others.
        loops = trials.loops(design, resamples.part(1 + chosen))
        peaks = loops.peaks()
        game = loops.game(i := int(np.argsort(peaks)[-max(rank, 1)]))
        level = _norm(game, game.zero_policies()[0])
        attaining = (peaks * level <= peaks[i] * trials.problem.gamma).sum()
        return share, float(attaining) / drawn, level if rank > 0 else math.inf
    stable = list(map(trials.closed(design).__getitem__, chosen))
    tasks = [partial(level, stable, drawn) for level in (gamma_share, gamma_bound)]
    if executor is None or len(trials.problem.plant.F) > _SENT_STATES:
        return share, tasks[0](), tasks[1]()
    return share, *in_order(map(packed, tasks), executor)


def _rank(stable: int, drawn: int) -> int:
    """Return the place of the bound among the stable loops' norms, from the largest.

    The true plant is as likely to take any place among the resamples.
    """
    return max(1, int((1 - CONFIDENCE) * (drawn + 1))) - (drawn - stable)


def _norm(game: Game, Lu: Array) -> float:
    with suppress(ConvergenceError):
        return estimated_norm(game, Lu)
    return math.inf


@np.errstate(all="ignore")
def gamma_share(stable: Sequence[tuple[Game, Array]], resamples: int) -> float:
    """Return the share of all resamples in which the gain attains γ, given each stable pair of model and gain."""
    return sum(not model.inverse_gamma or seems_to_attain(model, Lu) for model, Lu in stable) / resamples


@np.errstate(all="ignore")
def gamma_bound(stable: Sequence[tuple[Game, Array]], resamples: int) -> float:
    """Return the level that the gain attains with the stated confidence.

    Testing a level is quicker than computing a norm, so only those norms are computed that exceed the bound so far.
    """
    if not (largest := [0.0] * _rank(len(stable), resamples)):
        return math.inf
    for model, Lu in stable:
        if not (largest[0] and seems_to_attain(model.at(1 / largest[0]), Lu)):
            heapq.heappushpop(largest, _norm(model, Lu))
    return largest[0]
