from dataclasses import replace

import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import ONE, TWO, with_noise


def test_report_of_a_certified_design(two):
    report = two.check_stabilizability()
    assert report and len(report.checks) == 6 and "rank 4 of 4" in str(report)
    assert report.decay_rate == pytest.approx(oracles.decay_rate(TWO.A - TWO.B1 @ two.K, TWO.C - TWO.D @ two.K))


def test_report_says_when_the_views_differ(two):
    report = two.check_stabilizability(with_noise(TWO, 6))
    assert not report and not report.stable and report.poles.real.max() < 0 and "views differ" in str(report)


def test_report_recomputes_the_certificate(two):
    assert not replace(two, P=1.01 * two.P).check_stabilizability().checks["Riccati equation solved"]
    assert not replace(two, P=-two.P).check_stabilizability().checks["P >= 0"]


def test_stable_mode_out_of_reach_is_no_failure():
    sol = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(np.diag([-1, 1]), [0, 1]), sh.GameCost(1, 1))
    assert sol.check_stabilizability() and "rank 1 of 2" in str(sol.check_stabilizability())
    assert "not stabilisable" in str(sol.check_stabilizability(sh.StochasticLinearSystem(np.eye(2), [0, 1])))


def test_learned_design_says_that_it_rests_on_data(learned):
    for report in learned.check_stabilizability(), learned.check_stabilizability(ONE):
        assert report and "rests on data" in str(report)
    with pytest.raises(ValueError, match="plant must have"):
        learned.check_stabilizability(TWO)


def lopsided_chain():
    """Return 30 stable lags in mixed states, whose transient is so large that double precision has no proof."""
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((30, 30)))[0]
    return sh.StochasticLinearSystem(turn @ (2.5 * np.eye(30, k=1) - np.eye(30)) @ turn.T, np.ones(30), np.ones(30))


def test_undecided_stability_is_never_given_as_unstable():
    plant, idle = lopsided_chain(), np.zeros((1, 30))
    for question in plant.is_mean_square_stable, lambda: sh.hinf_norm(plant, sh.GameCost(1, 1), idle):
        with pytest.raises(sh.ConvergenceError, match="undecided"):
            question()
    # With no weight on the states of a stable plant the best gain is zero.
    design = sh.ModelBasedPI().solve(
        sh.StochasticLinearSystem(-np.eye(30), np.ones(30), np.ones(30)), sh.GameCost(0, 1)
    )
    report = design.check_stabilizability(plant)
    assert not design.K.any() and not report and report.stable is None and plant.decay_rate() > 0
    assert "UNDECIDED: mean-square stable" in str(report) and "FAILED" not in str(report)
    assert "views differ" not in str(report)
    design.plot_singular_values(plant=plant)


@pytest.mark.parametrize("n", [2, 60])
def test_noise_is_blamed_only_where_it_is_the_cause(n):
    design = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(-np.eye(n), np.ones(n)), sh.GameCost(0, 1))
    # E|x|² changes at the rate 2a + c².
    for a, c, stable, blamed in (
        (-1, 1.4, True, False),
        (-1, 1.6, False, True),
        (1, 0, False, False),
        (0, 0, False, False),
    ):
        report = design.check_stabilizability(sh.StochasticLinearSystem(a * np.eye(n), np.ones(n), C=c * np.eye(n)))
        assert report.stable is stable and ("the noise makes" in str(report)) == blamed
