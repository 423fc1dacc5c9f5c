"""From a `Problem` to its `Design`: by state feedback, with an observer, or by tuning."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..games.choice import inverse_gamma
from ..linalg.basics import BreakdownError
from . import levels
from .jumps import JumpTuner, for_each_mode
from .output_feedback.design import Search
from .problem import Design, Problem, Settings, controller_of
from .requirements.design import FamilySpecTuner, OutOfReachError, SpecTuner
from .state_feedback import solve_game
from .tolerances.design import FamilyTuner
from .tuning.tuner import Tuner
from .warm_start import WarmStart


def is_tuned(problem: Problem) -> bool:
    """Tell whether no Riccati equation gives its controller."""
    jumps = problem.plant.jumps
    return bool(
        problem.form or problem.family or problem.specs or (jumps and (jumps.links or problem.plant.Y is not None))
    )


def tuner_of(problem: Problem, settings: Settings, regulator: bool = False) -> Tuner:
    """Return the tuner of such a problem. For a `regulator` the LQG cost must be finite."""
    if problem.plant.jumps is not None:
        return JumpTuner([problem], settings, regulator=regulator)
    if problem.family is not None:
        return (FamilySpecTuner if problem.specs else FamilyTuner)(problem, settings, regulator)
    return (SpecTuner if problem.specs else Tuner)([problem], settings, regulator=regulator)


@np.errstate(all="ignore")
def synthesize(problem: Problem, settings: Settings, method: str = "auto", start: WarmStart | None = None) -> Design:
    """Design from where the `start` points, if there is one. A poor prediction only costs time."""
    if is_tuned(problem):
        try:
            return tuner_of(problem, settings, math.isinf(problem.gamma)).at_level(problem.gamma)
        except OutOfReachError as refusal:
            return refusal.design
    ahead = None if start is None else start.to(problem.data)
    guess = None if ahead is None else ahead.prediction()
    if problem.plant.Y is None:
        game = problem.game(regulator=math.isinf(problem.gamma))
        design = solve_game(game, settings if guess is None else replace(settings, P0=guess), method)
        design = for_each_mode(problem, game, design)
    else:
        design = Search(problem, settings).design(guess)
    if ahead is None or (own := warm_start_of(problem, design)) is None:
        return design
    return design._replace(warm_start=ahead.reached(own.differences[0]))


def one_after_another(
    design_for: Callable[[Problem, Settings], Design], settings: Settings
) -> Callable[[Problem], Design]:
    """Return what designs for neighbouring problems. A form begins where it ended for the last one."""

    def next_design(problem: Problem) -> Design:
        nonlocal settings
        design = design_for(problem, replace(settings, labels=problem.labels))
        settings = replace(settings, start=(controller_of(problem, design), design.tuned)) if design.tuned else settings
        return design

    return next_design


def warm_start_of(problem: Problem, design: Design) -> WarmStart | None:
    """Return what a neighbouring design can start from. For sensors it is not saved, and a loaded design has none."""
    plain = not (design.controller or design.tuned or problem.plant.jumps)
    return design.warm_start or (WarmStart.of(problem.data, design.P) if plain else None)


@np.errstate(all="ignore")
def least_level_of(problem: Problem, settings: Settings | None = None) -> float:
    """Return γ*; for a plant with sensors, a given form or a family, the least level that is found and proved."""
    settings = replace(settings or Settings(), labels=problem.labels)
    if is_tuned(problem):
        return (tuner := tuner_of(problem, settings)).covered(lambda: tuner.least)[0]
    if problem.plant.Y is None:
        return levels.least_gamma(problem.game(), settings)
    return Search(problem, settings).least()[0]


@np.errstate(all="ignore")
def minimize(problem: Problem, settings: Settings, method: str, slack: float) -> tuple[float, Design]:
    """Return the level that is a share `slack` above the least, and its design, which starts from that search."""

    def moderate(tuner: Tuner) -> tuple[float, Design]:
        return (gamma := with_slack(tuner.least[0], slack)), tuner.moderate(gamma)

    if is_tuned(problem):
        try:
            return (tuner := tuner_of(problem, settings)).covered(lambda: moderate(tuner))
        except OutOfReachError as refusal:
            return math.inf, refusal.design
    if problem.plant.Y is not None:
        search = Search(problem, settings)
        least, best = search.least()
        gamma = with_slack(least, slack)
        return gamma, search.at(gamma) or search.model.proved(best.controller, gamma, settings) or best
    game = problem.game()
    least, value_at = levels.least_level(game, replace(settings, K0=None))
    gamma = with_slack(least, slack)
    with suppress(BreakdownError):
        settings = replace(settings, P0=value_at(gamma**-2))
    game = game.at(inverse_gamma(gamma))
    return gamma, for_each_mode(problem, game, solve_game(game, settings, method))


def with_slack(least: float, slack: float) -> float:
    """Return the level to design for."""
    if not least:
        raise ValueError(
            "no disturbance reaches the cost, so there is no level to minimise. Check B2 and Q, or call solve."
        )
    return (1 + slack) * least
