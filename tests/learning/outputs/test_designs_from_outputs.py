"""Designs from logs of a plant with a hidden speed and a delay, judged on the true plant by python-control."""

import control
import numpy as np
import pytest
import scipy.linalg
from scipy.signal import lfilter

import stochhinf as sh

from rigs import doubted, kinds

DT, PUSH, SENSOR = 0.02, 0.2, 0.02
COST = sh.GameCost(10, 1)


def late(numerator, denominator, delay):
    return control.ss(control.c2d(control.tf(numerator, denominator), DT) * control.tf(1, [1] + [0] * delay, DT))


SHAFT = late(100, [1, 2, 100], 1)


def respond(plant, u, rng, push=PUSH, sensor=SENSOR):
    b, a = (part[0][0] for part in control.tfdata(plant))
    y = lfilter(np.pad(b, (len(a) - len(b), 0)), a, u + push * rng.standard_normal(u.shape))
    return y + sensor * rng.standard_normal(u.shape)


def signals(seed=0, shape=(4000,), plant=SHAFT, **noise):
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((*shape[:-1], shape[-1] // 4)).repeat(4, axis=-1)
    return respond(plant, u, rng, **noise), u


def log(y, u, *v):
    return sh.TrajectoryData(DT * np.arange(y.shape[-1]), y[None], u[None], *(one[None] for one in v))


def learn(data, cost=COST, **options):
    return doubted(data, cost, **{"order": "auto"} | options)


def radius(plant, design):
    return max(abs(control.feedback(plant, design.controller(), sign=1).poles()))


@pytest.fixture(scope="module")
def design():
    y, u = signals()
    return learn(log(y + 3, u))


def test_the_cost_is_near_that_of_the_true_kalman_filter_and_regulator(design):
    A, B, C, _ = control.ssdata(SHAFT)
    P = scipy.linalg.solve_discrete_are(A, B, 10 * C.T @ C, 1)
    S = scipy.linalg.solve_discrete_are(A.T, C.T, PUSH**2 * B @ B.T, SENSOR**2)
    after = S - S @ C.T @ C @ S / (C @ S @ C.T + SENSOR**2)
    least = PUSH**2 * B.T @ P @ B + B.T @ P @ A @ after @ A.T @ P @ B / (1 + B.T @ P @ B)
    z = np.exp(1j * np.pi * (np.arange(2000) + 0.5) / 2000)
    G, K = SHAFT(z), design.controller()(z)
    cost = (PUSH**2 * abs(G) ** 2 * (10 + abs(K) ** 2) + SENSOR**2 * abs(K) ** 2 * (10 * abs(G) ** 2 + 1)).real
    assert 0.999 < np.mean(cost / abs(1 - G * K) ** 2) / least.item() < 1.02 and radius(SHAFT, design) < 1
    assert design.check_stabilizability() and design.controller().nstates <= 3 and design.controller().dt == DT


def test_the_offset_is_in_the_operating_point(design):
    y0, u0, _ = design.operating_point
    assert y0 - u0 == pytest.approx(3, abs=0.03)


def test_the_fit_is_drawn_with_a_band_around_the_true_response(design):
    plot = design.plot_fit()
    measured, predicted = (line.get_ydata() for line in plot.lines[0, 0])
    assert np.nanstd(predicted) == pytest.approx(np.nanstd(measured), rel=0.1)
    omega, gain = plot.lines[1, 0][0].get_data()
    true = abs(SHAFT(np.exp(1j * omega * DT)))
    assert gain[omega < 15] == pytest.approx(true[omega < 15], rel=0.1)
    band = plot.axes[1, 0].collections[0].get_paths()[0]
    assert band.contains_points(np.column_stack([omega, true])).mean() > 0.8
    with pytest.raises(ValueError, match="learned from outputs"):
        sh.ModelBasedPI().solve(sh.StochasticLinearSystem(-1, 1), COST).plot_fit()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_saved_design_keeps_its_controller_and_its_fit(design, tmp_path, suffix):
    design.save(tmp_path / f"design{suffix}")
    loaded = sh.Solution.load(tmp_path / f"design{suffix}")
    assert str(loaded) == str(design) and loaded.controller()(1j) == design.controller()(1j)
    np.testing.assert_array_equal(*(one.plot_fit().lines[0, 0][1].get_ydata() for one in (loaded, design)))


def test_the_plain_estimator_points_to_the_option():
    assert "order='auto'" in doubted(log(*signals())).doubts[0].message


def test_a_finite_level_holds_on_the_true_plant():
    rng = np.random.default_rng(1)
    u, v = rng.standard_normal((2, 1000)).repeat(3, axis=1)
    data = log(respond(SHAFT, u + 0.5 * v, rng, push=0.05), u, v)
    design, z = learn(data, COST.with_gamma(1.2)), np.exp(1j * np.linspace(0, np.pi, 2000))
    G, K = SHAFT(z), design.controller()(z)
    level = (0.5 * abs(G / (1 - G * K)) * np.sqrt(10 + abs(K) ** 2)).max()
    assert 0.9 * design.gamma_bound < level < design.gamma_bound < 1.2 and design.gamma_share == 1
    with pytest.raises(sh.InfeasibleGammaError, match="standard error"):
        learn(data, COST.with_gamma(0.1))


def test_noise_in_the_gain_is_found_only_where_it_is(design):
    rng = np.random.default_rng(2)
    u = rng.standard_normal(1500).repeat(4)
    plant = learn(log(respond(SHAFT, u * (1 + 0.5 * rng.standard_normal(6000)), rng), u)).plant
    assert np.linalg.norm(plant.D) / np.linalg.norm(plant.B1) == pytest.approx(0.5, rel=0.15)
    assert not design.plant.D.any() and not design.plant.C.any()


def test_a_slower_controller_holds_the_slower_plant():
    design = learn(log(*signals(plant=late(100, [1, 2, 100], 2))), sample_time=2 * DT)
    slow = control.c2d(control.tf(100, [1, 2, 100]), 2 * DT) * control.tf(1, [1, 0], 2 * DT)
    assert radius(control.ss(slow), design) < 0.85 < max(abs(slow.poles()))
    with pytest.raises(ValueError, match=r"such as 0\.04"):
        learn(log(*signals()), sample_time=0.045)


def test_an_unstable_plant_is_learned_from_steps_of_its_reference():
    rng, plant = np.random.default_rng(3), late(20, [1, 0, -20], 1)
    reference, x, y, u = rng.uniform(-1, 1, 40).repeat(100), np.zeros(plant.nstates), np.zeros(4000), np.zeros(4000)
    for k in range(1, 4000):
        y[k] = plant.C[0] @ x + 0.002 * rng.standard_normal()
        u[k] = 3 * (reference[k] - y[k]) - 0.5 * (y[k] - y[k - 1]) / DT
        x = plant.A @ x + plant.B[:, 0] * (u[k] + 0.02 * rng.standard_normal())
    design = learn(log(y, u))
    assert radius(plant, design) < 0.95 and design.check_stabilizability()


def test_two_controls_and_two_sensors_in_several_runs():
    rng = np.random.default_rng(4)
    A, B = [[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0.1, 0.98]], [[0, 0], [0.2, 0.1], [0, 0.1]]
    plant, u = control.ss(A, B, [[1, 0, 0], [0, 0, 1]], 0, DT), rng.standard_normal((2, 5, 400))
    pushed = u + 0.2 * rng.standard_normal(u.shape)
    y = np.stack([control.forced_response(plant, U=pushed[:, run]).outputs for run in range(5)], axis=1)
    design = learn(sh.TrajectoryData(DT * np.arange(400), y + 0.02 * rng.standard_normal(y.shape), u))
    assert radius(plant, design) < 0.9 and design.check_stabilizability()


@pytest.mark.parametrize("added", [lambda t: 0.05 * t, lambda t: 0.2 * np.sin(2 * np.pi * 9 * t)], ids=["drift", "hum"])
def test_a_disturbance_that_never_dies_out_is_no_obstacle(added):
    y, u = signals(shape=(3000,), sensor=0.1)
    design = learn(log(y + added(DT * np.arange(3000)), u))
    assert radius(SHAFT, design) < 1 and design.check_stabilizability()


def test_a_simulation_without_noise_and_with_a_slight_curve_gives_a_design():
    u = 0.05 * np.random.default_rng(0).standard_normal(500).repeat(4)
    x, y = np.zeros(2), np.zeros(2000)
    for k in range(2000):
        y[k] = x[0]
        x[1] += DT * (100 * (u[k] - np.sin(x[0])) - 4 * x[1])
        x[0] += DT * x[1]
    A = np.array([[1 - 100 * DT**2, DT - 4 * DT**2], [-100 * DT, 1 - 4 * DT]])
    design = learn(log(y, u))
    assert radius(control.ss(A, [100 * DT**2, 100 * DT], [1, 0], 0, DT), design) < 0.9 and not design.doubts


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_mode_that_grows_and_barely_shows_is_not_certified_away(seed):
    A, B, C = np.diag([1.03, 0.95]), np.array([0.003, 0.3]), np.ones(2)
    K = control.dlqr(A, B[:, None], np.eye(2), 1)[0][0]
    L = control.dlqr(A.T, C[:, None], np.outer(B, B), 1)[0][0]
    rng, x, estimate = np.random.default_rng(seed), np.zeros(2), np.zeros(2)
    y, u = np.zeros((2, 4000))
    for k in range(4000):
        y[k], u[k] = C @ x + 0.03 * rng.standard_normal(), rng.choice([-1, 1]) - K @ estimate
        x, estimate = (
            A @ x + B * (u[k] + 0.1 * rng.standard_normal()),
            A @ estimate + B * u[k] + L * (y[k] - C @ estimate),
        )
    design = learn(log(y, u), sh.GameCost(0.1, 1))
    assert radius(control.ss(A, B, C, 0, DT), design) < 1 or not design.check_stabilizability()


def test_a_drive_that_clips_gets_a_loop_that_is_stable_at_rest(monkeypatch):
    rng, motor = np.random.default_rng(0), late(20, [0.5, 1, 0], 3)
    u = rng.uniform(-12, 12, 600).repeat(10)
    data, cost = log(respond(motor, u.clip(-8, 8), rng, push=0.1, sensor=0.01), u), sh.GameCost(1e4, 1)
    design = learn(data, cost)
    assert radius(motor, design) < 1 and "more cautious" in str(design.check_stabilizability())
    monkeypatch.setattr(sh.learning.design.choice, "REGULARISATION_WEIGHTS", ())
    bold = learn(data, cost)
    assert radius(motor, bold) > 1 and "clips" in str(bold.doubts) and not bold.check_stabilizability()


def test_a_control_with_two_levels_shows_no_noise_in_its_gain():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        u = rng.choice([-1.0, 1.0], 1000).repeat(3)
        assert not sh.identify(log(respond(SHAFT, u, rng, sensor=0.2), u), order="auto", resamples=20).nnoises


def test_stamps_that_jitter_give_the_nominal_sample_time():
    y, u = signals(shape=(2000,))
    t = 1.7e9 + DT * (np.arange(2000) + np.random.default_rng(0).uniform(-0.01, 0.01, 2000))
    assert learn(sh.TrajectoryData(t, [y], [u])).controller().dt == DT


def spike(y, u):
    return y + 3 * (np.arange(len(y)) == 1000), u


def one_step(y, u):
    step = 1.0 * (np.arange(len(y)) > 500)
    return respond(SHAFT, step, np.random.default_rng(0), push=0.02), step


@pytest.mark.parametrize(
    ("y_and_u", "options", "kind", "words"),
    [
        (spike(*signals()), {}, "outlier", "at t = 20 s"),
        (one_step(*signals()), {}, "unconfirmed", "a single step"),
        (signals(shape=(300, 12)), {}, "unconfirmed", "the plant remembers more"),
        (signals(), {"order": 1}, "misfit", "a model of order 1"),
    ],
    ids=["outlier", "one step", "short runs", "low order"],
)
def test_a_log_that_cannot_confirm_its_design_fails_the_report(y_and_u, options, kind, words):
    design = learn(log(*y_and_u), **options)
    assert any(doubt.kind == kind and words in doubt.message for doubt in design.doubts), design.doubts
    assert not design.check_stabilizability()


def test_rows_that_hold_the_outputs_after_their_inputs_are_doubted():
    y, u = signals(shape=(2000,), plant=late(20, [1, 20], 0))
    assert "not held" in kinds(learn(log(y[1:], u[:-1]), order=2))


def test_a_log_that_shows_no_control_is_refused():
    y = respond(control.feedback(SHAFT, 0.1), np.zeros(2000), np.random.default_rng(0), sensor=0)
    with pytest.raises(sh.InsufficientDataError, match="no effect of 'u"):
        learn(log(y, -0.1 * y))
    with pytest.raises(sh.InsufficientDataError, match="too few"):
        learn(log(*signals(shape=(24,))))


@pytest.mark.parametrize("options", [{"delay": 0.1, "sample_time": 0.1}, {"B2": [1]}, {"estimator": "integral"}])
def test_options_that_need_the_state_are_refused(options):
    with pytest.raises(ValueError, match="order="):
        sh.ModelFreePI(order="auto", **options)
