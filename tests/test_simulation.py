from concurrent.futures import ThreadPoolExecutor

import control
import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

import oracles
from problems import TWO, TWO_LQR, coupled_problem, error, random_problem

STIFF = sh.StochasticLinearSystem([[-1, 1], [1e4, -2e4]], [0, 1], C=[[0.5, 0], [20, 0]])


def second_moment(A, C, x0, t):
    return (scipy.linalg.expm(t * oracles.generator(A, C).T) @ np.outer(x0, x0).ravel()).reshape(A.shape)


@pytest.mark.parametrize("plant", [TWO, STIFF, random_problem(0, 15)[0]])
def test_moments_solve_the_moment_equation(plant):
    x0 = np.arange(1.0, 1 + plant.nstates)
    mean, covariance = plant.moments([0, 0.3, 2], x0)
    assert error(mean[:, -1], scipy.linalg.expm(2 * plant.A) @ x0) < 1e-9
    assert (
        error(covariance[..., -1] + np.outer(mean[:, -1], mean[:, -1]), second_moment(plant.A, plant.C, x0, 2)) < 1e-7
    )


@pytest.mark.parametrize(
    ("plant", "K", "options"),
    [(TWO, TWO_LQR, {}), (STIFF, np.zeros((1, 2)), {}), (TWO, TWO_LQR, {"scheme": "euler", "substeps": 400})],
)
def test_paths_have_the_exact_moments_at_a_coarse_step(plant, K, options):
    x0 = np.eye(plant.nstates)[0]
    x = plant.simulate([0, 0.5, 1], x0, K=K, hold=False, paths=20000, seed=0, **options).x[..., -1]
    products = x[:, None] * x
    exact = second_moment(plant.A - plant.B1 @ K, plant.C - plant.D @ K, x0, 1)
    assert (np.abs(products.mean(axis=2) - exact) < 4 * products.std(axis=2) / np.sqrt(20000) + 1e-3).all()


def test_inputs_and_feedback_are_held():
    t, (u, v) = 0.2 * np.arange(30), np.random.default_rng(0).standard_normal((2, 1, 30))
    data = sh.StochasticLinearSystem(TWO.A, TWO.B1, TWO.B2).simulate(t, [1, 0, 0, 0], K=TWO_LQR, u=u, v=v)
    np.testing.assert_allclose(data.u[:, 0], u - TWO_LQR @ data.x[:, 0], atol=1e-12)
    sampled = control.ss(TWO.A, np.hstack([TWO.B1, TWO.B2]), np.eye(4), 0).sample(0.2)
    response = control.forced_response(sampled, t, np.vstack([data.u[:, 0], v]), [1, 0, 0, 0])
    np.testing.assert_allclose(data.x[:, 0], response.states, atol=1e-10)


def test_seed_fixes_the_paths_whatever_the_workers():
    with ThreadPoolExecutor(3) as pool:
        first, same, other = (
            TWO.simulate([0, 1, 2], [1, 0, 0, 0], paths=3000, seed=seed, executor=executor).x
            for seed, executor in ((1, None), (1, pool), (2, None))
        )
    assert np.array_equal(first, same) and not np.array_equal(first, other)


def test_divergence_is_reported():
    plant = sh.StochasticLinearSystem(1, 1, C=0.1)
    with pytest.warns(sh.StochHinfWarning, match="diverging"):
        plant.simulate(np.arange(40), 1, seed=0)
    with pytest.raises(sh.DivergenceError, match="t = 2"):
        plant.simulate(np.arange(400), 1, seed=0)


def test_monte_carlo_cost_is_the_value(one):
    t, x0 = np.linspace(0, 25, 1251), [2, 3]
    data = one.plant.simulate(t, x0, K=one.K, Lv=one.Lv, hold=False, paths=2000, seed=0)
    running = 0.2 * (data.x**2).sum(axis=0) + 0.24 * data.u[0] ** 2 - 0.5**2 * data.v[0] ** 2
    costs = 0.01 * (running[:, 1:] + running[:, :-1]).sum(axis=1)
    assert abs(costs.mean() - one.value(x0)) < 3 * costs.std() / np.sqrt(2000) < 0.01 * one.value(x0)


@pytest.mark.parametrize(("dt", "timing"), [(0.1, {}), (0, {"sample_time": 0.25, "delay": 0.33})])
def test_paths_of_a_design_have_its_exact_moments(dt, timing):
    plant, cost = coupled_problem(0, 3, dt)
    sol, t, x0 = sh.ModelBasedPI(**timing).solve(plant, cost), 0.1 * np.arange(14), [1, -1, 2]
    mean, covariance = (X[..., -1] for X in plant.moments(t, x0, K=sol))
    x = plant.simulate(t, x0, K=sol, paths=20000, seed=0).x[..., -1]
    for samples, exact in (x, mean), (x[:, None] * x, covariance + np.outer(mean, mean)):
        assert (np.abs(samples.mean(axis=-1) - exact) < 4 * samples.std(axis=-1) / np.sqrt(20000)).all()


def test_discrete_plant_steps_as_python_control_does():
    plant, t = coupled_problem(0, 3, 0.1, noise=0)[0], 0.1 * np.arange(20)
    inputs = np.random.default_rng(0).standard_normal((4, 20))
    sys = control.ss(plant.A, np.hstack([plant.B1, plant.B2]), np.eye(3), 0, 0.1)
    x = plant.simulate(t, 1, u=inputs[:2], v=inputs[2:]).x[:, 0]
    np.testing.assert_allclose(x, control.forced_response(sys, t, inputs, np.ones(3)).states, atol=1e-10)


def test_noise_in_B2_gives_its_variance():
    x = sh.StochasticLinearSystem(0, 1, 0, E=0.5).simulate([0, 2], v=3, paths=20000, seed=0).x[0, :, -1]
    assert x.var() == pytest.approx(2 * 1.5**2, rel=0.04)


def test_digital_commands_are_late_held_and_clipped():
    plant, timing = sh.StochasticLinearSystem(0, 1), {"sample_time": 1, "delay": 0.5}
    run = plant.simulate(0.25 * np.arange(11), 2, K=0.8, limits=1.25, **timing)
    # The commands are -1.25 (clipped from -1.6), -0.8 * 1.375 and -0.8 * 0.2.
    np.testing.assert_allclose(run.u[0, 0, ::4], [-1.25, -1.1, -0.16])
    np.testing.assert_allclose(run.x[0, 0, ::2], [2, 2, 1.375, 0.75, 0.2, -0.35])
    sparse = plant.simulate([0, 2.5], 2, K=0.8, limits=1.25, **timing)
    assert sparse.x[0, 0, -1] == pytest.approx(-0.35)


@pytest.mark.parametrize("delay", [0.1, 0.25])
def test_worst_disturbance_of_a_late_design_reads_the_commands_under_way(delay):
    servo = sh.StochasticLinearSystem([[0, 1], [1, -2]], [0, 1], [1, 0], C=[[0, 0], [0.2, 0]]).with_integrators([1, 0])
    sol = sh.ModelBasedPI(sample_time=0.1, delay=delay).solve(servo, sh.GameCost(1, 1, 30))
    log, queue = servo.simulate(0.1 * np.arange(12), [1, -1], K=sol, Lv=sol.Lv, seed=0), sol.Lv.shape[1] - 3
    past = [np.pad(log.u[0, 0], (age, 0))[:12] for age in range(1, queue + 1)]
    assert queue and error(log.v[:, 0], sol.Lv @ np.vstack([log.x[:, 0], *past])) < 1e-12
