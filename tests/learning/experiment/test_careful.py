"""Experiments on a pendulum that falls over, judged against the regulator of its linearisation."""

import re

import control
import numpy as np
import pytest
from control.exception import ControlDimension

import stochhinf as sh

from rigs import doubted, kinds

A, B = np.array([[0, 1], [4, -0.3]]), np.array([[0], [2]])
COST, GAIN = sh.GameCost(1, 1), control.lqr(A, B, np.eye(2), 1)[0]
LIMITS = {"nstates": 2, "ncontrols": 1, "max_state": [0.3, 1.5], "max_input": 4, "max_time": 40}


def rates(x, torque):
    return np.array([x[1], 4 * np.sin(x[0]) - 0.3 * x[1] + 2 * torque])


class Pendulum:
    """Hardware with its own state. It keeps its time, and the largest state and command that it has seen."""

    def __init__(self, sensors=2, strongest=np.inf, fault=None):
        self.sensors, self.strongest, self.fault = sensors, strongest, fault
        self.x, self.most, self.time = np.zeros(2), np.zeros(3), 0.0

    def reset(self):
        self.x = np.zeros(2)

    def step(self, x, u, v, dt, rng):
        if self.fault and self.time > 1:
            return self.fault()
        torque = np.clip(u[0], -self.strongest, self.strongest) + 0.01 * rng.standard_normal()
        self.x = self.x + dt * rates(self.x + dt / 2 * rates(self.x, torque), torque)
        self.most, self.time = np.maximum(self.most, np.abs([*self.x, u[0]])), self.time + dt
        return self.x[: self.sensors] + 1e-4 * rng.standard_normal(self.sensors)

    def rig(self, **changes):
        return sh.Rig(self.step, reset=self.reset, **LIMITS | changes)


def model(**options):
    return control.nlsys(lambda t, x, u, params: rates(x, u[0]), states=2, inputs=1, **options)


@pytest.mark.parametrize(
    ("strongest", "options"),
    [(np.inf, {}), (np.inf, {"K0": GAIN}), (0.5, {"K0": GAIN}), (np.inf, {"K0": -GAIN})],
    ids=["no gain", "a correct gain", "saturation", "a wrong gain"],
)
def test_the_limits_are_kept_and_the_gain_is_found(strongest, options):
    bench = Pendulum(strongest=strongest)
    design = doubted(bench.rig(), COST, seed=0, **options)
    assert pytest.approx(GAIN, rel=0.02) == design.K and design.check_stabilizability()
    assert (bench.most <= [0.3, 1.5, 4]).all() and bench.time <= 40


def test_a_nonlinear_system_is_learned_around_its_operating_point():
    point = [0.5, 0], [-2 * np.sin(0.5)]
    design = doubted(model(), COST, operating_point=point, dt=0.02, paths=5, seed=0)
    assert pytest.approx(control.lqr(model().linearize(*point), np.eye(2), 1)[0], rel=0.02) == design.K
    assert design.operating_point[0].tolist() == [0.5, 0]


@pytest.mark.parametrize("exact", [False, True], ids=["hardware", "nlsys"])
def test_one_sensor_is_enough(exact):
    bench = Pendulum(sensors=1)
    if exact:
        rig = sh.Rig(model(outfcn=lambda t, x, u, params: x[:1], outputs=1), max_time=50, dt=0.02)
    else:
        rig = bench.rig(nstates=1, max_state=0.3, dt=0.02)
    design, plant = doubted(rig, COST, order="auto", seed=0), control.c2d(control.ss(A, B, [1, 0], 0), 0.02)
    assert max(abs(control.feedback(plant, design.controller(), sign=1).poles())) < 0.99
    assert design.check_stabilizability() and bench.most[0] <= 0.3


def test_no_step_of_the_log_spans_a_reset():
    # With runs of this length, a round ends just after a run has begun.
    rig = sh.Rig(lambda x, u, v, dt, rng: 0.9 * x + u, nstates=1, ncontrols=1, max_time=600, dt=1)
    doubted(rig, COST, horizon=59, x0=[0.5], seed=0)
    for run in rig.data:
        assert run.x.ravel()[1:] == pytest.approx((0.9 * run.x + run.u).ravel()[:-1])


@pytest.mark.slow
def test_a_dead_time_does_not_lure_the_exploration_past_a_limit():
    heat, queue, most = [0.0], [0.0] * 40, [0.0]

    def step(x, u, v, dt, rng):
        queue.append(u[0])
        heat[0] = 0.8 * heat[0] + 0.4 * queue.pop(0)
        most[0] = max(most[0], abs(heat[0]))
        return heat[0] + 0.02 * rng.standard_normal()

    rig = sh.Rig(step, nstates=1, ncontrols=1, max_state=3, max_input=50, max_time=3000, dt=1)
    design, plant = doubted(rig, COST, order="auto", seed=0), control.tf(0.4, [1, -0.8] + [0] * 40, 1)
    assert 0.3 < most[0] < 2 and max(abs(control.feedback(control.ss(plant), design.controller(), sign=1).poles())) < 1


@pytest.mark.parametrize("options", [{"dt": 0.01}, {"order": "auto", "sample_time": 0.05}])
def test_a_rate_that_the_rig_cannot_have_is_refused_before_it_moves(options):
    bench = Pendulum()
    with pytest.raises(ValueError, match=r"0\.02"):
        sh.ModelFreePI(**options).solve(bench.rig(dt=0.02), COST)
    assert not bench.time


def test_a_simulator_keeps_its_limits_too():
    plant, most = sh.StochasticLinearSystem(1, 1, C=0.1), []

    class Watched:
        nstates, ncontrols, ndisturbances = 1, 1, 0

        def simulate(self, *args, **options):
            data = plant.simulate(*args, **options)
            most.append([np.abs(data.x).max(), np.abs(data.u).max()])
            return data

    design = doubted(sh.Rig(Watched(), max_state=0.1, max_input=1, max_time=15, dt=0.03), COST, seed=0)
    assert pytest.approx(sh.ModelBasedPI().solve(plant, COST).K, rel=0.1) == design.K
    assert (np.max(most, axis=0) <= [0.1, 1]).all()


def test_the_time_that_an_error_asks_for_gives_a_design():
    with pytest.raises(sh.InsufficientDataError, match=r"max_time = 0\.05 s gave no design") as caught:
        sh.ModelFreePI(seed=0).solve(Pendulum().rig(max_time=0.05), COST)
    assert 0.04 < caught.value.data.logged_time <= 0.05
    asked = float(re.findall(r"about ([\d.]+) s", str(caught.value))[0])
    assert np.linalg.eigvals(A - B @ doubted(Pendulum().rig(max_time=asked), COST, seed=0).K).real.max() < 0


def test_a_control_that_does_not_reach_the_plant_is_named():
    with pytest.raises(sh.InsufficientDataError, match="No control has shown an effect"):
        sh.ModelFreePI(seed=0, resamples=20).solve(Pendulum(strongest=0).rig(), COST)


def test_a_log_that_is_shorter_than_its_loop_confirms_nothing():
    rng, doubts = np.random.default_rng(0), []
    for _ in range(12):  # The plant grows, but by little in this time.
        u, x = rng.standard_normal(400), np.zeros(400)
        for k in range(399):
            x[k + 1] = 1.001 * x[k] + 0.01 * u[k] + 0.01 * rng.standard_normal()
        try:
            design = doubted(sh.TrajectoryData(0.001 * np.arange(400), [x], [u]), sh.GameCost(0.01, 1))
        except sh.InsufficientDataError:
            continue
        assert 1 - 10 * design.K.item() < 0 or not design.check_stabilizability()
        doubts += kinds(design)
    assert "unconfirmed" in doubts


def unplugged():
    raise OSError("the port is closed")


def interrupted():
    raise KeyboardInterrupt


@pytest.mark.parametrize(("fault", "words"), [(lambda: [np.nan, 0], r"returned \[nan, 0\]"), (unplugged, "OSError")])
def test_a_failure_says_where_and_hands_back_the_data(fault, words):
    with pytest.raises(sh.RigError, match=rf"{words} at 1\.\d* s of the experiment, in run \d+, from x = ") as caught:
        sh.ModelFreePI(seed=0).solve(Pendulum(fault=fault).rig(), COST)
    assert 0.8 < caught.value.data.logged_time < 1.1


def test_an_interrupt_leaves_the_data_with_the_rig():
    rig = Pendulum(fault=interrupted).rig()
    with pytest.raises(KeyboardInterrupt):
        sh.ModelFreePI(seed=0).solve(rig, COST)
    assert 0.8 < rig.data.logged_time < 1.1


def test_a_step_that_jumps_over_a_limit_stops_the_experiment():
    with pytest.raises(sh.RigError, match=r"'x\[0\]' passed its limit"):
        sh.ModelFreePI(seed=0).solve(Pendulum(fault=lambda: [1, 0]).rig(), COST)


@pytest.mark.parametrize(
    ("plant", "options", "error", "words"),
    [
        (Pendulum().step, {}, TypeError, "needs nstates="),
        (lambda x, u: x, LIMITS, TypeError, "x, u, v, dt, rng"),
        (np.eye(2), {}, TypeError, "a step function"),
        (model(), {"nstates": 3}, ControlDimension, "the plant has"),
        (model(), {"max_state": [1, 1, 1]}, ControlDimension, "max_state"),
        (model(), {"max_input": -1}, ValueError, "max_input"),
        (model(), {"operating_point": [1]}, ValueError, "operating_point"),
    ],
)
def test_a_wrong_rig_is_refused(plant, options, error, words):
    with pytest.raises(error, match=words):
        sh.Rig(plant, **options)


def test_a_rig_prints_its_signals_and_limits():
    rig = sh.Rig(lambda x, u, v, dt, rng: x, nstates=1, ncontrols=1, states=["angle"], max_state=0.25)
    assert all("angle" in text and "0.25" in text for text in (str(rig), rig._repr_html_()))
