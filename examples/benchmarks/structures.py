"""Static gains on the sensors of random plants, against Nelder and Mead's search on python-control's norm.

Both sides start from nothing. The peer is stopped as soon as it reaches our level, and we are timed to the end of the
proof of that level, so the ratio favours the peer.
"""

import contextlib
import math
import time

import control
import numpy as np
import scipy.optimize
from threadpoolctl import threadpool_limits

import stochhinf as sh

SIZES = (6, 2, 3), (8, 3, 3), (10, 3, 4)  # States, controls and sensors.
PLANTS = 5  # Of each size.
PATIENCE = 15  # The peer is given up at this multiple of our time.
UNSTABLE = 1e9  # The peer sees this plus the spectral abscissa for an unstable loop, which leads it to a stable one.


def draw(seed, n, m, q):
    """Return a generalised plant with a few unstable poles, three disturbances, and errors on its sensors."""
    rng = np.random.default_rng([seed, n])
    A, B1, B2, Cy = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (n, 3), (q, n)))
    A = A / math.sqrt(n) - (np.linalg.eigvals(A).real.max() / math.sqrt(n) - 0.1) * np.eye(n)
    D = np.zeros((n + m + q, 3 + q + m))
    D[n : n + m, -m:], D[-q:, 3:-m] = np.eye(m), 0.1 * np.eye(q)
    return control.ss(A, np.hstack([B2, np.zeros((n, q)), B1]), np.vstack([np.eye(n + m, n), Cy]), D)


def ours(P, q, m, **noise):
    """Return the least level and the time."""
    start = time.process_time()
    level = sh.optimal_gamma(*sh.from_generalized(P, q, m, **noise), structure=sh.Structure.static())
    return level, time.process_time() - start


def peer(P, q, m, wanted, patience):
    """Return the level that the peer reaches, its time, and when it came within 1% of the `wanted` one.

    It starts anew from its best point whenever it ends.
    """
    whole, n = np.block([[P.A, P.B], [P.C, P.D]]), P.nstates
    best, near, x, start = math.inf, patience, np.zeros(m * q), time.process_time()

    def norm(gains):
        nonlocal best, near
        loop = whole[:-q, :-m] + whole[:-q, -m:] @ gains.reshape(m, q) @ whole[-q:, :-m]
        value = UNSTABLE + np.linalg.eigvals(loop[:n, :n]).real.max()
        if value < UNSTABLE:
            value = control.linfnorm(control.ss(loop[:n, :n], loop[:n, n:], loop[n:, :n], loop[n:, n:]), 1e-6)[0]
        best = min(best, value)
        near = min(near, time.process_time() - start) if best < 1.01 * wanted else near
        if best <= wanted or time.process_time() - start > patience:
            raise StopIteration
        return value

    with contextlib.suppress(StopIteration):
        while True:
            simplex = x + 0.1 * max(np.abs(x).max(), 1) * np.eye(len(x) + 1, len(x), -1)
            options = {"adaptive": True, "initial_simplex": simplex}
            x = scipy.optimize.minimize(norm, x, method="Nelder-Mead", options=options).x
    return best, time.process_time() - start, near


def run():
    with threadpool_limits(1):
        print("states, gains, our time; the peer's over ours, to our level and to within 1%; its level over ours")
        for n, m, q in SIZES:
            rows = []
            for P in (draw(seed, n, m, q) for seed in range(PLANTS)):
                level, seconds = ours(P, q, m)
                reached, theirs, near = peer(P, q, m, level, PATIENCE * seconds)
                rows.append((seconds, theirs / seconds, near / seconds, reached / level))
            print(n, m * q, np.median(rows, axis=0).round(4), "least:", np.min(rows, axis=0).round(2), flush=True)
        P = draw(0, 30, 5, 10)
        for name, noise in ("without", {}), ("with", {"C": 0.05 * P.A}):
            level, seconds = ours(P, 10, 5, **noise)
            least = sh.optimal_gamma(*sh.from_generalized(P, 10, 5, **noise))
            print(f"30 states and 50 gains, {name} noise: {seconds:.0f} s, to {level / least:.4f} of the full order")
