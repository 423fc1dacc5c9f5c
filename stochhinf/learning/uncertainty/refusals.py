"""A refusal of the estimated game, restated as what the data can tell."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...errors import (
    ConvergenceError,
    InfeasibleGammaError,
    InsufficientDataError,
    NotStabilizableError,
    StochHinfError,
)
from ...games.game import Game
from ...synthesis.levels import least_gamma
from ...synthesis.problem import Settings
from ...synthesis.refusals import UnseenModeError
from ...synthesis.state_feedback import solve_game
from ..diagnostics.doubts import Doubt, refuting
from .learned import Learned

LEAST_STABLE_SHARE = 0.9  # Of the resamples; a gain that stabilises fewer is refused.
MORE_DATA = "Log for longer, or excite the inputs more strongly; errors fall as the square root of the logged time."
SECOND_OPINIONS = 30  # The resamples that are solved in full to judge a refusal.
_SAFE_MARGIN = 3  # Standard errors of γ*.


@contextmanager
def naming_the_misfit(doubts: list[Doubt]) -> Iterator[None]:
    """Let a refusal name the fault of the model, if one is among the `doubts` by then: more data would not help."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise InsufficientDataError(
            "the regressions are singular: the signals move together too closely to tell their effects apart. Excite "
            "each input independently, with several changes of its value."
        ) from None
    except (InsufficientDataError, NotStabilizableError, InfeasibleGammaError) as refusal:
        faults = [doubt for doubt in refuting(doubts) if doubt.kind != "unconfirmed"]
        if not faults:
            raise
        message = f"{faults[0]} As it is, {str(refusal).replace(MORE_DATA, '').strip()}"
        if isinstance(refusal, InfeasibleGammaError):
            raise InfeasibleGammaError(message, refusal.gamma_min, refusal.gamma_min_stderr) from None
        raise InsufficientDataError(message) from None


@contextmanager
def judged_by_resamples(learned: Learned) -> Iterator[None]:
    """Let a refusal of the estimated game stand only as far as the resamples agree with it."""
    advice = MORE_DATA
    if learned.game.is_estimate:
        advice += " The default estimator needs less data."
    try:
        yield
    except InfeasibleGammaError as refusal:
        raise level_out_of_reach(
            1 / learned.game.inverse_gamma, refusal.gamma_min, _least_levels(learned), advice
        ) from None
    except NotStabilizableError as refusal:
        solved = np.isfinite(_least_levels(learned)).mean()
        if not solved:
            raise NotStabilizableError(f"by the data, and by every resample of it, {refusal}") from None
        raise InsufficientDataError(
            f"the estimated plant cannot be stabilised, but {solved:.0%} of the resamples can, so the data does not "
            f"settle it. {advice}"
        ) from None
    except ConvergenceError as refusal:
        if _has_other_cause(learned.game, refusal):
            raise
        raise InsufficientDataError(
            f"the estimated game is too near the edge of having a solution for the data to settle it. {advice}"
        ) from None


def _has_other_cause(game: Game, refusal: ConvergenceError) -> bool:
    """Tell whether the cost or the solver's settings are at fault, and not the data."""
    if isinstance(refusal, UnseenModeError):
        return True
    try:
        solve_game(game, Settings())
    except StochHinfError:
        return False
    return True


def level_out_of_reach(gamma: float, least: float, levels: list[float], advice: str) -> StochHinfError:
    """Refuse a γ below the `least` level of the estimate, given the least `levels` of some resamples."""
    finite = [level for level in levels if math.isfinite(level)]
    if len(finite) < max(2, LEAST_STABLE_SHARE * len(levels)):
        return InsufficientDataError(
            f"the data does not establish that the plant can be stabilised, let alone at gamma = {gamma:.7g}. {advice}"
        )
    stderr = float(np.std(finite, ddof=1))
    message = (
        f"no controller attains gamma = {gamma:.7g} on the plant that the data shows; the least attainable level is "
        f"estimated as {least:.5g} ± {stderr:.2g} (one standard error). Choose a gamma above "
        f"{least + _SAFE_MARGIN * stderr:.4g}."
    )
    if least - gamma < _SAFE_MARGIN * stderr:
        message += " More data may show that this gamma is attainable."
    return InfeasibleGammaError(message, least, stderr)


def _least_levels(learned: Learned) -> list[float]:
    levels = []
    for game in learned.games[:SECOND_OPINIONS]:
        try:
            levels.append(least_gamma(game, Settings()))
        except StochHinfError:
            levels.append(math.inf)
    return levels or [math.inf]
