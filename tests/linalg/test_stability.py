import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import random_problem, with_noise


@pytest.mark.parametrize("n", [1, 3, 15, 26])
@pytest.mark.parametrize("noise", [0.2, 1.4])
def test_verdict_and_rate_agree_with_kronecker(n, noise):
    plant, _ = random_problem(n, n, noise=noise, shift=1.6)
    rate = oracles.decay_rate(plant.A, plant.C)
    assert plant.decay_rate() == pytest.approx(rate, rel=1e-6)
    assert plant.is_mean_square_stable() == (rate > 0)


@pytest.mark.parametrize("n", [3, 26])
def test_stability_is_lost_at_the_noise_margin(n):
    plant, _ = random_problem(0, n, shift=2)
    edge = with_noise(plant, plant.noise_margin())
    assert oracles.decay_rate(edge.A, edge.C) == pytest.approx(0, abs=1e-6)


def test_margins_at_the_ends():
    assert sh.StochasticLinearSystem(-1, 1).noise_margin() == np.inf
    assert sh.StochasticLinearSystem(1, 1, C=0.1).noise_margin() == 0
    assert not sh.StochasticLinearSystem([[0, 1], [-1, 0]], [0, 1]).is_mean_square_stable()


@pytest.mark.parametrize(("D", "expected"), [(0.70, True), (0.71, False)])
def test_scalar_limit_of_stabilisability(D, expected):
    # The least of 2(1 - k) + D²k² is 2 - 1/D².
    assert sh.StochasticLinearSystem(1, 1, C=0, D=D).is_stabilizable() == expected


@pytest.mark.parametrize("n", [10, 30, 80])
@pytest.mark.parametrize(("forward", "back"), [(1.0, 0.0), (1.7, 0.1)])
@pytest.mark.parametrize("noise", [0.3, 0.55])
def test_chains_far_from_normal(n, forward, back, noise):
    A = forward * np.eye(n, k=-1) - np.eye(n) + back * np.eye(n, k=1)
    plant = sh.StochasticLinearSystem(A, np.eye(n, 1), C=noise * np.eye(n))
    quiet = 2 - 4 * np.sqrt(forward * back) * np.cos(np.pi / (n + 1))
    assert plant.is_mean_square_stable() and plant.is_stabilizable()
    assert plant.decay_rate() == pytest.approx(quiet - noise**2, rel=1e-6)
    assert plant.noise_margin() == pytest.approx(np.sqrt(quiet) / noise, rel=1e-6)


@pytest.mark.parametrize("n", [10, 27, 55])
def test_noise_that_passes_around_a_ring(n):
    rates = np.linspace(1, 3, n)
    plant = sh.StochasticLinearSystem(-np.diag(rates), np.ones(n), C=0.8 * np.roll(np.eye(n), 1, axis=0))
    assert plant.noise_margin() == pytest.approx(np.exp(np.log(2 * rates).mean() / 2) / 0.8, rel=1e-6)
