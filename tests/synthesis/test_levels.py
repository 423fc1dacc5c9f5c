import os
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

from hard_problems import FAMILIES, ask, repair_of, verdict
from problems import transformed

Plant, Cost = sh.StochasticLinearSystem, sh.GameCost


def padded(A, B, count):
    """Return a plant with more states, which are stable and which nothing drives."""
    B = np.append(B, np.zeros(count))
    return Plant(scipy.linalg.block_diag(A, -np.diag(1.0 + np.arange(count))), B, B)


@pytest.mark.parametrize(
    "family", [pytest.param(name, marks=pytest.mark.slow) if name == "close poles" else name for name in FAMILIES]
)
def test_hard_problems_are_answered_rightly(family):
    """STOCHHINF_PROBLEMS=20000 makes this a long run."""
    verdicts = {seed: verdict(family, seed) for seed in range(int(os.environ.get("STOCHHINF_PROBLEMS", "192")) // 6)}
    assert {seed: found for seed, found in verdicts.items() if found not in ("right", "undecided")} == {}
    # An unweighted mode in mixed states is seen through the rounding of Q alone, which can decide the answer.
    assert list(verdicts.values()).count("undecided") <= len(verdicts) * (0.05 if family == "unweighted" else 0.002)


@pytest.mark.parametrize("seed", [414, 509])
def test_answer_for_the_given_weight_is_right_although_it_has_no_regulator(seed):
    assert verdict("unweighted", seed) in ("right", "undecided")


def without_solution_as_given():
    """Return a problem whose Q has the eigenvalue -3e-17 on a double pole at 3e-5. Every digit matters."""
    A = [
        [-0.49264427719443893, 0.2743302354265804, -0.4643736618135044],
        [-0.2852235561555631, -0.005719353554255349, -0.42512897475231637],
        [0.3514131844084267, -0.2788710660522311, 0.2522441827632884],
    ]
    B1 = [
        [-0.14625790870008548, 0.6680390525446429],
        [0.8157868462219312, -0.33573117886309345],
        [0.5595537915821435, 0.6640846330208624],
    ]
    B2 = [-0.2078300186371672, 0.00912425295704511, 1.7195125563255567]
    Q = [
        [0.02139137585732254, -0.11931527807345789, -0.0818391673620078],
        [-0.11931527807345789, 0.6655081784687248, 0.45647662292632063],
        [-0.0818391673620078, 0.45647662292632063, 0.31310044567395284],
    ]
    return Plant(A, B1, B2, 0.004036576967385999 * np.eye(3)), Cost(Q, 2.426122329992068)


@pytest.mark.parametrize(("rate", "weight", "repair"), [(1e-9, 0, 0), (1e-8, -1e-17, 0), (1e-9, -1e-17, 1e-17)])
def test_judge_raises_only_a_weight_that_leaves_no_solution(rate, weight, repair):
    # At rest the cost is (2 + weight / rate²) u².
    plant = Plant(np.diag([-1, -rate]), [1, 1], [1, 0], np.zeros((2, 2)))
    assert float(repair_of(plant, Cost(np.diag([1, weight]), 1))) == repair


@pytest.mark.parametrize(
    ("factor", "wanted"), [(1, "right"), (1.0001, "the level is too high"), (0.9999, "the level is too low")]
)
def test_judge_finds_a_wrong_norm_under_an_indefinite_weight(monkeypatch, factor, wanted):
    plant, norm = Plant(np.diag([-1, 0.1]), [1, 1], [1, 1], 0.1 * np.eye(2)), sh.hinf_norm
    monkeypatch.setattr(sh, "hinf_norm", lambda *problem: factor * norm(*problem))
    assert ask(plant, Cost(np.diag([1, -1e-17]), 1), 1) == wanted


def test_judge_tells_right_from_wrong_for_a_raised_weight(monkeypatch):
    plant, cost = without_solution_as_given()
    assert repair_of(plant, cost) > 0 and ask(plant, cost, 10) == "right"
    solve = sh.ModelBasedPI.solve

    def with_half_the_gain(*problem):
        sol = solve(*problem)
        return SimpleNamespace(P=sol.P, K=sol.K / 2, cost=sol.cost)

    def refuse(*problem):
        raise sh.NotStabilizableError("no gain stabilises the plant")

    monkeypatch.setattr(sh.ModelBasedPI, "solve", with_half_the_gain)
    assert ask(plant, cost, 10) == "the gain does not attain gamma"
    monkeypatch.setattr(sh, "optimal_gamma", refuse)
    assert ask(plant, cost, 10) == "a plant that can be stabilised was refused"


@pytest.mark.parametrize("more", [0, 20])
@pytest.mark.parametrize("w", [1e3, 1e7, 1e10])
def test_norm_of_a_stiff_loop(w, more):
    # At rest, v = 1 gives x = (1/2, 0) and u = -1.
    plant = padded([[0, 1], [0, -w]], [0, w], more)
    assert sh.hinf_norm(plant, Cost(1, 1), np.append([2, 2], np.zeros(more))) == pytest.approx(1.25**0.5, rel=1e-5)


@pytest.mark.parametrize("more", [0, 20])
@pytest.mark.parametrize("damping", [1e-3, 1e-7])
def test_norm_of_a_narrow_resonance(damping, more):
    # The gain is |1e4 / (s + 1e4) + 3 damping s / (s² + 2 damping s + 1)|, which is 2.5 at s = j.
    plant = padded(scipy.linalg.block_diag(-1e4, [[0, 1], [-1, -2 * damping]]), [1e4, 0, 1], more)
    seen = np.append([1, 0, 3 * damping], np.zeros(more))
    assert sh.hinf_norm(plant, Cost(np.outer(seen, seen), 1)) == pytest.approx(2.5, rel=1e-5)


@pytest.mark.parametrize("rate", [1e-4, 1e-10])
def test_levels_set_by_a_slow_lag(rate):
    # At rest z = u + 3v, and the least of z² + u² is 4.5 v².
    plant, cost = Plant(np.diag([-1, -rate]), [1, 0], [1, 2 * rate]), Cost(np.ones((2, 2)), 1)
    assert sh.hinf_norm(plant, cost) == pytest.approx(3, rel=1e-5)
    assert sh.optimal_gamma(plant, cost) == pytest.approx(4.5**0.5, rel=1e-5)
    with pytest.raises(sh.InfeasibleGammaError, match=r"mode in 'x\[1\]'"):
        sh.ModelBasedPI().solve(plant, cost.with_gamma(2.12))


def test_large_plant_with_a_single_weight():
    n = 30
    plant = Plant(n * n * (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)), n * np.eye(n)[2], n * np.eye(n)[15])
    # A diffusion has its largest gain at rest.
    at_rest = np.linalg.solve(-plant.A, plant.B2)[-3, 0]
    assert sh.hinf_norm(plant, Cost(np.diag(np.eye(n)[-3]), 1)) == pytest.approx(at_rest, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_rounding_is_no_damping_and_no_effect(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).standard_normal((3, 3)))[0]
    plant, cost = transformed(
        Plant(scipy.linalg.block_diag([[0, 1], [-1, 0]], -1), [0, 0, 1], [1, 0, 0]), Cost(1, 1), turn
    )
    assert not plant.is_mean_square_stable() and not plant.is_stabilizable() and sh.hinf_norm(plant, cost) == np.inf
    apart = transformed(Plant(np.diag([-1, -2, 1]), [0, 1, 1], [1, 0, 0]), Cost(np.diag([0, 1, 1]), 1), turn)
    assert sh.optimal_gamma(*apart) < 1e-6


def test_level_at_the_least_one_is_undecided_and_says_what_is_known():
    plant = Plant(1, 1, 1)
    assert sh.ModelBasedPI().solve(plant, Cost(1, 1, 1 + 1e-9)).K[0, 0] == pytest.approx(1e9, rel=1e-5)
    with pytest.raises(sh.InfeasibleGammaError):
        sh.ModelBasedPI().solve(plant, Cost(1, 1, 1 - 1e-9))
    with pytest.raises(sh.ConvergenceError, match=r"between 0\.99999999999\d* and 1\.00000000000"):
        sh.ModelBasedPI().solve(plant, Cost(1, 1, 1))


def test_effect_that_nearly_cancels_is_not_zero():
    # The cost sees d = x[0] - x[1], with d' = -d + 2u + 10v; at rest the least of d² + u² is 20 v².
    plant, cost = Plant(-np.eye(2), [1, -1], [1e8 + 10, 1e8]), Cost([[1, -1], [-1, 1]], 1, 1)
    assert sh.optimal_gamma(plant, cost) == pytest.approx(20**0.5, rel=1e-5)
    assert not sh.ModelBasedPI().solve(Plant(-np.eye(2), [1, -1], [0.1, 0]), cost).check_stabilizability(plant)


def test_output_that_the_control_cancels_has_the_level_zero():
    assert sh.optimal_gamma(Plant(-1, 1, 1), Cost.from_output([[0.3]], [[0.7]])) == 0
