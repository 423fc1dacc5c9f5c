"""Discrete plants against scipy's noise-free solver, and digital designs against continuous ones."""

from functools import partial

import numpy as np
import scipy.linalg
from solve import NOISES, problem
from threadpoolctl import threadpool_limits

import stochhinf as sh

from timing import SECOND, fastest, peak_megabytes, seconds


def discrete(n, noise):
    """Time a design at 1.5 γ*, with n/4 controls and as many disturbances; scipy gets its quicker problem, γ = inf."""
    rng, m = np.random.default_rng(n), n // 4
    A, C, B1, B2, D = (rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, n, m, m, m))
    plant, cost = sh.StochasticLinearSystem(A, B1, B2, noise * C, 0.3 * noise * D, dt=True), sh.GameCost(1, 1)
    cost = cost.with_gamma(1.5 * sh.optimal_gamma(plant, cost))
    ours = fastest(partial(sh.ModelBasedPI(progress=False).solve, plant, cost), 2)
    peer = fastest(partial(scipy.linalg.solve_discrete_are, A, B1, np.eye(n), np.eye(m)), 2)
    print(f"discrete, n={n}, noise {noise}: {1e3 * ours:.0f} ms; solve_discrete_are / ours: {peer / ours:.2f}")


def digital(name, plant, cost, sample_time, delay=0.0, memory=False):
    solve = partial(sh.ModelBasedPI(sample_time=sample_time, delay=delay, progress=False).solve, plant, cost)
    ours, continuous = seconds(solve), seconds(partial(sh.ModelBasedPI(progress=False).solve, plant, cost))
    found = f"{ours:.3g} s, {ours / continuous:.0f} continuous designs"
    if not memory:
        least = seconds(partial(sh.optimal_gamma, plant, cost, sample_time=sample_time, delay=delay))
        found += f"; optimal_gamma takes {least / ours:.1f} designs"
    else:
        found += f", {peak_megabytes(solve):.0f} MB"
    print(f"{name}, every {sample_time} s, {delay} s late: {found}", flush=True)


def run():
    for noise in 0.15, 0.4:
        discrete(200, noise)
    with threadpool_limits(1):
        plant, cost = SECOND
        for timing in (0.005, 0), (0.05, 0), (0.05, 0.02), (0.05, 0.1), (0.2, 0), (0.5, 0):
            least = sh.optimal_gamma(plant, cost, sample_time=timing[0], delay=timing[1])
            digital("two-mass spring", plant, cost.with_gamma(1.1 * least), *timing)
        for kind, n in ("random", 20), ("stiff", 20), ("random", 100):
            digital(f"{kind}, n={n}", *problem(kind, n, NOISES["weak"]), 0.05, memory=n >= 100)
