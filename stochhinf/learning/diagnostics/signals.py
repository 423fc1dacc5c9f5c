"""Faults of single signals that bias a design without showing in its error bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.display import listing
from ..._common.types import TINY, Array
from ...data.samples import Samples
from ...linalg.projection import unexplained
from ..doubts import Doubt
from ..states.pilot_model import PilotModel
from ..states.steps import Steps

OUTLIER = 15  # Standard deviations.
_ROUND_OFF = 1e-6  # A smaller residual, relative to the signal, is no outlier even in a log without noise.
_RETURNS = 0.5  # A spike is a jump of which the next step undoes more than this share.
_REPEATED = 0.6  # A state is coarse if this share of its samples repeat the one before,
_FEW_VALUES = 1000  # among fewer than so many values.
_NEXT_SHARE = (0.3, 2)  # An input is not held if its next value has a share of its effect in this range,
_SIGNIFICANT = 8  # by so many standard errors.
_ROUGH = 0.15  # A smooth input, with less of it new at each sample, cannot be told from its feedback.


class Outlier(NamedTuple):
    """A step that chance cannot explain: by how many standard deviations, in which state, when, and to where."""

    score: float = 0.0
    state: int = 0
    time: float = 0.0
    value: float = 0.0


def worst_outlier(pilot: PilotModel, samples: Samples, steps: Steps) -> Outlier:
    """Return the worst outlier among the steps; its score is 0 if there is none."""
    e = np.where(np.abs(steps.e) > _ROUND_OFF, steps.e, 0.0)
    scores = np.abs(e) / np.sqrt(pilot.variance(steps.z) * steps.duration.clip(1))
    state, k = np.unravel_index(scores.argmax(), scores.shape)
    score, e, position = float(scores[state, k]), e[state], np.append(steps.position, 0)
    if score <= OUTLIER:
        return Outlier()
    # A spike spoils the steps to it and from it; name the sample between them.
    from_spike = position[k] > 0 and -e[k - 1] / e[k] > _RETURNS
    to_spike = position[k + 1] > 0 and -e[k + 1] / e[k] > _RETURNS
    # A lasting jump is a disturbance, which the error bars cover, unless it outweighs all the other noise together.
    if not (from_spike or to_spike or score**2 > len(e)):
        return Outlier()
    at = steps.index[k] if from_spike else steps.index[k] + 1
    return Outlier(score, int(state), float(samples.t[at]), float(samples.z[state, at]))


def outlier_doubts(outlier: Outlier, states: Sequence[str]) -> list[Doubt]:
    """Name the outlier, if there is one."""
    if not outlier.score:
        return []
    message = (
        f"the log has an outlier: {states[outlier.state]!r} jumps to {outlier.value:.6g} at t = {outlier.time:.6g} s, "
        f"{outlier.score:.0f} standard deviations from the model. One glitch can spoil the design. Empty its cell, or "
        "cut the run there."
    )
    return [Doubt("outlier", message)]


def resolution(signal: Array) -> float:
    """Return the usual gap between the values of a signal that keeps returning to them, and 0 for any other."""
    values = np.unique(signal)
    return float(np.median(np.diff(values))) if 1 < len(values) < len(signal) / 2 else 0.0


def rounding_doubts(samples: Samples, states: Sequence[str]) -> list[Doubt]:
    """Name the states that mostly stand on one of a few values; their rounding is far from white noise."""
    signals = zip(states, samples.z, strict=False)
    coarse = [name for name, x in signals if np.mean(np.diff(x) == 0) > _REPEATED and len(np.unique(x)) < _FEW_VALUES]
    if not coarse:
        return []
    message = (
        f"the resolution of {listing(coarse)} is coarse: most samples repeat the one before. The error bars do not "
        "cover such rounding, and may be several times too small. Use larger inputs, or a finer sensor."
    )
    return [Doubt("rounding", message)]


def holding_doubts(pilot: PilotModel, samples: Samples, steps: Steps, inputs: Sequence[str]) -> list[Doubt]:
    """Name the inputs whose next value acts on a step about as their present one does."""
    n, weight = pilot.n, 1 / np.sqrt(pilot.variance(steps.instruments))
    now, then = steps.z * weight, pilot.scaled(samples.z[:, steps.index + 1]) * weight
    # Feedback answers the step's noise, so it is taken out; then so is all that was known before the step.
    own = unexplained(then[1 + n :], then[: 1 + n])
    moving = []
    for i, (news, effect) in enumerate(zip(unexplained(own, now), pilot.transition[pilot.x, 1 + n :].T, strict=True)):
        along, energy = effect @ steps.e * weight / (effect @ effect + TINY), news @ news
        significant = abs(along @ news) > _SIGNIFICANT * np.linalg.norm(along * news)
        share = along @ news / (energy + TINY)
        if significant and _NEXT_SHARE[0] < share < _NEXT_SHARE[1] and energy > _ROUGH * own[i] @ own[i]:
            moving.append(inputs[i])
    if not moving:
        return []
    message = (
        f"the inputs {listing(moving)} are not held between samples: each step also depends on their next value, "
        "which biases the design. For the samples of a continuous input, give intersample='smooth'."
    )
    return [Doubt("not held", message)]
