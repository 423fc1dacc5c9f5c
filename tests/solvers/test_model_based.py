from itertools import groupby, pairwise

import control
import numpy as np
import pytest
import scipy.sparse

import stochhinf as sh

import oracles
from problems import (
    ONE,
    ONE_COST,
    ONE_P,
    PAPER,
    TWO,
    TWO_COST,
    TWO_LQR,
    TWO_P,
    coupled_problem,
    error,
    feasible_problem,
    random_problem,
    transformed,
    weights,
    with_noise,
)

METHODS = ["auto", "nested", "simultaneous"]
Plant, Cost = sh.StochasticLinearSystem, sh.GameCost


def solve(plant, cost, **options):
    return sh.ModelBasedPI(**options).solve(plant, cost)


@pytest.mark.parametrize("method", METHODS)
def test_paper_examples(method):
    one, two = solve(ONE, ONE_COST, method=method), solve(TWO, TWO_COST, method=method)
    np.testing.assert_allclose(one.P, ONE_P, atol=1e-6)
    np.testing.assert_allclose([one.Lu[0], one.Lv[0]], [[-0.655183, -0.709016], [0.557403, 0.717750]], atol=1e-6)
    np.testing.assert_allclose(two.P, TWO_P, atol=1e-6)
    np.testing.assert_allclose(two.K[0], [-1.258872, 4.677227, 4.331372, 3.853785], atol=1e-6)
    np.testing.assert_allclose(two.Lv[0], [-0.370361, 2.088988, 2.507126, 1.280185], atol=1e-6)
    assert one.converged and one.residual < 1e-10 and one.P_stderr is None


@pytest.mark.parametrize(("a", "c", "gamma"), [(1, 0.5, 2), (-1, 1, 1.5), (0, 2, np.inf), (3, 0, 1.01)])
def test_scalar_closed_form(a, c, gamma):
    growth, reach = 2 * a + c * c, 1 - gamma**-2.0
    P = (growth + np.sqrt(growth**2 + 4 * reach)) / (2 * reach)
    assert solve(Plant(a, 1, 1, c), Cost(1, 1, gamma)).P[0, 0] == pytest.approx(P, rel=1e-9)


@pytest.mark.parametrize("n", [3, 40])
def test_without_noise_it_is_lqr_and_care(n):
    plant, cost = random_problem(n, n, m=n // 3, noises=0)
    Q, N, R = weights(plant, cost)
    K, P, _ = control.lqr(plant.A, plant.B1, Q, R, N, method="scipy")
    assert error(solve(plant, cost).K, K) < 1e-8
    gamma = 1.2 * sh.optimal_gamma(plant, Cost(Q, R))
    both = scipy.linalg.block_diag(R, -(gamma**2) * np.eye(2))
    P = control.care(plant.A, np.hstack([plant.B1, plant.B2]), Q, both, method="scipy")[0]
    assert error(solve(plant, Cost(Q, R, gamma)).P, P) < 1e-7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [2, 6, 15])
def test_several_noises_and_a_cross_term(n, method):
    plant, cost = feasible_problem(n, n, m=3, noises=3, shift=2)
    assert error(solve(plant, cost, method=method).P, oracles.nested(plant, cost, np.zeros((3, n)))) < 1e-8


@pytest.mark.parametrize(("plant", "cost"), PAPER)
def test_nested_iterates_are_monotone(plant, cost):
    history = solve(plant, cost, method="nested").history
    loops = [[step.P for step in loop] for _, loop in groupby(history, lambda step: step.outer)]
    assert len(loops) > 3 and len(loops[1]) > 2
    falls = [a - b for loop in loops for a, b in pairwise(loop)] + [b[-1] - a[-1] for a, b in pairwise(loops)]
    assert min(np.linalg.eigvalsh(fall)[0] for fall in falls) > -1e-9
    for step in history:
        assert error(step.P, oracles.lyapunov(*oracles.closed(plant, cost, step.Lu, step.Lv))) < 1e-9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("plant", "cost"), PAPER)
def test_edge_of_feasibility(plant, cost, method):
    least = sh.optimal_gamma(plant, cost)
    above = cost.with_gamma(1.0001 * least)
    assert oracles.certifies(plant, above, solve(plant, above, method=method))
    with pytest.raises(sh.InfeasibleGammaError) as refusal:
        solve(plant, cost.with_gamma(0.9999 * least), method=method)
    assert refusal.value.gamma_min == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_start_is_found_where_lqr_fails(method):
    plant, cost = with_noise(TWO, 3.5), TWO_COST.with_gamma(np.inf)
    assert oracles.decay_rate(plant.A - plant.B1 @ TWO_LQR, plant.C - plant.D @ TWO_LQR) < 0
    assert oracles.certifies(plant, cost, solve(plant, cost, method=method))


def test_given_start_is_used_and_checked():
    np.testing.assert_allclose(solve(TWO, TWO_COST, method="nested", K0=TWO_LQR).history[0].Lu, -TWO_LQR)
    with pytest.raises(ValueError, match="K0 does not stabilise"):
        solve(TWO, TWO_COST, K0=-TWO_LQR)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("plant", "cost", "kind", "words"),
    [
        (Plant(1, 1, C=0, D=1), Cost(1, 1), sh.NotStabilizableError, "noise"),
        (Plant(np.eye(2), [1, 0]), Cost(1, 1), sh.NotStabilizableError, "reach"),
        (Plant(np.diag([0, -1]), [0, 1]), Cost(1, 1), sh.NotStabilizableError, "does not decay"),
        (TWO, TWO_COST.with_gamma(1.9), sh.InfeasibleGammaError, "1.98136"),
        (Plant(1, 1, 1), Cost(1, 1, 0.9), sh.InfeasibleGammaError, "least attainable level is (1|0.99999)"),
        (Plant(0, 1), Cost(0, 1), sh.ConvergenceError, "does not see a mode"),
        (Plant([[0, 1], [-1, 0]], [0, 1]), Cost(0, 1), sh.ConvergenceError, "does not see a mode"),
        (Plant([[0, 1], [0, 0]], [0, 1]), Cost(np.diag([0, 1]), 1), sh.ConvergenceError, "does not see a mode"),
    ],
)
def test_refusals_name_the_cause(plant, cost, kind, words, method):
    with pytest.raises(kind, match=words):
        solve(plant, cost, method=method)


def test_too_few_steps_give_the_history():
    with pytest.raises(sh.ConvergenceError, match="max_iter") as failure:
        solve(TWO, TWO_COST, method="nested", max_iter=2)
    assert len(failure.value.history) == 4


@pytest.mark.parametrize(
    "form", [list, np.matrix, np.float32, scipy.sparse.csr_matrix, lambda X: X.astype(complex), np.asfortranarray]
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_forms_of_a_matrix(form):
    matrices = [form(X) for X in (TWO.A, TWO.B1, TWO.B2, TWO.C[0], TWO.D[0], TWO_COST.Q.astype(int), np.eye(1))]
    assert error(solve(Plant(*matrices[:5]), Cost(*matrices[5:], 2)).P, TWO_P) < 1e-6


@pytest.mark.parametrize(
    ("A", "B1", "Q"),
    [
        (-np.eye(2), [1, 1], [[2, 1 + 4.4e-16], [1, 2]]),
        ([[0, 1], [0, 0]], [0, 1], np.outer([-100, 1], [-100, 1])),
        (np.eye(4, k=1), [0, 0, 0, 1], np.diag([1, 0, 0, 0])),
        (np.kron(np.eye(2), [[0, 1], [-1, 0]]), np.eye(4)[:, [1, 3]], 1),
        (np.diag([-1, 2]), [0, 1], 1),
        (np.diag([-1, 2]), [1, 1], np.diag([1, 0])),
        (1, 1, 0),
        (-1, 1, 0),
    ],
)
def test_awkward_plants_agree_with_lqr(A, B1, Q):
    plant, cost = Plant(A, B1), Cost(Q, 1)
    Q, _, R = weights(plant, cost)
    np.testing.assert_allclose(solve(plant, cost).P, control.lqr(plant.A, plant.B1, Q, R)[1], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", [*PAPER, feasible_problem(0, 18, m=4)])
def test_units_do_not_change_the_design(problem, method):
    (plant, cost), n = problem, problem[0].nstates
    K, least, (Q, N, R) = solve(plant, cost).K, sh.optimal_gamma(plant, cost), weights(plant, cost)
    for d in np.logspace(-4, 4, n), np.logspace(4, -4, n), np.full(n, 1e4):
        moved = transformed(plant, cost, np.diag(d))
        assert error(solve(*moved, method=method).K / d, K) < 1e-6
        assert sh.optimal_gamma(*moved) == pytest.approx(least, rel=1e-6)
    for s in 1e-6, 1e6:
        faster = Plant(s * plant.A, s * plant.B1, s * plant.B2, s**0.5 * plant.C, s**0.5 * plant.D)
        assert error(solve(faster, cost, method=method).K, K) < 1e-6
    for s in 1e-8, 1e8:
        assert error(solve(plant, Cost(s * Q, s * R, s**0.5 * cost.gamma, N=s * N), method=method).K, K) < 1e-6


def test_huge_solution_along_an_oblique_direction():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0]
    plant, cost = transformed(Plant(np.diag([0.4, 0.5, 0.6, 0.7]), np.ones(4), np.arange(4)), Cost(1, 1), turn)
    cost = cost.with_gamma(1.0001 * sh.optimal_gamma(plant, cost))
    sol = solve(plant, cost)
    assert np.linalg.cond(sol.P) > 1e8 and oracles.certifies(plant, cost, sol) and sol.check_stabilizability()


def test_progress_is_silent_on_short_work(capsys):
    solve(ONE, ONE_COST)
    assert capsys.readouterr().err == ""
    solve(ONE, ONE_COST, progress=True)
    assert "policy iteration" in capsys.readouterr().err


def test_many_unstable_modes_on_one_input():
    A, B1, eye = np.diag(np.r_[np.linspace(0.1, 1, 8), -np.linspace(1, 5, 7)]), np.ones((15, 1)), np.eye(15)
    plant = Plant(A, B1, C=0.1 * eye)
    assert plant.is_stabilizable()
    assert error(solve(plant, Cost(1, 1)).K, control.lqr(A + 0.005 * eye, B1, eye, 1, method="scipy")[0]) < 1e-3


@pytest.mark.parametrize(("seed", "dt"), [(6, 0), (3, 0.1), (4, 0.1)])
def test_newtons_method_is_led_to_a_level_that_it_misses_from_afar(seed, dt):
    plant, cost = coupled_problem(seed, 3, dt, noise=0.4)
    cost = cost.with_gamma(1.01 * sh.optimal_gamma(plant, cost))
    sol = sh.ModelBasedPI(method="simultaneous").solve(plant, cost)
    assert error(sol.K, sh.ModelBasedPI().solve(plant, cost).K) < 1e-6 and sol.route == "continuation"
