"""The slopes that guide the tuner, against differences; and the figures of a step, against closed forms."""

import math

import control
import numpy as np
import pytest

import stochhinf as sh
from stochhinf.controllers import as_controller
from stochhinf.synthesis.plan import tuner_of
from stochhinf.synthesis.problem import Settings
from stochhinf.synthesis.requirements.figures import stable_loop, step_figures
from stochhinf.synthesis.requirements.shortfall import noise_effect
from stochhinf.synthesis.tuning.multistart import Multistart
from stochhinf.synthesis.tuning.objective import Goal, Objective
from stochhinf.system import plant_of, problem_of

Plant, Specs, Structure = sh.StochasticLinearSystem, sh.Specs, sh.Structure
A, B = np.array([[0, 1, 0], [-1, -1, 1], [0, 0, -2.0]]), np.array([[0, 0.5], [1, 0], [0.3, 2]])
HARD = [
    Specs(gain_margin=30, phase_margin=70),
    Specs(settling_time=0.73, overshoot=0, max_input=[0.1, 0.2], step=[1, -2]),
    Specs(decay_rate=9),
]


@pytest.mark.parametrize("specs", HARD, ids=["margins", "step", "decay"])
@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.1, "delay": 0.13}], ids=["continuous", "digital"])
@pytest.mark.parametrize("form", ["gain", "full", "static", "pid"])
def test_slopes_agree_with_differences(specs, timing, form):
    plant = Plant(A, B, B, C=0.1 * A).with_integrators(np.eye(3)[[0, 2]])
    plant = plant if form == "gain" else plant.with_sensors(np.eye(3)[[0, 2]], noise=0.1)
    solver = sh.ModelBasedPI(**timing, structure={"static": Structure.static(), "pid": Structure.pid()}.get(form))
    timing = sh.solvers.base.timing_of(solver)
    problem = problem_of(plant, sh.GameCost(1, 1), timing, solver.structure)._replace(specs=specs)
    with np.errstate(all="ignore"):
        tuner, rng = tuner_of(problem, Settings()), np.random.default_rng(0)
        x = min(Multistart._starts(tuner, 0), key=tuner.level.at)
        x = x + 1e-3 * rng.standard_normal(len(x))
        tuner.members.power = 1.2 if timing else 2.0
        for goal in tuner.members.goals(specs):
            function = Objective(tuner.form, [goal._replace(limit=None)]).function()
            moves = np.abs(tuner.form.jacobian(x, tuner.form.gain(x))).any(axis=1)
            step = 1e-7 * rng.standard_normal(len(x)) * moves
            change = (function(x + step, math.inf)[0] - function(x - step, math.inf)[0]) / 2
            assert function(x, math.inf)[1]() @ step == pytest.approx(change, rel=2e-3, abs=1e-12)


def test_the_noise_may_slow_the_decay_tenfold():
    """Under the gain k the mean square decays at 2k - 2 without the noise, and at 2k - 3 with it."""
    tuner = tuner_of(problem_of(Plant(1, 1, 1, C=1), sh.GameCost(1, 1), None, Structure.static()), Settings())
    function = Objective(tuner.form, [Goal(tuner.loops[0], noise_effect)]).function()
    value, slope = function(np.array([-2.0]), math.inf)
    assert (value, slope().item()) == pytest.approx((math.log(0.2), 1), rel=1e-5)
    assert function(np.array([-1.4]), math.inf)[0] == math.inf


def figures(A, B, K, **timing):
    plant = plant_of(Plant(A, B).with_integrators(np.eye(1, len(np.atleast_2d(A)))))
    return step_figures(stable_loop(*as_controller(plant, K, **timing), tracking=True), 1)


@pytest.mark.parametrize("zeta", [0.9, 0.3, 0.003])
@pytest.mark.parametrize("omega", [1e-4, 1e4])
def test_a_second_order_loop_has_its_closed_forms(zeta, omega):
    found, turning = figures(0, 1, [2 * zeta * omega, omega**2]), math.sqrt(1 - zeta**2)
    t = np.linspace(0, 5 / zeta, 2_000_001)
    error = np.exp(-zeta * t) * np.cos(turning * t - math.asin(zeta)) / turning
    assert found.overshoot.item() == pytest.approx(math.exp(-math.pi * zeta / turning), rel=1e-3)
    assert found.settling.item() * omega == pytest.approx(t[np.abs(error) > 0.05][-1], rel=1e-3)
    assert found.commands.item() / omega == pytest.approx(np.abs(np.diff(error)).max() / t[1], rel=1e-3)


def test_a_tail_that_is_a_million_times_slower_counts():
    """The output jumps to 0.9 at once, and the last tenth decays at the rate 1e-7."""
    found = figures(-1, 1, control.ss(0, [[-1, 1]], 1e-6, [[-9, 9]]))
    assert found.settling.item() == pytest.approx(math.log(2) * 1e7, rel=1e-4) and found.overshoot.item() == 0


@pytest.mark.parametrize("turns", [1, 32])
def test_an_overshoot_between_the_samples_counts(turns):
    """The mode turns so often in a sample, so that the samples do not show it."""
    w, K = 20 * math.pi * turns, control.ss(1, [[-0.1, 0, 0.1]], 1e-3, [[0, 0, 1]], 0.1)
    ringing = [[0, 1], [-(w**2), -0.02 * w]], [0, w**2]
    assert control.step_info(control.ss(*ringing, [1, 0], 0).sample(0.1))["Overshoot"] < 0.1
    assert figures(*ringing, K).overshoot.item() == pytest.approx(
        math.exp(-0.01 * math.pi), rel=0.01 if turns == 1 else 0.5
    )
