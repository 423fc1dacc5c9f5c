"""What a user can set about the iteration."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._common.validation import Array
from ..games.frame import Frame

METHODS = ("auto", "nested", "simultaneous")
TOL = 1e-11  # The last Newton step usually overshoots this to round-off.
MAX_ITER = 300  # Newton's method halves a P that is far too large, and this many halvings cover any scale.
EXTENDED_TOL = (
    1e-60  # In more digits. The margin of a proof can be as small as the square of a condition number's inverse.
)


def _nothing() -> None:
    pass


@dataclass(frozen=True)
class Settings:
    """Those of a `Solver`; a first guess `P0`, the states' `labels` for messages, and a `tick` for each evaluation."""

    tol: float = TOL
    max_iter: int = MAX_ITER
    K0: Array | None = None
    P0: Array | None = None
    labels: Sequence[str] = ()
    tick: Callable[[], None] = _nothing

    def tol_in(self, frame: Frame) -> float:
        """Return the tolerance for a frame."""
        return EXTENDED_TOL if frame.is_extended else self.tol
