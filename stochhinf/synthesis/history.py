"""The record of a solve's evaluations, as the user sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._common.validation import Array
from ..games.frame import Frame
from .policy_iteration import Iterate, Observer


@dataclass(frozen=True)
class Design:
    """A solution in the user's states."""

    P: Array
    Lu: Array
    Lv: Array
    residual: float
    history: tuple[Iterate, ...]


class History:
    """The evaluations of the latest run of the loop; `tick` is called for those of every run."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self.steps: list[Iterate] = []
        self.tick = tick

    def start(self, frame: Frame) -> Observer:
        """Forget the earlier run, and return the observer of a new one in this frame."""
        self.steps = []

        def record(outer: int, inner: int, P: Array, Lu: Array, Lv: Array, residual: float, error: float) -> None:
            self.steps.append(Iterate(outer, inner, *frame.restore(P, Lu, Lv), residual, error))
            self.tick()

        return record
