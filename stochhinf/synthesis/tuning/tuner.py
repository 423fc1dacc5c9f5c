"""The one tuner: its plans for the least level, and for a given one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError, InfeasibleGammaError, StochHinfError
from ...linalg.basics import BreakdownError
from ...linalg.bfgs import Descent, Stop
from ...model.controller import Controller
from ...model.plant import Plant
from ..evaluation import Evaluation
from ..output_feedback import refusals
from ..output_feedback.design import Search
from ..output_feedback.model import Model
from ..problem import Design, Problem, Settings
from . import starts
from .forms import Matrices, Setting
from .loop import OpenLoop
from .measures import Cost, Level, Measure, mean_growth
from .objective import Goal, Objective
from .race import Race, each

_SCREENED = 60  # So many random points are evaluated as they are,
_PROMISING = 4  # and the best so many become starts.
_DRAWN = 6  # Further ones are drawn so many at a time, and stabilised,
_STARTS = 7  # until there are so many starts in all,
_MOST_DRAWN = 90  # or so many have been tried.
_MOST_RACES = 3  # So many races are run at most,
_SAME_OPTIMUM = 5e-3  # unless two descents end within this share of the best level.
_FULL_ORDER_LEVEL = (
    1.1  # Of its least. A full-order controller that is made for this level is gentle enough to start at.
)
_POLISH = Stop(600, 2e-5)  # The winner of a race goes on for so long.
_MODERATION = 1e-3  # The share of the level or the cost that is given up for a factor e on extreme gains or poles.
_LEAST_MODERATION = 3e-5  # The same in the search for the least level.
_SLACK_SPENT = (0.4, 0.1, 0.02)  # The same for a level with slack, as shares of that: each extreme takes one.
_MOST_SLACK = 0.1  # No more is spent, so that the loop stays near its best.
# The largest gain of the algebraic loop through the sensors' Du. From 1 on, the least delay makes the loop unstable.
_DIRECT_GAIN = 0.9
_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.
_GAPS = (1e-4, 1e-3, 1e-2, 0.1, 1)  # The least level is the first that is proved, at these shares above the norm.


class Constraint(NamedTuple):
    """A measure of the loop around another plant, with the same sensors and controls, that must not pass a limit."""

    plant: Plant
    measure: Measure
    limit: float


class LevelNotFoundError(ConvergenceError):
    """No controller of the form was found for γ, but one for the `least` level."""

    least = math.inf


class Tuner:
    """It finds one controller for the plants of all the `problems`, with the form and the timing of the first.

    The level is the worst of theirs, and is proved on each. The constraints are only computed. For a `regulator` the
    level does not matter, but the LQG cost must be finite.
    """

    def __init__(
        self,
        problems: Sequence[Problem],
        settings: Settings,
        constraints: Sequence[Constraint] = (),
        regulator: bool = False,
    ) -> None:
        (problem, *_), self.models = problems, [Model(problem) for problem in problems]
        assert problem.form is not None
        self.problem, self.settings = problem._replace(form=None), settings
        self.form = problem.form(Setting(problem.plant, problem.timing, self.models[0].units, regulator))
        try:
            self.loops = [OpenLoop.of(model, self.form.own) for model in self.models]
            self.limits = [
                Goal(OpenLoop.of(Model(problem._replace(plant=plant)), self.form.own), measure, limit)
                for plant, measure, limit in constraints
            ]
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the plant could not be sampled: {breakdown}. Sample faster.") from None
        fastest = (_DIRECT_GAIN**2 - 1) / 2
        self.limits += [Goal(loop.algebraic(), mean_growth, fastest) for loop in self.loops if loop.direct is not None]
        self.level, self._races = self._objective(lambda _: Level()), list[Race]()

    def _objective(self, measure: Callable[[OpenLoop], Measure]) -> Objective:
        return Objective(self.form, [*(Goal(loop, measure(loop)) for loop in self.loops), *self.limits], _MODERATION)

    @np.errstate(all="ignore")
    def design(self, gamma: float) -> Design:
        """Return a controller that attains γ, at the least cost that is found."""
        if self._neighbours and (found := self._cheapest(Race(self.level, self._neighbours, self.settings), gamma)):
            return found
        for race in self.races():
            if found := self._cheapest(race, gamma):
                return found
        if (least := self.least[0]) > gamma:
            refusal = LevelNotFoundError(
                f"a controller of this form for gamma = {gamma:.7g} was not found, though one may exist. The best has "
                f"a level of about {least:.7g}. Choose a gamma above that, or a form with more states or parameters."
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
            cost = self._objective(partial(Cost.on, theta))
            best, *others = Race(cost, attaining, self.settings).winners
            for one in cost.descend(best, _POLISH), *others:
                if design := self._proved(one.x, gamma):
                    return design
        return None

    @cached_property
    def least(self) -> tuple[float, Design]:
        """The least level that is found and proved, and its controller. The boldest may leave a proof no margin."""
        boldest = replace(self.level, moderation=_LEAST_MODERATION).descend(self.winners[0], _POLISH)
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
        (least, boldest), best = self.least, self.winners[0]
        for share in _SLACK_SPENT if least else ():
            spent = share * min(gamma / least - 1, _MOST_SLACK)
            if spent > _LEAST_MODERATION:
                x = replace(self.level, moderation=spent).descend(best, _POLISH).x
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
        if not self.level.holds(x):
            return None
        controller, form = self.form.controller(x), self.form
        is_gain = isinstance(form, Matrices) and not form.own and self.problem.plant.Y is None
        first, *others = (model.proved(controller, gamma, self.settings, is_gain) for model in self.models)
        return first._replace(route="tuning", tuned=form.tuned(x)) if first and all(others) else None

    def races(self) -> Iterator[Race]:
        """Yield races for the level, each from new starts, until two descents have ended at the best that is known."""
        for number in range(_MOST_RACES):
            if number == len(self._races):
                self._races.append(Race(self.level, self._starts(number), self.settings))
            yield self._races[number]
            values = sorted(one.value for race in self._races[: number + 1] for one in race.winners)
            if len(values) > 1 and not values[1] - values[0] > _SAME_OPTIMUM:
                break

    @cached_property
    def winners(self) -> list[Descent]:
        """The best two descents of all races."""
        return sorted((one for race in self.races() for one in race.winners), key=lambda one: one.value)[:2]

    def _starts(self, number: int) -> list[Array]:
        """Return stable starts for the race with this number. Those that are not random are for the first."""
        found, drawn = [], partial(starts.drawn, self.form, self.loops[0], number)
        if not number:
            found = self._neighbours + self._stable([] if self.form.given is None else [self.form.given])
            for other in self._other_controllers() if self.form.own else ():
                found += self._stable(self._near(other))
        screened = [drawn(_MOST_DRAWN + i) for i in range(_SCREENED)]
        values = np.array([self.level.at(x) for x in screened])
        found += [screened[i] for i in values.argsort(kind="stable")[:_PROMISING] if values[i] < math.inf]
        for first in range(0, _MOST_DRAWN, _DRAWN):
            found += self._stable([drawn(first + i) for i in range(_DRAWN)])
            if len(found) >= _STARTS:
                break
            for model in self.models if not (found or first or number) else ():
                refusals.check_detectable(self.problem._replace(plant=model.plant))
                refusals.check_stabilizable(self.problem._replace(plant=model.plant))
        if not (found or number):
            direct = " whose direct loop through Du has a gain below 1" * (self.loops[0].direct is not None)
            raise ConvergenceError(
                f"a stabilising controller of this form was not found, though one may exist: none of {_MOST_DRAWN} "
                f"starts led to one{direct}. Choose a form with more states or parameters, or add a sensor."
            )
        return found

    def _stable(self, points: Sequence[Array]) -> list[Array]:
        return [x for x in each(self.level.stabilised, points, self.settings) if x is not None]

    def _near(self, controller: Controller | None) -> list[Array]:
        return [] if controller is None else starts.near(self.form, self.models[0], self.loops[0], controller)

    @cached_property
    def _neighbours(self) -> list[Array]:
        """The stable starts that the user's `start` gives."""
        controller, tuned = self.settings.start or (None, None)
        x = None if tuned is None else self.form.unknowns(tuned.parameters)
        return self._stable(self._near(controller) if x is None else [x])

    def _other_controllers(self) -> Iterator[Controller | None]:
        """Yield one of the full order; and for a given order the best static gain, so that the order does no worse."""
        settings = replace(self.settings, start=None)
        if self.problem.plant.Y is not None and not self._neighbours:
            with suppress(StochHinfError, BreakdownError):
                yield Search(self.problem, settings).unproved(_FULL_ORDER_LEVEL)
        if isinstance(self.form, Matrices):
            with suppress(StochHinfError):
                static = Tuner(
                    [self.problem._replace(plant=model.plant, form=Matrices) for model in self.models], settings
                )
                yield static.form.controller(next(static.races()).winners[0].x)


def tuned(problem: Problem, settings: Settings) -> Design:
    """Return the design for a problem with a form."""
    return Tuner([problem], settings, regulator=math.isinf(problem.gamma)).design(problem.gamma)


def tuned_or_impossible(problem: Problem, settings: Settings) -> Design:
    """Return the same, and call a level impossible if it is so for a controller of any form."""
    try:
        return tuned(problem, settings)
    except LevelNotFoundError as refusal:
        if problem.gamma > (bound := refusals.lower_bound(problem._replace(form=None), refusal.least)).level:
            raise ConvergenceError(str(refusal)) from None
        raise InfeasibleGammaError(
            f"no controller attains gamma = {problem.gamma:.7g}. The least level that was found for this form is "
            f"{refusal.least:.7g}, and {bound}. Choose a gamma above the level that was found, or lower the weights.",
            refusal.least,
        ) from None
