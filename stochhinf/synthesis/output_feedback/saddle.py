"""The game without noise in which the control sees the disturbance too. Its transpose is that of an observer."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import EPS, Array
from ...linalg.basics import (
    BreakdownError,
    identity,
    inverse,
    is_positive,
    norm,
    positive_factor,
    solve,
    solve_positive,
    symmetric,
)
from ...linalg.riccati import riccati
from ..quotients import ROUND_OFF, growth_rates

_LEAK = math.sqrt(EPS)  # Round-off moves a double eigenvalue by this share of the drift.


class Saddle(NamedTuple):
    """The worst disturbance is d = Lv x + `unit` w, and the best control u = Lu x + `passed` w.

    A control that misses this by δ costs |`price` δ|² more, and the disturbance pays γ² |w|².
    """

    P: Array
    Lu: Array
    Lv: Array
    passed: Array
    price: Array
    unit: Array


class Terms(NamedTuple):
    """Those of A'P + PA - PGP + Q = 0, or of P = A'P (I + GP)⁻¹ A + Q."""

    A: Array
    G: Array
    Q: Array

    @classmethod
    def of(cls, F: Array, W: Array, n: int) -> Terms:
        """Eliminate the inputs, which follow the n states in the columns of the drift F and of the weight W.

        A weight that the inputs cancel becomes exactly zero. Round-off in its place would move a slow pole by the
        square root of the machine epsilon.
        """
        B, N = F[:, n:], W[:n, n:]
        both = solve(W[n:, n:], np.concatenate([N, B]).T)
        RN, RB = both[:, :n], both[:, n:]
        Q, terms = symmetric(W[:n, :n] - N.dot(RN)), abs(N).dot(abs(RN))
        Q[abs(Q) <= (ROUND_OFF / 2) * (terms + terms.T)] = 0
        return cls(F[:, :n] - B.dot(RN), B.dot(RB), Q)


class Equation(NamedTuple):
    """The Riccati equation of a game, in its `terms`.

    In discrete time a control that costs nothing sets a part of the next state at will, and so that part is as good as
    an input. The equation is then for the other states, of which P is the `outer` step before (Silverman, Discrete
    Riccati equations, Control and Dynamic Systems 12, 1976).
    """

    terms: Terms
    discrete: bool
    outer: Terms | None = None

    @classmethod
    def of(
        cls, F: Array, W: Array, m: int, theta: float, discrete: bool, spread: tuple[Array, Array] | None = None
    ) -> Equation:
        """Return that for the drift F and the weight W on (x, u, d), with m controls and θ = 1/γ²."""
        n, p = len(F), len(W) - len(F) - m
        scale = np.array((n + m) * [1.0] + p * [math.sqrt(theta)])
        F, W = F * scale, W * scale * scale[:, None]
        W[n + m :, n + m :] -= identity(p)
        free = [i for i in range(n, n + m) if not W[i, i]] if discrete else []
        if free:
            axes, others = _axes_of(F[:, free])
            kept = np.delete(np.arange(len(W)), free)
            F, W = others @ F[:, kept], W[kept][:, kept]
        terms = Terms.of(F, W, n)
        terms = terms if spread is None else _with_spread(terms, *spread, discrete)
        if not free:
            return cls(terms, discrete)
        A, G, Q = Terms.of(terms.A @ axes, axes.T @ terms.Q @ axes, len(others))
        return cls(Terms(A, G + terms.G, Q), discrete, terms)

    def solution(self) -> Array:
        """Return the stabilising P."""
        A, _, P = self.terms
        # With no weight on a stable plant P is zero, and round-off would be all of a computed one.
        if np.count_nonzero(P) or (P.size and not _is_stable(A, self.discrete)):
            P = _stabilising(self.terms, self.discrete)
        if self.outer is None:
            return P
        A, G, Q = self.outer
        return symmetric(Q + A.T @ P @ solve(identity(len(P)) + G @ P, A)) if P.size else Q


def _stabilising(terms: Terms, discrete: bool) -> Array:
    """Solve the equation. If that fails and a mode hardly decays, it is solved again with a little more damping.

    Such a mode and its mirror image are a double eigenvalue of the Hamiltonian matrix, which round-off can put on the
    axis.
    """
    A, G, Q = terms
    try:
        return riccati(A, G, Q, discrete)
    except BreakdownError:
        leak = _LEAK * (1.0 if discrete else norm(A))
        rates = growth_rates(np.linalg.eigvals(A), discrete) if np.isfinite(A).all() else ()
        if not any(-leak < rate < 0 for rate in rates):
            raise
    return riccati(A - leak * (A if discrete else identity(len(A))), G, Q, discrete)


def _axes_of(B: Array) -> tuple[Array, Array]:
    """Return axes whose last are the columns of B, and the rows that give the coordinates along the others."""
    n, m = B.shape
    if m > n:
        raise BreakdownError("more controls are free than there are states")
    others = np.sort(scipy.linalg.qr(B.T, mode="r", pivoting=True)[1][m:])
    axes = np.hstack([identity(n)[:, others], B])
    return axes, inverse(axes)[: n - m]


def saddle(
    F: Array, W: Array, m: int, theta: float, discrete: bool, spread: tuple[Array, Array] | None = None
) -> Saddle:
    """Solve the game for the drift F and the weight W on (x, u, d), with m controls and θ = 1/γ²."""
    n, p, P = len(F), len(W) - len(F) - m, Equation.of(F, W, m, theta, discrete, spread).solution()
    M = W[n:] + F[:, n:].T.dot(P).dot(F if discrete else identity(len(W))[:n])
    best = -solve_positive(M[:m, n : n + m], M[:m])
    # P ⪰ 0 exactly if the loop is stable without the disturbance. Unlike its sign, that is not round-off where P is 0.
    if not (is_positive(P) or _is_stable(F[:, :n] + F[:, n : n + m] @ best[:, :n], discrete)):
        raise BreakdownError("the stabilising solution of the Riccati equation is not positive semidefinite")
    left = M[m:] + M[m:, n : n + m].dot(best)
    price = positive_factor(M[:m, n : n + m], "a block of M lost its sign").T
    unit = inverse(positive_factor(identity(p) - theta * left[:, n + m :], "a block of M lost its sign").T)
    Lv = theta * unit.dot(unit.T.dot(left[:, :n]))
    answer = best[:, n + m :]
    return Saddle(P, best[:, :n] + answer.dot(Lv), Lv, answer.dot(unit), price, unit)


def _with_spread(terms: Terms, S: Array, Z: Array, discrete: bool) -> Terms:
    """Add the covariance S to an observer's equation, where Z is the value of its error over γ².

    The worst disturbance magnifies the observer's Y to (Y⁻¹ - Z)⁻¹, and S is added to that.
    """
    A, G, Q = terms
    if not discrete:
        ZS = Z.dot(S)
        return Terms(A - ZS, G - ZS.dot(Z), Q + S)
    shrink = inverse(identity(len(S)) + Z.dot(S))
    S = symmetric(S.dot(shrink))
    ZSZ = Z.dot(S).dot(Z)
    both = inverse(identity(len(S)) - ZSZ.dot(Q))
    moved, kept = A.dot(both), both.dot(shrink)
    return Terms(A.dot(kept), G - symmetric(moved.dot(ZSZ).dot(A.T)), S + symmetric(shrink.T.dot(Q).dot(kept)))


def _is_stable(A: Array, discrete: bool) -> bool:
    return bool(np.isfinite(A).all() and growth_rates(np.linalg.eigvals(A), discrete).max() < 0)
