"""A gain schedule of 100 neighbouring plants, with and without `start=`."""

import numpy as np
from solve import NOISES, problem
from threadpoolctl import threadpool_limits

import stochhinf as sh

from timing import seconds

PLANTS = 100


def schedule(plant, sensors):
    """Return plants whose drift changes by a fifth in all, along a curve."""
    rng, n = np.random.default_rng(0), plant.nstates
    change, bend = rng.standard_normal((2, n, n)) / np.sqrt(n)
    drifts = (plant.A + s * change + s * s * bend for s in np.linspace(0, 0.2, PLANTS))
    plants = [sh.StochasticLinearSystem(A, plant.B1, plant.B2, plant.C, plant.D) for A in drifts]
    return [own.with_sensors(np.eye(n)[: n // 2], noise=0.1) for own in plants] if sensors else plants


def compare(n, strength, sensors=False, **timing):
    plant, cost = problem("random", n, NOISES[strength])
    plants, solver = schedule(plant, sensors), sh.ModelBasedPI(progress=False, **timing)
    cost = cost.with_gamma(1.5 * max(sh.optimal_gamma(own, cost) for own in (plants[0], plants[-1])))

    def warm():
        design = None
        for own in plants:
            design = solver.solve(own, cost, start=design)

    cold = seconds(lambda: [solver.solve(own, cost) for own in plants], 2)
    kind = "sensors" if sensors else "digital" if timing else "continuous"
    print(
        f"{kind}, n={n}, {strength}: {cold:.3g} s cold; with start= {seconds(warm, 2) / cold:.2f} of that", flush=True
    )


@threadpool_limits.wrap(limits=1)
def run():
    for n in 4, 20, 200:
        for strength in NOISES:
            compare(n, strength)
    for n in 4, 20:
        compare(n, "weak", sample_time=0.05)
        compare(n, "weak", sensors=True)
