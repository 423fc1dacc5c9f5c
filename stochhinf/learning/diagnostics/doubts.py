"""A reason not to trust a learned design, which stays with it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ...errors import warn

# With a doubt of these kinds the estimated plant may be wrong by any amount, whatever its error bars say.
_REFUTING = ("misfit", "unconfirmed", "not held", "outlier", "operating point", "bias")


class Doubt(NamedTuple):
    """The kind of a doubt, as the manual lists it, and the text of its warning."""

    kind: str
    message: str

    def __str__(self) -> str:
        return self.message


def refuting(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Return the doubts under which the data does not confirm the estimated plant."""
    return [doubt for doubt in doubts if doubt.kind in _REFUTING]


def announce(doubts: list[Doubt]) -> list[Doubt]:
    """Warn of each doubt, and return them."""
    for doubt in doubts:
        warn(doubt.message)
    return doubts


def no_disturbance(gamma: float) -> Doubt:
    """Return the doubt about a finite level for which nothing says where a disturbance enters."""
    message = (
        f"gamma = {gamma:.7g} is not attained: no disturbance was logged, so nothing says where one enters, and the "
        "design is that for gamma = inf. Log the disturbances, or place them with B2=, as in "
        "ModelFreePI(B2='controls')."
    )
    return Doubt("no disturbance", message)
