"""The Lyapunov operator of a sampled loop, against the exponential of Kronecker products."""

import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh
from stochhinf.games.sampled.operator import FlowLyapunov
from stochhinf.linalg.basics import BreakdownError
from stochhinf.model.timing import Timing

import oracles
from problems import error, game_for, random_problem, with_noise


def kronecker_solution(plant, K, h):
    """Return the P that falls by h I over each sample of the held gain."""
    n, m = plant.B1.shape
    pairs = [(plant.A, plant.B1), *zip(plant.C, plant.D, strict=True)]
    F, *Gs = (np.pad(np.hstack(X), [(0, m), (0, 0)]) for X in pairs)
    enter, leave = np.vstack([np.eye(n), -K]).T, np.eye(n + m, n)
    step = np.kron(enter, enter) @ scipy.linalg.expm(h * oracles.generator(F, Gs)) @ np.kron(leave, leave)
    return np.linalg.solve(np.eye(n * n) - step, h * np.eye(n).ravel()).reshape(n, n)


def solution(plant, K, h, rtol=1e-9):
    game = game_for(plant, sh.GameCost(1, 1), Timing(h, 0.0))
    return game.operator(-K, game.zero_policies()[1]).solve(np.eye(plant.nstates), rtol)


@pytest.mark.parametrize("h", [0.02, 0.4])
@pytest.mark.parametrize("n", [3, 15])
def test_solve_is_that_of_kronecker_products(n, h):
    plant, cost = random_problem(0, n, shift=1)
    K = sh.ModelBasedPI().solve(plant, cost).K
    assert error(solution(plant, K, h), kronecker_solution(plant, K, h)) < 1e-7


@pytest.mark.parametrize("factor", [1 - 1e-4, 1 + 1e-4])
def test_solve_is_right_on_either_side_of_the_edge_of_stability(factor):
    plant, cost = random_problem(1, 3, shift=1)
    K = sh.ModelBasedPI().solve(plant, cost).K
    plant = with_noise(plant, factor * plant.noise_margin(K, sample_time=0.3))
    found = solution(plant, K, 0.3)
    assert error(found, kronecker_solution(plant, K, 0.3)) < 1e-5 and (found.trace() > 0) == (factor < 1)


def test_short_sample_takes_one_or_two_flows(monkeypatch):
    flows, apply = [], FlowLyapunov.apply
    monkeypatch.setattr(FlowLyapunov, "apply", lambda *given, **more: flows.append(1) or apply(*given, **more))
    plant, cost = random_problem(0, 6, shift=1)
    K = sh.ModelBasedPI().solve(plant, cost).K
    assert error(solution(plant, K, 0.02, 1e-4), kronecker_solution(plant, K, 0.02)) < 1e-4 and len(flows) <= 2


def test_loop_without_any_decay_breaks_down():
    with np.errstate(all="ignore"), pytest.raises(BreakdownError):
        solution(sh.StochasticLinearSystem(0, 1), np.zeros((1, 1)), 0.5)
