"""What ranges cost: ``minimize`` on two masses with one sensor, against the same call for the nominal plant alone."""

import numpy as np

import stochhinf as sh

from timing import fastest

# A descent's length changes by chance with the problem, so each case is also run with its ranges this much wider.
WIDER = (1, 0.97, 0.985, 1.015, 1.03)
CASES = {"k": (0.5, 2)}, {"k": (0.7, 1.6), "m": (0.8, 1.25)}


def two_masses(k, m):
    """Return Wie and Bernstein's benchmark."""
    return [[0, 0, 1, 0], [0, 0, 0, 1], [-k, k, 0, 0], [k / m, -k / m, 0, 0]], [0, 0, 1, 0], [0, 0, 0, 1 / m]


def timed(ranges):
    """Return the time of a design with its proof, and its level."""
    plant = sh.StochasticLinearSystem.from_parameters(two_masses, {"k": 1, "m": 1}, ranges=ranges)
    plant, cost, designs = plant.with_sensors([[0, 1, 0, 0]], noise=0.05), sh.GameCost(np.diag([0, 1, 0, 0]), 1), []
    return fastest(lambda: designs.append(sh.ModelBasedPI().minimize(plant, cost))), designs[0].cost.gamma


def run():
    """Print the time and the ratio of each case, and the median of the ratio over the wider ranges."""
    print("ranges, level, time, ratio, median ratio, highest ratio")
    for ranges in CASES:
        rows = []
        for factor in WIDER:
            time, level = timed({name: (low / factor, high * factor) for name, (low, high) in ranges.items()})
            rows.append((level, time, time / timed(None)[0]))
        (level, time, ratio), ratios = rows[0], [row[2] for row in rows]
        print(f"{ranges}, {level:.3f}, {time:.1f} s, {ratio:.0f}, {np.median(ratios):.0f}, {max(ratios):.0f}")
