"""Controllers with memory: integrators, commands under way, and systems of python-control."""

import control
import numpy as np
import pytest

import stochhinf as sh

from problems import error

Plant = sh.StochasticLinearSystem
MOTOR = Plant([[0, 1], [0, -1]], [0, 2], [0, -1], C=[[0, 0], [0, 0.2]], D=[0, 0.1], states=["angle", "speed"])
STEPPED = control.ss(MOTOR.A, np.hstack([MOTOR.B1, MOTOR.B2]), np.eye(2), 0, states=MOTOR.state_labels).sample(0.1)
DISCRETE = Plant.from_statespace(STEPPED, [0], C=0.3 * MOTOR.C, D=0.3 * MOTOR.D)
COST = sh.GameCost(1, 1, 4)
LOOPS = {
    "continuous": (MOTOR, {}),
    "discrete": (DISCRETE, {}),
    "digital": (MOTOR, {"sample_time": 0.1}),
    "late": (MOTOR, {"sample_time": 0.1, "delay": 0.15}),
}


@pytest.fixture(scope="module", params=LOOPS)
def servo(request):
    plant, timing = LOOPS[request.param]
    return plant, sh.ModelBasedPI(**timing).solve(plant.with_integrators(["angle"]), COST)


def test_servo_tracks_a_step_under_load(servo):
    plant, sol = servo
    t, options = 0.1 * np.arange(250), {"r": 1, "v": 0.5, "paths": 300, "seed": 0}
    runs = plant.simulate(t, K=sol, **options)
    angle = runs.x[0, :, -1]
    assert abs(angle.mean() - 1) < 4 * angle.std() / np.sqrt(300) < 0.01
    assert runs.u[0, :, -1].mean() == pytest.approx(0.25, abs=0.01)
    assert np.allclose(plant.simulate(t, K=sol.controller(), delay=sol.delay, **options).x, runs.x)
    assert sol.plant.simulate(t, K=sol, **options).x[0, :, -1].mean() == pytest.approx(1, abs=0.01)


def test_controller_holds_the_integrator_and_takes_the_reference(servo):
    plant, sol = servo
    controller, step = sol.controller(), sol.sample_time or plant.dt
    assert controller.input_labels == ["angle", "speed", "ref_angle"] and controller.state_labels[0] == "int_angle"
    assert controller.dt == step and controller.nstates == (3 if sol.delay else 1)
    rig = control.ss(MOTOR.A, np.hstack([MOTOR.B1, MOTOR.B2]), np.eye(2), 0)
    if step:
        rig = rig.sample(step)
    rig = control.ss(rig, inputs=["u[0]", "load"], outputs=["angle", "speed"])
    loop = control.interconnect([rig, controller], inplist=["ref_angle", "load"], outlist=["angle"])
    np.testing.assert_allclose(loop.dcgain(), [[1, 0]], atol=1e-8)


def test_design_and_its_controller_are_judged_alike(servo):
    plant, sol = servo
    late = {"delay": sol.delay}
    assert sh.hinf_norm(sol.plant, COST, sol.controller(), **late) == pytest.approx(
        sol.check_stabilizability().attained_gamma, rel=1e-4
    )
    assert plant.decay_rate(sol.controller(), **late) == pytest.approx(sol.plant.decay_rate(sol), rel=1e-6)
    assert sol.check_stabilizability(plant)
    assert not sol.check_stabilizability(Plant(plant.A, -plant.B1, plant.B2, dt=plant.dt))


def test_gain_with_its_commands_under_way_is_the_design():
    timing = {"sample_time": 0.1, "delay": 0.25}
    sol = sh.ModelBasedPI(**timing).solve(MOTOR, COST)
    norms = [sh.hinf_norm(MOTOR, COST, K, **timing) for K in (sol, sol.K, sol.controller())]
    assert sol.K.shape == (1, 5) and norms == pytest.approx(3 * [sh.hinf_norm(MOTOR, COST, sol)], rel=1e-4)
    assert MOTOR.decay_rate(sol, delay=1.5) < 0 < MOTOR.decay_rate(sol, delay=0)
    with pytest.raises(ValueError, match=r"cannot run every 0\.2 s"):
        MOTOR.decay_rate(sol, sample_time=0.2)
    with pytest.raises(ValueError, match="a discrete plant has no delay"):
        sol.check_stabilizability(DISCRETE)


def test_hand_made_controller_has_the_poles_of_its_loop():
    lead = control.ss(-5, [[1, 0]], 8, [[-3, 0]])
    plant, rig = Plant(MOTOR.A, MOTOR.B1), control.ss(MOTOR.A, MOTOR.B1, np.eye(2), 0)
    poles = control.feedback(rig, lead, sign=1).poles()
    assert plant.decay_rate(lead) == pytest.approx(-2 * poles.real.max())
    poles = control.feedback(rig.sample(0.2), lead.sample(0.2), sign=1).poles()
    rate = -2 * np.log(np.abs(poles).max()) / 0.2
    assert [plant.decay_rate(lead, sample_time=0.2), plant.decay_rate(lead.sample(0.2))] == pytest.approx([rate, rate])


def test_closed_loop_of_a_digital_design_steps_like_its_mean():
    sol = sh.ModelBasedPI(sample_time=0.1, delay=0.15).solve(MOTOR, COST)
    t, loop = 0.1 * np.arange(30), sol.closed_loop()
    stepped = control.initial_response(loop, t, [1, 0, 0, 0]).states[:2]
    assert loop.dt == 0.1 and error(stepped, MOTOR.moments(t, [1, 0], K=sol)[0]) < 1e-9


def test_integrators_that_no_control_can_settle_are_refused():
    with pytest.raises(sh.NotStabilizableError, match="int_speed"):
        sh.ModelBasedPI().solve(MOTOR.with_integrators(["speed"]), sh.GameCost(1, 1))


@pytest.mark.parametrize("sample_time", [None, 0.1])
def test_generated_labels_leave_the_users_alone(sample_time):
    states, inputs = ["a", "ref_a", "mean_a", "u(k-1)"], ["u", "w_a"]
    bare = sh.StochasticLinearSystem(-np.diag([1, 2, 3, 4]), np.ones(4), np.ones(4), states=states, inputs=inputs)
    solver = sh.ModelBasedPI(sample_time=sample_time, delay=sample_time)
    for plant in bare, bare.with_sensors(["a", "ref_a"], noise=0.1, Dv=[0, 1]):
        sol = solver.solve(plant.with_integrators(["a"]), sh.GameCost(1, 1))
        assert sol.plant.reference_labels == ["ref_a_"]
        assert sol.controller().input_labels == [*(plant.sensor_labels or states), "ref_a_"]
        for system in sol.controller(), sol.closed_loop():
            assert (len(system.state_labels), len(system.input_labels)) == system.B.shape
