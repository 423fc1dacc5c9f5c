"""Plants that jump between modes."""

import copy
import pickle

import control
import jump_oracles as oracles
import numpy as np
import pytest
from control.exception import ControlDimension

import stochhinf as sh

from problems import error

Plant, COST, SOLVER = sh.StochasticLinearSystem, sh.GameCost(1, 1), sh.ModelBasedPI()
TIME_BASES = pytest.mark.parametrize("dt", [0, 0.1])
SLOW = pytest.mark.slow


def jumping(seed, dt, **options):
    modes, transitions = oracles.random_modes(seed, dt, **options)
    return Plant.from_modes(modes, transitions), modes, transitions


def actuator(dt=0):
    """An unstable plant whose actuator works, is weak, or has failed."""
    A = np.array([[0, 1], [1, -0.5]])
    modes = [Plant(A, [0, gain], [0, 1], C=[[0, 0], [0.3, 0]], states=["angle", "rate"]) for gain in (1, 0.5, 0)]
    rates = np.array([[-1.0, 0.7, 0.3], [2, -3, 1], [6, 2, -8]])
    if dt:
        modes = [Plant(np.eye(2) + dt * one.A, dt * one.B1, dt * one.B2, dt**0.5 * one.C, dt=dt) for one in modes]
    return Plant.from_modes(modes, np.eye(3) + dt * rates if dt else rates)


@TIME_BASES
@pytest.mark.parametrize(("coupled", "n"), [(False, 3), (True, 3), pytest.param(True, 15, marks=SLOW)])
def test_gains_solve_the_coupled_riccati_equations(dt, coupled, n):
    plant, modes, transitions = jumping(0, dt, coupled=coupled, n=n)
    design = SOLVER.minimize(plant, COST, slack=0.5)
    P, K = oracles.coupled_riccati(modes, transitions, design.cost.gamma)
    assert error(design.K, K) < 1e-8 and error(design.P, P) < 1e-8 and design.Lv.shape == (3, 1, n)
    assert repr(design.check_stabilizability()) == "<Report: all checks hold>"
    assert plant.decay_rate(design) == pytest.approx(oracles.decay_rate(modes, transitions, K), rel=1e-6)


@SLOW
@TIME_BASES
@pytest.mark.parametrize("seed", range(3))
def test_least_level_and_norm_are_where_value_iteration_ends(seed, dt):
    plant, modes, transitions = jumping(seed, dt, coupled=seed == 1)
    least = sh.optimal_gamma(plant, COST)
    with pytest.raises(sh.InfeasibleGammaError, match="least attainable level") as refusal:
        SOLVER.solve(plant, COST.with_gamma(0.999 * least))
    assert refusal.value.gamma_min == pytest.approx(least, rel=1e-4)
    assert SOLVER.solve(plant, COST.with_gamma(1.001 * least)).check_stabilizability()
    K = SOLVER.solve(plant, COST).K
    for level, gain in (least, None), (sh.hinf_norm(plant, COST, K), K):
        assert oracles.coupled_riccati(modes, transitions, 1.005 * level, gain)
        assert oracles.coupled_riccati(modes, transitions, 0.995 * level, gain) is None


@pytest.mark.parametrize(("dt", "timing"), [(0, {}), (0.1, {}), (0, {"sample_time": 0.1, "delay": 0.05})])
def test_one_mode_and_equal_modes_give_the_plain_design(dt, timing):
    modes, transitions = oracles.random_modes(1, dt, count=2, n=2)
    solver, cost = sh.ModelBasedPI(**timing), COST.with_gamma(4)
    plain = solver.solve(modes[1], cost)
    for plant in Plant.from_modes(modes[1:], [[bool(dt)]]), Plant.from_modes([modes[1]] * 2, transitions):
        design = solver.solve(plant, cost)
        assert design.K.shape == (len(plant.modes), *plain.K.shape)
        assert error(design.K[-1], plain.K) < 1e-8 and design.value([1, 2]) == pytest.approx(plain.value([1, 2]))


@TIME_BASES
def test_noise_margin_scales_the_noises_and_not_the_jumps(dt):
    plant = actuator(dt)
    K = SOLVER.solve(plant, COST).K
    margin = plant.noise_margin(K)
    assert margin > 1 and oracles.decay_rate(plant.modes, plant.transitions, K, margin) == pytest.approx(0, abs=1e-5)
    assert plant.noise_margin() == 0


def test_stable_modes_can_jump_into_instability_and_unstable_ones_out_of_it():
    A, rates = np.array([[-1, 10], [0, -1]]), np.array([[-1, 1], [1, -1]])
    modes = [Plant(A, [0, 1]), Plant(A.T, [0, 1])]
    assert Plant.from_modes(modes, 0.01 * rates).is_mean_square_stable()
    assert not Plant.from_modes(modes, 5 * rates).is_mean_square_stable()
    assert Plant.from_modes(modes, 5 * rates).noise_margin() == 0
    modes = [Plant(np.diag([1, -3]), [0, 1]), Plant(np.diag([-3, 1]), [0, 1])]
    assert Plant.from_modes(modes, 10 * rates).noise_margin() == np.inf


@pytest.mark.parametrize(("repair", "possible"), [(2.2, True), (1.8, False)])
def test_an_actuator_must_be_repaired_faster_than_the_square_of_the_state_grows(repair, possible):
    plant = Plant.from_modes([Plant(1, 1), Plant(1, 0)], [[-1, 1], [repair, -repair]])
    assert plant.is_stabilizable() is possible
    if possible:
        P = SOLVER.solve(plant, COST).P.ravel()
        assert P[1] == pytest.approx((1 + repair * P[0]) / (repair - 2))
    else:
        with pytest.raises(sh.NotStabilizableError, match=r"'x\[0\]'.*jumps"):
            SOLVER.solve(plant, COST)


@TIME_BASES
def test_no_answer_depends_on_units(dt):
    plant, modes, transitions = jumping(2, dt)
    d, unit, time = np.array([1e-4, 1, 1e5]), 1e3, 1 if dt else 1e-3
    others = [
        Plant(
            *(time * X / d[:, None] for X in (mode.A * d, mode.B1 * unit, mode.B2)),
            *(list(time**0.5 * X / d[:, None]) or None for X in (mode.C * d, mode.D * unit)),
            dt=dt,
        )
        for mode in modes
    ]
    other, cost = Plant.from_modes(others, time * transitions), sh.GameCost(np.diag(d**2), unit**2)
    least = sh.optimal_gamma(plant, COST)
    assert sh.optimal_gamma(other, cost) == pytest.approx(least, rel=2e-5)
    K = SOLVER.solve(other, cost.with_gamma(2 * least)).K
    assert error(K * unit / d, SOLVER.solve(plant, COST.with_gamma(2 * least)).K) < 1e-7


@SLOW
@pytest.mark.parametrize("delay", [0, 0.25])
def test_a_digital_loop_jumps_between_its_samples(delay):
    plant = actuator()
    design = sh.ModelBasedPI(sample_time=0.2, delay=delay).minimize(plant, COST, slack=1)
    report, own = design.check_stabilizability(), []
    for K in design.K:
        late = np.eye(len(K.T) - 2, k=-1), np.eye(len(K.T) - 2, 1)
        own.append(control.ss(late[0] - late[1] @ K[:, 2:], -late[1] @ K[:, :2], -K[:, 2:], -K[:, :2], 0.2))

    def value(gamma):
        return oracles.sampled_value(plant.modes, plant.transitions, own, gamma, 0.2, delay)

    assert report and error(design.P[:, :2, :2], value(design.cost.gamma)) < 1e-3
    assert value(1.01 * report.attained_gamma) is not None and value(0.98 * report.attained_gamma) is None


@pytest.mark.parametrize(
    ("dt", "timing"), [(0.1, {}), pytest.param(0, {}, marks=SLOW), pytest.param(0, {"sample_time": 0.2}, marks=SLOW)]
)
def test_monte_carlo_confirms_the_value_from_each_mode(dt, timing):
    modes, transitions = oracles.random_modes(4, dt, n=2)
    plant = Plant.from_modes(modes, transitions)
    design = sh.ModelBasedPI(**timing).solve(plant, COST.with_gamma(np.inf if timing else 3))
    t, x0 = (dt or 0.01) * np.arange(40 if dt else 700), [1, -1]
    for mode in 0, 2, None:
        data = plant.simulate(t, x0, K=design, Lv=design.Lv, mode=mode, paths=3000, seed=1, hold=False)
        rate = (data.x**2).sum(axis=0) + (data.u**2).sum(axis=0) - 9 * (data.v**2).sum(axis=0)
        costs = rate.sum(axis=1) if dt else 0.01 * (rate.sum(axis=1) - (1 if timing else rate[:, 0] / 2 * 1))
        assert abs(costs.mean() - design.value(x0, mode=mode)) < 4 * costs.std() / 3000**0.5 + 0.003 * (not dt)
        assert mode is None or (data.modes[:, 0] == mode).all()
    left = np.linalg.svd((transitions - bool(dt) * np.eye(3)).T)[2][-1]
    assert np.bincount(data.modes.ravel()) / data.modes.size == pytest.approx(left / left.sum(), abs=0.01)


def test_jumps_within_a_long_step_are_simulated():
    plant = Plant.from_modes([Plant(-2, 1), Plant(1, 1)], [[-3, 3], [5, -5]])
    x = plant.simulate([0, 1], 1, mode=1, paths=20000, seed=0).x[0, :, 1]
    moments = control.ss(np.diag([-4, 2]) + plant.transitions.T, [[0], [0]], [[1, 1]], 0)
    wanted = control.initial_response(moments, [0, 1], [0, 1]).outputs[-1]
    assert abs((x**2).mean() - wanted) < 4 * (x**2).std() / 20000**0.5


@pytest.mark.parametrize("dt", [0.1, pytest.param(0, marks=SLOW)])
def test_a_structure_serves_all_modes_without_seeing_them(dt):
    plant = actuator(dt)
    design = sh.ModelBasedPI(structure=sh.Structure.static()).solve(plant, COST)
    shares = np.linalg.svd((plant.transitions - bool(dt) * np.eye(3)).T)[2][-1]

    def cost(K):
        P = oracles.coupled_riccati(plant.modes, plant.transitions, np.inf, [K] * 3)[0]
        return (shares / shares.sum()) @ (np.tensordot(plant.transitions, P, 1) if dt else P)[:, 1, 1]

    assert design.K.shape == (1, 2) and design.P.shape == (3, 2, 2) and design.route == "tuning"
    assert all(cost(design.K) < cost(design.K * (1 + 0.03 * step)) for step in (*np.eye(2), *-np.eye(2)))
    report = design.check_stabilizability()
    assert report and report.unrestricted_gamma == pytest.approx(sh.optimal_gamma(plant, COST))
    assert report.margins is None and "unstable in the modes [2]" in str(report)


@SLOW
def test_a_pid_for_all_modes_runs_as_c(tmp_path):
    modes = [Plant(-1, gain, 1, states=["level"]) for gain in (1, 3)]
    plant = Plant.from_modes(modes, [[-1, 1], [1, -1]]).with_sensors(["level"], noise=0.1).with_integrators(["level"])
    design = sh.ModelBasedPI(structure=sh.Structure.pid(), sample_time=0.1).minimize(plant, COST, slack=0.3)
    assert design.check_stabilizability() and "proved" in design.to_c(tmp_path / "pid", limits=2)[0].read_text()
    data = plant.simulate(0.1 * np.arange(200), K=design.controller(limits=2), r=1, paths=200, seed=0)
    assert data.x[0, :, 100:].mean() == pytest.approx(1, abs=0.03) and np.abs(data.u).max() <= 2


def test_controller_reads_the_mode_and_holds_the_integrators():
    plant = actuator(0.1).with_integrators([[1, 0]])
    design = SOLVER.solve(plant, COST)
    K, t = design.controller(), 0.1 * np.arange(30)
    data = plant.simulate(t, [1, 0], K=design, r=0.5, mode=1, seed=3)
    assert K.input_labels == ["x[0]", "x[1]", "ref_y[0]", "mode"] and len(set(data.modes[0])) > 1
    run = control.input_output_response(K, t, [*data.x[:2, 0], 0.5 + 0 * t, data.modes[0]])
    assert run.outputs == pytest.approx(data.u[:, 0])
    with pytest.raises(ValueError, match="from 0 to 2"):
        K.output(0, [0], [0, 0, 0, 3])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_design_is_saved_copied_and_printed(suffix, tmp_path):
    design = SOLVER.solve(jumping(0, 0.1, coupled=True)[0].with_integrators([[1, 0, 0]]), COST.with_gamma(30))
    design.save(tmp_path / f"design{suffix}")
    for other in sh.Solution.load(tmp_path / f"design{suffix}"), pickle.loads(pickle.dumps(design)), copy.copy(design):
        assert np.array_equal(other.K, design.K) and str(other) == str(design) and other.check_stabilizability()
        assert other.plant.transitions == pytest.approx(design.plant.transitions, rel=1e-15)
    assert "K[2] =" in str(design) and "transitions" in design.plant._repr_html_()
    again = eval(repr(actuator()), {"StochasticLinearSystem": Plant})
    assert str(again) == str(actuator())


def test_figures_show_every_mode():
    design = SOLVER.solve(actuator(0.1), COST.with_gamma(20))
    assert [line.get_label() for line in design.plot_gains().lines[0, 0]] == [f"u[0] in mode {i}" for i in range(3)]
    assert "mean of 1000 paths" in design.plot_response([1, 0]).axes[0, 0].get_title()
    assert all(plot.lines.size for plot in (design.plot_gains(history=True), design.plot_convergence(design)))


A, B = Plant(-1, 1), Plant(-2, 1)
STEPS = [Plant(0.5, 1, dt=1), Plant(0.2, 1, dt=1)]


@pytest.mark.parametrize(
    ("modes", "transitions", "kind", "message"),
    [
        ([A, B], [[0.5, 0.5], [0.5, 0.5]], ValueError, "row 0 .* adds up to 1.*rates.*continuous"),
        ([A, B], [[-1, 1], [-1, 1]], ValueError, "row 1 .* negative"),
        (STEPS, [[-1, 1], [1, -1]], ValueError, "row 0 .* negative.*chances.*discrete"),
        (STEPS, [[0.9, 0.3], [0.1, 0.7]], ValueError, "adds up to 1.2.*transpose"),
        (STEPS, [[np.nan, 1], [0, 1]], ValueError, "finite"),
        (STEPS, np.eye(3), ControlDimension, "each mode"),
        ([A, Plant(np.eye(2), [0, 1])], np.zeros((2, 2)), ControlDimension, r"mode 1 has \(2, 1, 0\)"),
        ([A, STEPS[0]], np.zeros((2, 2)), ControlDimension, "dt differ"),
        ([A, B.with_sensors([1])], np.zeros((2, 2)), ControlDimension, "sensors differ"),
        ([], [], TypeError, "not empty"),
        ([A, control.ss(-1, 1, 1, 0)], np.zeros((2, 2)), TypeError, r"modes\[1\]"),
        ([STEPS[0].with_losses(0.1)], [[1]], ValueError, "after from_modes"),
        ([Plant(lambda t: t, 1)], [[0]], ValueError, "functions of time"),
    ],
)
def test_bad_modes_are_refused(modes, transitions, kind, message):
    with pytest.raises(kind, match=message):
        Plant.from_modes(modes, transitions)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plant, design: design.margins(), "margins"),
        (lambda plant, design: design.open_loop(), "loop gain"),
        (lambda plant, design: design.plot_loop(), "margins"),
        (lambda plant, design: design.closed_loop(), "closed loop"),
        (lambda plant, design: design.controller(limits=1), "limits"),
        (lambda plant, design: design.to_c("gains"), "C code"),
        (lambda plant, design: design.value([1, 0], mode=3), "mode"),
        (lambda plant, design: design.check_stabilizability(plant.modes[0]), "no modes"),
        (lambda plant, design: plant.is_mean_square_stable(design.K[:2]), "each of 2 modes"),
        (lambda plant, design: plant.moments([0, 0.1], 1), "simulate"),
        (lambda plant, design: plant.to_statespace(), "StateSpace"),
        (lambda plant, design: plant.modes[0].simulate([0, 0.1], mode=0), "no modes"),
        (lambda plant, design: sh.RobustPI().solve(plant, COST), "modes or losses"),
        (lambda plant, design: sh.ModelFreePI().solve(plant, COST), "modes or losses"),
        (lambda plant, design: SOLVER.solve([plant, plant], COST), "list cannot"),
        (lambda plant, design: SOLVER.solve(plant, COST, start=design), "start"),
        (lambda plant, design: sh.ModelBasedPI(K0=[[1, 1]]).solve(plant, COST), "K0"),
        (lambda plant, design: sh.ModelBasedPI(specs=sh.Specs(gain_margin=3)).solve(plant, COST), "specs"),
    ],
)
def test_what_is_not_built_is_refused_by_name(call, message):
    plant = actuator(0.1)
    with pytest.raises(ValueError, match=message):
        call(plant, SOLVER.solve(plant, COST))


def test_figures_start_in_the_mode_that_is_asked_for():
    """The actuator fails once in thirty years, and is never repaired."""
    plant = Plant.from_modes([Plant(-1, 1, 1), Plant(-1, 0, 1)], [[-1e-9, 1e-9], [0, 0]])
    design = sh.ModelBasedPI().solve(plant, sh.GameCost(3, 1))
    for mode, pole, title in ((0, 2, "in mode 0"), (None, 1, "long-run share")):
        plot = design.plot_step(mode=mode, timepts=2)
        t, x = plot.lines[0, 0][0].get_data()
        assert x == pytest.approx((1 - np.exp(-pole * t)) / pole, abs=1e-6) and title in plot.axes[0, 0].get_title()


def test_default_comparison_sets_designs_for_one_mode_beside_this_one():
    plant = Plant.from_modes([Plant(1, 1, 1), Plant(1, 0, 1)], [[-1, 1], [10, -10]])
    table = sh.compare_gains(plant, cost := sh.GameCost(1, 1, 9))
    assert table.loc["LQR", "hinf_norm"] == pytest.approx(sh.hinf_norm(plant, cost, 1 + 2**0.5), rel=1e-6)
