"""The regressors that sum up the past of a signal: its last values, or Laguerre filters of it.

Plain lags suit a log that is sampled at the plant's own pace. A faster log with a noisy sensor would need hundreds of
them, where a few Laguerre filters reach as far back.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from ..._common.types import Array
from .record import Record

_FORGOTTEN = 1e-4  # What a filter may still hold of the time before its run, as a share of its amplitude.
_CHUNK = 32_768  # Samples whose regressors are in memory at a time.


class Rows(NamedTuple):
    """For the samples `at`: the regressors (1, each term of each signal), and the `present` signals."""

    at: Array
    past: Array
    present: Array


@dataclass(frozen=True)
class Basis:
    """A chain of filters, which are orthonormal for a white signal: `count` with this `pole`, and then a slower `tail`.

    The pole 0 gives lags, and any other one Laguerre's network. Each of the complex `resonances` is the pole of a
    filter beside that chain, whose real and imaginary parts are two more terms.
    """

    pole: float
    count: int
    tail: tuple[float, ...] = ()
    resonances: tuple[complex, ...] = ()

    @cached_property
    def poles(self) -> Array:
        """That of each term of the chain."""
        return np.append(np.full(self.count, self.pole), self.tail)

    @property
    def terms(self) -> int:
        """Their number."""
        return len(self.poles) + 2 * len(self.resonances)

    @cached_property
    def network(self) -> tuple[Array, Array]:
        """F and g, with which the terms of a signal s follow φ⁺ = F φ + g s."""
        unit = np.eye(len(self.poles) + 1)
        rows, passed = unit[1:] * self.poles[:, None], unit[0]
        for j, a in enumerate(self.poles):
            rows[j] += _gain(a) * passed
            passed = _gain(a) * unit[j + 1] - a * passed
        turns = ([[a.real, -a.imag], [a.imag, a.real]] for a in self.resonances)
        return block_diag(rows[:, 1:], *turns), np.append(rows[:, 0], [[_gain(a), 0] for a in self.resonances])

    @cached_property
    def memory(self) -> int:
        """The number of samples after which the chain has forgotten how it started."""
        (F, g), n = self.network, len(self.poles)
        F, held, least = F[:n, :n], g[:n, None], _FORGOTTEN * (1 - self.poles.max())
        while np.abs(held[:, -1]).max() > least:
            F, held = F @ F, np.hstack([held, F @ held])
        return int(np.argmax(np.abs(held).max(axis=0) <= least))

    def reach(self, z: complex) -> float:
        """Return how many samples back the terms look, at the frequency of the point z."""
        poles = np.append(self.poles, self.resonances)
        return float(((1 - np.abs(poles) ** 2) / np.abs(z - poles) ** 2).sum())

    def response(self, z: Array) -> Array:
        """Return the transfer function of each term at the points z, as (point, term)."""
        a, z = self.poles, z[:, None]
        passed = np.hstack([np.ones(z.shape), np.cumprod((1 - a * z) / (z - a), axis=1)[:, :-1]])
        parts = ((r.real, r.imag, _gain(r)) for r in self.resonances)
        ringing = (gain * (z * [1, 0] - [x, -y]) / ((z - x) ** 2 + y**2) for x, y, gain in parts)
        return np.hstack([np.sqrt(1 - a * a) / (z - a) * passed, *ringing])

    def filtered(self, s: Array) -> Array:
        """Return the terms of some signals, as (term and signal, sample)."""
        a, terms = self.poles, np.empty((self.terms, *s.shape))
        terms[0] = lfilter([0, _gain(a[0])], [1, -a[0]], s)
        for j in range(1, len(a)):
            terms[j] = lfilter(_gain(a[j]) / _gain(a[j - 1]) * np.array([-a[j - 1], 1]), [1, -a[j]], terms[j - 1])
        for j, pole in zip(range(len(a), self.terms, 2), self.resonances, strict=True):
            ringing = lfilter([0, _gain(pole)], [1, -pole], s)
            terms[j : j + 2] = ringing.real, ringing.imag
        return terms.reshape(-1, s.shape[1])

    def rows(self, record: Record, skipped: int = 0) -> Iterator[Rows]:
        """Yield the regressors in chunks. The first samples of each run, at least `skipped`, only fill the filters."""
        for start in range(0, len(record), _CHUNK):
            first, stop = max(0, start - self.memory), start + _CHUNK
            index = start + np.flatnonzero(record.position[start:stop] >= max(skipped, self.memory))
            if index.size:
                window = record.s[:, first:stop]
                past = np.vstack([np.ones(window.shape[1]), self.filtered(window)])
                yield Rows(index, past.take(index - first, axis=1), record.s[:, index])


def _gain(pole: complex) -> float:
    """Return that with which a first-order filter keeps the variance of a white signal."""
    return math.sqrt(1 - abs(pole) ** 2)
