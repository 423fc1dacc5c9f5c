"""One burst of an experiment: some paths from one initial state, under random inputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ..._common.types import Array
from ..._common.validation import as_array
from ...data.samples import Samples
from ...data.trajectory import TrajectoryData, samples_of
from ...errors import DivergenceError, RigError
from ...system import StochasticLinearSystem
from .curvature import curvature
from .drivers import shown, simulated

_REMEMBERED = 1_000_000  # Samples that are kept for the error, in case the plant fails.
_TESTED = 10_000  # Steps on which linearity is tested.
_CURVED = 0.01  # A simulator is not linear with this curvature,
_SATURATED = 0.005  # or with this share of an input's samples at one of its ends.
_WITHIN_LIMITS = "If its model does not hold there, wrap it in a Rig, which starts small and keeps limits."


class NotLinearError(Exception):
    """The simulator is not linear at the sizes of the bursts, and needs a careful experiment."""


@dataclass(frozen=True)
class Experiment:
    """Bursts under the gain K. Each starts from `x0`, or from a random state of the size `spread`.

    The exploration is random with the size `amplitude` and independent on each path, unless `signal` gives one that is
    common to all paths of a burst. Where the plant is `doubted`, its linearity is tested. `earlier` has the
    bursts so far.
    """

    plant: Any
    K: Array
    entropy: int
    t: Array
    spread: Array
    amplitude: Array
    x0: Array | None = None
    signal: Callable[[Array, np.random.Generator], Any] | None = None
    doubted: bool = False
    earlier: list[TrajectoryData] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the earlier bursts behind on the way to a worker."""
        return vars(self) | {"earlier": []}

    def run(self, number: int, paths: int) -> TrajectoryData:
        """Run the burst with this number, which has its own random stream."""
        rng, n = np.random.default_rng([self.entropy, number]), self.K.shape[1]
        x0 = self.spread * rng.standard_normal(n) if self.x0 is None else self.x0.copy()
        shape = len(self.amplitude), paths, len(self.t)
        if self.signal is None:
            inputs = self.amplitude[:, None, None] * rng.standard_normal(shape)
        else:
            common = np.atleast_2d(as_array("exploration(t, rng)", self.signal(self.t.copy(), rng)))
            if common.shape != shape[::2]:
                raise ControlDimension(
                    f"exploration(t, rng) must have shape {shape[::2]}; it has shape {common.shape}."
                )
            inputs = np.repeat(common[:, None], paths, axis=1)
        own = isinstance(self.plant, StochasticLinearSystem)
        where = f"in burst {number}, from x = {shown(x0)} under inputs of up to {np.abs(inputs).max():.3g}"
        try:
            data = simulated(self.plant, self.t, x0, self.K, inputs, int(rng.integers(2**32)), where)
        except RigError as failure:
            if own or isinstance(failure.__cause__, DivergenceError):
                raise failure.__cause__ or failure from None
            failure.args = (f"{failure} {_WITHIN_LIMITS}",)
            failure.data = TrajectoryData.concatenate(self.earlier) if self.earlier else None
            raise
        if not own and sum(len(samples_of(log).t) for log in self.earlier) < _REMEMBERED:
            self.earlier.append(data)
        return data

    def check_linearity(self, runs: list[TrajectoryData]) -> None:
        """Raise `NotLinearError` if the sizes were not the user's choice, and these runs curve or saturate."""
        if not self.doubted:
            return
        samples = Samples.join([samples_of(run) for run in runs])
        k, n = samples.step_starts[:: 1 + len(samples.t) // _TESTED], samples.n
        z, motion = samples.z[:, k].T, (samples.z[:n, k + 1] - samples.z[:n, k]).T
        at_an_end = np.mean((z == z.max(axis=0)) | (z == z.min(axis=0)), axis=0)[n:]
        if curvature(z, motion) > _CURVED or ((at_an_end > _SATURATED + 2 / len(z)) & z[:, n:].any(axis=0)).any():
            raise NotLinearError
