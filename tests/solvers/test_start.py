import pickle

import numpy as np
import pytest
from control.exception import ControlDimension

import stochhinf as sh
from stochhinf.synthesis.warm_start import WarmStart

from problems import ONE, ONE_COST, TWO, TWO_COST, error

COST = TWO_COST.with_gamma(4)


def stiffer(share):
    return sh.StochasticLinearSystem(TWO.A + share * np.tril(TWO.A, -1), TWO.B1, TWO.B2, TWO.C, TWO.D)


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.1, "delay": 0.15}])
def test_schedule_gives_the_cold_designs_in_fewer_steps(timing):
    solver, warm = sh.ModelBasedPI(**timing), None
    for share in np.linspace(0, 0.05, 8):
        warm, cold = solver.solve(stiffer(share), COST, start=warm), solver.solve(stiffer(share), COST)
        assert error(warm.K, cold.K) < 1e-9
    assert len(warm.history) == 1 < len(cold.history) and warm.check_stabilizability()


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.1}])
def test_schedule_with_sensors_needs_no_continuation(monkeypatch, timing):
    solver, cost = sh.ModelBasedPI(**timing), TWO_COST.with_gamma(8)
    first, second = (stiffer(share).with_sensors(np.eye(4)[:2], noise=0.1) for share in (0, 0.02))
    start, cold = solver.solve(first, cost), solver.solve(second, cost)
    monkeypatch.delattr("stochhinf.synthesis.output_feedback.design.ObserverContinuation")
    warm = solver.solve(second, cost, start=pickle.loads(pickle.dumps(start)))
    assert error(warm.controller().B, cold.controller().B) < 1e-4 and warm.check_stabilizability()


def test_poor_start_changes_neither_a_design_nor_a_refusal():
    far = sh.ModelBasedPI().solve(stiffer(30), sh.GameCost(1e6, 1e-3))
    assert error(sh.ModelBasedPI().solve(TWO, TWO_COST, start=far).K, sh.ModelBasedPI().solve(TWO, TWO_COST).K) < 1e-8
    with pytest.raises(sh.InfeasibleGammaError):
        sh.ModelBasedPI().solve(TWO, TWO_COST.with_gamma(1.9), start=far)


def test_newton_alone_recovers_from_a_poor_start_too():
    plant, solver = sh.StochasticLinearSystem([[0, 1], [1, 0]], [0, 1], [1, 0]), sh.ModelBasedPI(method="simultaneous")
    cost, start = sh.GameCost(1, 1, 1.5), solver.solve(plant, sh.GameCost(1, 1))
    assert error(solver.solve(plant, cost, start=start).K, solver.solve(plant, cost).K) < 1e-9


def test_start_may_be_loaded_repeated_or_of_another_timing(tmp_path):
    for plant in TWO, TWO.with_sensors(np.eye(4)[:2], noise=0.1):
        cost = TWO_COST.with_gamma(8)
        sh.ModelBasedPI().solve(plant, cost).save(tmp_path / "design.npz")
        design = sh.Solution.load(tmp_path / "design.npz")
        for timing in {}, {}, {}, {"sample_time": 0.1}, {"sample_time": 0.1, "delay": 0.1}, {}:
            design = sh.ModelBasedPI(**timing).solve(plant, cost, start=design)
            assert error(design.K, sh.ModelBasedPI(**timing).solve(plant, cost).K) < 1e-4


def test_start_that_cannot_be_meant_is_refused(two):
    with pytest.raises(TypeError, match="start must be"):
        sh.ModelBasedPI().solve(TWO, TWO_COST, start=two.P)
    with pytest.raises(ControlDimension, match=r"same \(states, controls, sensors\)"):
        sh.ModelBasedPI().solve(ONE, ONE_COST, start=two)
    with pytest.raises(ValueError, match="Give one"):
        sh.ModelBasedPI(K0=two.K).solve(TWO, TWO_COST, start=two)


def test_trail_extrapolates_a_polynomial_at_uneven_steps_and_forgets_at_a_turn():
    def solution(s):
        return np.array([100 + s + 0.1 * s**2 + 0.01 * s**3])

    warm_start = WarmStart.of(np.zeros(2), solution(0))
    for s in 0.1, 0.3, 0.35, 0.6:
        warm_start = warm_start.to(np.array([s, 0])).reached(solution(s))
    assert warm_start.to(np.array([0.8, 0])).prediction() == pytest.approx(solution(0.8), rel=1e-13)
    assert warm_start.to(np.array([0.6, 0.2])).prediction() == solution(0.6)
