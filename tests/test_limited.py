"""Controllers with limits: their anti-windup, and their simulation against python-control's."""

import copy
import pickle

import control
import numpy as np
import pytest

import stochhinf as sh

import designs
import oracles
from designs import case, follow, run, running

Plant, s = sh.StochasticLinearSystem, control.tf("s")


@pytest.mark.parametrize("kind", designs.KINDS)
def test_within_its_limits_it_is_the_linear_one(kind):
    own = case(kind)
    own = own._replace(references=1e-3 * own.references)
    linear, limited = own.design.controller(), own.design.controller(limits=own.limits, rate=1e6)
    np.testing.assert_allclose(run(own, running(limited))[1], run(own, running(linear))[1], 0, 1e-15)
    assert isinstance(limited, control.NonlinearIOSystem) and limited.dt == linear.dt
    assert (limited.input_labels, limited.output_labels) == (linear.input_labels, linear.output_labels)


@pytest.mark.parametrize("kind", designs.KINDS[1:])
def test_each_kind_recovers_far_better_than_the_plain_controller(kind):
    own = case(kind)
    limited, plain = (
        run(own, running(own.design.controller(limits=own.limits))),
        run(own, running(own.design.controller()), clip=own.limits),
    )
    late, count = slice(-len(own.references) // 5, None), own.references.shape[1]
    errors = [np.abs(y[late, :count] - own.references[late]).max() for y, _ in (limited, plain)]
    assert errors[0] < 0.05 * np.abs(own.references[late]).max() < errors[1] / 5
    assert limited[1].max() == np.max(own.limits)


def test_wood_and_berrys_column_recovers_within_forty_minutes():
    """A purity that the reflux cannot give is asked for 200 minutes. Both must then come within 5% of the step back."""
    for kind in "two controls", "two pids":
        own, times = case(kind), []
        for update in running(own.design.controller(limits=own.limits)), running(own.design.controller()):
            y = run(own, update, clip=own.limits)[0][260:]
            times.append(
                np.flatnonzero((np.abs(y - own.references[-1]) > 0.05 * abs(y[0, 0] - 0.5)).any(axis=1))[-1] + 1
            )
        assert times[0] <= 40 and times[1] > 250


def random_case(seed):
    """A stable or integrating plant, a state feedback, an observer or a PID, and limits far below what a step needs."""
    rng, integrating, form = np.random.default_rng([seed, 11]), seed % 2, seed // 2 % 3

    def drawn(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    lags, w = (drawn(0.1, 1) * s + 1) * (drawn(0.02, 0.3) * s + 1), drawn(2, 8)
    parts = (
        1 / (drawn(0.1, 1) * s + 1),
        1 / lags,
        w**2 / (s**2 + drawn(0.3, 1.6) * w * s + w**2),
        (1 + rng.uniform(-0.3, 0.3) * s) / lags,
    )
    G = control.ss(parts[rng.integers(4)] * drawn(0.3, 3) / (s if integrating else drawn(2, 20) * s + 1))
    h, n = drawn(0.01, 0.05), G.nstates
    plant, timing = Plant(G.A, G.B, G.B).with_integrators(G.C), (h, h * rng.uniform(0, 2))
    Q = drawn(30, 3000) * np.block([[G.C.T @ G.C, np.zeros((n, 1))], [np.zeros((1, n)), drawn(0.2, 5)]])
    solver = sh.ModelBasedPI(
        sample_time=h, delay=timing[1], structure=sh.Structure.pid() if form == 2 else None, progress=False
    )
    design = solver.solve(plant.with_sensors(G.C, noise=drawn(0.003, 0.1)) if form else plant, sh.GameCost(Q, 1))
    sampled = oracles.at_samples(G.A, G.B, G.C if form else np.eye(n), *timing)
    peak = np.abs(follow(sampled, running(design.controller()), np.ones((500, 1)))[1]).max()
    limit = peak / rng.uniform(4, 20) if integrating else rng.uniform(1.1, 1.6) / abs(G.dcgain())
    return design, sampled, np.ones(1) if form else G.C[0], limit


def step_figures(seed):
    """Return the settling times with and without anti-windup, the overshoot with it, and the share at the limit."""
    design, G, output, limit = random_case(seed)
    limited, plain = (
        follow(G, running(K), np.ones((5000, 1)), clip=limit)
        for K in (design.controller(limits=limit), design.controller())
    )
    times = [np.flatnonzero(np.abs(y @ output - 1) > 0.05)[-1] + 1 for y, _ in (limited, plain)]
    return *times, (limited[0] @ output).max() - 1, np.mean(np.abs(plain[1][: times[0]]) >= limit)


@pytest.mark.slow
def test_random_plants_with_a_step_that_saturates_for_long():
    """That is for half of the time that the step takes, under the plain controller.

    That one wins by luck where its windup just makes up for a slow tail, and stays inside the band. One in 100 does.
    """
    found = []
    for seed in range(200):
        if (figures := step_figures(seed))[-1] > 0.5:
            found.append(figures)
        if len(found) == 100:
            break
    limited, plain, overshoot, _ = np.transpose(found)
    assert len(found) == 100 and (limited > 1.1 * plain).sum() <= 1 and (overshoot < 0.2).sum() >= 95


def test_the_rate_is_limited_from_rest_on():
    own = case("observer")
    y, u = run(own, running(own.design.controller(limits=own.limits, rate=200)))
    assert np.abs(np.diff(u[:, 0], prepend=0)).max() == pytest.approx(1) and y[-1, 0] == pytest.approx(10, rel=0.01)
    assert np.abs(run(own, running(own.design.controller(rate=200)))[1]).max() > 12


@pytest.mark.parametrize("kind", ["integrator and queue", "observer", "pid", "two controls"])
def test_simulate_runs_it_with_its_delay(kind):
    own = case(kind)
    K = pickle.loads(
        pickle.dumps(copy.deepcopy(own.design.controller(limits=own.limits, rate=np.max(own.limits) / own.G.dt / 4)))
    )
    t, wanted = own.G.dt * np.arange(len(own.references)), run(own, running(K))[1]
    bare = Plant(
        own.design.plant.A[: -len(own.references.T), : -len(own.references.T)],
        own.design.plant.B1[: -len(own.references.T)],
        dt=own.design.plant.dt,
    )
    bare = bare.with_sensors(own.design.plant.sensors.Cy) if own.design.plant.sensors else bare
    for plant in own.design.plant, bare:
        np.testing.assert_allclose(plant.simulate(t, K=K, r=own.references.T).u[:, 0].T, wanted, atol=1e-6)


def test_a_continuous_one_agrees_with_python_control_and_runs_with_noise():
    plant = Plant([[0, 1], [0, -1]], [0, 1], [0, 1], C=[[0, 0], [0, 0.2]], states=["y", "v"], inputs=["u", "d"])
    design = sh.ModelBasedPI().solve(plant.with_integrators(["y"]).with_sensors(["y"], noise=0.1), sh.GameCost(10, 1))
    K, t = design.controller(limits=1), np.linspace(0, 30, 1501)
    G = control.ss(plant.A, plant.B1, [1, 0], 0, inputs="u", outputs="y")
    loop = control.interconnect([G, K], inplist="ref_y", outlist="y")
    wanted = control.input_output_response(
        loop, t, 10, solve_ivp_method="LSODA", solve_ivp_kwargs={"rtol": 1e-6}
    ).outputs
    runs = design.plant.simulate(t, K=K, r=10, paths=200, seed=0)
    assert (
        np.abs(runs.x[0].mean(axis=0) - wanted).max() < 0.15 and wanted.max() < 10.5 and runs.x[0, :, 400].std() > 0.1
    )
    assert np.abs(runs.u).max() == 1 and design.plant.simulate(t, K=design, r=10, limits=1, seed=0).x[0].max() > 14
    plot = design.plot_step("ref_y", t, size=10, limits=1, label="plain")
    over = design.plot_step("ref_y", t, size=10, controller=K, ax=plot.axes, label="anti-windup")
    assert over.lines[0, 0][0].get_ydata().max() < 10.5 < plot.lines[0, 0][0].get_ydata().max()
    assert np.abs(design.plot_response([20, 0], controller=K).lines[1, 0][0].get_ydata()).max() == 1


def test_the_largest_step_of_an_unstable_plant_is_the_largest_that_can_be_held():
    design = sh.ModelBasedPI(sample_time=0.02).solve(
        Plant(1, 1, states=["x"]).with_integrators(["x"]), sh.GameCost(10, 1)
    )
    K, G = design.controller(limits=2), oracles.at_samples(1, 1, 1, 0.02)
    size = K.largest_step["ref_x"]
    ends = [follow(G, running(K), np.full((1500, 1), step))[0][-1, 0] / step for step in (size, 1.25 * size)]
    assert 1.6 < size <= 2.1 and ends[0] == pytest.approx(1, abs=0.05) and abs(ends[1] - 1) > 0.05


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.1}])
def test_a_heater_that_cannot_cool(timing):
    design = sh.ModelBasedPI(**timing).solve(
        Plant(-0.1, 0.2, states=["T"]).with_integrators(["T"]), sh.GameCost(100, 1)
    )
    K = design.controller(limits=(0, 100))
    assert 170 < K.largest_step["ref_T"] <= 211 and design.controller(limits=(0, None)).output(0, [-1e3], [0, 0]) > 1e3
    assert design.plot_step(size=180, controller=K).lines[0, 0][0].get_ydata()[-1] == pytest.approx(180, rel=0.01)


@pytest.mark.parametrize(("volts", "angle", "time"), [(1e5, 1e-4, 1e3), (1e-4, 1e6, 1e-3)])
def test_it_does_not_depend_on_units(volts, angle, time):
    def commands(volts, angle, time):
        A, B = np.array([[0, 1], [0, -1]]) / time, np.array([0, angle / volts]) / time
        plant = Plant(A, B, B * volts).with_integrators([1, 0]).with_sensors([1, 0], noise=0.1 * angle)
        cost = sh.GameCost(np.diag([10, 0, 10 / time**2]) / angle**2, volts**-2)
        K = sh.ModelBasedPI(sample_time=0.05 * time).solve(plant, cost).controller(limits=volts)
        return (
            follow(oracles.at_samples(A, B, [1, 0], 0.05 * time), running(K), np.full((400, 1), 10 * angle))[1] / volts
        )

    np.testing.assert_allclose(commands(volts, angle, time), commands(1, 1, 1), atol=1e-4)


def test_what_is_not_built_is_refused():
    design = case("observer").design
    K, continuous = design.controller(limits=12), sh.ModelBasedPI().solve(design.plant, designs.COST)
    for limits in -1, (1, 2), [1, 2, 3], np.nan, "05", {"volts": 5}, 10**400:
        with pytest.raises(ValueError, match="limits must be"):
            design.controller(limits=limits)
    for rate in 0, [[1], [2, 3]], [1, 2]:
        with pytest.raises(ValueError, match="rate must be"):
            design.controller(rate=rate)
    with pytest.raises(ValueError, match="sample_time"):
        continuous.controller(rate=1)
    with pytest.raises(ValueError, match="only at its own sample time"):
        design.plant.simulate([0, 1], K=continuous.controller(limits=1), sample_time=0.01)
    for call in lambda: design.plant.moments([0, 1], 0, K=K), lambda: sh.margins(design.plant, K):
        with pytest.raises(TypeError, match=r"LimitedController\. Pass the design"):
            call()
