"""The proofs must refuse what is false, whatever a search hands them."""

from dataclasses import replace

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.certificates.attained import prove_attained
from stochhinf.certificates.between_samples import prove_between_samples
from stochhinf.certificates.unattainable import find_certificate, prove_unattainable
from stochhinf.games.frame import Frame
from stochhinf.games.game import Candidate
from stochhinf.games.root import Root
from stochhinf.linalg.basics import BreakdownError
from stochhinf.model.timing import Timing
from stochhinf.synthesis import routes
from stochhinf.synthesis.branch.continuation import Continuation, ContinuationPoint
from stochhinf.synthesis.levels import gain_bracket, prove_level
from stochhinf.synthesis.problem import History, Settings

import oracles
from problems import TWO, TWO_COST, feasible_problem, game_for

LAG = sh.StochasticLinearSystem(-1, 1, 1)  # In open loop, -2X + 1 + X² / gamma² < 0 has a solution only for gamma > 1.


@pytest.mark.parametrize(("X", "gamma", "holds"), [(1, 1 + 1e-15, True), (1, 1, False), (0.5, 2, False), (9, 2, False)])
def test_inequality_must_be_strict(X, gamma, holds):
    frame = Frame.of(game_for(LAG, sh.GameCost(1, 1)), np.zeros((1, 1)))
    if holds:
        assert "compensated" in str(prove_attained(frame, np.full((1, 1), float(X)), 1 / gamma))
    else:
        with pytest.raises(BreakdownError):
            prove_attained(frame, np.full((1, 1), float(X)), 1 / gamma)


def test_negative_root_of_an_unstable_loop_proves_nothing():
    with pytest.raises(BreakdownError, match="semidefinite"):
        prove_attained(Frame.of(game_for(LAG, sh.GameCost(1, 1)), np.full((1, 1), 2.0)), np.full((1, 1), -5.0), 0.0)


@pytest.mark.parametrize("seed", range(4))
def test_bracket_of_a_gain_is_narrow_and_holds_the_lmi(seed):
    plant, cost = feasible_problem(seed, 4, shift=1)
    K = sh.ModelBasedPI().solve(plant, cost).K
    low, estimate, high, _ = gain_bracket(game_for(plant, cost), -K, Settings())
    assert low <= estimate <= high <= low * (1 + 1e-5)
    assert low * (1 - 1e-6) < oracles.bounded_real(plant, cost, K) < high * (1 + 1e-6)
    assert prove_level(game_for(plant, cost.with_gamma(high)), -K)
    assert prove_level(game_for(plant, cost.with_gamma(low)), -K) is None


@pytest.mark.parametrize("seed", range(4))
def test_no_witness_refutes_an_attainable_level(seed):
    (plant, cost), rng, bounds = feasible_problem(seed, 3, shift=1), np.random.default_rng(seed), []
    frame, end = Frame.of(game_for(plant, cost)), oracles.least_gamma(plant, cost) ** -2
    point = Continuation(
        ContinuationPoint.at(frame, 0.0, routes.regulator(frame, Settings(), History(Settings.tick)))
    ).advance(0.9 * end, 1e-5)
    certificate = find_certificate(point.frame, point.root.value.P, point.slope, np.zeros(3))
    for size in np.append(0, np.geomspace(1e-4, 1, 30)):
        fields = {name: getattr(certificate, name) for name in ("s", "p", "q")}
        spoiled = {name: X * (1 + size * rng.standard_normal(X.shape)) for name, X in fields.items()}
        try:
            bounds.append(prove_unattainable(point.frame, replace(certificate, **spoiled), 1e6 * end))
        except BreakdownError:
            assert size
    assert end * (1 - 1e-4) < min(bounds) < 2 * end


def test_report_shows_the_proof_and_fails_just_below_the_norm(two):
    report = two.check_stabilizability()
    assert "times the bound on its round-off" in str(report)
    below = replace(two, cost=two.cost.with_gamma(report.attained_gamma * (1 - 5e-7))).check_stabilizability()
    assert not below.checks["attains gamma"] and "proof" not in str(below)


def test_sampled_proof_refuses_another_gain_and_another_level():
    cost = TWO_COST.with_gamma(2.1)
    sol, game = sh.ModelBasedPI(sample_time=0.2).solve(TWO, cost), game_for(TWO, cost, Timing(0.2))
    root = Root.at(game, Candidate.at(game, sol.P))
    assert prove_between_samples(game.interval, sol.Lu, root).is_positive()
    with pytest.raises(BreakdownError, match="at the samples"):
        prove_between_samples(game.interval, 0.7 * sol.Lu, root)
    # The flow is still that for 2.1, so only the inequality between the samples can notice.
    with pytest.raises(BreakdownError, match="between the samples"):
        prove_between_samples(game.interval, sol.Lu, replace(root, game=replace(root.game, inverse_gamma=1 / 2)))
