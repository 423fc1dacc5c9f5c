import math

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.synthesis.tolerances import cover

from problems import heater, ranged, two_masses
from random_families import Drawn

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)


def dipped(floor, width=1e-3, unit=1.0, **options):
    """Return a lag whose rate is 1, but for a dip to the floor that no grid would meet."""

    def model(p):
        rate = 1 - (1 - floor) / (1 + ((p / unit - 1.3717) / width) ** 2) ** 4
        return 1 - rate if options.get("dt") else -rate, 1, 1

    return ranged(model, p=(unit, 2 * unit), **options)


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_a_narrow_peak_is_found_in_any_units(unit, dt):
    assert sh.hinf_norm(dipped(0.1, unit=unit, dt=dt), COST, 0) == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.3}])
def test_a_narrow_unstable_island_is_found(timing):
    assert dipped(1e-3).is_mean_square_stable(0, **timing) and not dipped(-1e-3).is_mean_square_stable(0, **timing)


def test_noise_that_grows_within_the_range_has_its_closed_forms():
    # The slope of -p² in p is -2p, so E x² changes at the rate -2p² + 4σ²p² - 2K.
    plant = ranged(lambda p: (-p * p, 1, 1), {"p": 1}, p=(0.5, 2))
    assert plant.is_mean_square_stable(4.05) and not plant.is_mean_square_stable(3.95)
    assert plant.decay_rate(5) == pytest.approx(2) and plant.noise_margin(5) == pytest.approx(math.sqrt(18 / 16))
    assert sh.hinf_norm(plant, COST, 5) == pytest.approx(math.sqrt(26), rel=1e-4)


def test_a_list_has_the_worst_of_each_figure():
    plants = [Plant(-1, 1, 3), Plant(0.5, 1, 0.5, C=0.5), Plant(-2, 1, 1)]
    whole, *each = (sh.compare_gains(plant, COST, {"K": 1}).iloc[0] for plant in (plants, *plants))
    for name, worst in {"decay_rate": min, "noise_margin": min, "hinf_norm": max, "effort": max}.items():
        assert whole[name] == pytest.approx(worst(row[name] for row in each))
    assert whole.stable and sh.hinf_norm(plants, COST, 0) == math.inf


def test_the_report_names_an_unstable_member():
    plant = ranged(two_masses, k=(0.5, 2))
    sensed, cost = plant.with_sensors([[0, 1, 0, 0]], noise=0.05), sh.GameCost(np.diag([0, 1, 0, 0]), 1)
    design = sh.ModelBasedPI().minimize(sensed.at(), cost)
    report = design.check_stabilizability(plant)
    assert not report and report.stable is False and not sensed.at(**report.worst_case).is_mean_square_stable(design)
    assert "is unstable" in str(report) and "proved" not in str(report)
    listed = design.check_stabilizability([sensed.at(), sensed.at(k=0.5)])
    assert listed.worst_case == 1 and "plant 1 of the list is unstable" in str(listed)


def test_the_report_finds_a_narrow_miss_of_gamma():
    design = sh.ModelBasedPI().solve(Plant(-1, 1, 1), COST.with_gamma(2))
    norm = math.hypot(1, design.K.item()) / (design.K.item() + 0.05)
    report = design.check_stabilizability(dipped(0.05))
    assert report.checks == {"mean-square stable": True, "attains gamma": False}
    assert report.attained_gamma == pytest.approx(norm, rel=0.01)
    assert report.worst_case == {"p": pytest.approx(1.3717, abs=1e-4)} and design.check_stabilizability(dipped(0.5))


@pytest.mark.parametrize("why", ["budget", "symbols"])
def test_what_has_no_proof_is_checked_and_never_called_proved(why, monkeypatch):
    monkeypatch.setattr(cover, "_AMPLE", 1)
    plant = ranged(heater if why == "budget" else lambda lag: heater(lag=float(lag)), lag=(0.01, 2))
    with pytest.warns(sh.StochHinfWarning, match=f"checked at .*{why}"):
        design = sh.ModelBasedPI().minimize(plant, COST)
    report = design.check_stabilizability()
    for text in str(report), repr(report), str(design), repr(design):
        assert "checked at" in text and "proved" not in text and "all checks hold" not in text
    assert report.checked_points > 250


def test_four_ranges_are_proved_within_the_budget():
    plant = ranged(lambda a, b, c, d: (-a * b / c, 1, d), **dict.fromkeys("abcd", (0.8, 1.2)))
    assert sh.hinf_norm(plant, COST, 0) == pytest.approx(1.2**2 / 0.8**2)


def test_a_weak_noise_in_one_parameter_does_not_draw_all_the_cuts():
    def model(p, q):
        return -1.05 - np.sin(5 * q) - 1e-3 * p * p, 1, 1

    design = sh.ModelBasedPI().solve(Plant(-1, 1, 1), sh.GameCost(1, 1e6))
    report = design.check_stabilizability(ranged(model, {"p": 0.1}, p=(1, 2), q=(0, 2)))
    assert report and int(str(report).split(" boxes")[0].split()[-1]) < 30


@pytest.mark.filterwarnings("ignore:.*checked at")
def test_a_member_too_stiff_for_the_search_hides_no_other():
    stiff, unstable = Plant(np.diag([-1e-4, -1e10]), [1, 1], [1e-4, 0]), Plant(np.diag([1e-5, -2]), [1, 1], [1, 0])
    assert sh.hinf_norm([unstable, stiff], COST) == math.inf
    plant = ranged(lambda b: ([[-1, 0], [0, -1e13]], [1, 1], [b, 0]), b=(1, 10))
    assert sh.hinf_norm(plant, COST) == pytest.approx(10, rel=0.01)


@pytest.mark.slow
def test_a_level_of_zero_at_every_point_of_a_grid_is_not_believed():
    def model(a, b, c):
        return -1, 1, a * (a * a - 1) * (a * a - 4) * b * c

    plant, peak = ranged(model, a=(-2, 2), b=(1, 2), c=(1, 2)), max(model(a, 2, 2)[2] for a in np.linspace(-2, 2, 999))
    assert sh.hinf_norm(plant, COST) == pytest.approx(peak, rel=1e-3)
    assert sh.optimal_gamma(plant, COST) == pytest.approx(peak / math.sqrt(2), rel=0.01)
    with pytest.warns(sh.StochHinfWarning, match="level of 0"):
        assert (
            sh.hinf_norm(
                ranged(lambda a: (np.diag([-a, -1]), [1, 0], [0, 1]), a=(1, 2)), sh.GameCost([[1, 0], [0, 0]], 1)
            )
            == 0
        )


def test_the_decay_rate_and_the_noise_margin_see_the_island_that_the_proof_finds():
    assert dipped(-0.1).decay_rate() < 0 and dipped(-0.1).noise_margin() == 0


@pytest.mark.slow
def test_a_digital_loop_with_a_high_gain_is_proved():
    drawn = Drawn(123)
    plant, K = drawn.plant([1], ranges=drawn.ranges), [[18.68, 8.27]]
    members = (drawn.plant([p]) for p in np.linspace(*drawn.ranges["p0"], 5))
    highest = max(sh.hinf_norm(member, drawn.cost, K, sample_time=0.1) for member in members)
    assert sh.hinf_norm(plant, drawn.cost, K, sample_time=0.1) == pytest.approx(highest, rel=0.01)
