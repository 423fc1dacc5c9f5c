"""The tuner for specifications. It first finds controllers that meet them, and lowers the cost from those."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError
from ...linalg.bfgs import Descent, Stop
from ...model.controller import Controller
from ...model.units import Units
from ..output_feedback.model import Model
from ..problem import Design, Problem, controller_of
from ..tolerances.design import FamilyTuner
from ..tuning.loop import OpenLoop
from ..tuning.measures import Measure
from ..tuning.objective import MET, Goal, Objective
from ..tuning.race import Race
from ..tuning.tuner import Tuner
from . import relaxation
from .members import Members
from .scope import Verdict
from .shortfall import noise_effect
from .specs import Specs, changed
from .starts import shaped, units_for

_TOL = 0.03  # A descent towards the specifications ends where it gains less than this, a thousandth of a limit.
_MEETING = Stop(300, _TOL, MET)  # One that is alone goes on for so long.
_NEARLY = 1.0  # If it ends above this, 3% of a limit, more plants would only make it fail by more.
_MODERATION = 0.03  # Its price for a factor e on extreme gains or poles, which is a thousandth of a limit too.
_RACE_TOL = 4e-3  # A race on the cost only has to find the best valley,
_POLISH = Stop(400, 1e-3)  # and beside the room that the limits are given, its winner has no use for more digits.
_ALIKE = 4  # Starts whose values differ by less than so many tolerances count as one.
# A race from new starts is run for each of these powers of the region around -1, before the specifications count as not
# met. The second is nearly a diamond, but has no corner for a descent to catch on.
_POWERS = (2.0, 1.2)
_ENOUGH = 3  # A race ends once so many controllers meet them.
_MAX_ROUNDS = 12  # Of the exchange of plants. Two or three are usual.


class OutOfReachError(Exception):
    """The specifications were not met. It never reaches users: the `design` does, in an error that a solver raises."""

    def __init__(self, design: Design) -> None:
        self.design = design


class SpecTuner(Tuner):
    """It keeps to the specifications on its `members`. Whatever it returns has met them on all the plants."""

    polish = _POLISH
    start_level = math.inf  # An LQR has the better margins.
    sought = "that meets the specifications"
    _other_way = "relax the specifications"
    _met: tuple[Array, ...] = ()  # The points that have met them so far.
    _relaxed: Specs | None = None

    @property
    def specs(self) -> Specs:
        """Those that it now keeps to."""
        assert self.given.specs is not None
        return self._relaxed or self.given.specs

    @cached_property
    def members(self) -> Members:
        """At first they are the plants on which the cost is tuned."""
        problem, plants = self.given._replace(family=self.family), [model.plant for model in self.models]
        return Members(problem, self.form, self.models[0].units, plants)

    @cached_property
    def _units(self) -> Units | None:
        return units_for(self.given)

    def _model(self, problem: Problem) -> Model:
        return Model(problem, self._units)

    def objective(self, measure: Callable[[OpenLoop], Measure]) -> Objective:
        return self._kept(super().objective(measure))

    def race(self, objective: Objective, starts: Sequence[Array], tol: float = _RACE_TOL) -> Race:
        """Starts that are as good as each other are mostly one controller, cut down in two ways, and only one runs."""
        values, distinct = list[float](), list[Array]()
        for value, x in zip(map(objective.at, starts), starts, strict=True):
            if value < MET or not any(abs(value - other) < _ALIKE * tol for other in values):
                values.append(value)
                distinct.append(x)
        return Race(objective, distinct, self.settings, tol)

    def _kept(self, objective: Objective) -> Objective:
        """Return it under the constraints as they are now."""
        goals = [*objective.goals[: len(self.loops)], *self.limits, *self.members.goals(self.specs)]
        return replace(objective, goals=goals)

    def _shortfall(self, specs: Specs) -> Objective:
        """Return the constraints alone."""
        noisy = [Goal(loop, noise_effect, 0.0) for loop in self.loops if loop.base.is_noisy]
        return Objective(self.form, [*self.members.goals(specs), *self.limits, *noisy], _MODERATION, self.loops[0])

    def _meet(self, specs: Specs, x: Array, fine: bool = True) -> tuple[Array, bool]:
        """Descend from x until these are met on all the plants, and tell whether they are."""
        for _ in range(_MAX_ROUNDS):
            objective = self._shortfall(specs)
            start = x if objective.at(x) < math.inf else objective.stabilised(x)
            if start is None or (found := objective.descend(Descent(start), _MEETING)).value == math.inf:
                break
            self.settings.tick()
            if (verdict := self.members.verdict(specs, x := found.x, fine)).holds:
                return x, True
            if found.value > _NEARLY:
                break
            self.members.add_violators(verdict)
        return x, False

    def _other_controllers(self) -> Iterator[Controller | None]:
        if not self.neighbours:
            yield from map(self._unrestricted, shaped(self.problem.plant, self.specs, self.loops[0]))
        if self.is_unrestricted and self.family is None:
            yield self._unrestricted(self.problem.plant)
        else:
            yield from super()._other_controllers()

    def _weak_starts(self) -> list[Array]:
        plants = shaped(self.problem.plant, self.specs, self.loops[0], weak=True)
        return [x for plant in plants for x in self._near(self._unrestricted(plant))]

    def _starts(self, number: int) -> list[Array]:
        """Return starts that meet the specifications, the first of them on all the plants."""
        missed = list[Array]()
        for race, power in enumerate(_POWERS):
            self.members.power, found, pool = power, list[Array](), list[Descent]()
            starts = [*missed, *self._stable(self._weak_starts() if race else []), *super()._starts(race)]
            for pool in self.race(self._shortfall(self.specs), starts, _TOL):
                if len(found := [one.x for one in pool if one.value < MET]) >= _ENOUGH:
                    break
            for start in found[:_ENOUGH] or [one.x for one in pool[:1]]:
                x, met = self._meet(self.specs, start)
                if met:
                    self._met, self._most_races, self.level = (x,), 1, self._kept(self.level)
                    return [x, *self._stable([other for other in found if other is not start])]
                missed.append(x)
        raise OutOfReachError(self._best_effort(min(missed, key=self._shortfall(self.specs).at)))

    def _finished(self, objective: Objective, best: Descent) -> Descent:
        """Descend, add the plants that then miss the specifications, and repeat. Or fall back on one that met them."""
        for _ in range(_MAX_ROUNDS):
            best = self._kept(objective).descend(best, self.polish)
            if (verdict := self.members.verdict(self.specs, best.x)).holds:
                self._met += (best.x,)
                break
            self.members.add_violators(verdict)
            x, met = self._meet(self.specs, best.x)
            self._met += (x,) * met
            known = (Descent(x, self._kept(objective).at(x)) for x in self._met)
            best = min(known, key=lambda one: one.value, default=best)
            if not met:
                break
        self.level = self._kept(self.level)
        return best

    def _holds(self, x: Array) -> bool:
        return self.members.verdict(self.specs, x).holds and Objective(self.form, self.limits).holds(x)

    def _searched_norm(self, x: Array) -> float:
        return float(np.exp(Objective(self.form, self.level.goals[: len(self.loops)]).at(x)))

    def _best_effort(self, nearest: Array) -> Design:
        """Return the design for γ = inf under the least relaxation, with what it leaves unmet."""
        asked, judge = self.specs, partial(self.members.verdict, fine=False)
        found = [] if self._relaxed else relaxation.relaxations(asked, nearest, partial(self._meet, fine=False), judge)
        tries = [(changed(asked, **{one.name: one.limit}), one.x) for one in found[:1]]
        for relaxed, start in () if self._relaxed else [*tries, *relaxation.last_resorts(asked, nearest, judge)]:
            x, met = self._meet(relaxed, start)
            if met:
                self._relaxed, self._met, self._polished = relaxed, (x,), None
                self.settings = replace(self.settings, start=None)
                self.extend([], [x])
                design = self.at_level(math.inf)
                verdict = Verdict.of(asked, self.members.scope, controller_of(self.problem, design))
                return design._replace(unmet=relaxation.unmet(asked, verdict, found, self.problem.plant))
        raise ConvergenceError(
            "a controller that meets the specifications was not found, though one may exist: none was even stable on "
            "all the plants or resamples. Narrow the ranges, log more data, or choose a form with more states."
        )


class FamilySpecTuner(SpecTuner, FamilyTuner):
    """The same for a family."""
