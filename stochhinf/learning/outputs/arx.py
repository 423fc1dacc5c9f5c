"""A long ARX model, which predicts the outputs from the past of all signals, and its bootstrap replicates.

Such a model is unbiased under feedback and coloured noise (Ljung and Wahlberg, Adv. Appl. Probab. 24, 1992). It is
longer than predicts best, so that what it cannot know shows as spread among its replicates, and not as bias.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import TINY, Array
from ...errors import InsufficientDataError
from ...linalg.basics import square_root, symmetric
from .basis import Basis, Rows
from .record import Record

EXCERPT = 40_000  # Samples on which the basis is chosen, and the fit is tested.
ROUND_OFF = 1e-12  # Every signal is taken to have noise of this variance, which keeps an exact log regular.
MOST_STATES = 120  # The time for judging a loop grows with the cube of their number.
_MOST_TERMS = 80  # For each signal.
_MOST_REGRESSORS = 400  # The time for a fit grows with their square.
_FEWEST_TERMS = 2  # One alone has no dynamics to choose from.
_SAMPLES_PER_REGRESSOR = 8  # With fewer, the fit adds over a tenth to the errors' variance.
_FOLDS = 5  # Of the cross-validation.
_BLOCKS_PER_FOLD = 8  # Each fold has blocks from all over the log.
_POLES = (0.0, 0.5, 0.8, 0.93, 0.98)  # Each reaches about three times as far back as the one before.
_SKIPPED_FOR_LAGS = 0.5  # The share of a run that filling the lags may cost,
_SKIPPED_FOR_FILTERS = 0.2  # and that for the filters, which reach further back.
_LONGER = 1.5  # The model has so many times the terms of the one that predicts best,
_SPARE_TERMS = 2  # and so many more.
_CHANCE = 6  # A difference in twice the log-likelihood that chance explains.
_TAIL = 2.0 ** np.arange(-2, 5)  # The time constants of a tail of slow filters, in units of the reach of its basis.
_LONGEST_TAIL = 300  # In samples; the time for filling a filter grows with that.
_STILL_GAINING = 0.01  # Of the errors' variance. If the last term that fits in gains more, further ones are missing.
_FARTHER = 3  # The far model has so many times the terms, or else the next slower pole.
_LOSS_PER_COEFFICIENT = 2  # One that is not needed adds about 1 to the loss. A basis that loses more is too slow.
_PRIOR_WIDTH = 3  # Where the inputs have no power, their coefficients are at most so many times as large as elsewhere.
_PRIOR_STEPS = 5  # Of the iteration for that size, which needs only its order of magnitude.


class UndampedMode(NamedTuple):
    """A mode at the point z in the `mix` of the outputs' errors, and the `rate` at which the models let it decay."""

    z: complex
    mix: Array
    rate: float


@dataclass(frozen=True)
class Predictor:
    """The outputs are `coefficients` times the regressors of the `basis`, plus errors of the covariance `errors`.

    `deviations` are those of the resamples' coefficients. `products` are the sums of products of (regressors, outputs)
    over the `samples` that were used. `precision` is the inverse covariance of an output's coefficients, for errors of
    the variance 1. No input reaches the `undamped` modes.
    """

    basis: Basis
    coefficients: Array
    errors: Array
    deviations: Array
    products: Array
    samples: int
    precision: Array
    undamped: tuple[UndampedMode, ...] = ()

    @property
    def size(self) -> int:
        """The number of regressors."""
        return int(self.coefficients.shape[1])

    @property
    def stack(self) -> Array:
        """The coefficients, and then those of each replicate."""
        return np.asarray(self.coefficients + np.pad(self.deviations, [(1, 0), (0, 0), (0, 0)]))

    def missed(self, record: Record) -> tuple[Array, Array]:
        """Return the samples that it predicts, and its errors there."""
        rows = self.basis.rows(record)
        index, errors = zip(*((at, now[: record.q] - self.coefficients @ past) for at, past, now in rows), strict=True)
        return np.concatenate(index), np.hstack(errors)

    def polynomial(self, coefficients: Array, z: Array) -> Array:
        """Return the transfer function from the signals to the errors at the points z, as (..., z, output, signal)."""
        terms = self.terms(coefficients)
        predicted = np.einsum("...ijs,zj->...zis", terms, self.basis.response(z), optimize=True)
        return np.asarray(np.eye(*predicted.shape[-2:]) - predicted)

    def terms(self, coefficients: Array) -> Array:
        """Return coefficients without their constant, as (..., output, term, signal)."""
        return coefficients[..., 1:].reshape(*coefficients.shape[:-1], self.basis.terms, -1)


def _folds_of(index: Array, size: int) -> Array:
    """Return the fold of each of these samples, in a log of this size."""
    return index * (_FOLDS * _BLOCKS_PER_FOLD) // size % _FOLDS


def fit_predictor(basis: Basis, record: Record, tick: Callable[[], None]) -> Predictor:
    """Fit the coefficients to the whole log. The result has no replicates yet."""
    q, (products, count) = record.q, _products(basis.rows(record), record, tick)
    products, size = products.sum(axis=0), products.shape[1] - q
    precision = products[:size, :size] + np.diag(_ridge(products, count, record))
    coefficients = np.linalg.solve(precision, products[:size, size:]).T
    errors = _error_products(products, coefficients) / (count - size) + ROUND_OFF * np.eye(q)
    return Predictor(basis, coefficients, errors, np.zeros((0, q, size)), products, count, precision)


def _products(chunks: Iterable[Rows], record: Record, tick: Callable[[], None]) -> tuple[Array, int]:
    """Return the sums of products of (regressors, outputs) in each fold, and the number of samples."""
    total, count = np.zeros((_FOLDS, 1, 1)), 0
    for index, past, present in chunks:
        rows, folds = np.vstack([past, present[: record.q]]), _folds_of(index, len(record))
        parts = (rows.compress(folds == fold, axis=1) for fold in range(_FOLDS))
        total, count = total + np.array([part @ part.T for part in parts]), count + len(index)
        tick()
    return total, count


def _error_products(products: Array, coefficients: Array) -> Array:
    errors = np.hstack([-coefficients, np.eye(len(coefficients))])
    root = square_root(symmetric(errors @ products @ errors.T))
    return root @ root


def _ridge(products: Array, count: int, record: Record) -> Array:
    """Return the precision of a prior on the coefficients. Its width for the inputs comes from MacKay's iteration.

    See MacKay, Neural Comput. 4, 1992. Without it, a model has absurd gains wherever its inputs have no power.
    """
    size, signals = len(products) - record.q, len(record.s)
    signal = np.append(-1, np.arange(size - 1) % signals)
    groups, widths = signal == np.arange(record.q, signals)[:, None], np.ones(signals - record.q)
    floor, variance = ROUND_OFF * np.maximum(count, products.diagonal()[:size]), 0.0
    for _ in range(_PRIOR_STEPS):
        ridge = floor + variance / widths @ groups
        whiten = _whitening(products[:size, :size] + np.diag(ridge))
        coefficients = (whiten @ products[:size, size:]).T @ whiten
        errors = _error_products(products, coefficients).diagonal() / count + ROUND_OFF
        # The outputs share one prior, which is the widest that any of them needs.
        relative, determined = coefficients**2 / errors[:, None], groups @ (1 - ridge * (whiten**2).sum(axis=0))
        if variance:
            widths = variance * ((relative @ groups.T).max(axis=0) / determined.clip(1)).clip(1 / count)
        variance = float(errors.min())
    return np.asarray(floor + variance / (_PRIOR_WIDTH**2 * widths) @ groups)


def with_replicates(predictor: Predictor, resamples: int, rng: np.random.Generator) -> Predictor:
    """Add replicates by the parametric bootstrap: coefficients that are drawn with the covariance of the estimate's."""
    chance = rng.standard_normal((resamples, *predictor.coefficients.shape))
    return replace(predictor, deviations=square_root(predictor.errors) @ chance @ _whitening(predictor.precision))


def _whitening(products: Array) -> Array:
    return np.asarray(scipy.linalg.lapack.dtrtri(np.linalg.cholesky(products), lower=True)[0])


def choose_bases(record: Record, tick: Callable[[], None]) -> tuple[list[Basis], bool]:
    """Return a basis that is longer than the best on held-out data, and then those that reach far beyond it.

    Also tell whether the log is outgrown: the best basis and all faster ones still gain much from their last term.
    """
    excerpt = record.excerpt(EXCERPT)
    bases = _longest_bases(excerpt)
    skipped = max(basis.memory for basis in bases)
    losses = [_losses(basis, excerpt, skipped, tick) for basis in bases]
    least = min(loss.min() for loss in losses)
    i = next(i for i, loss in enumerate(losses) if loss.min() <= least + _CHANCE)
    own = _losses(bases[i], record, 0, tick)
    long, usable = _longer_than_best(bases[i], own), np.count_nonzero(record.position >= bases[i].memory)
    gains = (loss[:-1].min() - loss[-1] for loss in (own, *losses[:i]))
    outgrown = bool(min(gains) > _CHANCE * len(record.s) + _STILL_GAINING * usable)
    farther = [Basis(long.pole, min(bases[i].terms, _FARTHER * long.terms))]
    for basis, loss in zip(bases[i + 1 : i + 2], losses[i + 1 :], strict=False):
        if loss.min() <= least + _CHANCE + _LOSS_PER_COEFFICIENT * (1 + loss.argmin()) * record.q * len(record.s):
            farther.append(_longer_than_best(basis, loss))
    far = max(farther, key=lambda basis: basis.reach(1))
    return list(dict.fromkeys([long, _with_tail(long, record), far])), outgrown


def _with_tail(basis: Basis, record: Record) -> Basis:
    """Add a few terms, each twice as slow as the last. They cost far fewer coefficients than more of the same."""
    usable = np.count_nonzero(record.position >= _SKIPPED_FOR_FILTERS * record.run_length)
    for lasting in basis.reach(1) * _TAIL:
        longer = replace(basis, tail=(*basis.tail, math.exp(-1 / lasting)))
        if lasting > _LONGEST_TAIL or longer.memory > _SKIPPED_FOR_FILTERS * record.run_length:
            break
        if usable >= _SAMPLES_PER_REGRESSOR * (1 + len(record.s) * longer.terms):
            basis = longer
    return basis


def _longer_than_best(basis: Basis, loss: Array) -> Basis:
    best = 1 + int(np.argmax(loss <= loss.min() + _CHANCE))
    return Basis(basis.pole, min(basis.terms, math.ceil(_LONGER * best) + _SPARE_TERMS))


def _longest_bases(record: Record) -> list[Basis]:
    """Return, for each pole, as many terms as the log can afford."""
    signals, bases = len(record.s), []
    most = min(_MOST_TERMS, _MOST_REGRESSORS // signals, MOST_STATES // record.q)
    for pole in _POLES:
        allowed = (_SKIPPED_FOR_FILTERS if pole else _SKIPPED_FOR_LAGS) * record.run_length
        reach = min(most, int(allowed * (1 - pole) / (1 + pole)))
        for terms in range(reach, _FEWEST_TERMS - 1, -1):
            basis = Basis(pole, terms)
            usable = np.count_nonzero(record.position >= basis.memory)
            if basis.memory <= allowed and usable >= _SAMPLES_PER_REGRESSOR * (1 + signals * terms):
                bases.append(basis)
                break
    if not bases:
        needed = _SAMPLES_PER_REGRESSOR * (1 + signals * _FEWEST_TERMS) + _FEWEST_TERMS
        raise InsufficientDataError(
            f"the log has {len(record)} samples in runs of about {record.run_length}, which is too few to learn from "
            f"outputs. Even the shortest model needs {needed}, and a few thousand in long runs are usual."
        )
    return bases


def _losses(basis: Basis, record: Record, skipped: int, tick: Callable[[], None]) -> Array:
    """Return minus twice the log-likelihood of held-out outputs, for one term, two, and so on."""
    (products, count), q = _products(basis.rows(record, skipped), record, tick), record.q
    size, errors = products.shape[1] - q, np.zeros((basis.terms, q, q))
    total = products.sum(axis=0)
    ridge = np.diag(_ridge(total, count, record))
    for held_out in products:
        rest = total - held_out
        whiten = _whitening(rest[:size, :size] + ridge)
        # In orthogonal regressors, a shorter predictor is the first part of a longer one.
        parts = (whiten @ rest[:size, size:])[:, :, None] * whiten[:, None]
        coefficients = parts.cumsum(axis=0)[len(record.s) :: len(record.s)]
        missed = np.concatenate([-coefficients, np.broadcast_to(np.eye(q), errors.shape)], axis=2)
        errors += missed @ held_out @ missed.swapaxes(1, 2)
    variances = np.linalg.eigvalsh(errors / count).clip(TINY) + ROUND_OFF
    return np.asarray(count * np.log(variances).sum(axis=1))
