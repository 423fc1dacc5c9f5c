import numpy as np
import pytest

import stochhinf as sh

from problems import ONE, ONE_COST, ONE_LQR, explored, rig

Plant = sh.StochasticLinearSystem
T = np.linspace(0, 2, 201)


@pytest.mark.parametrize("estimator", ["auto", "integral"])
@pytest.mark.parametrize(("given", "idle"), [("v", r"'u\[0\]'"), ("u", r"'v\[0\]'")])
def test_input_without_excitation_is_named(estimator, given, idle):
    data = ONE.simulate(T, [2, 3], K=ONE_LQR, paths=20, seed=0, **{given: np.sin(10 * T)})
    with pytest.raises(sh.InsufficientDataError, match=idle + " is not excited.*rank 3, and 4 is needed"):
        sh.ModelFreePI(estimator=estimator).solve(data, ONE_COST)


@pytest.mark.parametrize("decimals", [1, 2, 3, 4, 6])
def test_rounding_does_not_pass_for_exploration(decimals):
    data = ONE.simulate(T, [2, 3], K=ONE_LQR, v=np.random.default_rng(1).standard_normal((1, 50, 201)), seed=0)
    with pytest.raises(sh.InsufficientDataError, match=r"'u\[0\]' is not excited"):
        sh.ModelFreePI().solve(sh.TrajectoryData(T, *(X.round(decimals) for X in (data.x, data.u, data.v))), ONE_COST)


@pytest.mark.parametrize("sensor", [0.003, 0.03])
def test_sensor_noise_does_not_pass_for_exploration(sensor):
    rng = np.random.default_rng(1)
    data = ONE.simulate(T, [2, 3], K=ONE_LQR, v=rng.standard_normal((1, 200, 201)), seed=0)
    blurred = sh.TrajectoryData(T, data.x + sensor * rng.standard_normal(data.x.shape), data.u, data.v)
    with pytest.raises(sh.InsufficientDataError, match=r"'u\[0\]' is not excited"):
        sh.ModelFreePI().solve(blurred, ONE_COST)


def test_other_lacks_of_the_data_are_named(log):
    rng = np.random.default_rng(0)
    cases = [
        (explored(ONE, 0, 1, T[:20], [2, 3]), "19 steps"),
        (sh.TrajectoryData(log.t, log.x[[0, 0]], log.u, log.v), "states .* are not excited"),
        (
            sh.TrajectoryData(T, rng.standard_normal((2, 201)) + (-1) ** np.arange(201), log.u[:, 0], log.v[:, 0]),
            "Sample faster",
        ),
    ]
    for data, words in cases:
        with pytest.raises(sh.InsufficientDataError, match=words):
            sh.ModelFreePI().solve(data, ONE_COST)


def test_infeasible_level_comes_with_its_error(log):
    with pytest.raises(sh.InfeasibleGammaError, match="±") as refusal:
        sh.ModelFreePI().solve(log, ONE_COST.with_gamma(0.4))
    assert abs(refusal.value.gamma_min - 0.441891) < 4 * refusal.value.gamma_min_stderr < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("plant", [Plant(1, 1, C=0, D=1), Plant(np.diag([0.5, -1]), [0, 1], C=0.2 * np.eye(2))])
def test_plant_that_cannot_be_stabilised_gets_no_gain(plant):
    for seed in range(4):
        with pytest.raises((sh.NotStabilizableError, sh.InsufficientDataError)):
            sh.ModelFreePI(seed=seed, paths=300, resamples=50).solve(plant, sh.GameCost(1, 1))


@pytest.mark.filterwarnings("ignore::stochhinf.StochHinfWarning")
def test_scant_data_gives_a_refusal_or_honest_error_bars():
    exact, refused = sh.ModelBasedPI().solve(ONE, ONE_COST), 0
    for seed in range(12):
        try:
            sol = sh.ModelFreePI(resamples=50).solve(rig(seed, 1, size=0.2), ONE_COST)
        except sh.StochHinfError:
            refused += 1
        else:
            assert ONE.is_mean_square_stable(sol.K)
            assert np.linalg.norm(sol.K - exact.K) < 5 * np.linalg.norm(sol.K_stderr)
    assert refused < 12
