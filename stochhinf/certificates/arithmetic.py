"""The base of a frame as enclosures, in each precision in which a proof is tried."""

from __future__ import annotations

from dataclasses import dataclass

from .._common.types import Array
from ..games.frame import Frame
from ..games.model_game import ModelGame
from ..linalg.enclosure import Coarse, Compensated, Enclosure
from ..linalg.precision import BITS, to_extended


@dataclass(frozen=True)
class Arithmetic:
    """A kind of enclosure, and its name for the report."""

    name: str
    kind: type[Enclosure]
    extended: bool = False

    def exact(self, X: Array, radius: Array | None = None) -> Enclosure:
        """Enclose a matrix."""
        return self.kind(to_extended(X) if self.extended else X, radius)

    def plant(self, game: ModelGame, disturbed: bool = False) -> tuple[Enclosure, list[Enclosure], Enclosure]:
        """Enclose the drift, each noise and the weight W: on (x, u), or if `disturbed` on (x, u, v)."""
        drift, noises, W = game.plant[:3]
        if not disturbed:
            k = sum(game.B1.shape)
            drift, noises, W = drift[:, :k], noises[..., :k], W[:k, :k]
        return self.exact(drift), [self.exact(noises[i]) for i in range(len(noises))], self.exact(W)


_COARSE = Arithmetic("double precision", Coarse)
DOUBLE = Arithmetic("double precision", Enclosure)
_COMPENSATED = Arithmetic("compensated double precision", Compensated)
_EXTENDED = Arithmetic(f"{BITS}-bit arithmetic", Enclosure, extended=True)


def arithmetics(frame: Frame, coarse: bool = False) -> tuple[Arithmetic, ...]:
    """Return those that fit a frame, the quickest first. The `coarse` one is for formulas in which little cancels."""
    if frame.is_extended:
        return (_EXTENDED,)
    return (_COARSE, DOUBLE, _COMPENSATED) if coarse else (DOUBLE, _COMPENSATED)
