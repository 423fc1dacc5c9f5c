"""A problem over a finite horizon as the legs through which its value is carried, from the end back to the start.

A continuous plant has spans, and a discrete one steps. A digital loop has for each sample the jump out of its flow, a
span for each command that acts, and the jump into it, at which the next command is chosen; see `sampled.interval`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import diagonal_blocks, identity, with_zeros
from ...linalg.piecewise import Piecewise
from ...model.augmentation import digital
from ...model.plant import Plant
from ...model.timing import SAME_TIME, Timing
from ...model.units import Units
from ..sampled.interval import Interval, acting_commands
from .stage import Stage

_FLOOR = 1e-3  # In balanced units, an entry counts as at least this share of the largest in its matrix.


class Span(NamedTuple):
    """It begins with this time `to_go`, and has a `length`. `stage` takes the time from there, or several such."""

    stage: Callable[[Any], Stage]
    to_go: float
    length: float


class Step(NamedTuple):
    """One step, with this time `to_go` before it. At one that `decides`, the user has a value and a gain."""

    stage: Stage
    to_go: float
    decides: bool = True


def stacked(plant: Plant) -> Array:
    """Return F, each G and W, one above the other."""
    return np.concatenate([plant.F, *plant.G, plant.W])


def unstacked(plant: Plant, rows: Array) -> Plant:
    """Return the plant with other such rows."""
    n, size = plant.F.shape
    return plant._replace(F=rows[:n], G=rows[n:-size].reshape(plant.G.shape), W=rows[-size:])


def units_of(plant: Plant, terminal: Array, length: float) -> Array:
    """Return those of (x, u, w), as powers of two. The terminal weight counts as if it were spread over the horizon."""
    weights = np.abs(plant.W.diagonal()) + np.pad(terminal.diagonal(), (0, len(plant.W) - len(terminal))) / length
    units = Units.of(plant._replace(W=np.diag(weights)))
    return np.concatenate([units.states, units.controls, np.ones(plant.B2.shape[1])])


def least_sizes(plant: Plant, terminal: Array, length: float, largest: Array) -> Array:
    """Return for each of the `stacked` entries the size below which it does not matter, given their largest values."""
    plant = unstacked(plant, largest)
    units, floors = units_of(plant, terminal, length), []
    for X, rows in (plant.F, units[plant.x]), (plant.G, units[plant.x]), (plant.W, 1 / units):
        scale = rows[:, None] / units
        floors.append(0 * X + _FLOOR * (X / scale)[..., : plant.u.stop].max(initial=0) * scale)
    return stacked(plant._replace(F=floors[0], G=floors[1], W=floors[2]))


@dataclass(frozen=True)
class Horizon:
    """A weighted `plant` over a time of this `length`, after which x'`terminal` x is added to its cost.

    If it varies, its `stacked` matrices are in the `table`, against the time to go.
    """

    plant: Plant
    length: float
    terminal: Array
    timing: Timing | None = None
    table: Piecewise | None = None

    @property
    def step(self) -> float:
        """The time from one command to the next, or 0."""
        return self.timing.sample_time if self.timing else self.plant.step

    @property
    def steps(self) -> int:
        """Their number."""
        return round(self.length / self.step)

    @cached_property
    def _units(self) -> Array:
        plant = self.plant
        if self.table is not None:
            plant = unstacked(plant, np.abs(self.table.coefficients[:, 0]).max(axis=0))
        return units_of(plant, self.terminal, self.steps if plant.dt else self.length)

    @property
    def control_units(self) -> Array:
        """Those in which the legs have the controls."""
        return self._units[self.plant.u]

    @property
    def state_units(self) -> Array:
        """Likewise for the states, and any commands under way."""
        return np.append(
            self._units[self.plant.x], np.tile(self.control_units, self.timing.queue if self.timing else 0)
        )

    @property
    def last_value(self) -> Array:
        """The terminal weight on those, in their units."""
        units = self.state_units
        return np.pad(self.terminal, (0, len(units) - len(self.terminal))) * units * units[:, None]

    def _stage(self, rows: Array) -> Stage:
        """Return that of `stacked` rows, or of a stack of them. The references are taken as zero."""
        (n, size), kept = self.plant.F.shape, len(self.plant.W) - self.plant.references
        units, noises = self._units[:kept], rows[..., :-size, :kept].reshape(*rows.shape[:-2], -1, n, kept)
        maps, W = np.moveaxis(noises, -3, 0) * units / units[:n, None], rows[..., -size:, :kept][..., :kept, :]
        drift, noises = (None, maps) if self.plant.dt else (maps[0], maps[1:])
        return Stage(drift, noises, W * units * units[:, None], n, self.plant.controls)

    def _spans(self, to_go: float, length: float, change: Callable[[Stage], Stage]) -> Iterator[Span]:
        """Yield those of an interval. None crosses a break of the table."""
        if (table := self.table) is None:
            stage = change(self._stage(stacked(self.plant)))
            yield Span(lambda _: stage, to_go, length)
            return

        def stage_at(start: float, piece: int, time: Any) -> Stage:
            return change(self._stage(table(start + time, piece)))

        inside = table.breaks[(table.breaks > to_go) & (table.breaks < to_go + length)]
        for start, end in pairwise([to_go, *inside, to_go + length]):
            yield Span(partial(stage_at, start, table.piece((start + end) / 2)), start, end - start)

    @cached_property
    def legs(self) -> list[Span | Step]:
        """All of them, from the end of the horizon."""
        if not self.step:
            return list(self._spans(0.0, self.length, lambda stage: stage))
        if self.timing:
            return list(self._digital_legs(self.timing))
        stages = (
            map(self._stage, self.table.coefficients[:, 0])
            if self.table
            else [self._stage(stacked(self.plant))] * self.steps
        )
        return [Step(stage, k * self.step) for k, stage in enumerate(stages, 1)]

    def _digital_legs(self, timing: Timing) -> Iterator[Span | Step]:
        plant, (h, delay), units = digital(self.plant, timing), timing, np.append(self.state_units, self.control_units)
        (n, m), size, p = plant.B1.shape, len(units), len(plant.names.disturbances)
        interval, moving = Interval.of(plant, timing.queue), np.eye(size, n) * (np.arange(n) < plant.physical)
        enter = Stage(None, (interval.enter * units / units[:, None])[None], np.zeros((size, size)), size - m, m)
        leave = Stage(None, interval.leave[None], enter.W, size, 0)
        changes = []
        for acting, length in reversed(acting_commands(plant, timing.queue)):
            signals = diagonal_blocks(np.vstack([with_zeros(identity(n), n, size - n), acting]), identity(p))
            changes.append((partial(Stage.rewired, signals=signals, states=size, controls=0, rows=moving), length))
        for k in range(1, self.steps + 1):
            yield Step(leave, to_go := (k - 1) * h, decides=False)
            for change, length in changes:
                yield from self._spans(to_go, length, change)
                to_go += length
            # A command that would act only after the end has neither a use nor a cost, and is left at zero.
            yield Step(enter if k * h > delay + SAME_TIME * h else enter.under_gain(np.zeros((m, size - m))), k * h)
