"""The least level of mixed-sensitivity problems, against what python-control's hinfsyn attains and Tustin's rule.

The plants have lags, integrators, resonances and zeros on the right, and the weights have floors from 1e-2 to 1e-8.
"""

import math
import multiprocessing
import sys
import time
import warnings

import control
import mpmath
import numpy as np
from threadpoolctl import threadpool_limits

import stochhinf as sh

FIRST_SEED = 1000
COUNT = 100
PATIENCE = 6  # Seconds for hinfsyn, which can search for ever if the plant integrates.
LEAKS = (1e-3, 1e-4, 1e-5, 1e-6)  # So it gets a plant whose poles are moved left by these shares of the bandwidth.
s = control.tf("s")


def draw(seed):
    """Return a plant, its weights, a sample time, and the bandwidth."""
    rng = np.random.default_rng(seed)

    def decades(low, high):
        return 10 ** rng.uniform(low, high)

    def lag(sign=1):
        return 1 / (s / (pace * decades(-1, 1)) + sign)

    pace = decades(-1, 1.5)
    natural, damping = pace * decades(-0.3, 0.7), decades(-2.3, -0.7)
    resonance, zero = 1 / ((s / natural) ** 2 + 2 * damping * s / natural + 1), 1 - s / (pace * decades(0, 1))
    plants = [
        lag() * lag() * rng.choice([1, lag()]),
        pace / s * lag(),
        resonance * rng.choice([1, lag()]),
        zero * lag() * lag(),
        (pace / s) ** 2 * resonance * (s / (pace * decades(0, 1.5)) + 1),
        zero * resonance * rng.choice([pace / s, lag(-1)]),
    ]
    G, bandwidth, effort = plants[seed % 6] * decades(-0.5, 1.2), pace * decades(-1, 0.7), decades(-1.5, 0)
    W1 = (s / rng.uniform(1.3, 2.5) + bandwidth) / (s + bandwidth * 10.0 ** -rng.integers(2, 9))
    W2 = effort * (control.tf(1, 1) if rng.random() < 0.6 else 10 * (s + 3 * bandwidth) / (s + 30 * bandwidth))
    W3 = (s + 2 * bandwidth) / (0.05 * s + 4 * bandwidth) if rng.random() < 0.25 else None
    return G, (W1, W2, W3), decades(-2.3, -1.2) / max(bandwidth, pace), bandwidth


def generalized(G, weights):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # augw uses a function that python-control has deprecated.
        return control.augw(G, *weights)


def swept_norm(G, weights, K, bandwidth):
    """Return the largest gain on a grid, which is never above the norm; or inf if a pole in 50 digits is unstable."""
    loop = control.feedback(control.ss(G), K).A
    with mpmath.workdps(50):
        poles = np.array([complex(pole) for pole in mpmath.eig(mpmath.matrix(loop.tolist()), right=False)])
    if poles.real.max() >= 0:
        return math.inf
    points = 1j * np.append(bandwidth * np.logspace(-10, 6, 4000), np.abs(poles))
    g, k = G(points), K(points)
    parts = [W(points) * top for W, top in zip(weights, (1, k, g * k), strict=True) if W is not None]
    return (np.linalg.norm(parts, axis=0) / np.abs(1 + g * k)).max()


def _peer(seed, leak):
    G, weights, _, bandwidth = draw(seed)
    moved = control.ss(G)
    moved.A[:] -= leak * bandwidth * np.eye(moved.nstates)
    try:
        return swept_norm(G, weights, control.hinfsyn(generalized(moved, weights), 1, 1)[0], bandwidth)
    except ArithmeticError:
        return math.inf


def peer_level(seed):
    """Return the least level that a controller from hinfsyn attains on the true plant."""
    levels = [math.inf]
    for leak in (0, *LEAKS) if draw(seed)[0].poles().all() else LEAKS:
        with multiprocessing.Pool(1) as pool:
            answer = pool.apply_async(_peer, (seed, leak))
            answer.wait(PATIENCE)
            levels += [answer.get()] if answer.ready() else []
        if not leak and min(levels) < math.inf:
            break
    return min(levels)


def compare(seed):
    """Return our level over the peer's, the digital one over that of Tustin's rule, and the two times."""
    G, weights, h, _ = draw(seed)
    plant, cost = sh.from_generalized(generalized(G, weights), 1, 1)
    levels, times = [], []
    for timing in {}, {"sample_time": h}:
        start = time.process_time()
        levels.append(sh.optimal_gamma(plant, cost, **timing))
        times.append(time.process_time() - start)
    analogue = sh.ModelBasedPI(progress=False).solve(plant, cost.with_gamma(1.01 * levels[0])).controller()
    try:
        tustin = sh.hinf_norm(plant, cost, analogue.sample(h, "tustin"))
    except sh.ConvergenceError:
        tustin = math.inf
    return levels[0] / peer_level(seed), levels[1] / tustin, *times


def run(first=FIRST_SEED, count=COUNT):
    rows = []
    with threadpool_limits(1):
        for seed in range(first, first + count):
            rows.append(compare(seed))
            print(seed, *(f"{value:.4f}" for value in rows[-1]), flush=True)
    for name, values in zip(("over hinfsyn", "over Tustin", "seconds", "digital"), np.array(rows).T, strict=True):
        known = values[values > 0]
        print(f"{name}: median {np.median(known):.4f}, largest {known.max():.4f}, of {len(known)}")


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
