"""The margins of one loop, from its complementary sensitivity T = L/(1 + L). They are computed, and not proved.

With the loop multiplied by f, a pole reaches the edge of stability where f = -1/L = 1 - 1/T. That is a change of gain
alone where T is real, and of phase alone where Re T = 1/2. Unlike L, T has no poles on the axis. The disk margin is the
balanced one of Seiler, Packard and Gahinet (IEEE Control Syst. Mag. 40(5), 2020), 1/‖T - 1/2‖∞.
"""

from __future__ import annotations

import math

import numpy as np

from .._common.types import Array
from .frequency import INFINITE, Response, closer, summits

NAMES = ("gain_margin", "phase_margin", "delay_margin", "disk_margin", "sensitivity_peak")
UNSTABLE = (0.0, 0.0, 0.0, 0.0, math.inf)  # Those of a loop that is unstable as it is.
_NEGLIGIBLE = 1e-7  # Where T or 1 - T is smaller, L has a zero or a pole, and its phase is round-off. That is 140 dB.
_ROUNDS = 2  # Each cuts the intervals that matter into sixteenths. Interpolation then leaves about seven digits.
_PEAKS = 3  # So many local maxima are looked at closely. The grid has the height of each to a percent.
_CROSSINGS = 8  # Likewise the crossings of the real axis that are nearest to instability.


def loop_margins(response: Response, step: float, rough: bool = False) -> Array:
    """Return the margins of each row in the order of `NAMES`, as (margin or frequency, row, name).

    A discrete system takes this `step`. A margin that nothing bounds is inf, and so is its frequency. `rough` ones are
    read off the grid as it is, to about a percent.
    """
    on_grid = enumerate(response.diagonal(response.grid))
    return np.stack([_of_one_row(response, row, T, step, rough) for row, T in on_grid], axis=1)


def _of_one_row(response: Response, row: int, T: Array, step: float, rough: bool) -> Array:
    omega = response.grid
    for _ in range(0 if rough else _ROUNDS):
        more = closer(omega, _intervals_that_matter(T))
        omega, first = np.unique(np.concatenate([omega, more]), return_index=True)
        T = np.concatenate([T, response.diagonal(more, slice(row, row + 1))[0]])[first] if more.size else T
    omega = 2 * np.arctan(omega) / step if response.discrete else omega

    at, real = _roots(omega[1:-1], T[1:-1], T.imag[1:-1])
    at, real = np.append(at, omega[[0, -1]]), np.append(real, T[[0, -1]]).real
    gain = _least(_decibels(real), at)

    at, crossing = _roots(omega, T, T.real - 0.5)
    lags = math.pi + 2 * np.arctan(2 * crossing.imag)  # The phase of L, from -180°.
    phase = _least(np.degrees(np.minimum(lags, 2 * math.pi - lags)), at)
    # If a continuous loop's gain does not fall below 1, the least delay makes it unstable.
    delay = (0.0, INFINITE) if T[-1].real >= 0.5 and not response.discrete else _least(lags / at, at)

    disk, (lowest, at_peak) = _least(1 / np.abs(T - 0.5), omega), _least(-np.abs(1 - T), omega)
    found = np.array([gain, phase, delay, disk, (-lowest, at_peak)]).T
    return np.where(found < INFINITE, found, math.inf)


def _decibels(T: Array) -> Array:
    """Return the change of gain that makes the loop unstable where T has these real values; inf if none does."""
    factors = np.where((T < -_NEGLIGIBLE) | (T > 1 + _NEGLIGIBLE), 1 - 1 / T, math.inf)
    return np.asarray(np.abs(20 * np.log10(factors)))


def _intervals_that_matter(T: Array) -> Array:
    """Return where a crossing or a peak lies, and where the curve comes so near to a line that it may cross twice."""
    crossings = _near_a_root(T.imag)
    distances = _decibels(T.real)
    distances = np.minimum(distances[crossings], distances[crossings + 1])
    nearest = distances.argsort(kind="stable")[:_CROSSINGS]
    peaks = np.concatenate([summits(np.abs(T - 0.5), _PEAKS), summits(np.abs(1 - T), _PEAKS)])
    nearest = crossings[nearest[distances[nearest] < math.inf]]
    return np.concatenate([nearest, _near_a_root(T.real - 0.5), peaks - 1, peaks])


def _near_a_root(values: Array) -> Array:
    """Return the intervals in which the sign changes, and those beside a dip that is deeper than the way left to 0."""
    sizes = np.abs(values)
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    dips = np.flatnonzero((here < before) & (here <= after) & (3 * here < before + after))
    near = values[:-1] * values[1:] < 0
    near[dips] = near[dips + 1] = True
    return np.flatnonzero(near)


def _roots(omega: Array, T: Array, values: Array) -> tuple[Array, Array]:
    """Return the frequency and T wherever the values change their sign."""
    i = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
    share = values[i] / (values[i] - values[i + 1])
    return omega[i] + share * (omega[i + 1] - omega[i]), T[i] + share * (T[i + 1] - T[i])


def _least(values: Array, omega: Array) -> tuple[float, float]:
    if not values.min(initial=math.inf) < math.inf:
        return math.inf, math.inf
    return float(values[i := values.argmin()]), float(omega[i])
