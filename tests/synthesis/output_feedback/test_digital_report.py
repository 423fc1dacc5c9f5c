"""The short ways of a digital design and its report give what the long ones do, and are taken."""

import control
import numpy as np
import pytest

import stochhinf as sh
from stochhinf.certificates import attained
from stochhinf.synthesis.output_feedback.model import Model

import oracles
from problems import with_noise

TIMING, COST = {"sample_time": 0.1, "delay": 0.03}, sh.GameCost(1, 1)
SWING = sh.StochasticLinearSystem([[0, 1], [-1, -0.5]], [0, 1], [1, 0.5], C=[[0.3, 0], [0.3, 0]], D=[0, 0.1])


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: calls.append(1) or function(*given, **more))
    return calls


@pytest.mark.parametrize("slack", [0.02, 3])
def test_report_has_the_norm_and_makes_one_proof(slack, monkeypatch):
    plant = SWING.with_sensors([1, 0], noise=0.05)
    design = sh.ModelBasedPI(**TIMING).minimize(plant, COST, slack=slack)
    proofs = counted(monkeypatch, attained, "prove_between_samples")
    report = design.check_stabilizability()
    assert report and report.stable is True and len(proofs) == 1
    assert report.attained_gamma == pytest.approx(sh.hinf_norm(plant, COST, design), rel=5e-5)
    levels = report.attained_gamma * np.array([1.005, 0.995])
    assert [oracles.sampled_attains(plant, COST, design.controller(), 0.03, gamma) for gamma in levels] == [True, False]


@pytest.mark.parametrize(("noise", "reason"), [(0.01, "every state measured"), (3, "without noise")])
def test_lower_bound_is_the_larger_of_the_two_levels(noise, reason):
    design = sh.ModelBasedPI(**TIMING).solve(SWING.with_sensors(np.eye(2), noise=noise), COST)
    easier = SWING, with_noise(SWING, 0).with_sensors(np.eye(2), noise=noise)
    report, least = design.check_stabilizability(), max(sh.optimal_gamma(plant, COST, **TIMING) for plant in easier)
    assert 0.998 * least < report.lower_bound < least and reason in str(report)


def test_search_allows_for_a_disturbance_that_answers_the_noise(monkeypatch):
    proofs = counted(monkeypatch, Model, "proved")
    sh.optimal_gamma(with_noise(SWING, 1.5).with_sensors([1, 0], noise=1), COST, **TIMING)
    assert len(proofs) == 1


@pytest.mark.filterwarnings("ignore:connect")
def test_round_off_in_discarded_states_does_not_cost_a_level():
    s = control.tf("s")
    P = control.augw(2 / ((10 * s + 1) * (s + 1)), (s / 2 + 0.5) / (s + 5e-5), control.tf(0.05, 1))
    design = sh.ModelBasedPI(sample_time=0.05).minimize(*sh.from_generalized(P, 1, 1), slack=0.1)
    assert design.cost.gamma / 1.1 < 1.003 * design.check_stabilizability().lower_bound


def test_proof_of_a_level_is_not_made_up_for_another_plant():
    design = sh.ModelBasedPI(**TIMING).minimize(SWING.with_sensors([1, 0], noise=0.05), COST, slack=0.02)
    checks = [list(design.check_stabilizability(with_noise(SWING, factor)).checks.values()) for factor in (1.2, 6)]
    assert checks == [[True, False], [False, False]]
