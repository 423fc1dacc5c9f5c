import math

import control
import numpy as np
import pytest
import scipy.optimize

from stochhinf.linalg.peak import peak


def swept(system):
    """The largest gain on a fine grid with the poles' frequencies in it, refined around the best point."""
    poles = np.log(system.poles() + 0j) if system.dt else system.poles()
    grid = np.unique(np.r_[0, np.abs(poles.imag), np.geomspace(1e-6, np.pi if system.dt else 1e8, 3000)])

    def gains(omega):
        points = np.exp(1j * omega) if system.dt else 1j * omega
        resolvents = np.reshape(points, (-1, 1, 1)) * np.eye(system.nstates) - system.A
        return np.linalg.norm(system.C @ np.linalg.solve(resolvents, system.B[None]) + system.D, 2, axis=(1, 2))

    i = (values := gains(grid)).argmax()
    around = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    found = scipy.optimize.minimize_scalar(lambda omega: -gains(omega)[0], bounds=around, options={"xatol": 1e-13})
    return max(values[i], -found.fun)


def found(system, guesses=()):
    return peak(
        np.block([[system.A, system.B], [system.C, system.D]]), system.nstates, bool(system.dt), guesses, math.inf
    )


@pytest.mark.parametrize("seed", range(24))
def test_it_agrees_with_a_sweep(seed):
    rng, discrete = np.random.default_rng(seed), seed % 2
    A, B, C, D = (rng.standard_normal(shape) for shape in ((6, 6), (6, 1 + seed % 3), (2, 6), (2, 1 + seed % 3)))
    poles, damping = np.linalg.eigvals(A), 10 ** rng.uniform(-3, 0)
    A = A / (np.abs(poles).max() * (1 + damping)) if discrete else A - (poles.real.max() + damping) * np.eye(6)
    system = control.ss(A, B, C, D * rng.choice([0, 1, 30]), discrete)
    assert found(system)[0] == pytest.approx(swept(system), rel=1e-7)


@pytest.mark.parametrize("slow", [1e-2, 1e-4, 1e-5])
def test_a_slow_peak_is_found_from_the_gain_at_infinity(slow):
    s = control.tf("s")
    system = control.ss(0.6 * s / (s + 100) + 40 * slow * s / (s + slow) ** 2 * 0.02 / (s + 0.02))
    level, frequency = found(system)
    assert level == pytest.approx(swept(system), rel=1e-6) and level > 15 and frequency < 2 * slow
