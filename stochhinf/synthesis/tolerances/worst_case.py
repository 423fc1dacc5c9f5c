"""The questions that are asked of any controller, for the worst member of a family."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError, warn
from ...model.augmentation import without_sensors
from ...model.controller import Controller
from ...model.family import Family
from ...model.plant import Plant
from ..evaluation import Evaluation
from ..levels import prove_level
from ..problem import Coverage, Settings
from . import search
from .cover import Cover, is_digital, is_quick
from .search import Search

WITHIN = 1.01  # The norm of a family is proved to be at most this multiple of the worst that was found.
_WORSE = 1 + 1e-4  # A norm is computed to fewer digits than this for a digital loop.
_NO_FORMULA = (
    "the model's function could not be followed with symbols; write it with lists, operators and numpy's sqrt, exp, "
    "log, sin and cos, and without math, float arrays, linalg, or an if, abs or max that switches within the ranges"
)


class WorstCase:
    """A controller on a family. The worst member so far is at `point`, and has the H∞ norm `level`.

    It looks at the `known` points too. Without a cost or a disturbance, the worst member is the least stable.
    """

    def __init__(
        self, family: Family, controller: Controller, settings: Settings | None = None, known: Sequence[Array] = ()
    ) -> None:
        self.family, self.controller, self.settings, self._known = family, controller, settings or Settings(), known
        plant = family.plants[0].trimmed()
        self.has_level = bool(plant.W.any() and plant.B2.size)
        self.search = self._search(search.severity if self.has_level else search.growth)
        self.bound, self.boxes, self.obstacle = math.nan, 0, ""

    def _search(self, measure: search.Measure) -> Search:
        return Search(self.family, partial(search.on_members, self.family, self.controller, measure, self.settings))

    def member(self, point: Array, gamma: float = math.inf) -> Evaluation:
        """Return the loop around one member."""
        return Evaluation(self.family.member(point), self.controller, gamma)

    @cached_property
    def peaks(self) -> list[tuple[float, Array]]:
        """The level and the point of each peak that has been found, the worst first."""
        points = self.family.samples() if self.family.ranges is None else [*self._known, *self.search.peaks()]
        found = [(self.level_at(point), point) for point in points]
        if self.has_level and not any(level for level, _ in found):  # The grid may have met only zeros of the model.
            found += [(self.level_at(point), point) for point in self.search.peaks(fine=True)]
        return self._ranked(found)

    def _ranked(self, peaks: list[tuple[float, Array]]) -> list[tuple[float, Array]]:
        return sorted(peaks, key=lambda peak: (-peak[0], -self.search.at([peak[1]])[0]))

    level = property(lambda self: self.peaks[0][0])
    point = property(lambda self: self.peaks[0][1])

    def level_at(self, point: Array) -> float:
        """Return a member's norm, or inf unless it is stable.

        The search is not believed where it sees no stability, as in a very stiff loop. For a digital loop its norm is a
        little low.
        """
        if (value := self.search.at([point])[0]) >= 0:
            with suppress(ConvergenceError):
                if (loop := self.member(point)).stability():
                    return loop.hinf_norm() if self.has_level else 0.0
            return math.inf
        if not self.has_level:
            return 0.0
        found = self.member(point).computed_norm() if is_digital(self.family, self.controller) else None
        return float(-1 / value) if found is None else found

    def _found_worse(self, points: Sequence[Array]) -> bool:
        """Keep those of some points that are worse than any before."""
        worse = [(level, point) for point in points if (level := self.level_at(point)) > _WORSE * self.level]
        self.peaks = self._ranked(self.peaks + worse)
        return bool(worse)

    def prove(self, level: float | Callable[[float], float]) -> bool:
        """Prove a level for every member. It may be a function of the worst norm, which can rise on the way.

        If that succeeds, it is the `bound`. If it neither succeeds nor is refuted, the `obstacle` says why.
        """
        level_for = level if callable(level) else lambda _: level
        if self.family.formula is not None:
            cover = Cover(self.family, self.controller, self.settings)
            while self._may_attain(gamma := level_for(self.level)):
                suspects = (point for point in cover.suspects(gamma or math.inf) if self._found_worse([point]))
                if (point := next(suspects, None)) is None:
                    break
                self._found_worse([self.search.climbed(point)])
            self.boxes, obstacle = cover.proved, cover.obstacle
            obstacle = obstacle or "a level of 0 leaves no margin" * (self.has_level and not gamma)
        elif self.family.ranges is None:
            gamma = level_for(self.level) or math.inf
            loops = (self.member(point, gamma) for point in self.family.samples())
            holds = all(loop.stability() and (math.isinf(gamma) or prove_level(loop.game, loop.Lu)) for loop in loops)
            obstacle = "" if holds else "round-off leaves no margin for a proof"
        else:
            gamma, obstacle = level_for(self.level), _NO_FORMULA
        if not obstacle:
            self.bound = gamma or math.inf
        elif self._may_attain(gamma):
            self._found_worse(self.search.peaks(fine=True))
        self.obstacle = obstacle if self._may_attain(level_for(self.level)) else ""
        return not obstacle

    def prove_up_to(self, gamma: float) -> None:
        """Prove γ if no worse member is found. Where that is quick, or γ is inf, prove a level near the worst too."""
        near = is_quick(self.family, self.controller) or math.isinf(gamma)

        def level_for(level: float) -> float:
            return gamma if level < gamma and not (near and above(above(level)) < gamma) else above(level)

        self.prove(level_for)
        if self.obstacle and level_for(self.level) < gamma:  # γ itself leaves a proof more room.
            self.prove(gamma)

    @property
    def is_only_checked(self) -> bool:
        """Whether the last level holds at every point that was tried, and has no proof between them."""
        return bool(self.obstacle and self.family.ranges)

    def _may_attain(self, gamma: float) -> bool:
        """A cost on an integral that the controller does not hold is infinite, even if the loop is stable."""
        if math.isinf(gamma) and math.isinf(self.level):
            return self.member(self.point).loop.unbounded and self.search.at([self.point])[0] < 0
        return bool(self.level < gamma or not self.level)

    @property
    def coverage(self) -> Coverage:
        """What is known so far."""
        return Coverage(self.point, self.level, len(self.search.seen), self.boxes, self.obstacle)

    def warn_if_only_checked(self, what: str) -> None:
        """Say that a result has no proof between the points that were tried."""
        if self.obstacle and self.family.ranges is None:
            raise ConvergenceError(f"{what} is undecided for a plant of the list: {self.obstacle}. Try each alone.")
        if self.obstacle:
            warn(f"{what} was {self.coverage.text(self.family)}.")

    def _highest(self, measure: Callable[[Evaluation], float]) -> float:
        found = self._search(lambda controller, plant: measure(Evaluation(plant, controller)))
        return float(found.at([*found.peaks(), self.suspect]).max())

    @cached_property
    def _for_stability(self) -> WorstCase:
        """The same without a cost, after the proof of stability."""
        own = WorstCase(self.family.mapped(_without_cost), self.controller, self.settings) if self.has_level else self
        own.prove(math.inf)
        return own

    @property
    def suspect(self) -> Array:
        """The worst point. A proof finds unstable members that a search misses, so one is run if none has been."""
        tried = self.obstacle or not math.isnan(self.bound) or math.isinf(self.level)
        return np.asarray((self if tried else self._for_stability).point)

    # The answers of `Evaluation`. Stability and the norm are proved, or come with a warning; the others are computed.

    def stability(self) -> bool | None:
        """Tell whether every member's loop is mean-square stable; None if that is undecided."""
        own = self._for_stability
        if math.isinf(own.level):
            return own.member(own.point).stability() and None
        if own.obstacle and self.family.ranges is None:
            return None
        own.warn_if_only_checked("stability")
        return True

    def hinf_norm(self) -> float:
        """Return the worst norm."""
        shown = self.prove(above) or self.obstacle
        self.warn_if_only_checked("the worst norm")
        if math.isfinite(found := self.member(self.point).hinf_norm()) and not shown:
            raise ConvergenceError(
                f"the worst norm is undecided: that of {self.family.text(self.point)} is ill-conditioned."
            )
        return found

    def computed_norm(self) -> float:
        """Return it without a proof."""
        return float(self.level)

    def decay_rate(self) -> float:
        """Return the lowest."""
        points = self.family.samples() if self.family.ranges is None else self._search(search.growth).peaks()
        return min(self.member(point).decay_rate() for point in [*points, self.suspect])

    def noise_margin(self) -> float:
        """Return the lowest."""
        return -self._highest(lambda loop: -loop.noise_margin())

    def effort(self) -> float:
        """Return the highest."""
        return self._highest(Evaluation.effort)


def evaluation(
    plant: Plant, family: Family | None, controller: Controller, known: Sequence[Array] = ()
) -> Evaluation | WorstCase:
    """Return the loop around a plant, or around any family of it. Its sensors count only if the plant has them."""
    if family is None:
        return Evaluation(plant, controller)
    return WorstCase(family.mapped(without_sensors) if plant.Y is None else family, controller, known=known)


def above(level: float) -> float:
    """Return the level to prove for a worst norm."""
    return WITHIN * level


def _without_cost(plant: Plant) -> Plant:
    return plant._replace(W=np.zeros(plant.W.shape))
