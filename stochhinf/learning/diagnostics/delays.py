"""By how many samples each input acts late, once the test of fit has found that some do."""

from __future__ import annotations

import numpy as np

from ..._common.types import Array
from ..states.pilot_model import PilotModel
from .score import LinearModel, Score

# A delay puts an input's whole effect on two neighbouring lags. With less than this share there, it is something else.
_CONCENTRATED = 0.75
_WHOLE_SAMPLES = 0.15  # A delay this near to a whole number of samples is given as that number.
_NOTABLE = 0.25  # An effect below this share of another is lost in the error of that.


def find_delays(
    pilot: PilotModel, model: LinearModel, terms: Array, score: Score, state: int, threshold: float
) -> tuple[dict[int, float], Array]:
    """Return each delay that shows in this state, and those of the `terms` (input, lag - 1, step) that model them.

    The delays are in samples, by the number of the input; one that is not held seems to act early.
    """
    significance = score.significance[state].reshape(terms.shape[:2])
    suspects = np.flatnonzero(significance.max(axis=1) > threshold).tolist()
    lags = {i: np.unique((significance[i].argmax() + np.arange(3)).clip(1, terms.shape[1])) for i in suspects}
    if not lags:
        return {}, terms[0, :0]
    # All are fitted at once, since one late input throws suspicion on the others.
    change, moved = model.coefficients(np.vstack([terms[i, lags[i] - 1] for i in suspects]))
    parts, found = np.split(moved[state], np.cumsum([len(lags[i]) for i in suspects])), {}
    for i, part in zip(suspects, parts, strict=False):
        # Each term moves a part of the input's effect from the present sample to an earlier one.
        whole = pilot.transition[1 + state, 1 + pilot.n + i] + change[state, 1 + pilot.n + i]
        effects = np.zeros(lags[i][-1] + 1)
        effects[0], effects[lags[i]] = whole - part.sum(), part
        found[i] = _delay_of(effects), np.abs(part).sum()
    largest = max(size for _, size in found.values())
    late = {i: samples for i, (samples, size) in found.items() if samples and size > _NOTABLE * largest}
    return late, np.vstack([terms[0, :0], *(terms[i, lags[i] - 1] for i in late)])


def _delay_of(effects: Array) -> float:
    """Return the delay that gives these effects at the lags 0, 1, ..., or 0 if none does."""
    pairs = np.abs(effects[:-1]) + np.abs(effects[1:])
    first = int(pairs.argmax())
    if pairs[first] < _CONCENTRATED * np.abs(effects).sum() or abs(effects.sum()) <= _NOTABLE * pairs[first]:
        return 0.0
    samples = first + effects[first + 1] / (effects[first] + effects[first + 1])
    return round(samples) if abs(samples - round(samples)) < _WHOLE_SAMPLES < abs(samples) else samples


def describe_delays(delays: dict[str, float], sample_time: float) -> str:
    """Return the cause and the way out."""
    if all(samples < 0 for samples in delays.values()):
        return (
            "The input acts early, as one does that is not held between samples. For the samples of a continuous "
            "input, give intersample='smooth'."
        )
    causes = [
        f"By the log, the input acts {samples:.2g} {'sample' if samples == 1 else 'samples'} late "
        f"({label!r}, by {samples * sample_time:.2g} s)."
        for label, samples in delays.items()
    ]
    if all(0 < samples < 1 for samples in delays.values()):
        causes.append("A speed made from differences of a position is half a sample late in this way.")
    return " ".join(causes) + (
        " If only the log is shifted, shift that column. If the loop is really late, give ModelFreePI that delay= and "
        "the controller's sample_time=."
    )
