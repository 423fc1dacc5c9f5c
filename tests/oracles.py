"""Slow, plain answers that share no code with the package: Kronecker products and linear matrix inequalities."""

import warnings

import control
import numpy as np
import scipy.linalg
import scipy.optimize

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


def sensed_loop(plant, cost, controller):
    """Return the drift, the noises and the output z of a loop through the sensors, each on (x, ξ, v, w).

    The plant's integrators are the controller's first states. The loop is continuous or discrete.
    """
    sensors, (Cz, Dz), m, p = plant.sensors, output(plant, cost), plant.ncontrols, plant.ndisturbances
    (q, n), k = sensors.Cy.shape, controller.nstates
    x, memory, v, w = np.split(np.eye(n + k + p + q), np.cumsum([n, k, p]))
    y, B, D = sensors.Cy @ x + sensors.Dv @ v + sensors.noise @ w, controller.B[:, :q], controller.D[:, :q]
    u = np.linalg.solve(np.eye(m) - D @ sensors.Du, controller.C @ memory + D @ y)
    s = np.vstack([np.eye(plant.nstates, len(x.T)), u, v])
    F = np.vstack([np.hstack([plant.A, plant.B1, plant.B2])[:n] @ s, controller.A @ memory + B @ (y + sensors.Du @ u)])
    Gs = np.pad(np.concatenate([plant.C, plant.D, plant.E], axis=2)[:, :n] @ s, [(0, 0), (0, k), (0, 0)])
    return F, Gs, np.hstack([Cz, Dz]) @ s


def sensed_attains(plant, cost, controller, gamma):
    """Tell whether that loop is stable with a gain below γ; only then does the disturbance's iteration converge."""
    F, Gs, z = sensed_loop(plant, cost, controller)
    n, S = len(F), np.eye(*F.shape)
    if plant.dt:
        F, Gs = -S / 2, [F, *Gs]
    W, Lv, last = z.T @ z - gamma**2 * np.diag(np.arange(len(z.T)) >= n), 0 * F[:, n:].T, 0
    for _ in range(80):
        T = np.vstack([np.eye(n), Lv])
        loop = F @ T, [G @ T for G in Gs]
        if decay_rate(*loop) <= 0:
            return False
        P = lyapunov(*loop, T.T @ W @ T)
        M = W + S.T @ P @ F + F.T @ P @ S + sum(G.T @ P @ G for G in Gs)
        if np.linalg.eigvalsh(M[n:, n:])[-1] >= 0:
            return False
        if np.linalg.norm(P - last) < 1e-7 * np.linalg.norm(P):
            return True
        Lv, last = -np.linalg.solve(M[n:, n:], M[n:, :n]), P
    return False


def sensed_norm(plant, cost, controller):
    """Return the gain of that loop to 1e-5, from above, if it is between 1e-3 and 1e3; it is inf if it is larger."""
    low, high = 1e-3, 1e3
    if not sensed_attains(plant, cost, controller, high):
        return np.inf
    while high > low * (1 + 1e-5):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if sensed_attains(plant, cost, controller, middle) else (middle, high)
    return high


def sampled_attains(plant, cost, controller, delay, gamma, cuts=16, sweeps=1500):
    """Tell whether value iteration converges for a digital controller on the sensors, with an error in each sample."""
    sensors, (Cz, Dz), m, p, h = plant.sensors, output(plant, cost), plant.ncontrols, plant.ndisturbances, controller.dt
    (q, n), k, late = sensors.Cy.shape, controller.nstates, int(delay / h + 1e-9)
    size = n + k + p + (late + 2) * m  # x, ξ, the mean of v, and u[k], ..., u[k - late - 1]
    x, memory, mean, *u, v = np.split(np.eye(size + p), np.cumsum([n, k, p, *(late + 2) * [m]]))
    pieces = []
    for length, acting in ((late + 1) * h - delay, u[late]), (delay - late * h, u[late + 1]):
        s = np.vstack([np.eye(plant.nstates, size + p), acting, v])
        F = x.T @ np.hstack([plant.A, plant.B1, plant.B2])[:n] @ s + mean.T @ v / h
        Gs, z = x.T @ np.concatenate([plant.C, plant.D, plant.E], axis=2)[:, :n] @ s, np.hstack([Cz, Dz]) @ s
        affine = np.pad(np.column_stack([generator(F, Gs), (z.T @ z - gamma**2 * v.T @ v).ravel()]), [(0, 1), (0, 0)])
        pieces += [scipy.linalg.expm(length / cuts * affine)[:-1]] * cuts * int(length > 1e-9 * h)
    x, memory, mean, *u, w = np.split(np.eye(size + q), np.cumsum([n, k, p, *(late + 2) * [m]]))
    y = sensors.Cy @ x + sensors.Du @ u[late] + sensors.Dv @ mean + sensors.noise @ w
    step, command = controller.A @ memory + controller.B[:, :q] @ y, controller.C @ memory + controller.D[:, :q] @ y
    jump, P = np.vstack([x, step, 0 * mean, command, *u[:-1]]), np.zeros((size, size))
    for _ in range(sweeps):
        last = P
        for piece in *pieces, None:
            if piece is None:
                X = jump.T @ P @ jump - gamma**2 * h * w.T @ w
            else:
                X = (piece @ np.append(np.pad(P, (0, p)), 1)).reshape(size + p, -1)
            if np.linalg.eigvalsh(X[size:, size:])[-1] >= 0:
                return False
            P = X[:size, :size] - X[:size, size:] @ np.linalg.solve(X[size:, size:], X[size:, :size])
        P = (P + P.T) / 2
        if np.linalg.norm(P - last) < 1e-7 * np.linalg.norm(P):
            return True
    return False


def output_least_gamma(plant, cost):
    """Return γ* for the sensors of a plant without noise, by Gahinet and Apkarian's inequalities."""
    import cvxpy as cp

    (Cz, D), sensors, (n, m) = output(plant, cost), plant.sensors, plant.B1.shape
    q, gamma = len(sensors.Cy), cp.Variable()
    B, Dz, Dv = np.pad(plant.B2, [(0, 0), (0, q)]), D[:, :m], np.pad(D[:, m:], [(0, 0), (0, q)])

    def side(X, A, B, C, D, seen):
        F, S, null = np.hstack([A, B]), np.eye(n, n + len(B.T)), scipy.linalg.null_space(seen)
        change = F.T @ X @ F - S.T @ X @ S if plant.dt else S.T @ X @ F + F.T @ X @ S
        corner = null.T @ (change - gamma * np.diag(np.arange(len(S.T)) >= n).astype(float)) @ null
        return _bordered(corner, [(np.hstack([C, D]) @ null).T], [-gamma * np.eye(len(C))]) << 0

    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((n, n), symmetric=True)
    observer = side(X, plant.A, B, Cz, Dv, np.hstack([sensors.Cy, sensors.Dv, sensors.noise]))
    regulator = side(Y, plant.A.T, Cz.T, B.T, Dv.T, np.hstack([plant.B1.T, Dz.T]))
    return _optimum(cp.Minimize(gamma), [observer, regulator, _bordered(X, [np.eye(n)], [Y]) >> 0])


def at_samples(A, B, Cy, h=0.0, delay=0.0, Du=0.0):
    """The plant from the commands to the sensors; for a sample time, that of the samples, by its impulse response."""
    A, B, Cy = np.atleast_2d(A), np.reshape(B, (len(np.atleast_2d(A)), -1)), np.atleast_2d(Cy)
    if not h:
        return control.ss(A, B, Cy, Du + 0 * Cy @ B)
    (n, m), whole = B.shape, int(delay / h + 1e-9)
    early, late = (control.ss(A, B, Cy, 0).sample(max(t, 1e-300)) for t in (delay - whole * h, h - delay + whole * h))
    x, *past, now = np.split(np.eye(n + m * (whole + 2)), range(n, n + m * (whole + 1) + 1, m))
    past = [now, *past]
    rows = np.vstack([late.A @ (early.A @ x + early.B @ past[whole + 1]) + late.B @ past[whole], *past[:-1]])
    read = Cy @ x + (Du + 0 * Cy @ B) @ past[whole + 1]
    return control.ss(rows[:, :-m], rows[:, -m:], read[:, :-m], 0, h)


def loop_is_stable(G, K, factor=1.0, at=0):
    """With one control, or after those one sensor, multiplied by a complex factor."""
    (q, m), gains = G.D.shape, np.where(np.arange(sum(G.D.shape)) == at, factor, 1)
    B, C, D = G.B * gains[:m], gains[m:, None] * G.C, gains[m:, None] * G.D * gains[:m]
    u = np.linalg.solve(np.eye(m) - K.D[:, :q] @ D, np.hstack([K.D[:, :q] @ C, K.C]))
    loop = np.block([[G.A, np.zeros((G.nstates, K.nstates))], [K.B[:, :q] @ C, K.A]])
    poles = np.linalg.eigvals(loop + np.vstack([B, K.B[:, :q] @ D]) @ u)
    return np.abs(poles).max() < 1 if G.dt else poles.real.max() < 0


def searched_margins(G, K, at=0, points=300):
    """The gain margin up to 60 dB and the phase margin, by trying ever larger changes until the loop is unstable."""

    def edge(factor, most):
        grid = np.linspace(0, most, points)
        lost = next((i for i, x in enumerate(grid) if not loop_is_stable(G, K, factor(x), at)), None)
        if not lost:
            return np.inf if lost is None else 0.0
        return scipy.optimize.bisect(
            lambda x: loop_is_stable(G, K, factor(x), at) - 0.5, *grid[lost - 1 : lost + 1], xtol=1e-7
        )

    gain = min(edge(lambda x, sign=sign: 10 ** (sign * x / 20), 60) for sign in (1, -1))
    return gain, edge(lambda x: np.exp(1j * np.radians(x)), 180)


def simulated_step(G, K, horizon, *, output=0, reference=0, size=1.0):
    """The settling time to 5%, the overshoot and the largest command, from python-control's simulation."""
    (q, m), t = G.D.shape, np.arange(0, horizon, G.dt or horizon / 20_000)
    count = K.ninputs - q
    y, u, r = ([f"{stem}{i}" for i in range(n)] for stem, n in (("y", q), ("u", m), ("r", count)))
    parts = (
        control.ss(*control.ssdata(G), G.dt, inputs=u, outputs=y),
        control.ss(*control.ssdata(K), G.dt, inputs=y + r, outputs=u),
    )
    found = control.step_response(
        control.interconnect(parts, inplist=r, outlist=y + u), t, input_indices=reference, squeeze=False
    )
    followed, commands = found.outputs[output, 0], found.outputs[q:, 0]
    outside = np.flatnonzero(np.abs(followed - 1) > 0.05)[-1]
    return np.append(t, np.inf)[outside + 1], max(followed.max() - 1, 0), size * np.abs(commands).max()
