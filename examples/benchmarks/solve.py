"""The whole default solve, start and certificate included, against its peers."""

from collections import Counter
from contextlib import suppress
from functools import cache, partial
from itertools import product
from unittest import mock

import control
import cvxpy as cp
import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import stochhinf as sh
from stochhinf.synthesis import levels

from timing import SECOND, fastest, peak_megabytes, seconds

NOISES = {"weak": 0.3, "strong": 0.9}


@cache
def problem(kind, n, noise, gamma=None):
    """Return a plant with n/4 controls and as many disturbances, by default at 1.5 γ*."""
    rng, m = np.random.default_rng(n), max(1, n // 4)
    A, C, B1, B2, D = (rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, n, m, m, m))
    if kind == "random":
        A -= 0.8 * np.eye(n)
    elif kind == "stiff":
        A -= np.diag(np.logspace(0, 4, n))
    else:  # Modes from 1 to 30 rad/s, with 1% damping.
        A = scipy.linalg.block_diag(*(w * np.array([[-0.01, 1], [-1, -0.01]]) for w in np.linspace(1, 30, n // 2)))
        C = C / 2
    plant = sh.StochasticLinearSystem(A, B1, B2, noise * C, 0.3 * noise * D)
    cost = sh.GameCost(np.eye(n), np.eye(m))
    return plant, cost.with_gamma(gamma or 1.5 * sh.optimal_gamma(plant, cost))


def care(plant, cost, method):
    weight = scipy.linalg.block_diag(cost.R, -(cost.gamma**2) * np.eye(plant.ndisturbances))
    control.care(plant.A, np.hstack([plant.B1, plant.B2]), cost.Q, weight, method=method)


def kronecker(plant, cost, K):
    """Run the nested iteration as a script would, from a stabilising gain."""
    Lu, Lv, eye, (C,), (D,) = -K, np.zeros(plant.B2.T.shape), np.eye(plant.nstates), plant.C, plant.D
    P = outer = 0 * eye
    for _ in range(50):
        for _ in range(50):
            F, G = plant.A + plant.B1 @ Lu + plant.B2 @ Lv, C + D @ Lu
            W = cost.Q + Lu.T @ cost.R @ Lu - cost.gamma**2 * Lv.T @ Lv
            operator = np.kron(F.T, eye) + np.kron(eye, F.T) + np.kron(G.T, G.T)
            last, P = P, np.linalg.solve(operator, -W.ravel()).reshape(W.shape)
            P = (P + P.T) / 2
            Lu = -np.linalg.solve(cost.R + D.T @ P @ D, plant.B1.T @ P + D.T @ P @ C)
            if np.linalg.norm(P - last) < 1e-7 * np.linalg.norm(P):
                break
        if np.linalg.norm(P - outer) < 1e-10 * np.linalg.norm(P):
            return
        Lv, outer = plant.B2.T @ P / cost.gamma**2, P


def sdp(plant, cost):
    """Find the largest X = P⁻¹ that meets the bounded-real inequality; Q and R are identities."""
    n, m = plant.B1.shape
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((m, n))
    drift, side = plant.A @ X + plant.B1 @ Y, cp.vstack([plant.C[0] @ X + plant.D[0] @ Y, X, Y])
    rest = cp.bmat([[X, np.zeros((n, n + m))], [np.zeros((n + m, n)), np.eye(n + m)]])
    matrix = cp.bmat([[drift + drift.T + plant.B2 @ plant.B2.T / cost.gamma**2, side.T], [side, -rest]])
    cp.Problem(cp.Maximize(cp.trace(X)), [matrix + matrix.T << 0]).solve(solver=cp.CLARABEL)


def row(kind, strength, n, gamma=None):
    plant, cost = problem(kind, n, NOISES[strength], gamma)
    solve = partial(sh.ModelBasedPI(progress=False).solve, plant, cost)
    ours, design = fastest(solve), solve()
    peers = {"SLICOT": partial(care, plant, cost, "slycot")}
    if n <= 200:
        peers["scipy"] = partial(care, plant, cost, "scipy")
    if n <= 40 and kind == "random":
        peers["Kronecker"] = partial(kronecker, plant, cost, design.K * 0.9)
    if n <= 20 and kind == "random":
        peers["SDP"] = partial(sdp, plant, cost)
    found = ", ".join(f"{name} {fastest(peer) / ours:.3g}" for name, peer in peers.items())
    if n <= 200:
        norm = fastest(partial(sh.hinf_norm, plant, cost, design.K))
        found += f"; linfnorm {fastest(partial(control.linfnorm, design.closed_loop())) / norm:.2g}"
        found += f"; optimal_gamma takes {fastest(partial(sh.optimal_gamma, plant, cost)) / ours:.1f} designs"
    print(f"{kind:>7} {strength:>6} n={n:<4} {1e3 * ours:8.2f} ms; peer's time / ours: {found}", flush=True)
    return solve


def small_and_medium():
    plant, cost = SECOND
    ours = fastest(partial(sh.ModelBasedPI().solve, plant, cost))
    for method in "slycot", "scipy":
        lqr = fastest(partial(control.lqr, plant.A, plant.B1, cost.Q, cost.R, method=method))
        print(f"two-mass spring: {1e3 * ours:.2f} ms, {ours / lqr:.1f} times control.lqr with {method}")
    for kind in "random", "stiff", "damped":
        for strength in NOISES:
            for n in (4, 10, 20, 40, 200) if kind == "random" else (20, 200):
                row(kind, strength, n)


def large():
    for kind, strength in [("random", "weak"), ("random", "strong"), ("stiff", "weak"), ("damped", "weak")]:
        row(kind, strength, 500)
    print(f"        peak memory {peak_megabytes(row('random', 'weak', 1000, gamma=8)):.0f} MB")


def falls_back(question, *problem):
    """Tell whether the direct search for a level broke down. Only a design records its route."""
    with mock.patch.object(levels, "Continuation", wraps=levels.Continuation) as continuation:
        question(*problem)
    return continuation.called


@threadpool_limits.wrap(limits=1)
def routes():
    """Count the routes of the designs for 4 to 42 states, and the levels that took the continuation."""
    for kind in "random", "stiff", "damped":
        problems = []
        for n, noise in product(range(4, 44, 2), NOISES.values()):
            with suppress(sh.NotStabilizableError):
                problems.append(problem(kind, n, noise))
        designs = [sh.ModelBasedPI(progress=False).solve(*one) for one in problems]
        least = sum(falls_back(sh.optimal_gamma, *one) for one in problems)
        norms = sum(falls_back(sh.hinf_norm, *one, design.K) for one, design in zip(problems, designs, strict=True))
        taken = dict(Counter(design.route for design in designs))
        print(f"{kind}: {taken}; {least} least levels and {norms} norms fall back", flush=True)


def refuse(plant, cost):
    with suppress(sh.StochHinfError):
        sh.ModelBasedPI(progress=False).solve(plant, cost)
        raise AssertionError("a design was returned")


@threadpool_limits.wrap(limits=1)
def refusals():
    """Time each kind of refusal, in designs of the same size."""
    for n in 4, 20, 40, 200:
        plant, cost = problem("random", n, NOISES["weak"])
        design, rest = seconds(partial(sh.ModelBasedPI().solve, plant, cost)), np.diag(np.arange(n) > 0)
        Plant, apart = sh.StochasticLinearSystem, rest @ plant.A @ rest
        cases = {
            "gamma too low": (plant, cost.with_gamma(0.6 * cost.gamma)),
            "mode out of reach": (Plant(apart, rest @ plant.B1), cost),
            "noisy control": (Plant(plant.A + 1.2 * np.eye(n), plant.B1, D=3 * plant.B1), cost),
            "mode without weight": (Plant(apart, plant.B1), sh.GameCost(rest, 1)),
        }
        ratios = ", ".join(f"{name} {seconds(partial(refuse, *case)) / design:.0f}" for name, case in cases.items())
        print(f"n={n}: {ratios}", flush=True)
