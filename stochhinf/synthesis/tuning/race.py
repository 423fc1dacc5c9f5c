"""A race between descents, in which the worse ones drop out after each round.

This is successive halving (Jamieson and Talwalkar, AISTATS, 2016). Each descent is a task of its own, and they are
ranked in a fixed order, so the result does not depend on an executor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from ..._common.parallel import ordered_map
from ..._common.types import Array
from ...linalg.bfgs import Descent, Stop
from ..problem import Settings
from .objective import MET, Objective

T = TypeVar("T")

_ROUNDS = ((None, 15), (4, 50), (2, 300))  # In each, the best so many descents take so many steps more.
_TOL = 1e-3  # A descent ends where it gains less than this share.


def each(task: Callable[[Any], T], items: Sequence[Any], settings: Settings) -> list[T]:
    """Run a task for each item, on any executor."""
    results = []
    for result in ordered_map(task, items, settings.executor):
        results.append(result)
        settings.tick()
    return results


class Race:
    """It yields the descents, the best first: at their starts, and after each round. No round is run twice.

    A descent ends where it gains less than `tol`, or where its constraints are all that it has, and are met.
    """

    def __init__(self, objective: Objective, starts: Sequence[Array], settings: Settings, tol: float = _TOL) -> None:
        self._objective, self._settings, self._tol = objective, settings, tol
        self._rounds = [_ranked([Descent(x, objective.at(x)) for x in starts])]

    def __iter__(self) -> Iterator[list[Descent]]:
        yield from self._rounds
        for kept, steps in _ROUNDS[len(self._rounds) - 1 :]:
            pool, task = self._rounds[-1][:kept], partial(self._objective.descend, stop=Stop(steps, self._tol, MET))
            going = each(task, [one for one in pool if not one.ended], self._settings)
            self._rounds.append(_ranked([one for one in pool if one.ended] + going))
            yield self._rounds[-1]

    @property
    def winners(self) -> list[Descent]:
        """Those of the last round."""
        return list(self)[-1]


def _ranked(pool: list[Descent]) -> list[Descent]:
    return sorted(pool, key=lambda descent: descent.value)
