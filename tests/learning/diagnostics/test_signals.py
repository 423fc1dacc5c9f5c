from contextlib import suppress

import control
import numpy as np
import pytest

import stochhinf as sh

from problems import ONE_COST, error, explored
from rigs import H, doubted, encoder, kinds, lag

COST = sh.GameCost(1, 1)


def test_glitch_is_located(log):
    x = log.x.copy()
    x[1, 3, 100] = 7
    with pytest.warns(sh.StochHinfWarning) as caught, suppress(sh.StochHinfError):
        sh.ModelFreePI(resamples=20).solve(sh.TrajectoryData(log.t, x, log.u, log.v), ONE_COST)
    assert any("'x[1]' jumps to 7 at t = 1 s" in str(warning.message) for warning in caught)


def test_coarse_sensor_is_named():
    run = sh.StochasticLinearSystem(-0.02, 0.02).simulate(
        0.2 * np.arange(3000), u=np.repeat([0, 1, 0.3, 0.8, 0, 0.5], 500)
    )
    with pytest.warns(sh.StochHinfWarning) as caught:
        sh.ModelFreePI(resamples=20).solve(sh.TrajectoryData(run.t, run.x.round(2), run.u), COST)
    assert any("resolution of 'x[0]' is coarse" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("seed", range(8))
def test_interpolated_inputs_warn_unless_declared(seed):
    sys = control.ss([[0, 1], [-2, -0.8]], [[0], [1]], np.eye(2), 0)
    response = control.forced_response(sys, 0.02 * np.arange(5000), np.random.default_rng(seed).standard_normal(5000))
    with pytest.warns(sh.StochHinfWarning) as caught:
        sh.ModelFreePI(resamples=20).solve(sh.TrajectoryData.from_response(response), COST)
    assert any("not held between samples" in str(warning.message) for warning in caught)
    sol = sh.ModelFreePI(resamples=20).solve(sh.TrajectoryData.from_response(response, interpolated=True), COST)
    assert error(sol.K, control.lqr(sys, np.eye(2), 1)[0]) < 1e-8


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_interpolated_inputs_are_exact_at_a_long_sample_time_and_after_saving(tmp_path, suffix):
    sys = control.ss([[0, 1], [-3, -1]], [[0], [1]], np.eye(2), 0)
    response = control.forced_response(sys, 0.25 * np.arange(500), np.random.default_rng(0).standard_normal(500))
    sh.TrajectoryData.from_response(response, interpolated=True).save(tmp_path / f"log{suffix}")
    sol = doubted(sh.TrajectoryData.from_file(tmp_path / f"log{suffix}"))
    assert error(sol.K, control.lqr(sys, np.eye(2), 1)[0]) < 1e-6 and not sol.doubts


@pytest.mark.parametrize("count", [8, 20, 35])
def test_speed_from_encoder_counts_gives_the_design(count):
    right = control.lqr(-6, 900, 1e-4, 1)[0]
    for seed in range(4):
        sol = doubted(encoder(seed, count), sh.GameCost(1e-4, 1), resamples=50)
        assert error(sol.K, right) < 0.1 and error(sol.plant.B1, 900) < 0.15


def test_rounded_state_gives_the_design():
    for seed in range(4):
        assert error(doubted(lag(seed, 2000, step=0.1)).K, np.sqrt(2) - 1) < 0.05


@pytest.mark.parametrize("at", [1, 400])
@pytest.mark.parametrize("size", [800, 40_000])
def test_single_step_is_insufficient_data(at, size):
    u = 40.0 * (np.arange(size) >= at)
    x = sh.StochasticLinearSystem([[-0.4, 0], [0.3, -0.5]], [0.3, 0]).simulate(H * np.arange(size), u=u).x[:, 0]
    x = 0.3 * np.round(x / 0.3 + 0.2 * np.random.default_rng(0).standard_normal(x.shape))
    with pytest.raises(sh.InsufficientDataError, match=r"single step|not excited"):
        sh.ModelFreePI().solve(sh.TrajectoryData(H * np.arange(size), x, [u]), COST)


def test_two_levels_warn_only_if_hidden_noise_could_change_the_design():
    assert not doubted(lag(0, 2000, prbs=True, wobble=0.3)).doubts
    sol = doubted(lag(0, 2000, prbs=True, wobble=1), sh.GameCost(1, 0.05))
    assert kinds(sol) == ["undetermined noise"] and "two levels" in str(sol)
    assert sol.check_stabilizability() and "all checks hold" not in str(sol.check_stabilizability())


@pytest.mark.parametrize("step", [0.16, 0.2, 0.3])
def test_slow_sampling_is_refused_up_to_the_nyquist_rate(step):
    plant = sh.StochasticLinearSystem([[0, 1], [-100, -0.4]], [0, 10], C=[[0, 0], [1, 0]])
    with pytest.raises(sh.InsufficientDataError, match="Sample faster"):
        sh.ModelFreePI().solve(explored(plant, 0, 50, step * np.arange(400), 0), COST)
