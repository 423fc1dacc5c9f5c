"""The base of a frame as enclosures, in each precision in which a proof is tried."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._common.validation import Array
from ...linalg.digits import BITS, widen
from ...linalg.enclosure import Compensated, Enclosure
from ..frame import Frame
from ..model import ModelGame


@dataclass(frozen=True)
class Arithmetic:
    """A kind of enclosure, and its name for the report."""

    name: str
    kind: type[Enclosure]
    wide: bool = False

    def exact(self, X: Array, radius: Array | None = None) -> Enclosure:
        """Enclose a matrix."""
        return self.kind(widen(X) if self.wide else X, radius)

    def plant(self, game: ModelGame, disturbed: bool = False) -> tuple[Enclosure, list[Enclosure], Enclosure]:
        """Enclose the drift, each noise and the weight W: on (x, u), or if `disturbed` on (x, u, v)."""
        if disturbed:
            drift, noises, W = game.stacked()
        else:
            n, m = game.B1.shape
            W = np.empty((n + m, n + m), game.Q.dtype)
            W[:n, :n], W[:n, n:], W[n:, :n], W[n:, n:] = game.Q, game.N, game.N.T, game.R
            drift, noises = np.concatenate([game.A, game.B1], axis=1), np.concatenate([game.C, game.D], axis=2)
        return self.exact(drift), list(map(self.exact, noises)), self.exact(W)


_DOUBLE = Arithmetic("double precision", Enclosure)
_COMPENSATED = Arithmetic("compensated double precision", Compensated)
_WIDE = Arithmetic(f"{BITS}-bit arithmetic", Enclosure, wide=True)


def arithmetics(frame: Frame) -> Iterator[Arithmetic]:
    """Yield those that fit a frame, the quickest first."""
    yield from (_WIDE,) if frame.is_wide else (_DOUBLE, _COMPENSATED)
