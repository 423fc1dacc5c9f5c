"""Designs for an identified plant, judged on the true one by python-control."""

import pickle

import control
import numpy as np
import pytest
from control.exception import ControlDimension

import stochhinf as sh

from rigs import LAG_RATE, H, kinds, lag, largest_pole, late_lags, named_log, response

HEATER = late_lags([0.9, 0.7], 2)
TRACKING = sh.GameCost.from_weights({"y": 1, "int_y": 50, "u": 1})


def heater_log(seed, size=1500, noise=0.02):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, size // 5).repeat(5)
    return named_log(20 + response(HEATER, u) + noise * rng.standard_normal(size), 5 + u)


@pytest.fixture(scope="module")
def model():
    return sh.identify(heater_log(0), order="auto", B2="controls", resamples=40)


@pytest.fixture(scope="module")
def tracker(model):
    return sh.ModelBasedPI().solve(model.with_integrators(["y"]), TRACKING)


def steady_gain(plant, design):
    return control.feedback(control.ss(plant) * design.controller(), [[1], [0]], sign=1)[0, 1].dcgain()


def test_the_model_has_the_true_response_and_no_spare_states(model):
    z = np.exp(1j * np.geomspace(0.01, 0.5, 20))
    assert model.to_statespace()[0, 0](z) == pytest.approx(HEATER(z), rel=0.08) and model.nstates <= 4
    y0, u0, _ = model.operating_point
    assert y0 - u0 == pytest.approx(15, abs=0.01) and "cut down" in str(model) and not model.doubts


def test_a_tracker_follows_its_set_point_and_has_the_evidence(tracker):
    assert largest_pole(HEATER, tracker) < 0.97 and steady_gain(HEATER, tracker) == pytest.approx(1)
    assert tracker.check_stabilizability() and tracker.stable_share == 1 and tracker.logged_step == H
    assert tracker.gamma_bound == pytest.approx(tracker.check_stabilizability().attained_gamma, rel=0.1)


def test_the_bound_is_the_norm_of_a_resample_by_a_sweep_of_python_control(tracker):
    resamples, K, norms = tracker.plant._estimate.resamples, tracker.controller()[0, 0], []
    z, De = np.exp(1j * np.geomspace(1e-4, np.pi, 1500)), tracker.plant.sensors.Dv
    for F in resamples.F[1:]:
        G = control.ss(F[:, : len(F)], F[:, len(F) :], resamples.states[:1], np.c_[0, De], H)(z)[0]
        y = G[1:] / (1 - G[0] * K(z))
        rows = y - De.T, np.sqrt(50) * H / (z - 1) * y, K(z) * y
        norms.append(np.linalg.norm(rows, 2, axis=(0, 1)).max())
    assert tracker.gamma_bound == pytest.approx(np.sort(norms)[-2], rel=2e-3)


def test_a_tracker_is_checked_on_a_true_plant_of_another_order(tracker):
    A, B, C, _ = control.ssdata(control.ss(HEATER))
    for gain, holds in (1, True), (8, False):
        true = sh.StochasticLinearSystem(A, gain * B, B, dt=H).with_sensors(C)
        assert bool(tracker.check_stabilizability(true)) == holds == (largest_pole(gain * HEATER, tracker) < 1)


def test_a_slower_tracker_needs_no_more_learning(model):
    design = sh.ModelBasedPI(sample_time=3 * H).solve(model.with_integrators(["y"]), TRACKING)
    A, B, C, _ = control.ssdata(control.ss(HEATER))
    slow = control.ss(A @ A @ A, B + A @ B + A @ A @ B, C, 0, 3 * H)
    assert largest_pole(slow, design) < 0.9 and steady_gain(slow, design) == pytest.approx(1)
    assert design.plant.dt == 3 * H and design.check_stabilizability() and design.check_stabilizability(model)
    assert design.plant.compare(heater_log(1))["y"] > 80
    for options, words in ({"sample_time": 2.5 * H}, "whole times"), ({"sample_time": H, "delay": H}, "delay"):
        with pytest.raises(ValueError, match=words):
            sh.ModelBasedPI(**options).solve(model, sh.GameCost(1, 1))


def test_a_reduced_tracker_is_tried_on_the_resamples(tracker):
    small = tracker.reduced(1)
    assert small.controller().nstates == 1 and largest_pole(HEATER, small) < 1 and small.check_stabilizability()
    assert small.stable_share == 1 and small.gamma_bound != tracker.gamma_bound


def test_the_least_level_of_a_model(model):
    cost = sh.GameCost.from_weights({"y": 1, "u": 1})
    design = sh.ModelBasedPI().minimize(model, cost, slack=0.2)
    direct = sh.ModelFreePI(order="auto", B2="controls", resamples=40).minimize(heater_log(0), cost, slack=0.2)
    assert design.cost.gamma == pytest.approx(1.2 * sh.optimal_gamma(model, cost)) == direct.cost.gamma
    assert design.gamma_share > 0.9 and design.check_stabilizability()


def test_a_controller_that_stabilises_the_resamples_is_preferred():
    noisy = sh.identify(heater_log(3, 300, 0.1), order="auto", B2="controls")
    cost = sh.GameCost.from_weights({"y": 1e4, "int_y": 1e7, "u": 1})
    design = sh.ModelBasedPI().solve(noisy.with_integrators(["y"]), cost)
    assert design.stable_share > 0.97 and largest_pole(HEATER, design) < 1
    assert "more cautious" in str(design.check_stabilizability())


@pytest.mark.parametrize("suffix", [".npz", ".mat", None])
def test_the_evidence_survives_saving(tracker, tmp_path, suffix):
    plants = [pickle.loads(pickle.dumps(tracker.plant))]
    if suffix:
        tracker.save(tmp_path / f"design{suffix}")
        tracker.plant.save(tmp_path / f"model{suffix}")
        plants = (
            sh.Solution.load(tmp_path / f"design{suffix}").plant,
            sh.IdentifiedSystem.load(tmp_path / f"model{suffix}"),
        )
        with pytest.raises(ValueError, match="holds a Solution"):
            sh.IdentifiedSystem.load(tmp_path / f"design{suffix}")
    for plant in plants:
        again = sh.ModelBasedPI().solve(plant, TRACKING)
        assert str(plant) == str(tracker.plant) and again.gamma_bound == pytest.approx(tracker.gamma_bound, rel=1e-9)


@pytest.mark.parametrize("solver", [sh.ModelBasedPI(sample_time=H), sh.RobustPI(sample_time=H)])
def test_doubts_go_into_every_design(solver, tmp_path):
    with pytest.warns(sh.StochHinfWarning, match="does not explain"):
        sh.identify(heater_log(0), resamples=20).with_integrators(["y"]).save(tmp_path / "model.npz")
    plant = sh.IdentifiedSystem.load(tmp_path / "model.npz")
    with pytest.warns(sh.StochHinfWarning) as caught:
        design = solver.solve(plant, TRACKING)
    assert [str(warning.message) for warning in caught] == [doubt.message for doubt in design.doubts]
    assert kinds(design)[0] == "misfit" and not design.check_stabilizability()
    plain = sh.StochasticLinearSystem(plant.A[:1, :1], plant.B1[:1], states=["y"], inputs=["u"]).with_integrators(["y"])
    assert not solver.solve(plain, TRACKING).check_stabilizability(plant)


@pytest.mark.slow
def test_a_log_of_the_state_gives_trackers_with_error_bars_and_with_sensors():
    model, true = (
        sh.identify(lag(0, 2000), B2="controls", resamples=40),
        sh.StochasticLinearSystem(-LAG_RATE, LAG_RATE, LAG_RATE),
    )
    solver, cost = sh.ModelBasedPI(sample_time=0.05), sh.GameCost(np.diag([1, 20]), 1)
    design, exact = (solver.solve(plant.with_integrators(["x[0]"]), cost) for plant in (model, true))
    assert (np.abs(design.K - exact.K) < 4 * design.K_stderr).all() and design.K_stderr.max() < 0.05
    seen = solver.solve(model.with_sensors(["x[0]"], noise=0.1).with_integrators(["x[0]"]), cost)
    assert seen.stable_share == 1 and seen.check_stabilizability() and seen.check_stabilizability(true)


def test_the_delay_of_a_log_is_not_forgotten():
    model, cost = sh.identify(lag(0, 2000, delay=3), delay=3 * H, resamples=20), sh.GameCost(100, 1)
    assert model.compare(lag(1, 2000, delay=3))["x[0]"] > 95
    assert sh.ModelBasedPI(sample_time=H, delay=3 * H).solve(model, cost).check_stabilizability()
    with pytest.warns(sh.StochHinfWarning, match="Give delay=0.06"):
        design = sh.ModelBasedPI(sample_time=H).solve(model, cost)
    assert largest_pole(late_lags([0.9], 3), design) > 1 and not design.check_stabilizability()


def test_sensors_on_hidden_states_are_doubted(model):
    assert kinds(model.with_sensors(model.state_labels)) == ["unconfirmed"] and not model.doubts
    assert sh.ModelBasedPI().solve(model.with_sensors(["y"], noise=0.1), sh.GameCost(1, 1)).check_stabilizability()


def test_the_fit_on_another_log_is_that_of_a_simulation_by_python_control(model):
    log, (y0, u0, _) = heater_log(1), model.operating_point
    y = log.x.ravel()
    simulated = y0 + control.forced_response(model.to_statespace()[0, 0], U=log.u.ravel() - u0).outputs
    fit = 100 * (1 - np.linalg.norm(y - simulated) / np.linalg.norm(y - y.mean()))
    assert fit <= model.compare(log)["y"] < fit + 0.5 and fit > 90
    measured, drawn = (line.get_ydata()[100:-1] for line in model.plot_compare(log).lines[0, 0])
    assert measured == pytest.approx(y[100:]) and drawn == pytest.approx(simulated[100:], abs=1e-4)


def test_each_run_is_compared_from_its_own_state():
    plant = sh.StochasticLinearSystem([[0, 1], [-4, -1]], [0, 2], [1, 0])
    u, v, x0 = *np.random.default_rng(0).standard_normal((2, 1, 4, 200)), np.arange(8.0).reshape(2, 4)
    log = plant.simulate(H * np.arange(200), x0, u=u, v=v)
    assert sh.identify(log[:2], resamples=10).compare(log[2:]).tolist() == pytest.approx([100, 100])


def test_what_cannot_be_compared_is_refused(model):
    log = heater_log(1)
    with pytest.raises(ControlDimension, match="outputs"):
        model.compare(sh.TrajectoryData(log.t, np.vstack([log.x, log.x]), log.u))
    with pytest.raises(ValueError, match="the log's"):
        model.compare(sh.TrajectoryData(1.4 * log.t, log.x, log.u))
    unstable = sh.StochasticLinearSystem(2, 1).simulate(
        H * np.arange(2000), K=4, u=np.random.default_rng(0).standard_normal((1, 2000))
    )
    with pytest.raises(ValueError, match="unstable"):
        sh.identify(unstable, resamples=10).compare(unstable)


def test_no_answer_depends_on_units(tracker):
    log = heater_log(0)
    scaled = sh.identify(
        named_log(1e4 * log.x.ravel(), 1e-3 * log.u.ravel()), order="auto", B2="controls", resamples=40
    )
    cost = sh.GameCost.from_weights({"y": 1e-8, "int_y": 50e-8, "u": 1e6})
    K = sh.ModelBasedPI().solve(scaled.with_integrators(["y"]), cost).controller()
    assert 1e7 * K(0.3j) == pytest.approx(tracker.controller()(0.3j), rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"paths": 3}, {"x0": 1}, {"interval": 0.1}, {"order": 1, "K0": 1}, {"order": 1, "tol": 1e-6}]
)
def test_an_option_without_effect_is_named(options):
    with pytest.warns(sh.StochHinfWarning, match=f"{list(options)[-1]} has no effect"):
        sh.ModelFreePI(resamples=10, **options).solve(lag(0, 1000), sh.GameCost(1, 1))
