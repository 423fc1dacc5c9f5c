import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

import oracles
from problems import TWO, random_problem, with_noise


def growth(plant, K, h):
    """Return the factor by which E|x|² grows in each sample of a held gain."""
    n, m = plant.B1.shape
    F, *Gs = (
        np.pad(np.hstack(X), [(0, m), (0, 0)]) for X in [(plant.A, plant.B1), *zip(plant.C, plant.D, strict=True)]
    )
    enter, leave = np.vstack([np.eye(n), -K]).T, np.eye(n + m, n)
    step = np.kron(enter, enter) @ scipy.linalg.expm(h * oracles.generator(F, Gs)) @ np.kron(leave, leave)
    return np.abs(np.linalg.eigvals(step)).max()


@pytest.mark.parametrize("n", [3, 16])
def test_decay_rate_and_noise_margin_agree_with_kronecker_products(n):
    plant, cost = random_problem(0, n, shift=1)
    K = sh.ModelBasedPI().solve(plant, cost).K
    assert plant.decay_rate(K, sample_time=0.3) == pytest.approx(-np.log(growth(plant, K, 0.3)) / 0.3, rel=1e-5)
    margin = plant.noise_margin(K, sample_time=0.3)
    assert growth(with_noise(plant, margin), K, 0.3) == pytest.approx(1, abs=1e-5)
    stable = [with_noise(plant, f * margin).is_mean_square_stable(K, sample_time=0.3) for f in (0.999, 1.001)]
    assert stable == [True, False]


def test_delay_of_an_integrator_has_the_known_limit():
    # By Jury's test, x[k+1] = x[k] - K ((1 - d) x[k] + d x[k-1]) is stable for K d < 1 and K (1 - 2d) < 2.
    plant = sh.StochasticLinearSystem(0, 1)
    for delay, limit in (0, 2), (0.25, 4), (0.5, 2), (1, 1):
        stable = [plant.is_mean_square_stable(f * limit, sample_time=1, delay=delay) for f in (0.999, 1.001)]
        assert stable == [True, False]


def test_report_gives_the_longest_sample_times(two):
    report = two.check_stabilizability()
    stable, level = report.longest_stable_sample_time, report.longest_sample_time
    assert growth(TWO, two.K, stable) < 1 < growth(TWO, two.K, 1.01 * stable)
    norms = [sh.hinf_norm(TWO, two.cost, two, sample_time=h) for h in (level, 1.02 * level)]
    assert norms[0] < 2 < norms[1] and f"{stable:g} s" in str(report) and f"{level:g} s" in str(report)


def test_gentle_gain_on_a_stable_plant_stands_every_sample_time():
    report = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(-1, 1, C=0.3), sh.GameCost(1, 9)).check_stabilizability()
    assert report.longest_stable_sample_time == np.inf and "every sample time" in str(report)


def test_unstable_held_loop_has_no_norm_and_no_margin(two):
    row = sh.compare_gains(TWO, two.cost, {"held": two}, sample_time=0.6).loc["held"]
    assert not row["stable"] and row["decay_rate"] < 0 and row["noise_margin"] < 1
    assert row["hinf_norm"] == row["effort"] == np.inf


def test_search_does_not_step_over_the_narrow_range_that_a_resonance_spoils():
    A = [[0, 1, 0, 0], [-5000, -0.3, 5000, 0.2], [0, 0, 0, 1], [5000, 0.2, -5000, -0.2]]
    plant = sh.StochasticLinearSystem(A, [0, 200, 0, 0], [0, 0, 0, 200], C=np.zeros((4, 4)))
    sol = sh.ModelBasedPI().solve(plant, sh.GameCost(np.diag([0, 0, 1, 0]), 1, 5))
    assert growth(plant, sol.K, 0.0313) > 1 > growth(plant, sol.K, 0.04)
    assert 0.03 < sol.check_stabilizability().longest_stable_sample_time < 0.0313


@pytest.mark.parametrize("leak", [0, 0.1])
@pytest.mark.parametrize("n", [2, 4])
def test_chain_of_integrators_has_its_rate_although_its_poles_show_no_motion(n, leak):
    A, B = np.eye(n, k=1) - leak * np.eye(n), np.eye(n, 1, 1 - n)
    plant = sh.StochasticLinearSystem(A, B, B, D=0.03 * B)
    K = sh.ModelBasedPI(sample_time=1).solve(plant, sh.GameCost(np.diag(np.eye(n)[0]), 0.01)).K
    assert plant.decay_rate(K, sample_time=1) == pytest.approx(-np.log(growth(plant, K, 1)), rel=1e-6)
    assert growth(with_noise(plant, plant.noise_margin(K, sample_time=1)), K, 1) == pytest.approx(1, abs=1e-5)


def test_equal_lags_under_one_noise_have_their_rate_and_margin():
    plant, K = sh.StochasticLinearSystem(np.eye(5, k=1) - np.eye(5), np.eye(5)[4], C=1.41 * np.eye(5)), np.zeros((1, 5))
    assert plant.decay_rate(K, sample_time=0.1) == pytest.approx(2 - 1.41**2, rel=1e-6)
    assert plant.noise_margin(K, sample_time=0.1) == pytest.approx(np.sqrt(2) / 1.41, rel=2e-4)


@pytest.mark.parametrize(("noise", "h"), [(20, 0.1), (0.5**0.5, 12)])
def test_rate_of_one_state_is_right_under_strong_noise_and_slow_sampling(noise, h):
    plant = sh.StochasticLinearSystem(-1, 1, C=noise)
    assert plant.decay_rate(0, sample_time=h) == pytest.approx(2 - noise**2, rel=1e-6)


@pytest.mark.parametrize("n", [2, 16])
def test_integrator_that_the_noise_does_not_touch_is_on_the_edge(n):
    rest = np.diag(np.arange(n) > 0).astype(float)
    plant, K = sh.StochasticLinearSystem(-rest, rest[:, -1], C=0.5 * rest), np.zeros((1, n))
    assert plant.decay_rate(K, sample_time=0.1) == pytest.approx(0, abs=1e-12)
    assert not plant.is_mean_square_stable(K, sample_time=0.1)
