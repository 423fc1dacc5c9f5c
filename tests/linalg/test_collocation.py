from functools import reduce

import numpy as np
import pytest
import scipy.linalg

from stochhinf.linalg.basics import BreakdownError
from stochhinf.linalg.collocation import NODES, StiffPart, at_all_nodes, at_fewer_nodes, collocate, halves, least_degree

import oracles


def test_riccati_step_is_the_tangent():
    changes = collocate(lambda X: 1 + X * X, np.zeros((1, 1)), step=0.5, pace=1.0, stiff=None)
    np.testing.assert_allclose(changes[:, 0, 0], np.tan(0.5 * NODES), rtol=1e-9)


@pytest.mark.parametrize("F", [[[-1, 1], [0, -1e6]], [[-1, 1], [0, -1]]], ids=["stiff", "defective"])
def test_long_step_ends_at_the_exponential(F):
    F, G, start = np.array(F, float), np.array([[[0.3, 0], [0, 0]]]), np.eye(2)
    changes = collocate(
        lambda X: F.T @ X + X @ F + G[0].T @ X @ G[0], start, step=2.0, pace=1.0, stiff=StiffPart(F, G, 2.0)
    )
    exact = scipy.linalg.expm(2 * oracles.generator(F, G)) @ start.ravel()
    np.testing.assert_allclose((start + changes[-1]).ravel(), exact, atol=1e-5)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("motion", [0.01, 0.2, 0.7])
def test_least_degree_ends_a_step_within_its_tolerance(motion, tolerance):
    options = {"step": motion, "pace": 1.0, "stiff": None, "degree": least_degree(motion, tolerance)}
    assert options["degree"] < len(NODES)
    for slope, end in (lambda X: -X, np.exp(-motion)), (lambda X: X * X / 2, 1 / (1 - motion / 2)):
        change = at_all_nodes(collocate(slope, np.eye(1), tolerance, **options))[-1, 0, 0]
        assert abs(1 + change - end) < tolerance * (1 + abs(change))  # It is a share of the start and the change.


def test_low_degree_breaks_down_where_the_series_is_longer_than_its_order():
    shift, start = np.eye(9, k=1), np.eye(9, 1, -8)
    with pytest.raises(BreakdownError):
        collocate(lambda X: shift @ X, start, step=1.0, pace=1.0, stiff=None, degree=3)
    end = collocate(lambda X: shift @ X, start, step=1.0, pace=1.0, stiff=None, degree=5)[-1]
    np.testing.assert_allclose(start + end, scipy.linalg.expm(shift) @ start, rtol=1e-9)


def test_polynomial_passes_through_a_lower_degree_unchanged():
    slopes = at_fewer_nodes((1 + 4 * NODES**3)[:, None, None], 4)
    changes = collocate(lambda _: slopes, np.eye(1), step=1.0, pace=1.0, stiff=None, degree=4)
    np.testing.assert_allclose(at_all_nodes(changes)[:, 0, 0], NODES + NODES**4, rtol=1e-12)


def test_two_constant_drifts_follow_a_changing_one_to_the_fourth_order():
    A, B = np.random.default_rng(0).standard_normal((2, 3, 3))

    def error(step):
        first, second = scipy.linalg.expm(step / 2 * halves(A + step * NODES[:, None, None] * B))
        short = step / 2000
        steps = scipy.linalg.expm(short * (A + short * (np.arange(2000) + 0.5)[:, None, None] * B))
        return np.abs(first @ second - reduce(np.dot, steps)).max()

    assert error(0.1) < error(0.2) / 25 < 1e-5
