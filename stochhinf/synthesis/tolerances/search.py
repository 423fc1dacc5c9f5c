"""The search for the worst member of a family: at points all over the box, and then uphill from the worst of those."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import cast

import numpy as np
import scipy.optimize

from ..._common.types import TINY, Array
from ...games.sampled.game import SampledGame
from ...games.sampled.held import held_plant
from ...linalg.basics import BreakdownError, row_factor
from ...model.controller import Controller
from ...model.family import Family
from ...model.plant import Plant
from ..evaluation import Evaluation
from ..problem import Settings
from ..tuning import measures
from ..tuning.loop import Loop
from ..tuning.race import each

_CUTS = 4  # For a digital loop the search lets v change so often within a sample.
_BATCH = 16  # The members in one task of an executor.
_HILLS = 4  # A climb begins at so many points that are worse than their neighbours.
_AS_NEAR = 1 + 1e-9  # Neighbours on a grid are equally far but for round-off.
_DIFFERENCE = 1e-5  # Of a range. The step of a difference quotient; a level with noise has about eight digits.
_CLIMB_STEPS = 15  # Of L-BFGS-B, which then has the top of a smooth hill to many digits,
_CLIMB_TOL = 1e-7  # or ends where a step gains this share.

Measure = Callable[[Controller, Plant], float]  # The higher, the worse.


def _loop(controller: Controller, plant: Plant) -> Loop:
    """Return the closed loop, for a digital one from sample to sample."""
    real = Evaluation(plant, controller)
    if real.timing:
        closed = held_plant(cast(SampledGame, real.game).interval, cuts=_CUTS).under_gain(real.Lu)
        units = np.where(np.arange(len(closed.W)) < len(closed.F), 1, real.step**-0.5)
        closed = closed.mapped(lambda X: X * units)
    else:
        closed = real.loop.plant.with_feedthrough(real.loop.passed).trimmed().under_gain(real.Lu)
    Z = row_factor(closed.W)
    return Loop(np.concatenate([closed.F, Z, *closed.G]), len(closed.F), len(Z), bool(closed.dt)).balanced()[0]


def _growth(loop: Loop) -> float:
    """A pole that is stable only by round-off counts as growing."""
    found = (measures.growth if loop.is_noisy else measures.mean_growth)(loop)[0]
    return found + measures.EDGE * float(np.abs(loop.poles).max())


def growth(controller: Controller, plant: Plant) -> float:
    """Return a measure of how fast E|x|² grows, which is negative for a stable loop."""
    with np.errstate(all="ignore"), suppress(BreakdownError, np.linalg.LinAlgError):
        return _growth(_loop(controller, plant))
    return math.inf


def severity(controller: Controller, plant: Plant) -> float:
    """Return -1 over the H∞ norm, and for an unstable loop its `growth`. So a climb goes on across the edge."""
    with np.errstate(all="ignore"), suppress(BreakdownError, np.linalg.LinAlgError):
        loop = _loop(controller, plant)
        if loop.decays.min() > measures.EDGE * np.abs(loop.poles).max():
            with suppress(BreakdownError):
                return -float(np.exp(-measures.Level()(loop)[0]))
        return max(_growth(loop), 0.0)
    return math.inf


def _measured(measure: Measure, controller: Controller, plants: list[Plant]) -> list[float]:
    return [measure(controller, plant) for plant in plants]


def on_members(
    family: Family, controller: Controller, measure: Measure, settings: Settings, points: list[Array]
) -> list[float]:
    """Return a measure at some points, on any executor."""
    plants, task = [family.member(point) for point in points], partial(_measured, measure, controller)
    batches = [plants[i : i + _BATCH] for i in range(0, len(plants), _BATCH)]
    found = each(task, batches, settings) if len(batches) > 1 else map(task, batches)
    return [value for batch in found for value in batch]


class Search:
    """It asks for the `values` at some points, and remembers each that it has `seen`."""

    def __init__(self, family: Family, values: Callable[[list[Array]], list[float]]) -> None:
        self.family, self._values, self.seen = family, values, dict[tuple[float, ...], float]()

    def at(self, points: Iterable[Array]) -> Array:
        """Return the values at some points."""
        keys = [tuple(point.tolist()) for point in points]
        new = [key for key in dict.fromkeys(keys) if key not in self.seen]
        self.seen.update(zip(new, self._values([np.array(key) for key in new]), strict=True))
        return np.array([self.seen[key] for key in keys])

    def peaks(self, fine: bool = False) -> list[Array]:
        """Return the tops of the highest hills, the worst first."""
        points, ranges = self.family.samples(fine), self.family.ranges
        values = self.at(points)
        order = np.argsort(-values, kind="stable")
        if ranges is None or self.family.is_finite:
            return list(points[order[:_HILLS]])
        shares, tops = ranges.shares(points), list[Array]()
        for i in order:
            distances = np.linalg.norm(shares - shares[i], axis=1)
            neighbours = distances <= _AS_NEAR * np.partition(distances, shares.shape[1])[shares.shape[1]]
            if not (values[neighbours] > values[i]).any():
                tops.append(self.climbed(points[i]))
            if len(tops) == _HILLS:
                break
        return [tops[i] for i in np.argsort(-self.at(tops), kind="stable")]

    def climbed(self, start: Array) -> Array:
        """Return the worst point that a climb from this one finds."""
        ranges, best, (first,) = self.family.ranges, start, self.at([start])
        if ranges is None or not math.isfinite(first):
            return start

        def fall(shares: Array) -> float:
            nonlocal best
            value, highest = self.at([point := ranges.at_shares(shares), best])
            best = point if value > highest else best
            if not math.isfinite(value):
                raise BreakdownError("there is no slope to follow")
            return float(-value / (abs(first) + TINY))

        options = {"eps": _DIFFERENCE, "maxiter": _CLIMB_STEPS, "ftol": _CLIMB_TOL}
        with np.errstate(all="ignore"), suppress(BreakdownError):
            shares = ranges.shares(start).clip(0, 1)
            scipy.optimize.minimize(fall, shares, method="L-BFGS-B", bounds=[(0, 1)] * len(start), options=options)
        return best
