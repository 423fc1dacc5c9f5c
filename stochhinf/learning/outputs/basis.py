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

    The pole 0 gives lags, and any other one Laguerre's network.
    """

    pole: float
    count: int
    tail: tuple[float, ...] = ()

    @cached_property
    def poles(self) -> Array:
        """That of each term."""
        return np.append(np.full(self.count, self.pole), self.tail)

    @property
    def terms(self) -> int:
        """Their number."""
        return self.count + len(self.tail)

    @cached_property
    def network(self) -> tuple[Array, Array]:
        """F and g, with which the terms of a signal s follow φ⁺ = F φ + g s."""
        rows, passed = np.eye(self.terms + 1)[1:] * self.poles[:, None], np.eye(self.terms + 1)[0]
        for j, a in enumerate(self.poles):
            rows[j] += math.sqrt(1 - a * a) * passed
            passed = math.sqrt(1 - a * a) * np.eye(self.terms + 1)[j + 1] - a * passed
        return rows[:, 1:], rows[:, 0]

    @cached_property
    def memory(self) -> int:
        """The number of samples after which the filters have forgotten how they started."""
        (F, held), samples, least = self.network, 0, _FORGOTTEN * (1 - self.poles.max())
        while np.abs(held).max() > least:
            held, samples = F @ held, samples + 1
        return samples

    def reach(self, z: complex) -> float:
        """Return how many samples back the last term looks, at the frequency of the point z."""
        return float(((1 - self.poles**2) / np.abs(z - self.poles) ** 2).sum())

    def response(self, z: Array) -> Array:
        """Return the transfer function of each term at the points z, as (point, term)."""
        a, z = self.poles, z[:, None]
        passed = np.hstack([np.ones(z.shape), np.cumprod((1 - a * z) / (z - a), axis=1)[:, :-1]])
        return np.asarray(np.sqrt(1 - a * a) / (z - a) * passed)

    def filtered(self, s: Array) -> Array:
        """Return the terms of some signals, as (term and signal, sample)."""
        a, terms = self.poles, np.empty((self.terms, *s.shape))
        terms[0] = lfilter([0, math.sqrt(1 - a[0] ** 2)], [1, -a[0]], s)
        for j in range(1, self.terms):
            gain = math.sqrt((1 - a[j] ** 2) / (1 - a[j - 1] ** 2))
            terms[j] = lfilter([-gain * a[j - 1], gain], [1, -a[j]], terms[j - 1])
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
