"""The search for the X with which a level is proved over a box: solve at some nodes, and interpolate.

At each node X solves the loop's Riccati equation with a weight added, which is the margin of the proof. That weight is
the inverse of how far a disturbance can move each state, so that it takes the least from the level. The proof works in
states in which the weight is a multiple of the identity. All arrays here are stacks, with one matrix for each node.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev

from ..._common.types import Array
from ...certificates.over_a_box import BoxLoop, Piece
from ...linalg.basics import BreakdownError, identity, is_positive, positive_factor, transposed
from ...linalg.chebyshev import Basis
from ...linalg.coordinates import balancing
from ...linalg.lyapunov import lyapunov

_MAX_STEPS = 30  # Of Newton's method. At 0.1% from the norm it takes about eight.
_ROUGH = 1e-2  # The first solution only shapes the margin, so its last step may be this share of it.
_SOLVED = 0.02  # The second must leave a defect below this share of the margin.
_ACCURACY = 1e-6  # Of each Lyapunov solve; the next step corrects its error.
_EVERY_STATE = 1e-3  # Of the disturbance. So much is taken to act on each state, or some would have no bound on X.
_RAISE = 0.15  # At 1/4 the margin would use up all the room below γ, and X would be far from any polynomial.
_HALVINGS = 8  # That is an estimate, and it is halved so often at most.
_TIMES = chebyshev.chebpts1(8)  # Within each piece of a sample, X has the slope that it should at these times.
_SERIES = np.linalg.inv(chebyshev.chebvander(_TIMES, len(_TIMES) - 1))
_INTEGRAL = chebyshev.chebint(_SERIES, lbnd=-1)  # From the slopes there to the terms of the change of X.
_CHANGES = chebyshev.chebvander(np.append(_TIMES, 1), len(_TIMES)) @ _INTEGRAL  # To its values there, and at the end.
_PICARD_STEPS = 40  # A piece is so short that about twelve will do.
_PICARD_TOL = 1e-11  # Of the change of X over the piece.
_PIECE = 1.0  # The fastest mode of the plant moves by this much in a piece.


class NodeError(BreakdownError):
    """The equation has no stabilising solution at this `node`, so the level may not be attained there."""

    def __init__(self, node: int) -> None:
        super().__init__("the Riccati equation has no stabilising solution")
        self.node = node


class Worst(NamedTuple):
    """The `defect` of X, the worst `policy`, the drift A and the noises C under it, and the `source` B B' of v."""

    defect: Array
    policy: Array
    A: Array
    C: Array
    source: Array


class _Stage(NamedTuple):
    F: Array
    G: Array  # As (noise, node, ...).
    W: Array
    length: float

    def hamiltonian(self, X: Array, margin: float) -> tuple[Array, Array, Array]:
        """Return the defect, the policy and -Mvv. X may have a further axis before that of the nodes."""
        n, M = X.shape[-1], self.W + sum((transposed(G) @ X @ G for G in self.G), 0 * X[..., :1, :1])
        drift, penalty = X @ self.F, identity(len(self.W) - n) - M[..., n:, n:]
        cross = M[..., n:, :n] + transposed(drift[..., n:])
        policy = np.linalg.solve(penalty, cross) if len(self.G) or self.W[n:, n:].any() else cross
        half = drift[..., :n] + (M[..., :n, :n] + transposed(cross) @ policy + margin * identity(n)) / 2
        return half + transposed(half), policy, penalty

    def worst(self, X: Array, margin: float) -> Worst:
        """Return all that Newton's method needs."""
        (defect, policy, penalty), n = self.hamiltonian(X, margin), X.shape[-1]
        _check(np.isfinite(defect).all(axis=(1, 2)))
        _check(np.linalg.eigvalsh(penalty).min(axis=1, initial=1) > 0)
        rows = np.concatenate([self.F[None], self.G])
        closed, B = rows[..., :n] + rows[..., n:] @ policy, rows[..., n:]
        return Worst(defect, policy, closed[0], closed[1:], (B @ np.linalg.inv(penalty) @ transposed(B)).sum(axis=0))


def _check(holds: Any) -> None:
    if not holds.all():
        raise NodeError(int(holds.argmin()))


class Equation:
    """The Riccati equation of a loop at the nodes of `fit`. Each phase of a digital loop has so many `parts`.

    Its unknown is then X at the end of a sample, and its `flow` has the slopes and the policies of the last evaluation.
    """

    def __init__(self, loop: BoxLoop, fit: Basis, parts: list[int]) -> None:
        self.stages, self.parts, self.flow = [], parts, list[tuple[int, Array, Array]]()
        for F, G, W, length in loop.stages:
            rows = np.array([one.at_nodes(fit) for one in (F, *G)])
            self.stages.append(_Stage(rows[0], rows[1:], W.terms[0], length))
        self.jump, self.n = None if loop.jump is None else loop.jump.terms[0], len(loop.stages[0].F.radius)

    def worst(self, P: Array, margin: float) -> Worst:
        """Evaluate it. For a digital loop that is the discrete equation from sample to sample, per unit of time."""
        if self.jump is None:
            found = self.stages[0].worst(P, margin)
            self.flow = [(0, np.zeros((0, *P.shape)), found.policy[None])]
            return found
        X, h, self.flow = P, sum(stage.length for stage in self.stages), []
        mean, noises, source = identity(self.n)[None], list[Array](), 0 * P
        for number, stage in reversed(list(enumerate(self.stages))):
            for _ in range(self.parts[number]):
                length, before = stage.length / self.parts[number], X
                X = self._through(number, length, X, margin)
                # Newton's method needs the derivative only roughly, so it is that in the middle of each piece.
                middle = stage.worst((X + before) / 2, margin)
                half = mean @ (step := scipy.linalg.expm(length / 2 * middle.A))
                noises = [*(noise @ step @ step for noise in noises), *(math.sqrt(length) * half @ middle.C @ step)]
                mean, source = half @ step, source + length * half @ middle.source @ transposed(half)
        defect = (self.jump.T @ X @ self.jump - P) / h + margin * identity(self.n)
        C = np.array([mean, *noises]) @ self.jump / math.sqrt(h)
        return Worst((defect + transposed(defect)) / 2, P[:, :0], 0 * P - identity(self.n) / (2 * h), C, source / h)

    def _through(self, number: int, length: float, X: Array, margin: float) -> Array:
        """Follow X back through a piece, by Picard's iteration on the collocation equations."""
        changes = np.zeros((len(_CHANGES), *X.shape))
        for _ in range(_PICARD_STEPS):
            slopes, policy, _ = self.stages[number].hamiltonian(X + changes[:-1], margin)
            last, changes = changes[-1], np.tensordot(_CHANGES, length / 2 * slopes, 1)
            if not np.abs(changes[-1] - last).max() > _PICARD_TOL * np.abs(last).max():
                break
        self.flow.append(
            (number, np.tensordot(_INTEGRAL, length / 2 * slopes, 1)[1:], np.tensordot(_SERIES, policy, 1))
        )
        return np.asarray(X + changes[-1])

    def solved(self, P: Array, margin: float) -> tuple[Array, Worst]:
        """Run Newton's method from below: closely with a margin, and else roughly."""
        done = np.zeros(len(P), bool)
        for _ in range(_MAX_STEPS):
            found = self.worst(P, margin)
            if margin:
                done = np.abs(found.defect).sum(axis=1).max(axis=1) < _SOLVED * margin
            if done.all():
                return P, found
            step = 0 * P
            step[~done] = _solutions(found, found.defect, np.flatnonzero(~done))[0]
            P = P + step
            _check(np.trace(P, axis1=1, axis2=2) >= 0)
            done = (np.abs(step.diagonal(0, 1, 2)) <= _ROUGH * P.diagonal(0, 1, 2) + _ACCURACY * np.abs(P).max()).all(
                axis=1
            )
        raise NodeError(int(done.argmin()))


def _solutions(found: Worst, right: Array, nodes: Array, adjoint: bool = False, times: int = 1) -> list[Array]:
    """Solve the Lyapunov equation of the worst-case loop at some nodes, and again for each solution so many times."""
    solutions = np.empty((times, len(nodes), *right.shape[1:]))
    for i, node in enumerate(nodes):
        A, C, X = found.A[node], found.C[:, node], right[node]
        try:
            operator = lyapunov(A.T, transposed(C)) if adjoint else lyapunov(A, C)
            for k in range(times):
                X = solutions[k, i] = operator.solve(X, _ACCURACY)
        except BreakdownError:
            raise NodeError(int(node)) from None
    return list(solutions)


def parts_of(loop: BoxLoop) -> list[int]:
    """Return into how many pieces each phase of a digital loop is to be cut."""
    rates = []
    for F, G, _, _ in loop.stages:
        first, *noises = (np.abs(np.linalg.eigvals(X.terms[0, :, : len(X.radius)])).max() for X in (F, *G))
        rates.append(first + sum(noise**2 for noise in noises))
    return [1 + int(rate * stage.length / _PIECE) for rate, stage in zip(rates, loop.stages, strict=True)]


def balanced(loop: BoxLoop) -> Array:
    """Return the scaling of the states that suits a loop."""
    (F, G, W, _), n = loop.stages[0], len(loop.stages[0].F.radius)
    rows = np.array([X.size for X in (F, *G)])
    A, B = rows[0, :, :n], np.hstack(list(rows[..., n:]))
    if loop.jump is not None:
        A = sum(stage.F.size[:, :n] for stage in loop.stages) + loop.jump.size / sum(own.length for own in loop.stages)
    return np.diag(balancing(A, rows[1:, :, :n], B @ B.T, W.size[:n, :n]).T)


def storage(loop: BoxLoop, fit: Basis, parts: list[int]) -> tuple[BoxLoop, Array, list[Piece]]:
    """Return the loop in the states that suit the proof, and the terms of X in those."""
    (nodes, interpolation), every = fit.interpolation, np.arange(len(fit.orders))
    equation = Equation(loop, fit, parts)
    eye = np.broadcast_to(identity(equation.n), (len(nodes), equation.n, equation.n))
    P, found = equation.solved(0 * eye, 0.0)
    # One solve gives the variance under white noise. A second gives about the square of the largest amplitude.
    source = found.source + (_EVERY_STATE * np.abs(found.source).max() or 1.0) * eye
    variance, amplitude = _solutions(found, source, every, adjoint=True, times=2)
    _check(np.array([is_positive(X) for X in variance]))
    amplitude = amplitude.mean(axis=0)
    if equation.jump is not None:
        amplitude = amplitude + equation.jump @ amplitude @ equation.jump.T
    T = positive_factor(amplitude, "the loop is within round-off of the edge of stability")
    loop, P = loop.transformed(T), T.T @ P @ T
    equation = Equation(loop, fit, parts)
    found = equation.worst(P, 0.0)
    # A margin ε raises X by about εY, and the left side by ε² Y B B'Y.
    Y = _solutions(
        found,
        eye
        if equation.jump is None
        else eye + transposed(found.C[0]) @ found.C[0] * sum(stage.length for stage in loop.stages),
        every,
    )[0]
    margin = _RAISE / (np.linalg.eigvalsh(Y @ found.source @ Y).max() or 1.0)
    for _ in range(_HALVINGS):
        with suppress(NodeError):
            P = equation.solved(P + margin * Y, margin)[0]
            break
        margin /= 2
    else:
        raise BreakdownError("no margin was found for the proof")

    def terms(values: Array, even: bool = True) -> Array:
        X = np.moveaxis(np.tensordot(interpolation, values, (1, -3)), 0, -3)
        return (X + transposed(X)) / 2 if even else X

    return loop, terms(P), [Piece(k, parts[k], terms(X), terms(policy, False)) for k, X, policy in equation.flow]
