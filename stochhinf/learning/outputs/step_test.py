"""The variant for one step between two settled levels: a few lags and a dead time for each output.

The response K exp(-Ls) / Π(τs + 1) is fitted by least squares (Åström and Hägglund, Advanced PID Control, 2006,
chapter 2). One step shows little of the fast dynamics. So a third of the replicates have one more lag than the log
calls for, and a third also a zero on the right. Each is fitted under new noise with the spectrum of the residuals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.ndimage import uniform_filter1d
from scipy.optimize import leastsq

from ..._common.signals import Signals
from ..._common.types import Array
from ...data.samples import Samples
from ...linalg.response import frequency_response
from ...synthesis.requirements.specs import CONFIDENCE
from ..doubts import Doubt
from ..operating_point import operating_point
from ..options import Identified, Options
from ..resamples import Models, Plants
from ..states import model as states
from . import summary
from .dither import DITHER
from .plant import Scaled, identified
from .record import Record

_MOST_LAGS = 3  # Any further ones look like dead time.
_BINS = 150  # On each side of the step the samples are averaged in so many, which grow with their distance from it.
_APART = 1.02  # Each time constant is at least so many times the next, which keeps their partial fractions finite.
_SHORTEST = 0.01  # In samples; a shorter lag is none.
_EVALUATIONS = 300  # The most in one fit. One that takes longer is creeping along a valley, and is as good as done.
_WORTH_A_LAG = 16  # A further lag must lower the sum of squares by so many variances: four standard errors.
_FIRST_DEAD_TIMES = (0.1, 0.6)  # As shares of the mean delay; a fit starts from each.
_AT_REST = 10  # The fewest samples before the step.
_AT_REST_WITHIN = 0.005  # Of the step: how far the mean of an output may still move then.
_SETTLED = 3  # After the dead time the log must last so many times the sum of the lags, which leaves 5% of the step.
_MISSED = 0.05  # Of the step: the most by which the fit may miss the response, beyond the noise,
_NOISE_MARGIN = 4  # of which so many standard errors are allowed for.
_ROUGH_GAIN = 0.1  # The largest relative standard error of the gain.
_SMOOTHING = 9  # The residuals' periodogram is averaged over so many frequencies.
_MOST_DELAY = 100  # Each sample of dead time is a state. For more, the model's step is a multiple of the log's.
_LATE = 1.5  # In samples. With more dead time, the logged signal is not the whole state.


class UndeterminedError(Exception):
    """The step does not determine such a model. The message gives the reason."""


def _parameters(theta: Array) -> tuple[Array, Array, Array, Array]:
    """Return the level before the step, the gain, the dead time and the lags from the slowest, in samples.

    The one parameter that is left, theta[3], gives the factor 1 - |theta[3]| s.
    """
    lags = np.abs(theta[..., 4:]) + _SHORTEST
    for j in reversed(range(lags.shape[-1] - 1)):
        lags[..., j] += _APART * lags[..., j + 1]
    return theta[..., 0], theta[..., 1], np.abs(theta[..., 2]), lags


def _response(theta: Array, t: Array) -> Array:
    level, gain, late, lags = _parameters(theta)
    residues = (lags[:, None] / (lags[:, None] - lags + np.diag(lags))).prod(axis=1) * (1 + abs(theta[3]) / lags)
    return np.asarray(level + gain * (1 - residues @ np.exp(-np.maximum(t - late, 0) / lags[:, None])))


@dataclass(frozen=True)
class _Response:
    """One output `y`, whose input steps at the sample `first`."""

    y: Array
    first: int

    @cached_property
    def _edges(self) -> Array:
        sizes = self.first, len(self.y) - self.first
        before, after = (np.geomspace(1, size, _BINS).round().astype(int) for size in sizes)
        return np.unique(np.concatenate([self.first - before, [self.first], self.first + after]))

    def _binned(self, signal: Array) -> Array:
        return np.asarray(np.add.reduceat(signal, self._edges[:-1]) / np.diff(self._edges))

    @cached_property
    def t(self) -> Array:
        """The samples since the step."""
        return np.arange(len(self.y)) - float(self.first)

    def _fit(self, y: Array, start: Array) -> tuple[float, Array]:
        t, means, weights = self._binned(self.t), self._binned(y), np.sqrt(np.diff(self._edges))
        free = (np.arange(len(start)) != 3) | (start != 0)  # A fit that starts without a zero gets none.
        found = leastsq(lambda x: weights * (_response(x * free, t) - means), start, full_output=1, maxfev=_EVALUATIONS)
        return float(found[2]["fvec"] @ found[2]["fvec"]), found[0] * free

    def best(self) -> Array:
        """Return the parameters with the fewest lags that do. Each fit starts from the area above the response."""
        level, after = self.y[: self.first].mean(), self.y[self.first :]
        gain = after[len(after) * 3 // 4 :].mean() - level
        area = float(np.clip(len(after) - (after - level).sum() / gain, 1, len(after)))
        fits = []
        for lags in range(1, _MOST_LAGS + 1):
            shares = area / lags / 2.5 ** np.arange(lags)
            starts = (np.r_[level, gain, late * area, 0, (1 - late) * shares] for late in _FIRST_DEAD_TIMES)
            fits.append(min((self._fit(self.y, start) for start in starts), key=lambda fit: fit[0]))
        least, theta = min(fits, key=lambda fit: fit[0])
        variance = self._spectrum(theta)[:_SMOOTHING].mean() + DITHER**2
        return next(theta for squares, theta in fits if squares <= least + _WORTH_A_LAG * variance)

    def _spectrum(self, theta: Array) -> Array:
        periodogram = np.abs(np.fft.rfft(self.y - _response(theta, self.t), norm="ortho")) ** 2
        return np.asarray(uniform_filter1d(periodogram, _SMOOTHING).clip(0))

    def check(self, theta: Array, name: str) -> None:
        """Raise `UndeterminedError` unless the response has settled, and the fit explains it."""
        (_, gain, late, lags), errors = _parameters(theta), self.y - _response(theta, self.t)
        noise = np.diff(errors).std() / np.sqrt(2 * np.diff(self._edges))
        if not (np.abs(self._binned(errors)) <= _MISSED * abs(gain) + _NOISE_MARGIN * noise).all():
            raise UndeterminedError(f"lags and a dead time do not explain {name!r}, as if it overshoots or drifts.")
        if not late + _SETTLED * lags.sum() <= self.t[-1]:
            raise UndeterminedError(f"{name!r} has not settled by the end of the log. If it ever does, log until then.")

    def replicates(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """Return the fit and then its replicates. A further lag and a zero start with some of the dead time."""
        mean, root, found = _response(theta, self.t), np.sqrt(self._spectrum(theta) + DITHER**2), [np.append(theta, 0)]
        for i in range(count):
            noise = np.fft.irfft(root * np.fft.rfft(rng.standard_normal(len(mean))), len(mean))
            late, lag, zero = rng.dirichlet(np.ones(3)) * (abs(theta[2]) + _SHORTEST)
            start = np.r_[theta[:2], late, zero * (i % 3 > 1), theta[4:], lag] if i % 3 else theta
            found.append(np.append(self._fit(self.y + noise, start)[1], 0)[: 1 + len(theta)])
        return np.array(found)


def identify(samples: Samples, signals: Signals, options: Options, doubts: list[Doubt]) -> Identified:
    """Return the plant, or raise `UndeterminedError`. What speaks against the log is added to `doubts`."""
    fixed = isinstance(options.order, int) or options.estimator != "auto"
    if len(samples.z) - samples.n > 1 or len(samples.lengths) > 1 or fixed:
        raise UndeterminedError("a model of lags and a dead time needs one run with one input, and order='auto'.")
    first = 1 + int(np.flatnonzero(np.diff(samples.z[-1]))[0])
    start = _settled_from(samples.z[:-1], first)
    if not start + _AT_REST <= first < len(samples.t) - _AT_REST:
        raise UndeterminedError(f"the log needs {_AT_REST} samples or more at rest before the step, and more after it.")
    samples, first, rng = samples.window(start, len(samples.t)), first - start, np.random.default_rng(options.entropy)
    record = Record.of(samples, signals.state_labels + signals.input_labels)
    if record.run_length < len(record):
        raise UndeterminedError("the log has gaps. Log the response at a fixed rate.")
    (before, after), responses = record.s[-1, [0, -1]], [_Response(y, first) for y in record.s[:-1]]
    best, stacks = [response.best() for response in responses], []
    for response, theta, name in zip(responses, best, record.labels, strict=False):
        response.check(theta, name)
        stacks.append(response.replicates(theta, options.resamples, rng))
        if not stacks[-1][:, 1].std() <= _ROUGH_GAIN * abs(theta[1]):
            raise UndeterminedError(f"the response of {name!r} is lost in the noise. Take a larger step.")
        options.tick()
    levels, gains = (np.array([stack[:, i] for stack in stacks]).T[:, :, None] for i in (0, 1))
    gains, outputs = gains / (after - before), np.broadcast_to(np.eye(record.q), (len(gains), record.q, record.q))
    drifts = np.concatenate([gains * before - levels, outputs, -gains], axis=2)
    point, wrong = operating_point(drifts, record.center, record.scale, options.point, record.labels)
    doubts += wrong
    text = "; ".join(_described(record, i, best[i], stack, after - before) for i, stack in enumerate(stacks))
    if options.order is None:
        discrete = samples.discrete if options.discrete is None else options.discrete
        return _one_lag(record, signals, replace(options, discrete=discrete), stacks[0], point, text)

    hold = 1 + int(max(np.abs(stack[:, 2]).max() for stack in stacks) // _MOST_DELAY)
    F, names = _sampled([theta[None] for theta in best], after - before, hold)
    (long, long_names), q, angles = _sampled(stacks, after - before, hold), record.q, summary.angles_of(record, 0.1)
    predicted, units = np.array([_response(theta, responses[0].t) for theta in best]), record.scale[:q, None]
    errors = np.diag(np.hypot((record.s[:q] - predicted).std(axis=1), DITHER))
    short, into = Models.of(F, np.eye(q, len(names))), np.equal.outer(names, long_names).astype(float)
    shown = (record.t, *(record.center[:q, None] + units * y for y in (record.s[:q], predicted)), 1.0 + record.position)
    parts = [(one[:, : len(one)], one[:, [len(one)]], np.eye(q, len(one))) for one in long]
    gains = np.array([frequency_response(*part, np.exp(1j * angles)) for part in parts]) * units / record.scale[q]
    record = replace(record, step=hold * record.step)
    fitted = summary.with_band(shown, angles, record.step, gains[0], gains[1:])
    models = Scaled(short, into, Models.of(long, np.eye(q, len(long_names))), errors)
    return identified(models, record, options, signals.name, point, fitted=fitted, summary=text)


def _settled_from(outputs: Array, first: int) -> int:
    """Return the sample from which the outputs were at rest before the step. Rest must last as long as it took."""
    before, size = outputs[:, first - 1 :: -1], np.abs(outputs[:, -1] - outputs[:, first])[:, None]
    counts = 1 + np.arange(first)
    means, noise = before.cumsum(axis=1) / counts, np.diff(outputs).std(axis=1)[:, None] / np.sqrt(counts)
    # The mean of the last samples is compared with that of half as many.
    moved = (np.abs(means - means[:, counts // 2 - 1]) > _AT_REST_WITHIN * size + _NOISE_MARGIN * noise).any(axis=0)[1:]
    quiet = int(moved.argmax()) if moved.any() else first
    return first - quiet if quiet >= first / _SETTLED else first


def _described(record: Record, i: int, theta: Array, stack: Array, step: float) -> str:
    """Give the parameters of one output, each with the standard error of its replicates."""
    (_, gain, late, lags), (_, gains, lates, others) = _parameters(theta), _parameters(stack)
    unit, h = record.scale[i] / record.scale[-1] / step, record.step
    times = ", ".join(f"{h * lag:.4g} ± {h * other.std():.2g}" for lag, other in zip(lags, others.T, strict=False))
    return (
        f"a step test, in which {record.labels[i]} has the gain {unit * gain:.5g} ± {abs(unit) * gains.std():.2g}, "
        f"lags of {times} s and a dead time of {h * late:.3g} ± {h * lates.std():.2g} s"
    )


def _sampled(stacks: list[Array], step: float, hold: int) -> tuple[Array, Array]:
    """Return F on (x, u, e) for every `hold`-th sample, and a number for each state that says what it is.

    The states are the outputs, the other lags of each, and the past commands.
    """
    q, parts = len(stacks), [_parameters(stack) for stack in stacks]
    past = math.ceil(max(late.max() for _, _, late, _ in parts) / hold)
    chains = [i + q * np.arange(lags.shape[1]) for i, (*_, lags) in enumerate(parts)]
    names = np.append(np.sort(np.concatenate(chains)), -1 - np.arange(past))
    n, F = len(names), np.zeros((len(stacks[0]), len(names), len(names) + 1 + q))
    ages = np.r_[n, n - past : n, n]  # The column of the command of each age. The oldest acts for no time.
    F[:, ages[1:-1], ages[:-2]] = 1
    for chain, stack, (_, gain, late, lags) in zip(chains, stacks, parts, strict=True):
        rows, k = np.searchsorted(names[: n - past], chain), len(chain)
        rates = np.pad(hold / lags, [(0, 0), (0, 1)])[:, :, None] * (np.eye(k + 1, k=1) - np.eye(k + 1))
        rates[:, k - 2] -= np.abs(stack[:, [3]]) / lags[:, [k - 2]] * rates[:, k - 1]
        age, share = np.divmod(late / hold, 1)
        whole, newer = scipy.linalg.expm(rates)[:, :k], scipy.linalg.expm((1 - share)[:, None, None] * rates)[:, :k, k]
        F[:, rows[:, None], rows] = whole[:, :, :k]
        for older, effect in enumerate((newer, whole[:, :, k] - newer)):
            F[np.arange(len(F))[:, None], rows, ages[older + age.astype(int), None]] += gain[:, None] / step * effect
    return F, names


def _one_lag(record: Record, signals: Signals, options: Options, stack: Array, point: Array, text: str) -> Identified:
    """Return the plant whose whole state is the one output. Any dead time and further lag may act as a delay."""
    (_, gain, late, lags), h = _parameters(stack), record.step
    if record.q > 1 or lags.shape[1] > 2 or late[0] > _LATE + options.delay / h:
        raise UndeterminedError("without order=, it shows only a single state with one lag. Give order='auto'.")
    gain, step = gain * record.scale[0] / record.scale[1] / np.diff(record.s[-1]).sum(), h * bool(options.discrete)
    rate = -np.expm1(-1 / lags[:, 0]) if step else 1 / (h * lags[:, 0])
    F = np.stack([bool(step) - rate, gain * rate], axis=1)[:, None]
    delay = min(options.delay, h * late[0])
    more: Any = {
        "delay": delay,
        "lateness": h * np.quantile(late + lags[:, 1] + 2 * np.abs(stack[:, 3]), CONFIDENCE) - delay,
        "summary": text,
    }
    plants = Plants(F, np.zeros((len(F), 1, 1, 2)))
    return states.identified(plants, signals, options, step, point, logged_time=record.duration, logged_step=h, **more)
