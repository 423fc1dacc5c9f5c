import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh
from stochhinf.games.tabulated import TabulatedGame
from stochhinf.learning.algorithm_2.intervals import Intervals
from stochhinf.synthesis.problem import Settings
from stochhinf.synthesis.state_feedback import solve_game

import oracles
from problems import ONE, ONE_COST, ONE_LQR, ONE_P, TWO, TWO_COST, TWO_LQR, TWO_P, error, explored, rig, weights
from rigs import doubted, kinds


def exact_row(plant, z, length):
    """Return the integral of E zz' and the change of E xx' over an interval with held inputs."""
    n, q = plant.nstates, len(z)
    F, G = np.zeros((2, q, q))
    F[:n], G[:n, : n + 1] = np.hstack([plant.A, plant.B1, plant.B2]), np.hstack([plant.C[0], plant.D[0]])
    both = np.block([[oracles.generator(F, [G]).T, np.outer(z, z).reshape(-1, 1)], [np.zeros((1, q * q + 1))]])
    integral = scipy.linalg.expm(length * both)[:-1, -1]
    change = (both[:-1, :-1] @ integral).reshape(q, q)[:n, :n]
    return np.append(integral.reshape(q, q)[np.triu_indices(q)][:-2], change[np.triu_indices(n)])


@pytest.mark.parametrize(("plant", "cost", "K0"), [(ONE, ONE_COST, ONE_LQR), (TWO, TWO_COST, TWO_LQR)])
def test_exact_moments_give_the_model_based_iterates(plant, cost, K0):
    n = plant.nstates
    intervals = Intervals(n, 1, np.ones(n + 2), 4)
    intervals.add(np.array([exact_row(plant, z, 0.25) for z in np.random.default_rng(0).standard_normal((40, n + 2))]))
    game = TabulatedGame(*weights(plant, cost), 1 / cost.gamma, intervals.table(np.ones(4)), np.ones(n))
    ours, theirs = (
        solve_game(game, Settings(K0=K0), "nested"),
        sh.ModelBasedPI(method="nested", K0=K0).solve(plant, cost),
    )
    assert len(ours.history) == len(theirs.history)
    assert max(error(a.P, b.P) for a, b in zip(ours.history, theirs.history, strict=True)) < 1e-8


@pytest.mark.parametrize("interval", [None, 0.05])
def test_noise_free_log_gives_the_exact_design(interval):
    plant = sh.StochasticLinearSystem(ONE.A, ONE.B1, ONE.B2)
    sol = sh.ModelFreePI(estimator="integral", interval=interval).solve(
        explored(plant, 0, 1, np.linspace(0, 4, 2001), [2, -3], size=9), ONE_COST
    )
    assert error(sol.P, sh.ModelBasedPI().solve(plant, ONE_COST).P) < 1e-8


@pytest.mark.slow
def test_experiment_beats_the_error_of_the_paper():
    sols = [sh.ModelFreePI(estimator="integral", seed=seed, resamples=30).solve(ONE, ONE_COST) for seed in range(3)]
    assert np.median([np.linalg.norm(sol.P - ONE_P) for sol in sols]) < 0.0114
    assert sols[0].history[-1].outer > 1 and sols[0].history[1].inner == 1


@pytest.mark.slow
def test_second_example_is_within_its_error_bars():
    solvers = (sh.ModelFreePI(estimator="integral", paths=3000, seed=seed, resamples=20) for seed in range(3))
    sols = [solver.solve(TWO, TWO_COST) for solver in solvers]
    assert all(np.linalg.norm(sol.P - TWO_P) < 4 * np.linalg.norm(sol.P_stderr) < 8 for sol in sols)


@pytest.mark.parametrize(("levels", "doubts"), [([0, 1, 2], []), ([-1, 1], []), ([1, 3], ["bias"])])
def test_inputs_with_few_levels_are_right_or_doubted(levels, doubts):
    u, v = np.random.default_rng(0).choice(levels, (2, 1, 300, 101))
    data = ONE.simulate(0.05 * np.arange(101), np.random.default_rng(1).normal(0, 3, (2, 300)), u=u, v=v, seed=5)
    sol = doubted(data, ONE_COST, estimator="integral")
    assert kinds(sol) == doubts and (error(sol.P, ONE_P) < 0.02) == (not doubts)


def test_rank_condition():
    with pytest.raises(sh.InsufficientDataError, match="rank 4, and 8 is needed"):
        sh.ModelFreePI(estimator="integral", interval=0.5).solve(rig(0, 1), ONE_COST)


def test_bias_from_sensor_noise_is_reported():
    rng = np.random.default_rng(1)
    data = explored(sh.StochasticLinearSystem(-1, 1, C=0.1), 0, 300, np.linspace(0, 2, 201), 1, size=2)
    blurred = sh.TrajectoryData(data.t, data.x + 0.05 * rng.standard_normal(data.x.shape), data.u)
    with pytest.warns(sh.StochHinfWarning, match="integral estimator is biased"):
        sh.ModelFreePI(estimator="integral", resamples=30).solve(blurred, sh.GameCost(1, 1))
