"""The search for the least level of a form: its loops, its starts, and the races between them. It proves nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError, StochHinfError
from ...linalg.basics import BreakdownError
from ...linalg.bfgs import Descent
from ...model.controller import Controller, state_feedback
from ...model.jumps import typical
from ...model.plant import Plant
from ..levels import least_gamma
from ..output_feedback import refusals
from ..output_feedback.design import Search
from ..output_feedback.model import Model
from ..problem import Problem, Settings
from ..requirements.specs import has_step
from ..state_feedback import solve_game
from . import starts
from .forms import FullOrder, Matrices, Setting, StateGain, Tuned
from .loop import OpenLoop
from .measures import Level, Measure, mean_growth
from .objective import Goal, Objective
from .race import Race, each

_SCREENED = 60  # So many random points are evaluated as they are,
_PROMISING = 4  # and the best so many become starts.
_DRAWN = 6  # Further ones are drawn so many at a time, and stabilised,
_STARTS = 7  # until there are so many starts in all,
_MOST_DRAWN = 90  # or so many have been tried.
_MOST_RACES = 3  # So many races are run at most,
_SAME_OPTIMUM = 5e-3  # unless two descents end within this share of the best level.
_FULL_ORDER_LEVEL = 1.1  # Of its least. A full-order controller for this level is gentle enough to start at.
_MODERATION = 1e-3  # The share of the level or the cost that is given up for a factor e on extreme gains or poles.
# The largest gain of the algebraic loop through the sensors' Du. From 1 on, the least delay makes the loop unstable.
_DIRECT_GAIN = 0.9


class Constraint(NamedTuple):
    """A measure of the loop around another plant, with the same sensors and controls, that must not pass a limit."""

    plant: Plant
    measure: Measure
    limit: float


class Multistart:
    """It seeks one controller for the plants of all the `problems`, with the form and the timing of the first.

    The `level` is the worst of theirs. For a `regulator` the LQG cost must be finite. The first problem is kept as it
    was `given`. If it has no form, the controller is a gain, or with sensors has the plant's order.
    """

    start_level = 1.5  # Of its least. A state feedback for this level is gentle enough to start at.

    def __init__(
        self,
        problems: Sequence[Problem],
        settings: Settings,
        constraints: Sequence[Constraint] = (),
        regulator: bool = False,
    ) -> None:
        problem, self.models, self.loops = problems[0], list[Model](), list[OpenLoop]()
        self.given, self.is_unrestricted = problem, problem.form is None
        self.problem, self.settings = problem._replace(form=None, specs=None, resamples=None), settings
        units, tracking = self._model(problem).units, has_step(problem.specs)
        form = problem.form or (StateGain if problem.plant.Y is None else FullOrder)
        self.form = form(Setting(problem.plant, problem.timing, units, regulator, tracking))
        self.limits = [
            Goal(self._opened(Model(problem._replace(plant=plant))), measure, limit)
            for plant, measure, limit in constraints
        ]
        self.extend(problems, [])

    def _model(self, problem: Problem) -> Model:
        return Model(problem)

    def _opened(self, model: Model) -> OpenLoop:
        try:
            return OpenLoop.of(model, self.form.own, self.form.references)
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the plant could not be sampled: {breakdown}. Sample faster.") from None

    def extend(self, problems: Sequence[Problem], points: Sequence[Array]) -> None:
        """Take on more plants. The search resumes at those of the `points` that can be stabilised, or begins anew."""
        for model in map(self._model, problems):
            self.models.append(model)
            self.loops.append(loop := self._opened(model))
            if loop.direct is not None:
                self.limits.append(Goal(loop.algebraic(), mean_growth, (_DIRECT_GAIN**2 - 1) / 2))
        for name in "winners", "neighbours", "least":
            vars(self).pop(name, None)
        self.level = self.objective(lambda _: Level())
        resumed = self._stable(points)
        self._races, self._most_races = ([self.race(self.level, resumed)], 1) if resumed else ([], _MOST_RACES)

    def objective(self, measure: Callable[[OpenLoop], Measure]) -> Objective:
        """Return the worst of a measure over the plants, under the constraints."""
        return Objective(self.form, [*(Goal(loop, measure(loop)) for loop in self.loops), *self.limits], _MODERATION)

    def race(self, objective: Objective, starts: Sequence[Array]) -> Race:
        """Return one from these starts."""
        return Race(objective, starts, self.settings)

    def races(self) -> Iterator[Race]:
        """Yield races for the level, each from new starts, until two descents have ended at the best that is known."""
        for number in takewhile(lambda number: number < self._most_races, count()):
            if number == len(self._races):
                self._races.append(self.race(self.level, self._starts(number)))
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
        found = []
        if not number:
            found = self.neighbours + self._stable([] if self.form.given is None else [self.form.given])
            for other in self._other_controllers():
                found += self._stable(self._near(other))
        return self._with_random(found, number)

    def _with_random(self, found: list[Array], number: int) -> list[Array]:
        """Random starts fall faster at first, and would drive designs of the very form out of the race."""
        if self.is_unrestricted and found:
            self._most_races = 1
            return found
        drawn = partial(starts.drawn, self.form, self.loops[0].typical, number)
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
        model, loop = self.models[0].typical, self.loops[0].typical
        return [] if controller is None else starts.near(self.form, model, loop, controller)

    @cached_property
    def neighbours(self) -> list[Array]:
        """The stable starts that the user's `start` gives."""
        return self._stable(self.starts_at(*self.settings.start or (None, None)))

    def starts_at(self, controller: Controller | None, tuned: Tuned | None) -> list[Array]:
        """Return the unknowns of a design of this form, or else those that act about as its controller does."""
        x = None if tuned is None else self.form.unknowns(tuned.parameters)
        return self._near(controller) if x is None else [x]

    def _unrestricted(self, plant: Plant) -> Controller | None:
        """Return a gentle controller of no given form for one plant, if there is one."""
        problem = self.problem._replace(plant=(plant := typical(plant)))
        if plant.Y is not None:
            with suppress(StochHinfError, BreakdownError):
                return Search(problem, replace(self.settings, start=None)).unproved(_FULL_ORDER_LEVEL)
            return None
        with suppress(StochHinfError, ValueError):  # With a free control there is none.
            least = least_gamma(problem.game(), Settings()) if self.start_level < math.inf else 0.0
            gamma = self.start_level * least if least else math.inf
            return state_feedback(
                plant, solve_game(problem._replace(gamma=gamma).game(), Settings()).Lu, problem.timing
            )
        return None

    def _other_controllers(self) -> Iterator[Controller | None]:
        """Yield one of the full order; and for a given order the best static gain, so that the order does no worse."""
        if self.form.own and self.problem.plant.Y is not None and not self.neighbours:
            yield self._unrestricted(self.problem.plant)
        if self.form.own and isinstance(self.form, Matrices):
            with suppress(StochHinfError):
                problems = [self.problem._replace(plant=model.plant, form=Matrices) for model in self.models]
                static = Multistart(problems, replace(self.settings, start=None))
                yield static.form.controller(next(static.races()).winners[0].x)
