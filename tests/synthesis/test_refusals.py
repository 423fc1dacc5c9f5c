import re

import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

import oracles
from problems import transformed

Plant, Cost = sh.StochasticLinearSystem, sh.GameCost
MODES = {"integrator": [[0]], "oscillator": [[0, 1], [-1, 0]], "chain": np.eye(2, k=1), "unstable": [[0.3]]}


def refusal(plant):
    assert not plant.is_stabilizable()
    with pytest.raises(sh.NotStabilizableError) as caught:
        sh.ModelBasedPI().solve(plant, Cost(1, 1))
    rate = re.search(r"rate (\S+) or faster", str(caught.value))
    return str(caught.value), float(rate[1]) if rate else 0.0


def with_mode(mode, others):
    k, rng = len(MODES[mode]), np.random.default_rng(others)
    A = scipy.linalg.block_diag(MODES[mode], 0.3 * rng.standard_normal((others, others)) / others**0.5 - np.eye(others))
    names = [f"{mode} {i}" for i in range(k)] + [f"other {i}" for i in range(others)]
    return A, np.arange(k + others) >= k, names, np.linalg.qr(rng.standard_normal(A.shape))[0]


@pytest.mark.parametrize("noise", [0, 0.07])
@pytest.mark.parametrize("others", [2, 38])
@pytest.mark.parametrize("mode", MODES)
def test_unreached_mode_is_named_and_its_rate_is_a_bound(mode, others, noise):
    A, reached, names, turn = with_mode(mode, others)
    plant = Plant(A, reached, C=noise * np.eye(len(A)), states=names)
    (message, rate), growth = refusal(plant), noise**2 + (0.6 if mode == "unstable" else 0)
    assert f"'{mode} " in message and "other" not in message and 0.99 * growth <= rate <= growth
    assert refusal(transformed(plant, Cost(1, 1), turn)[0])[1] <= growth + 1e-7  # Rounding splits a double pole.


@pytest.mark.parametrize("others", [2, 20])
@pytest.mark.parametrize("mode", ["integrator", "oscillator", "chain"])
def test_unweighted_marginal_mode_is_named(mode, others):
    A, seen, names, turn = with_mode(mode, others)
    plant, cost = Plant(A, np.ones(len(A)), states=names), Cost(np.diag(seen), 1)
    with pytest.raises(sh.ConvergenceError, match=f"does not see a mode in '{mode} "):
        sh.ModelBasedPI().solve(plant, cost)
    with pytest.raises(sh.ConvergenceError, match="does not see a mode"):
        sh.ModelBasedPI().solve(*transformed(plant, cost, turn))


def test_identical_modes_need_two_inputs():
    assert "'a', 'b'" in refusal(Plant(np.eye(2), [1, 1], states=["a", "b"]))[0]


@pytest.mark.parametrize("D", [0.7072, 0.75, 3])
def test_rate_under_noisy_control_is_a_bound(D):
    # The least of 2(1 - k) + D²k² is 2 - 1/D². The second state can be stabilised.
    plant = Plant(np.diag([1, 0.5]), np.eye(2), D=np.diag([D, 0.1]), states=["weak", "fine"])
    message, rate = refusal(plant)
    assert "In 'weak' the noise" in message and 0 < rate <= 2 - D**-2
    assert 0 < refusal(transformed(plant, Cost(1, 1), np.array([[0.6, 0.8], [-0.8, 0.6]]))[0])[1] <= 2 - D**-2


@pytest.mark.parametrize("n", [5, 8])
@pytest.mark.parametrize("noisy_control", [0, 1])
def test_strong_noise_is_confirmed_by_an_lmi(n, noisy_control):
    A, B, C, D = (np.random.default_rng(k).standard_normal((n, m)) / n**0.5 for k, m in enumerate((n, 1, n, 1)))
    plant = Plant(A, B, C=2 * C, D=noisy_control * D)
    assert refusal(plant)[1] > 0 and oracles.stabilizing_margin(plant) < 1e-7


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(("k", "pole"), [(4, -(2.0**-15)), (6, -(2.0**-10))])
def test_stable_multiple_pole_that_rounding_scatters_is_no_witness(k, pole, mixed):
    # Matrices of small integers keep the change of states exact.
    n = k + 1
    lower = np.eye(n) + np.diag([*[1] * (k - 1), mixed], -1)
    T = lower @ lower.T
    A = T @ scipy.linalg.block_diag(pole * np.eye(k) + np.eye(k, k=1), 1) @ np.rint(np.linalg.inv(T))
    assert np.sort(np.linalg.eigvals(A).real)[-2] > 0
    assert Plant(A, T[:, -1]).is_stabilizable()
