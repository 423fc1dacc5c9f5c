"""Random plants with ranges, and a judge that looks for a member above the level that a design states.

The judge builds each member from the model alone. It ranks them by the norm of a single plant, on a grid and by a local
search, and gives the worst to an oracle.
"""

import itertools

import numpy as np
import scipy.optimize

import stochhinf as sh

import oracles

KINDS = ("continuous", "discrete", "continuous", "digital", "continuous")
GRID = {1: 101, 2: 18, 3: 8}  # Values of each parameter. They miss those of the package's own search.
SHAPES = (
    lambda p, centre: p - 1,
    lambda p, centre: 1 / p - 1,
    lambda p, centre: np.sin(7 * p + centre) / 2,
    lambda p, centre: 0.6 / (1 + 200 * (p - centre) ** 2),
    lambda p, centre: np.sqrt(p) * np.exp(-p) * 4 - 1.5,
)


class Drawn:
    """A model whose matrices move in random directions, each by one of the shapes in one parameter."""

    def __init__(self, seed):
        rng, self.kind = np.random.default_rng([seed, 7]), KINDS[seed % len(KINDS)]
        count, n = 1 if self.kind == "digital" else int(rng.integers(1, 4)), int(rng.integers(2, 4))
        self.ranges = {f"p{i}": (rng.uniform(0.5, 0.9), rng.uniform(1.1, 1.8)) for i in range(count)}
        self.shapes, self.centres = rng.choice(SHAPES, count), [rng.uniform(*ends) for ends in self.ranges.values()]
        self.terms = rng.standard_normal((count + 2, n, n + 2)) * np.r_[0.7, [0.25] * (count + 1)][:, None, None]
        self.terms[0, :, :n] -= (np.linalg.eigvals(self.terms[0, :, :n]).real.max() + rng.uniform(-0.2, 0.5)) * np.eye(
            n
        )
        self.intensity = {"p0": 0.1} if rng.random() < 0.25 else {}
        self.Cy = rng.standard_normal((n - 1, n)) if rng.random() < 0.4 else None
        self.timing = {"sample_time": 0.1, "delay": rng.choice([0, 0.05])} if self.kind == "digital" else {}
        self.cost = sh.GameCost(np.diag(rng.uniform(0.1, 3, n)), 1)

    def model(self, **p):
        moved = [shape(x, centre) for shape, x, centre in zip(self.shapes, p.values(), self.centres, strict=True)]
        F = sum(term * factor for term, factor in zip(self.terms, [1, *moved, moved[0] * moved[-1]], strict=True))
        n = len(F)
        F = np.eye(n, n + 2) + 0.2 * F if self.kind == "discrete" else F
        return F[:, :n], F[:, n], F[:, n + 1]

    def plant(self, point, **options):
        values, dt = dict(zip(self.ranges, point, strict=True)), 0.2 * (self.kind == "discrete")
        plant = sh.StochasticLinearSystem.from_parameters(self.model, values, self.intensity, dt=dt, **options)
        return plant if self.Cy is None else plant.with_sensors(self.Cy, noise=0.1)

    def attains(self, point, design):
        plant, controller, gamma = self.plant(point), design.controller(), design.cost.gamma
        plant = plant if plant.sensors else plant.with_sensors(np.eye(plant.nstates))
        if self.timing:
            return oracles.sampled_attains(plant, self.cost, controller, self.timing["delay"], gamma, sweeps=20_000)
        return oracles.sensed_attains(plant, self.cost, controller, gamma)


def verdict(seed):
    """Return "proved", "checked", "refused" or "wrong", and the highest norm that was found over the stated level."""
    drawn = Drawn(seed)
    bounds, solver = list(drawn.ranges.values()), sh.ModelBasedPI(**drawn.timing)
    try:
        design = solver.minimize(drawn.plant(np.ones(len(bounds)), ranges=drawn.ranges), drawn.cost)
    except (sh.ConvergenceError, sh.NotStabilizableError):
        return "refused", 0.0

    def lower(point):
        return -min(sh.hinf_norm(drawn.plant(point), drawn.cost, design), 1e9)

    count = 14 if drawn.timing else GRID[len(bounds)]
    worst = sorted(itertools.product(*(np.linspace(*ends, count) for ends in bounds)), key=lower)[:3]
    options = {"maxfev": 10 if drawn.timing else 40}
    tops = [scipy.optimize.minimize(lower, x, method="Nelder-Mead", bounds=bounds, options=options) for x in worst]
    share = -min(top.fun for top in tops) / design.cost.gamma
    if share > 1 or not all(drawn.attains(top.x, design) for top in tops):
        return "wrong", share
    return "proved" if "proved" in str(design) else "checked", share
