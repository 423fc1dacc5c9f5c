"""The frequency response of a stable system, on frequencies that resolve each of its poles.

Such a response is analytic up to the nearest pole. So it is close to a low polynomial between frequencies that are a
small share of that distance apart, however light the damping is. For a discrete system all frequencies are those of its
Cayley transform, z = (1 + jω)/(1 - jω), as in `peak`.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg

from .._common.types import TINY, Array
from .basics import identity
from .response import triangular_response

INFINITE = 1e150  # It stands for ω = ∞, which is the Nyquist frequency of a discrete system.
_STEP = 1 / 8  # Between frequencies, in their logarithm. A well-damped pole turns the phase by 7° at most in that.
_FINEST_STEP = 1 / 64  # Many poles turn it faster, so a continuous system with n states has 1/n, down to this.
_PER_STATE = 4  # A delay turns it at an even pace, so a discrete system has so many even angles for each state too.
_BESIDE = np.arange(-8, 9)  # Around a resonance there are these multiples of half that step, of a quarter, and so on,
_PER_WIDTH = 4  # until its half width holds so many steps.
_LEAST_DAMPING = 1e-14  # A narrower resonance is lost in the round-off of its frequency.
_BEYOND = 2.5  # The steps go on for this distance beyond the slowest and the fastest pole, about a decade,
_TAILS = np.arange(1.0, 15.0)  # and then grow to these. Crossings further out have margins above 120 dB.
_CONDITION = 1e5  # Eigenvectors with a larger inverse would cost too many digits, and the Schur form is used.
_NUMBERS = 2**21  # The most that are held at once while a response is evaluated.
_PARTS = np.arange(1, 16) / 16  # Where an interval is cut, to look closer.


class Response:
    """That of (A, B, C, D), with as many outputs as inputs, in balanced states. `eigen` is the decomposition of A."""

    def __init__(self, A: Array, B: Array, C: Array, D: Array, discrete: bool, eigen: tuple[Array, Array]) -> None:
        (self.poles, vectors), self.system, self.discrete = eigen, (A, B, C, D), discrete
        with suppress(np.linalg.LinAlgError):
            if np.abs(back := np.linalg.inv(vectors)).max() < _CONDITION:
                self._form: tuple[Array, Array, Array] = self.poles, back @ B, C @ vectors
                return
        T, U = scipy.linalg.schur(A, "complex")
        self._form = T, U.conj().T @ B, C @ U

    def points(self, omega: Array) -> Array:
        """Return the values of s or of z."""
        return np.asarray((1 + 1j * omega) / (1 - 1j * omega) if self.discrete else 1j * omega)

    @cached_property
    def grid(self) -> Array:
        """The frequencies, from 0 to `INFINITE`. They lie on a lattice, so that neighbouring resonances share them."""
        n, poles = len(self.poles), self.poles[self.poles.imag >= 0]
        poles = (poles - 1) / (poles + 1) if self.discrete else poles
        step = _STEP if self.discrete else min(_STEP, max(_FINEST_STEP, 2.0 ** -math.floor(math.log2(n))))
        centres = np.log(sizes := np.abs(poles) + TINY)
        even = step * np.arange(round((centres.min() - _BEYOND) / step), round((centres.max() + _BEYOND) / step) + 1)
        halvings = np.log2(_PER_WIDTH * step / (np.abs(poles.real) / sizes).clip(_LEAST_DAMPING))
        resonance, halving = np.nonzero(np.arange(math.ceil(halvings.max())) < halvings[:, None])
        steps = step / 2.0 ** (1 + halving[:, None])
        around = (np.rint(centres[resonance, None] / steps) + _BESIDE) * steps
        omega = np.exp(np.concatenate([even[0] - _TAILS, even, even[-1] + _TAILS, around.ravel()]))
        angles = np.arange(0.5, _PER_STATE * n * self.discrete) * (math.pi / _PER_STATE / n)
        return np.unique(np.concatenate([[0.0, INFINITE], omega, np.tan(angles / 2)]))

    def diagonal(self, omega: Array, rows: slice = slice(None)) -> Array:
        """Return the response of some outputs, each to its own input, as (output, frequency)."""
        T, B, C = self._form
        if T.ndim == 1:
            found = (C[rows] * B.T[rows]) @ (1 / (self.points(omega) - T[:, None]))
            return np.asarray(found + self.system[3].diagonal()[rows, None])
        return np.concatenate([part.diagonal(axis1=1, axis2=2) for part in self._parts(omega, rows)]).T

    def block(self, omega: Array, rows: slice) -> Array:
        """Return the response of some outputs to those inputs, as (frequency, output, input)."""
        return np.concatenate(self._parts(omega, rows))

    def _parts(self, omega: Array, rows: slice) -> list[Array]:
        (T, B, C), D, points = self._form, self.system[3][rows, rows], self.points(omega)
        B, C, count = B[:, rows], C[rows], max(1, _NUMBERS // (len(T) * len(D)))
        parts = (points[i : i + count] for i in range(0, len(points), count))
        if T.ndim == 1:
            return [C / (part[:, None, None] - T) @ B + D for part in parts]
        return [triangular_response(T, B, C, part) + D for part in parts]

    def slope(self, row: int, omega: float) -> tuple[Array, Array]:
        """Return the two vectors whose outer product is the slope of one diagonal entry in [A B; C D]."""
        (A, B, C, D), point = self.system, self.points(np.array(omega))
        resolvent, own = np.linalg.inv(point * identity(len(A)) - A), identity(len(D))[row]
        return np.concatenate([C[row] @ resolvent, own]), np.concatenate([resolvent @ B[:, row], own])


def closer(omega: Array, intervals: Array) -> Array:
    """Return frequencies inside the intervals that begin at these positions. None lies in the one to infinity."""
    first = intervals[(intervals >= 0) & (intervals < len(omega) - 2)]
    return (omega[first, None] + _PARTS * (omega[first + 1] - omega[first])[:, None]).ravel()


def summits(values: Array, most: int) -> Array:
    """Return the positions of the highest local maxima, so many at most, the highest last."""
    around = np.concatenate([[-np.inf], values, [-np.inf]])
    found = np.flatnonzero((values >= around[:-2]) & (values >= around[2:]))
    return np.asarray(found[values[found].argsort(kind="stable")[-most:]])
