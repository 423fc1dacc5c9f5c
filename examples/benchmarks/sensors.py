"""Output feedback against python-control's hinfsyn, which needs slycot and knows no noise in the parameters."""

from functools import partial

import control
import numpy as np

import stochhinf as sh

from timing import fastest, peak_megabytes

LARGEST_FOR_PEER = 40  # hinfsyn takes minutes beyond.
PLANTS = 3  # Of each size, for the whole jobs.
DIGITAL = {"sample_time": 0.05, "delay": 0.02}


def generalized(n, rng):
    """Return a random plant with n/4 controls, disturbances and sensors; its cost is x'x + u'u."""
    m = max(1, n // 4)
    A, B1, B2, Cy = (rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, m, m, m))
    D = np.zeros((n + 2 * m, 3 * m))
    D[n:-m, -m:], D[-m:, m:-m] = np.eye(m), 0.1 * np.eye(m)
    return control.ss(A - np.eye(n) / 2, np.hstack([B2, 0 * B2, B1]), np.vstack([np.eye(n + m, n), Cy.T]), D), m


def compare(n):
    rng = np.random.default_rng(n)
    P, m = generalized(n, rng)
    C, D = (0.15 * rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, m))
    levels = {}

    def ours(name, **noise):
        plant, cost = sh.from_generalized(P, m, m, **noise)
        levels[name] = sh.optimal_gamma(plant, cost)
        sh.ModelBasedPI(progress=False).solve(plant, cost.with_gamma(1.01 * levels[name]))

    quiet, noisy = fastest(lambda: ours("quiet")), fastest(lambda: ours("noisy", C=C, D=0.3 * D))
    found = f"n={n}: {quiet:.3g} s, with noise {noisy:.3g} s"
    if n <= LARGEST_FOR_PEER:
        peer = fastest(lambda: levels.update(peer=control.hinfsyn(P, m, m)[2]))
        found += f"; hinfsyn / ours: {peer / quiet:.3g}, {peer / noisy:.3g}"
        found += f"; our level / its: {levels['quiet'] / levels['peer']:.4f}"
    print(found, flush=True)


def run():
    for n in 4, 10, 20, 40, 100:
        compare(n)


def job(plant, cost, **timing):
    """Do what an engineer waits for: the least level, a design a tenth above it, and its printed report."""
    gamma = 1.1 * sh.optimal_gamma(plant, cost, **timing)
    report = sh.ModelBasedPI(**timing, progress=False).solve(plant, cost.with_gamma(gamma)).check_stabilizability()
    assert report, report
    return str(report)


def column():
    """Return Wood and Berry's column, in minutes, with second-order Padé delays, noisy valves and two integrators."""
    paths = [(12.8, 16.7, 1), (-18.9, 21, 3), (6.6, 10.9, 7), (-19.4, 14.4, 3)]
    parts = (control.tf(gain, [lag, 1]) * control.tf(*control.pade(delay, 2)) for gain, lag, delay in paths)
    apart = control.append(*map(control.ss, parts))
    B, Cy = apart.B @ np.tile(np.eye(2), (2, 1)), np.eye(2).repeat(2, axis=1) @ apart.C
    plant = sh.StochasticLinearSystem(apart.A, B, B, D=0.1 * B).with_integrators(Cy).with_sensors(Cy, noise=0.1)
    weighted = np.block([[Cy, np.zeros((2, 2))], [0 * Cy, 0.15 * np.eye(2)]])
    return plant, sh.GameCost(weighted.T @ weighted, 10)


def waits():
    """Time whole jobs on stable plants with noisy parameters, as multiples of hinfsyn's time without those."""
    print("states; seconds, continuous and digital; the same in multiples of hinfsyn")
    for n in 4, 10, 20, 40:
        rng, rows = np.random.default_rng([n, 1]), []
        for _ in range(PLANTS):
            P, m = generalized(n, rng)
            P.A[:] -= (P.poles().real.max() + 0.1) * np.eye(n)
            noise = {"C": 0.3 * rng.standard_normal((n, n)) / np.sqrt(n), "D": 0.1 * P.B[:, -m:]}
            jobs = [partial(job, *sh.from_generalized(P, m, m, **noise), **timing) for timing in ({}, DIGITAL)]
            ours = np.array([fastest(one) for one in jobs])
            rows.append([*ours, *ours / fastest(partial(control.hinfsyn, P, m, m))])
        print(n, np.median(rows, axis=0).round(2), flush=True)
    print(f"the last digital job takes {peak_megabytes(jobs[1]):.0f} MB")
    print(f"Wood and Berry's column, every minute: {fastest(partial(job, *column(), sample_time=1)):.1f} s")
