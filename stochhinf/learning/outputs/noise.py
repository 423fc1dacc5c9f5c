"""Noise in the parameters, as it shows in the outputs: errors of the predictor that grow with a signal.

Two kinds are looked for. Noise in the gain of a control enters where that control does. Any other is taken to enter as
the predictor's errors do, and to grow with a mix of the last outputs and controls.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..._common.types import TINY, Array
from ...linalg.basics import square_root
from .arx import Predictor
from .record import Record

_SIGNIFICANT = 4.5  # Standard errors, which a mix must exceed by more, since it is chosen on the same data.
_MATERIAL = 0.05  # The least share of the errors' variance that a noise must explain.
_MOST_MIXES = 2  # Each adds a state to the model.
_REWEIGHTINGS = 3  # The weights of the regression have settled by then.
_LEAST_VARIANCE = 0.1  # No sample is weighted as if its errors were below this share of their mean variance.


class Noise(NamedTuple):
    """White noise times the signal `size` (y, u), with this relative standard error of its variance.

    It is added to a `control`, or else one sample later to the predictor's whitened errors in this `direction`.
    """

    size: Array
    stderr: float
    control: int | None
    direction: Array


class _Source(NamedTuple):
    """A possible noise: the variance that it would give each sample, and the term that an offset in its size adds."""

    size: Array
    control: int | None
    variance: Array
    offset: Array


class _Variances(NamedTuple):
    """A regression of the squared errors: its coefficients, their standard errors, and the deviance that is left."""

    coefficients: Array
    stderr: Array
    deviance: float


def find_noises(predictor: Predictor, record: Record, index: Array, errors: Array) -> list[Noise]:
    """Return the noises that explain the `errors` of these samples, the clearest first."""
    white = np.linalg.solve(square_root(predictor.errors), errors)
    squares, signals = (white**2).sum(axis=0), record.s[: record.q + record.m, index - 1]
    candidates = _gain_noises(predictor, record, index) + _mixes(signals, squares)
    chosen: list[_Source] = []
    while True:
        trials = [(_regress(squares, _features([source, *chosen])), source) for source in candidates]
        shown = [(fit, source) for fit, source in trials if _is_shown(fit, source, squares)]
        if not shown:
            break
        best = min(shown, key=lambda trial: trial[0].deviance + _threshold(trial[1]) ** 2)[1]
        chosen, candidates = [*chosen, best], [source for source in candidates if source is not best]
    fit, noises = _regress(squares, _features(chosen)), []
    for source, variance, stderr in zip(chosen, fit.coefficients[::2], fit.stderr[::2], strict=False):
        if variance > 0:
            direction = np.linalg.eigh(white * (source.variance - source.variance.mean()) @ white.T)[1][:, -1]
            noises.append(Noise(math.sqrt(variance) * source.size, stderr / variance, source.control, direction))
    return noises


def _features(sources: list[_Source]) -> list[Array]:
    return [feature for source in sources for feature in (source.variance, source.offset)]


def _threshold(source: _Source) -> float:
    return _SIGNIFICANT + (math.sqrt(len(source.size)) if source.control is None else 0)


def _is_shown(fit: _Variances, source: _Source, squares: Array) -> bool:
    variance, stderr = fit.coefficients[0], fit.stderr[0] if np.isfinite(fit.stderr[-1]) else np.inf
    return bool(
        variance > _threshold(source) * stderr and variance * source.variance.mean() > _MATERIAL * squares.mean()
    )


def _gain_noises(predictor: Predictor, record: Record, index: Array) -> list[_Source]:
    """Such noise reaches the errors through the control's own coefficients."""
    basis, q, m = predictor.basis, record.q, record.m
    terms = predictor.terms(np.linalg.solve(square_root(predictor.errors), predictor.coefficients))
    impulse, sources = basis.filtered(np.eye(1, basis.memory + 1)), []
    for j, u in enumerate(record.s[q : q + m]):
        energy = ((terms[:, :, q + j] @ impulse) ** 2).sum(axis=0)
        sources.append(_Source(np.eye(q + m)[q + j], j, *lfilter(energy, 1, [u**2, u])[:, index]))
    return sources


def _mixes(signals: Array, squares: Array) -> list[_Source]:
    """Return the mixes of the signals with which the errors grow most."""
    whiten = np.linalg.pinv(square_root(signals @ signals.T / len(squares)), 1e-6, hermitian=True)
    white, (rows, columns) = whiten @ signals, np.triu_indices(len(signals))
    form = np.zeros(whiten.shape)
    form[rows, columns] = _regress(squares, [*(white[rows] * white[columns]), *white]).coefficients[: len(rows)]
    sizes = np.linalg.eigh(form + form.T)[1].T[::-1][:_MOST_MIXES] @ whiten
    return [_Source(size, None, (size @ signals) ** 2, size @ signals) for size in sizes]


def _regress(squares: Array, features: list[Array]) -> _Variances:
    """Fit the features and a constant. A square's own spread grows with its mean, so each is weighted by that."""
    X, expected = np.vstack([*features, np.ones(len(squares))]), np.full(len(squares), squares.mean() + TINY)
    for _ in range(_REWEIGHTINGS):
        weighted = X / expected
        solver = np.linalg.pinv(weighted @ weighted.T, 1e-10, hermitian=True) @ weighted / expected
        coefficients = solver @ squares
        expected = (coefficients @ X).clip(_LEAST_VARIANCE * squares.mean() + TINY)
    stderr = np.linalg.norm(solver * (squares - expected), axis=1)
    # A feature that the others repeat, as the square of a two-level control does the constant, is not determined.
    # Round-off decides on which of the two that shows.
    stderr[np.abs(np.einsum("ik,ik->i", solver, X) - 1) > 1e-3] = np.inf
    return _Variances(coefficients, stderr, float((squares / expected + np.log(expected)).sum()))
