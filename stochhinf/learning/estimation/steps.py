"""Each sample step as the regressions see it, given a rough model of the plant.

Signals are centred and scaled, and led by a constant: z = (1, x, u, v). Held inputs make the mean step exactly
linear, x⁺ = Φz, whatever the sample time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._common.validation import Array
from ...data.samples import Samples
from ...linalg.transition import logarithm
from .covariance import Covariance
from .sensor_noise import Sensor


@dataclass(frozen=True)
class Steps:
    """The regressors z, their instruments, and the residuals e of the steps that start at the samples `index`.

    `ratio` is each step's length over the nominal one, `age` the number of steps before it in its run, and `taper` a
    weight that only sensor noise makes other than 1.
    """

    z: Array
    instruments: Array
    e: Array
    ratio: Array
    age: Array
    taper: Array
    index: Array


@dataclass(frozen=True)
class Guide:
    """What is known before the pass over all the data; errors in it cost efficiency, not consistency.

    `transition` is Φ with rows that keep the constant and the inputs, and `whiten` is lower triangular.
    """

    n: int
    m: int
    center: Array
    scale: Array
    step: float
    transition: Array
    whiten: Array
    covariance: Covariance
    sensor: Sensor | None = None

    @property
    def x(self) -> slice:
        """Where the states are in z."""
        return slice(1, 1 + self.n)

    @property
    def k(self) -> int:
        """The length of (1, x, u), on which the noise depends."""
        return 1 + self.n + self.m

    @cached_property
    def generator(self) -> Array:
        """F with dz = Fz dt; zero while the rough Φ has no logarithm."""
        log = logarithm(self.transition)
        return 0 * self.transition if log is None else log / self.step

    @cached_property
    def view(self) -> Array:
        """The map from z to the whitened (1, x, u) half a step later, which is what the noise of a step sees."""
        return (self.whiten @ scipy.linalg.expm(self.step / 2 * self.generator))[: self.k]

    def scaled(self, signals: Array) -> Array:
        """Return z for signals in the user's units, one column for each sample."""
        z = np.empty((1 + len(signals), signals.shape[1]))
        z[0] = 1
        np.divide(signals - self.center[:, None], self.scale[:, None], out=z[1:])
        return z

    def steps(self, samples: Samples) -> Steps:
        """Return the steps within the runs."""
        index = samples.step_starts
        counts = samples.lengths - 1
        age = index - np.repeat(samples.bounds[:-1], counts)
        every = self.scaled(samples.z)
        z, ratio = every.take(index, axis=1), (samples.t[index + 1] - samples.t[index]) / self.step
        e = every[self.x].take(index + 1, axis=1) - self.transition[self.x] @ self.flow(self.generator, z, ratio - 1)
        if self.sensor is None:
            return Steps(z, z, e, ratio, age, np.ones(len(index)), index)
        taper = self.sensor.taper(age, np.repeat(counts, counts) - age)
        return Steps(z, self.sensor.instruments(z, e, age), e, ratio, age, taper, index)

    def flow(self, F: Array, z: Array, steps: Array) -> Array:
        """Return exp(F t) z, where each column has its own t, counted in nominal steps."""
        longest = np.abs(steps).max(initial=0)
        if longest < 1e-7:
            return z
        pieces = int(min(1 + longest * self.step * np.abs(F.diagonal()).max(), 50))
        times = steps * (self.step / pieces)
        for _ in range(pieces):
            term, size = z, np.abs(z).max()
            for order in range(1, 25):
                term = (F @ term) * (times / order)
                z = z + term
                if not np.abs(term).max() > 1e-12 * size:
                    break
        return z
