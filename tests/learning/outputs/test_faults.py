"""Logs that once gave a false verdict."""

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
