"""The proof that no gain attains a level: a second moment Σ that contradicts the bounded real lemma for every X.

Write s = (x, u, v), F for the drift, G for each noise and W for the weight on s. Suppose that some gain and some X ≻ 0
satisfied the lemma's inequality at θ = 1/γ². Take any P ≻ 0, let x be random with E xx' = Σ, and apply the inequality
to the state X⁻¹Px. Bound its convex terms from below by their tangents at s, where u and v are the best policies for P.
With p = Px and q = PGs, the gradient of those tangents is r = F'p + sum G'q + Ws. Its part in u is zero, so the gain
drops out. Its part in x is g, and the disturbance θ r_v leaves

    θ E|r_v|² + tr(X⁻¹H) < E s'Ws,    H = E(gp' + pg' - sum qq').

So H ⪰ 0 bounds θ from above, whatever X is. Where P solves the Riccati equation, H ⪰ 0 says that Σ does not grow under
the worst disturbance. The bound is tight where P is about to grow without limit, or that loop to lose its stability.

Where Mvv is about to become singular instead, a white disturbance along its null vector joins in. It is independent of
x, so the control cannot answer it. It adds to both means, and to H only its -qq', for which Σ then makes up.
Σ is a dual certificate of the lemma's LMI (Balakrishnan and Vandenberghe, IEEE Trans. Autom. Control 48, 2003).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._common.types import EPS, Array
from ..games.frame import Frame
from ..games.model_game import ModelGame, with_matrices
from ..linalg.basics import BreakdownError, identity, inverse, is_positive, norm, positive_factor, solve, symmetric
from ..linalg.enclosure import Compensated, Enclosure
from ..linalg.lyapunov import lyapunov
from ..linalg.precision import rounded
from .arithmetic import Arithmetic, arithmetics

# H is made to be the direction that matters, plus this share of it spread over all others, so that it is definite.
_SPREAD = 0.03
_ACCURACY = 0.1  # The error of the solve for Σ, as a share of what each direction gets.
# What is added to Q lowers the bound by its own cost, to first order. So that cost counts once, and twice more.
_EXTRA_COUNTS = 3
_COARSE_STATES = 24  # Beyond, the coarse bound on round-off is mostly too wide for H.
_POWER = 8  # This power of P⁻¹P' singles out the direction in which P grows fastest.


@dataclass(frozen=True)
class DualCertificate:
    """A candidate Σ, with the columns s, p and q that go with its states. H is tested in the `axes`, about p⁻ᵀ.

    Under a fixed gain, s has no rows for u. `extra` is the root of what was added to Q. Σ was solved for the right side
    `H`, to the `accuracy`. `estimate` is the bound on θ without its round-off, and `participation` each state's share
    in the mode. `white` is the v and the q of the independent disturbance, if there is one.
    """

    s: Array
    p: Array
    q: Array
    axes: Array
    extra: Array
    H: Array
    accuracy: float
    moment: Array
    estimate: float
    participation: Array
    white: tuple[Array, Array] | None = None


def find_certificate(
    frame: Frame, P: Array, slope: Array, extra: Array, theta: float = 0.0, white: tuple[Array, float] | None = None
) -> DualCertificate:
    """Return the certificate at P and θ, for Q + diag(`extra`); `slope` is dP/dθ. All are in the frame's states.

    `white` is the null vector that Mvv is about to get, and the share by which the bound may exceed the tight one.
    """
    game, factor, n = with_matrices(frame.game).at(math.sqrt(theta)), positive_factor(P, "P is singular", P), len(P)
    (F, G, W), (Lu, Lv), k = game.plant[:3], game.hamiltonian(P).policies(), n + len(game.R)
    x, p, added = inverse(factor).T, factor, np.diag(np.sqrt(extra))
    s = np.vstack([x, Lu @ x, game.inverse_gamma * Lv @ x])
    v = np.zeros((len(W) - k, 1)) if white is None else game.inverse_gamma * white[0][:, None]
    q, white_q = P @ (G @ s), P @ (G[:, :, k:] @ v)
    r = F.T @ p + (G.swapaxes(1, 2) @ q).sum(axis=0) + W @ s
    white_r = (G[:, :, k:].swapaxes(1, 2) @ white_q).sum(axis=0) + W[k:, k:] @ v
    if white is None:
        growth = symmetric(rounded(x.T @ slope @ x))
        H = symmetric(np.linalg.matrix_power(growth / norm(growth), _POWER))
        H, spread = H / H.trace(), _SPREAD / n
    else:
        pushes = rounded(x.T @ white_q)[:, :, 0]
        H, spread = pushes.T @ pushes, white[1] / n
    H = H + spread * identity(n)
    accuracy = _ACCURACY * spread / max(1.0, norm(H))
    moment = _moment(x.T @ (r[:n] + extra[:, None] * x), x.T @ q, H, accuracy)
    cost = np.vdot(s.T @ W @ s + _EXTRA_COUNTS * (x.T * extra) @ x, moment) + np.vdot(v, W[k:, k:] @ v)
    estimate = float(cost / (np.vdot(r[k:].T @ r[k:], moment) + np.vdot(white_r, white_r)))
    if frame.basis is not None:
        T, S = frame.basis
        x, p, q, white_q, added = T @ x, S.T @ p, S.T @ q, S.T @ white_q, added @ S
    participation = np.abs(rounded((x @ moment * p).sum(axis=1)))
    independent = None if white is None else (v, white_q)
    return DualCertificate(
        np.vstack([x, s[n:]]), p, q, x, added, H, accuracy, moment, estimate, participation, independent
    )


def _moment(g: Array, q: Array, H: Array, accuracy: float) -> Array:
    """Return Σ with gΣ + Σg' - sum qΣq' = H."""
    moment = symmetric(lyapunov(-g.T, q.swapaxes(1, 2)).solve(H, accuracy))
    if not is_positive(moment):
        raise BreakdownError("the loop under the worst disturbance is unstable")
    return moment


def prove_unattainable(frame: Frame, certificate: DualCertificate, theta: float) -> float:
    """Return a proved θ, at most `theta`, that no gain attains; or that the frame's fixed gain does not."""
    for arithmetic in arithmetics(frame, coarse=frame.base_gain is not None and len(certificate.p) <= _COARSE_STATES):
        bound = _bound(arithmetic, frame, certificate)
        if bound <= theta:
            return bound
    raise BreakdownError("the certificate against a lower gamma does not hold")


def _bound(arithmetic: Arithmetic, frame: Frame, certificate: DualCertificate) -> float:
    """Enclose H, in the certificate's states, and both means of the module's inequality; return their ratio, or inf."""
    exact, game, n = arithmetic.exact, frame.model, len(certificate.p)
    (drift, noises, W), k = arithmetic.plant(game, disturbed=True), n + len(game.R)
    x, p, *q = map(exact, (certificate.s[:n], certificate.p, *certificate.q))
    axes = exact(certificate.axes).T
    # The gradient of the tangents, but for the cost's part.
    gradient = drift.T @ p
    for G, tangent in zip(noises, q, strict=True):
        gradient = gradient + G.T @ tangent
    gain = None if frame.base_gain is None else exact(frame.base_gain)
    if gain is None:
        point = _with_exact_control(arithmetic, game, gradient[n:k], W[n:k], exact(certificate.s))
    else:
        point = x.above(gain @ x, exact(certificate.s[n:]))
    weighted = W @ point
    r = gradient + weighted
    g = r[:n] if gain is None else r[:n] + gain.T @ r[n:k]
    extra = exact(certificate.extra) @ x if len(certificate.extra) else None
    g = axes @ (g if extra is None else g + exact(certificate.extra).T @ extra)
    overlap, q, moment = axes @ p, [axes @ tangent for tangent in q], exact(certificate.moment)
    if isinstance(g, Compensated):
        # Where P is ill-conditioned, the search had g and q to too few digits.
        back = inverse(overlap.mid)
        tangents = back @ np.reshape([X.mid for X in q], (-1, n, n))
        moment = exact(_moment(back @ g.mid, tangents, certificate.H, certificate.accuracy))
    half = g @ moment @ overlap.T
    H = half + half.T
    for tangent in q:
        H = H - tangent @ moment @ tangent.T
    cost, effect = (point.T @ weighted @ moment).trace()[1], r[k:]
    energy = (effect @ moment @ effect.T).trace()[0]
    if extra is not None:
        cost += _EXTRA_COUNTS * (extra @ moment @ extra.T).trace()[1]
    if certificate.white is not None:
        white = exact(certificate.white[0])
        r = W[k:].T[k:] @ white
        cost += (white.T @ r).trace()[1]
        for G, tangent in zip(noises, map(exact, certificate.white[1]), strict=True):
            r, H = r + G.T[k:] @ tangent, H - (axes @ tangent) @ (axes @ tangent).T
        energy += (r.T @ r).trace()[0]
    if not (H.is_positive() and moment.is_positive() and energy > 0):
        return math.inf
    return cost / energy * (1 + 4 * EPS)


def _with_exact_control(
    arithmetic: Arithmetic, game: ModelGame, gradient: Enclosure, W: Enclosure, point: Enclosure
) -> Enclosure:
    """Enclose the point s at which the gradient in u is exactly zero, given its rows for u and a point near that."""
    exact, (n, m) = arithmetic.exact, game.N.shape
    R_inverse = solve(game.R, identity(m))
    control = point[n : n + m] - exact(R_inverse) @ (gradient + W @ point)
    rest = gradient + W @ point[:n].above(control, point[n + m :])
    wrong = exact(identity(m)) - exact(R_inverse) @ exact(game.R)
    # With Z for the inverse of R, and |I - ZR| ≤ 1/2, the correction R⁻¹r is at most twice the largest entry of Zr.
    size = (np.abs(rounded(R_inverse)) @ (np.abs(rounded(rest.mid)) + rest.error())).max(axis=0)
    if not (np.abs(rounded(wrong.mid)) + wrong.error()).sum(axis=1).max() <= 0.5:
        size = np.full(n, math.inf)
    return point[:n].above(control + exact(np.zeros((m, n)), np.tile(2 * size, (m, 1))), point[n + m :])
