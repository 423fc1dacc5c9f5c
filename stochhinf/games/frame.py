"""The coordinates and the precision in which a game is worked on, and the order in which they are tried."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._common.types import TINY, Array, frozen
from ..linalg.basics import BreakdownError, identity, is_positive, norm
from ..linalg.coordinates import Coordinates, elimination, whitening
from ..linalg.precision import MAX_EXTENDED_STATES, extended_precision, is_extended, rounded, to_extended
from .game import Game
from .model_game import ModelGame, with_matrices
from .root import least_weight

T = TypeVar("T")

_MAX_WHITENINGS = 3  # Each resolves thirteen orders of magnitude in P; a gain that needs more cannot be stored.
_CONDITIONED = 1e-4  # A value that is not definite by this share of its diagonal takes as much off a proof's margin.
_LEAST_REPAIR = 1e-40  # Relative to Q; extended precision does not notice a smaller negative eigenvalue.
_NEGLIGIBLE_VALUE = 0.01  # A part of P is of no account below this share of the cost that the fastest mode runs up.


@dataclass(frozen=True)
class Frame:
    """A game as a search sees it. A frame can only make a search fail: what it finds is proved on the `base`.

    The `base` is the user's game under a `scaling` by powers of two, which is exact. The search may work in further
    states, `basis`, in which the game is `turned`. Where the control is fixed, `base_gain` and `gain` are its Lu.
    Any `repair` has been added to the base's Q.
    """

    scaling: Coordinates
    base: Game
    base_gain: Array | None
    basis: Coordinates | None
    turned: Game
    gain: Array | None
    repair: Array | None = None

    @classmethod
    def of(cls, game: Game, Lu: Array | None = None, scaling: Coordinates | None = None) -> Frame:
        """Return the game in balanced states; with Lu, the game that this gain leaves to the disturbance."""
        played = game if Lu is None else game.under_gain(Lu)
        scaling = played.balancing() if scaling is None else scaling
        if scaling.is_identity:
            frame = cls(scaling, game, Lu, None, game, Lu)
            vars(frame)["game"] = played  # That spares the cached property its work.
            return frame
        base, gain = game.transformed(scaling), None if Lu is None else scaling.outputs(Lu)
        return cls(scaling, base, gain, None, base, gain)

    @classmethod
    def of_loop(cls, game: Game, Lu: Array) -> Frame:
        """Return the frame of a gain, in states in which the loop's value is well conditioned.

        Those of a plant and its observer are not: the value is large only in their difference, if that decays slowly.
        """
        frame = cls.of(game, Lu)
        with np.errstate(all="ignore"), suppress(BreakdownError):
            for _ in range(_MAX_WHITENINGS):
                mean = ModelGame.of(frame.game.mean().with_noise(0))
                P = mean.operator(*mean.zero_policies()).solve(mean.Q)
                if frame.suits(P):
                    break
                frame = frame.whitened(P)[0]
        return frame

    @cached_property
    def game(self) -> Game:
        """The game to iterate on. A high gain's weight is huge in one direction, so it is formed in these states."""
        if self.gain is None or self.base_gain is None:
            return self.turned
        if self.basis is None or self.is_extended:
            return self.turned.under_gain(self.gain)
        return self.base.loop_in(self.base_gain, self.basis)

    @property
    def _negligible(self) -> float:
        """The size below which a part of P is of no account."""
        return _NEGLIGIBLE_VALUE * norm(self.game.Q) / (self.game.rate or np.inf)

    def suits(self, P: Array) -> bool:
        """Tell whether a value is well conditioned in these states, or at least no others would make it so."""
        raised = P + (self._negligible + TINY) * identity(len(P))
        return P.diagonal().min() < -self._negligible or is_positive(raised - _CONDITIONED * np.diag(raised.diagonal()))

    @property
    def model(self) -> ModelGame:
        """The base, for a step that needs its matrices."""
        return with_matrices(self.base)

    @property
    def can_whiten(self) -> bool:
        """Whether other axes could help. Those of a sampled game can change only once its loop is closed."""
        return not self.is_extended and not (self.base.is_lifted and self.gain is None)

    @property
    def is_extended(self) -> bool:
        """Whether this frame is in extended precision."""
        return is_extended(self.base.Q)

    @property
    def can_extend(self) -> bool:
        """Whether extended precision is left to try."""
        return self.base.has_matrices and len(self.base.Q) <= MAX_EXTENDED_STATES and not self.is_extended

    def whitened(self, P: Array, floor: float | None = None) -> tuple[Frame, Coordinates]:
        """Return the frame in whose states P is about the identity, and the change to them from the present ones."""
        change = (whitening if self.gain is None else elimination)(P, self._negligible if floor is None else floor)
        return self.in_states(change), change

    def in_states(self, change: Coordinates) -> Frame:
        """Return the frame after a change of its present states."""
        basis = change if self.basis is None else self.basis.then(change)
        gain = None if self.gain is None else change.outputs(self.gain)
        turned = self.turned if self.base.is_lifted else self.turned.transformed(change)
        return replace(self, basis=basis, turned=turned, gain=gain)

    def with_gain(self, Lu: Array) -> Frame:
        """Return the frame of the game that a user's gain leaves to the disturbance."""
        return replace(self, base_gain=self.scaling.outputs(Lu), gain=self.gain_of(Lu))

    def in_extended_precision(self) -> Frame:
        """Return the frame of the balanced states in extended precision."""
        base = self.model.in_extended_precision()
        gain = None if self.base_gain is None else to_extended(self.base_gain)
        return Frame(self.scaling, base, gain, None, base, gain)

    def repaired(self) -> Frame | None:
        """Return the frame with Q raised until it is semidefinite, if round-off has left it otherwise.

        Each state is raised by a share of its own weight, so that no state pays for the round-off of another.
        """
        game, seen = self.base, least_weight(self.base)
        floor, weights = _LEAST_REPAIR * norm(game.Q), game.Q.diagonal()
        if not floor or is_positive(seen + floor * identity(len(seen))):
            return None
        # One without a weight gets what its cross terms call for.
        weighted = weights > 0
        lift = np.where(
            weighted, 0, floor - weights + len(seen) * (seen[:, weighted] ** 2 / weights[weighted]).sum(axis=1)
        )
        sizes, share = np.where(weighted, weights, lift), _LEAST_REPAIR
        while not is_positive(seen + np.diag(lift + share * sizes)):
            share *= 2
        base = game.reweighted(game.Q + np.diag(lift + share * sizes), game.N, game.R)
        return replace(self, base=base, turned=base, repair=base.Q - game.Q)

    def form_of(self, P: Array) -> Array:
        """Return a user's quadratic form in these states and precision."""
        P = self.scaling.form(to_extended(P) if self.is_extended else P)
        return P if self.basis is None else self.basis.form(P)

    def gain_of(self, Lu: Array) -> Array:
        """Return a user's gain in these states and precision."""
        Lu = self.scaling.outputs(to_extended(Lu) if self.is_extended else Lu)
        return Lu if self.basis is None else self.basis.outputs(Lu)

    def restore(self, P: Array, Lu: Array, Lv: Array) -> tuple[Array, Array, Array]:
        """Return a value and its policies as the user gets them: in their states, read-only and in double precision."""
        Lv = Lv * self.base.inverse_gamma
        if self._unscaling is None and self.basis is None and not is_extended(P):
            return frozen(P), frozen(Lu), frozen(Lv)
        return self.restore_form(P), self.restore_gain(Lu), self.restore_gain(Lv)

    def restore_form(self, P: Array) -> Array:
        """Undo `form_of`."""
        P = P if self.basis is None else self.basis.inverse.form(P)
        return frozen(rounded(P) if self._unscaling is None else self._unscaling.form(rounded(P)))

    def restore_gain(self, Lu: Array) -> Array:
        """Undo `gain_of`."""
        Lu = Lu if self.basis is None else self.basis.inverse.outputs(Lu)
        return frozen(rounded(Lu) if self._unscaling is None else self._unscaling.outputs(rounded(Lu)))

    @cached_property
    def _unscaling(self) -> Coordinates | None:
        return None if self.scaling.is_identity else self.scaling.inverse


@np.errstate(all="ignore")
def in_any_frame(frame: Frame, task: Callable[[Frame], T], extend: bool = True) -> T:
    """Run a task, and after a breakdown again: in extended precision if the game is small, else in whitened states."""
    for _ in range(_MAX_WHITENINGS):
        try:
            return task(frame)
        except BreakdownError as breakdown:
            if extend and frame.can_extend:
                break
            if not frame.can_whiten or breakdown.P is None or not np.isfinite(breakdown.P).all():
                raise
            frame = frame.whitened(breakdown.P)[0]
    else:
        return task(frame)
    with extended_precision():
        try:
            return task(frame.in_extended_precision())
        except BreakdownError:
            repaired = frame.in_extended_precision().repaired()
            if repaired is None:
                raise
        return task(repaired)
