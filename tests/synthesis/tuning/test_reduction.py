import numpy as np
import pytest
import scipy.optimize

import stochhinf as sh

import oracles
from problems import sensed_problem

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)
LAGS = Plant([[0.5, 1, 0], [0, -8, 8], [0, 0, -20]], [0, 0, 20], [1, 0, 0], C=np.diag([0.3, 0, 0]))
LAGS = LAGS.with_sensors([1, 0, 0], noise=0.1)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_smaller_controller_attains_the_level(dt):
    plant, cost = sensed_problem(0, 5, dt, noise=0.1)
    sol = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.3 * sh.optimal_gamma(plant, cost)))
    small = sol.reduced(2)
    assert (small.controller().nstates, sol.controller().nstates, small.cost.gamma) == (2, 5, sol.cost.gamma)
    assert oracles.sensed_attains(plant, cost, small.controller(), sol.cost.gamma) and small.check_stabilizability()


@pytest.mark.slow
def test_static_gain_is_as_good_as_the_best_of_all():
    best = scipy.optimize.minimize_scalar(lambda K: sh.hinf_norm(LAGS, COST, K), bounds=(1, 4)).fun
    sol = sh.ModelBasedPI().solve(LAGS, COST.with_gamma(1.01 * sh.optimal_gamma(LAGS, COST)))
    with pytest.raises(sh.ConvergenceError, match=r"not found.*level of about"):
        sol.reduced(0)
    static = sol.reduced(0, gamma=1.01 * best)
    assert sh.hinf_norm(LAGS, COST, -static.controller().D) < 1.01 * best and static.check_stabilizability()
    assert "order 0" in repr(static) and static.plot_gains() and str(static)


def test_digital_servo_keeps_its_integrator():
    servo = LAGS.with_integrators([1, 0, 0])
    sol = sh.ModelBasedPI(sample_time=0.05, delay=0.05).solve(servo, COST.with_gamma(5))
    small = sol.reduced(2)
    assert oracles.sampled_attains(servo, COST, small.controller(), 0.05, 5)
    assert LAGS.simulate([0, 60], K=small, r=1, paths=500, seed=0).x[0, :, -1].mean() == pytest.approx(1, abs=0.05)
    with pytest.raises(ValueError, match="for the integrators"):
        sol.reduced(0)


def test_lqg_stays_strictly_proper():
    small = sh.ModelBasedPI().solve(LAGS, COST).reduced(1)
    assert not small.controller().D.any() and LAGS.is_mean_square_stable(small)


@pytest.mark.parametrize("order", [1, 2])
def test_every_order_is_found_where_a_static_gain_is(order):
    pendulum = Plant([[0, 1], [2, -0.4]], [0, 1], C=[[0, 0], [0.15, 0]]).with_sensors([1, 0], noise=0.2)
    sol = sh.ModelBasedPI().solve(pendulum, COST)
    assert sol.reduced(0).controller().nstates == 0
    controller = sol.reduced(order).controller()
    assert controller.nstates == order and oracles.sensed_attains(pendulum, COST, controller, 1e3)
