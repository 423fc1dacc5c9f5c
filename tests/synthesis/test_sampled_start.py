import re

import numpy as np
import pytest
from scipy.optimize import brentq

import stochhinf as sh

from problems import TWO, TWO_COST

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)


def advice(plant, what, **timing):
    with pytest.raises(sh.NotStabilizableError, match="although continuous feedback does") as refusal:
        sh.ModelBasedPI(**timing).solve(plant, COST)
    return float(re.search(f"longest {what} that would do is (\\S+) s", str(refusal.value))[1])


def test_too_slow_a_rate_is_refused_with_the_longest_that_would_do():
    def least_growth(h):
        """Return that of E x² for dx = (x + u) dt + x dW, under the best held u."""
        xx, xu = np.exp(3 * h), (np.exp(3 * h) - np.exp(h)) / 2
        return xx - xu**2 / (2 * xu - 2 * (xx - 1) / 3)

    plant = Plant(1, 1, C=1)
    longest = advice(plant, "sample time", sample_time=3)
    assert 0.99 < longest / brentq(lambda h: least_growth(h) - 1, 0.1, 3) <= 1
    assert sh.ModelBasedPI(sample_time=longest).solve(plant, COST).check_stabilizability()


@pytest.mark.parametrize(("h", "delay"), [(0.2, 0.6), pytest.param(0.1, 1, marks=pytest.mark.slow)])
def test_too_long_a_delay_is_refused_with_one_that_would_do(h, delay):
    plant = Plant(1, 1, C=1)
    longest = advice(plant, "delay", sample_time=h, delay=delay)
    assert sh.ModelBasedPI(sample_time=h, delay=longest).solve(plant, COST).check_stabilizability()
    assert advice(plant, "delay", sample_time=h, delay=1.02 * longest) == pytest.approx(longest, rel=0.01)


def test_sampling_in_step_with_an_oscillation_is_refused():
    assert 3 < advice(Plant([[0, 1], [-1, 0]], [0, 1]), "sample time", sample_time=np.pi) < np.pi


@pytest.mark.parametrize(("omega", "half_turns"), [(2, 1), (0.7, 2), (10, 3), (50, 1)])
def test_round_off_does_not_decide_that_refusal(omega, half_turns):
    h = half_turns * np.pi / omega
    assert 0.95 * h < advice(Plant([[0, 1], [-(omega**2), 0]], [0, 1]), "sample time", sample_time=h) < h


def test_plant_that_nothing_stabilises_is_not_blamed_on_the_rate():
    with pytest.raises(sh.NotStabilizableError) as refusal:
        sh.ModelBasedPI(sample_time=0.1).solve(Plant(np.eye(2), [1, 0]), COST)
    assert "sample time" not in str(refusal.value)


def test_level_that_the_rate_rules_out_is_refused():
    with pytest.raises(sh.InfeasibleGammaError) as refusal:
        sh.ModelBasedPI(sample_time=0.5).solve(TWO, TWO_COST)
    least = refusal.value.gamma_min
    assert sh.ModelBasedPI(sample_time=0.5).solve(TWO, TWO_COST.with_gamma(1.002 * least)).check_stabilizability()
