"""Work at scale: a large experiment and a tuner's starts on two workers, and a log of the most signals allowed."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import structures
from distributed import Client
from threadpoolctl import threadpool_limits

import stochhinf as sh

from timing import SECOND, peak_megabytes

REPEATS = 3
DASK = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def experiment(executor):
    """Return the time of 60,000 paths of the second example, the part of it that the caller worked, and P."""
    solver = sh.ModelFreePI(paths=60_000, seed=0, executor=executor, progress=False)
    start, own = time.perf_counter(), time.thread_time()
    P = solver.solve(SECOND[0], SECOND[1].with_gamma(2.5)).P
    return time.perf_counter() - start, time.thread_time() - own, P


@threadpool_limits.wrap(limits=1)
def workers():
    """Take turns, so that a change in the machine's pace falls on all alike."""
    runs = {"alone": [], "processes": [], "Dask": []}
    for _ in range(REPEATS):
        runs["alone"].append(experiment(None))
        with ProcessPoolExecutor(2, get_context("spawn"), initializer=one_thread) as pool:
            list(pool.map(time.sleep, [1, 1]))
            runs["processes"].append(experiment(pool))
        with Client(**DASK) as client:
            client.run(exec, "import stochhinf")
            runs["Dask"].append(experiment(client.get_executor()))
    alone, _, exact = min(runs["alone"], key=lambda run: run[0])
    for name, found in runs.items():
        whole, own, P = min(found, key=lambda run: run[0])
        print(
            f"{name}: {whole:.1f} s, {alone / whole:.2f} times as fast; the caller works for {own / alone:.1%} of the "
            f"time alone; P differs by {np.abs(P - exact).max():.0e}",
            flush=True,
        )


def tuned(problem, executor):
    """Return the time of the best static gain, and that gain."""
    start = time.perf_counter()
    design = sh.ModelBasedPI(structure=sh.Structure.static(), executor=executor, progress=False).minimize(*problem)
    return time.perf_counter() - start, design.controller().D


@threadpool_limits.wrap(limits=1)
def starts():
    """Tune three plants of each kind alone, and with the starts on two Dask workers."""
    with Client(**DASK) as client:
        client.run(exec, "import stochhinf")
        for n, m, q, noise in (10, 3, 4, 0), (30, 5, 10, 0), (8, 3, 3, 0.05):
            rows = []
            for P in (structures.draw(seed, n, m, q) for seed in range(REPEATS)):
                problem = sh.from_generalized(P, q, m, C=noise * P.A)
                (alone, K), (shared, other) = tuned(problem, None), tuned(problem, client.get_executor())
                rows.append((alone, alone / shared, np.abs(K - other).max()))
            (alone, gain, _), apart = np.median(rows, axis=0), max(row[2] for row in rows)
            print(f"n={n}, noise {noise}: {alone:.1f} s alone, {gain:.2f} times as fast; K differs by {apart:.0e}")


def one_thread():
    threadpool_limits(1)


def signals():
    """Learn 30 states, 5 controls and 5 disturbances from 100,000 samples."""
    rng, n, m, t = np.random.default_rng(0), 30, 5, 0.02 * np.arange(201)
    A, C, B1, B2, D = (rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, n, m, m, m))
    plant, cost = sh.StochasticLinearSystem(A - 1.3 * np.eye(n), B1, B2, 0.2 * C, 0.05 * D), sh.GameCost(1, 1)
    exact = sh.ModelBasedPI().solve(plant, cost.with_gamma(2 * sh.optimal_gamma(plant, cost)))
    u, v = rng.standard_normal((2, m, 500, len(t)))
    log, found = plant.simulate(t, rng.standard_normal((n, 500)), u=u, v=v, seed=0), []
    start = time.perf_counter()
    memory = peak_megabytes(lambda: found.append(sh.ModelFreePI(progress=False).solve(log, exact.cost)))
    error = np.linalg.norm(found[0].P - exact.P) / np.linalg.norm(exact.P)
    print(f"40 signals: {time.perf_counter() - start:.0f} s, {memory:.0f} MB; P is off by {error:.2%}")
