"""The test of fit on held-out data, and the other faults of a log that error bars do not cover.

No rig is exactly linear. So what the model misses is judged by what it does to the loop that is to be closed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from ..._common.display import listing
from ..._common.types import TINY, Array
from ...linalg.basics import square_root
from ...model.controller import Controller
from ..diagnostics.doubts import Doubt
from ..diagnostics.signals import APART, OUTLIER, Outlier
from .basis import Basis, Rows
from .choice import Estimate
from .lines import with_lines
from .record import Record
from .regression import FOLDS, ROUND_OFF, Predictor, folds_of
from .trials import Goal, Loops

_EXCERPT = 20_000  # More samples add time, but no power that matters.
_SIGNIFICANT = 3  # Standard errors by which further terms must predict held-out data better.
# The loop may answer what the model misses with signals of up to this share of those that caused it. Near 1 the misfit
# could sustain itself.
_TOLERATED = 0.3
_MOST_REGRESSORS, _SAMPLES_PER_REGRESSOR = 160, 20  # Of each family of further terms.
_SHRINK = 1e-6  # Of each further term's energy. It keeps terms that repeat each other regular.
_CURVE_RANGE = 2  # Standard deviations beyond which a polynomial grows more slowly, so that no sample rules it.
_MOST_MULTIPLIED = 4  # With more signals, each is only squared.
_SLOWER = (1, 3, 10)  # The time constants of a longer memory, in units of the predictor's reach.
_BANDS = 400  # Of frequency, in which the loop's response counts as constant.
_PROMPT_SHARE, _BY_CHANCE = 0.05, 1e-6  # An input acts at once if it explains this share of the errors, and so surely.
_USUAL_QUANTILE = 0.95  # That of a normal error's size is two standard deviations.
_LEAST_ERROR = 1e-4  # Of a signal's spread. A smaller error is no outlier, even in a log without noise.
_CAUSES = {
    "curve": "The plant is nonlinear over the range of this log. Stay nearer to one operating point.",
    "change": "The plant changes in the course of the log. Learn from a part in which it does not.",
    "memory": "The plant remembers more than this log lets a model hold. Log longer runs, or sample more slowly.",
}


def fit_doubts(estimate: Estimate, record: Record, controller: Controller, goal: Goal) -> list[Doubt]:
    """Doubt the model if further terms predict held-out data better, by enough to matter under this controller."""
    predictor, hold, steeper = estimate.realisation.predictor, estimate.hold, False
    record = record.excerpt(_EXCERPT)
    rows = next(predictor.basis.rows(record))
    folds, whiten = folds_of(rows.at, len(record)), np.linalg.inv(square_root(predictor.errors))
    plain, shares = _held_out_errors(rows.past, rows.present[: record.q], predictor.ridge, folds), {}
    for name, terms in _families(predictor.basis, record, len(rows.at)):
        terms = terms[:, rows.at]
        ridge = np.append(predictor.ridge, _SHRINK * (terms**2).sum(axis=1) + TINY)
        richer = _held_out_errors(np.vstack([rows.past, terms]), rows.present[: record.q], ridge, folds)
        gains = ((whiten @ plain) ** 2 - (whiten @ richer) ** 2).sum(axis=0)
        if gains.sum() > _SIGNIFICANT * np.linalg.norm(gains - gains.mean()):
            # Only as much of the difference is real as it gains.
            real = min(1.0, gains.sum() / ((whiten @ (plain - richer)) ** 2).sum())
            shares[name] = math.sqrt(real) * _answer(predictor, controller, hold, plain - richer)
            if name == "curve":
                local = _at_the_centre(estimate, rows, terms, ridge)
                steeper = not Loops.of(local.whole, controller, goal).are_stable()[0]
    doubts = _prompt_doubts(predictor, record, rows)
    if max(shares.values(), default=0.0) > _TOLERATED:
        cause = max(shares, key=shares.__getitem__)
        message = (
            "a linear model does not explain the held-out parts of the log: under this controller, what it misses "
            f"would move the signals by {shares[cause]:.0%} of their spread, and error bars do not cover that. "
            f"{_CAUSES[cause]}"
        )
        doubts.append(Doubt("misfit", message))
    elif steeper:
        message = (
            "the log shows a curve, such as a drive that clips its command, and the controller does not stabilise the "
            "plant as it is for small signals. Log the inputs as they acted, use smaller steps, or raise R."
        )
        doubts.append(Doubt("misfit", message))
    return doubts


def _at_the_centre(estimate: Estimate, rows: Rows, terms: Array, ridge: Array) -> Estimate:
    """Return the linear part of a fit with curved terms. They are flat at the log's centre, so it holds there."""
    realisation, regressors = estimate.realisation, np.vstack([rows.past, terms])
    outputs = rows.present[: len(realisation.predictor.errors)]
    fitted = np.linalg.solve(regressors @ regressors.T + np.diag(ridge), regressors @ outputs.T)[: len(rows.past)].T
    predictor = replace(realisation.predictor, coefficients=fitted)
    predictor = with_lines(predictor, realisation.controls, predictor.lines) if predictor.lines else predictor
    return replace(estimate, realisation=replace(realisation, predictor=predictor))


def _families(basis: Basis, record: Record, samples: int) -> Iterator[tuple[str, Array]]:
    s, most = record.s, min(_MOST_REGRESSORS, samples // _SAMPLES_PER_REGRESSOR)

    def past_of(signals: Array) -> Array:
        return Basis(basis.pole, int(np.clip(most // len(signals), 1, basis.count))).filtered(signals)

    bounded = s / np.sqrt(1 + (s / _CURVE_RANGE) ** 2)
    pairs = combinations(range(len(s)), 2) if len(s) <= _MOST_MULTIPLIED else ()
    yield "curve", past_of(np.vstack([s * bounded, s * bounded**2, *(s[i] * bounded[j] for i, j in pairs)]))
    yield "change", past_of(s * np.linspace(-1, 1, len(record)))
    slow = (Basis(math.exp(-1 / (factor * basis.reach(1))), 2) for factor in _SLOWER)
    yield "memory", np.vstack([other.filtered(s) for other in slow])


def _held_out_errors(regressors: Array, outputs: Array, ridge: Array, folds: Array) -> Array:
    parts = [regressors.compress(folds == fold, axis=1) for fold in range(FOLDS)]
    products, errors = [part @ part.T for part in parts], outputs.copy()
    total, crossed = sum(products, np.diag(ridge)), regressors @ outputs.T
    for fold, (part, own) in enumerate(zip(parts, products, strict=True)):
        held_out = outputs[:, folds == fold]
        errors[:, folds == fold] -= np.linalg.solve(total - own, crossed - part @ held_out.T).T @ part
    return errors


def _answer(predictor: Predictor, controller: Controller, hold: int, missed: Array) -> float:
    """Return the largest root mean square with which a scaled signal of the loop answers these errors."""
    (A, B, C, D), (m, q), size = controller[:4], controller.D.shape, missed.shape[1]
    spectrum = np.fft.rfft(missed - missed.mean(axis=1, keepdims=True)).T[1:] / size
    starts = np.unique(np.geomspace(1, len(spectrum), _BANDS).astype(int)) - 1
    power = 2 * np.add.reduceat(spectrum[:, :, None] * spectrum[:, None].conj(), starts)
    angles = np.pi * (starts + np.append(starts[1:], len(spectrum)) + 1) / size
    z = np.exp(1j * angles)
    gain = D + C @ np.linalg.solve((z**hold)[:, None, None] * np.eye(len(A)) - A, B[None])
    gain *= np.mean(z[:, None] ** -np.arange(hold), axis=1)[:, None, None]
    signals = np.concatenate([np.broadcast_to(np.eye(q), (len(z), q, q)), gain], axis=1)
    response = signals @ np.linalg.pinv(predictor.polynomial(predictor.coefficients, z)[:, :, : q + m] @ signals)
    return math.sqrt(np.einsum("zia,zab,zib->i", response, power, response.conj()).real.max())


def _prompt_doubts(predictor: Predictor, record: Record, rows: Rows) -> list[Doubt]:
    """Name the inputs that move the outputs within their own sample. Under feedback that cannot be seen."""
    q, signals, (size, count) = record.q, len(record.s), rows.past.shape
    of_outputs = np.append(False, np.arange(size - 1) % signals < q)
    products = rows.past @ rows.past.T + ROUND_OFF * count * np.eye(size)

    def news(values: Array, given: Array) -> Array:
        past = rows.past[given]
        return values - np.linalg.solve(products[np.ix_(given, given)], past @ values.T).T @ past

    fresh, blind = news(rows.present, np.ones(size, bool)), news(rows.present[q:], ~of_outputs)
    errors = np.linalg.pinv(square_root(fresh[:q] @ fresh[:q].T), hermitian=True) @ fresh[:q]
    energy = (fresh[q:] ** 2).sum(axis=1) + ROUND_OFF * count
    shares = ((fresh[q:] @ errors.T) ** 2).sum(axis=1) / energy
    fed_back = ((blind**2).sum(axis=1) / energy - 1) * (count - size) > chdtri(of_outputs.sum(), math.sqrt(_BY_CHANCE))
    prompt = (shares > max(_PROMPT_SHARE, chdtri(q, _BY_CHANCE) / (count - size))) & ~fed_back
    if not prompt.any():
        return []
    message = (
        f"the inputs {listing([record.labels[q + i] for i in np.flatnonzero(prompt)])} show in the outputs of their "
        "own sample, which biases the design. Each row must hold the outputs as they were before its inputs acted; if "
        "it holds those after, move the inputs one row earlier. A sensor with a direct path needs a filter."
    )
    return [Doubt("not held", message)]


def worst_outlier(record: Record, index: Array, errors: Array, memory: int) -> Outlier:
    """Return the sample whose error is far beyond all but those that it spoils, within the predictor's `memory`."""
    sizes = np.abs(errors) / (np.quantile(np.abs(errors), _USUAL_QUANTILE, axis=1, keepdims=True) / 2 + _LEAST_ERROR)
    worst = sizes.max(axis=0)
    peak = int(worst.argmax())
    elsewhere = np.sort(worst[np.abs(index - index[peak]) > memory])[-FOLDS:]
    if not elsewhere.size or worst[peak] <= max(OUTLIER, APART * elsewhere[0]):
        return Outlier()
    first = int(np.argmax((worst > worst[peak] / APART) & (index >= index[peak] - memory)))
    i, k = int(sizes[:, first].argmax()), index[first]
    return Outlier(float(worst[first]), i, float(record.t[k]), record.center[i] + record.scale[i] * record.s[i, k])
