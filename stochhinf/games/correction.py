"""The correction of a first guess for the noise that it ignores.

Under strong noise the noise-free gain is barely stabilising, if at all, and Newton's first step far too long. These
steps hold the noise's term fixed, so each needs only a noise-free solve (Damm, Rational Matrix Equations in Stochastic
Control, 2004). Anderson acceleration speeds them up.
"""

from __future__ import annotations

from contextlib import suppress

from .._common.types import Array
from ..linalg.anderson import Anderson
from ..linalg.basics import BreakdownError, norm, solve
from ..linalg.noisefree import NoiseFree

_MAX_STEPS = 30  # Weak noise needs up to seven, and strong noise twice as many.
_MEMORY = 16  # Of Anderson acceleration; it holds all the steps of most runs.
_SOLVE_ACCURACY = 1.0  # Of the noise-free solver; Anderson's method finds the one slow mode that this can leave out.
_MOVED = 0.3  # Once P has changed by this share, that solver is made anew.


def corrected(F: Array, G: Array, W: Array, P: Array, accuracy: float) -> Array:
    """Move P towards the root of the game with this drift, noises and weight on s, until it changes by `accuracy`."""
    n, start, noises = len(P), P, [G[i] for i in range(len(G))]
    solver, moved = None, 0.0
    with suppress(BreakdownError):
        for _ in range(_MAX_STEPS):
            M, drift = W.copy(), F.T.dot(P)
            for noise in noises:
                M += noise.T.dot(P).dot(noise)
            half = drift[:n]
            reply = drift[n:] + M[n:, :n]
            K = solve(M[n:, n:], reply)
            defect, size = M[:n, :n] + half + half.T - reply.T.dot(K), norm(P)
            if solver is None or moved > _MOVED * size:
                closed = F[:, :n] - F[:, n:].dot(K), G[..., :n] - G[..., n:] @ K
                solver, steps, moved = NoiseFree(*closed).by_doubling(_SOLVE_ACCURACY), Anderson(n * n, _MEMORY), 0.0
            steps.add(P.ravel(), -solver(defect).ravel())
            start, P = P, (steps.x + steps.f + steps.correction()).reshape(n, n)
            change = norm(P - start)
            moved += change
            if not change > accuracy * size:
                return P
    return start
