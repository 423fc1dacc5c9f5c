"""Discrete plants, noise in B2 and a feedthrough, against python-control, inequalities and closed forms."""

import control
import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

import oracles
from problems import coupled_problem, error, random_problem, weights

Plant, COST = sh.StochasticLinearSystem, sh.GameCost(1, 1)


def discrete(seed, n, noise=0.2):
    plant, cost = random_problem(seed, n, noise=noise, shift=0)
    return Plant(plant.A, plant.B1, plant.B2, plant.C, plant.D, dt=0.1), cost


def second_moment_map(plant, K):
    return sum(np.kron(X, X) for X in (plant.A - plant.B1 @ K, *(plant.C - plant.D @ K)))


@pytest.mark.parametrize("n", [1, 4, 30])
@pytest.mark.parametrize("singular", [False, True])
def test_without_noise_it_is_dlqr_and_dare(n, singular):
    plant, cost = discrete(n, n, noise=0)
    plant = Plant(plant.A * (np.arange(n) >= singular * (n + 1) // 2), plant.B1, plant.B2, dt=True)
    Q, N, R = weights(plant, cost)
    K, P, _ = control.dlqr(plant.A, plant.B1, Q, R, N)
    sol = sh.ModelBasedPI().solve(plant, cost)
    assert error(sol.K, K) < 1e-8 and error(sol.P, P) < 1e-8
    gamma = 1.2 * sh.optimal_gamma(plant, cost)
    both = scipy.linalg.block_diag(R, -(gamma**2) * np.eye(2))
    P, _, gains = control.dare(plant.A, np.hstack([plant.B1, plant.B2]), Q, both, np.pad(N, [(0, 0), (0, 2)]))
    sol = sh.ModelBasedPI().solve(plant, cost.with_gamma(gamma))
    assert error(sol.P, P) < 1e-8 and error(np.vstack([sol.Lu, sol.Lv]), -gains) < 1e-7


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("seed", "n"), [(0, 2), (1, 3), (2, 5)])
def test_least_level_is_that_of_the_inequality(seed, n, dt):
    plant, cost = coupled_problem(seed, n, dt)
    least = oracles.general_least_gamma(plant, cost)
    assert sh.optimal_gamma(plant, cost) == pytest.approx(least, rel=2e-5)
    sol = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.001 * least))
    assert 0.9999 * least < sh.hinf_norm(plant, cost, sol) < 1.001 * least and sol.check_stabilizability()
    with pytest.raises(sh.InfeasibleGammaError) as refusal:
        sh.ModelBasedPI().solve(plant, cost.with_gamma(0.999 * least))
    assert refusal.value.gamma_min == pytest.approx(least, rel=2e-5)


@pytest.mark.parametrize(
    ("plant", "cost", "least"),
    [
        (Plant(0, 1, 3, dt=True), COST, 3),  # The control sees v too late to do anything.
        (Plant(-1, 1, 0), sh.GameCost.from_output([[1], [0]], [0, 1], Dv=[0.7, 0]), 0.7),
        (Plant(-1, 1, 0, E=2), COST, 2 * np.sqrt(np.sqrt(2) - 1)),  # γ² = E'PE, for the regulator's P.
    ],
)
def test_level_that_only_the_sign_of_Mvv_sets(plant, cost, least):
    assert sh.optimal_gamma(plant, cost) == pytest.approx(least, rel=2e-5)
    assert sh.ModelBasedPI().solve(plant, cost.with_gamma(1.01 * least)).check_stabilizability()
    with pytest.raises(sh.InfeasibleGammaError):
        sh.ModelBasedPI().solve(plant, cost.with_gamma(0.99 * least))


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    "solver",
    [
        sh.ModelBasedPI(method="nested"),
        sh.ModelBasedPI(method="simultaneous"),
        sh.RobustPI(disturbance=sh.RobustPI.decaying(1e-2, seed=0)),
    ],
)
def test_every_method_finds_the_same_design(solver, dt):
    plant, cost = coupled_problem(1, 3, dt)
    cost = cost.with_gamma(1.5 * sh.optimal_gamma(plant, cost))
    assert error(solver.solve(plant, cost).P, sh.ModelBasedPI().solve(plant, cost).P) < 1e-7


def test_lost_packets_are_survived_up_to_the_known_share():
    def link(lost):
        return Plant(2, 1 - lost, D=np.sqrt(lost * (1 - lost)), dt=True)

    # P = 1 + 4P - 4 (1 - lost)² P² / (1 + (1 - lost) P) is a quadratic.
    P = np.roots([0.76 * 3 - 4 * 0.76**2, 3 + 0.76, 1]).max()
    assert sh.ModelBasedPI().solve(link(0.24), COST).P.item() == pytest.approx(P, rel=1e-8)
    with pytest.raises(sh.NotStabilizableError):
        sh.ModelBasedPI().solve(link(0.26), COST)


def test_modes_on_the_unit_circle_are_refused_with_their_names():
    A, labels = np.diag([-1, 0.5]), {"states": ["flip", "lag"], "dt": True}
    with pytest.raises(sh.NotStabilizableError, match="flip"):
        sh.ModelBasedPI().solve(Plant(A, [0, 1], **labels), COST)
    with pytest.raises(sh.ConvergenceError, match=r"does not see.*flip"):
        sh.ModelBasedPI().solve(Plant(A, [1, 1], **labels), sh.GameCost(np.diag([0, 1]), 1))


@pytest.mark.parametrize("n", [3, 18])
def test_margins_and_glyap_agree_with_kronecker_products(n):
    plant, cost = discrete(0, n)
    K = sh.ModelBasedPI().solve(plant, cost).K
    step = second_moment_map(plant, K)
    assert plant.decay_rate(K) == pytest.approx(-np.log(np.abs(np.linalg.eigvals(step)).max()) / 0.1, rel=1e-6)
    margin = plant.noise_margin(K)
    edge = Plant(plant.A, plant.B1, plant.B2, margin * plant.C, margin * plant.D, dt=0.1)
    assert np.abs(np.linalg.eigvals(second_moment_map(edge, K))).max() == pytest.approx(1, rel=1e-6)
    assert plant.is_mean_square_stable(K) and not edge.is_mean_square_stable(0 * K)
    P = np.linalg.solve(np.eye(n * n) - step.T, (K.T @ K).ravel()).reshape(n, n)
    assert error(sh.glyap(plant.A - plant.B1 @ K, plant.C - plant.D @ K, K.T @ K, dt=True), P) < 1e-9
    assert sh.compare_gains(plant, COST, {"ours": K})["effort"].item() == pytest.approx(P.trace())


def test_norm_without_noise_is_the_peak_of_the_closed_loop():
    plant, cost = coupled_problem(0, 3, 0.1, noise=0)
    sol = sh.ModelBasedPI().solve(plant, cost)
    response = sol.closed_loop()(np.exp(1j * np.linspace(0, np.pi, 4000))).transpose(2, 0, 1)
    peak = np.linalg.norm(response, 2, axis=(1, 2)).max()
    assert sh.hinf_norm(plant, cost, sol) == pytest.approx(peak, rel=1e-4)
    assert sol.closed_loop().dt == sol.controller().dt == 0.1


def test_report_fails_on_a_noisier_plant():
    sol = sh.ModelBasedPI().solve(Plant(2, 1, 1, dt=True), sh.GameCost(1, 1, 5))
    assert sol.check_stabilizability().longest_sample_time is None
    assert sol.check_stabilizability(Plant(2, 1, 1, E=5, dt=True)).checks == {
        "mean-square stable": True,
        "attains gamma": False,
    }
    assert not sol.check_stabilizability(Plant(2, 1, 1, C=1, dt=True)).stable


@pytest.mark.parametrize("seed", range(5))
def test_regulator_with_a_free_control_is_scipys(seed):
    rng = np.random.default_rng(seed)
    A, B1, R = rng.standard_normal((4, 4)), rng.standard_normal((4, 2)), np.diag([0, seed % 2])
    sol = sh.ModelBasedPI().solve(Plant(A, B1, dt=True), sh.GameCost(1, R))
    assert error(sol.P, scipy.linalg.solve_discrete_are(A, B1, np.eye(4), R)) < 1e-8 and sol.check_stabilizability()


def test_free_control_under_noise_has_its_closed_form():
    # P = q + (a² + c²) P - a² b² P / (b² + d²), and K = ab / (b² + d²).
    sol = sh.ModelBasedPI().solve(Plant(1.5, 2, C=[[[0.3]], [[0]]], D=[[[0]], [[1]]], dt=True), sh.GameCost(1, 0))
    assert (sol.P.item(), sol.K.item()) == pytest.approx((1 / (1 - 0.09 - 2.25 / 5), 3 / 5))


def test_free_control_is_refused_where_no_gain_is_best():
    for plant in Plant(0.5, [[1, 1]], dt=True), Plant(0.5, 1):
        with pytest.raises(ValueError, match="R must be positive definite"):
            sh.ModelBasedPI().solve(plant, sh.GameCost(1, 0))


@pytest.mark.parametrize("B2", [None, [1, 0]])
def test_minimum_variance_control_puts_the_output_at_rest_in_one_step(B2):
    A, B1 = np.array([[0.9, -0.05], [2.4, 0.9]]), np.array([0.04, 0.06])
    sol = sh.ModelBasedPI().solve(Plant(A, B1, B2, dt=True), sh.GameCost(np.diag([0, 1]), 0))
    np.testing.assert_allclose(sol.K[0], A[1] / B1[1])
