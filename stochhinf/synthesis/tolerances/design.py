"""The design for a family: tune on a few members, add the worst of the others, and repeat until the level is proved.

That is the inner relaxation of Apkarian, Dao and Noll (IEEE Trans. Autom. Control 60, 2015).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError, InfeasibleGammaError, NotStabilizableError
from ...linalg.bfgs import Descent, Stop
from ...model.controller import Controller
from ...model.family import Family
from ..output_feedback import refusals
from ..problem import Design, Problem, Settings, controller_of
from ..tuning.tuner import LevelNotFoundError, Tuner
from .worst_case import WorstCase

_ROOM = 5e-3  # Of the level. The members are tuned to stay so far below it, which is the margin of the proof.
_FIRST_MEMBERS = 5  # Tuning begins with so many at most: the nominal plant, and the corners of two ranges.
_MAX_ROUNDS = 25  # In each, the worst members are added. Mostly three or four will do.
_WORSE = 1 + 1e-3  # Where the level is lowered, a member is added if it is worse than the others by this factor.
_SAME_POINT = 1e-4  # Of each range. Two climbs of one hill end about so near each other.
_FAR_WORSE = 2.0  # Where γ is given, a member that attains it is added only from this factor on.
_POLISH = Stop(600, 3e-4)  # Beside those shares, a descent has no use for more digits.
_BOUNDED = 27  # A refusal looks at so many more members for one that cannot attain γ even alone.
_DESIGNED = 3  # The designs for so many members alone are starts.


class FamilyTuner(Tuner):
    """It tunes on the members at its `points`."""

    polish = _POLISH
    family: Family

    def __init__(self, problem: Problem, settings: Settings, regulator: bool = False) -> None:
        assert problem.family is not None
        self.family, self._member = problem.family, problem._replace(family=None)
        self.points, self.room = self._first_points(), _ROOM * (self.family.ranges is not None)
        super().__init__(self._problems(self.points), settings, regulator=regulator)

    def _first_points(self) -> list[Array]:
        ranges, points = self.family.ranges, self.family.samples()
        if ranges is not None:
            points = np.array(list(product(*zip(ranges.low, ranges.high, strict=True))))
        points = points[(points != self.family.nominal).any(axis=1)]
        return [self.family.nominal, *(points if len(points) < _FIRST_MEMBERS else points[[0, -1]])]

    def _problems(self, points: Sequence[Array]) -> list[Problem]:
        return [self._member._replace(plant=self.family.member(point)) for point in points]

    def _other_controllers(self) -> Iterator[Controller | None]:
        """Yield the design for each of the first members alone. A structure has its own starts."""
        for model in self.models[:_DESIGNED]:
            if self.problem.plant.Y is None or self.is_unrestricted:
                yield self._unrestricted(model.plant)
        yield from () if self.is_unrestricted else super()._other_controllers()

    def _added(self, worst: WorstCase, limit: float, starts: Sequence[Array]) -> bool:
        """Add the peaks above a limit to the members, and tell whether any of them is new."""
        new, near = list[Array](), _SAME_POINT * np.ptp(self.family.samples(), axis=0)
        for level, point in worst.peaks:
            if level and not level < limit and all((abs(point - old) > near).any() for old in (*self.points, *new)):
                new.append(point)
        if new:
            self.points += new
            self.extend(self._problems(new), starts)
        return bool(new)

    def _settled(self, find: Callable[[], Descent], enough: float) -> Descent:
        """Repeat a search until no other member is worse than those on which it was run, or than `enough`."""
        for _ in range(_MAX_ROUNDS):
            found = find()
            worst = WorstCase(self.family, self.form.controller(found.x), self.settings)
            limit = max(_WORSE * max(map(worst.level_at, self.points)), enough)
            if not self._added(worst, limit, [found.x]):
                break
        return found

    def polished(self, moderation: float, enough: float = 0.0) -> Descent:
        if not enough:
            self._settled(lambda: self.winners[0], enough)
        return self._settled(partial(super().polished, moderation), enough)

    @np.errstate(all="ignore")
    def covered(self, plan: Callable[[], tuple[float, Design]]) -> tuple[float, Design]:
        """Return a level and a design that hold for the whole family, by a plan that gives them for the members."""
        for _ in range(_MAX_ROUNDS):
            with self._naming_the_members():
                inner, design = plan()
            gamma, controller = (1 + self.room) * inner, controller_of(self.problem, design)
            worst = WorstCase(self.family, controller, self.settings)
            limit = min((1 + self.room / 2) * inner, _FAR_WORSE * max(map(worst.level_at, self.points)))
            starts = self.starts_at(controller, design.tuned)
            if self._added(worst, limit, starts):
                continue
            if worst.prove(gamma) or worst.obstacle:
                worst.warn_if_only_checked("the design")
                nominal = self.models[0].proved(controller, gamma or math.inf, self.settings, self.form.is_gain)
                return gamma, (nominal or design)._replace(route="tuning", tuned=design.tuned, coverage=worst.coverage)
            if not self._added(worst, gamma, starts):
                break
        missed = "is unstable" if math.isinf(worst.level) else f"has the level {worst.level:.7g}"
        raise ConvergenceError(
            f"a controller for all the plants was not found, though one may exist. Under the last, which was tuned on "
            f"{len(self.points)} of them, {self.family.text(worst.point)} {missed}. "
            f"Narrow the ranges{', or raise gamma' * math.isfinite(worst.level)}."
        )

    @contextmanager
    def _naming_the_members(self) -> Iterator[None]:
        """Say in a refusal which member alone cannot be stabilised, or else which could not be so together."""
        try:
            yield
        except LevelNotFoundError:
            raise
        except (NotStabilizableError, ConvergenceError) as refusal:
            for point, problem in zip(self.points, self._problems(self.points), strict=True):
                try:
                    refusals.check_detectable(problem)
                    refusals.check_stabilizable(problem)
                except NotStabilizableError as own:
                    raise NotStabilizableError(f"for {self.family.text(point)} alone, {own}") from None
            members = "; ".join(map(self.family.text, self.points))
            cause = "a controller that is proved to serve all the plants was not found, though one may exist."
            raise ConvergenceError(
                f"{cause if self.is_unrestricted else refusal} Each of these can be stabilised alone, as far as is "
                f"known: {members}. Narrow the ranges, or ask for fewer plants at once."
            ) from None

    def at_level(self, gamma: float) -> Design:
        """Return a design for γ. That level is called impossible only if it is so for one member alone."""
        inner = gamma / (1 + self.room)
        try:
            return self.covered(lambda: (inner, self.design(inner)))[1]
        except LevelNotFoundError:
            least = self.covered(lambda: self.least)[0]
        points = [*self.points, *self.family.spread(_BOUNDED)] if self.family.ranges else list(self.family.samples())
        bounds = [refusals.lower_bound(problem._replace(form=None), least) for problem in self._problems(points)]
        hardest = max(range(len(bounds)), key=bounds.__getitem__)
        under = " under the specifications" * bool(self.given.specs)
        found = (
            f"The least level that was found for all the plants{under} is {least:.7g}. For "
            f"{self.family.text(points[hardest])} alone, {bounds[hardest]}. Choose a gamma above the level that was "
            "found, or ask for fewer plants."
        )
        if gamma <= bounds[hardest].level:
            raise InfeasibleGammaError(f"no controller attains gamma = {gamma:.7g}. {found}", least)
        raise ConvergenceError(f"a controller for gamma = {gamma:.7g} was not found, though one may exist. {found}")
