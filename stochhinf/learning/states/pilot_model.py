"""The first estimate of the plant and its noise.

Signals are centred and scaled, and led by a constant: z = (1, x, u, v). Held inputs make the mean step exactly
linear, x⁺ = Φz, whatever the sample time.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.discretization import logarithm
from .covariance import Covariance
from .sensor_noise import SensorNoise

# Time stamps that differ by less than this share of a sample differ by round-off.
_EVEN_SAMPLING = 1e-7
_SERIES_TOLERANCE = 1e-12  # The Taylor series of exp(Ft) is summed to round-off,
_MAX_TERMS = 24  # which so many terms reach in a short piece of the time.
_MAX_PIECES = 50  # A mode that would need more has died out.


@dataclass(frozen=True)
class PilotModel:
    """What is known before the pass over all the data; errors in it cost efficiency, not consistency.

    It has n states and m controls. `transition` is Φ with rows that keep the constant and the inputs, and `whiten` is
    a lower triangular map that makes the entries of z uncorrelated. The noise grows with the first
    `noisy_inputs`: the controls, or all inputs. A `discrete` plant has nothing between its samples.
    """

    n: int
    m: int
    center: Array
    scale: Array
    sample_time: float
    transition: Array
    whiten: Array
    covariance: Covariance
    noisy_inputs: int
    discrete: bool
    sensor_noise: SensorNoise | None = None

    @property
    def x(self) -> slice:
        """Where the states are in z."""
        return slice(1, 1 + self.n)

    @property
    def k(self) -> int:
        """The length of the part of z on which the noise depends: (1, x, u), or all of it."""
        return 1 + self.n + self.noisy_inputs

    @property
    def step(self) -> float:
        """The length of a step in the plant's own time, over which the intensity of its noise adds up."""
        return 1.0 if self.discrete else self.sample_time

    def drift(self, transition: Array) -> Array | None:
        """Return [A B1 B2] on z, in the plant's own time; None if the step has no logarithm."""
        log = transition if self.discrete else logarithm(transition)
        return None if log is None else log / self.step

    @cached_property
    def generator(self) -> Array:
        """F with dz = Fz dt; zero for a discrete plant, and while Φ has no logarithm."""
        F = None if self.discrete else self.drift(self.transition)
        return np.zeros_like(self.transition) if F is None else F

    @cached_property
    def to_midpoint(self) -> Array:
        """The map from z to its first k entries half a step later, whitened, on which the noise of a step depends."""
        return (self.whiten @ scipy.linalg.expm(self.sample_time / 2 * self.generator))[: self.k]

    def variance(self, z: Array) -> Array:
        """Return the total variance of the noise in a step from each column of z."""
        return self.covariance.trace(self.to_midpoint @ z)

    def scaled(self, signals: Array) -> Array:
        """Return z for signals in the user's units, one column for each sample."""
        z = np.empty((1 + len(signals), signals.shape[1]))
        z[0] = 1
        np.divide(signals - self.center[:, None], self.scale[:, None], out=z[1:])
        return z

    def advance(self, z: Array, durations: Array) -> Array:
        """Return the mean of each column of z after its own duration, counted in sample times."""
        return _flow(self.sample_time * self.generator, z, durations)

    def advance_residuals(self, e: Array, durations: Array) -> Array:
        """Return what becomes of each column of e, a change of the state alone, after its own duration."""
        return _flow(self.sample_time * self.generator[self.x, self.x], e, durations)


def _flow(F: Array, z: Array, times: Array) -> Array:
    """Return exp(F t) z, where each column has its own t."""
    longest = np.abs(times).max(initial=0)
    if longest < _EVEN_SAMPLING:
        return z
    pieces = int(min(1 + longest * np.abs(F.diagonal()).max(), _MAX_PIECES))
    for _ in range(pieces):
        term, size = z, np.abs(z).max()
        for order in range(1, _MAX_TERMS + 1):
            term = (F @ term) * (times / (pieces * order))
            z = z + term
            if not np.abs(term).max() > _SERIES_TOLERANCE * size:
                break
    return z
