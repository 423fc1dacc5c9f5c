"""The proof that no gain attains a level: a second moment Σ that contradicts the bounded real lemma for every X.

Suppose that some gain and some X ≻ 0 satisfied the lemma's inequality at θ = 1/γ². Take any P ≻ 0, let x be random with
E xx' = Σ, and apply the inequality to the state X⁻¹Px. Bound its convex terms from below by their tangents at (x, u),
where u is the best control for P; the gain then drops out. What is left, with p = Px, is

    θ E|B2'p|² + tr(X⁻¹H) < E (x, u)'W(x, u),    H = E(gp' + pg' - sum qq'),
    q = P(Cx + Du),                              g = A'p + sum C'q + Qx + Nu.

The sums are over the noises. So H ⪰ 0 bounds θ from above, whatever X is. Where P solves the Riccati equation, H ⪰ 0
says that Σ does not grow under the worst disturbance. The bound is tight where P is about to grow without limit, or
that loop to lose its stability.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._common.validation import EPS, Array
from ...linalg.basics import BreakdownError, cholesky, identity, inverse, is_positive, solve, symmetric
from ...linalg.digits import rounded
from ...linalg.enclosure import Compensated, Enclosure
from ...linalg.lyapunov import lyapunov
from ..frame import Frame
from ..game import ModelGame
from .arithmetic import Arithmetic, arithmetics

# H is made to be the direction that matters, plus this share of it spread over all others, so that it is definite.
_SPREAD = 0.03
_ACCURACY = 0.1  # The error of the solve for Σ, as a share of what each direction gets.
# What is added to Q lowers the bound by its own cost, to first order. So that cost counts once, and twice more.
_EXTRA_COUNTS = 3
_SQUARINGS = 3  # The eighth power of P⁻¹P' singles out the direction in which P grows fastest.


@dataclass(frozen=True)
class Witness:
    """A candidate Σ in states where P is the identity, with the columns x, u, p and q that go with those states.

    `extra` is the square added of what was added to Q, and `H` what Σ was solved for. `estimate` is the bound on θ
    without its round-off, and `participation` each state's share in the mode.
    """

    x: Array
    u: Array
    p: Array
    q: Array
    extra: Array
    H: Array
    moment: Array
    estimate: float
    participation: Array


def find_witness(frame: Frame, P: Array, slope: Array, extra: Array) -> Witness:
    """Return the witness at P, for Q + diag(`extra`); `slope` is dP/dθ. All are in the frame's states."""
    game, factor, n = frame.game, cholesky(P), len(P)
    assert isinstance(game, ModelGame)
    if factor is None:
        raise BreakdownError("P is singular", P)
    x, p = inverse(factor).T, factor
    u = game.hamiltonian(P).best_control() @ x
    q, added = P @ (game.C @ x + game.D @ u), np.diag(np.sqrt(extra))
    g = game.A.T @ p + (game.C.swapaxes(1, 2) @ q).sum(axis=0) + (game.Q + np.diag(extra)) @ x + game.N @ u
    direction = rounded(x.T @ slope @ x)
    for _ in range(_SQUARINGS):
        direction = symmetric(direction @ direction)
        direction /= direction.trace()
    H = direction + _SPREAD / n * identity(n)
    moment = _moment(x.T @ g, x.T @ q, H)
    cost = x.T @ (game.Q + _EXTRA_COUNTS * np.diag(extra)) @ x + u.T @ (2 * game.N.T @ x + game.R @ u)
    estimate = float(np.vdot(cost, moment) / np.vdot(p.T @ game.B2 @ (game.B2.T @ p), moment))
    if frame.basis is not None:
        T, S = frame.basis
        x, p, q, added = T @ x, S.T @ p, S.T @ q, added @ S
    return Witness(x, u, p, q, added, H, moment, estimate, np.abs(rounded((x @ moment * p).sum(axis=1))))


def _moment(g: Array, q: Array, H: Array) -> Array:
    """Return Σ with gΣ + Σg' - sum qΣq' = H."""
    moment = symmetric(lyapunov(-g.T, q.swapaxes(1, 2)).solve(H, _ACCURACY * _SPREAD / len(H)))
    if not is_positive(moment):
        raise BreakdownError("the loop under the worst disturbance is unstable")
    return moment


def prove_unattainable(frame: Frame, witness: Witness, theta: float) -> float:
    """Return a proved θ, at most `theta`, that no gain attains; or that the frame's fixed gain does not."""
    for arithmetic in arithmetics(frame):
        bound = _bound(arithmetic, frame, witness)
        if bound <= theta:
            return bound
    raise BreakdownError("the witness against a lower gamma does not hold")


def _bound(arithmetic: Arithmetic, frame: Frame, witness: Witness) -> float:
    """Enclose H, in the witness's states, and both means of the module's inequality; return their ratio, or inf."""
    exact, game, n = arithmetic.exact, frame.model, len(witness.x)
    assert game is not None
    drift, noises, W = arithmetic.plant(game)
    x, p, q = exact(witness.x), exact(witness.p), list(map(exact, witness.q))
    # The gradient of the tangents in (x, u), but for the cost's part.
    gradient = drift.T @ p
    for G, tangent in zip(noises, q, strict=True):
        gradient = gradient + G.T @ tangent
    if frame.base_gain is not None:
        policy = exact(np.vstack([identity(n), frame.base_gain]))
        point = policy @ x
    else:
        policy = exact(np.eye(n + len(game.R), n))
        point = _with_exact_control(arithmetic, game, gradient, W, exact(np.vstack([witness.x, witness.u])))
    extra = exact(witness.extra) @ x
    g = (policy @ x).T @ (gradient + W @ point) + extra.T @ extra
    overlap, q, moment = x.T @ p, [x.T @ tangent for tangent in q], exact(witness.moment)
    if isinstance(g, Compensated):
        # Where P is ill-conditioned, the search had g and q to too few digits.
        back = inverse(overlap.mid)
        moment = exact(_moment(back @ g.mid, back @ np.reshape([X.mid for X in q], (-1, n, n)), witness.H))
    half = g @ moment @ overlap.T
    H = half + half.T
    for tangent in q:
        H = H - tangent @ moment @ tangent.T
    if not (H.is_positive() and moment.is_positive()):
        return math.inf
    effect = exact(game.B2).T @ p
    cost = (point.T @ (W @ point) @ moment).trace()[1]
    cost += _EXTRA_COUNTS * (extra @ moment @ extra.T).trace()[1]
    energy = (effect @ moment @ effect.T).trace()[0]
    return cost / energy * (1 + 2 * EPS) if energy > 0 else math.inf


def _with_exact_control(
    arithmetic: Arithmetic, game: ModelGame, gradient: Enclosure, W: Enclosure, point: Enclosure
) -> Enclosure:
    """Enclose the point (x, u) at which the gradient in u is exactly zero, given one at which it nearly is."""
    exact, (n, m) = arithmetic.exact, game.N.shape
    controls, R_inverse = exact(np.eye(n + m, m, -n)), solve(game.R, identity(m))
    point = point - controls @ (exact(R_inverse) @ (controls.T @ (gradient + W @ point)))
    rest, wrong = controls.T @ (gradient + W @ point), exact(identity(m)) - exact(R_inverse) @ exact(game.R)
    # With Z for the inverse of R, and |I - ZR| ≤ 1/2, the correction R⁻¹r is at most twice the largest entry of Zr.
    size = (np.abs(rounded(R_inverse)) @ (np.abs(rounded(rest.mid)) + rest.error())).max(axis=0)
    if not (np.abs(rounded(wrong.mid)) + wrong.error()).sum(axis=1).max() <= 0.5:
        size = np.full(n, math.inf)
    return point + exact(np.zeros((n + m, n)), np.vstack([np.zeros((n, n)), np.tile(2 * size, (m, 1))]))
