"""The bracket around the end that the search has found. Nothing that it found is trusted: both sides are proved."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..._common.types import Array
from ...certificates.attained import prove_attained
from ...certificates.unattainable import DualCertificate, prove_unattainable
from ...games.frame import Frame
from ...games.jump_game import JumpGame
from ...games.model_game import ModelGame, with_matrices
from ...games.root import has_semidefinite_weights, sees_every_state
from ...linalg.basics import BreakdownError, column_sums, identity, inner, inverse, norm, positive_factor, symmetric
from ...linalg.coordinates import Coordinates
from .bracket import WIDTH, Bracket
from .equations import Equation, GainEquation, InverseEquation, Tangent
from .moment import Moment, moment_at_edge, moment_at_fold
from .turning_point import Parabola, find_end, inside

_LIFT = 6e-6  # The level is proved this share of θ below the end.
_SINGULAR_LIFT = 2e-6  # Where Q is singular, the certificate pays for that three times over.
_GAP = 2e-6  # And this much further from an edge, where P is about its inverse.
_CONDITION = 1e5  # Of the factor of the regulator's P. Beyond it, the cost hardly sees some state.
_START_ACCURACY = 0.05  # Of that P; the first fit corrects it.
_MOMENT_ACCURACY = 0.1  # Of the least eigenvalue of H, where a proof solves for the moment again.
_JUMPING_STATES = 30  # In all modes. Beyond, the continuation is quicker, since it works mode by mode.
_MAX_STEPS = 30  # Newton's method at one θ only halves its error next to the fold.
_STEP_ACCURACY = 0.03  # Of each solve; the next step corrects its error.
_SOLVED = 1e-5  # It ends with a step of this size, relative to the distance from the end.


def _model(frame: Frame) -> ModelGame:
    """Return the frame's game if it has matrices, and weights under which the proof of a level shows stability."""
    game = with_matrices(frame.game)
    if frame.is_extended or frame.basis is not None or not game.B2.size:
        raise BreakdownError("only the continuation can follow this game")
    if not has_semidefinite_weights(frame.base):
        raise BreakdownError("Q is indefinite")
    return game


def norm_bracket(frame: Frame) -> Bracket:
    """Bracket the norm of the frame's fixed gain, which proves it stabilising; or raise `BreakdownError`."""
    game = _model(frame)
    equation, n, definite = GainEquation(game), len(game.Q), sees_every_state(game)
    fit = find_end(equation, np.zeros((n, n)))
    moment = moment_at_fold(equation, fit, *fit.point(fit.t), with_defect=definite)
    X, theta, _ = _inside(equation, fit, moment, _LIFT if definite else _SINGULAR_LIFT)
    prove_attained(frame, X / theta, math.sqrt(theta))

    extra = np.zeros((0, n))
    if not definite:
        # The certificate needs P ≻ 0, so it is that of the raised Q which this X solves.
        moment = moment_at_fold(equation, fit, X, theta, moment.Sigma)._replace(end=moment.end)
        extra = positive_factor(-moment.tangent.defect / moment.theta, "P is singular").T
    P, s = moment.X / moment.theta, np.concatenate([identity(n), moment.tangent.reply])
    return _bracket(frame, _certificate(moment, s, P, inverse(P), extra), theta)


class LeastLevel:
    """The end of the branch of the best gains; `theta` is about there. Each step may raise `BreakdownError`."""

    def __init__(self, frame: Frame) -> None:
        game = _model(frame)
        if (isinstance(game, JumpGame) and len(game.Q) > _JUMPING_STATES) or game.Wv.any():
            raise BreakdownError("only the continuation can follow this game")
        # The search starts at the regulator, in states in which its P is the identity.
        S = positive_factor(game.at(0.0).corrected_guess(_START_ACCURACY), "P is singular").T
        self._frame, self._change = frame, Coordinates(inverse(S), S)
        if not norm(S) * norm(self._change.T) < _CONDITION * len(S):
            raise BreakdownError("the cost hardly sees some state")
        self._equation = InverseEquation(game.transformed(self._change))
        self._fit = find_end(self._equation, -identity(len(S)))
        self._X, self.theta = self._fit.point(self._fit.t)

    def bracket(self) -> Bracket:
        """Prove both sides of the end."""
        equation, fit, (T, S), n, w = self._equation, self._fit, self._change, len(self._X), self._fit.null_vector
        if w is None:
            moment = moment_at_fold(equation, fit, self._X, self.theta)
        else:
            moment = moment_at_edge(equation, fit, self._X, self.theta, w)
        X, theta, tangent = _inside(equation, fit, moment, _LIFT)
        # P is huge along a direction near an edge, so the level is proved in states in which it is the identity.
        factor = positive_factor(-X, "P is singular")
        back = inverse(factor)
        whitened = self._frame.in_states(Coordinates(T @ factor, back @ S))
        prove_attained(whitened, identity(n), math.sqrt(theta), equation.control(X, tangent.reply) @ back.T)

        unmoved = self._frame.game.zero_policies()[1]
        s = np.concatenate([-T @ moment.X, equation.control(moment.X, moment.tangent.reply), unmoved])
        certificate = _certificate(moment, s, S.T, T, np.zeros((0, n)))
        if w is not None and (white := equation.white(w)).any():
            certificate = replace(certificate, white=(white[:, None], S.T @ w.reshape(-1, n, 1)))
        return _bracket(self._frame, certificate, theta)

    def value_at(self, theta: float) -> Array:
        """Return about P at a θ before the end, in the frame's states."""
        # Between the start and the end the left side is negative, since it is convex. A fold makes X a root of θ.
        share = theta / self.theta if self._fit.null_vector is not None else 1 - math.sqrt(1 - theta / self.theta)
        X = share * self._X - (1 - share) * identity(len(self._X))
        for _ in range(_MAX_STEPS):
            tangent = self._equation.at(X, theta)
            step = tangent.operator.solve(tangent.defect, _STEP_ACCURACY)
            X = X + step
            if norm(step) < _SOLVED * (1 - theta / self.theta):
                break
        root = inverse(positive_factor(-X, "P is singular")) @ self._change.S
        return root.T @ root


def _inside(equation: Equation, fit: Parabola, moment: Moment, share: float) -> tuple[Array, float, Tangent]:
    lift = share * moment.theta * moment.energy / inner(moment.Sigma, identity(len(moment.X)))
    return inside(equation, fit, moment.X, moment.theta, lift, _GAP * moment.theta)


def _certificate(moment: Moment, s: Array, p: Array, axes: Array, extra: Array) -> DualCertificate:
    Sigma, accuracy = symmetric(moment.Sigma), _MOMENT_ACCURACY * moment.spread / norm(moment.H)
    participation = abs(column_sums((s[: len(p)].dot(Sigma) * p).T))
    q = p @ moment.tangent.C
    return DualCertificate(s, p, q, axes, extra, moment.H, accuracy, Sigma, float(moment.end), participation)


def _bracket(frame: Frame, certificate: DualCertificate, attained: float) -> Bracket:
    refuted = float(prove_unattainable(frame, certificate, attained * (1 + 2 * WIDTH)))
    estimate = min(max(certificate.estimate, float(attained)), refuted)
    return Bracket(refuted**-0.5, estimate**-0.5, float(attained) ** -0.5, certificate.participation)
