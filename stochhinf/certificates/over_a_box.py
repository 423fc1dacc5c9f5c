"""The proof that a controller attains a level for every value of the parameters in a box.

The parameters are constant, so X may depend on them (Gahinet, Apkarian and Chilali, IEEE Trans. Autom. Control 41,
1996). Here it is a polynomial in them, and the loop's matrices are enclosed by polynomials too. So is the left side of
the inequality of `attained`, which is negative definite throughout if its first term outweighs all the others. For a
digital loop the inequalities are those of `between_samples`, and the time within a piece is one more variable.

X ≻ 0 need only hold at one point. The cost is never negative, so the strict inequality keeps X from becoming singular.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._common.types import EPS, Array
from ..games.sampled.interval import Interval, acting_commands
from ..linalg.basics import BreakdownError, diagonal_blocks, identity, positive, with_zeros
from ..linalg.chebyshev import Basis, Polynomial
from ..model.family import physical_columns
from ..model.loop import ClosedLoop


class Stage(NamedTuple):
    """The drift F, the noises G and the weight W of a loop, on its states and γv; and the `length` of a phase."""

    F: Polynomial
    G: list[Polynomial]
    W: Polynomial
    length: float

    def form(self, X: Polynomial, policy: Polynomial, slope: Polynomial | None = None) -> Polynomial:
        """Enclose M(X) less the `slope` of X, in the states and in how far γv is from its `policy`."""
        (p, n), size = policy.radius.shape, len(self.W.radius)
        states, pushed = np.eye(n, size), np.eye(p, size, n)
        half = X @ self.F if slope is None else X @ self.F - (slope * 0.5) @ states
        M = (half := states.T @ half) + half.T + self.W - pushed.T @ pushed
        for G in self.G:
            M = M + G.T @ (X @ G)
        # That is the congruence with [I 0; policy I].
        moved = policy @ states
        cross = moved.T @ (M[n:] + (M[n:] @ pushed.T * 0.5) @ moved)
        return M + cross + cross.T


class BoxLoop(NamedTuple):
    """A loop over a box: one stage, or for a digital loop one for each phase of a sample, and the `jump` before them.

    A discrete loop is written as the continuous one with the same M(X).
    """

    stages: list[Stage]
    jump: Polynomial | None

    @classmethod
    def of(cls, loop: ClosedLoop, model: Polynomial, shape: Sequence[int], inverse_gamma: float) -> BoxLoop:
        """Put the `model`, which is a stack of this `shape`, in the place of the plant's own rows.

        For γ = inf it has no cost and no disturbance, and the inequality is that of stability.
        """
        plant, (count, own, _) = loop.plant.trimmed(), shape
        n, jump, p = len(plant.F), None, plant.B2.shape[1] * bool(inverse_gamma)
        commands = [(np.hstack([loop.gain, loop.passed[:, :p]]), 0.0)]

        def given(X: Array) -> Polynomial:
            """The controller's rows were multiplied by those of the sensors, and rounded."""
            return model.constant(X, len(plant.W) * EPS * np.abs(X))

        if plant.timing:
            interval, size = Interval.of(plant, plant.timing.queue), loop.gain.shape[1]
            jump = given(interval.enter) @ given(np.vstack([identity(size), loop.gain])) @ interval.leave
            commands = [
                (with_zeros(Lu, len(Lu.T), p), length) for Lu, length in acting_commands(plant, plant.timing.queue)
            ]
        size, stages = commands[0][0].shape[1] - p, []
        others, W = plant.F * (np.arange(n) >= own)[:, None], _semidefinite(plant.W) * bool(inverse_gamma)
        units = np.diag(np.append(np.ones(size), np.full(p, inverse_gamma)))
        for command, length in commands:
            s = np.vstack([np.eye(n, size + p), command, np.eye(plant.B2.shape[1], size + p, size)])
            read = given(s[physical_columns(plant, own)]) @ units
            F, *G = (np.eye(size, own) @ (model[own * i : own * (i + 1)] @ read) for i in range(count))
            signals = given(s) @ units
            F, G = (
                F + np.eye(size, n) @ (given(others) @ signals),
                [noise for noise in G if noise.size.any() or noise.radius.any()],
            )
            if plant.dt:
                F, G = F.constant(-np.eye(size, size + p) / 2), [F, *G]
            stages.append(Stage(F, G, signals.T @ (W @ signals), length))
        return cls(stages, jump)

    def transformed(self, T: Array) -> BoxLoop:
        """Return the loop in the states y with x = T y."""
        both = diagonal_blocks(T, identity(len(self.stages[0].W.radius) - len(T)))
        stages = [
            Stage((F @ both).solved(T), [(noise @ both).solved(T) for noise in G], both.T @ W @ both, length)
            for F, G, W, length in self.stages
        ]
        return BoxLoop(stages, None if self.jump is None else (self.jump @ T).solved(T))


def _semidefinite(W: Array) -> Array:
    """Return a weight that is no less, and surely semidefinite. One in single precision may be far from that."""
    root = np.sqrt(positive(W.diagonal()))
    lacking = max(-np.linalg.eigvalsh(W / root / root[:, None])[0], 0) + len(W) ** 2 * EPS
    return W + np.diag(2 * lacking * root**2 * W.any(axis=0))


class Piece(NamedTuple):
    """A part of a `stage`, of which there are so many `parts`. Time runs backwards through it, as τ goes from -1 to 1.

    X grows by the `changes` (order in τ from 1, term), and the `policy` has the terms (order in τ from 0, term). A loop
    that is not digital has one piece, with no changes.
    """

    stage: int
    parts: int
    changes: Array
    policy: Array


def failure(loop: BoxLoop, fit: Basis, P: Array, pieces: Sequence[Piece]) -> Polynomial | None:
    """Return None if the level is proved, and else the form that was not found negative.

    P has the terms of X in the basis `fit`, and for a digital loop those of X at the end of a sample.
    """
    basis = loop.stages[0].F.basis

    def polynomial(terms: Array) -> Polynomial:
        """Its terms are (order in τ, term)."""
        orders = np.column_stack([np.tile(fit.orders, (len(terms), 1)), np.arange(len(terms)).repeat(len(fit.orders))])
        return Polynomial.of(basis, orders[:, : basis.variables], terms.reshape(len(orders), *terms.shape[2:]))

    def of_changes(weights: Array, changes: Array) -> Polynomial:
        """Enclose the polynomial whose terms in τ are these whole multiples of the changes."""
        rounding = len(changes) * EPS * np.tensordot(np.abs(weights).sum(axis=0), np.abs(changes).sum(axis=1), 1)
        found = polynomial(np.tensordot(weights, changes, 1))
        return Polynomial(basis, found.terms, found.radius + rounding)

    X = end = polynomial(P[None])
    if not end.at_corner.is_positive():
        raise BreakdownError("X is not positive definite")
    for piece in pieces:
        stage, degree = loop.stages[piece.stage], len(piece.changes)
        if loop.jump is None:
            form = stage.form(X, polynomial(piece.policy))
        else:
            since_start = np.vstack([-((-1.0) ** np.arange(1, degree + 1)), identity(degree)])
            speed = 2 * piece.parts / stage.length
            rate = X.constant(speed, np.full((1, 1), 4 * EPS * speed))  # The length of a phase was rounded too.
            slope = of_changes(np.rint(chebyshev.chebder(since_start)), piece.changes) * rate
            form = stage.form(X + of_changes(since_start, piece.changes), polynomial(piece.policy), slope)
            X = X + of_changes(since_start.sum(axis=0, keepdims=True), piece.changes)
        if not (-form.range).is_positive():
            return form
    if loop.jump is not None and not (fall := end - loop.jump.T @ X @ loop.jump).range.is_positive():
        return fall
    return None
