"""A reason not to trust a learned model or design, which stays with it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleGammaError, InsufficientDataError, NotStabilizableError, warn

MORE_DATA = "Log for longer, or excite the inputs more strongly; errors fall as the square root of the logged time."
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


def announce(doubts: Iterable[Doubt]) -> None:
    """Warn of each doubt."""
    for doubt in doubts:
        warn(doubt.message)


def no_disturbance(gamma: float) -> Doubt:
    """Return the doubt about a finite level for which nothing says where a disturbance enters."""
    message = (
        f"gamma = {gamma:.7g} is not attained: no disturbance was logged, so nothing says where one enters, and the "
        "design is that for gamma = inf. Log the disturbances, or place them with B2=, as in "
        "ModelFreePI(B2='controls')."
    )
    return Doubt("no disturbance", message)


@contextmanager
def naming_the_misfit(doubts: Sequence[Doubt]) -> Iterator[None]:
    """Let a refusal name the fault of the log, if one is among the `doubts` by then: more of it would not help."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise InsufficientDataError(
            "the regressions are singular: the signals move together too closely to tell their effects apart. Excite "
            "each input independently, with several changes of its value."
        ) from None
    except (InsufficientDataError, NotStabilizableError, InfeasibleGammaError) as refusal:
        if not (faults := refuting(doubts)):
            raise
        message = f"{faults[0]} As it is, {str(refusal).replace(MORE_DATA, '').strip()}"
        if isinstance(refusal, InfeasibleGammaError):
            raise InfeasibleGammaError(message, refusal.gamma_min, refusal.gamma_min_stderr) from None
        raise InsufficientDataError(message) from None
