"""Problems of the kinds on which Riccati solvers go wrong, and a judge that works in 100 digits with mpmath.

The judge shares no code with the package. It solves Kronecker systems, and accepts only what it can verify.
"""

import mpmath
import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

from problems import weights

FAMILIES = ("stiff", "resonant", "slow lag", "close poles", "cascade", "unweighted")
_REFUSED = "a plant that can be stabilised was refused"
mp = mpmath.MPContext()
mp.dps = 100
wide = np.frompyfunc(mp.mpf, 1, 1)


def hard_problem(family, seed):
    """Return a plant and a cost; half have noise, and a quarter are in mixed states."""
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    A, B1, B2, Q, slowest = _MAKERS[family](rng)
    n, kind = len(A), rng.integers(6)
    A, B1, B2, Q = np.array(A, float), np.reshape(B1, (n, -1)), np.reshape(B2, (n, -1)), np.array(Q, float)
    size = rng.uniform(0.1, 0.9) * np.sqrt(slowest)
    C = [0, 0, 0, size * np.eye(n), size * np.diag(rng.random(n)), size * np.eye(n)][kind] + 0 * A
    D = 0.05 * B1 / np.sqrt(1 + np.abs(A).max()) * (kind == 5 and family != "close poles")
    if rng.random() < 0.25:
        T = np.linalg.qr(rng.standard_normal((n, n)))[0]
        A, B1, B2, C, D, Q = T.T @ A @ T, T.T @ B1, T.T @ B2, T.T @ C @ T, T.T @ D, T.T @ Q @ T
    return sh.StochasticLinearSystem(A, B1, B2, C, D), sh.GameCost((Q + Q.T) / 2, 10 ** rng.uniform(-2, 2))


def _stiff(rng):
    n, w = rng.integers(2, 4), 10 ** rng.uniform(3, 10)
    A = w * (np.eye(n, k=1) - np.eye(n))
    A[0, :2] = rng.choice([0, -1, 0.5]), 1
    return (
        A,
        w * np.eye(n)[-1],
        [w * np.eye(n)[-1], np.eye(n)[0]][rng.integers(2)],
        np.diag([1, *rng.integers(0, 2, n - 1)]),
        1,
    )


def _resonant(rng):
    damping, w, pole = 10 ** rng.uniform(-7, -2), 10 ** rng.uniform(-1, 1), 10 ** rng.uniform(0, 2)
    A = scipy.linalg.block_diag(-pole, [[0, w], [-w, -2 * damping * w]])
    seen = np.array([1, 0, rng.choice([rng.uniform(0.2, 3) * damping * w, 1])])
    return A, [pole, 0, rng.choice([0, 1])], [pole, 0, 1], np.outer(seen, seen), damping * w


def _slow_lag(rng):
    rate = 10 ** rng.uniform(-10, -3)
    seen = np.array([1, rng.uniform(0.2, 3)])
    Q = [np.outer(seen, seen), np.eye(2)][rng.integers(2)]
    return np.diag([-1, -rate]), [1, rng.choice([0, rate, 1])], [1, rate], Q, rate


def _close_poles(rng):
    n = rng.integers(2, 5)
    gap = 10 ** rng.uniform(-6 / (n - 1), -0.7)
    return np.diag(rng.choice([1, 0.1]) * (1 + gap * np.arange(n))), np.ones(n), rng.standard_normal(n), np.eye(n), 0.1


def _cascade(rng):
    n = rng.integers(2, 5)
    A = 10 ** rng.uniform(-6 / n, 6 / n) * np.eye(n, k=1) - np.diag(rng.choice([1, 1, 2, -0.5], n))
    return A, np.eye(n)[-1], np.eye(n)[rng.integers(n)], np.diag([1, *rng.integers(0, 2, n - 1)]), 1


def _unweighted(rng):
    pole = 10 ** rng.uniform(-5, 0) * rng.choice([1, 1, -1])
    hidden = [[[pole]], [[pole, 1], [0, pole]], [[pole, 1], [-1, pole]]][rng.integers(3)]
    A = scipy.linalg.block_diag(rng.uniform(-1, 1), hidden)
    B1 = np.eye(len(A))[:, [0, -1]]
    return A, [B1, B1.sum(axis=1)][rng.integers(2)], np.ones(len(A)), np.diag(np.eye(len(A))[0]), abs(pole)


_MAKERS = dict(zip(FAMILIES, (_stiff, _resonant, _slow_lag, _close_poles, _cascade, _unweighted), strict=True))


def _solve(A, B):
    """Eliminate, with row exchanges."""
    rows = np.hstack([A, B])
    for k in range(len(A)):
        pivot = k + int(np.argmax([abs(entry) for entry in rows[k:, k]]))
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k, k:] = rows[k, k:] / rows[k, k]
        others = np.arange(len(A)) != k
        rows[others, k:] -= np.outer(rows[others, k], rows[k, k:])
    return rows[:, len(A) :]


def _is_positive(X):
    while len(X) and X[0, 0] > 0:
        X = X[1:, 1:] - np.outer(X[1:, 0], X[0, 1:]) / X[0, 0]
    return not len(X)


def _lyapunov(A, C, W):
    """Return the solutions for W and for the identity."""
    n, (rows, columns) = len(A), np.triu_indices(len(A))
    eye, same = np.eye(n, dtype=int), np.where(rows == columns, 0, 1)
    whole = (np.kron(A.T, eye) + np.kron(eye, A.T) + np.kron(C.T, C.T))[rows * n + columns]
    packed = _solve(
        whole[:, rows * n + columns] + whole[:, columns * n + rows] * same, -np.c_[W[rows, columns], 1 - same]
    )
    both = np.zeros((2, n, n), object)
    both[:, rows, columns] = both[:, columns, rows] = packed.T
    return both


class Judge:
    """Answers for one problem with one noise; with a gain K, for the loop that it closes. Q is raised by `repair` I."""

    def __init__(self, plant, cost, K=None, repair=0):
        (Q, _, R), matrices = weights(plant, cost), (plant.A, plant.B1, plant.B2, plant.C[0], plant.D[0])
        self.A, self.B1, self.B2, self.C, self.D, self.Q, self.R = map(wide, (*matrices, Q, R))
        self.Q = self.Q + repair * np.eye(len(Q), dtype=int)
        self.K = None if K is None else wide(np.atleast_2d(K))

    def gain(self, P):
        if self.K is not None:
            return self.K
        return _solve(self.R + self.D.T @ P @ self.D, self.B1.T @ P + self.D.T @ P @ self.C)

    def newton(self, gamma, P, K=None):
        """Return the stabilising solution with a stabilising gain, or None if Newton's method does not reach it."""
        theta = 1 / mp.mpf(gamma) ** 2
        for _ in range(120):
            K, worst = self.gain(P) if K is None else K, theta * self.B2.T @ P
            A, C, W = self.A - self.B1 @ K, self.C - self.D @ K, self.Q + K.T @ self.R @ K
            try:
                last, (P, X) = P, _lyapunov(A + self.B2 @ worst, C, W - P @ self.B2 @ worst)
            except ZeroDivisionError:
                return None
            if not _is_positive(X):
                return None
            if (np.abs(P - last).diagonal() <= 1e-14 * np.abs(P).diagonal() + 1e-50 * np.abs(P).max()).all():
                return P if _is_positive(_lyapunov(A, C, W)[1]) else None
            K = None
        return None

    def regulator(self):
        """Return P for gamma = inf, or None if there is none: from Bass's gain, and then with ever more noise."""
        C, D, n, Q = self.C, self.D, len(self.A), self.Q
        shifted, self.Q = self.A + (1 + 2 * np.abs(self.A).sum()) * np.eye(n), Q + np.eye(n)
        self.C, self.D = 0 * C, 0 * D
        # The small multiple of I stands in for modes that are out of reach.
        X = _lyapunov(-shifted.T, self.C, 2 * self.B1 @ self.B1.T)[0]
        P = self.newton(np.inf, 0 * Q, _solve(X + mp.mpf(10) ** -80 * np.abs(X).max() * np.eye(n), self.B1).T)

        def with_noise(share, P):
            self.C, self.D = share * C, share * D
            return self.newton(np.inf, P)

        P = _continued(with_noise, 1, P, 1e-3)
        self.C, self.D, self.Q = C, D, Q
        return None if P is None else self.newton(np.inf, P)

    def follow(self, gamma, P):
        """Return the solution for gamma from that for gamma = inf, or None if it ends before."""
        return _continued(lambda share, P: self.newton(gamma / mp.sqrt(share), P), 1, P, 1e-8)


def _continued(solve, end, P, least_step):
    """Follow a solution as a parameter goes from 0 to `end`, with steps that halve until they dry up."""
    reached, step = 0, mp.mpf(end)
    while P is not None and reached < end:
        if step < least_step * end:
            return None
        further = min(reached + step, end)
        found = solve(further, P)
        P, reached, step = (P, reached, step / 2) if found is None else (found, further, step)
    return P


def repair_of(plant, cost):
    """Return the multiple of I by which the package may raise Q. No answer has a say in it.

    Rounding can leave Q indefinite. If the mode with the negative weight is slow, there may then be no solution even
    for gamma = inf, and the least raise that makes Q semidefinite is allowed. Otherwise Q stays as it is
    given: on a slow mode even that raise changes the answer.
    """
    judge = Judge(plant, cost)
    if _is_positive(judge.Q + 1e-40 * np.eye(len(judge.Q))) or judge.regulator() is not None:
        return 0
    return -min(mp.eigsy(mp.matrix(judge.Q.tolist()), eigvals_only=True))


def verdict(family, seed):
    """Return "right", "undecided", or what is wrong."""
    return ask(*hard_problem(family, seed), seed)


def ask(plant, cost, seed):
    """Ask one of four questions of a problem, and return the verdict.

    A Q that has no solution for gamma = inf can have one for a finite gamma, or under a fixed gain. So an answer that
    is not confirmed for the raised Q must be confirmed for the given one. A refusal must hold for the raised Q.
    """
    repair = repair_of(plant, cost)
    found = _ask(plant, cost, seed, repair)
    if repair and found not in ("right", "undecided", _REFUSED) and _ask(plant, cost, seed, 0) == "right":
        return "right"
    return found


def _ask(plant, cost, seed, repair):
    """Judge for one Q. The judge starts from the package's answers, but confirms only what it converges to itself."""
    question = seed % 4
    judge, solver = Judge(plant, cost, repair=repair), sh.ModelBasedPI(progress=False)
    try:
        least = sh.optimal_gamma(plant, cost)
        if question == 0:
            sol = solver.solve(plant, cost.with_gamma(least * (1 + 2e-5)))
            with pytest.raises(sh.InfeasibleGammaError):
                solver.solve(plant, cost.with_gamma(least * (1 - 2e-5)))
            return _judge_end(judge, least, sol.P, sol.K)
        sol = solver.solve(plant, cost.with_gamma(least * [1.001, 1.1, 3][seed % 3]))
        if question == 1:
            return _judge_end(Judge(plant, cost, sol.K, repair), sh.hinf_norm(plant, cost, sol.K), sol.P, sol.K)
    except sh.NotStabilizableError:
        return "right" if judge.regulator() is None else _REFUSED
    except sh.ConvergenceError:
        return "undecided"
    P = _value(judge, sol)
    if P is None:
        return "there is no solution"
    if question == 2:
        if Judge(plant, cost, sol.K, repair).newton(sol.cost.gamma, 0 * judge.Q if seed % 3 == 2 else P) is None:
            return "the gain does not attain gamma"
        return "right" if sol.check_stabilizability() else "the report is false"
    K = judge.gain(P).astype(float)
    return "right" if (np.abs(sol.K - K) <= 1e-5 * np.abs(K) + 1e-9 * np.abs(K).max()).all() else "the gain is inexact"


def _value(judge, sol):
    found = judge.newton(sol.cost.gamma, wide(sol.P), wide(sol.K))
    return found if found is not None else judge.follow(sol.cost.gamma, judge.regulator())


def _judge_end(judge, level, P, K):
    """Confirm that solutions exist just above a level, and end before they are just below it."""
    above = judge.newton(level * (1 + 1e-5), 0 * judge.Q if judge.K is not None else wide(P), wide(K))
    if above is None and judge.K is None:
        above = judge.follow(level * (1 + 1e-5), judge.regulator())
    if above is None:
        return "the level is too low"
    return "right" if judge.newton(level * (1 - 1e-5), above) is None else "the level is too high"
