"""Digital designs, against value iteration, python-control and paths of the held loop."""

import control
import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

import oracles
from problems import ONE, ONE_COST, TWO, TWO_COST, TWO_P, coupled_problem, error, random_problem, transformed
from rigs import held_cost

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)


def design(plant, cost, h, delay=0.0, **options):
    return sh.ModelBasedPI(sample_time=h, delay=delay, **options).solve(plant, cost)


@pytest.mark.parametrize("h", [1e-3, 0.3, 2])
def test_without_noise_it_is_dlqr_with_the_integrated_weights(h):
    plant, cost = random_problem(0, 3, noise=0)
    F, z = np.pad(np.hstack([plant.A, plant.B1]), [(0, 2), (0, 0)]), np.hstack(oracles.output(plant, cost))[:, :5]
    block = scipy.linalg.expm(h * np.block([[-F.T, z.T @ z], [0 * F, F]]))
    step, W = block[5:, 5:], block[5:, 5:].T @ block[:5, 5:]
    W = (W + W.T) / 2
    K, P, _ = control.dlqr(step[:3, :3], step[:3, 3:], W[:3, :3], W[3:, 3:], W[:3, 3:])
    sol = design(plant, cost, h)
    assert error(sol.K, K) < 1e-7 and error(sol.P, P) < 1e-7


@pytest.mark.parametrize("delay", [0, 0.3, 0.1, 0.42])
def test_value_is_that_of_value_iteration(delay):
    plant, cost = coupled_problem(0, 2)
    assert error(design(plant, cost, 0.3, delay).P, oracles.held_value(plant, cost, 0.3, delay, cuts=1)) < 1e-7
    cost = cost.with_gamma(1.3 * sh.optimal_gamma(plant, cost, sample_time=0.3, delay=delay))
    # The oracle's error falls in proportion to its step.
    coarse, fine = (oracles.held_value(plant, cost, 0.3, delay, cuts=cuts) for cuts in (16, 32))
    sol = design(plant, cost, 0.3, delay)
    assert error(sol.P, 2 * fine - coarse) < 1e-4 and sol.check_stabilizability()


@pytest.mark.parametrize("delay", [0, 0.7])
def test_levels_are_where_value_iteration_ends(delay):
    timing, K = {"sample_time": 0.5, "delay": delay}, design(ONE, COST, 0.5, delay).K
    for level, gain in (sh.optimal_gamma(ONE, COST, **timing), None), (sh.hinf_norm(ONE, COST, K, **timing), K):
        above, below = (oracles.held_value(ONE, COST.with_gamma(f * level), 0.5, delay, gain) for f in (1.002, 0.998))
        assert above is not None and below is None


def test_disturbance_between_the_samples_counts():
    # A disturbance that is held for one period of this resonance cannot excite it, and a free one can.
    plant = Plant([[-0.05, 3], [-3, -0.05]], [0, 0], [0, 1])
    assert sh.hinf_norm(plant, COST, sample_time=2 * np.pi / 3) == pytest.approx(sh.hinf_norm(plant, COST), rel=1e-4)


@pytest.mark.parametrize("delay", [0, 0.13])
def test_cost_of_the_held_loop_by_monte_carlo(delay):
    plant = Plant([[0, 1], [1, -0.2]], [0, 1], [0, 1], C=[[0, 0], [0.4, 0]], D=[0, 0.2])
    sol = design(plant, COST, 0.1, delay)
    costs = held_cost(plant, sol.controller(), delay, [1, 0], horizon=10, paths=4000, seed=0)
    assert abs(costs.mean() - sol.value([1, 0])) < 4 * costs.std() / np.sqrt(len(costs)) < 0.05 * costs.mean()


def test_design_tends_to_the_continuous_one(two):
    designs = [design(TWO, TWO_COST, h) for h in (1e-3, 1e-4, 1e-5)]
    for errors in [error(sol.P, TWO_P) for sol in designs], [error(sol.K, two.K) for sol in designs]:
        assert errors[2] < 0.15 * errors[1] < 0.15**2 * errors[0] and errors[2] < 1e-4


@pytest.mark.parametrize("rate", [1e4, 1e7])
def test_stiff_actuator_is_as_good_as_none(rate):
    slow = design(Plant(1, 1, 1, C=0.3), sh.GameCost(1, 1, 3), 0.1, 0.05)
    plant = Plant([[1, 1], [0, -rate]], [0, rate], [1, 0], C=np.diag([0.3, 0]))
    sol = design(plant, sh.GameCost(np.diag([1, 0]), 1, 3), 0.1, 0.05)
    assert error(sol.K[:, [0, 2]], slow.K) < 10 / rate and sol.check_stabilizability()


def test_units_of_the_states_do_not_matter():
    T, cost = np.diag([1e-4, 1, 1e3, 1e5]), TWO_COST.with_gamma(2.5)
    assert error(design(*transformed(TWO, cost, T), 0.2).K @ np.linalg.inv(T), design(TWO, cost, 0.2).K) < 1e-7


def test_large_plant_agrees_with_value_iteration():
    plant, cost = random_problem(0, 16, shift=1.5)
    assert error(design(plant, cost, 0.3).P, oracles.held_value(plant, cost, 0.3, cuts=1)) < 1e-7
    cost = cost.with_gamma(2 * sh.optimal_gamma(plant, cost))
    assert error(design(plant, cost, 0.3).P, oracles.held_value(plant, cost, 0.3, cuts=8)) < 1e-3


@pytest.mark.parametrize("delay", [0, 0.15])
def test_every_method_finds_the_same_design(delay):
    cost, timing = ONE_COST.with_gamma(0.7), {"sample_time": 0.1, "delay": delay}
    exact = design(ONE, cost, 0.1, delay)
    solvers = [sh.ModelBasedPI(method=method, **timing) for method in ("nested", "simultaneous")]
    solvers += [
        sh.ModelBasedPI(K0=[0.1, 0.1], **timing),
        sh.RobustPI(disturbance=sh.RobustPI.decaying(1e-4, seed=0), **timing),
    ]
    for solver in solvers:
        sol = solver.solve(ONE, cost)
        assert error(sol.K, exact.K) < 1e-6 and sol.check_stabilizability()


def test_errors_in_the_steps_move_the_design_in_proportion():
    cost = ONE_COST.with_gamma(0.7)
    small, large = (sh.RobustPI(disturbance=size, seed=0, sample_time=0.1).solve(ONE, cost) for size in (1e-6, 1e-4))
    assert 0 < small.band < 0.1 * large.band < 1e-3 and large.check_stabilizability()
    study = sh.RobustPI(seed=0, sample_time=0.1).study(ONE, cost, [1e-5, 10], seeds=2)
    assert "tolerates 1e-05" in repr(study)
