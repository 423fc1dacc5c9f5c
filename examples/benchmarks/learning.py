"""The accuracy of ModelFreePI, and the honesty of its error bars. Seeds count from 0, and none is left out."""

import time
from functools import partial

import control
import numpy as np

import stochhinf as sh

from timing import FIRST, SECOND, peak_megabytes


def rig(problem, x0, duration, paths, seed, explore=1.0, sensor=0.0, additive=0.0, offset=0.0):
    """Log at 100 Hz under the LQR gain and the paper's exploration, with a simulator that is not the package's."""
    (plant, cost), rng, h = problem, np.random.default_rng(seed), 0.002
    K, t = control.lqr(plant.A, plant.B1, cost.Q, cost.R)[0], 0.01 * np.arange(100 * duration + 1)
    x, z = np.outer(x0, np.ones(paths)), np.empty((len(x0) + 2, paths, len(t)))
    for k, now in enumerate(t):
        seen, (a, b) = (
            x + sensor * rng.standard_normal(x.shape) if sensor else x,
            0.05**0.5 * rng.standard_normal((2, 1, paths)),
        )
        u = explore * (0.1 * np.sin(10 * now) + a / np.sqrt(cost.R)) - K @ seen
        v = explore * (0.1 * np.cos(10 * now) + b / cost.gamma)
        z[..., k], push, shake = np.vstack([seen, u, v]), plant.B1 @ u + plant.B2 @ v, plant.D[0] @ u
        for _ in range(5):
            drift, noise = plant.A @ x + push, (plant.C[0] @ x + shake) * rng.standard_normal(paths)
            noise += additive * rng.standard_normal(x.shape) if additive else 0
            x = x + h * drift + h * h / 2 * plant.A @ drift + np.sqrt(h) * noise
    z += offset * np.arange(1, 1 + len(z))[:, None, None]
    return sh.TrajectoryData(t, z[:-2], z[-2:-1], z[-1:])


def median_error(problem, make, seeds):
    exact, errors = sh.ModelBasedPI().solve(*problem).P, []
    for seed in range(seeds):
        try:
            errors.append(
                np.linalg.norm(sh.ModelFreePI(resamples=20, progress=False).solve(make(seed), problem[1]).P - exact)
            )
        except sh.StochHinfError:
            errors.append(np.inf)
    return np.median(errors)


def accuracy():
    first = partial(rig, FIRST, [2, 3], 2)
    sizes, errors = [100, 1000, 10_000], []
    for paths in sizes:
        errors.append(median_error(FIRST, partial(first, paths), 41))
        print(
            f"first example, {paths} paths of 2 s, 41 seeds: {errors[-1]:.5f}; floor {0.027 / (2 * paths) ** 0.5:.5f}"
        )
    print(f"  log-log slope against the logged time: {np.polyfit(np.log(sizes), np.log(errors), 1)[0]:.2f}")
    for name, options in [
        ("sensor noise 0.03, fivefold exploration", {"sensor": 0.03, "explore": 5}),
        ("additive noise 0.05 and offsets", {"additive": 0.05, "offset": 10}),
        ("additive noise 0.05 and offsets, fivefold exploration", {"additive": 0.05, "offset": 10, "explore": 5}),
    ]:
        print(
            f"  1000 paths, {name}, 41 seeds: {median_error(FIRST, partial(first, 1000, **options), 41):.4f}",
            flush=True,
        )
    error = median_error(SECOND, partial(rig, SECOND, [1, -1, 0.5, 0], 10, 5000), 15)
    print(f"second example, 5000 paths of 10 s, 15 seeds: {error:.3f}; floor {60 / 50_000**0.5:.3f}", flush=True)


def coverage():
    exact = sh.ModelBasedPI().solve(*FIRST)
    sols = [sh.ModelFreePI(progress=False).solve(rig(FIRST, [2, 3], 2, 100, seed), FIRST[1]) for seed in range(200)]
    P = np.mean([np.abs(sol.P - exact.P) < 1.96 * sol.P_stderr for sol in sols], axis=0)[np.triu_indices(2)]
    K = np.mean([np.abs(sol.K - exact.K) < 1.96 * sol.K_stderr for sol in sols], axis=0)[0]
    print(f"95% intervals over 200 runs cover the entries of P in {P} of them, and of K in {K}", flush=True)
    print(f"first example: {bound_coverage(FIRST[0], sols)}", flush=True)
    cost = SECOND[1].with_gamma(2.5)
    logs = (rig(SECOND, [1, -1, 0.5, 0], 10, 100, seed) for seed in range(200))
    sols = [sh.ModelFreePI(progress=False).solve(log, cost) for log in logs]
    print(f"second example: {bound_coverage(SECOND[0], sols)}", flush=True)


def bound_coverage(plant, sols):
    covered = np.mean([sh.hinf_norm(plant, sol.cost, sol.K) <= sol.gamma_bound for sol in sols])
    return f"gamma_bound covers the true level in {covered:.1%}; {sum(bool(sol.doubts) for sol in sols)} are doubted"


def integral_estimator():
    exact = sh.ModelBasedPI().solve(*SECOND).P
    solvers = (
        sh.ModelFreePI(estimator="integral", paths=15_000, resamples=30, seed=seed, progress=False)
        for seed in range(15)
    )
    sols = [solver.solve(*SECOND) for solver in solvers]
    errors, logged = [np.linalg.norm(sol.P - exact) for sol in sols], np.median([sol.logged_time for sol in sols])
    print(f"integral, second example, {logged:.0f} s, 15 seeds: {np.median(errors):.2f}, worst {max(errors):.2f}")


def experiments():
    for name, (plant, cost) in ("first", FIRST), ("second", (SECOND[0], SECOND[1].with_gamma(2.5))):
        gains = [sh.ModelFreePI(seed=seed, progress=False).solve(plant, cost).K for seed in range(20)]
        print(
            f"default experiment, {name} example: {sum(map(plant.is_mean_square_stable, gains))} of 20 gains stabilise"
        )
    for seed in range(8):
        A, B1, B2, C, D = (X / 10**0.5 for X in map(np.random.default_rng(seed).standard_normal, SHAPES))
        plant, cost = sh.StochasticLinearSystem(A - 0.8 * np.eye(10), B1, B2, 0.3 * C, 0.1 * D), sh.GameCost(1, 1)
        exact = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.5 * sh.optimal_gamma(plant, cost)))
        start = time.perf_counter()
        try:
            P = sh.ModelFreePI(seed=seed, progress=False).solve(plant, exact.cost).P
            result = f"error {np.linalg.norm(P - exact.P) / np.linalg.norm(exact.P):.1%}"
        except sh.StochHinfError:
            result = "refused"
        margin = plant.noise_margin(exact.K)
        print(f"10 states, noise margin {margin:.2f}: {result} in {time.perf_counter() - start:.0f} s", flush=True)
    for paths in 10_000, 100_000:
        solver = sh.ModelFreePI(paths=paths, horizon=2, seed=0, progress=False)
        print(
            f"experiment of {paths} paths: peak memory {peak_megabytes(partial(solver.solve, *FIRST)):.0f} MB",
            flush=True,
        )


SHAPES = (10, 10), (10, 2), (10, 2), (2, 10, 10), (2, 10, 2)


def run():
    accuracy()
    coverage()
    integral_estimator()
    experiments()
