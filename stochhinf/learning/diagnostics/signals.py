"""Flaws of a log that bias a design without showing in its error bars. Each gives a warning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._common.display import listing
from ...data.samples import Samples
from ...errors import warn
from ..estimation.steps import Guide, Steps

_OUTLIER = 15


class Outlier(NamedTuple):
    """The step that is furthest from the model: by how many standard deviations, in which state, when, and to where."""

    score: float = 0.0
    state: int = 0
    time: float = 0.0
    value: float = 0.0

    @classmethod
    def among(cls, guide: Guide, samples: Samples, steps: Steps) -> Outlier:
        """Find it."""
        size = np.abs(steps.e)
        scores = size * (size > 1e-6) / np.sqrt(guide.covariance.level(guide.view @ steps.z) * steps.ratio.clip(1))
        state, k = np.unravel_index(scores.argmax(), scores.shape)
        # A spike spoils the steps to it and from it; name the sample between them.
        spike = k and steps.age[k] and size[state, k - 1] > 0.5 * size[state, k]
        at = steps.index[k] + (not spike)
        return cls(float(scores[state, k]), int(state), float(samples.t[at]), float(samples.z[state, at]))

    def report(self, states: Sequence[str]) -> None:
        """Warn, if chance cannot explain it."""
        if self.score > _OUTLIER:
            warn(
                f"the log has an outlier: {states[self.state]!r} jumps to {self.value:.6g} at t = {self.time:.6g} s, "
                f"{self.score:.0f} standard deviations from the model. One glitch can spoil the design. Empty its "
                "cell, or cut the run there."
            )


def check_resolution(samples: Samples, states: Sequence[str]) -> None:
    """Warn of states that mostly stand on one of a few levels; their rounding is far from white noise."""
    signals = zip(states, samples.z, strict=False)
    coarse = [name for name, x in signals if np.mean(np.diff(x) == 0) > 0.6 and len(np.unique(x)) < 1000]
    if coarse:
        warn(
            f"the resolution of {listing(coarse)} is coarse: most samples repeat the one before. The error bars do not "
            "cover such rounding, and may be several times too small. Use larger inputs, or a finer sensor."
        )


def check_holding(guide: Guide, samples: Samples, steps: Steps, labels: Sequence[str]) -> None:
    """Warn of inputs whose next value acts on a step about as their present one does, as when they are interpolated."""
    n = guide.n
    weight = 1 / np.sqrt(guide.covariance.level(guide.view @ steps.instruments))
    now, then = steps.z * weight, guide.scaled(samples.z[:, steps.index + 1]) * weight
    # Feedback answers the step's noise, so it is taken out; then so is all that was known before the step.
    fresh = then[1 + n :] - np.linalg.lstsq(then[: 1 + n].T, then[1 + n :].T, rcond=None)[0].T @ then[: 1 + n]
    own = (fresh**2).sum(axis=1)
    fresh -= np.linalg.lstsq(now.T, fresh.T, rcond=None)[0].T @ now
    moving = []
    for i, (signal, effect) in enumerate(zip(fresh, guide.transition[guide.x, 1 + n :].T, strict=True), 1 + n):
        along, power = effect @ steps.e * weight / (effect @ effect + 1e-300), signal @ signal
        share = along @ signal / (power + 1e-300)
        significant = abs(along @ signal) > 8 * np.linalg.norm(along * signal)
        # A smooth input hardly moves within a step, and its feedback cannot be told from its exploration.
        if significant and 0.3 < share < 2 and power > 0.15 * own[i - 1 - n]:
            moving.append(labels[i - 1])
    if moving:
        warn(
            f"the inputs {listing(moving)} are not held between samples: each step also depends on their next value, "
            "which biases the design. Log their mean over each step; for a continuous-time response of python-control, "
            "give from_response(..., interpolated=True)."
        )
