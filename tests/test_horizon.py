"""Designs over a finite horizon, against scipy's integrators and closed forms."""

import math
import pickle

import control
import numpy as np
import pytest
import scipy.linalg
from control.exception import ControlDimension
from scipy.integrate import solve_ivp

import stochhinf as sh
from stochhinf.certificates.over_a_horizon import prove_over_horizon
from stochhinf.games.horizon.sweep import sweep
from stochhinf.horizon import horizon_of
from stochhinf.model.timing import as_timing
from stochhinf.system import plant_at

from problems import error

Plant, SOLVER, SLOW = sh.StochasticLinearSystem, sh.ModelBasedPI(), pytest.mark.slow
DIGITAL = {"sample_time": 0.25, "delay": 0.35}
KINDS = pytest.mark.parametrize(("dt", "timing"), [(0, {}), (0.25, {}), (0, DIGITAL)], ids=["flow", "steps", "digital"])


def matrices(seed, n=3):
    rng = np.random.default_rng(seed)
    sizes = {"A": (0.5, n), "B1": (1, 2), "B2": (0.3, 1), "C": (0.2, n), "D": (0.2, 2), "E": (0.1, 1)}
    return {name: size * rng.standard_normal((n, columns)) for name, (size, columns) in sizes.items()}


def varying(seed):
    """Return functions of time, of which one has a jump."""
    A, B1, B2, C, D, E = matrices(seed).values()
    own = {"A": lambda t: A * np.cos(2 * t), "B1": lambda t: B1 * (1 if t < 0.6 else 0.5), "C": [lambda t: C * t]}
    return own | {"B2": B2, "D": D, "E": E}


def at(X, t):
    X = X[0] if isinstance(X, list) else X
    return X(t) if callable(X) else X


def form(given, P, t, gamma, dt, Q, R):
    F, G = (np.hstack([at(given[name], t) for name in names]) for names in (("A", "B1", "B2"), "CDE"))
    state = np.eye(*F.shape)
    M = scipy.linalg.block_diag(at(Q, t) * np.eye(len(P)), at(R, t) * np.eye(2), -(min(gamma, 1e8) ** 2)) + G.T @ P @ G
    return M + (F.T @ P @ F if dt else state.T @ P @ F + F.T @ P @ state)


def saddle(M, n):
    L = np.linalg.solve(M[n:, n:], M[n:, :n])
    return M[:n, :n] - M[:n, n:] @ L, L


def flowed(slope, P, start, end):
    def right(t, p):
        return -slope(t, p.reshape(P.shape)).ravel()

    return solve_ivp(right, (end, start), P.ravel(), "DOP853", rtol=1e-11, atol=1e-13).y[:, -1].reshape(P.shape)


def riccati(given, gamma, dt, timing, start, end=1.5, Q=1, R=1):
    """Return P and K at the time `start`, for the terminal weight 2."""
    P = 2 * np.eye(3)
    if dt:
        for t in np.arange(start, end, dt)[::-1]:
            P, L = saddle(form(given, P, t, gamma, dt, Q, R), 3)
        return P, L[:2]
    if not timing:
        P = flowed(lambda t, X: saddle(form(given, X, t, gamma, 0, Q, R), 3)[0], P, start, end)
        return P, saddle(form(given, P, start, gamma, 0, Q, R), 3)[1][:2]
    # The flow's state is (x, u[k-1], u[k-2], u[k]). The oldest command acts for 0.1 s, and then the next.
    x, last, oldest, new, v = np.split(np.eye(10), [3, 5, 7, 9])

    def slope(t, X, acting):
        signals = np.vstack([x, acting, v])
        F, G = (
            x.T @ np.hstack([at(given[name], t) for name in names]) @ signals for names in (("A", "B1", "B2"), "CDE")
        )
        X = np.pad(X, (0, 1))
        M = at(Q, t) * x.T @ x + at(R, t) * acting.T @ acting - min(gamma, 1e8) ** 2 * v.T @ v
        return saddle(M + X @ F + F.T @ X + G.T @ X @ G, 9)[0]

    P, leave = np.pad(P, (0, 4)), np.vstack([x, new, last])[:, :9]
    for t in np.arange(start, end, 0.25)[::-1]:
        X = flowed(lambda t, X: slope(t, X, last), leave.T @ P @ leave, t + 0.1, t + 0.25)
        X = flowed(lambda t, X: slope(t, X, oldest), X, t, t + 0.1)
        L = np.linalg.pinv(X[7:, 7:]) @ X[7:, :7]
        P = X[:7, :7] - X[:7, 7:] @ L
    return P, L


@KINDS
@pytest.mark.parametrize("varies", [False, True])
def test_gains_and_values_are_those_of_an_integrator(dt, timing, varies):
    given, Q, R = (varying(0), lambda t: 1 + t, lambda t: math.exp(-t)) if varies else (matrices(0), 1, 1)
    cost = sh.GameCost(Q, R, 6, horizon=1.5, terminal=2)
    design = sh.ModelBasedPI(**timing).solve(Plant(**given, dt=dt), cost)
    for t in 0, 0.75:
        P, K = riccati(given, 6, dt, timing, t, Q=Q, R=R)
        assert error(design.gain(t), K) < 1e-7 and error(design.P(t), P) < 1e-7
        assert design.value([1, 2, 3], t) == pytest.approx(np.array([1, 2, 3]) @ P[:3, :3] @ [1, 2, 3])
    assert design.P(1.5)[:3, :3] == pytest.approx(2 * np.eye(3))
    assert design.proved is (bool(dt) or not varies) and ("not proved" in str(design)) is not design.proved


@pytest.mark.parametrize(("dt", "timing"), [(0, {}), (0.25, {}), pytest.param(0, DIGITAL, marks=SLOW)])
def test_a_long_horizon_tends_to_the_steady_design(dt, timing):
    plant, solver = Plant(**matrices(1), dt=dt).with_integrators([[1, 0, 0]]), sh.ModelBasedPI(**timing)
    steady = solver.minimize(plant, sh.GameCost(1, 1), slack=0.5)
    design = solver.solve(plant, sh.GameCost(1, 1, steady.cost.gamma, horizon=50 if timing else 100))
    assert error(design.gain(0), steady.K) < 1e-7 and design.proved


@pytest.mark.parametrize(("dt", "least"), [(0, 6 / math.pi), (True, (1 + 5**0.5) / 2)])
def test_least_level_is_the_norm_of_the_integrator(dt, least):
    """Over 3 s that is the norm of Volterra's operator, and over 3 steps the largest singular value of [1 0; 1 1]."""
    plant, cost = Plant(bool(dt), 0, 1, dt=dt), sh.GameCost(1, 1, horizon=3)
    assert sh.optimal_gamma(plant, cost) == pytest.approx(least, rel=1e-5)
    assert SOLVER.solve(plant, cost.with_gamma(1.001 * least)).proved
    with pytest.raises(sh.InfeasibleGammaError, match=f"computed as {str(least)[:5]}") as refusal:
        SOLVER.solve(plant, cost.with_gamma(0.99 * least))
    assert refusal.value.gamma_min == pytest.approx(least, rel=1e-5)
    assert sh.optimal_gamma(Plant(1, 1, dt=dt), cost) == sh.optimal_gamma(plant, sh.GameCost(0, 1, horizon=3)) == 0


@SLOW
@KINDS
@pytest.mark.parametrize("seed", range(3))
def test_a_level_just_above_the_least_is_proved_and_no_lower_one_is(seed, dt, timing):
    plant, cost = Plant(**matrices(seed), dt=dt), sh.GameCost(1, 1, horizon=1.5, terminal=2)
    design = sh.ModelBasedPI(**timing).minimize(plant, cost, slack=1e-3)
    gamma = design.cost.gamma
    assert design.proved and error(design.P(), riccati(matrices(seed), gamma, dt, timing, 0)[0]) < 1e-5
    problem = horizon_of(plant, cost, as_timing(timing.get("sample_time"), timing.get("delay")))
    parts = sweep(problem.legs, problem.last_value, 1 / gamma, lambda: None)
    assert not prove_over_horizon(parts, problem.last_value, 1 / (0.997 * gamma))


def test_a_portfolio_needs_no_weight_on_its_holding():
    design = SOLVER.solve(Plant(0.02, 0.06, D=0.25), sh.GameCost(0, 0, horizon=20, terminal=1))
    assert design.gain([0, 7, 20]) == pytest.approx(0.06 / 0.25**2)
    assert design.value(3, 5) == pytest.approx(9 * math.exp(15 * (0.04 - (0.06 / 0.25) ** 2)))


def test_the_time_is_given_at_which_an_indefinite_weight_fails():
    """With B1 = 0 the value is exp(-s), so R + D'PD = exp(-s) - 1/4 until s = log 4."""
    plant = Plant(-0.5, 0, D=1)
    assert SOLVER.solve(plant, sh.GameCost(0, -0.25, horizon=1.38, terminal=1)).value(1) == pytest.approx(
        math.exp(-1.38)
    )
    for solve in SOLVER.solve, sh.optimal_gamma:
        with pytest.raises(ValueError, match=rf"not positive definite at t = {5 - math.log(4):.5f}.*below 1\.38629"):
            solve(plant, sh.GameCost(0, -0.25, 3, horizon=5, terminal=1))
    # Here p' = -p² / (p - 1/4) from p = 1, which reaches 1/4 with an infinite slope.
    with pytest.raises(ValueError, match=f"at t = {2 - (math.log(4) - 0.75):.4f}"):
        SOLVER.solve(Plant(0, 1, D=1), sh.GameCost(0, -0.25, horizon=2, terminal=1))
    with pytest.raises(ValueError, match=r"at t = 2,.*very end"):
        SOLVER.solve(Plant(0, 1), sh.GameCost(1, 0, horizon=2, terminal=1))
    # One free command brings the state to rest, and so the one before it has no price.
    with pytest.raises(ValueError, match="at t = 3,"):
        SOLVER.solve(Plant(0.7, 0.3, dt=True), sh.GameCost(0, 0, horizon=5, terminal=1))


def test_an_indefinite_weight_is_proved_at_a_level():
    given = matrices(2) | {"D": np.eye(3, 2)}
    design = SOLVER.solve(Plant(**given), sh.GameCost(1, -0.05, 5, horizon=0.4, terminal=2))
    assert design.proved and error(design.gain(0), riccati(given, 5, 0, {}, 0, 0.4, R=-0.05)[1]) < 1e-7


@KINDS
def test_no_answer_depends_on_units(dt, timing):
    given, d, unit, time = matrices(3), np.array([1e-5, 1, 1e4]), 1e3, 1e-4
    columns, rate = {"A": d, "B1": unit, "B2": 1, "C": d, "D": unit, "E": 1}, 1 if dt else 1 / time
    scaled = {name: X * columns[name] / d[:, None] * rate ** (0.5 if name in "CDE" else 1) for name, X in given.items()}
    cost = sh.GameCost(
        rate * np.diag(d**2), rate * unit**2, 6 * rate**0.5, horizon=1.5 * time, terminal=np.diag(2 * d**2)
    )
    design = sh.ModelBasedPI(**{name: time * value for name, value in timing.items()}).solve(
        Plant(**scaled, dt=dt * time), cost
    )
    K = design.gain(0.5 * time)[:, :3] * unit / d
    assert design.proved and error(K, riccati(given, 6, dt, timing, 0.5)[1][:, :3]) < 1e-7


def test_a_stiff_plant_with_a_cheap_control_is_proved():
    plant = Plant([[0, 1, 0], [0, -0.5, 50], [0, -100, -2e5]], [0, 0, 1e5], [0, -500, 0], D=[0, 0, 3])
    steady = SOLVER.minimize(plant, sh.GameCost(np.diag([400, 0, 0]), 1e-4), slack=0.3)
    cost = sh.GameCost(steady.cost.Q, 1e-4, steady.cost.gamma, horizon=30)
    assert error(SOLVER.solve(plant, cost).gain(0), steady.K) < 1e-6


@pytest.mark.parametrize(
    ("dt", "timing"), [(0.25, {}), pytest.param(0, {}, marks=SLOW), pytest.param(0, DIGITAL, marks=SLOW)]
)
@pytest.mark.parametrize("varies", [False, True])
def test_monte_carlo_confirms_the_value(dt, timing, varies):
    plant = Plant(**(varying(4) if varies else matrices(4)), dt=dt)
    design = sh.ModelBasedPI(**timing).solve(plant, sh.GameCost(1, 1, horizon=1.5, terminal=2))
    t = np.linspace(0, 1.5, 7 if dt else 301)
    data = plant.simulate(t, [1, -1, 1], K=design, paths=20000, seed=0, hold=False)
    x, u = (data.x**2).sum(axis=0), (data.u**2).sum(axis=0)
    costs = (x + u)[:, :-1].sum(axis=1)
    if not dt:
        rate = x if timing else x + u
        costs = 0.0025 * (rate[:, 1:] + rate[:, :-1]).sum(axis=1) + (0.005 * u[:, :230].sum(axis=1) if timing else 0)
    costs += 2 * x[:, -1]
    assert abs(costs.mean() - design.value([1, -1, 1])) < 4 * costs.std() / 20000**0.5


@KINDS
def test_controller_runs_in_python_control_as_in_the_simulator(dt, timing):
    A, B1 = matrices(5)["A"], matrices(5)["B1"]
    plant = Plant(A, B1, dt=dt).with_integrators(["x[0]"])
    design = sh.ModelBasedPI(**timing).solve(plant, sh.GameCost(1, 1, horizon=1.5, terminal=2))
    t, K = np.linspace(0, 1.5, 7 if dt or timing else 151), design.controller()
    data = plant.simulate(t, [1, 0, 2], K=design, hold=False)
    run = control.input_output_response(K, t, data.x[:3, 0], solve_ivp_kwargs={"rtol": 1e-8})
    assert K.input_labels == ["x[0]", "x[1]", "x[2]"] and K.dt == (0.25 if dt or timing else 0)
    assert error(run.outputs, data.u[:, 0]) < (1e-10 if dt or timing else 1e-4)


@SLOW
def test_a_trajectory_of_a_nonlinear_system_is_followed():
    pendulum = control.nlsys(lambda t, x, u, _: [x[1], -9.81 * np.sin(x[0]) + u[0]], states=2, inputs=1, outputs=2)
    t = np.linspace(0, 2, 201)
    path = np.array([np.pi / 2 * (1 - np.cos(np.pi * t / 2)), np.pi**2 / 4 * np.sin(np.pi * t / 2)])
    torque = np.pi**3 / 8 * np.cos(np.pi * t / 2) + 9.81 * np.sin(path[0])

    def planned(time):
        return [np.interp(time, t, row) for row in path], [np.interp(time, t, torque)]

    plant = Plant(lambda time: pendulum.linearize(*planned(time)).A, [0, 1])
    design = SOLVER.solve(plant, sh.GameCost(np.diag([100, 1]), 0.1, horizon=2, terminal=100))

    def end(share):
        def slope(time, x):
            state, u = planned(time)
            return pendulum.dynamics(time, x, u - share * design.gain(time) @ (x - state))

        return solve_ivp(slope, (0, 2), [0.3, 0], rtol=1e-7).y[:, -1] - path[:, -1]

    assert np.abs(end(1)).max() < 1e-3 < 0.5 < np.abs(end(0)).max()


def test_weights_by_name_and_by_output():
    plant = Plant([[0, 1], [0, 0]], [0, 1], [0, 1], states=["x", "v"], inputs=["force", "load"])
    wanted = SOLVER.solve(plant, sh.GameCost(np.diag([4, 0]), 1, 9, horizon=2, terminal=np.diag([0, 3]))).gain(1)
    for cost in (
        sh.GameCost.from_weights({"x": 4, "force": 1}, 9, horizon=2, terminal={"v": 3}),
        sh.GameCost.from_output([[2, 0], [0, 0]], [0, 1], 9, Dv=[0, 0], horizon=2, terminal=np.diag([0, 3])),
    ):
        assert SOLVER.solve(plant, eval(repr(cost), vars(sh))).gain(1) == pytest.approx(wanted)
        assert "horizon" in str(cost) and "terminal" in cost._repr_html_()


@KINDS
@pytest.mark.parametrize(("varies", "suffix"), [(False, ".mat"), pytest.param(True, ".npz", marks=SLOW)])
def test_design_is_saved_without_its_functions(dt, timing, varies, suffix, tmp_path):
    plant = Plant(**(varying(6) if varies else matrices(6)), dt=dt, states=list("abc")).with_integrators(["a"])
    cost = sh.GameCost((lambda t: 1 + t) if varies else 1, 1, 20, horizon=1, terminal=2)
    design, t = (solver := sh.ModelBasedPI(**timing)).solve(plant, cost), np.linspace(0, 1, 5)
    design.save(tmp_path / f"reach{suffix}")
    loaded = pickle.loads(pickle.dumps(sh.Solution.load(tmp_path / f"reach{suffix}")))
    assert np.array_equal(loaded.gain(t), design.gain(t)) and str(loaded) == str(design)
    assert error(solver.solve(loaded.plant, loaded.cost).gain(t), design.gain(t)) < 1e-7
    # The steps of a plant that varies depend on its fit, so one seed gives one path only on one plant.
    first, second = (
        plant.simulate(t, [1, 0, 0], K=own, seed=0, scheme="euler", substeps=2).x for own in (design, loaded)
    )
    assert error(first, second) < 1e-7
    for time in 0, 0.75 if dt else 0.37:  # No step begins at the horizon itself.
        assert error(plant_at(loaded.plant, time).F, plant_at(plant, time).F) < 1e-9
        assert error(plant_at(loaded.plant, time).G, plant_at(plant, time).G) < 1e-9


@pytest.mark.parametrize("timing", [{}, DIGITAL])
def test_figures_show_the_gains_and_the_response(timing):
    design = sh.ModelBasedPI(**timing).solve(Plant(0, 1, states=["$x"]), sh.GameCost(0, 1, horizon=1, terminal=9))
    line = design.plot_gains().lines[0, 0][0]
    assert line.get_ydata() == pytest.approx(design.gain(line.get_xdata())[0, 0]) and r"\$x" in line.get_label()
    t, x = design.plot_response(2).lines[0, 0][0].get_data()
    assert (t[0], t[-1]) == (0, 1) and x[-1] == pytest.approx(2 / (1 + 9 * (1 - timing.get("delay", 0))), rel=1e-3)


@pytest.mark.parametrize("timing", [{}, pytest.param({"sample_time": 0.05}, marks=SLOW)])
def test_a_short_pulse_is_found(timing):
    """The state at the end has the variance of the integral of B2²."""
    plant = Plant(0, 0, lambda t: 1 + 99.0 * (7.777 < t < 7.787))
    least = sh.optimal_gamma(plant, sh.GameCost(0, 1, horizon=10, terminal=1), **timing)
    assert least == pytest.approx((9.99 + 0.01 * 100**2) ** 0.5, rel=2e-5)


def test_simulator_follows_what_happens_between_the_logged_times():
    assert Plant(lambda t: -100.0 * (4.321 < t < 4.331), 1).simulate([0, 10], 1).x[0, 0, 1] == pytest.approx(1 / math.e)

    def shaken(t):
        return np.array([[0, 1], [49 - 0.1 * (100 * np.pi) ** 2 * np.cos(100 * np.pi * t), 0]])

    wanted = solve_ivp(lambda t, x: shaken(t) @ x, (0, 0.2), [1, 0], "DOP853", rtol=1e-10).y[:, -1]
    assert error(Plant(shaken, [0, 1]).simulate([0, 0.1, 0.2], [1, 0]).x[:, 0, -1], wanted) < 2e-3


def test_a_stiff_end_is_simulated_and_drawn():
    """The least effort that brings a mass to rest at its goal is a ramp from -6 to 6."""
    design = SOLVER.solve(Plant([[0, 1], [0, 0]], [0, 1]), sh.GameCost(0, 1, horizon=1, terminal=1e8))
    t, u = design.plot_response([1, 0]).lines[1, 0][0].get_data()
    assert u == pytest.approx(12 * t - 6, abs=0.05)
    assert np.array_equal(pickle.loads(pickle.dumps(design)).gain(t), design.gain(t))


def test_a_table_of_steps_is_indexed_and_not_read_past_its_end(tmp_path):
    gains = [1, 0, 3]
    plant = Plant(1, lambda k: gains[k], dt=True)
    design = SOLVER.solve(plant, sh.GameCost(lambda k: gains[k], 1, horizon=3, terminal=1))
    data = plant.simulate(range(4), 1, K=design)
    assert np.diff(data.x.ravel()) == pytest.approx(gains * data.u.ravel()[:3])
    design.save(tmp_path / "steps.npz")
    with pytest.raises(ValueError, match="only from 0 to 3"):
        SOLVER.solve(sh.Solution.load(tmp_path / "steps.npz").plant, sh.GameCost(1, 1, horizon=9))


@SLOW
def test_functions_that_are_noise_give_a_warning():
    rng = np.random.default_rng(0)
    with pytest.warns(sh.StochHinfWarning, match="rough"):
        horizon_of(Plant(lambda t: rng.random(), 1), sh.GameCost(1, 1, horizon=1), None)


PLANT, COST = Plant(1, 1, 1), sh.GameCost(1, 1, horizon=1)
CHANGING, SERVO = Plant(lambda t: t, 1), PLANT.with_integrators([1])


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: sh.GameCost(1, 1, horizon=0), ValueError, "horizon"),
        (lambda: sh.GameCost(1, 1, horizon=np.inf), ValueError, "horizon"),
        (lambda: sh.GameCost(1, 1, terminal=1), ValueError, "Give horizon"),
        (lambda: sh.GameCost(1, 1, horizon=1, terminal=-1), ValueError, "terminal must be positive semi"),
        (lambda: sh.GameCost(lambda t: 1, 1), ValueError, "need a horizon"),
        (lambda: sh.GameCost(1, -1), ValueError, "R must be positive"),
        (lambda: SOLVER.solve(PLANT, sh.GameCost(1, 1, horizon=1, terminal=np.eye(2))), ControlDimension, "terminal"),
        (lambda: SOLVER.solve(Plant(1, 1, dt=0.3), COST), ValueError, "whole number of steps of 0.3, such as 0.9"),
        (lambda: sh.ModelBasedPI(sample_time=3).solve(PLANT, COST), ValueError, "samples of 3, such as 3"),
        (lambda: SOLVER.solve(Plant(1, 1, dt=1e-9), COST), ValueError, "limit"),
        (lambda: SOLVER.solve(Plant(400, 0), COST), sh.ConvergenceError, "overflows"),
        (lambda: SOLVER.solve(PLANT.with_sensors([1]), COST), ValueError, "not for sensors"),
        (lambda: SOLVER.solve([PLANT, PLANT], COST), ValueError, "list"),
        (lambda: SOLVER.solve(Plant.from_modes([PLANT], [[0]]), COST), ValueError, "modes"),
        (lambda: sh.ModelBasedPI(structure=sh.Structure.static()).solve(PLANT, COST), ValueError, "structure"),
        (lambda: sh.ModelBasedPI(method="nested").solve(PLANT, COST), ValueError, "method"),
        (lambda: sh.RobustPI().solve(PLANT, COST), ValueError, "finite horizon"),
        (lambda: sh.ModelFreePI().solve(PLANT, COST), ValueError, "finite horizon"),
        (lambda: sh.hinf_norm(PLANT, COST, 3), ValueError, "finite horizon"),
        (lambda: PLANT.is_mean_square_stable(SOLVER.solve(PLANT, COST)), ValueError, "no steady loop"),
        (lambda: SOLVER.solve(PLANT, COST).K, AttributeError, r"gain\(t\)"),
        (lambda: SOLVER.solve(PLANT, COST).gain(1.1), ValueError, "from 0 to 1; it has 1.1"),
        (lambda: PLANT.simulate([0, 2], K=SOLVER.solve(PLANT, COST)), ValueError, "timepts must lie within"),
        (lambda: SOLVER.solve(CHANGING, sh.GameCost(1, 1)), ValueError, "functions of time"),
        (lambda: CHANGING.is_mean_square_stable(), ValueError, "functions of time"),
        (lambda: CHANGING.moments([0, 1], 1), ValueError, "paths of simulate"),
        (lambda: SERVO.simulate([0, 1], K=SOLVER.solve(SERVO, COST), r=1), ValueError, "from their goal"),
        (
            lambda: SOLVER.solve(Plant(np.eye(2), [0, 1], D=[0, 1]), sh.GameCost(1, 0, horizon=1)),
            ValueError,
            r"on 'x\[1",
        ),
        (lambda: CHANGING.to_statespace(), ValueError, "functions of time"),
        (lambda: Plant(lambda: 1, 1), TypeError, "A"),
        (lambda: SOLVER.solve(Plant(lambda t: np.nan if t > 0.5 else 1, 1), COST), ValueError, "at t = 0.99.*, A must"),
        (lambda: SOLVER.solve(Plant(1, lambda t: [[1, 1]] if t else 1), COST), ControlDimension, "same shapes"),
    ],
)
def test_bad_input_is_refused(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
