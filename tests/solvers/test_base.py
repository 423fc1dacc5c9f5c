import numpy as np
import pytest

import stochhinf as sh

from problems import TWO, TWO_COST, TWO_P, error


class Guessing(sh.Solver):
    def __init__(self, P0, **settings):
        super().__init__(**settings)
        self.P0 = P0

    def solve(self, plant, cost):
        return self.iterate(plant, cost, P0=self.P0)


@pytest.mark.parametrize("P0", [TWO_P, -TWO_P, np.zeros((4, 4)), 1e9 * np.eye(4)])
def test_outside_solver_gets_the_proved_design_from_any_guess(P0):
    sol = Guessing(P0).solve(TWO, TWO_COST)
    assert sol.solver == "Guessing" and error(sol.P, TWO_P) < 1e-6 and sol.check_stabilizability()
    with pytest.raises(sh.InfeasibleGammaError):
        Guessing(P0).solve(TWO, TWO_COST.with_gamma(1.9))


def test_good_guess_is_used_and_a_misshapen_one_refused():
    assert len(Guessing(TWO_P).solve(TWO, TWO_COST).history) <= 2
    with pytest.raises(ValueError, match="P0"):
        Guessing(np.eye(3)).solve(TWO, TWO_COST)


@pytest.mark.parametrize(
    "call",
    [
        "ModelBasedPI()",
        "ModelBasedPI(method='nested', sample_time=0.01, delay=0.002, K0=[[1.0, 2.0]])",
        "ModelFreePI(order='auto', B2='controls', seed=3, sample_time=0.02)",
        "ModelFreePI(estimator='integral', exploration=[1, 2], paths=100)",
        "ModelFreePI(estimator='integral', method='auto', discrete=False)",
        "ModelFreePI(discrete=True)",
        "RobustPI(disturbance=0.01, guard=False, max_iter=50)",
    ],
)
def test_repr_is_the_call_that_made_the_solver(call):
    assert repr(eval(f"sh.{call}")) == call
