import numpy as np
import pytest

import stochhinf as sh

from problems import ONE, ONE_COST, ONE_LQR, ONE_P, TWO, TWO_COST, TWO_LQR, error, explored, rig

T = np.linspace(0, 2, 201)
COST = TWO_COST.with_gamma(2.5)


def learn(data, cost=ONE_COST, **options):
    return sh.ModelFreePI(resamples=40, **options).solve(data, cost)


def median_error(make, runs=5, **options):
    return np.median([np.linalg.norm(learn(make(seed), **options).P - ONE_P) for seed in range(runs)])


@pytest.mark.slow
def test_error_is_near_the_floor_and_the_intervals_cover():
    sols = [learn(rig(seed, 100)) for seed in range(24)]
    assert np.median([np.linalg.norm(sol.P - ONE_P) for sol in sols]) < 0.004
    scores = np.array([(sol.P - ONE_P) / sol.P_stderr for sol in sols])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


def test_error_falls_with_the_logged_time():
    short, long = (learn(explored(ONE, 0, paths, T, [2, 3], ONE_LQR)) for paths in (20, 2000))
    assert np.linalg.norm(short.P_stderr) / np.linalg.norm(long.P_stderr) == pytest.approx(10, rel=0.5)
    assert np.linalg.norm(long.P - ONE_P) < 0.002


@pytest.mark.slow
def test_sensor_noise_leaves_no_bias():
    assert median_error(lambda seed: rig(seed, 1000, size=2.3, sensor=0.03)) < 0.02


@pytest.mark.slow
def test_sensor_noise_that_the_controller_did_not_see():
    def blurred(seed):
        data = explored(ONE, seed, 500, T, [2, 3], 3 * ONE_LQR, size=0.5)
        return sh.TrajectoryData(
            T, data.x + 0.01 * np.random.default_rng(99).standard_normal(data.x.shape), data.u, data.v
        )

    assert np.median([error(learn(blurred(seed)).plant.B1, ONE.B1) for seed in range(3)]) < 0.04


@pytest.mark.slow
def test_additive_noise_and_offsets():
    offsets = np.array([20, -7, 5, -3])
    assert median_error(lambda seed: rig(seed, 1000, size=2.3, additive=0.05, offsets=offsets)) < 0.0114
    sol = learn(rig(0, 1000, additive=0.05, offsets=offsets), operating_point=(None, None, -3))
    noise = sum(C.T @ C for C in sol.plant.C)
    assert error(noise, ONE.C[0].T @ ONE.C[0]) < 0.2
    rest = np.concatenate(sol.operating_point) - offsets
    assert np.abs(np.hstack([ONE.A, ONE.B1, ONE.B2]) @ rest).max() < 0.01


def test_given_operating_point_is_kept(learned):
    sol = learn(rig(0, 100, offsets=[20, -7, 5, -3]), operating_point=([20, -7], 5, -3))
    assert np.concatenate(sol.operating_point).tolist() == [20, -7, 5, -3] and error(sol.P, ONE_P) < 0.04
    assert not np.concatenate(learned.operating_point).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: explored(TWO, 0, 200, 0.3 * np.arange(100), [1, 0, 0, 0], TWO_LQR / 2),
        lambda: explored(TWO, 0, 200, np.random.default_rng(0).uniform(0.05, 0.15, 200).cumsum(), 1, TWO_LQR),
        lambda: explored(TWO, 0, 1, 0.1 * np.arange(40000), 0, TWO_LQR),
        lambda: sh.TrajectoryData.concatenate(
            explored(TWO, 0, 200, h * np.arange(100), 1, TWO_LQR) for h in (0.02, 0.2)
        ),
    ],
    ids=["coarse", "jitter", "one run", "two rates"],
)
def test_any_sampling(make):
    sol, exact = learn(make(), COST), sh.ModelBasedPI().solve(TWO, COST)
    assert np.linalg.norm(sol.P - exact.P) < 4 * np.linalg.norm(sol.P_stderr) < 0.1 * np.linalg.norm(exact.P)


def test_without_noise_the_result_is_exact():
    plant = sh.StochasticLinearSystem(TWO.A, TWO.B1, TWO.B2)
    sol = learn(explored(plant, 0, 2, 10 * T, 1, TWO_LQR), COST)
    assert error(sol.P, sh.ModelBasedPI().solve(plant, COST).P) < 1e-9 and sol.plant.nnoises == 0


def test_units_do_not_matter(log, learned):
    d = np.array([1e4, 1e-4])
    sol = learn(
        sh.TrajectoryData(1e3 * log.t, log.x / d[:, None, None], log.u, log.v),
        sh.GameCost(np.diag(0.2 * d**2), 0.24, 0.5),
    )
    assert error(sol.K / d, learned.K) < 1e-6


def test_two_level_inputs_still_learn():
    u, v = np.random.default_rng(0).choice([0.0, 1.0], (2, 1, 200, 201))
    assert error(learn(ONE.simulate(5 * T, [1, 0], u=u, v=v, seed=0)).P, ONE_P) < 0.06


def test_many_signals_give_the_same_plant_by_lanczos_and_in_blocks(monkeypatch):
    rng, n = np.random.default_rng(0), 4
    plant = sh.StochasticLinearSystem(
        rng.standard_normal((n, n)) / 2 - 2 * np.eye(n), np.ones(n), C=0.3 * np.eye(n, k=1)
    )
    data = plant.simulate(0.02 * np.arange(200), np.arange(n), u=rng.standard_normal((1, 40, 200)), seed=0)
    usual = sh.ModelFreePI(resamples=20).solve(data, sh.GameCost(1, 1))
    monkeypatch.setattr(sh.learning.states.noise_factors, "_LANCZOS_SIZE", 10)
    monkeypatch.setattr(sh.learning.states.regression, "_BLOCK_VALUES", 1)
    other = sh.ModelFreePI(resamples=20).solve(data, sh.GameCost(1, 1))
    np.testing.assert_allclose(other.P, usual.P, rtol=1e-5)
    np.testing.assert_allclose(other.K_stderr, usual.K_stderr, rtol=1e-3)
