"""Plants that jump, by value iteration on matrices that are written out by hand. The package's own code is not used."""

import itertools
import math

import numpy as np
import scipy.linalg

import stochhinf as sh

Plant = sh.StochasticLinearSystem


def random_modes(seed, dt=0, count=3, n=3, coupled=False):
    """Return modes that differ in everything, also in their number of noises, and their transitions."""
    rng = np.random.default_rng([seed, count, n])
    modes = []
    for i in range(count):
        A, B1, B2 = (size * rng.standard_normal((n, k)) for size, k in ((0.7 / n**0.5, n), (1, (n + 1) // 2), (0.3, 1)))
        C, D, E = (0.2 / n**0.5 * rng.standard_normal((i % 3, *X.shape)) for X in (A, B1, B2))
        modes.append(Plant(A, B1, B2, list(C) or None, list(D) or None, E=list(E) or None if coupled else None, dt=dt))
    chances = rng.dirichlet(np.ones(count), count)
    return modes, chances if dt else 2 * (chances - np.eye(count))


def _form(mode, P, gamma, discrete):
    """Return the form in (x, u, v) for Q = I and R = I."""
    F, n = np.hstack([mode.A, mode.B1, mode.B2]), mode.nstates
    M = np.diag([1.0] * (n + mode.ncontrols) + [-(gamma**2)] * mode.ndisturbances)
    M += sum((G.T @ P @ G for G in np.concatenate([mode.C, mode.D, mode.E], axis=2)), 0 * M)
    state = np.eye(*F.shape)
    return M + (F.T @ P @ F if discrete else state.T @ P @ F + F.T @ P @ state)


def coupled_riccati(modes, transitions, gamma, K=None, sweeps=6000):
    """Return P and K for each mode, or None if the iteration diverges. With K, it is the value of those gains."""
    discrete, n, m = bool(modes[0].dt), modes[0].nstates, modes[0].ncontrols
    P = np.zeros((len(modes), n, n))
    for _ in range(sweeps):
        mixed, found, gains = np.tensordot(transitions, P, 1), [], []
        for i, mode in enumerate(modes):
            M = _form(mode, mixed[i] if discrete else P[i], min(gamma, 1e8), discrete)
            if np.linalg.eigvalsh(M[n + m :, n + m :]).max(initial=-1) >= 0:
                return None
            if K is not None:
                closed = scipy.linalg.block_diag(np.vstack([np.eye(n), -K[i]]), np.eye(len(M) - n - m))
                M = closed.T @ M @ closed
            L = np.linalg.solve(M[n:, n:], M[n:, :n])
            found.append(M[:n, :n] - M[:n, n:] @ L)
            gains.append(L[:m])
        last, P = P, np.array(found) if discrete else P + 0.05 * (np.array(found) + mixed)
        P = (P + P.swapaxes(1, 2)) / 2
        if np.abs(P).max() > 1e6:
            return None
        if np.abs(P - last).max() < 1e-12 * np.abs(P).max():
            break
    return P, np.array(gains)


def decay_rate(modes, transitions, K, noise=1.0):
    """Return it from the eigenvalues of the Kronecker form of the second moments."""
    eye, own = np.eye(modes[0].nstates), []
    for mode, gain in zip(modes, K, strict=True):
        A = mode.A - mode.B1 @ gain
        noises = sum(noise**2 * np.kron(G, G) for G in mode.C - mode.D @ gain)
        own.append(noises + (np.kron(A, A) if mode.dt else np.kron(A, eye) + np.kron(eye, A)))
    own, jumps = scipy.linalg.block_diag(*own), np.kron(transitions.T, np.eye(eye.size))
    if modes[0].dt:
        return -math.log(np.abs(np.linalg.eigvals(jumps @ own)).max()) / modes[0].dt
    return -np.linalg.eigvals(jumps + own).real.max()


def gilbert(share, burst):
    back = 1 - share if burst is None else 1 / burst
    return np.array([[1 - back * share / (1 - share), back * share / (1 - share)], [back, 1 - back]])


def sampled_value(modes, rates, controllers, gamma, h=None, delay=0.0, controls=None, sensors=None, sweeps=1500):
    """Return P on x for each mode and fate, for Q = I and R = I; or None if the iteration diverges.

    The modes are discrete, with `rates` for chances; or continuous under a controller that samples every h. Each link
    is (share, burst, hold). The controllers are python-control's, and the sensors are exact.
    """
    first, chains = modes[0], [gilbert(*link[:2]) if link else np.ones((1, 1)) for link in (controls, sensors)]
    Cy = np.eye(first.nstates) if first.sensors is None else first.sensors.Cy
    (q, n), m, p, late = Cy.shape, first.ncontrols, first.ndisturbances, math.ceil(delay / h - 1e-9) if h else 0
    sizes = [n, controllers[0].nstates, q, *[m] * (late + 1), p]
    x, own, sample, *commands, v = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    size, links, eye = sum(sizes) - p, np.kron(*chains), np.eye(len(modes))
    cases, jumps = list(itertools.product(range(len(modes)), *(range(len(chain)) for chain in chains))), []
    for i, no_command, no_sample in cases:
        K, y = controllers[i], sample * sensors[2] if no_sample else Cy @ x
        u = commands[0] * controls[2] if no_command else K.C @ own + K.D @ y
        jumps.append(np.vstack([x, K.A @ own + K.B @ y, y, u, *commands[:-1]])[:, :size])
    jumps, parts = np.array(jumps), [(h, late)] if h else [(1, 0)]
    if h and late * h - delay > 1e-9:
        parts = [(late * h - delay, late - 1), (h - late * h + delay, late)]

    def worst(X, age):
        """Return the earlier value of a discrete plant, or the slope of the value, under the worst disturbance."""
        found, signals, state = [], np.vstack([x, commands[age], v]), np.eye(size, size + p)
        for (i, *_), P in zip(cases, X, strict=True):
            F = (x.T @ np.hstack([modes[i].A, modes[i].B1, modes[i].B2]) @ signals)[:size]
            M = x.T @ x + commands[age].T @ commands[age] - min(gamma, 1e8) ** 2 * v.T @ v
            for G in np.concatenate([modes[i].C, modes[i].D, modes[i].E], axis=2) @ signals:
                M += G.T @ P[:n, :n] @ G
            F = F if h else F + np.vstack([0 * x, state[n:]])
            M += state.T @ P @ F + F.T @ P @ state if h else F.T @ P @ F
            if np.linalg.eigvalsh(M[size:, size:]).max() >= 0 or np.abs(P).max() > 1e7:
                raise OverflowError
            found.append(M[:size, :size] - M[:size, size:] @ np.linalg.solve(M[size:, size:], M[size:, :size]))
        return np.array(found) + (np.tensordot(np.kron(rates, np.eye(len(links))), X, 1) if h else 0)

    P = np.zeros((len(cases), size, size))
    try:
        for _ in range(sweeps):
            X = np.tensordot(np.kron(eye if h else rates, links), P, 1)
            for length, age in parts:
                for step in [length / 3] * 3 if h else ():
                    slopes = [worst(X, age)]
                    for share in 0.5, 0.5, 1:
                        slopes.append(worst(X + share * step * slopes[-1], age))
                    X = X + step * np.tensordot([1, 2, 2, 1], slopes, 1) / 6
                X = X if h else worst(X, age)
            last, P = P, jumps.swapaxes(1, 2) @ X @ jumps
            P = (P + P.swapaxes(1, 2)) / 2
            if np.abs(P - last).max() < 1e-8 * np.abs(P).max():
                break
    except OverflowError:
        return None
    return P[:, :n, :n]
