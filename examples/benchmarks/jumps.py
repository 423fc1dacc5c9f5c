"""Designs for many modes against that for one, and designs over a finite horizon against scipy's integrators."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from threadpoolctl import threadpool_limits

import stochhinf as sh

from timing import SECOND, seconds

SOLVER = sh.ModelBasedPI(progress=False)


def random_mode(rng, dt, n=20, m=10):
    A, B1, B2, C, D = (rng.standard_normal((n, columns)) for columns in (n, m, 2, n, m))
    return sh.StochasticLinearSystem(0.9 * A / n**0.5, B1, 0.3 * B2, 0.2 * C / n**0.5, 0.1 * D / n**0.5, dt=dt)


def ratio(seed, count, dt):
    """Return the time for unrelated modes, each of which can follow any other, over that for the first alone."""
    rng, cost = np.random.default_rng([seed, count]), sh.GameCost(1, 1, 20)
    modes, chances = [random_mode(rng, dt) for _ in range(count)], rng.dirichlet(np.ones(count), count)
    plant = sh.StochasticLinearSystem.from_modes(modes, chances if dt else 2 * (chances - np.eye(count)))
    return seconds(partial(SOLVER.solve, plant, cost)) / seconds(partial(SOLVER.solve, modes[0], cost))


def integrated(plant, cost, method):
    """Return P at the start, with neither the gains at other times nor a proof."""
    (A, B1, B2), (C,), (D,), n = (plant.A, plant.B1, plant.B2), plant.C, plant.D, plant.nstates

    def slope(_, entries):
        P = entries.reshape(n, n)
        control, worst = B1.T @ P + D.T @ P @ C, B2.T @ P / cost.gamma
        gained = control.T @ np.linalg.solve(cost.R + D.T @ P @ D, control)
        return (A.T @ P + P @ A + C.T @ P @ C + cost.Q + worst.T @ worst - gained).ravel()

    return solve_ivp(slope, (0, cost.horizon), np.zeros(n * n), method, rtol=1e-9, atol=1e-12).y[:, -1]


def run():
    with threadpool_limits(1):
        for dt in 0, 0.1:
            for count in 2, 5, 10, 20, 40:
                ratios = [ratio(seed, count, dt) for seed in range(5)]
                found = f"median {np.median(ratios):.1f}, at most {max(ratios):.1f}"
                print(f"{'discrete' if dt else 'continuous'}, {count} modes of 20 states: {found} designs of one mode")
        plant, steady = SECOND
        for horizon in 5, 500:
            cost = sh.GameCost(steady.Q, steady.R, steady.gamma, horizon=horizon)
            ours, least = (seconds(partial(job, plant, cost)) for job in (SOLVER.solve, sh.optimal_gamma))
            peer = min(seconds(partial(integrated, plant, cost, method)) for method in ("DOP853", "LSODA"))
            found = f"{ours:.2g} s, {ours / peer:.1f} times solve_ivp; optimal_gamma takes {least / ours:.0f} designs"
            print(f"two-mass spring over {horizon} s: {found}")
