"""The plants for which a figure must hold: one, a family, or the resamples of a learned model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...model.controller import Controller
from ...model.family import Family
from ...model.plant import Plant
from ..problem import Resampled
from ..tolerances.search import Search
from .figures import Row, excess, reached, rows_of
from .specs import AT_LEAST, CONFIDENCE, Specs

_FLAT = 1e-6  # A figure that varies by less than this share over a family has no hill to climb.
_SAME_HILL = 1e-9  # Figures that agree to this share on the whole grid are one figure.


class Survey(NamedTuple):
    """Some `plants`, with the `points` of those that belong to a family, and the `figures` of each."""

    plants: list[Plant]
    points: list[Array]
    figures: Array


class Scope(NamedTuple):
    """A `plant`, with its `family` or its `resamples` if it has any. A search includes the `known` points."""

    plant: Plant
    family: Family | None = None
    resamples: Resampled | None = None
    known: Sequence[Array] = ()

    def survey(self, figures: Callable[[Plant], Array], worse: Callable[[Array], Array], fine: bool = False) -> Survey:
        """Return the figures of the plant and then of its resamples, or of all members that a search has met.

        That search climbs to the highest value of each entry of what `worse` makes of the figures.
        """
        family = self.family
        if family is None:
            plants = [self.plant, *(self.resamples.plants if self.resamples else ())]
            return Survey(plants, [], np.array([figures(plant) for plant in plants]))
        seen: dict[tuple[float, ...], tuple[Plant, Array]] = {}

        def at(point: Array) -> Array:
            if (key := tuple(point.tolist())) not in seen:
                seen[key] = (member := family.member(point)), figures(member)
            return worse(seen[key][1]).ravel()

        def entry(i: int, points: list[Array]) -> list[float]:
            return [at(point)[i] for point in points]

        points = [*([] if family.is_finite else [family.nominal]), *self.known, *family.samples(fine)]
        grid = np.array([at(point) for point in points])
        for i in () if family.is_finite else _with_hills(grid):
            Search(family, partial(entry, i)).peaks(fine)
        points = list(map(np.array, seen))
        return Survey([plant for plant, _ in seen.values()], points, np.array([found for _, found in seen.values()]))


def _with_hills(grid: Array) -> list[int]:
    """Return the columns in which a climb could find a higher value, and that do not repeat another."""
    chosen = list[int]()
    for i, values in enumerate(grid.T):
        finite = values[np.isfinite(values)]
        varies = finite.size and np.ptp(finite) > _FLAT * np.abs(finite).max() and values.max() < math.inf
        if varies and not any(np.allclose(values, grid[:, other], _SAME_HILL, 0) for other in chosen):
            chosen.append(i)
    return chosen


class Verdict(NamedTuple):
    """The `rows` of some specifications on a `survey`. The `counted` plants must meet them, the worst first."""

    family: Family | None
    rows: list[Row]
    survey: Survey
    counted: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, specs: Specs, scope: Scope, controller: Controller, fine: bool = True) -> Verdict:
        """Judge a controller. Those resamples are left out that miss any limit by the most."""
        rows = rows_of(specs, scope.plant)
        sign = np.array([*(-1 if row.name in AT_LEAST else 1 for row in rows), 1])
        survey = scope.survey(lambda plant: reached(specs, plant, controller), lambda found: sign * found, fine)
        missed = excess(rows, survey.figures).max(axis=1, initial=-math.inf)
        order = np.argsort(-np.where(np.isinf(survey.figures[:, -1]), math.inf, missed), kind="stable")
        spared = order[order > 0][: max(allowance(scope.resamples), 0)] if scope.resamples else order[:0]
        return cls(scope.family, rows, survey, order[~np.isin(order, spared)])

    @property
    def excess(self) -> Array:
        """That of each counted plant in each row."""
        return excess(self.rows, self.survey.figures[self.counted])

    @property
    def holds(self) -> bool:
        """Whether all of them are stable and meet every row."""
        return bool((self.excess <= 0).all() and np.isfinite(self.survey.figures[self.counted, -1]).all())

    def worst(self, name: str) -> tuple[Row, float, str, bool]:
        """Return a specification's worst row, its figure, the name of that plant if any, and whether it is met."""
        own = [i for i, row in enumerate(self.rows) if row.name == name]
        plant, row = np.unravel_index((missed := self.excess[:, own]).argmax(), missed.shape)
        figure = self.survey.figures[self.counted[plant], own[row]]
        member = self.family.text(self.survey.points[self.counted[plant]]) if self.family else ""
        return self.rows[own[row]], float(figure), member, bool(missed.max() <= 0)


def allowance(resamples: Resampled) -> int:
    """Return how many of them may miss the specifications. Those that gave no plant have done so already."""
    return len(resamples.plants) - math.ceil(round(CONFIDENCE * resamples.drawn, 6))
