"""The direct search for the end of the branch, alone: a fault in it must not hide behind the walk."""

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.games.frame import Frame
from stochhinf.linalg.basics import BreakdownError
from stochhinf.synthesis import state_feedback as design
from stochhinf.synthesis.branch import direct as proved
from stochhinf.synthesis.branch.direct import LeastLevel, norm_bracket
from stochhinf.synthesis.branch.equations import GainEquation, InverseEquation

import oracles
from problems import game_for

KINDS = ["noisy", "quiet", "two noises", "noise in B2", "cross weight", "discrete"]


def problem(kind, n, seed=0):
    rng, m = np.random.default_rng(seed), max(1, n // 4)
    A, C, other, B1, B2, D, E = (rng.standard_normal((n, k)) / np.sqrt(n) for k in (n, n, n, m, m, m, m))
    A, C, D, more, cost = A - 0.9 * np.eye(n), 0.3 * C, 0.1 * D, {}, sh.GameCost(1, 1)
    if kind == "quiet":
        C = D = None
    elif kind == "two noises":
        C, D = [C, 0.2 * other], [D, 0 * D]
    elif kind == "noise in B2":
        more["E"] = 0.3 * E
    elif kind == "cross weight":
        cost = sh.GameCost.from_output(rng.standard_normal((n + m, n)), rng.standard_normal((n + m, m)))
    elif kind == "discrete":
        A, more["dt"] = 0.7 * (A + 0.9 * np.eye(n)), True
    return sh.StochasticLinearSystem(A, B1, B2, C, D, **more), cost


def walked(monkeypatch, call, *arguments):
    def broken(frame):
        raise BreakdownError("switched off")

    with monkeypatch.context() as patch:
        patch.setattr(proved, "_model", broken)
        return call(*arguments)


@pytest.mark.parametrize("n", [3, 16, 70])
@pytest.mark.parametrize("kind", KINDS)
def test_both_ends_agree_with_the_walk(monkeypatch, kind, n):
    plant, cost = problem(kind, n)
    game = game_for(plant, cost)
    least = LeastLevel(Frame.of(game)).bracket()
    K = sh.ModelBasedPI().solve(plant, cost.with_gamma(3 * least.estimate)).K
    for found, wanted in [
        (least, walked(monkeypatch, sh.optimal_gamma, plant, cost)),
        (norm_bracket(Frame.of(game, -K)), walked(monkeypatch, sh.hinf_norm, plant, cost, K)),
    ]:
        assert found.low < wanted < found.high <= found.low * (1 + 1e-5)
        assert found.estimate == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_brackets_hold_the_lmi(seed):
    plant, cost = problem("noisy", 4, seed)
    cost = sh.GameCost(np.eye(4), np.eye(1))
    game, K = game_for(plant, cost), sh.ModelBasedPI().solve(plant, cost).K
    assert LeastLevel(Frame.of(game)).bracket().estimate == pytest.approx(oracles.least_gamma(plant, cost), rel=1e-4)
    assert norm_bracket(Frame.of(game, -K)).estimate == pytest.approx(oracles.bounded_real(plant, cost, K), rel=1e-5)


def test_norm_under_a_singular_weight():
    # Only x[0] is seen, and nothing drives it but v: its norm is 2 / (2 - 0.25).
    plant = sh.StochasticLinearSystem([[-1, 0], [1, -2]], [0, 1], [1, 1], C=np.diag([0.5, 0.3]))
    found = norm_bracket(Frame.of(game_for(plant, sh.GameCost(np.diag([1, 0]), 1)), np.zeros((1, 2))))
    assert found.low < 2 / 1.75 < found.high <= found.low * (1 + 1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fixed", [True, False])
def test_tangent_is_the_expansion_of_the_equation(kind, fixed):
    game, rng = game_for(*problem(kind, 4)), np.random.default_rng(1)
    equation = GainEquation(game.under_gain(rng.standard_normal((1, 4)))) if fixed else InverseEquation(game)
    X, V = (0.1 if fixed else -1) * np.eye(4), rng.standard_normal((4, 4))
    here, V = equation.at(X, 0.1), V + V.T
    up, down = (equation.at(X + h * V, 0.1 + 0.7 * h).defect for h in (1e-4, -1e-4))
    np.testing.assert_allclose((up - down) / 2e-4, here.operator.apply(V) + 0.7 * here.source, atol=1e-5)
    np.testing.assert_allclose((up + down - 2 * here.defect) / 2e-8, here.quadratic(V, 0.7), atol=1e-4)


@pytest.mark.parametrize("fixed", [True, False])
def test_search_that_stops_early_or_late_proves_nothing(monkeypatch, fixed):
    game = game_for(*problem("noisy", 4))
    frame = Frame.of(game, np.zeros((1, 4))) if fixed else Frame.of(game)
    bracket, inside = norm_bracket if fixed else lambda frame: LeastLevel(frame).bracket(), proved.inside
    assert bracket(frame).estimate > 0
    for factor in 0.9999, 1.0001:

        def moved(*arguments, factor=factor):
            X, theta, tangent = inside(*arguments)
            return X, factor * theta, tangent

        monkeypatch.setattr(proved, "inside", moved)
        with pytest.raises(BreakdownError):
            bracket(frame)


def test_unstable_loop_has_no_bracket():
    plant, cost = problem("noisy", 4)
    game = game_for(
        sh.StochasticLinearSystem(plant.A + np.diag([0, 0, 0, 3.0]), plant.B1, plant.B2, plant.C, plant.D), cost
    )
    with np.errstate(all="ignore"), pytest.raises(BreakdownError):
        norm_bracket(Frame.of(game, np.zeros((1, 4))))


@pytest.mark.parametrize("n", [4, 20])
def test_levels_next_to_the_least_one_need_no_walk(monkeypatch, n):
    plant, cost = problem("noisy", n)
    least = sh.optimal_gamma(plant, cost)
    monkeypatch.delattr(design, "_along_the_branch")
    assert sh.ModelBasedPI().solve(plant, cost.with_gamma(1.001 * least)).check_stabilizability()
    with pytest.raises(sh.InfeasibleGammaError) as refusal:
        sh.ModelBasedPI().solve(plant, cost.with_gamma(0.999 * least))
    assert refusal.value.gamma_min == least
