"""Logs that once gave a false verdict."""

import warnings
from importlib import import_module
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.signal import butter, lfilter

import stochhinf as sh

from rigs import H, doubted, kinds, largest_pole, late_lags, named_log, response


def smoothly_driven(seed):
    """Return a resonance at the log's rate under a held input, and its log under a continuous one."""
    rng, plant = np.random.default_rng(seed), control.tf(1200, [1, 4, 1200])
    u = lfilter(*butter(8, 0.06), rng.standard_normal(30_000))
    y, u = response(plant.sample(H / 10), u)[::10], u[::10]
    return (
        plant.sample(H),
        named_log(y + 1e-3 * y.std() * rng.standard_normal(3000), u),
        sh.GameCost(3 / y.var(), 1 / u.var()),
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_smooth_input_is_not_silently_taken_as_held(seed):
    plant, data, cost = smoothly_driven(seed)
    unsaid, smooth = (doubted(data, cost, order="auto", intersample=reading) for reading in (None, "smooth"))
    assert largest_pole(plant, unsaid) < 1 or not unsaid.check_stabilizability()
    assert largest_pole(plant, smooth) < 1 and smooth.check_stabilizability()


def test_the_wrong_reading_of_that_input_is_unstable():
    plant, data, cost = smoothly_driven(0)
    assert largest_pole(plant, doubted(data, cost, order="auto", intersample="hold")) > 1


def test_a_smooth_input_gives_the_plant_of_a_log_of_the_state():
    sys = control.ss([[0, 1], [-3, -1]], [[0], [1]], np.eye(2), 0)
    run = control.forced_response(sys, 0.25 * np.arange(500), np.random.default_rng(0).standard_normal(500))
    model = sh.identify(sh.TrajectoryData(run.time, run.states, run.inputs), intersample="smooth", resamples=10)
    assert np.c_[model.A, model.B1] == pytest.approx(np.c_[sys.A, sys.B], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_commands_that_never_reached_the_plant_confirm_nothing(seed):
    rng = np.random.default_rng(seed)
    speed = lfilter(*butter(2, 0.1), rng.standard_normal(2500))
    y, seen = speed + 0.003 * rng.standard_normal((2, 2500))
    design = doubted(named_log(y, -0.4 * seen - 0.02 * speed.cumsum()), order="auto")
    assert "never reach the plant" in str(design.doubts) and not design.check_stabilizability()


def test_a_feedback_that_saw_more_digits_than_the_log_confirms_nothing():
    rng, (y, u), x = np.random.default_rng(0), np.zeros((2, 3000)), np.zeros(2)
    plant = control.ss([[0, 1], [100, 0]], [[0], [100]], [[1, 0]], 0).sample(H)
    for k in range(1, 3000):
        y[k] = x[0] + 0.01 * rng.standard_normal()
        u[k] = 0.3 * (k // 600 % 2) - 2 * y[k] - 8 * (y[k] - y[k - 1])
        x = plant.A @ x + plant.B[:, 0] * (u[k] + 0.05 * rng.standard_normal())
    with pytest.warns(sh.StochHinfWarning, match="their rounding"):
        assert "unconfirmed" in kinds(sh.identify(named_log(y.round(2), u), order="auto", resamples=20))


@pytest.mark.filterwarnings("ignore:the log cannot confirm")
@pytest.mark.parametrize("order", [None, "auto"])
def test_the_operating_point_lies_within_the_log(order):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        u = rng.uniform(2, 4, 16).repeat(80)
        pushes = lfilter([0.3], [1, -0.97], rng.standard_normal(1280)) if order else 2 * rng.standard_normal(1280)
        y = 3 * response(late_lags([0.98]), u + pushes)[300:] - 1.5 + 0.01 * bool(order) * rng.standard_normal(980)
        y0, u0, _ = sh.identify(named_log(y, u[300:]), order=order, resamples=40).operating_point
        assert y.min() < y0 < y.max() and 2 < u0 < 4


def test_a_plant_whose_gain_grows_is_held_at_the_end_of_its_log():
    rng, plant = np.random.default_rng(0), late_lags([0.9, 0.6], 2)
    u = rng.uniform(-1, 1, 800).repeat(5)
    y = response(plant, u * np.linspace(0.1, 1, 4000) + 0.02 * rng.standard_normal(4000)) + 0.002 * rng.standard_normal(
        4000
    )
    design = doubted(named_log(y, u), sh.GameCost(1e4, 1), order="auto", B2="controls")
    assert largest_pole(plant, design) < 1 or not design.check_stabilizability()


@pytest.mark.slow
def test_few_logs_of_outputs_are_doubted_and_none_misleads():
    doubts = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        plant, u = late_lags(rng.uniform(0.4, 0.97, 2), seed % 4), rng.uniform(-1, 1, 200).repeat(5)
        y = response(plant, u + 0.1 * rng.standard_normal(1000)) + 10 ** rng.uniform(-3, -1.3) * rng.standard_normal(
            1000
        )
        design = doubted(
            named_log(y, u), sh.GameCost(10 ** rng.uniform(0, 3), 1), order="auto", B2="controls", resamples=100
        )
        doubts += bool(design.doubts)
        assert largest_pole(plant, design) < 1
    assert doubts <= 3


def test_a_model_has_no_absurd_gain_where_its_input_has_no_power():
    rng, plant = np.random.default_rng(0), late_lags([0.96, 0.9])
    u = 10 * lfilter(*butter(4, 0.03), rng.standard_normal(800))
    model = sh.identify(named_log(response(plant, u) + 0.02 * rng.standard_normal(800), u), order="auto", resamples=20)
    assert abs(model.to_statespace()[0, 0](-1)) < 1


def test_a_disturbance_that_was_never_near_zero_is_named():
    rng, plant = np.random.default_rng(0), late_lags([0.95, 0.7])
    u, v = rng.uniform(-1, 1, (2, 300)).repeat(5, axis=1)
    y = response(plant, u + v) + 0.02 * rng.standard_normal(1500)
    data = sh.TrajectoryData(H * np.arange(1500), [y], [u], [293 + v])
    with pytest.warns(sh.StochHinfWarning, match=r"far outside the log.*\(None, None, \[29\d"):
        sh.identify(data, order="auto", resamples=20)
    assert sh.identify(data, order="auto", resamples=20, operating_point=(None, None, 293)).compare(data).min() > 90


@pytest.mark.parametrize("seed", range(3))
def test_a_resonance_beside_a_zero_is_in_the_model(seed):
    rng, (pole, zero) = np.random.default_rng(seed), (np.exp([-0.002 + 0.033j, 0.036j]))
    plant = late_lags([0.6], 1) * control.zpk([zero, zero.conj()], [pole, pole.conj()], 1, H)
    u = rng.standard_normal(8000)
    model = sh.identify(named_log(response(plant, u) + 0.1 * rng.standard_normal(8000), u), order="auto")
    assert np.abs(np.linalg.eigvals(model.A) - pole).min() < 0.005


def test_a_slow_sensor_gives_a_short_model_and_a_loop_that_is_stable_with_it():
    rng, plant = np.random.default_rng(0), control.ss(late_lags([0.95, 0.8], 1))
    u = rng.standard_normal(1000).repeat(5)
    y = response(plant, u) + 0.01 * rng.standard_normal(5000)
    design = doubted(named_log(y[::4].repeat(4), u), sh.GameCost(30, 1), order="auto", B2="controls")
    K, x, own = design.controller(), np.ones(plant.nstates), np.zeros(design.controller().nstates)
    for _ in range(250):
        held = plant.C @ x
        for _ in range(4):
            x, own = plant.A @ x + plant.B @ (K.C @ own + K.D @ held), K.A @ own + K.B @ held
    assert np.abs(x).max() < 1e-6 and design.check_stabilizability() and design.plant.nstates <= 8


@pytest.mark.parametrize("seed", range(3))
def test_a_held_output_under_a_feedback_that_saw_fresh_ones_confirms_nothing(seed):
    r = np.random.default_rng(seed).standard_normal(5000)
    loop = control.feedback(control.tf(0.1, [1, -1.03], H), 0.59)  # The gentlest stabilising gain leaves u white.
    u = r - 0.59 * response(loop, r)
    y = response(loop, r) + response(control.tf(0.3, [1, -1.2, 0.97], H), u)
    with pytest.warns(sh.StochHinfWarning) as caught:
        sh.identify(named_log(y[::4].repeat(4), u), order="auto", resamples=20)
    assert "fresher readings" in " ".join(str(warning.message) for warning in caught)


@pytest.mark.slow
def test_most_random_rigs_get_a_tracker_and_no_report_misleads(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "examples" / "benchmarks")
    rigs = import_module("outputs")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sh.StochHinfWarning)
        outcomes = [rigs.outcome(*rigs.random_rig(seed), rigs.tracker) for seed in range(60)]
    held = [outcome for outcome in outcomes if outcome.startswith("report holds")]
    assert len(held) >= 54 and set(held) == {"report holds, stable"}


def test_the_figure_of_a_slow_plant_is_as_good_as_its_model():
    rng, plant = np.random.default_rng(0), late_lags([0.9945, 0.96], 6)
    u = rng.choice([-1.0, 0, 1], 60).repeat(60)
    y = response(plant, u + 0.05 * rng.standard_normal(3600)) + 0.004 * rng.standard_normal(3600)
    measured, predicted = sh.identify(named_log(y, u), order="auto").plot_fit().lines[0, 0]
    shown = predicted.get_ydata()[np.isfinite(predicted.get_ydata())]
    assert np.abs(measured.get_ydata() - shown).max() < 0.12 * y.std()
