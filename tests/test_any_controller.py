"""Controllers that the package did not design: transfer functions, and any system on a plant with integrators."""

import pickle
from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import stochhinf as sh

s = control.tf("s")
PID = -(8 + 4 / s + 3 * s / (0.02 * s + 1))
A, B = np.array([[0, 1], [-1, -0.4]]), np.array([[0.0], [2]])
QUIET = sh.StochasticLinearSystem(A, B, B, states=["angle", "rate"], inputs=["torque", "load"])
NOISY = sh.StochasticLinearSystem(A, B, B, [[0, 0], [0.4, 0]], states=["angle", "rate"], inputs=["torque", "load"])
G = control.ss(A, B, [1, 0], 0)
COST = sh.GameCost.from_weights({"angle": 4, "int_angle": 9, "torque": 0.01})
TIMINGS = [{}, {"sample_time": 0.01}, {"sample_time": 0.01, "delay": 0.015}]


def servo(plant, noise=0.0):
    return plant.with_sensors(["angle"], noise=noise).with_integrators(["angle"])


def test_norm_of_a_pid_on_a_servo_is_the_peak_of_its_response():
    jw = 1j * np.geomspace(1e-4, 1e3, 20_000)
    angle = G(jw) / (1 - G(jw) * PID(jw))
    peak = np.sqrt((4 + 9 / abs(jw) ** 2 + 0.01 * abs(PID(jw)) ** 2) * abs(angle) ** 2).max()
    assert sh.hinf_norm(servo(QUIET), COST, PID) == pytest.approx(peak, rel=1e-4)
    slowest = control.feedback(G, control.ss(PID), sign=1).poles().real.max()
    assert servo(QUIET).decay_rate(PID) == pytest.approx(-2 * slowest)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_answers_do_not_depend_on_the_realisation(timing, unit):
    plant, T = servo(NOISY, 0.01), np.array([[1, 2], [-1, 0.5]]) * unit
    mixed = control.similarity_transform(control.ss(PID), T)
    assert sh.hinf_norm(plant, COST, mixed, **timing) == pytest.approx(sh.hinf_norm(plant, COST, PID, **timing), 1e-4)
    bare = NOISY.with_sensors(["angle"], noise=0.01)
    assert plant.noise_margin(mixed, **timing) == pytest.approx(bare.noise_margin(PID, **timing), rel=1e-5)


@pytest.mark.parametrize("controller", [PID, -(8 + 3 * s / (0.02 * s + 1))])
def test_step_of_the_reference_is_that_of_python_control(controller):
    t = np.linspace(0, 3, 3001)
    data = servo(QUIET).simulate(t, K=controller, r=1, hold=False)
    angle = control.step_response(control.feedback(-control.ss(controller) * G), t).outputs
    assert_allclose(data.x[0, 0], angle, atol=1e-9)
    assert data.x[2, 0, -1] == pytest.approx(np.sum((angle[1:] + angle[:-1]) / 2 - 1) * 1e-3, abs=1e-5)


@pytest.mark.parametrize("controller", [2.0, -2 / (0.01 * s + 1), -2 - 1 / (s + 1e-3)])
def test_controller_without_an_integrator_has_no_level_on_the_integral(controller):
    plant, bare = servo(QUIET), QUIET.with_sensors(["angle"])
    assert plant.is_mean_square_stable(controller) and sh.hinf_norm(plant, COST, controller) == np.inf
    cost = sh.GameCost.from_weights({"angle": 4, "torque": 0.01})
    assert sh.hinf_norm(plant, cost, controller) == pytest.approx(sh.hinf_norm(bare, cost, controller))


def test_transfer_matrix_on_the_states_of_a_servo():
    cascade, plant = control.combine_tf([[-8 - 4 / s, control.tf(-3, 1, 0)]]), NOISY.with_integrators(["angle"])
    assert sh.hinf_norm(plant, COST, cascade) == pytest.approx(sh.hinf_norm(plant, COST, [8, 3, 4]), rel=1e-5)


def test_discrete_transfer_function_brings_its_sample_time():
    digital, plant = control.sample_system(PID, 0.01, "tustin"), servo(QUIET)
    radius = abs(control.feedback(G.sample(0.01), control.ss(digital), sign=1).poles()).max()
    assert plant.decay_rate(digital) == pytest.approx(-2 * np.log(radius) / 0.01)
    assert sh.hinf_norm(plant, COST, digital) == pytest.approx(sh.hinf_norm(plant, COST, PID), rel=0.02)


@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("sensed", [False, True])
def test_controller_of_a_design_is_recognised_in_any_states(timing, sensed):
    plant = servo(NOISY, 0.1) if sensed else NOISY.with_integrators(["angle"])
    design = sh.ModelBasedPI(**timing).minimize(plant, COST, slack=0.5)
    T = np.random.default_rng(0).standard_normal((design.controller().nstates,) * 2)
    mixed = control.similarity_transform(design.controller(), T)
    assert sh.hinf_norm(plant, COST, mixed, **timing) == pytest.approx(sh.hinf_norm(plant, COST, design), rel=1e-4)


def test_gain_of_an_observer_is_no_gain_on_the_sensors():
    plant, cost = NOISY.with_sensors(["angle", "rate"], noise=0.5), sh.GameCost(1, 1)
    design = sh.ModelBasedPI().solve(plant, cost)
    for K in design.K, 0.9 * design.K, -design.Lu, design.K.round(2), pickle.loads(pickle.dumps(design)).K:
        for call in plant.decay_rate, lambda K: sh.hinf_norm(plant, cost, K), lambda K: plant.simulate([0, 1], K=K):
            with pytest.raises(ValueError, match="design with an observer"):
                call(K)
    assert NOISY.is_mean_square_stable(design.K) and plant.is_mean_square_stable(design.K @ np.eye(2))
    assert repr(design.K).startswith("array(") and isinstance(design.K.max(), float)


def test_figures_and_tables_take_a_transfer_function():
    design = sh.ModelBasedPI().minimize(servo(NOISY, 0.1), COST, slack=0.5)
    assert design.plot_step("ref_angle", 12, controller=PID).lines[0, 0][0].get_ydata()[-1] == pytest.approx(1, 0.05)
    table = sh.compare_gains(design.plant, COST, {"design": design, "PID": PID})
    assert table["stable"].all() and table["hinf_norm"]["design"] < table["hinf_norm"]["PID"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [4, 8, 10])
def test_slow_integrator_survives_beside_a_fast_filter(sign, order):
    plant, controller = QUIET.with_sensors(["angle"]), -(2 + sign * 0.1 / s) * control.tf(*control.pade(1e-3, order))
    poles = np.roots(np.polysub(np.polymul(controller.den[0][0], [1, 0.4, 1]), 2 * controller.num[0][0]))
    assert plant.is_mean_square_stable(controller) == (sign > 0)
    assert plant.decay_rate(controller) == pytest.approx(-2 * poles.real.max(), rel=1e-5)


@pytest.mark.parametrize("h", [2e-3, 2e-4])
def test_transfer_function_with_poles_near_one_is_judged_as_its_states_are(h):
    plant = servo(NOISY, 0.1)
    wanted = sh.hinf_norm(plant, COST, control.ss(PID).sample(h))
    assert sh.hinf_norm(plant, COST, PID.sample(h)) == pytest.approx(wanted, rel=1e-4)


def test_integrators_alone_are_found_through_round_off():
    plant, double = servo(QUIET), -0.1 * (s + 1) * (s + 0.01) / s**2
    for exact, noisy in (
        (-2 - 0.1 / s, control.ss(-2e-16, 1, -0.1, -2)),
        (double, control.ss([[1e-16, -1e-17], [1, 2e-17]], [[1], [0]], [[-0.101, -0.001]], -0.1)),
    ):
        assert sh.hinf_norm(plant, COST, noisy) == pytest.approx(sh.hinf_norm(plant, COST, exact)) != np.inf


def test_norm_does_not_depend_on_the_gain_of_the_reference():
    norms = [sh.hinf_norm(servo(QUIET, 0.1), COST, control.ss(0, [[1, -gain]], -0.1, [[-2, 0]])) for gain in (1, 10)]
    assert norms == pytest.approx(2 * [sh.hinf_norm(servo(QUIET, 0.1), COST, -2 - 0.1 / s)])


def test_design_on_other_integrators_is_judged_by_the_plant_s():
    def stepped(dt):
        return sh.StochasticLinearSystem(0.9, 0.1, 0.1, dt=dt).with_sensors([1]).with_integrators([1])

    design = sh.ModelBasedPI().solve(stepped(0.1), sh.GameCost(1, 1, 3))
    larger = sh.hinf_norm(
        stepped(0.1), sh.GameCost(np.diag([1, 100]), 1), design
    )  # A sum is 1 / dt times the integral.
    assert sh.hinf_norm(stepped(True), design.cost, design) == pytest.approx(larger) and larger > 3
    assert not design.check_stabilizability(stepped(True))
    lag, cost = sh.StochasticLinearSystem(-1, 1, 1), sh.GameCost(1, 1, 3)
    late = sh.ModelBasedPI(sample_time=0.1, delay=0.1).solve(lag.with_integrators([1]), cost)
    assert lag.with_integrators([2]).decay_rate(late, delay=0.11) == pytest.approx(lag.decay_rate(late, delay=0.11))


@pytest.mark.slow
def test_replaced_delay_is_the_one_that_is_checked():
    plant = sh.StochasticLinearSystem([[0, 1], [2, -1]], [0, 1], [0, 1]).with_sensors([1, 0], noise=0.1)
    design = sh.ModelBasedPI(sample_time=0.2).solve(plant, sh.GameCost(1, 1, 9))
    assert design.check_stabilizability() and not replace(design, delay=1.0).check_stabilizability().stable


def test_gain_on_the_physical_states_of_a_servo_can_be_drawn():
    design = sh.ModelBasedPI().solve(QUIET.with_integrators(["angle"]), COST)
    t, angle = design.plot_response([1, 0], 2, controller=[2, 1]).lines[0, 0][0].get_data()
    assert_allclose(
        angle, control.initial_response(control.ss(A - B * [2, 1], B, [1, 0], 0), t, [1, 0]).outputs, 0, 1e-9
    )
