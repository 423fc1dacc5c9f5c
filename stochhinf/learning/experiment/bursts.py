"""One burst of an experiment: some paths from one initial state, under random inputs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ..._common.validation import Array, as_array
from ...data.trajectory import TrajectoryData

INTERFACE = ("nstates", "ncontrols", "ndisturbances", "simulate")


@dataclass(frozen=True)
class Experiment:
    """Bursts under the gain K. Each starts from `x0`, or from a random state of the size `spread`.

    The exploration is random with the size `amplitude` and independent on each path, unless `signal` gives one that is
    common to all paths of a burst.
    """

    plant: Any
    K: Array
    entropy: int
    t: Array
    spread: Array
    amplitude: Array
    x0: Array | None = None
    signal: Callable[[Array, np.random.Generator], Any] | None = None

    def run(self, number: int, paths: int) -> TrajectoryData:
        """Run the burst with this number, which has its own random stream."""
        rng, (m, n) = np.random.default_rng([self.entropy, number]), self.K.shape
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
        given = {"u": inputs[:m], "v": inputs[m:]} if len(inputs) > m else {"u": inputs}
        data = self.plant.simulate(
            self.t.copy(), x0, K=self.K.copy(), paths=paths, seed=int(rng.integers(2**32)), **given
        )
        if not isinstance(data, TrajectoryData):
            raise TypeError(f"the plant's simulate must return TrajectoryData; it returned a {type(data).__name__}.")
        sizes = data.nstates, data.ncontrols, data.ndisturbances
        if sizes != (n, m, len(inputs) - m):
            raise ControlDimension(
                f"simulate must log {n, m, len(inputs) - m} states, controls and disturbances, not {sizes}."
            )
        return data
