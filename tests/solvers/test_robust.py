from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import ONE, ONE_COST, PAPER, TWO, TWO_COST, error, transformed

SIZES = np.logspace(-6, -3, 4)


def slope(sizes, deviations):
    return np.polyfit(np.log(sizes), np.log(np.median(deviations, axis=1)), 1)[0]


@pytest.mark.parametrize(("plant", "cost"), PAPER)
def test_no_error_gives_the_nested_iterates(plant, cost):
    sol, nested = sh.RobustPI().solve(plant, cost), sh.ModelBasedPI(method="nested").solve(plant, cost)
    assert sol.converged and np.array_equal([step.P for step in sol.history], [step.P for step in nested.history])


@pytest.mark.parametrize(("plant", "cost"), PAPER)
@pytest.mark.parametrize(
    "disturbance",
    [
        sh.RobustPI.decaying(0.05, seed=0),
        lambda outer, _, M: 0.01 * 0.5**outer * M,
        lambda _, inner, M: 0.01 * 0.5**inner + 0 * M,
    ],
)
def test_decaying_error_converges(plant, cost, disturbance):
    sol, exact = sh.RobustPI(disturbance=disturbance).solve(plant, cost), sh.ModelBasedPI().solve(plant, cost)
    assert sol.converged and error(sol.P, exact.P) < 1e-9 and error(sol.K, exact.K) < 1e-8


@pytest.mark.parametrize("size", [1e-6, 1e-3])
def test_lasting_error_settles_and_says_so(size, two):
    sol = sh.RobustPI(disturbance=size, seed=0).solve(TWO, TWO_COST)
    assert not sol.converged and len(sol.history) < 200 and np.linalg.norm(sol.P - two.P) <= sol.band + 1e-10 < size
    assert [step.disturbance for step in sol.history] == pytest.approx([size] * len(sol.history))
    report = sol.check_stabilizability()
    assert "did not converge" in str(report)
    assert report.attained_gamma == pytest.approx(oracles.bounded_real(TWO, TWO_COST, sol.K), rel=1e-5)


def test_callable_sees_M_in_the_users_units():
    (plant, cost), seen = transformed(ONE, ONE_COST, np.diag([1e3, 1e-2])), []
    sol = sh.RobustPI(disturbance=lambda outer, inner, M: seen.append(M) or 0 * M).solve(plant, cost)
    P, F, G = (
        sol.history[0].P,
        np.hstack([plant.A, plant.B1, plant.B2]),
        np.hstack([plant.C[0], plant.D[0], [[0], [0]]]),
    )
    half = np.eye(4, 2) @ P @ F
    np.testing.assert_allclose(
        seen[0], half + half.T + G.T @ P @ G + np.diag([*cost.Q.diagonal(), 0.24, -0.25]), rtol=1e-9
    )
    with pytest.raises(ValueError, match=r"shape \(4, 4\)"):
        sh.RobustPI(disturbance=lambda *_: np.eye(2)).solve(ONE, ONE_COST)


@pytest.mark.parametrize(("plant", "cost"), PAPER)
def test_deviations_have_the_orders_of_the_theorems(plant, cost):
    study = sh.RobustPI(seed=0).study(plant, cost, SIZES, seeds=7)
    assert slope(SIZES, study.K_deviation) == pytest.approx(1, abs=0.15)
    assert slope(SIZES, study.P_deviation) > 1
    study = sh.RobustPI(seed=0).study(plant, cost, 10 * SIZES, seeds=7, error="Lv")
    assert slope(SIZES, study.P_deviation) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("plant", "cost"), PAPER)
@pytest.mark.filterwarnings("ignore:the gain stabilises")
def test_huge_error_is_rejected_or_raised(plant, cost):
    for seed in range(4):
        sol = sh.RobustPI(disturbance=1e3, seed=seed).solve(plant, cost)
        assert sol.rejected and oracles.decay_rate(plant.A - plant.B1 @ sol.K, plant.C - plant.D @ sol.K) > 0
        with pytest.raises(sh.ConvergenceError, match="guard=True") as failure:
            sh.RobustPI(disturbance=1e3, seed=seed, guard=False).solve(plant, cost)
        assert len(failure.value.history) < len(sol.history)


def test_missed_level_is_a_warning():
    with pytest.warns(sh.StochHinfWarning, match="above gamma = 2"):
        sol = sh.RobustPI(disturbance=sh.RobustPI.constant(np.diag([0, 0, 0, 0, -1e3, 0]))).solve(TWO, TWO_COST)
    assert not sol.check_stabilizability() and sol.check_stabilizability().stable


def test_infeasible_level_is_refused_as_such():
    with pytest.raises(sh.InfeasibleGammaError):
        sh.RobustPI(disturbance=1e-3).solve(TWO, TWO_COST.with_gamma(1.9))


def test_from_data(log, learned):
    sol = sh.RobustPI(disturbance=1e-5, seed=0).solve(log, ONE_COST)
    assert 0 < error(sol.K, learned.K) < 1e-3 and np.allclose(sol.K_stderr, learned.K_stderr)


@pytest.mark.slow
def test_study_does_not_depend_on_the_workers():
    alone = sh.RobustPI(seed=1).study(ONE, ONE_COST, [1e-3, 1], seeds=3)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        shared = sh.RobustPI(seed=1).study(ONE, ONE_COST, [1e-3, 1], seeds=3, executor=pool)
    assert np.array_equal(alone.K_deviation, shared.K_deviation) and alone.largest_tolerated == 1e-3
