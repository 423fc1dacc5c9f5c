"""Clocks and plants that the benchmarks share."""

import os
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import stochhinf as sh

_SPRING = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [-1, 1, 0, 0], [1, -1, 0, 0]])
FIRST = (
    sh.StochasticLinearSystem(
        [[-1.2115, 0.7141], [0.8597, -1.0757]],
        [0.6052, 0.6433],
        [0.3281, 0.8746],
        [[0.0743, 0.0545], [0.0935, 0.0397]],
        [0.0774, 0.0118],
    ),
    sh.GameCost(0.2 * np.eye(2), [[0.24]], 0.5),
)
SECOND = (
    sh.StochasticLinearSystem(
        np.eye(4, k=2) + 1.25 * _SPRING, [0, 0, 0, 1], [0, 0, 1, 0], 0.25 * _SPRING, [0, 0, 0, 0.2]
    ),
    sh.GameCost(np.diag([1, 1, 0, 0]), [[1]], 2),
)


def seconds(work, budget=0.5):
    """Return the best time of as many repeats as fit in the budget, and at least one."""
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def fastest(work, budget=0.5):
    """Return the time under the better of two settings: one BLAS thread, and as many as there are cores."""
    times = []
    for threads in 1, os.cpu_count():
        with threadpool_limits(threads):
            times.append(seconds(work, budget))
    return min(times)


def peak_megabytes(work):
    """Return the most memory that Python and numpy held at once during the work."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
