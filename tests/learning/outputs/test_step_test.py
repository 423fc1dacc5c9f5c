"""One step between two settled levels."""

import re

import control
import numpy as np
import pytest

import stochhinf as sh

from rigs import H, doubted, largest_pole, named_log, response

NUMBER = r"([\d.e+-]+) ± ([\d.e+-]+)"


def process(gain, lags, delay):
    return control.tf(gain, np.poly(-1 / np.array(lags)) * np.prod(lags)).sample(H) * control.tf(
        1, [1] + [0] * delay, H
    )


def stepped(plant, seed, sizes=(100, 600), noise=0.01):
    u = np.repeat([0.0, 2.0], sizes)
    return named_log(40 + response(plant, u) + noise * np.random.default_rng(seed).standard_normal(len(u)), 10 + u)


@pytest.mark.parametrize(("lags", "delay"), [([1.2], 0), ([1.2], 30), ([1.2, 0.3], 8), ([0.8, 0.5, 0.3], 4)])
@pytest.mark.parametrize("weight", [1, 1e4])
def test_a_step_gives_a_tracker(lags, delay, weight):
    plant = process(-1.5, lags, delay)
    model = sh.identify(stepped(plant, 0), order="auto", B2="controls", resamples=60)
    cost = sh.GameCost.from_weights({"y": weight, "int_y": weight, "u": 1})
    design = sh.ModelBasedPI().solve(model.with_integrators(["y"]), cost)
    assert design.check_stabilizability() and largest_pole(plant, design) < 1
    assert model.to_statespace()[0, 0].dcgain() == pytest.approx(-1.5, rel=0.01)
    assert model.compare(stepped(plant, 1, (50, 300), 0))["y"] > 99 and design.plot_fit().axes.shape == (3, 1)


@pytest.mark.slow
def test_the_error_bars_cover_the_parameters():
    texts = (
        str(sh.identify(stepped(process(1.5, [1.2, 0.3], 8), seed), order="auto", resamples=60)) for seed in range(40)
    )
    found = np.array([re.findall(NUMBER, text)[:2] for text in texts], float)
    scores = (found[..., 0] - [1.5, 1.2]) / found[..., 1]
    assert (np.mean(np.abs(scores) < 2, axis=0) > 0.8).all() and (found[..., 1] < 0.05).all()


def test_two_outputs_share_the_late_commands():
    plants, u = [process(2, [1], 5), process(-1, [1.2, 0.5], 12)], np.repeat([0.0, 1.0], [50, 600])
    y = [response(plant, u) for plant in plants] + 0.002 * np.random.default_rng(0).standard_normal((2, 650))
    model, z = sh.identify(sh.TrajectoryData(H * np.arange(650), y, [u]), order="auto", resamples=20), np.exp(0.03j)
    assert model.to_statespace()[:, 0](z).ravel() == pytest.approx([plant(z) for plant in plants], rel=0.02)


def test_a_long_dead_time_gives_a_model_with_a_longer_step():
    plant = process(1, [3], 250)
    model = sh.identify(stepped(plant, 0, (100, 1500)), order="auto", resamples=20)
    assert model.dt == pytest.approx(3 * H) and model.compare(stepped(plant, 1, (99, 1500), 0))["y"] > 99


def test_one_lag_is_a_state_even_if_the_log_starts_before_rest():
    u, plant = np.repeat([1.0, 1.5], 600), process(2, [1], 0)
    data = named_log(response(plant, u) + 0.005 * np.random.default_rng(0).standard_normal(1200), u)
    design = doubted(data, sample_time=H)
    assert design.plant.A.item() == pytest.approx(-1, rel=0.02) and design.check_stabilizability()
    assert (
        abs(design.K - sh.ModelBasedPI(sample_time=H).solve(sh.StochasticLinearSystem(-1, 2), sh.GameCost(1, 1)).K)
        < 4 * design.K_stderr
    )
    with pytest.raises(sh.InsufficientDataError, match="Give order='auto'"):
        doubted(stepped(process(2, [1], 10), 0))


@pytest.mark.parametrize(
    ("plant", "options", "words"),
    [
        (process(1, [6], 0), {}, "has not settled"),
        (control.tf(4, [1, 1.2, 4]).sample(H), {}, "overshoots"),
        (control.tf([-1, 1], [1, 2, 1]).sample(H), {}, "do not explain"),
        (process(1, [1], 0), {"sizes": (3, 600)}, "at rest"),
        (process(0.02, [1], 0), {"noise": 0.2}, "lost in the noise|not settled"),
    ],
)
def test_a_step_that_determines_no_such_model_says_why(plant, options, words):
    with pytest.raises(sh.InsufficientDataError, match=f"single step.*({words})"):
        doubted(stepped(plant, 0, **options))


@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_a_slight_inverse_response_gives_no_all_clear_for_an_unstable_loop(noise):
    plant = control.tf([-0.15, 1], np.polymul([1.5, 1], [0.3, 1])).sample(H)
    model = sh.identify(stepped(plant, 0, noise=noise), order="auto", B2="controls", resamples=100)
    design = sh.ModelBasedPI().solve(
        model.with_integrators(["y"]), sh.GameCost.from_weights({"y": 2e3, "int_y": 2e3, "u": 1})
    )
    assert largest_pole(plant, design) < 1
