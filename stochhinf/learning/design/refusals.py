"""A refusal of the estimated problem, restated as what the data can tell."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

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
from ...synthesis.plan import least_level_of
from ...synthesis.problem import Settings
from ...synthesis.refusals import UnseenModeError
from ...synthesis.state_feedback import solve_game
from ..doubts import MORE_DATA
from ..resamples import Models, Plants
from .trials import Trials

LEAST_STABLE_SHARE = 0.9  # Of the resamples; a controller that stabilises fewer is refused.
_GAMES_SOLVED = 30  # The resamples that are solved in full to judge the refusal of a state feedback,
_SENSORS_SOLVED = 10  # and that of a controller for sensors, which takes longer.
_SAFE_MARGIN = 3  # Standard errors of γ*.


@contextmanager
def judged_by_resamples(trials: Trials, games: Sequence[Game] = ()) -> Iterator[None]:
    """Let a refusal stand only as far as the resamples agree. Algorithm 2 gives its own `games`, the estimate first."""
    if trials.estimate.resamples is None:
        yield
        return
    advice = MORE_DATA + " The default estimator needs less data." * bool(games)
    try:
        yield
    except InfeasibleGammaError as refusal:
        raise _out_of_reach(trials.problem.gamma, refusal.gamma_min, _least_levels(trials, games), advice) from None
    except NotStabilizableError as refusal:
        solved = np.isfinite(_least_levels(trials, games) or math.inf).mean()
        if not solved:
            raise NotStabilizableError(f"by the data, and by every resample of it, {refusal}") from None
        raise InsufficientDataError(
            f"the estimated plant cannot be stabilised, but {solved:.0%} of the resamples can, so the data does not "
            f"settle it. {advice}"
        ) from None
    except ConvergenceError as refusal:
        if trials.problem.plant.Y is not None or trials.problem.specs or isinstance(refusal, UnseenModeError):
            raise
        try:  # If the usual settings solve it, the user's are at fault, and not the data.
            solve_game(games[0] if games else trials.problem.game(), Settings())
        except StochHinfError:
            raise InsufficientDataError(
                f"the estimated game is too near the edge of having a solution for the data to settle it. {advice}"
            ) from None
        raise


def _out_of_reach(gamma: float, least: float, levels: list[float], advice: str) -> StochHinfError:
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


def _least_levels(trials: Trials, games: Sequence[Game]) -> list[float]:
    def level(find: Callable[..., float], *arguments: object) -> float:
        with suppress(StochHinfError):
            return find(*arguments)
        return math.inf

    if trials.problem.plant.Y is None:
        return [level(least_gamma, game, Settings()) for game in (games[1:] or trials.games)[:_GAMES_SOLVED]]
    some = trials.resamples.part(slice(1, 1 + _SENSORS_SOLVED))
    return [
        level(least_level_of, problem._replace(specs=None)) for problem in trials.plants(_in_its_states(trials, some))
    ]


def _in_its_states(trials: Trials, some: Plants | Models) -> Plants:
    """Cut models down to the plant's own states. They lose their noises, which would take twenty times as long."""
    if isinstance(some, Plants):
        return some
    models, plant = trials.at_rate(some), trials.problem.plant
    width, inputs = len(models.base), plant.controls + len(plant.names.disturbances)
    F = models.states @ models.F
    F = np.concatenate([F[..., :width] @ np.linalg.pinv(models.states), F[..., width : width + inputs]], axis=2)
    return Plants(F, np.zeros((len(F), 0, *F.shape[1:])))
