"""A stabilising gain from nothing, or the proof that there is none."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

from .._common.types import Array
from ..errors import NotStabilizableError
from ..games.frame import Frame
from ..games.game import Candidate, Game
from ..linalg.basics import BreakdownError
from .growth import find_growth
from .problem import Settings
from .quotients import Quotient, noisy_quotients, unreached_quotients
from .refusals import not_stabilizable
from .shifts import shifted_regulators, with_full_weight

_CLEAR = 1.05  # A margin this far above the shift makes it worth testing the gain without the shift.
_SLOW = 0.25  # A margin below this share of the shift suggests that the shift cannot go to zero.


def starting_gain(frame: Frame, settings: Settings, thoroughly: bool = True) -> Array:
    """Return a stabilising Lu: the user's, or else the noise-free regulator's, or else one from shift continuation.

    If there is none, a certificate of that is sought: `thoroughly`, or only where it is clear.
    """
    game = frame.game.at(0.0)
    Lu, Lv = game.zero_policies()
    if settings.K0 is not None:
        return frame.gain_of(-settings.K0)
    # With no weight on a stable plant P is 0, which has no relative residual to converge in.
    if not len(Lu) or (not game.Q.any() and game.operator(Lu, Lv).is_stable()):
        return Lu
    for regulator in game, with_full_weight(game):
        with suppress(BreakdownError):
            guess = Candidate.at(regulator, regulator.guess())
            if game.operator(guess.Lu, Lv).is_stable(guess.P):
                return guess.Lu
    if not game.has_matrices:
        # Nothing can be proved of an estimated table, so a stall must do; its resamples then judge the refusal.
        with suppress(BreakdownError):
            return stabilize(game, Lu, Lv)
        raise NotStabilizableError("no state feedback was found that makes the plant mean-square stable.")
    # A later frame follows one in which no certificate was found.
    if frame.is_extended or frame.basis is not None:
        return stabilize(game, Lu, Lv)
    model = frame.model

    def refuse_growth(quotients: Iterable[Quotient], thoroughly: bool = False) -> None:
        if (growth := find_growth(quotients, thoroughly)) is not None:
            raise not_stabilizable(growth, settings.labels, model.discrete)

    refuse_growth(unreached_quotients(model))
    refuse_growth(noisy_quotients(model))
    search_once = cache(lambda: refuse_growth(noisy_quotients(model) if thoroughly else (), thoroughly))
    return stabilize(game, Lu, Lv, search_once)


def stabilize(game: Game, Lu: Array, Lv: Array, when_slow: Callable[[], None] = lambda: None) -> Array:
    """Return a gain that stabilises the plant under v = Lv x, by shift continuation from Lu."""
    if game.operator(Lu, Lv).is_stable():
        return Lu
    regulator = with_full_weight(game.shifted(0.0, Lv))
    try:
        for step in shifted_regulators(regulator, Lu):
            if step.margin > _CLEAR * step.shift and regulator.operator(step.gain, 0 * Lv).is_stable(step.P):
                return step.gain
            if step.margin < _SLOW * step.shift:
                when_slow()
    except BreakdownError:
        when_slow()
        raise
    raise BreakdownError("the search for a stabilising gain stalled")
