"""Packets that are lost, alone or in bursts."""

import control
import jump_oracles as oracles
import numpy as np
import pytest
import scipy.optimize

import stochhinf as sh

from problems import error

Plant, COST, SOLVER, SLOW = sh.StochasticLinearSystem, sh.GameCost(1, 1), sh.ModelBasedPI(), pytest.mark.slow
FLOW = Plant([[0, 1], [1, -1]], [0, 2], [0.3, 1], C=[[0, 0], [0.3, 0]], D=[0, 0.2], states=["angle", "rate"])
STEPS = Plant([[1.05, 0.3], [0.2, 0.7]], [0.1, 0.6], [0.1, 0.3], C=[[0, 0], [0.1, 0]], D=[0, 0.1], dt=0.3)
LEAD = control.ss(0.3, 1, 0.45, -1.6, 0.3)
GAIN = control.ss([], np.zeros((0, 2)), np.zeros((1, 0)), [[-1.2, -0.6]], 0.3)
LINKS = [
    {"controls": (0.15, 1.5, False)},
    {"controls": (0.2, None, True)},
    {"sensors": (0.1, None, False)},
    {"controls": (0.1, 1.2, True), "sensors": (0.1, 1.5, True)},
]


def lossy(plant, links):
    for at, (share, burst, hold) in links.items():
        plant = plant.with_losses(share, burst=burst, hold=hold, at=at)
    return plant


def value(plant, K, gamma, links, delay=0.0):
    timing = () if plant.dt else (0.3, delay)
    return oracles.sampled_value([plant], np.array([[bool(plant.dt)]], float), [K], gamma, *timing, **links)


@pytest.mark.parametrize("links", LINKS)
@pytest.mark.parametrize("K", [GAIN, LEAD], ids=["gain", "lead"])
@pytest.mark.parametrize(
    ("plant", "delay"), [(STEPS, None), pytest.param(FLOW, 0, marks=SLOW), pytest.param(FLOW, 0.1, marks=SLOW)]
)
def test_norm_is_where_value_iteration_ends(plant, delay, K, links):
    plant = plant.with_sensors([1, 0]) if K is LEAD else plant
    norm = sh.hinf_norm(lossy(plant, links), COST, K, delay=delay)
    assert sh.hinf_norm(plant, COST, K, delay=delay) < norm < np.inf
    assert value(plant, K, 1.02 * norm, links, delay or 0) is not None
    assert value(plant, K, 0.98 * norm, links, delay or 0) is None


def test_independent_losses_are_noise_in_the_controls_matrix():
    """The control that acts is weighted, and it is the command in four steps of five."""
    plant = Plant(STEPS.A, STEPS.B1, STEPS.B2, dt=0.3)
    noisy = SOLVER.solve(Plant(plant.A, 0.8 * plant.B1, plant.B2, D=0.4 * plant.B1, dt=0.3), sh.GameCost(1, 0.8))
    for own in plant.with_losses(0.2), plant.with_losses(0.2, burst=1.25):
        design = SOLVER.solve(own, COST)
        assert error(design.K, noisy.K) < 5e-3 and error(design.P, noisy.P) < 1e-4
        assert own.decay_rate(noisy.K) == pytest.approx(noisy.plant.decay_rate(noisy))
    assert sh.hinf_norm(plant.with_losses(0, hold=True), COST, noisy.K) == pytest.approx(
        sh.hinf_norm(plant, COST, noisy.K), rel=2e-5
    )


@SLOW
@pytest.mark.parametrize("links", LINKS)
@pytest.mark.parametrize(
    ("plant", "delay"), [(STEPS, None), (STEPS.with_sensors([1, 0]), None), (FLOW, 0.4), (FLOW.with_sensors([1, 0]), 0)]
)
def test_value_of_a_design_is_that_of_value_iteration_and_of_monte_carlo(plant, delay, links):
    design = sh.ModelBasedPI(sample_time=None if plant.dt else 0.3, delay=delay).solve(lossy(plant, links), COST)
    shares = np.kron(*([1 - links[at][0], links[at][0]] if at in links else [1] for at in ("controls", "sensors")))
    P = np.tensordot(shares, value(plant, design.controller(), np.inf, links, delay or 0), 1)
    assert error(design.P, P) < 1e-3 and design.check_stabilizability()
    t = 0.3 * np.arange(80) if plant.dt else 0.05 * np.arange(400)
    data = design.plant.simulate(t, [1, 0], K=design, paths=4000, seed=0)
    x, u = (data.x**2).sum(axis=0), data.u[0] ** 2
    late = round((delay or 0) / 0.05)
    costs = (x + u).sum(axis=1) if plant.dt else 0.05 * (x.sum(axis=1) - 0.5 + u[:, : len(t) - late].sum(axis=1))
    assert abs(costs.mean() - design.value([1, 0])) < 4 * costs.std() / 4000**0.5


@pytest.mark.parametrize("links", [LINKS[0], *(pytest.param(own, marks=SLOW) for own in LINKS[1:3])])
def test_least_level_is_that_of_a_search_over_the_gain(links):
    plant = lossy(Plant(1.2, 1, 1, dt=1), links)
    best = scipy.optimize.minimize_scalar(lambda K: sh.hinf_norm(plant, COST, K), bounds=(0.6, 1.3))
    assert sh.optimal_gamma(plant, COST) == pytest.approx(best.fun, rel=1e-3)


def test_a_design_for_independent_losses_fails_its_report_in_bursts():
    plant = Plant(1.1, 1, 1, dt=0.02)
    bursts, design = plant.with_losses(0.2, burst=5.7), SOLVER.solve(plant.with_losses(0.2), sh.GameCost(1, 10))
    report = design.check_stabilizability(bursts)
    assert design.check_stabilizability() and report.stable is False and 0 < report.highest_loss["controls"] < 0.2
    assert SOLVER.solve(bursts, sh.GameCost(1, 10)).check_stabilizability()
    assert "20% of the commands are lost" in str(design.check_stabilizability(plant))


@pytest.mark.parametrize("burst", [None, 3])
def test_highest_rate_of_loss_is_that_of_the_closed_form(burst):
    design = SOLVER.solve(Plant(1.2, 1, dt=1), COST)
    report = design.check_stabilizability(design.plant.with_losses(0.05, burst=burst, at="sensors"))
    share, growth = report.highest_loss["sensors"], np.diag([(1.2 - design.K.item()) ** 2, 1.44])
    assert np.abs(np.linalg.eigvals(oracles.gilbert(share, burst).T @ growth)).max() == pytest.approx(1, abs=1e-6)
    assert f"up to {np.floor(1000 * share) / 10:g}% at the sensors" in str(report)
    assert "while no packet is lost" in str(report)
    assert design.check_stabilizability(design.plant.with_losses(0.05, burst=4)).highest_loss == {"controls": 0}


def test_highest_rate_of_loss_of_a_digital_loop_is_where_its_decay_ends():
    solver, link = sh.ModelBasedPI(sample_time=0.3, delay=0.1), {"burst": 1.5, "at": "sensors"}
    design = solver.solve(FLOW, COST)
    share = design.check_stabilizability(FLOW.with_losses(0, **link)).highest_loss["sensors"]
    rates = [FLOW.with_losses(factor * share, **link).decay_rate(design) for factor in (0.9999, 1.0001)]
    assert rates[0] > 0 > rates[1]


def test_specifications_are_not_called_met_on_a_lossy_plant():
    design = sh.ModelBasedPI(specs=sh.Specs(decay_rate=0.5)).solve(Plant(1.1, 1, dt=1), COST)
    report = design.check_stabilizability(design.plant.with_losses(0.3))
    assert not report and report.stable and report.checks["meets decay_rate"] is None


@pytest.mark.parametrize(("options", "advice"), [({"burst": 4}, "burst must be below 3.27"), ({}, "below 0.694")])
def test_bursts_that_no_controller_survives_are_refused(options, advice):
    plant = Plant(1.2, 1, dt=1).with_losses(0.7, **options)
    with pytest.raises(sh.NotStabilizableError, match=advice):
        SOLVER.solve(plant, COST)
    assert not plant.is_stabilizable() and plant.with_losses(0.6, burst=3).is_stabilizable()


@pytest.mark.parametrize("hold", [False, True])
def test_simulator_loses_given_commands_in_bursts(hold):
    t = np.arange(400.0)
    data = Plant(0, 1, dt=1).with_losses(0.2, burst=5, hold=hold).simulate(t, u=1 + t, paths=200, seed=0)
    u = data.u[0]
    lost = u != 1 + t
    assert lost.mean() == pytest.approx(0.2, abs=0.015) and data.modes is None
    assert lost[:, 1:].sum() / (lost[:, 1:] & ~lost[:, :-1]).sum() == pytest.approx(5, rel=0.06)
    assert np.array_equal(u[:, 1:][lost[:, 1:]], hold * u[:, :-1][lost[:, 1:]])
    assert np.array_equal(data.x[0, :, 1:], u[:, :-1])


@pytest.mark.parametrize(("hold", "level"), [(True, 1), (False, 1.25)])
def test_an_integrator_adds_up_what_arrives(hold, level):
    plant = Plant(0.5, 1, dt=1, states=["level"]).with_losses(0.2, hold=hold, at="sensors").with_integrators(["level"])
    design = SOLVER.solve(plant, sh.GameCost(1, 10))
    x = plant.simulate(np.arange(100), K=design, r=1, paths=500, seed=0).x[0, :, 50:]
    assert x.mean() == pytest.approx(level, abs=0.02) and design.plot_step().lines.size
    assert ("but the outputs settle 25% beyond" in repr(design.check_stabilizability())) != hold


def test_a_loop_that_relies_on_its_losses_is_told_so():
    """The pole is -1.26 while the packets arrive."""
    design = SOLVER.solve(Plant(3, 1, 1, dt=1), COST)
    report = design.check_stabilizability(Plant(0.5, 0.65, 1, dt=1).with_losses(0.6))
    assert report.stable and report.highest_loss == {"controls": 0} and "controls gets better" in repr(report)


@pytest.mark.parametrize(
    ("link", "rule"), [({"at": "sensors"}, "by default zero. Do not pass NaN"), ({"hold": True}, "apply the last one")]
)
def test_c_code_says_what_replaces_a_packet(link, rule, tmp_path):
    design = SOLVER.solve(Plant(1.2, 1, 1, dt=1).with_losses(0.2, **link), COST)
    header = " ".join(design.to_c(tmp_path / "lossy")[0].read_text().replace("*", "").split())
    assert rule in header and "20% of the" in header
    assert design.plot_singular_values(plant=design.plant.modes[0].with_losses(0)).lines.size


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_design_for_modes_and_losses_is_saved(suffix, tmp_path):
    modes = [Plant(pole, 1, 1, dt=0.1) for pole in (0.5, 1.1)]
    plant = Plant.from_modes(modes, [[0.9, 0.1], [0.2, 0.8]]).with_losses(0.1, burst=2, hold=True)
    design = SOLVER.solve(plant, COST.with_gamma(20))
    design.save(tmp_path / f"design{suffix}")
    loaded = sh.Solution.load(tmp_path / f"design{suffix}")
    assert str(loaded) == str(design) and str(loaded.plant) == str(plant) and loaded.check_stabilizability()
    P = oracles.sampled_value(modes, plant.transitions, [design.controller()] * 2, 20, controls=(0.1, 2, True))
    assert loaded.P.ravel() == pytest.approx(P.reshape(2, 2) @ [0.9, 0.1])


def test_default_comparison_sets_the_lossless_designs_beside_this_one():
    table = sh.compare_gains(Plant(1.1, 1, 1, dt=0.02).with_losses(0.2, burst=5.5), sh.GameCost(1, 10))
    assert table["stable"].tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: STEPS.with_losses(1), ValueError, "below 1"),
        (lambda: STEPS.with_losses(-0.1), ValueError, "share"),
        (lambda: STEPS.with_losses(0.2, burst=0.5), ValueError, "at least 1;"),
        (lambda: STEPS.with_losses(0.8, burst=3), ValueError, "at least 4 with 80%"),
        (lambda: STEPS.with_losses(0.2, burst=np.inf), ValueError, "burst"),
        (lambda: STEPS.with_losses(0.2, at="both"), ValueError, "sensors"),
        (lambda: STEPS.with_losses(0.2, hold="zero"), TypeError, "True or False"),
        (lambda: SOLVER.solve(FLOW.with_losses(0.2), COST), ValueError, "sample_time"),
        (lambda: FLOW.with_losses(0.2).is_mean_square_stable([[1, 1]]), ValueError, "sample_time"),
        (lambda: SOLVER.solve(STEPS.with_sensors([1, 0], Du=1).with_losses(0.1), COST), ValueError, "Du"),
        (
            lambda: Plant.from_parameters(lambda a: (a, 1), {"a": 1}, ranges={"a": (0, 2)}).with_losses(0.1),
            ValueError,
            "ranges",
        ),
    ],
)
def test_bad_links_are_refused(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
