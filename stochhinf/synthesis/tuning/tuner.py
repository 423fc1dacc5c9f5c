"""The one tuner: its plans for the least level, and for a given one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError, InfeasibleGammaError
from ...linalg.bfgs import Descent, Stop
from ...model.family import Family
from ..evaluation import Evaluation
from ..output_feedback import refusals
from ..problem import Design
from .measures import Cost
from .multistart import Multistart
from .objective import Objective
from .race import Race

_POLISH = Stop(600, 2e-5)  # The winner of a race goes on for so long.
_LEAST_MODERATION = 3e-5  # The share of the least level that is given up for a factor e on extreme gains or poles.
_SLACK_SPENT = (0.4, 0.1, 0.02)  # The same for a level with slack, as shares of that: each extreme takes one.
_MOST_SLACK = 0.1  # No more is spent, so that the loop stays near its best.
_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.
_GAPS = (1e-4, 1e-3, 1e-2, 0.1, 1)  # The least level is the first that is proved, at these shares above the norm.


class LevelNotFoundError(ConvergenceError):
    """No controller of the form was found for γ, but one for the `least` level."""

    least = math.inf


class Tuner(Multistart):
    """It makes designs of what the races find. The level is proved on each plant; the constraints are only computed."""

    polish = _POLISH
    sought = "of this form"
    _other_way = "a form with more states or parameters"
    family: Family | None = None
    _polished: Descent | None = None

    @np.errstate(all="ignore")
    def design(self, gamma: float) -> Design:
        """Return a controller that attains γ, at the least cost that is found."""
        if self.neighbours and (found := self._cheapest(self.race(self.level, self.neighbours), gamma)):
            return found
        for race in self.races():
            if found := self._cheapest(race, gamma):
                return found
        if (least := self.least[0]) > gamma:
            refusal = LevelNotFoundError(
                f"a controller {self.sought} for gamma = {gamma:.7g} was not found, though one may exist. The best has "
                f"a level of about {least:.7g}. Choose a gamma above that, or {self._other_way}."
            )
            refusal.least = least
            raise refusal
        return self.moderate(gamma)

    def _cheapest(self, race: Race, gamma: float) -> Design | None:
        """Stop a race for the level once γ is attained, and let those that attain it race for the cost."""
        for theta in np.multiply(_STRICTER[: 1 + bool(self.problem.timing)], gamma**-2) if gamma < math.inf else [0.0]:
            pools = ([one.x for one in pool if one.value < -np.log(theta) / 2] for pool in race)
            if not (attaining := next(filter(None, pools), None)):
                break
            cost = self.objective(partial(Cost.on, theta))
            best, *others = self.race(cost, attaining).winners
            for one in self._finished(cost, best), *others:
                if design := self._proved(one.x, gamma):
                    return design
        return None

    def polished(self, moderation: float, enough: float = 0.0) -> Descent:
        """Go on from the best point so far, with this price on extremes. A level below `enough` would do."""
        objective, best = replace(self.level, moderation=moderation), self.winners[0]
        if self._polished and objective.at(self._polished.x) < objective.at(best.x):
            best = self._polished._replace(inverse=None)
        self._polished = self._finished(objective, best)
        return self._polished

    def _finished(self, objective: Objective, best: Descent) -> Descent:
        """Go on with the winner of a race until it gains no more."""
        return objective.descend(best, self.polish)

    def _holds(self, x: Array) -> bool:
        return self.level.holds(x)

    @cached_property
    def least(self) -> tuple[float, Design]:
        """The least level that is found and proved, and its controller. The boldest may leave a proof no margin."""
        boldest = self.polished(_LEAST_MODERATION)
        least, best = math.inf, None
        for x in (one.x for one in (boldest, *self.winners)):
            norm = self._norm(x)
            for level in norm * (1 + np.array(_GAPS[bool(self.problem.timing) :])):
                if level < least and (design := self._proved(x, level or math.inf)):
                    least, best = float(level), design
            if best and least <= norm * (1 + _GAPS[1]):
                break
        if best is None:
            raise ConvergenceError(
                f"a controller of this form that {'meets the constraints and ' * bool(self.limits)}can be proved on "
                "its closed loop was not found, though one may exist. Choose a form with more states or parameters."
            )
        return least, best

    def moderate(self, gamma: float) -> Design:
        """Return a controller for a γ above the least level, which spends that slack on lower gains."""
        least, boldest = self.least
        for share in _SLACK_SPENT if least else ():
            spent = share * min(gamma / least - 1, _MOST_SLACK)
            if spent > _LEAST_MODERATION:
                x = self.polished(spent, gamma).x
                if self._searched_norm(x) < gamma and (design := self._proved(x, gamma)):
                    return design
        return boldest

    def _searched_norm(self, x: Array) -> float:
        return float(np.exp(replace(self.level, moderation=0.0).at(x)))

    def _norm(self, x: Array) -> float:
        """Return the worst norm of the real loops. Those that are searched on stand in where it is not found."""
        norms = [Evaluation(model.plant, self.form.controller(x)).computed_norm() for model in self.models]
        return max(self._searched_norm(x) if norm is None else norm for norm in norms)

    def _proved(self, x: Array, gamma: float) -> Design | None:
        """Return the design for the first plant, if the constraints hold and γ is proved on every plant."""
        if not self._holds(x):
            return None
        controller, form = self.form.controller(x), self.form
        first, *others = (model.proved(controller, gamma, self.settings, form.is_gain) for model in self.models)
        return first._replace(route="tuning", tuned=form.tuned(x)) if first and all(others) else None

    def covered(self, plan: Callable[[], tuple[float, Design]]) -> tuple[float, Design]:
        """Return the level and the design of a plan. There are no other plants that they must hold for."""
        return plan()

    def at_level(self, gamma: float) -> Design:
        """Return a design for γ. That level is called impossible if it is so for a controller of any form."""
        try:
            return self.design(gamma)
        except LevelNotFoundError as refusal:
            if gamma > (bound := refusals.lower_bound(self.problem, refusal.least)).level:
                raise ConvergenceError(str(refusal)) from None
            raise InfeasibleGammaError(
                f"no controller attains gamma = {gamma:.7g}. The least level that was found for one {self.sought} is "
                f"{refusal.least:.7g}, and {bound}. Choose a gamma above the level that was found, or lower the "
                "weights.",
                refusal.least,
            ) from None
