"""The plans for a problem whose plant was identified: any model-based design, or the solution of the estimated game."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from ..._common.types import Array
from ...synthesis.problem import Design, Problem, Settings
from ...synthesis.state_feedback import solve_game
from ..algorithm_2.tables import bias_doubts, games_of
from ..doubts import announce, naming_the_misfit
from ..estimate import Estimate, Evidence
from .choice import choose
from .evidence import Solved, evidence
from .refusals import judged_by_resamples
from .trials import Trials


def holding_the_resamples(
    estimate: Estimate, problem: Problem, design_for: Callable[[Problem], Design], gamma: float
) -> tuple[Design, Evidence]:
    """Return what `design_for` gives for the problem, or for a more cautious one if its resamples call for that."""
    trials = Trials(estimate, problem)
    if estimate.resamples is None:
        return (design := design_for(problem)), evidence(trials, design, None, gamma)
    with naming_the_misfit(estimate.doubts):
        with judged_by_resamples(trials):
            design, weight, made_for = choose(trials, design_for)
        if design.unmet:
            trials, gamma = Trials(estimate, problem._replace(gamma=math.inf)), math.inf
        solved = (
            None
            if design.controller or design.tuned
            else Solved.of(Trials(estimate, made_for) if weight else trials, design)
        )
        return design, evidence(trials, design, solved, gamma)._replace(regularisation=weight or None)


def of_the_estimated_game(
    trials: Trials, tables: Sequence[tuple[Array, Array]], settings: Settings, method: str
) -> tuple[Design, Evidence]:
    """Return the state feedback that solves the plant's game, or with `tables` that of Algorithm 2."""
    games = games_of(tables, trials)
    with naming_the_misfit(trials.estimate.doubts):
        with judged_by_resamples(trials, games):
            design = solve_game(games[0] if games else trials.problem.game(), settings, method)
        solved = Solved(games[0], games[1:], design) if games else Solved.of(trials, design)
        found = evidence(trials, design, solved, trials.problem.gamma)
    announce(doubts := bias_doubts(trials, games, design.P) if games else [])
    return design, found._replace(doubts=(*found.doubts, *doubts))
