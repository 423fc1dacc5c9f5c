import math

import numpy as np
import pytest

from stochhinf.linalg.bfgs import Descent, Stop, descend


def kinked_valley(x, _):
    """Rosenbrock's function with a kink along its valley, and a wall beside the way to its minimum at (1, 1)."""
    side = np.sign(x[1] - x[0] ** 2)
    value = 8 * abs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2 if x[1] < 1.5 else math.inf
    return value, lambda: np.array([-16 * side * x[0] - 2 * (1 - x[0]), 8 * side])


def run(start, stop):
    return descend(kinked_valley, lambda _: np.eye(2), start, stop, 1.0)


def test_it_follows_a_kink_to_the_minimum():
    found = run(Descent(np.array([-1.1, 0.3])), Stop(500, 1e-12))
    assert found.ended and found.x == pytest.approx([1, 1], abs=1e-4)


def test_a_pause_changes_nothing():
    start = Descent(np.array([-1.1, 0.3]))
    paused = run(start, Stop(4, 1e-12))
    assert not paused.ended and np.array_equal(run(paused, Stop(5, 1e-12)).x, run(start, Stop(9, 1e-12)).x)


def test_it_ends_at_enough_and_does_not_begin_outside_the_region():
    assert 1e-3 < run(Descent(np.array([-1.1, 0.3])), Stop(500, 1e-12, 0.5)).value < 0.5
    assert run(Descent(np.array([0.0, 2])), Stop(500, 1e-12)).value == math.inf
