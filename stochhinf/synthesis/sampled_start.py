"""The longest sample time or delay that will do; and a stabilising gain for a sampled loop, or the refusal."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from .._common.types import Array
from ..errors import NotStabilizableError
from ..games.frame import Frame, in_any_frame
from ..games.game import Candidate
from ..games.model_game import ModelGame
from ..games.sampled.game import SampledGame
from ..linalg.basics import BreakdownError, identity
from ..model.timing import Timing
from .policy_iteration import Descent, iterate
from .problem import Settings
from .start import starting_gain

_DIGITS = 3  # A limit is given to so many digits, rounded down,
_RESOLUTION = 1.002  # and found to within this factor.
_MAX_HALVINGS = 30
_LONGEST_QUEUE = 16  # Samples in a delay. The hold then adds only 3% to the lag, so no shorter one is tried.
_UNDAMPED = 1 + 1e-11  # On a step, so that the round-off in it does not pass for damping.
_RESOLVED = 1e-8  # Of the plant's fastest motion. Over a shorter sample that growth would be most of all motion.
_ROUGH = 1e-3  # A first gain need only be this near to the best one, which keeps it clear of the edge.
_PATIENCE = 6  # So many steps without progress are round-off.


def rounded_down(time: float) -> float:
    """Return a time with as few digits as a user would type."""
    places = _DIGITS - 1 - math.floor(math.log10(time))
    return round(math.floor(time * 10.0**places) / 10.0**places, places)


def longest_below(holds: Callable[[float], bool], bad: float, good: float = 0.0, shortest: float = 0.0) -> float:
    """Return about the longest time that `holds` below one that does not, or 0 if none above `shortest` is found."""
    for _ in range(0 if good else _MAX_HALVINGS):
        trial = rounded_down(bad / 2)
        if trial < shortest:
            break
        if holds(trial):
            good = trial
            break
        bad = trial
    while good and bad > _RESOLUTION * good:
        trial = rounded_down(math.sqrt(good * bad))
        if trial <= good:
            break
        good, bad = (trial, bad) if holds(trial) else (good, trial)
    return good


def sampled_starting_gain(game: SampledGame, settings: Settings) -> Array:
    """Return a stabilising Lu: that of the regulator without noise, or else of the one with a held disturbance."""
    game, (_, Lv) = game.at(0.0), game.zero_policies()
    resolved = game.plant.step >= _RESOLVED * game.units.time
    with suppress(BreakdownError):
        guess = Candidate.at(game, game.guess())
        if game.operator(guess.Lu, Lv).is_stable(guess.P) and (not resolved or _held(game).seems_stable(guess.Lu)):
            return guess.Lu
    try:
        Lu = _stabilising_gain(_held(game), settings)
    except NotStabilizableError:
        _stabilising_gain(game.unsampled(), settings)  # A plant that no controller can stabilise is refused as such.
        if not resolved:
            raise BreakdownError("the plant moves too little within a sample; leave sample_time out") from None
        raise _too_slow(game) from None
    if not game.operator(Lu, Lv).is_stable():
        raise BreakdownError("no gain was found that stabilises the sampled loop")
    return Lu


def _held(game: SampledGame) -> ModelGame:
    held = game.held()
    return held.on(held.plant.with_noise(_UNDAMPED))


def _stabilising_gain(game: ModelGame, settings: Settings, improved: bool = True, thoroughly: bool = True) -> Array:
    """Return a gain, by default near that of the regulator whose cost sees every state, and sought in any precision."""
    change = game.balancing()
    balanced = game.at(0.0).transformed(change)
    weight = balanced.Q + _ROUGH * (balanced.Q.trace() or 1.0) * identity(len(game.Q))

    def task(frame: Frame) -> Array:
        Lu = starting_gain(frame, settings, thoroughly)
        with suppress(BreakdownError):
            if improved:
                rules, Lv = Descent(_ROUGH, _ROUGH, _PATIENCE), frame.game.zero_policies()[1]
                Lu = iterate(frame.game, Lu, Lv, rules, settings.max_iter)[1]
        return frame.restore_gain(Lu)

    frame = Frame.of(balanced.reweighted(weight, balanced.N, balanced.R))
    return change.inverse.outputs(in_any_frame(frame, task, extend=thoroughly))


def _too_slow(game: SampledGame) -> NotStabilizableError:
    """Refuse a timing, for a plant that continuous feedback can stabilise."""
    h, delay = game.interval.timing

    def will_do(timing: Timing, checked: bool = False) -> bool:
        other = game.retimed(timing)
        try:
            Lu = _stabilising_gain(_held(other), Settings(), improved=checked, thoroughly=False)
        except (NotStabilizableError, BreakdownError):
            return False
        return not checked or other.seems_stable(Lu)

    def longest(timing_at: Callable[[float], Timing], bad: float, shortest: float = 0.0) -> float:
        """The held game of a large plant has too little noise, so what it allows is checked on the real loop."""
        time = longest_below(lambda time: will_do(timing_at(time)), bad, shortest=shortest)
        if time and not will_do(timing_at(time), checked=True):
            return longest_below(lambda time: will_do(timing_at(time), checked=True), time, shortest=shortest)
        return time

    ways, sample_time = [], longest(lambda time: Timing(time, delay), h, delay / _LONGEST_QUEUE)
    if sample_time:
        ways.append(f"The longest sample time that would do is {sample_time:g} s.")
    if delay and will_do(Timing(h)):
        limit = longest(partial(Timing, h), delay)
        ways.append(f"At this sample time, the longest delay that would do is {limit:g} s.")
    elif delay and not sample_time:
        limit = longest(Timing, h)
        ways.append(f"Shorten both: even with no delay, the longest sample time that would do is {limit:g} s.")
    return NotStabilizableError(
        f"no controller whose commands are {Timing(h, delay)} makes the plant mean-square stable, although continuous "
        f"feedback does. {' '.join(ways) or 'Sample faster.'} Stay well below the limit: near it the cost grows "
        "without bound."
    )
