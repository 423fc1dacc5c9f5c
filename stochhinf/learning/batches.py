"""Data as the estimators take it: a small pilot sample, then all of it in batches that never meet in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from .._common.validation import Array
from ..data.samples import Samples

GROUPS = 64
PILOT_SAMPLES = 100_000
BATCH_SAMPLES = 32_768


@dataclass(frozen=True)
class Batch:
    """Some samples, and for each the group that it is resampled with."""

    samples: Samples
    groups: Array


@dataclass(frozen=True)
class Source:
    """`loaders` yield the batches, wherever they are called; there are `count` of them, in `groups` groups."""

    pilot: Samples
    loaders: Iterable[Callable[[], Batch]]
    count: int
    groups: int


def from_log(samples: Samples) -> Source:
    """Group whole runs where there are many, and otherwise blocks of consecutive samples."""
    size = len(samples.t)
    edges = _cuts(samples, int(np.clip(size // 50, 8, GROUPS)))
    cuts = _cuts(samples, 1 + size // BATCH_SAMPLES)

    def loaders() -> Iterable[Callable[[], Batch]]:
        for start, stop in pairwise(cuts):
            # A cut inside a run must not lose the step across it.
            end = stop + (samples.bounds[np.searchsorted(samples.bounds, stop)] != stop)
            yield partial(Batch, samples.window(start, end), np.searchsorted(edges, np.arange(start, end), "right") - 1)

    return Source(_pilot(samples), loaders(), len(cuts) - 1, len(edges) - 1)


def _cuts(samples: Samples, parts: int) -> Array:
    """Return about even cuts, each moved to the start of a run if one is near."""
    size = len(samples.t)
    even = np.linspace(0, size, parts + 1).astype(int)
    after = samples.bounds[np.searchsorted(samples.bounds, even)]
    return np.unique(np.where(after - even < 0.75 * size / parts, after, even))


def _pilot(samples: Samples) -> Samples:
    """Return stretches from all over the log, and the extremes of any signal that hardly moves in them."""
    size, length = len(samples.t), PILOT_SAMPLES // 40
    if size <= 1.2 * PILOT_SAMPLES:
        return samples
    cuts = _cuts(samples, size // length)
    extremes = np.concatenate([samples.z.argmin(axis=1), samples.z.argmax(axis=1)])
    chosen = np.linspace(0, len(cuts) - 2, 40).astype(int)
    covered = np.hstack([samples.z[:, cuts[i] : cuts[i + 1]] for i in chosen])
    missed = np.tile(np.ptp(covered, axis=1) < 0.01 * np.ptp(samples.z, axis=1), 2)
    chosen = np.union1d(chosen, np.searchsorted(cuts, extremes[missed], "right") - 1)
    return Samples.join([samples.window(cuts[i], cuts[i + 1]) for i in chosen.tolist()])
