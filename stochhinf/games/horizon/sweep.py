"""The value and the best policies along the legs of a horizon: the Riccati recursion, and its differential equation.

Over a span the value is a polynomial on each of a few pieces, as it is between the samples of a digital loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import BreakdownError, identity, norm_bound, symmetric
from ...linalg.collocation import DEGREE, NODES, StiffPart, collocate, first_slope
from .legs import Span, Step
from .stage import Stage

_ACCURACY = 1e-10  # The error of the slope, as a share of its terms.
_LEAST_SIZE = 1e-7  # Each state's terms count as at least this share of the largest,
_NO_SIZE = 1e-100  # and as this much where there is no cost at all.
_LARGEST = 1e100  # Products of a larger value would overflow.
_PLAIN_STEP = 4  # Over the loop's rate. Up to here a piece needs no `StiffPart`, and the first piece is no longer.
_SAFETY = 0.8  # Of the length at which a piece would just meet the accuracy.
_CHANGE = (0.3, 3.0)  # The least and the greatest factor from one piece's length to the next.
_SHORTEST = 1e-9  # Of the time so far, or of the plant's time constant. Only a value that escapes needs less.
_FIRST_SHORTEST = 1e-12  # Of the first length that is tried. The terminal weight may bring its own fast motion.
_MAX_TRIES = 5000  # Of pieces in one span. They take about ten seconds.
_MAX_FAILURES = 300  # Of those whose iteration fails, which each take far longer.
_ROUND_OFF = 1e-26  # Of the terms of the last step. A value that has cancelled to less puts no price on a control.


class EscapeError(BreakdownError):
    """With this time `to_go` the value grows without bound, or M(X) has no saddle point any more."""

    def __init__(self, to_go: float) -> None:
        super().__init__("the value escapes")
        self.to_go = to_go


class Piece(NamedTuple):
    """The part of a `span` between two `ends`: X at its `start`, and its `changes` and the policies L at the nodes.

    `sizes` are those of the slope's terms at both ends, and the `stepper` is `collocate` for this piece.
    """

    span: Span
    ends: tuple[float, float]
    start: Array
    changes: Array
    L: Array
    sizes: tuple[Array, Array]
    stepper: Callable[..., Array]

    @property
    def X(self) -> Array:
        """The value at its end, which is the earlier time."""
        return np.asarray(self.start + self.changes[-1])

    @property
    def length(self) -> float:
        """The time that it spans."""
        return self.ends[1] - self.ends[0]

    @property
    def stage(self) -> Stage:
        """That at its nodes."""
        return self.span.stage(self.ends[0] + self.length * NODES)


class Move(NamedTuple):
    """The value X before a `step`, the policies L, and the `size` of each state's terms."""

    step: Step
    X: Array
    L: Array
    size: Array


def sweep(
    legs: Iterable[Span | Step], X: Array, inverse_gamma: float, tick: Callable[[], None], ceiling: float = math.inf
) -> list[Piece | Move]:
    """Carry the value X back from the end. Raise `EscapeError` where there is none, or else `BreakdownError`.

    A value with an entry above the `ceiling` counts as none.
    """
    parts, terms = list[Piece | Move](), np.abs(X.diagonal())
    for leg in legs:
        for part in [_move(leg, X, terms, inverse_gamma)] if isinstance(leg, Step) else _pieces(leg, X, inverse_gamma):
            parts.append(part)
            X, terms = part.X, part.size if isinstance(part, Move) else 0 * part.sizes[1]
            if (size := np.abs(X).max()) > ceiling:
                raise EscapeError(leg.to_go + (part.ends[1] if isinstance(part, Piece) else 0))
            if not size < _LARGEST:
                raise BreakdownError("the value overflows")
            tick()
    return parts


def peak(parts: Iterable[Piece | Move], last: Array) -> float:
    """Return the largest entry of any value in a sweep from the `last`."""
    values = (part.X if isinstance(part, Move) else part.start + part.changes for part in parts)
    return float(max(np.abs(X).max() for X in (last, *values)))


def floored(size: Array) -> Array:
    """Return sizes none of which is negligible beside the others."""
    return np.asarray(size + _LEAST_SIZE * size.max() + _NO_SIZE)


def _move(step: Step, X: Array, terms: Array, inverse_gamma: float) -> Move:
    stage, u = step.stage.at_level(inverse_gamma), slice(step.stage.states, step.stage.states + step.stage.controls)
    M = stage.form(X)
    try:
        sure = M.copy()
        sure[u, u] -= _ROUND_OFF * np.diag((terms @ stage.G[..., u] ** 2).sum(axis=0))
        stage.check_saddle(sure)
        L = stage.policies(M)
    except BreakdownError:
        raise EscapeError(step.to_go) from None
    # The policies go into the step first, as in Joseph's form of the Kalman filter, so that little cancels afterwards.
    return Move(step, symmetric(stage.played(L).form(X)), L, stage.size(X, L))


def _rate(stage: Stage) -> float:
    """Bound how fast the second moments change if the inputs are zero."""
    assert stage.F is not None
    n = stage.states
    return 2 * norm_bound(stage.F[:, :n]) + sum(norm_bound(noise[:, :n]) ** 2 for noise in stage.G)


def _pieces(span: Span, X: Array, inverse_gamma: float) -> Iterator[Piece]:
    """Choose the length of each piece by the error of the last, which falls as the power of its degree."""
    done, length, shortest, here, failures = 0.0, math.nan, math.nan, None, 0
    for _ in range(_MAX_TRIES):
        if here is None:
            here = _Start(span, done, X, inverse_gamma)
            length = length if done else span.length / max(1.0, span.length * here.rate / _PLAIN_STEP)
            shortest = _SHORTEST * done / max(1.0, done * _rate(here.stage)) or _FIRST_SHORTEST * length
        end = span.length if done + length / _SAFETY > span.length else done + length
        if not end > done or length < shortest:
            raise EscapeError(span.to_go + done)
        piece, error = here.piece(end)
        if (failures := failures + math.isinf(error)) > _MAX_FAILURES:
            raise BreakdownError("its gains are so high that the steps of its integration do not converge")
        length = (end - done) * float(np.clip(_SAFETY * error ** (-1 / DEGREE) if error else math.inf, *_CHANGE))
        if piece is not None:
            yield piece
            if end == span.length:
                return
            done, X, here = end, piece.X, None
    raise BreakdownError("the value changes too often within the horizon")


class _Start:
    """The value X at a time `done` within a span, from which pieces are tried."""

    def __init__(self, span: Span, done: float, X: Array, inverse_gamma: float) -> None:
        self._span, self._done, self._X, self._unit = span, done, X, inverse_gamma
        self.stage = span.stage(done).at_level(inverse_gamma)
        try:
            self.stage.check_saddle(M := self.stage.form(X))
            L = self.stage.policies(M)
        except BreakdownError:
            raise EscapeError(span.to_go + done) from None
        self._closed, self._slope, self._size = self.stage.played(L), self.stage.slope(X), self._terms(self.stage, X, L)
        self.rate = _rate(self._closed)

    def _terms(self, stage: Stage, X: Array, L: Array) -> Array:
        return floored(stage.size(X, L) + np.abs(X.diagonal()) / self._span.length)

    def piece(self, end: float) -> tuple[Piece | None, float]:
        """Return the piece up to this time unless it is too long, and its error as a share of what is allowed."""
        X, length, (F, G) = self._X, end - self._done, self._closed[:2]
        stage, motion = self._span.stage(self._done + length * NODES).at_level(self._unit), length * self.rate
        assert F is not None
        try:
            stiff = StiffPart(F, G.reshape(-1, *identity(len(F)).shape), length) if motion > _PLAIN_STEP else None
            stepper = partial(collocate, step=length, pace=min(1.0, motion), stiff=stiff)
            changes = stepper(stage.slope, X)
            stage.check_saddle(M := stage.form(X + changes))
            L = stage.policies(M)
        except BreakdownError:
            # At the edge of having a saddle point, a piece fails however little the value moves in it.
            if motion < _PLAIN_STEP and length * np.abs(self._slope).max() < _ACCURACY * np.abs(X).max():
                raise EscapeError(self._span.to_go + self._done) from None
            return None, math.inf
        sizes = self._size, self._terms(self._span.stage(end).at_level(self._unit), X + changes[-1], L[-1])
        root = np.sqrt(np.maximum(*sizes))
        error = float((np.abs(first_slope(changes, length) - self._slope) / np.outer(root, root)).max()) / _ACCURACY
        piece = Piece(self._span, (self._done, end), X, changes, L, sizes, stepper)
        return (piece, error) if error <= 1 else (None, error if error > 1 else math.inf)
