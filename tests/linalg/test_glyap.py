import math

import control
import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import error, random_problem


@pytest.mark.parametrize("n", [1, 2, 7, 14, 30])
@pytest.mark.parametrize("shift", [2.0, 0.1, -2.0])
def test_agrees_with_kronecker_whether_stable_or_not(n, shift):
    plant, cost = random_problem(n, n, shift=shift)
    assert error(sh.glyap(plant.A, plant.C, cost.Q), oracles.lyapunov(plant.A, plant.C, cost.Q)) < 1e-8


def test_without_noise_is_lyap_of_the_transpose():
    plant, cost = random_problem(0, 80, shift=1.5)
    assert error(sh.glyap(plant.A, None, cost.Q), control.lyap(plant.A.T, cost.Q, method="scipy")) < 1e-10


@pytest.mark.parametrize("n", [4, 20])
def test_units_do_not_matter(n):
    (plant, cost), d = random_problem(1, n, shift=2), np.logspace(-6, 6, n)
    P = sh.glyap(plant.A * d / d[:, None], plant.C * d / d[:, None], cost.Q * np.outer(d, d))
    assert error(P / np.outer(d, d), oracles.lyapunov(plant.A, plant.C, cost.Q)) < 1e-9


def test_near_overflow_and_complex_typed_weight():
    assert sh.glyap(-1e-150, None, 1e150)[0, 0] == pytest.approx(5e299)
    A = np.array([[-1, 5], [-5, -1]])
    assert np.allclose(sh.glyap(A, None, np.eye(2, dtype=complex)), np.eye(2) / 2)


@pytest.mark.parametrize(
    ("A", "C"), [([[0, 1], [-1, 0]], None), (-0.5, 1), (0, None), (np.diag([1, -1]), None), (np.zeros((60, 60)), None)]
)
@pytest.mark.parametrize("W", [1, 0])
def test_singular_equation_is_refused(A, C, W):
    with pytest.raises(ValueError, match="singular"):
        sh.glyap(A, C, W)


@pytest.mark.parametrize(("n", "link"), [(4, 300), (5, 10_000), (20, 30), (60, 3)])
def test_stable_cascade_is_never_singular(n, link):
    last = sum(math.comb(2 * i, i) * (link**2 / 4) ** i for i in range(n)) / 2
    assert sh.glyap(link * np.eye(n, k=1) - np.eye(n), None, 1)[-1, -1] == pytest.approx(last, rel=1e-9)


def test_slow_and_lightly_damped_modes_are_not_singular():
    np.testing.assert_allclose(sh.glyap(np.diag([-1e-8, -1e9]), None, 1).diagonal(), [5e7, 5e-10])
    np.testing.assert_allclose(sh.glyap([[-1e-9, 1], [-1, -1e-9]], None, 1), 5e8 * np.eye(2), atol=1e-3)
