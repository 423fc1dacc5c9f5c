"""Slow, plain answers that share no code with the package: Kronecker products and linear matrix inequalities."""

import warnings

import numpy as np
import scipy.linalg

from problems import transformed, weights


def generator(A, Cs):
    """Return the matrix of P -> A'P + PA + Σ C'PC."""
    eye = np.eye(len(A))
    return np.kron(A.T, eye) + np.kron(eye, A.T) + sum(np.kron(C.T, C.T) for C in Cs)


def lyapunov(A, Cs, W):
    return np.linalg.solve(generator(A, Cs), -W.ravel()).reshape(W.shape)


def decay_rate(A, Cs):
    return -np.linalg.eigvals(generator(A, Cs)).real.max()


def policies(plant, cost, P):
    _, N, R = weights(plant, cost)
    curvature = R + sum(D.T @ P @ D for D in plant.D)
    slope = plant.B1.T @ P + N.T + sum(D.T @ P @ C for C, D in zip(plant.C, plant.D, strict=True))
    return -np.linalg.solve(curvature, slope), plant.B2.T @ P / cost.gamma**2


def closed(plant, cost, Lu, Lv):
    """Return the drift, the noise and the running cost under both policies."""
    Q, N, R = weights(plant, cost)
    W = Q + N @ Lu + Lu.T @ N.T + Lu.T @ R @ Lu - (cost.gamma**2 * Lv.T @ Lv if Lv.any() else 0)
    return plant.A + plant.B1 @ Lu + plant.B2 @ Lv, plant.C + plant.D @ Lu, W


def nested(plant, cost, Lu):
    """Return P by the nested iteration from a stabilising Lu."""
    Lv = np.zeros(plant.B2.T.shape)
    for _ in range(25):
        for _ in range(12):
            P = lyapunov(*closed(plant, cost, Lu, Lv))
            Lu, worst = policies(plant, cost, P)
        Lv = worst
    return P


def certifies(plant, cost, sol):
    """Tell whether a solution is the stabilising, positive semidefinite one, in states where its P is about I."""
    values, vectors = np.linalg.eigh(sol.P)
    T = vectors / np.sqrt(values.clip(1e-3))
    (plant, cost), P = transformed(plant, cost, T), T.T @ sol.P @ T
    Lu, Lv = sol.Lu @ T, sol.Lv @ T
    A, Cs, W = closed(plant, cost, Lu, Lv)
    terms = [A.T @ P, P @ A, W, *(C.T @ P @ C for C in Cs)]
    size = sum(map(np.linalg.norm, [*terms, plant.A.T @ P, *(C.T @ P @ C for C in plant.C)]))
    slack = 1e-7 + 1e-14 * values[-1] / max(values[0], 1e-3)  # P is given to double precision in the user's states.
    optimal = all(
        np.linalg.norm(a - b) <= 1e2 * slack * np.linalg.norm(a) + 1e-12
        for a, b in zip((Lu, Lv), policies(plant, cost, P), strict=True)
    )
    stable = decay_rate(A, Cs) > 0 and decay_rate(plant.A + plant.B1 @ Lu, Cs) > 0
    return np.linalg.norm(sum(terms)) <= slack * size and optimal and stable and values[0] >= -1e-9 * values[-1]


def _optimum(objective, constraints):
    import cvxpy as cp

    problem = cp.Problem(objective, constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.solve(solver=cp.CLARABEL)


def _bordered(corner, columns, diagonal):
    """Return the symmetric block matrix with this first row, and blocks only on the rest of its diagonal."""
    import cvxpy as cp

    rows = [[corner, *columns]]
    for i, (column, block) in enumerate(zip(columns, diagonal, strict=True)):
        others = [np.zeros((column.shape[1], other.shape[1])) for other in columns]
        rows.append([column.T, *others[:i], block, *others[i + 1 :]])
    matrix = cp.bmat(rows)
    return (matrix + matrix.T) / 2


def _synthesis(plant):
    import cvxpy as cp

    X, Y = cp.Variable(plant.A.shape, symmetric=True), cp.Variable(plant.B1.T.shape)
    drift = plant.A @ X + plant.B1 @ Y
    return X, Y, drift + drift.T, [(C @ X + D @ Y).T for C, D in zip(plant.C, plant.D, strict=True)]


def stabilizing_margin(plant):
    """Return a number that is positive exactly when some gain is mean-square stabilising."""
    import cvxpy as cp

    (X, Y, drift, noises), margin = _synthesis(plant), cp.Variable()
    matrix = _bordered(drift, noises, [-X] * len(noises))
    limits = [X >> margin * np.eye(plant.nstates), cp.trace(X) == 1, cp.norm(Y, "fro") <= 1e3]
    return _optimum(cp.Maximize(margin), [matrix << -margin * np.eye(matrix.shape[0]), *limits])


def least_gamma(plant, cost, unit=1.0):
    """Return γ*; the solver is most accurate if `unit` is of its size."""
    import cvxpy as cp

    (X, Y, drift, noises), square, (Q, N, R) = _synthesis(plant), cp.Variable(), weights(plant, cost)
    values, vectors = np.linalg.eigh(np.block([[Q, N], [N.T, R]]))
    output = cp.hstack([X, Y.T]) @ (vectors * np.sqrt(values.clip(0)))
    diagonal = [*[-X] * len(noises), -np.eye(len(values)), -square * np.eye(plant.ndisturbances)]
    matrix = _bordered(drift, [*noises, output, plant.B2 / unit], diagonal)
    return unit * np.sqrt(_optimum(cp.Minimize(square), [matrix << 0, X >> 0]))


def bounded_real(plant, cost, K):
    """Return the H∞ norm under u = -K x."""
    import cvxpy as cp

    A, Cs, W = closed(plant, cost, -K, np.zeros(plant.B2.T.shape))
    P, square = cp.Variable(A.shape, symmetric=True), cp.Variable()
    corner = A.T @ P + P @ A + sum(C.T @ P @ C for C in Cs) + W
    matrix = _bordered(corner, [P @ plant.B2], [-square * np.eye(plant.ndisturbances)])
    return np.sqrt(_optimum(cp.Minimize(square), [matrix << 0, P >> 0]))


def general_least_gamma(plant, cost):
    """Return γ* of a plant in either kind of time, with noise in B2 and a feedthrough; z must have been given."""
    import cvxpy as cp

    (n, m), p, (Cz, Dz) = plant.B1.shape, plant.ndisturbances, output(plant, cost)
    X, Y, square = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), cp.Variable()

    def row(A, B1, B2):
        return cp.hstack([A @ X + B1 @ Y, B2])

    steps, drift = (
        [row(*noise) for noise in zip(plant.C, plant.D, plant.E, strict=True)],
        row(plant.A, plant.B1, plant.B2),
    )
    corner = -square * np.diag(np.arange(n + p) >= n).astype(float)
    if plant.dt:
        steps, corner = [drift, *steps], corner - np.eye(n + p, n) @ X @ np.eye(n, n + p)
    else:
        corner = corner + np.eye(n + p, n) @ drift + drift.T @ np.eye(n, n + p)
    columns = [step.T for step in (*steps, row(Cz, Dz[:, :m], Dz[:, m:]))]
    matrix = _bordered(corner, columns, [*[-X] * len(steps), -np.eye(len(Cz))])
    return np.sqrt(_optimum(cp.Minimize(square), [matrix << 0, X >> 0]))


def output(plant, cost):
    """Return how an output whose square is the cost sees x, and how it sees (u, v)."""
    (Q, N, R), n = weights(plant, cost), plant.nstates
    if cost.Dv is not None:
        return cost._output[0], np.hstack([cost._output[1], cost.Dv])
    values, vectors = np.linalg.eigh(np.block([[Q, N], [N.T, R]]))
    root = (vectors * np.sqrt(values.clip(0))).T
    return root[:, :n], np.hstack([root[:, n:], np.zeros((len(root), plant.ndisturbances))])


def held_value(plant, cost, h, delay=0.0, K=None, cuts=24, sweeps=3000):
    """Return P of a digital loop by value iteration, or None if it diverges. K=None is the best gain.

    The disturbance is held over each of so many `cuts` of a sample, and all else is exact, by Kronecker products.
    """
    (n, m), p, q = plant.B1.shape, plant.ndisturbances, int(np.ceil(delay / h - 1e-9))
    size, early = n + (q + 1) * m, q * h - delay  # The variables are x, u[k], ..., u[k - q], and then v.
    pieces = []
    for length, age in (early, q - 1), (h - early, q):
        if length > 1e-9 * h:
            pick = np.eye(size + p)[np.r_[:n, n + age * m : n + (age + 1) * m, size : size + p]]
            F = np.eye(size + p, n) @ np.hstack([plant.A, plant.B1, plant.B2]) @ pick
            Gs = np.eye(size + p, n) @ np.concatenate([plant.C, plant.D, plant.E], axis=2) @ pick
            z = np.hstack(output(plant, cost)) @ pick
            W = z.T @ z - (cost.gamma**2 * np.diag(np.arange(size + p) >= size) if cost.gamma < np.inf else 0)
            affine = np.pad(np.column_stack([generator(F, Gs), W.ravel()]), [(0, 1), (0, 0)])
            pieces += [scipy.linalg.expm(length / cuts * affine)[:-1]] * cuts
    P, state = np.zeros((size - m, size - m)), np.r_[:n, n + m : size]
    for _ in range(sweeps):
        X = np.pad(P, (0, m))
        for piece in pieces:
            X = (piece @ np.append(np.pad(X, (0, p)), 1)).reshape(size + p, -1)
            if cost.gamma < np.inf and np.linalg.eigvalsh(X[size:, size:])[-1] >= 0:
                return None
            worst = np.linalg.solve(X[size:, size:], X[size:, :size]) if cost.gamma < np.inf else 0 * X[size:, :size]
            X = X[:size, :size] - X[:size, size:] @ worst
        u, policy = slice(n, n + m), np.eye(size)[:, state]
        policy[u] = -np.linalg.lstsq(X[u, u], X[u, state], rcond=None)[0] if K is None else -K
        last, P = P, policy.T @ (X + X.T) @ policy / 2
        if np.linalg.norm(P) > 1e12:
            return None
        if np.linalg.norm(P - last) < 1e-10 * np.linalg.norm(P):
            break
    return P
