"""The value y'Xy between two samples, where y holds the state and the commands, and only the disturbance acts.

With s for the time that is left until the next sample, and θ = 1/γ²,

    dX/ds = F'X + XF + Σ G'XG + W + θ g'(I - θS)⁻¹ g,    g = B'X + Σ E'XG + Wvy,    S = Σ E'XE + Wvv.

The worst disturbance is v = θ (I - θS)⁻¹ g y. The solution is kept as a polynomial on each of a few pieces.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from ..._common.types import TINY, Array
from ...linalg.basics import (
    BreakdownError,
    are_positive,
    fastest_pole,
    identity,
    is_finite,
    least_eigenpair,
    norm_bound,
    solve,
    transposed,
)
from ...linalg.collocation import (
    CONVERGED,
    DEGREE,
    StiffPart,
    at_all_nodes,
    at_fewer_nodes,
    collocate,
    first_slope,
    halves,
    least_degree,
)
from ...linalg.coordinates import balancing
from ...linalg.discretization import SampleStep
from ..model_game import ModelGame

ACCURACY = 1e-9  # The error of the slope that a search allows, as a share of its terms.
FINE_ACCURACY = 1e-13  # The same where a proof needs more.
_ROUND_OFF = 2e-13  # Of the largest terms; the slope of a polynomial is no better known than this.
_LEAST_SIZE = 1e-7  # Each state's terms count as at least this share of the largest, leaving fast modes aside.
_PLAIN_STEP = 4  # Over the rate. Up to here a piece needs no `StiffPart`, and the first piece is no longer.
_TURN = 1.25  # A piece spans at most this many radians of each mode,
_DECAYED = 25  # until that has decayed by this power of e.
_SHORTEST = 2.0**-26  # Of the first piece. Only a value that grows without bound needs shorter ones.
_ESCAPE = 8  # Such a value is given up sooner, if so many times its time to the pole is left of the phase.
_MAX_PIECES = 2000  # In one phase.
_MAX_VALUES = 60_000_000  # They may hold this many numbers, 480 MB.

Stepper = Callable[..., Array]  # It is `collocate`, for one piece.


class LongSampleError(BreakdownError):
    """The sample needs too many pieces. That is due to the plant, so another controller would fare no better."""


@dataclass(frozen=True)
class Phase:
    """A part of the sample in which the same command acts: a game on y without controls, for this `length`.

    It keeps the discrete `steps` that were made of it, since every question about a loop starts with one.
    """

    game: ModelGame
    length: float
    steps: dict[tuple[bool, float], tuple[SampleStep, Array]] = field(default_factory=dict)

    @cached_property
    def rate(self) -> float:
        """A bound on how fast second moments change. The commands, which do not move, add nothing to it."""
        moving = np.flatnonzero(self.game.A.any(axis=1) | self.game.C.any(axis=(0, 2)))
        A, C = self.game.A[moving][:, moving], self.game.C[:, moving][:, :, moving]
        if not moving.size:
            return 0.0
        change = balancing(A, C)
        return 2 * norm_bound(change.dynamics(A)) + sum(norm_bound(G) ** 2 for G in change.dynamics(C))

    @cached_property
    def own_rate(self) -> float:
        """The same from the poles of the drift and of each noise. That is no bound, but far less for many states."""
        return 2 * float(np.abs(self._poles).max()) + sum(fastest_pole(G) ** 2 for G in self.game.C)

    @cached_property
    def _poles(self) -> Array:
        return np.linalg.eigvals(self.game.A)

    def longest_piece(self, elapsed: float) -> float:
        """Return the longest piece that follows every oscillation which is still alive."""
        alive = self._poles[self._poles.real * elapsed > -_DECAYED]
        return _TURN / (np.abs(alive.imag).max(initial=0) + TINY)

    def stepper(self, X: Array, theta: float, length: float) -> Stepper:
        """Return what gives the changes at the nodes of a piece that starts near X, from its slope and its start."""
        motion, stiff = length * self.rate, None
        if motion > _PLAIN_STEP:
            stiff = StiffPart(*self.closed(theta * self.worst(X, theta)), length)
        return partial(collocate, step=length, pace=min(1.0, motion), stiff=stiff)

    def closed(self, Lv: Array) -> tuple[Array, Array]:
        """Return the drift and each noise under v = Lv y, where Lv may be a stack."""
        game = self.game
        if not game.coupled:
            return game.A + game.B2 @ Lv, game.C
        noises = [G + E @ Lv for G, E in zip(game.C, game.E, strict=True)]
        return game.A + game.B2 @ Lv, np.array(noises) if noises else game.C

    def effect(self, X: Array, weighted: bool = True) -> tuple[Array, Array | None]:
        """Return g and S, or unless `weighted` their parts that are linear in X. An S that is always zero is None."""
        game, g = self.game, self.game.B2.T @ X
        if not game.coupled:
            return g, None
        S = np.zeros((*X.shape[:-2], *game.Wvv.shape))
        for G, E in zip(game.C, game.E, strict=True):
            EX = E.T @ X
            g, S = g + EX @ G, S + EX @ E
        return (g + game.Wvx, S + game.Wvv) if weighted else (g, S)

    def worst(self, X: Array, theta: float) -> Array:
        """Return (I - θS)⁻¹ g."""
        g, S = self.effect(X)
        return g if S is None or not theta else solve(identity(S.shape[-1]) - theta * S, g)

    def penalty(self, X: Array, theta: float) -> Array:
        """Return I - θS, which must stay positive definite."""
        S, eye = self.effect(X)[1], identity(self.game.B2.shape[1])
        return eye if S is None else eye - theta * S

    def slope(self, theta: float, X: Array, source: Array | None = None) -> Array:
        """Return dX/ds, with the `source` added to W."""
        game, half = self.game, _half_slope(self.game.A, self.game.C, X)
        if theta:
            g = self.effect(X)[0]
            half += transposed(g) @ (theta / 2 * (self.worst(X, theta) if game.coupled else g))
        slope = half + transposed(half)
        slope += game.Q if source is None else game.Q + source
        return slope

    def escapes(self, X: Array, theta: float, time: float) -> bool:
        """Tell whether X is about to grow without bound: where v acts most, its square already rules its slope."""
        B = self.game.B2
        if not (theta and B.size and is_finite(X)):
            return False
        least, v = least_eigenpair(-B.T @ X @ B)
        rate, b = -theta * least, B @ v
        return rate * time > _ESCAPE and 2 * b @ self.slope(theta, X) @ b > -least * rate

    def size(self, X: Array, theta: float) -> Array:
        """Return, for each state, the size of the terms that cancel in the slope at X."""
        game, worst = self.game, self.worst(X, theta)
        size = 2 * np.abs(X * game.A).sum(axis=0) + np.abs(game.Q.diagonal()) + theta * (worst * worst).sum(axis=0)
        for G in game.C:
            size += np.abs((G * (X @ G)).sum(axis=0))
        slow = np.abs(X.diagonal()) * min(self.rate, 1 / self.length)
        largest = min(size.max(), (np.abs(X.diagonal()) / self.length + game.Q.diagonal()).max())
        return size + slow + _LEAST_SIZE * largest + TINY


def _linear_slope(A: Array, noises: Array, source: Array | None, X: Array) -> Array:
    half = _half_slope(A, noises, X)
    return half + transposed(half) if source is None else half + transposed(half) + source


def _half_slope(A: Array, noises: Array, X: Array) -> Array:
    """Return what gives A'X + XA + Σ G'XG, once its transpose is added."""
    half = X @ A
    for i in range(len(noises)):
        G = noises[i]
        half += (0.5 * transposed(G)) @ X @ G
    return half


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
        if self.length * phase.rate > _PLAIN_STEP or (self.theta and phase.game.coupled):
            return math.inf
        pushed = self.theta * np.abs(self.worst @ phase.game.B2).sum(axis=-1).max(initial=0)
        return self.length * (phase.own_rate + 2 * pushed)

    def linearised(self, X: Array, source: Array | None, tolerance: float) -> Array:
        """Return the changes at the nodes of a small change X of the value. A short piece takes a lower degree."""
        (drift, noises), degree = self.closed, least_degree(self._motion, tolerance)
        drift = at_fewer_nodes(drift, degree) if self.theta else drift
        source = None if source is None else at_fewer_nodes(source, degree)
        return at_all_nodes(self.stepper(partial(_linear_slope, drift, noises, source), X, tolerance, degree=degree))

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
            late, early = scipy.linalg.expm(
                piece.length / 2 * (halves(drift) if piece.theta else np.array(2 * [drift]))
            )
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
    while share * phase.length * phase.rate > _PLAIN_STEP:
        share /= 2
    pieces: list[Piece] = []
    done, shortest, size = 0.0, _SHORTEST * share, phase.size(X, theta)
    while done < 1:
        if len(pieces) >= min(_MAX_PIECES, _MAX_VALUES // (DEGREE * X.size)):
            raise LongSampleError("the plant oscillates too many times within one sample")
        piece = _piece(phase, X, size, theta, share * phase.length, accuracy)
        if piece is None:
            share /= 2
            if (
                share < shortest
                or phase.escapes(X, theta, (1 - done) * phase.length)
                or not are_positive(phase.penalty(X, theta))
            ):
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
