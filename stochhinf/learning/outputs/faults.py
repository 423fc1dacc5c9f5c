"""The faults of a log of outputs that no error bar covers, whatever the controller."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..._common.display import listing
from ..._common.types import TINY, Array
from ...errors import InsufficientDataError
from ...linalg.basics import square_root
from ...linalg.projection import orthonormal, unexplained
from ..diagnostics.signals import OUTLIER, Outlier, outlier_doubts, resolution
from ..doubts import Doubt
from .arx import EXCERPT, ROUND_OFF, Predictor
from .basis import Basis
from .policy import policy_of
from .record import Record

_BY_CHANCE = 1e-3  # An effect that is more likely than this by chance is not shown.
_OWN_SHARE = 0.03  # Of a control's spread. If the outputs so far explain all but this, it may be nothing but feedback.
_FED_BACK = 1.5  # It is if they also make its innovation so many times smaller in variance than its own past does.
_MOSTLY_ROUNDING = 0.3  # The share of a control's innovation from which rounding biases its effect materially.
_CONTROLLER_LAGS = 8  # A feedback law has up to so many lags, and any slower modes.
_JUMP = 1.5  # A change by more than so many counts is not due to rounding.
_RARELY = 0.01  # An output is held if it changes again in the next row after less than this share of such jumps.
_AGES = 4  # Feedback is looked for in so many rows from each fresh reading on.
_REPEATS = 1e-8  # A regressor with less variance of its own only repeats others.
_PROMPT_SHARE = 0.05  # An input acts at once if it explains this share of the errors,
_PROMPT_BY_CHANCE = 1e-6  # and chance is less likely than this to do so.
_USUAL_QUANTILE = 0.95  # That of a normal error's size is two standard deviations.
_LEAST_ERROR = 1e-4  # Of a signal's spread. A smaller error is no outlier, even in a log without noise.
_APART = 8  # Heavy tails give a whole range of large errors. An outlier is so many times as large
_RANK = 5  # as the error of this rank elsewhere.
_EXPLORE = "Add an independent exploration signal to each control, such as random steps."


def doubts_of(predictor: Predictor, record: Record, index: Array, errors: Array, outgrown: bool) -> list[Doubt]:
    """Return them, given the model's `errors` at the samples `index`. Refuse a log that shows no control's effect."""
    basis, excerpt = predictor.basis, record.excerpt(EXCERPT)
    doubts = outlier_doubts(_worst_outlier(record, index, errors, basis.memory), record.labels)
    if outgrown:
        message = (
            f"the log cannot confirm its model: runs of about {record.run_length} samples let it look "
            f"{basis.reach(1):.0f} samples back, and the plant remembers more. Log longer runs, or sample more slowly."
        )
        doubts.append(Doubt("unconfirmed", message))
    return doubts + _effect_doubts(predictor, record) + _timing_doubts(basis, excerpt)


def _effect_doubts(predictor: Predictor, record: Record) -> list[Doubt]:
    """Doubt a control whose past adds nothing to the prediction, and refuse a log in which that is true of all."""
    size, signals, unseen = predictor.size, len(record.s), []
    products = predictor.products + ROUND_OFF * predictor.samples * np.eye(len(predictor.products))
    for j in range(record.q, record.q + record.m):
        own = np.arange(1 + j, size, signals)
        order = np.r_[np.delete(np.arange(size), own), own, size : len(products)]
        factor = np.linalg.cholesky(products[np.ix_(order, order)])
        explained = np.linalg.solve(factor[size:, size:], factor[size:, size - len(own) : size])
        # An effect that lies in the first few terms must not drown in the rest, so each length is tested.
        gains, lengths = (explained**2).sum(axis=0).cumsum() * (predictor.samples - size), 1 + np.arange(len(own))
        if (gains < chdtri(record.q * lengths, _BY_CHANCE / len(own))).all():
            unseen.append(record.labels[j])
    message = (
        f"the log shows no effect of {listing(unseen)}: it is not excited beyond a feedback of the outputs, its effect "
        f"is lost in the noise, or it acts too late for this log to show. {_EXPLORE}"
    )
    if len(unseen) == record.m:
        raise InsufficientDataError(message)
    return [Doubt("uncertain", message)] if unseen else []


def _timing_doubts(basis: Basis, record: Record) -> list[Doubt]:
    """Name the controls that are nothing but feedback, and the inputs that move the outputs within their own sample.

    The first leave the plant open, since the inverse of the controller explains the log as well (Gustavsson, Ljung and
    Söderström, Automatica 13, 1977). The second cannot be seen under feedback.
    """
    q, (_, past, present) = record.q, next(basis.rows(record))
    (size, count), labels = past.shape, np.array(record.labels[q:])
    of_outputs = np.append(False, np.arange(size - 1) % len(present) < q)
    fresh, blind = unexplained(present, past), unexplained(present[q:], past[~of_outputs])
    errors = np.linalg.pinv(square_root(fresh[:q] @ fresh[:q].T), hermitian=True) @ fresh[:q]
    energy = (fresh[q:] ** 2).sum(axis=1) + ROUND_OFF * count
    shares, gains = ((fresh[q:] @ errors.T) ** 2).sum(axis=1) / energy, (blind**2).sum(axis=1) / energy
    fed_back = (gains - 1) * (count - size) > chdtri(of_outputs.sum(), _BY_CHANCE)
    prompt = (shares > max(_PROMPT_SHARE, chdtri(q, _PROMPT_BY_CHANCE) / (count - size))) & ~fed_back
    mere = (gains > _FED_BACK * (1 - shares)) & (_own_shares(record) < _OWN_SHARE) & (np.arange(len(labels)) < record.m)
    doubts = []
    if mere.any():
        message = (
            f"the log cannot confirm its model: {listing(labels[mere].tolist())} is a feedback of the outputs with "
            f"next to no excitation. Such a log looks the same if the commands never reach the plant. {_EXPLORE}"
        )
        doubts.append(Doubt("unconfirmed", message))
    if (prompt & ~mere).any():
        message = (
            f"the inputs {listing(labels[prompt].tolist())} show in the outputs of their own sample, which biases the "
            "design. Each row must hold the outputs as they were before its inputs acted; if it holds those after, "
            "move the inputs one row earlier. For the samples of a continuous input, give intersample='smooth'. A "
            "sensor with a direct path needs a filter."
        )
        doubts.append(Doubt("not held", message))
    return doubts


def are_held(record: Record) -> Array:
    """Tell which outputs come from a sensor that is slower than the log."""
    moved = np.abs(np.diff(record.s[: record.q]))
    jumps = moved[:, :-1] > [[_JUMP * resolution(output)] for output in record.s[: record.q]]
    return np.asarray(np.count_nonzero(jumps * moved[:, 1:], axis=1) < _RARELY * jumps.sum(axis=1))


def held_doubts(basis: Basis, record: Record) -> list[Doubt]:
    """Doubt held outputs under feedback, which is sought at each age of a reading apart, so that no jump hides it."""
    if not (held := are_held(record)).any():
        return []
    (at, past, present), q, gain, freedom = next(basis.rows(record)), record.q, np.zeros(record.m), 0
    fresh = np.flatnonzero(np.diff(record.s[:q][held], prepend=np.inf).any(axis=0))
    ages, own = at - fresh[np.searchsorted(fresh, at, "right") - 1], np.arange(-1, len(past) - 1) % len(present) >= q
    for rows in (ages == age for age in range(_AGES) if np.count_nonzero(ages == age) > 2 * len(past)):
        blind = unexplained(present[q : q + record.m, rows], past[own][:, rows])
        news = orthonormal(unexplained(past[~own][:, rows], past[own][:, rows]), _REPEATS * rows.sum())
        gain += ((blind @ news.T) ** 2).sum(axis=1) / (blind.var(axis=1) + ROUND_OFF) * (1 - own.sum() / rows.sum())
        freedom += len(news)
    message = (
        f"the log cannot confirm its model: it holds {listing(np.compress(held, record.labels).tolist())} for some "
        "rows, and may be of a closed loop. If the controller saw fresher readings, a mode that grows can pass for one "
        "that decays. Log each reading that the controller uses, and let it act only on fresh ones."
    )
    return [] if freedom and gain.max() < chdtri(freedom, _BY_CHANCE) else [Doubt("unconfirmed", message)]


def rounding_feedback_doubts(record: Record) -> list[Doubt]:
    """Doubt a log in which a control departs from its feedback by little more than the rounding of the outputs.

    The controller then saw digits that the log lacks, and a long model would use the control to recover them.
    """
    q, policy = record.q, policy_of(record)
    scale, steps = np.linalg.inv(policy[0, :, q:]), np.array([resolution(signal) for signal in record.s[:q]])
    shares = ((scale @ policy)[:, :, :q] ** 2).sum(axis=0) @ steps**2 / 12 / (scale**2).sum(axis=1)
    # Far above 1, the innovation is smaller than rounding would make it: the controller saw the rounded values.
    near = (shares > _MOSTLY_ROUNDING) & (shares < 1 / _MOSTLY_ROUNDING)
    rounded = [record.labels[q + j] for j in np.flatnonzero(near)]
    message = (
        f"the log cannot confirm its model: {listing(rounded)} departs from a feedback of the outputs by little more "
        f"than their rounding. {_EXPLORE} Or log more digits."
    )
    return [Doubt("unconfirmed", message)] if rounded else []


def _own_shares(record: Record) -> Array:
    """Return the share of each input's spread that no filter of the outputs so far explains."""
    lasting = _CONTROLLER_LAGS * 2.0 ** np.arange(np.log2(len(record) / _CONTROLLER_LAGS))
    given = np.vstack([record.s[: record.q], np.ones(len(record))])
    terms = np.vstack([given, Basis(0.0, _CONTROLLER_LAGS, tuple(np.exp(-1 / lasting))).filtered(given)])
    used = record.position >= min(_CONTROLLER_LAGS, record.run_length // 2)
    inputs = record.s[record.q :, used]
    return np.asarray(unexplained(inputs, terms[:, used]).std(axis=1) / (inputs.std(axis=1) + TINY))


def _worst_outlier(record: Record, index: Array, errors: Array, memory: int) -> Outlier:
    """Return the sample whose error is far beyond all but those that it spoils, within the model's `memory`."""
    sizes = np.abs(errors) / (np.quantile(np.abs(errors), _USUAL_QUANTILE, axis=1, keepdims=True) / 2 + _LEAST_ERROR)
    worst = sizes.max(axis=0)
    peak = int(worst.argmax())
    elsewhere = np.sort(worst[np.abs(index - index[peak]) > memory])[-_RANK:]
    if not elsewhere.size or worst[peak] <= max(OUTLIER, _APART * elsewhere[0]):
        return Outlier()
    first = int(np.argmax((worst > worst[peak] / _APART) & (index >= index[peak] - memory)))
    i, k = int(sizes[:, first].argmax()), index[first]
    return Outlier(float(worst[first]), i, float(record.t[k]), record.center[i] + record.scale[i] * record.s[i, k])
