"""The test of fit: does a linear model in these states explain the log, and if not, why not?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import stdtrit

from ..._common.display import listing
from ..._common.types import EPS, TINY, Array
from ..doubts import Doubt
from ..states.pilot_model import PilotModel
from ..states.steps import Steps
from .alternatives import Alternatives
from .delays import describe_delays, find_delays
from .score import LinearModel, Score
from .signals import resolution

_TOLERATED = 0.02  # No rig is exactly linear; it passes if the model misses no more than this share of its motion.
_FALSE_ALARMS = 0.002  # The chance that a log of a linear plant is called a misfit.
_LEAST_SIGNIFICANT = 4.5  # The fewest standard errors that ever count.
_MUST_DETECT = 0.5  # A log that could not show a misfit of this share confirms nothing.
_LEAST_STEPS = 20  # Nor does one with fewer steps that follow another, whatever they show.
_MAX_STEPS = 25_000  # More steps add time, but no power that matters.
_STRETCH = 500  # They are thinned out in stretches of so many.
_RECENT = 0.9  # The memory of the running mean in which rounding and sensor noise average out.
_VISIBLE_ROUNDING = 0.05  # From this share of the residuals' variance on, rounding can feign a misfit.
_AS_DELAY = 0.7  # A memory can mimic a delay, so that is named if it explains this share of what a memory does.
_AS_CURVE = 1 / 3  # The same for a curve.
_FROM_OUTPUTS = " ModelFreePI(order='auto') learns delays and hidden states from the log as it is."


@dataclass(frozen=True)
class Fit:
    """The verdict on each state; and whether the log rules out that a control acts a sample late."""

    missed: Array
    significance: Array
    fits: Array
    prompt: bool
    doubts: list[Doubt]


class _Test:
    """The score test of each family of terms."""

    def __init__(self, model: LinearModel, motion: Array, rounding: Array, families: dict[str, Array]) -> None:
        self.model, self._motion, self._rounding = model, motion * model.weight, rounding
        self.scores = {name: model.score(terms) for name, terms in families.items()}

    def finding(self, family: str) -> tuple[Array, Array]:
        """Return what one family says of each state: the share of its motion that is missed, and how surely."""
        score = self.scores[family]
        # Rounding has patterns of its own, which past states predict but past inputs do not.
        missed = self.missed(score, allow_for_rounding=family != "delay")
        return missed, score.significance.max(axis=1)

    def missed(self, score: Score, allow_for_rounding: bool) -> Array:
        """Return the share of each state's predictable motion that the terms predict and the linear model does not."""
        missed, motion = _energy(score.fitted) - score.by_chance, _energy(self._motion)
        if allow_for_rounding:
            # Rounding errors cancel from step to step, so little of them is left in a running mean.
            rounded, explained = self._rounding > 0, self._rounding * _energy(self.model.weight[None])
            missed = np.where(rounded, np.minimum(missed, _energy(_running_mean(score.fitted)) - explained), missed)
            motion = np.where(rounded, _energy(_running_mean(self._motion)), motion)
        return np.sqrt(missed.clip(0) / (missed.clip(0) + motion + TINY))

    def evidence(self) -> float:
        """Return the energy of the predictable motion, in variances of the noise; sensor noise averages out of it."""
        residuals, white_gain = self.model.residuals, (1 - _RECENT) / (1 + _RECENT)
        at_once = _energy(self._motion) / (_energy(residuals) + TINY)
        on_average = white_gain * _energy(_running_mean(self._motion)) / (_energy(_running_mean(residuals)) + TINY)
        return float(np.maximum(at_once, on_average).sum()) * residuals.shape[1]


def assess_fit(pilot: PilotModel, steps: Steps, labels: Sequence[str], shift: float = 0.0) -> Fit:
    """Test whether a delay, a memory or a curve predicts the residuals of the pilot model.

    The controls have been moved `shift` samples later already.
    """
    n, used = pilot.n, _testable(steps)
    if len(used) < _LEAST_STEPS:
        doubt = _unconfirmed("its runs are too short to show a lag or a delay. Log runs of ten samples or more")
        return Fit(np.zeros(n), np.zeros(n), np.zeros(n, bool), False, [doubt])
    alternatives = Alternatives(pilot, steps, used)
    delays = alternatives.delays()
    families = {"delay": np.vstack(list(delays)), "curve": alternatives.curves(), "memory": alternatives.memories()}
    z, instruments, e = steps.z[:, used], alternatives.instruments, steps.e[:, used]
    motion = pilot.transition[pilot.x] @ instruments - instruments[pilot.x]
    quantum = np.array([resolution(state) for state in steps.z[pilot.x]])
    rounding, span = _rounding(pilot, quantum, e), alternatives.span
    weight = steps.usable / np.sqrt(pilot.variance(steps.instruments) * steps.duration)
    test = _Test(LinearModel(z, instruments, e, weight[used], span), motion, rounding, families)
    count = n * sum(map(len, families.values()))
    threshold = max(_LEAST_SIGNIFICANT, -float(stdtrit(len(used), _FALSE_ALARMS / (2 * count))))

    missed, significance = np.array([test.finding(name) for name in families]).swapaxes(0, 1)  # As (family, state).
    proved = np.where((significance > threshold) & (missed > _TOLERATED), missed, 0.0)
    fits, doubts = proved.max(axis=0) == 0, []
    if not fits.all():
        state = proved.max(axis=0).argmax()
        shares = dict(zip(families, proved[:, state], strict=True))
        late, terms = find_delays(pilot, test.model, delays, test.scores["delay"], int(state), threshold)
        named = {labels[n + i]: samples + shift * (i < pilot.m) for i, samples in late.items()}
        cause = _cause(test, shares, named, terms, int(state), pilot.sample_time)
        doubts.append(_misfit(proved.max(), [labels[i] for i in range(n) if not fits[i]], cause))
    elif test.evidence() < threshold**2 * (_MUST_DETECT**-2 - 1):
        fits = np.zeros(n, bool)
        reason = f"its noise is so strong that a model which missed {_MUST_DETECT:.0%} of the motion would pass too"
        doubts.append(_unconfirmed(f"{reason}. Excite the inputs more strongly, or log for longer"))
    # The table shows the finding that refutes the model, or else the most significant one.
    shown = np.where(proved.any(axis=0), proved, significance).argmax(axis=0), np.arange(n)
    effects = np.abs(pilot.transition[pilot.x, 1 + n : 1 + n + pilot.m])
    stderr = test.scores["delay"].stderr[:, :: delays.shape[1]][:, : pilot.m]
    return Fit(missed[shown], significance[shown], fits, bool((effects > threshold * stderr).any(axis=0).all()), doubts)


def _testable(steps: Steps) -> Array:
    """Return the steps that have a past, thinned out if there are many."""
    used = np.flatnonzero((steps.position > 0) & steps.usable)
    return used[np.arange(len(used)) // _STRETCH % (1 + len(used) // _MAX_STEPS) == 0]


def _rounding(pilot: PilotModel, quantum: Array, e: Array) -> Array:
    """Bound the variance that each state's rounding leaves in a running mean of its residuals; 0 if it is invisible."""
    variance = quantum**2 / 12
    gain = (1 - _RECENT) + np.abs(1 - pilot.transition[pilot.x, pilot.x].diagonal())
    return np.where(2 * variance > _VISIBLE_ROUNDING * np.mean(e**2, axis=1), variance * gain**2, 0.0)


def _running_mean(signals: Array) -> Array:
    return lfilter([1 - _RECENT], [1, -_RECENT], signals)


def _energy(signals: Array) -> Array:
    return (signals**2).sum(axis=1)


def _cause(test: _Test, shares: dict[str, float], delays: dict[str, float], terms: Array, state: int, dt: float) -> str:
    """Name the simplest family that explains what the model misses of this state."""
    whole = _odds(max(shares.values()))
    if delays:
        score = test.model.score(terms)
        explained = _odds(max(test.missed(score, allow_for_rounding)[state] for allow_for_rounding in (False, True)))
        if explained >= _AS_DELAY * whole:
            return describe_delays(delays, dt) + _FROM_OUTPUTS
    if _odds(shares["curve"]) >= _AS_CURVE * whole:
        curve = "The plant is nonlinear over the range of this log. Stay nearer to one operating point."
        return curve + " Perhaps a state is missing too." * bool(shares["memory"] > shares["curve"])
    missing = "A state is missing (a velocity, a lag), or a slow disturbance acts that was not logged. Log it too."
    return missing + _FROM_OUTPUTS + " The plant may also be nonlinear over this range." * bool(shares["curve"])


def _odds(share: float) -> float:
    """Return the energy of a missed share of the motion, relative to that of the rest."""
    return share**2 / (1 - share**2 + EPS)


def _misfit(missed: float, states: Sequence[str], cause: str) -> Doubt:
    return Doubt(
        "misfit",
        f"a linear model in these states does not explain the log: it misses {missed:.0%} of the predictable motion "
        f"of {listing(states)}, and error bars do not cover that. {cause}",
    )


def _unconfirmed(reason: str) -> Doubt:
    return Doubt("unconfirmed", f"the log cannot confirm a linear model in these states: {reason}.")
