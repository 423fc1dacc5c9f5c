import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

from problems import error

Plant, Cost = sh.StochasticLinearSystem, sh.GameCost


@pytest.mark.parametrize("method", ["auto", "nested", "simultaneous"])
@pytest.mark.parametrize(("count", "gap"), [(4, 0.02), (2, 1e-6), (7, 0.1)])
def test_close_poles_are_mirrored(count, gap, method):
    # With Q = 0 the loop's poles are the plant's, mirrored; partial fractions then give the gain.
    poles = 1 + gap * np.arange(count)
    K = [np.prod(pole + poles) / np.prod(pole - poles[poles != pole]) for pole in poles]
    plant = Plant(np.diag(poles), np.ones(count))
    sol = sh.ModelBasedPI(method=method).solve(plant, Cost(0, 1))
    assert error(sol.K[0], K) < 1e-8 and plant.is_stabilizable() and sol.check_stabilizability()


@pytest.mark.parametrize("w", [1e4, 1e7, 1e10])
def test_gain_on_a_slow_state(w):
    # The first columns of A and C are zero, so the first equation is R K[0]² = Q.
    A = np.array([[0, 1, 0], [0, -w, w], [0, 0, -w]])
    K = sh.ModelBasedPI().solve(Plant(A, [0, 0, w], C=0.03 * A * min(1, 1e6 / w)), Cost(4, 1)).K
    assert K[0, 0] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("c", [0.1, 0.003])
def test_unweighted_unstable_mode_is_mirrored(c):
    plant, a = Plant(scipy.linalg.block_diag(-1, np.eye(2, k=1)), np.eye(3)[:, [0, 2]], C=c * np.eye(3)), c * c / 2
    K = sh.ModelBasedPI().solve(plant, Cost(np.diag([1, 0, 0]), 1)).K
    np.testing.assert_allclose(K[1, 1:], [4 * a * a, 4 * a], rtol=1e-6)


def test_many_lightly_damped_modes_under_strong_noise():
    A = scipy.linalg.block_diag(*[[[0, 1], [-(i**4), 0]] for i in range(1, 11)])
    plant = Plant(A, np.tile([0, 1], 10), C=0.1 * A)
    assert sh.ModelBasedPI(progress=False).solve(plant, Cost(1, 1)).check_stabilizability()


def test_raising_an_indefinite_weight_leaves_the_other_states_alone():
    A = [[-0.25, 0, 0], [0, 3e-5, 1], [0, 0, 3e-5]]
    plant = sh.StochasticLinearSystem(A, [[1, 0], [0, 0], [0, 1]], [1, 0, 0])
    sol = sh.ModelBasedPI().solve(plant, sh.GameCost(np.diag([1, -3e-17, 0]), 1, 10))
    # The first state stands apart: 0.99 P² + 0.5 P - 1 = 0.
    assert sol.K[0, 0] == pytest.approx(np.roots([0.99, 0.5, -1]).max(), rel=1e-8)
