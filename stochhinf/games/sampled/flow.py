"""The value over one sample, as a polynomial on each of a few pieces; and small changes of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.basics import BreakdownError, are_positive, identity
from ...linalg.collocation import CONVERGED, DEGREE, at_all_nodes, at_fewer_nodes, first_slope, halves, least_degree
from .phase import PLAIN_STEP, Phase, Stepper, linear_slope

ACCURACY = 1e-9  # The error of the slope that a search allows, as a share of its terms.
FINE_ACCURACY = 1e-13  # The same where a proof needs more.
_ROUND_OFF = 2e-13  # Of the largest terms; the slope of a polynomial is no better known than this.
_SHORTEST = 2.0**-26  # Of the first piece. Only a value that grows without bound needs shorter ones.
_MAX_PIECES = 2000  # In one phase.
_MAX_VALUES = 60_000_000  # They may hold this many numbers, 480 MB.


class LongSampleError(BreakdownError):
    """The sample needs too many pieces. That is due to the plant, so another controller would fare no better."""


@dataclass(frozen=True)
class Piece:
    """X at the start of a piece, its `changes` at the nodes, and the `sizes` of the slope's terms at both ends."""

    phase: Phase
    length: float
    theta: float
    start: Array
    changes: Array
    sizes: tuple[Array, Array]
    stepper: Stepper

    @property
    def values(self) -> Array:
        """X at the nodes."""
        return self.start + self.changes

    @cached_property
    def worst(self) -> Array:
        """The worst disturbance at the nodes, over θ."""
        return self.phase.worst(self.values, self.theta)

    @cached_property
    def closed(self) -> tuple[Array, Array]:
        """The drift and each noise under the worst disturbance, at the nodes unless they are constant."""
        game = self.phase.game
        return self.phase.closed(self.theta * self.worst) if self.theta else (game.A, game.C)

    @cached_property
    def _motion(self) -> float:
        """About the fastest rate of a small change of X, times the length."""
        phase = self.phase
        if self.length * phase.rate > PLAIN_STEP or (self.theta and phase.game.coupled):
            return math.inf
        pushed = self.theta * np.abs(self.worst @ phase.game.B2).sum(axis=-1).max(initial=0)
        return self.length * (phase.rate_of_poles + 2 * pushed)

    def linearised(self, X: Array, source: Array | None, tolerance: float) -> Array:
        """Return the changes at the nodes of a small change X of the value. A short piece takes a lower degree."""
        (drift, noises), degree = self.closed, least_degree(self._motion, tolerance)
        if degree < DEGREE:
            fewer = at_fewer_nodes(drift, degree) if self.theta else drift
            slope = partial(linear_slope, fewer, noises, None if source is None else at_fewer_nodes(source, degree))
            with suppress(BreakdownError):  # The poles do not show a chain of integrators, which needs more.
                return at_all_nodes(self.stepper(slope, X, tolerance, degree=degree))
        return self.stepper(partial(linear_slope, drift, noises, source), X, tolerance)

    def is_concave(self) -> bool:
        """Tell whether I - θS is positive definite at the nodes."""
        return not self.phase.game.coupled or are_positive(self.phase.penalty(self.values, self.theta))


@dataclass(frozen=True)
class Flow:
    """The value over one sample, from its end back to its start."""

    pieces: list[Piece]

    @classmethod
    def of(cls, phases: Sequence[Phase], X: Array, theta: float, accuracy: float, near: Flow | None = None) -> Flow:
        """Carry X back through the phases. Raise `BreakdownError` if the disturbance can make it unbounded.

        The pieces of a flow that is `near` to this one are tried first, and are its first guess.
        """
        pieces: list[Piece] = []
        for phase in reversed(phases):
            earlier = [piece for piece in near.pieces if piece.phase is phase] if near else []
            pieces += _along(earlier, X, theta, accuracy) or _pieces(phase, X, theta, accuracy)
            X = pieces[-1].values[-1]
        return cls(pieces)

    @property
    def change(self) -> Array:
        """X at the start of the sample, less X at its end."""
        return np.sum([piece.changes[-1] for piece in self.pieces], axis=0)

    def again(self, X: Array, sources: Sequence[Array], tolerance: float) -> Flow:
        """Carry a nearby X back over the same pieces, with `sources` added to the slope at the nodes of each."""
        pieces = []
        for piece, source in zip(self.pieces, sources, strict=True):
            # The fastest modes magnify an error of X in its slope.
            own = tolerance / max(1.0, piece.length * piece.phase.rate) ** 2
            changes = piece.stepper(partial(piece.phase.slope, piece.theta, source=source), X, own, piece.changes)
            pieces.append(replace(piece, start=X, changes=changes))
            if not pieces[-1].is_concave():
                raise BreakdownError("Mvv lost its sign")
            X = X + changes[-1]
        return Flow(pieces)

    def linearised(
        self, X: Array, sources: Sequence[Array] | None = None, tolerance: float = CONVERGED
    ) -> Iterator[tuple[Array, Array]]:
        """Carry back a small change X of the value, or a stack of them; yield each piece's start and changes."""
        for i, piece in enumerate(self.pieces):
            changes = piece.linearised(X, None if sources is None else sources[i], tolerance)
            yield X, changes
            X = X + changes[..., -1, :, :]

    def linear_change(self, X: Array, sources: Sequence[Array] | None = None, tolerance: float = CONVERGED) -> Array:
        """Return the whole change under `linearised`."""
        return sum((changes[..., -1, :, :] for _, changes in self.linearised(X, sources, tolerance)), 0 * X)

    @cached_property
    def discrete(self) -> Array:
        """The step of E y over the sample, and then each noise as if it all struck in the middle of a piece.

        The mean is exact for θ = 0, where the drift is constant.
        """
        factors = identity(len(self.pieces[0].start))[None]
        for piece in self.pieces:
            drift, noises = piece.closed
            drifts = halves(drift) if piece.theta else np.array([drift, drift])
            late, early = scipy.linalg.expm(piece.length / 2 * drifts)
            noises = math.sqrt(piece.length) * (noises.mean(axis=1) if noises.ndim > 3 else noises)
            factors = factors @ late
            factors = np.concatenate([factors, factors[0] @ noises]) @ early
        return factors


def _along(earlier: list[Piece], X: Array, theta: float, accuracy: float) -> list[Piece]:
    """Return pieces as long as the `earlier` ones, or none if one of them is too long now."""
    pieces: list[Piece] = []
    for last in earlier:
        size = pieces[-1].sizes[1] if pieces else last.phase.size(X, theta)
        if (piece := _piece(last.phase, X, size, theta, last.length, accuracy, last.changes)) is None:
            return []
        pieces.append(piece)
        X = X + piece.changes[-1]
    return pieces


def _pieces(phase: Phase, X: Array, theta: float, accuracy: float) -> list[Piece]:
    """Begin with a piece in which the fastest mode shows. Double it where that works, and halve it where it does not.

    Each length is the phase's over a power of two, so that they add up exactly.
    """
    share = 1.0
    while share * phase.length * phase.rate > PLAIN_STEP:
        share /= 2
    pieces: list[Piece] = []
    done, shortest, size = 0.0, _SHORTEST * share, phase.size(X, theta)
    while done < 1:
        if len(pieces) >= min(_MAX_PIECES, _MAX_VALUES // (DEGREE * X.size)):
            raise LongSampleError("the plant oscillates too many times within one sample")
        piece = _piece(phase, X, size, theta, share * phase.length, accuracy)
        if piece is None:
            share /= 2
            left = (1 - done) * phase.length
            if share < shortest or phase.escapes(X, theta, left) or not are_positive(phase.penalty(X, theta)):
                raise BreakdownError("the disturbance can make the cost unbounded within one sample")
            continue
        pieces.append(piece)
        X, size, done = X + piece.changes[-1], piece.sizes[1], done + share
        if done < 1 and done % (2 * share) == 0 and 2 * piece.length <= phase.longest_piece(done * phase.length):
            share *= 2
    return pieces


def _piece(
    phase: Phase, X: Array, size: Array, theta: float, length: float, accuracy: float, guess: Array | None = None
) -> Piece | None:
    """Return the piece, or None if it is too long."""
    slope = partial(phase.slope, theta)
    try:
        stepper = phase.stepper(X, theta, length)
        changes = stepper(slope, X, CONVERGED, guess)
        piece = Piece(phase, length, theta, X, changes, (size, phase.size(X + changes[-1], theta)), stepper)
        root, error = np.sqrt(np.maximum(*piece.sizes)), np.abs(first_slope(changes, length) - slope(X))
    except BreakdownError:
        return None
    if not (error <= accuracy * np.outer(root, root) + _ROUND_OFF * root.max() ** 2).all():
        return None
    return piece if piece.is_concave() else None
