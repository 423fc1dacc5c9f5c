import numpy as np
import pytest

import stochhinf as sh

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)


@pytest.mark.parametrize(("pole", "dt"), [(0.5, 0), (0, 0), (-1, True)])
def test_mode_that_the_sensors_miss_is_named(pole, dt):
    plant = Plant(np.diag([-0.5, pole]), [1, 1], [1, 1], dt=dt, states=["seen", "hidden"])
    for call in sh.ModelBasedPI().solve, sh.optimal_gamma:
        with pytest.raises(sh.NotStabilizableError, match="cannot detect the mode in 'hidden'"):
            call(plant.with_sensors(["seen"], noise=0.1), COST)


def test_mode_that_the_samples_miss_is_named():
    plant = Plant([[0, 1], [-1, 0]], np.eye(2), [0, 1]).with_sensors([1, 0], noise=0.1)
    with pytest.raises(sh.NotStabilizableError, match="in step with the mode"):
        sh.ModelBasedPI(sample_time=np.pi).solve(plant, COST)


def test_plant_that_no_feedback_stabilises_is_refused_as_such():
    with pytest.raises(sh.NotStabilizableError, match="no state feedback"):
        sh.ModelBasedPI().solve(Plant(1, 1, 1, D=1).with_sensors(1, noise=0.1), COST)


def test_noise_that_only_state_feedback_stands_is_not_called_impossible():
    plant = Plant([[0, 1], [0, 1.5]], [0, 1], [0, 1], C=[[0, 0], [0, 0.8]], dt=True)
    assert plant.is_stabilizable()
    with pytest.raises(sh.ConvergenceError, match=r"not found.*% of the noise"):
        sh.ModelBasedPI().solve(plant.with_sensors([1, 0], noise=0.1), COST)


def test_level_between_the_bound_and_the_best_is_not_found():
    plant = Plant(0.5, 1, 1, C=0.8).with_sensors(1, noise=1)
    least = sh.optimal_gamma(plant, COST)
    bound = sh.ModelBasedPI().solve(plant, COST.with_gamma(least)).check_stabilizability().lower_bound
    assert bound == pytest.approx(sh.optimal_gamma(Plant(0.5, 1, 1).with_sensors(1, noise=1), COST), rel=1e-3)
    with pytest.raises(sh.ConvergenceError, match="not found, though one may exist"):
        sh.ModelBasedPI().solve(plant, COST.with_gamma((bound + least) / 2))
    with pytest.raises(sh.InfeasibleGammaError, match="without noise in the parameters"):
        sh.ModelBasedPI().solve(plant, COST.with_gamma(0.99 * bound))


def test_state_feedback_is_no_bound_where_a_sensor_shows_the_disturbance():
    plant = Plant(0, 1, 1, dt=True)
    seen = plant.with_sensors(0, noise=0.1, Dv=1)
    report = sh.ModelBasedPI().solve(seen, COST.with_gamma(0.8)).check_stabilizability()
    assert report and report.lower_bound < 0.8 < sh.optimal_gamma(plant, COST)


def test_report_fails_with_other_sensors():
    plant = Plant(1, 1, 1, C=0.3)
    sol = sh.ModelBasedPI().solve(plant.with_sensors(1, noise=0.1), COST.with_gamma(2))
    assert sol.check_stabilizability(plant) and not sol.check_stabilizability(plant.with_sensors(-1, noise=0.1)).stable
    assert sol.check_stabilizability(plant.with_sensors(1, noise=2)).checks["attains gamma"] is False
