"""Large steps on the mean loop under the limits, for many anti-windup gains at once. They are simulated, not proved."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.basics import identity, with_zeros
from ...linalg.margins import loop_margins
from ...linalg.step import Steps
from ...model.controller import Controller
from ...model.limits import Limits
from ...model.plant import Plant
from ..requirements.loop import MeanPlant, Probed
from ..requirements.specs import BAND

_FOLLOWS = 0.5  # Without references, a sensor has a set point if the loop removes this share of an offset in it.
_STEP = 0.05  # Of the delay margin. A command that is held for so long leaves the loop as it is.
_MOST_STEPS = 16_000  # Of a trial. They take about half a second.
_BLOCK = 100  # After so many steps it is checked whether all is decided:
_LONGER = 2.5  # a trial ends at this multiple of the time in which the best gain has settled.
_LOST = 1e6  # Or once every gain has an error of so many steps.
_STAYS = 0.8  # Of a trial. An output that enters its band later may only be passing through it.
_POINTS = 256  # Of the linear step response, up to any time.


class Step(NamedTuple):
    """The set point with this `position` stands at `before` for a while, and then steps to `after`."""

    position: int
    before: float
    after: float


class Outcome(NamedTuple):
    """The `settling` time, or inf if there is none, the `overshoot`, and the time `at_limits`, as (gain, step)."""

    settling: Array
    overshoot: Array
    at_limits: Array


class Trials:
    """A stable loop with its set points: the references, or else offsets in the sensors.

    Those are these `columns` of the controller, and each has an `output`, scaled so that it follows with the gain 1.
    `reach` is the largest step in each that the limits allow: at all times, and at rest; downwards, and upwards.
    """

    def __init__(self, plant: Plant, controller: Controller, limits: Limits) -> None:
        timing = controller.timing(plant)
        mean, m, t = MeanPlant.of(plant, timing, tracking=bool(plant.references)), plant.controls, plant.references
        closed = mean.opened(len(controller.A), t).closed(controller.gain)
        self.loop, factors = closed.balanced()
        n, rows, probes = closed.n, self.loop.rows, mean.probes
        self.limits, self.step, self.feed = limits, mean.step, mean.F[:, -m:]
        self.units = factors[:n, n][len(mean.F) :, None]  # They take the controller's states to those of this loop.
        x, u = slice(n), slice(n, n + m)
        self.A, self.probe, self.demand, self.direct = rows[x, x], rows[x, u], rows[u, x], rows[u, u]
        at = n + (probes + np.arange(t) if t else np.arange(m, probes))
        rest = rows[n:, at] + rows[n:, :n] @ np.linalg.solve(closed.discrete * identity(n) - self.A, rows[:n, at])
        gains = rest[at - n, np.arange(len(at))]
        kept = np.flatnonzero(np.abs(gains) > _FOLLOWS)
        self.columns, at = kept + len(mean.Y) * bool(t), at[kept]
        self.entry, self.passed, self.output = rows[:n, at], rows[n : n + m, at], rows[at, :n] / gains[kept, None]
        self.time, self.reach = 0.0, np.zeros((0, 2, 2))
        if kept.size:
            self.time, self.reach = self._linear(rest[:m, kept])

    def _linear(self, rest: Array) -> tuple[float, Array]:
        """Return the longest settling time without limits, and the `reach`."""
        system = np.block(
            [[self.A, self.entry], [self.demand, self.passed], [self.output, np.zeros((len(self.output),) * 2)]]
        )
        t, found = Steps(system, len(self.A), self.loop.discrete).whole(self.loop.poles, 1, _POINTS)
        commands, errors = found[..., : len(rest)], np.abs(found[..., len(rest) :].diagonal(0, 1, 2) - 1)
        changes = np.abs(np.diff(commands, axis=0, prepend=0))[:_POINTS].max(axis=0)

        def reach(u: Array) -> Array:
            return np.asarray(
                np.where(u > 0, self.limits.high / u, np.where(u < 0, self.limits.low / u, np.inf)).min(axis=(0, 2))
            )

        quick = (self.limits.change / changes).min(axis=1)
        always = [np.minimum(reach(sign * commands), quick) for sign in (-1, 1)]
        last = min(int(np.flatnonzero(errors.max(axis=1) > BAND).max(initial=0)) + 1, len(t) - 1)
        held = [reach(sign * rest.T[None]) for sign in (-1, 1)]
        return float(t[last] * (self.step or 1)), np.array([always, held]).transpose(2, 0, 1)

    @cached_property
    def pace(self) -> float:
        """The time for which a trial holds each command: whole samples, and little beside the delay margin."""
        response = Probed(self.loop, len(self.demand), self.step or 1).response(range(len(self.demand)))
        delays = loop_margins(response, self.step or 1, rough=True)[0, :, 2]
        pace = _STEP * min(self.time, *filter(None, delays), math.inf)
        return self.step * max(1, math.floor(pace / self.step)) if self.step else pace

    def _advance(self, gains: Array) -> Array:
        """Return for each gain the matrix that takes a row (state, command, set points) to the state one pace later."""
        (n, m), discrete = self.probe.shape, bool(self.step)
        # The limits act as a probe, which the gain feeds back too. With Du the demand moves with that probe.
        probes = self.probe - with_zeros(self.units * gains, 0, n - gains.shape[1], -2)
        probes = probes @ np.linalg.inv(identity(m) - self.direct)
        rows = np.concatenate([self.A + probes @ self.demand, -probes, self.entry + probes @ self.passed], axis=2)
        flow = np.tile(discrete * identity(rows.shape[2]), (len(gains), 1, 1))
        flow[:, :n] = rows
        flow = (
            np.linalg.matrix_power(flow, round(self.pace / self.step))
            if discrete
            else scipy.linalg.expm(self.pace * flow)
        )
        return np.ascontiguousarray(flow[:, :n].swapaxes(1, 2))

    def run(self, gains: Array, steps: list[Step], wait: float = 0.0) -> Outcome:
        """Try each of a stack of gains on each step. The set points stand at their first values for the time `wait`."""
        (n, m), advance, pace = self.probe.shape, self._advance(gains), self.pace
        demand = np.hstack([self.demand, 0 * self.direct, self.passed]).T
        limits = self.limits._replace(change=self.limits.change * pace / (self.step or 1))
        position, before, after = map(np.array, zip(*steps, strict=True))
        s, own = np.zeros((len(gains), len(steps), len(demand))), np.eye(len(self.output))[position]
        states, cut = np.empty((_BLOCK, *s.shape[:2], n)), np.empty((_BLOCK, *s.shape[:2], m))

        def block() -> Array:
            """Return the errors, as shares of the steps."""
            for x, excess in zip(states, cut, strict=True):
                s[..., n : n + m] = command = limits.applied(wanted := s @ demand, s[..., n : n + m])
                s[..., :n], excess[:] = np.matmul(s, advance, out=x), command - wanted
            return np.nan_to_num(
                ((states * self.output[position]).sum(axis=3) - after) / (after - before), nan=math.inf
            )

        s[..., n + m :] = own * before[:, None]
        for _ in range(min(math.ceil(wait / pace), _MOST_STEPS // 2) // _BLOCK + 1 if before.any() else 0):
            block()
        s[..., n + m :] = own * after[:, None]
        (last, overshoot, limited), count = np.zeros((3, *s.shape[:2])), 0
        for count in range(_BLOCK, _MOST_STEPS + 1, _BLOCK):
            outside = (np.abs(errors := block()) > BAND) * np.arange(count - _BLOCK + 1, count + 1)[:, None, None]
            last, overshoot = np.maximum(last, outside.max(axis=0)), np.maximum(overshoot, errors.max(axis=0))
            limited = limited + cut.any(axis=3).sum(axis=0)
            lost = (np.abs(errors[-1]) > _LOST).all(axis=0)
            if ((count > _LONGER * np.maximum(last.min(axis=0), self.time / pace)) | lost).all():
                break
        return Outcome(np.where(last < _STAYS * count, (last + 1) * pace, math.inf), overshoot, limited * pace)
