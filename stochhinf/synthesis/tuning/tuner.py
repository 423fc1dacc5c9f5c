"""The one tuner: a race between several starts, and the plans for the least level and for a given one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..._common.parallel import ordered_map
from ..._common.types import Array, frozen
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
from .forms import Matrices, Tuned
from .loop import OpenLoop
from .measures import Cost, Level, Measure
from .objective import Goal, Objective

T = TypeVar("T")

_SCREENED = 60  # So many random points are evaluated as they are,
_PROMISING = 4  # and the best so many become starts.
_STARTS = 6  # Further ones are drawn so many at a time, and stabilised,
_STABLE_STARTS = 7  # until there are so many in all,
_MOST_STARTS = 90  # or so many have been tried.
_ROUNDS = ((_MOST_STARTS, 15), (4, 50), (2, 300))  # In each round the best so many descents take so many steps more.
_TOL = 1e-3  # A descent in the race ends where it gains less than this share of the level.
_POLISH = Stop(400, 2e-5)  # The winner goes on for longer.
_MODERATION = 1e-3  # The share of the level that is given up for each factor e on a pole that is extreme.
_LEAST_MODERATION = 3e-5  # The same in the search for the least level.
_SLACK_SPENT = (0.4, 0.1)  # The same for a level with slack, as shares of that. The second serves several such poles.
_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.
_GAPS = (
    1e-4,
    1e-3,
    1e-2,
    0.1,
    1,
)  # The least level is proved at the first of these shares above the norm that will do.
_FULL_ORDER_LEVEL = 1.1  # Of its least. The full-order controller that gives starts is made for that, to be gentle.


class Constraint(NamedTuple):
    """A measure of the loop around another plant, with the same sensors and controls, that must stay below a limit."""

    plant: Plant
    measure: Measure
    limit: float


class LevelNotFoundError(ConvergenceError):
    """No controller of the form was found for γ, but one for the `least` level."""

    least = math.inf


class Tuner:
    """It finds one controller for the plants of all the `problems`, in the form and with the timing of the first.

    The level is the worst of theirs, and is proved on each. The constraints are only computed.
    """

    def __init__(self, problems: Sequence[Problem], settings: Settings, constraints: Sequence[Constraint] = ()) -> None:
        self.problem, self.settings = problems[0], settings
        assert self.problem.form is not None
        self.form = self.problem.form(self.problem.plant, self.problem.timing, self.problem.gamma)
        self.models = [Model(problem) for problem in problems]
        self.loops = [self._opened(model) for model in self.models]
        self.limits = [
            Goal(self._opened(Model(self.problem._replace(plant=plant))), *rest) for plant, *rest in constraints
        ]
        self.level = self._objective(lambda _: Level())
        self._rounds: list[list[Descent]] = []

    def _opened(self, model: Model) -> OpenLoop:
        try:
            return OpenLoop.of(model, self.form.own)
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the plant could not be sampled: {breakdown}. Sample faster.") from None

    def _objective(self, measure: Callable[[OpenLoop], Measure]) -> Objective:
        return Objective(self.form, [*(Goal(loop, measure(loop)) for loop in self.loops), *self.limits], _MODERATION)

    @np.errstate(all="ignore")
    def design(self) -> Design:
        """Return a controller that attains the problem's γ, at the least cost that is found."""
        gamma = self.problem.gamma
        if self._neighbours and (found := self._cheapest(self._race(self.level, self._neighbours))):
            return found
        if found := self._cheapest(self._level_race()):
            return found
        if (least := self.least[0]) > gamma:
            refusal = LevelNotFoundError(
                f"a controller of this form for gamma = {gamma:.7g} was not found, though one may exist. The best has a "
                f"level of about {least:.7g}. Choose a gamma above that, or a form with more freedom."
            )
            refusal.least = least
            raise refusal
        return self.moderate(gamma)

    def _cheapest(self, rounds: Iterable[list[Descent]]) -> Design | None:
        """Stop a race for the level once γ is attained, and let those that attain it race for the cost."""
        theta, factors = self.problem.gamma**-2, list(_STRICTER[: 1 + bool(self.problem.timing)])
        for pool in rounds:
            while factors and (
                attaining := [one.x for one in pool if factors[0] * theta * np.exp(2 * one.value) < 1 or not theta]
            ):
                cost = self._objective(partial(_cost, factors.pop(0) * theta))
                *_, (best, *others) = self._race(cost, attaining)
                found = (self._proved(one.x, self.problem.gamma) for one in (cost.descend(best, _POLISH), *others))
                if design := next(filter(None, found), None):
                    return design
            if not factors:
                break
        return None

    @cached_property
    def least(self) -> tuple[float, Design]:
        """The least level that is found and proved, and its controller."""
        *_, pool = self._level_race()
        boldest = replace(self.level, moderation=_LEAST_MODERATION).descend(pool[0], _POLISH)
        best: tuple[float, Design] | None = None
        for x in boldest.x, *(one.x for one in pool):
            norm = self._norm(x)
            for gap in _GAPS[bool(self.problem.timing) :]:
                level = norm * (1 + gap)
                if not level < (best[0] if best else math.inf):
                    break
                if design := self._proved(x, level or math.inf):
                    best = level, design
            if best and best[0] <= norm * (1 + _GAPS[1]):
                break
        if best is None:
            unmet = "meets the constraints and " * bool(self.limits)
            raise ConvergenceError(
                f"a controller of this form that {unmet}can be proved on its closed loop was not found, though one may "
                "exist. The best is all but unstable. Choose a form with more freedom, or give other starting values."
            )
        return best

    def moderate(self, gamma: float) -> Design:
        """Return a controller for a γ above the least level, which spends that slack on less extreme poles."""
        (least, boldest), (*_, (best, *_)) = self.least, self._level_race()
        for share in _SLACK_SPENT if least else ():
            x = replace(self.level, moderation=share * min(math.log(gamma / least), 0.1)).descend(best, _POLISH).x
            if replace(self.level, moderation=0.0).at(x) < math.log(gamma) and (design := self._proved(x, gamma)):
                return design
        return self._proved(best.x, gamma) or boldest

    def _norm(self, x: Array) -> float:
        """Return the worst norm of the real loops; where that is not found, of those that were searched."""
        norms = [Evaluation(model.plant, self.form.controller(x)).computed_norm() for model in self.models]
        searched = float(np.exp(replace(self.level, moderation=0.0).at(x)))
        return max(searched if norm is None else norm for norm in norms)

    def _proved(self, x: Array, gamma: float) -> Design | None:
        """Return the design for the first plant, if the constraints hold and γ is proved on every plant."""
        if any(not Objective(self.form, [goal._replace(limit=None)]).at(x) <= goal.limit for goal in self.limits):
            return None
        is_gain = isinstance(self.form, Matrices) and not self.form.own and self.problem.plant.Y is None
        designs = [model.proved(self.form.controller(x), gamma, self.settings, is_gain) for model in self.models]
        if designs[0] is None or not all(designs):
            return None
        return designs[0]._replace(
            route="tuning",
            tuned=Tuned(
                self.form.law,
                {name: frozen(np.array(X)) if np.ndim(X) else X for name, X in self.form.parameters(x).items()},
            ),
        )

    def _level_race(self) -> Iterator[list[Descent]]:
        """Yield the rounds of the race of all starts. None is run twice."""
        yield from list(self._rounds)
        for pool in self._whole_race:
            self._rounds.append(pool)
            yield pool

    @cached_property
    def _whole_race(self) -> Iterator[list[Descent]]:
        return self._race(self.level, self._starts())

    def _race(self, objective: Objective, points: list[Array]) -> Iterator[list[Descent]]:
        """Yield the descents, the best first: at their starts, and after each round. This is successive halving."""
        pool = [Descent(x, objective.at(x)) for x in points]
        yield (pool := sorted(pool, key=lambda one: one.value))
        for kept, steps in _ROUNDS:
            going, ended = ([one for one in pool[:kept] if one.ended is done] for done in (False, True))
            pool = ended + self._each(partial(objective.descend, stop=Stop(steps, _TOL)), going)
            yield (pool := sorted(pool, key=lambda one: one.value))

    def _each(self, task: Callable[..., T], items: Sequence[object]) -> list[T]:
        results = []
        for result in ordered_map(task, items, self.settings.executor):
            results.append(result)
            self.settings.tick()
        return results

    def _stable(self, points: Sequence[Array]) -> list[Array]:
        return [x for x in self._each(self.level.stabilised, points) if x is not None]

    @cached_property
    def _neighbours(self) -> list[Array]:
        """The stable starts that the user's `start` gives."""
        if self.settings.start is None:
            return []
        controller, tuned = self.settings.start
        x = None if tuned is None else self.form.unknowns(tuned.parameters)
        return self._stable(self._near(controller) if x is None else [x])

    def _near(self, controller: Controller | None) -> list[Array]:
        return [] if controller is None else starts.near(self.form, self.models[0], self.loops[0], controller)

    def _starts(self) -> list[Array]:
        """Return stable starts, or refuse."""
        found = self._neighbours + self._stable([] if self.form.given is None else [self.form.given])
        for other in self._other_designs():
            found += self._stable(self._near(other))
        screened = [starts.drawn(self.form, self.loops[0], _MOST_STARTS + i) for i in range(_SCREENED)]
        values = np.array([self.level.at(x) for x in screened])
        found += [screened[i] for i in values.argsort(kind="stable")[:_PROMISING] if values[i] < math.inf]
        for first in range(0, _MOST_STARTS, _STARTS):
            found += self._stable([starts.drawn(self.form, self.loops[0], first + i) for i in range(_STARTS)])
            if len(found) >= _STABLE_STARTS:
                break
            if not (found or first):
                for model in self.models:
                    refusals.check_detectable(own := self.problem._replace(plant=model.plant))
                    refusals.check_stabilizable(own)
        if not found:
            raise ConvergenceError(
                f"a stabilising controller of this form was not found, though one may exist: none of {_MOST_STARTS} "
                "starts led to one. Choose a form with more freedom, add a sensor, or start from a design that is stable."
            )
        return found

    def _other_designs(self) -> Iterator[Controller | None]:
        """Yield a controller of the full order, and for one of any order the best static gain, so that it does no worse."""
        plain, settings = self.problem._replace(form=None), replace(self.settings, start=None)
        if self.form.own and self.problem.plant.Y is not None and not self._neighbours:
            with suppress(StochHinfError):
                search = Search(plain, settings)
                found = search.at(
                    max(
                        _FULL_ORDER_LEVEL * search.least()[0],
                        plain.gamma if self.problem.gamma > 0 and math.isfinite(plain.gamma) else 0,
                    )
                    or math.inf
                )
                yield found and found.controller
        if self.form.own and isinstance(self.form, Matrices):
            with suppress(StochHinfError):
                static = Tuner([plain._replace(form=_static)], settings)
                *_, pool = static._level_race()
                yield static.form.controller(pool[0].x)


def _static(plant: Plant, timing: object, _: float) -> Matrices:
    return Matrices(plant, timing)


def _cost(theta: float, loop: OpenLoop) -> Cost:
    return Cost(theta, loop.variances)


def tuned_or_refused(problem: Problem, settings: Settings) -> Design:
    """Return the design. A level is called impossible only if it is so for a controller of any form."""
    try:
        return Tuner([problem], settings).design()
    except LevelNotFoundError as refusal:
        bound = refusals.lower_bound(problem._replace(form=None), refusal.least)
        if problem.gamma > bound.level:
            raise ConvergenceError(str(refusal)) from None
        raise InfeasibleGammaError(
            f"no controller attains gamma = {problem.gamma:.7g}. The least level that was found for this form is "
            f"{refusal.least:.7g}, and {bound}. Choose a gamma above the level that was found, or lower the weights.",
            refusal.least,
        ) from None
