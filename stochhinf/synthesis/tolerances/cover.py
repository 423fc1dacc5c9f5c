"""The proof of a level over all the ranges, by branch and bound: a box on which it fails is cut in two."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...certificates.over_a_box import BoxLoop, failure
from ...games.choice import inverse_gamma
from ...linalg.basics import BreakdownError
from ...linalg.chebyshev import TooWideError, basis_of
from ...model.controller import Controller
from ...model.family import Family
from ...model.formula import halves
from ...model.loop import lft
from ..problem import Settings
from .storage import NodeError, balanced, parts_of, storage

_MOST_TERMS = 350  # Of the polynomials in the proof. Their degree is the highest that this allows,
_HIGHEST_DEGREE = 16  # up to this one.
_FITTED = 2 / 3  # X has this share of that degree, so that little of its products is cut off.
_NARROWEST = 1e-9  # Of a range. If the proof fails on so narrow a box, round-off is the cause.
_FEW_RANGES = 3  # Up to so many ranges, the proof for a loop that is not digital goes on until it is done,
_AMPLE = 50_000  # or has tried so many boxes.
_BUDGET = 1000  # For any other loop it tries so many. A digital box counts once for each piece of its sample.


class _Box(NamedTuple):
    low: Array
    high: Array
    finer: int = 1  # The factor on the pieces of a sample.
    unsolved: bool = False  # Whether it was cut because no X was found.


def is_quick(family: Family, controller: Controller) -> bool:
    """Tell whether a proof is so quick that it goes on until it is done."""
    return family.ranges is None or (len(family.nominal) <= _FEW_RANGES and not is_digital(family, controller))


def is_digital(family: Family, controller: Controller) -> bool:
    """Tell whether the controller samples continuous plants."""
    return bool(controller.dt and not family.plants[0].dt)


class Cover:
    """The boxes that are still `open`, the number of those that are `proved`, and the work that is `left`."""

    def __init__(self, family: Family, controller: Controller, settings: Settings) -> None:
        assert family.ranges and family.formula
        self.ranges, self.formula, self.tick = family.ranges, family.formula, settings.tick
        self.loop, count = lft(family.plants[0], controller), len(family.ranges.names)
        variables = count + bool(self.loop.plant.timing)
        degree = max(k for k in range(_HIGHEST_DEGREE + 1) if math.comb(k + variables, k) <= _MOST_TERMS)
        self.basis, self.fit = basis_of(variables, degree), basis_of(count, round(_FITTED * degree))
        self.open, self.proved = [_Box(self.ranges.low, self.ranges.high)], 0
        self.budget = self.left = _AMPLE if is_quick(family, controller) else _BUDGET

    @property
    def obstacle(self) -> str:
        """Why the proof is not complete; empty if it is."""
        if not self.open:
            return ""
        if self.left > 0:
            return f"near {self.ranges.text(self.open[-1].low)} the model is singular, or round-off leaves no margin"
        return f"the proof spent its budget of {self.budget} boxes"

    def suspects(self, gamma: float) -> Iterator[Array]:
        """Go on with the proof, and yield each point at which the level does not seem to be attained.

        It may be taken up again for a higher level.
        """
        while self.open and self.left > 0:
            box, point, unsolved = self.open[-1], None, False
            try:
                with np.errstate(all="ignore"):
                    variable = self._failing(box, gamma)
            except (BreakdownError, np.linalg.LinAlgError) as error:
                shares = (box.high - box.low) / (self.ranges.high - self.ranges.low)
                variable = int((error.argument.variation() if isinstance(error, TooWideError) else shares).argmax())
                if (unsolved := not isinstance(error, TooWideError)) and box.unsolved and self.loop.plant.timing:
                    variable = len(box.low)  # Under a high gain, X changes faster within a sample than the plant does.
                if isinstance(error, NodeError):
                    share = (1 + self.fit.interpolation[0][error.node]) / 2
                    point = (box.low + share * (box.high - box.low)).clip(box.low, box.high)
            self.tick()
            if point is not None:
                yield point
            if variable is None:
                self.proved += bool(self.open.pop())
            elif variable == len(box.low):
                self.open[-1] = _Box(box.low, box.high, 2 * box.finer)
            elif (box.high - box.low)[variable] > _NARROWEST * (self.ranges.high - self.ranges.low)[variable]:
                self.open[-1:] = [_Box(*half, box.finer, unsolved) for half in halves(box.low, box.high, variable)]
            else:
                return

    def _failing(self, box: _Box, gamma: float) -> int | None:
        """Return None if the level is proved on a box, and else the variable that is most to blame."""
        self.left -= 1
        model = self.formula.over(self.basis, box.low, box.high)
        loop = BoxLoop.of(self.loop, model, self.formula.base.shape, inverse_gamma(gamma))
        loop = loop.transformed(balanced(loop))
        parts = [count * box.finer for count in parts_of(loop)]
        self.left -= sum(parts) - 1
        if self.left < 0:
            raise BreakdownError("the budget is spent")
        loop, P, pieces = storage(loop, self.fit, parts)
        if (form := failure(loop, self.fit, P, pieces)) is None:
            return None
        if (blame := form.variation()).argmax() == len(box.low):
            return len(box.low)
        # The error of an interpolation spreads over all its variables, so the loop must vary with the one to blame.
        own = sum(F.variation() + sum(X.size.max() * X.variation() for X in G) for F, G, _, _ in loop.stages)
        return int((blame * np.sqrt(own)).argmax())
