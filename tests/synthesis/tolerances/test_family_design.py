import itertools
import math
import os
import re
from concurrent.futures import ProcessPoolExecutor

import control
import numpy as np
import pytest

import stochhinf as sh
from stochhinf.synthesis.output_feedback.model import Model
from stochhinf.synthesis.tuning.forms import FullOrder, Setting
from stochhinf.system import problem_of

import oracles
from problems import heater, ranged, sensed_problem, two_masses
from random_families import verdict

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)
HEATER = ranged(heater, gain=(0.5, 2))
SENSED = HEATER.with_sensors([[0, 1]], noise=0.1)
SERVO = SENSED.with_integrators([[0, 1]])


def members(plant, count=7):
    grids = (np.linspace(*ends, count) for ends in plant.ranges.values())
    own = [plant.at(**dict(zip(plant.ranges, point, strict=True))) for point in itertools.product(*grids)]
    return [member if member.sensors else member.with_sensors(np.eye(member.nstates)) for member in own]


def test_the_least_level_of_a_scalar_plant_is_that_of_its_weakest_member():
    # The norm is √(1 + K²)/(1 + bK), which is least at K = b for the lowest b.
    plant, least = ranged(lambda b: (-1, b, 1), b=(0.5, 3)), 1 / math.hypot(1, 0.5)
    assert sh.optimal_gamma(plant, COST) == pytest.approx(1.005 * least, rel=1e-3)
    assert sh.optimal_gamma([plant.at(b=3), plant.at(b=0.5)], COST) == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(
    "plant, structure",
    [
        (HEATER, None),
        (SENSED, None),
        (SENSED, sh.Structure.static()),
        (SERVO, sh.Structure.pid(kd=0)),
        pytest.param(ranged(heater, {"gain": 0.3}, gain=(0.5, 2), lag=(0.5, 2)), None, marks=pytest.mark.slow),
        (ranged(lambda a, b: ([[a, 0.2], [0, 0.5]], [0, 1 / b], [1, 0]), dt=0.1, a=(0.5, 1.1), b=(1, 2)), None),
    ],
    ids=["gain", "observer", "static", "pi", "noisy", "discrete"],
)
def test_every_member_attains_the_level_and_the_worst_nearly_meets_it(plant, structure):
    design = sh.ModelBasedPI(structure=structure).minimize(plant, COST)
    gamma, report = design.cost.gamma, design.check_stabilizability()
    assert all(oracles.sensed_attains(own, COST, design.controller(), gamma) for own in members(plant))
    assert not all(oracles.sensed_attains(own, COST, design.controller(), 0.97 * gamma) for own in members(plant))
    assert report and report.checked_points is None and "proved for every value" in str(report)
    assert sh.hinf_norm(plant.at(**report.worst_case), COST, design) == pytest.approx(report.attained_gamma, rel=1e-4)
    assert structure or design.controller().nstates == plant.nstates * bool(plant.sensors)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant", [HEATER, SENSED.with_integrators([[0, 1]], frequencies=[0, 1])], ids=["gain", "servo"]
)
def test_a_digital_design_holds_between_the_samples_of_every_member(plant):
    design = sh.ModelBasedPI(sample_time=0.3, delay=0.4).minimize(plant, COST, slack=0.1)
    for member in members(plant, 4):
        assert oracles.sampled_attains(member, COST, design.controller(), 0.4, design.cost.gamma)
    assert "proved for every value" in str(design) and design.check_stabilizability()


@pytest.mark.slow
def test_wie_and_bernsteins_benchmark_is_stable_for_every_spring():
    plant = ranged(two_masses, k=(0.5, 2)).with_sensors([[0, 1, 0, 0]], noise=0.05)
    design = sh.ModelBasedPI().minimize(plant, sh.GameCost(np.diag([0, 1, 0, 0]), 1))
    for k in np.linspace(0.5, 2, 61):
        mean = control.ss(*two_masses(k)[:2], [0, 1, 0, 0], 0)
        assert control.feedback(mean, design.controller(), sign=1).poles().real.max() < 0
    assert design.cost.gamma < 5.1 and design.reduced(3, gamma=9).check_stabilizability().worst_case


def test_a_worst_member_inside_the_box_is_added():
    plant = ranged(lambda p: (-1 + 3 / (1 + 900 * (p - 0.31) ** 2), 1, 1), p=(0, 1))
    design = sh.ModelBasedPI().solve(plant, COST.with_gamma(2))
    K = design.K.item()
    assert math.hypot(1, K) / (K - 2) < 2
    assert design.check_stabilizability().worst_case == {"p": pytest.approx(0.31, abs=1e-3)}


def test_a_list_has_one_controller_and_its_plant_stands_for_the_list():
    plants = [SENSED.at(gain=2), Plant([[0.2, 0], [1, -1]], [1, 0], [0, 1], C=0.2 * np.eye(2))]
    plants[1] = plants[1].with_sensors([[0, 2]], noise=0.05)
    design = sh.ModelBasedPI().solve(plants, COST.with_gamma(6))
    norms = [oracles.sensed_norm(plant, COST, design.controller()) for plant in plants]
    assert sh.hinf_norm(design.plant, COST, design) == pytest.approx(max(norms), rel=1e-4) and max(norms) < 6
    assert design.check_stabilizability().worst_case == np.argmax(norms)


def test_a_refusal_names_the_member_that_cannot_reach_gamma_and_its_advice_works():
    plant = ranged(lambda p: (-1, 1, 3 - 4 * (p - 0.4) ** 2), p=(0, 1))
    with pytest.raises(
        sh.InfeasibleGammaError, match=r"p = 0\.(39|4)\d* alone, no controller gets below 2\.121"
    ) as error:
        sh.ModelBasedPI().solve(plant, COST.with_gamma(1.5))
    assert sh.ModelBasedPI().solve(plant, COST.with_gamma(1.001 * error.value.gamma_min)).check_stabilizability()
    with pytest.raises(sh.InfeasibleGammaError, match="plant 1 of the list alone"):
        sh.ModelBasedPI().solve([plant.at(p=1), plant.at(p=0.4)], COST.with_gamma(1.5))


def test_what_only_the_members_together_miss_is_not_called_impossible():
    with pytest.raises(sh.ConvergenceError, match="though one may exist") as error:
        sh.ModelBasedPI().solve([Plant(-1, 1, 1), Plant(-1, -1, 1)], COST.with_gamma(0.9))
    assert float(re.search(r"all the plants is ([\d.]+)\.", str(error.value))[1]) == pytest.approx(1, rel=1e-3)
    with pytest.raises(sh.ConvergenceError, match="plant 0 of the list; plant 1 of the list"):
        sh.ModelBasedPI().solve([Plant(1, 1, 1), Plant(1, -1, 1)], COST)


def test_a_member_that_cannot_be_stabilised_is_named():
    plant = ranged(lambda b: (1, b, 1), b=(0, 1))
    with pytest.raises(sh.NotStabilizableError, match="b = 0 alone"):
        sh.ModelBasedPI().solve(plant, COST)
    assert not plant.is_stabilizable() and ranged(lambda b: (1, b, 1), b=(0.1, 1)).is_stabilizable()


def test_the_default_comparison_shows_what_ignoring_the_ranges_costs():
    table = sh.compare_gains(ranged(lambda a: (a, 1, 1), a=(-5, 3)), COST.with_gamma(3))
    assert table.stable.tolist() == [False, False, True] and table.hinf_norm.iloc[2] < 3


def test_the_level_does_not_depend_on_units():
    def scaled(gain):
        (A, B1, B2), T = heater(gain * 1e6), np.array([1e-4, 1e3])
        return 1e3 * T[:, None] * np.array(A) / T, 1e3 * T * np.array(B1) / 1e2, 1e3 * T * np.array(B2)

    found = sh.optimal_gamma(ranged(scaled, gain=(0.5e-6, 2e-6)), sh.GameCost(np.diag([1e8, 1e-6]), 1e-4))
    assert found == pytest.approx(sh.optimal_gamma(HEATER, COST), rel=2e-3)


@pytest.mark.slow
def test_an_executor_and_a_start_are_used_and_change_nothing():
    plant = ranged(heater, gain=(0.5, 2), lag=(0.5, 2))
    design = sh.ModelBasedPI().minimize(plant, COST, slack=0.2)
    with ProcessPoolExecutor(2) as pool:
        assert np.array_equal(sh.ModelBasedPI(executor=pool).minimize(plant, COST, slack=0.2).K, design.K)
    again, fresh = (sh.ModelBasedPI().solve(plant, design.cost, start=start) for start in (design, None))
    np.testing.assert_allclose(again.K, fresh.K, rtol=0.1)


def test_the_slope_of_the_full_order_form_is_that_of_its_gain():
    problem = problem_of(*sensed_problem(0, 3))
    form, rng = FullOrder(Setting(problem.plant, None, Model(problem).units, False)), np.random.default_rng(0)
    x = rng.standard_normal(len(form.of_gain(rng.standard_normal(form.free.shape))))
    slopes = form.jacobian(x, form.gain(x))
    moving = np.flatnonzero(slopes.any(axis=1))
    changes = [(form.gain(x + step) - form.gain(x)).ravel() for step in np.eye(len(x))[moving]]
    np.testing.assert_allclose(slopes[moving], changes, atol=1e-12)
    assert len(moving) == (form.own + form.controls) * form.sensors + form.own * form.controls


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5, 5 + int(os.environ.get("STOCHHINF_FAMILIES", "6"))))
def test_no_member_of_a_random_family_is_above_the_stated_level(seed):
    """STOCHHINF_FAMILIES=200 makes this a long run."""
    found, share = verdict(seed)
    assert found == "refused" or (found == "proved" and 0.95 < share <= 1)


@pytest.mark.parametrize("structure", [None, sh.Structure.order(3)])
@pytest.mark.slow
def test_tuning_leaves_the_step_of_a_reference_without_a_large_overshoot(structure):
    def roll(J):
        return [[0, 1, 0], [0, 0, 1 / J], [0, 0, -30]], [0, 0, 30], [0, 0.05 / J, 0]

    plant = ranged(roll, J=(0.007, 0.013)).with_integrators(["x[0]"]).with_sensors(["x[0]"], noise=0.01)
    design = sh.ModelBasedPI(structure=structure).minimize(plant, sh.GameCost(np.diag([100, 1, 0, 1000]), 1), slack=0.1)
    forward = control.ss(*roll(0.01)[:2], [1, 0, 0], 0) * design.controller()
    step = control.step_response(control.feedback(forward, np.eye(2, 1), sign=1)[0, 1], 5).outputs
    assert step.min() > -0.05 and step.max() < 1.2 and step[-1] == pytest.approx(1, abs=0.01)
