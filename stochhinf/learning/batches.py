"""Data as the estimators take it: a small pilot sample, then all of it in batches that never meet in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise

import numpy as np

from .._common.types import Array
from ..data.samples import Samples

GROUPS = 64  # Enough for a standard error to be good to a tenth.
_GROUP_SAMPLES = 50  # A short log has fewer groups, of so many samples, so that they stay independent;
_FEWEST_GROUPS = 8  # but no fewer than this.
PILOT_SAMPLES = 100_000  # The size of the first-stage sample,
_PILOT_STRETCHES = 40  # which comes from so many places in the log.
_WHOLE_LOG = 120_000  # A log that is only a little longer is taken whole.
BATCH_SAMPLES = 32_768  # The products of a batch's signals then take tens of megabytes.
_FEW_SIGNALS = 12  # A simulated batch of so few signals takes no longer than sending it to a worker.
_MOST_IN_TASK = 16  # So up to this many go together,
_TASKS = 32  # as long as that leaves so many tasks to share out.
_NEAR = 0.75  # A cut moves to the start of a run that is within this share of a part.
_HARDLY_MOVES = 0.01  # The share of a signal's range below which the stretches have missed its excitation.


@dataclass(frozen=True)
class Batch:
    """Some samples, and for each the group that it is resampled with."""

    samples: Samples
    groups: Array


@dataclass(frozen=True)
class Batches:
    """`loaders` yield the batches, wherever they are called; there are `count` of them, in `groups` groups.

    The last loaders, `simulated` in number, hold no samples.
    """

    pilot_sample: Samples
    loaders: Iterable[Callable[[], Batch]]
    count: int
    groups: int
    simulated: int = 0

    def tasks(self) -> Iterator[list[Callable[[], Batch]]]:
        """Yield the loaders in lists that are worth sending to a worker."""
        few_signals, loaders = len(self.pilot_sample.z) <= _FEW_SIGNALS, iter(self.loaders)
        size = min(max(self.count // _TASKS, 1), _MOST_IN_TASK) if few_signals else 1
        yield from ([loader] for loader in islice(loaders, self.count - self.simulated))
        while task := list(islice(loaders, size)):
            yield task


def group_slices(groups: Array) -> Iterator[tuple[int, slice]]:
    """Yield each stretch of equal entries, with that entry."""
    for start, stop in pairwise(np.flatnonzero(np.diff(groups, prepend=-1, append=-1))):
        yield int(groups[start]), slice(start, stop)


def batches_of(samples: Samples) -> Batches:
    """Group whole runs where there are many, and otherwise blocks of consecutive samples."""
    size = len(samples.t)
    edges = _cuts(samples, int(np.clip(size // _GROUP_SAMPLES, _FEWEST_GROUPS, GROUPS)))
    cuts = _cuts(samples, 1 + size // BATCH_SAMPLES)

    def loaders() -> Iterable[Callable[[], Batch]]:
        for start, stop in pairwise(cuts):
            # A cut inside a run must not lose the step across it.
            end = stop + (samples.bounds[np.searchsorted(samples.bounds, stop)] != stop)
            yield partial(Batch, samples.window(start, end), np.searchsorted(edges, np.arange(start, end), "right") - 1)

    return Batches(_pilot_sample(samples), loaders(), len(cuts) - 1, len(edges) - 1)


def _cuts(samples: Samples, parts: int) -> Array:
    """Return about even cuts, each moved to the start of a run if one is near."""
    size = len(samples.t)
    even = np.linspace(0, size, parts + 1).astype(int)
    after = samples.bounds[np.searchsorted(samples.bounds, even)]
    return np.unique(np.where(after - even < _NEAR * size / parts, after, even))


def _pilot_sample(samples: Samples) -> Samples:
    """Return stretches from all over the log, and the extremes of any signal that hardly moves in them."""
    size, length = len(samples.t), PILOT_SAMPLES // _PILOT_STRETCHES
    if size <= _WHOLE_LOG:
        return samples
    cuts = _cuts(samples, size // length)
    extremes = np.concatenate([samples.z.argmin(axis=1), samples.z.argmax(axis=1)])
    chosen = np.linspace(0, len(cuts) - 2, _PILOT_STRETCHES).astype(int)
    covered = np.hstack([samples.z[:, cuts[i] : cuts[i + 1]] for i in chosen])
    missed = np.tile(np.ptp(covered, axis=1) < _HARDLY_MOVES * np.ptp(samples.z, axis=1), 2)
    chosen = np.union1d(chosen, np.searchsorted(cuts, extremes[missed], "right") - 1)
    return Samples.join([samples.window(cuts[i], cuts[i + 1]) for i in chosen.tolist()])
