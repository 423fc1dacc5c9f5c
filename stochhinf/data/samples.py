"""Runs of any lengths, laid end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common.types import Array, ReadOnlyArrays, frozen
from .._common.validation import check_size

_TIMED_STEPS = 20_001  # Enough for the median, and quick on a long log.


@dataclass(frozen=True)
class Samples(ReadOnlyArrays):
    """Times `t` and signals `z` = (x, u, v), of n states and m controls; run i is bounds[i]:bounds[i + 1].

    The inputs are held over each step, unless `ramps` has their rise over it; z then has their means. The samples
    are the steps of a `discrete` plant, where that is known.
    """

    t: Array
    z: Array
    bounds: Array
    n: int
    m: int
    ramps: Array | None = None
    discrete: bool = False

    def __post_init__(self) -> None:
        for array in (self.t, self.z, self.bounds):
            frozen(array)

    @classmethod
    def on_grid(cls, t: Array, z: Array, n: int, m: int, discrete: bool = False) -> Samples:
        """Wrap z, of shape (signal, path, time), on common times."""
        return cls(
            np.tile(t, z.shape[1]), z.reshape(len(z), -1), len(t) * np.arange(z.shape[1] + 1), n, m, None, discrete
        )

    @classmethod
    def join(cls, parts: Sequence[Samples]) -> Samples:
        """Put the runs of several logs together."""
        if len(parts) == 1:
            return parts[0]
        check_size("the log", sum(part.z.size + part.t.size for part in parts))
        bounds = np.cumsum(np.concatenate([[0], *(part.lengths for part in parts)]))
        t, z = np.concatenate([part.t for part in parts]), np.hstack([part.z for part in parts])
        ramps = None
        if any(part.ramps is not None for part in parts):
            ramps = np.hstack([np.zeros_like(part.z[part.n :]) if part.ramps is None else part.ramps for part in parts])
        return cls(t, z, bounds, parts[0].n, parts[0].m, ramps, any(part.discrete for part in parts))

    @property
    def lengths(self) -> Array:
        """The number of samples in each run."""
        return np.diff(self.bounds)

    @property
    def positions(self) -> Array:
        """The number of samples before each in its run."""
        return np.arange(len(self.t)) - np.repeat(self.bounds[:-1], self.lengths)

    @property
    def step_starts(self) -> Array:
        """The positions of the samples that another follows in the same run."""
        return np.delete(np.arange(len(self.t)), self.bounds[1:] - 1)

    @property
    def duration(self) -> float:
        """The logged time of all runs together."""
        return float((self.t[self.bounds[1:] - 1] - self.t[self.bounds[:-1]]).sum())

    @property
    def sample_time(self) -> float:
        """The typical sample time."""
        k = np.unique(np.linspace(0, len(self.t) - 2, _TIMED_STEPS).astype(int))
        k = np.append(k[~np.isin(k + 1, self.bounds)], 0)
        return float(np.median(self.t[k + 1] - self.t[k]))

    def window(self, start: int, stop: int) -> Samples:
        """Return a stretch of the samples, without copying them."""
        inside = self.bounds[np.searchsorted(self.bounds, start, "right") : np.searchsorted(self.bounds, stop)]
        bounds = np.concatenate([[start], inside, [stop]]) - start
        ramps = None if self.ramps is None else self.ramps[:, start:stop]
        return Samples(self.t[start:stop], self.z[:, start:stop], bounds, self.n, self.m, ramps, self.discrete)

    def interpolated(self, chosen: Array | slice = slice(None)) -> Samples:
        """Return these samples with inputs, by default all, that run in straight lines from one to the next."""
        starts, inputs = self.step_starts, self.z[self.n :]
        ramps = np.zeros_like(inputs)
        for i in np.arange(len(inputs))[chosen]:
            ramps[i, starts] = np.diff(inputs[i])[starts]
        means, ends = inputs + ramps / 2, self.bounds[1:] - 1
        means[:, ends] = means[:, ends - 1]  # The last sample of a run never acts.
        return replace(self, z=np.vstack([self.z[: self.n], means]), ramps=ramps)

    def signals(self, chosen: Sequence[int], n: int, m: int) -> Samples:
        """Return the chosen signals, as n states, m controls and then disturbances."""
        ramps = None if self.ramps is None else np.vstack([np.zeros_like(self.z[: self.n]), self.ramps])[chosen[n:], :]
        return Samples(self.t, self.z[chosen, :], self.bounds, n, m, ramps, self.discrete)

    def runs(self, chosen: Array) -> Samples:
        """Return the chosen runs."""
        return Samples.join([self.window(self.bounds[i], self.bounds[i + 1]) for i in chosen])

    def grid(self) -> tuple[Array, Array] | None:
        """Return t as (path, time) and z as (signal, path, time), or None if the runs differ in length."""
        if np.ptp(self.lengths):
            return None
        paths = len(self.bounds) - 1
        return self.t.reshape(paths, -1), self.z.reshape(len(self.z), paths, -1)
