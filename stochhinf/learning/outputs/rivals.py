"""Models under other assumptions than the long one's, which a controller must stabilise too.

No rig is exactly linear. So what one linear model misses is judged by what it does to the loop that is to be closed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter
from scipy.special import chdtri

from ..._common.types import Array
from ..doubts import Doubt
from ..options import Options
from ..resamples import Models
from .arx import EXCERPT, Predictor, fit_predictor
from .basis import Basis
from .realisation import models_of
from .record import Record
from .undamped import with_undamped_modes

_RESAMPLES = 19  # With the estimate, enough to tell whether most are stable.
_NEEDED = 0.5  # The replicates of a rival are widely spread, so it speaks against a controller only below this share.
_PART = 1 / 3  # Of the log, for a model of its small signals, of one end of its range, or of its start or its end.
_SAMPLES_PER_REGRESSOR = 4  # A part with fewer tells nothing.
_BY_CHANCE = 1e-6  # A part has a model of its own if its difference from the whole is less likely than this.
_FAR = Doubt(
    "unconfirmed",
    "the log cannot confirm its model: one that looks further back fits it too, and the controller does not stabilise "
    "that. A slow mode may hardly show. Hold some steps of each input for several times as long.",
)
_CURVE = Doubt(
    "misfit",
    "a linear model does not explain the log: the plant is nonlinear over its range, as a drive is that clips its "
    "command, and the controller does not stabilise it in a part of that range. Log the inputs as they acted, stay "
    "nearer to one operating point, or raise R.",
)
_CHANGE = Doubt(
    "misfit",
    "a linear model does not explain the log: the plant changes in its course, and the controller does not stabilise "
    "it at the start or at the end. Learn from a part in which it does not change, or raise R.",
)


def rivals_of(
    predictor: Predictor, record: Record, far: Sequence[Basis], options: Options
) -> list[tuple[Models, float, Doubt]]:
    """Return the models on the `far` bases, and those of the parts of the log that differ from the whole.

    A slow mode that barely shows in the next sample is missed by the best model and by all of its replicates. Under
    feedback it can be one that grows.
    """

    def fit(basis: Basis, part: Record) -> Predictor:
        return fit_predictor(basis, part, _RESAMPLES, options.entropy, options.tick)

    found, excerpt = [(fit(basis, record), _FAR) for basis in far], record.excerpt(EXCERPT)
    for chosen, doubt in _parts(predictor.basis, excerpt):
        part = replace(excerpt, position=excerpt.position * chosen)
        if np.count_nonzero(part.position >= predictor.basis.memory) >= _SAMPLES_PER_REGRESSOR * len(predictor.ridge):
            own = fit(predictor.basis, part)
            found += [(own, doubt)] if _differs(own, predictor) else []
    rng, known = np.random.default_rng(options.entropy), predictor.undamped
    return [
        (models_of(with_undamped_modes(one, record.m, known), record.m, (), rng), _NEEDED, doubt)
        for one, doubt in found
    ]


def _parts(basis: Basis, record: Record) -> Iterator[tuple[Array, Doubt]]:
    """Yield the samples of each part. They are chosen by what was known before them, so their fit is unbiased."""
    memory = np.exp(-1 / basis.reach(1))

    def lowest(signal: Array) -> Array:
        recent = lfilter([0, 1], [1, -memory], signal)
        return np.asarray(recent <= np.quantile(recent, _PART))

    for sign in 1, -1:
        yield lowest(sign * np.arange(len(record))), _CHANGE
        yield from ((lowest(sign * signal), _CURVE) for signal in record.s[: record.q + record.m])
    yield from ((lowest(signal**2), _CURVE) for signal in record.s[: record.q + record.m])


def _differs(own: Predictor, whole: Predictor) -> bool:
    """Test whether a part's own coefficients explain it better than those of the whole, after Chow (1960)."""
    size, change = len(own.ridge), own.coefficients - whole.coefficients
    distance = np.linalg.solve(own.errors, change @ own.products[:size, :size] @ change.T).trace()
    return bool(distance > chdtri(change.size, _BY_CHANCE))
