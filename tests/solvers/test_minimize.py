import control
import numpy as np
import pytest

import stochhinf as sh
from stochhinf.synthesis import levels, state_feedback
from stochhinf.synthesis.output_feedback import design as observer

import oracles
from problems import ONE, ONE_COST, TWO, TWO_COST, coupled_problem

SENSED = ONE.with_sensors([1, 0], noise=0.3)


@pytest.mark.parametrize("solver", [sh.ModelBasedPI(), sh.ModelBasedPI(method="nested"), sh.RobustPI()])
@pytest.mark.parametrize("slack", [1e-3, 0.2])
def test_level_is_the_slack_above_that_of_the_lmi(solver, slack):
    design = solver.minimize(TWO, TWO_COST, slack=slack)
    assert design.cost.gamma == pytest.approx((1 + slack) * oracles.least_gamma(TWO, TWO_COST), rel=1e-4)
    assert design.check_stabilizability()


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.1, "delay": 0.15}])
@pytest.mark.parametrize("problem", [(ONE, ONE_COST), (SENSED, ONE_COST), coupled_problem(0, 2)])
def test_one_search_serves_the_level_and_the_design(monkeypatch, problem, timing):
    def searches(call):
        made = []
        with monkeypatch.context() as patch:
            for module in levels, state_feedback, observer:
                for name in {"LeastLevel", "Continuation", "ObserverContinuation"} & set(vars(module)):
                    kind = getattr(module, name)
                    patch.setattr(module, name, lambda *given, kind=kind: made.append(kind) or kind(*given))
            return call(), made

    least, alone = searches(lambda: sh.optimal_gamma(*problem, **timing))
    design, both = searches(lambda: sh.ModelBasedPI(**timing).minimize(*problem))
    assert design.cost.gamma == pytest.approx(1.01 * least) and both == alone != []
    assert least * 0.99 < sh.hinf_norm(*problem, design) < design.cost.gamma


def test_solver_of_ones_own_can_minimize():
    class FromLQR(sh.Solver):
        def solve(self, plant, cost):
            return self.iterate(plant, cost, P0=control.lqr(plant.A, plant.B1, cost.Q, cost.R)[1])

    design = FromLQR().minimize(sh.StochasticLinearSystem(-1, 1, 1), sh.GameCost(1, 1))
    assert design.solver == "FromLQR" and design.cost.gamma == pytest.approx(1.01 / np.sqrt(2))


@pytest.mark.parametrize("solver", [sh.ModelFreePI(resamples=30), sh.RobustPI()])
def test_level_from_a_log_is_that_of_its_estimate(solver):
    u, v = np.random.default_rng(0).standard_normal((2, 1, 50, 200))
    data = ONE.simulate(0.02 * np.arange(200), 1, u=u, v=v, seed=0)
    design = solver.minimize(data, ONE_COST, slack=0.1)
    assert design.cost.gamma == pytest.approx(1.1 * sh.optimal_gamma(design.plant, ONE_COST))
    again = solver.solve(data, design.cost)
    assert np.allclose(design.K, again.K) and design.gamma_share == again.gamma_share


def test_what_cannot_be_minimised_is_refused():
    with pytest.raises(ValueError, match="no disturbance reaches the cost"):
        sh.ModelBasedPI().minimize(sh.StochasticLinearSystem(1, 1), ONE_COST)
    with pytest.raises(ValueError, match="slack must be"):
        sh.ModelBasedPI().minimize(ONE, ONE_COST, slack=0)
    with pytest.raises(ValueError, match="needs the controller's rate"):
        sh.ModelFreePI(order=2).minimize(ONE, ONE_COST)
    with pytest.raises(sh.NotStabilizableError):
        sh.ModelBasedPI().minimize(sh.StochasticLinearSystem(1, 1, 1, C=0, D=1), ONE_COST)
