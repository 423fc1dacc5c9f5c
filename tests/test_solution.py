from dataclasses import replace

import control
import numpy as np
import pytest

import stochhinf as sh

from problems import TWO, feasible_problem


def test_gain_goes_back_into_python_control(two):
    labels = {"states": two.plant.state_labels, "outputs": two.plant.state_labels, "inputs": ["u[0]"]}
    sys, poles = control.ss(TWO.A, TWO.B1, np.eye(4), 0, **labels), np.sort_complex(two.closed_loop().poles())
    by_gain = control.create_statefbk_iosystem(sys, two.K)[1]
    by_name = control.interconnect([sys, two.controller()], inplist=["u[0]"], outlist=["x[0]"])
    for loop in by_gain, by_name:
        np.testing.assert_allclose(np.sort_complex(loop.poles()), poles, atol=1e-8)


def test_closed_loop_output_squares_to_the_cost():
    plant, cost = feasible_problem(0, 3)
    for form in cost, sh.GameCost(cost.Q, cost.R, cost.gamma, N=cost.N):
        sol = sh.ModelBasedPI().solve(plant, form)
        C, K = sol.closed_loop().C, sol.K
        np.testing.assert_allclose(C.T @ C, cost.Q - cost.N @ K - K.T @ cost.N.T + K.T @ cost.R @ K, atol=1e-10)


def test_labels_that_differ_by_a_dot_stay_apart():
    plant = sh.StochasticLinearSystem([[0, 1], [2, 0]], [0, 1], states=["q.1", "q_1"])
    assert sh.ModelBasedPI().solve(plant, sh.GameCost(1, 1)).controller().input_labels == ["q_1_", "q_1"]


def test_route_and_precision_are_recorded(one):
    sensed = sh.ModelBasedPI().solve(one.plant.with_sensors([1, 0], noise=0.3), one.cost.with_gamma(2))
    nested, robust = (solver.solve(one.plant, one.cost) for solver in (sh.ModelBasedPI(method="nested"), sh.RobustPI()))
    designs = sh.ModelBasedPI().solve(one.plant, one.cost), nested, robust, sensed, sensed.reduced(1)
    assert [design.route for design in designs] == ["newton", "nested", "robust", "observer", "tuning"]
    assert {design.precision for design in designs} == {"double precision"}
    # Eight unstable modes that are close together, on one input, need a gain that is out of double precision's reach.
    hard = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(np.diag(1 + 0.1 * np.arange(8)), np.ones(8)), one.cost)
    assert hard.precision == "256-bit arithmetic"


def test_replace_changes_one_attribute_and_keeps_the_others(learned):
    other = replace(learned, P=2 * learned.P, doubts=(), gamma_bound=7.0)
    assert np.array_equal(other.P, 2 * learned.P) and other.gamma_bound == 7 and other.K_stderr is learned.K_stderr
    with pytest.raises(TypeError, match="gain"):
        replace(learned, gain=1)
    with pytest.raises(AttributeError):
        learned.P = 0
