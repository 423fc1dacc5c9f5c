"""Paths of a loop in which things happen on a schedule: it is digital, it jumps, or its matrices change with time."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..linalg.discretization import SampleStep
from ..model.chain import Jumps
from .dynamics import Dynamics, for_each_step
from .schedule import Schedule

_PIECES_PER_JUMP = 20  # A step is cut up until a jump within it has the chance 1/20. The error falls as its square.
_PIECES_IN_ALL = 400  # Matrices that change are taken at the middle of each piece, of at least so many in a run.
_SAME_LENGTH = 9  # Steps whose lengths agree to so many digits share their map.

Loops = Sequence[Dynamics]  # One for each mode, and each fate of the packets.


class Course(NamedTuple):
    """For each time of a `schedule` the `loops`; and from there to the next their `steps`, and the chances of a jump
    in each half of that step. A path begins in each of the loops with the chances `first`.

    The anti-windup of a continuous controller has `gains`, one for each logged step.
    """

    schedule: Schedule
    loops: list[Loops]
    steps: list[Sequence[SampleStep]]
    halves: list[Array]
    jumps: Jumps | None
    first: Array
    gains: list[Any]

    @classmethod
    def of(
        cls,
        loops_at: Callable[[float], Loops],
        varies: bool,
        jumps: Jumps | None,
        first: Array,
        t: Array,
        scheme: str,
        substeps: int | None,
    ) -> Course:
        """Return that of loops which are logged at the times t."""
        start = loops_at(t[0])
        schedule, rates = Schedule.of(t, start[0].timing), jumps.chain().rates if jumps else np.zeros(1)
        if (varies or rates.any()) and not start[0].discrete:
            pace = _PIECES_PER_JUMP * np.abs(rates).max() + _PIECES_IN_ALL * varies / (t[-1] - t[0])
            pieces = np.ceil(pace * np.diff(schedule.times))
            schedule, substeps = schedule.cut(0 * pieces + substeps if substeps else pieces), None
        times, windup = schedule.times, start[0].windup
        halves = for_each_step(times, lambda step: scipy.linalg.expm(step / 2 * rates)) if rates.any() else []
        gains = for_each_step(t, windup.over) if windup and not (start[0].discrete or start[0].timing) else []
        if not varies:
            steps = list(zip(*(loop.steps(times, scheme, substeps) for loop in start), strict=True))
            return cls(schedule, [start] * len(times), list(steps), halves, jumps, first, gains)
        known: dict[Any, SampleStep] = {}

        def step(loop: Dynamics, ends: Array) -> SampleStep:
            key = (*(X.tobytes() for X in loop.square()), f"{ends[1] - ends[0]:.{_SAME_LENGTH}e}")
            if key not in known:
                (known[key],) = loop.steps(ends, scheme, substeps)
            return known[key]

        loops = [start]
        for time, *events in list(zip(*schedule, strict=True))[1:]:
            loops.append(loops_at(time) if any(events) else loops[-1])
        ends = np.array(list(pairwise(times)))
        middles = loops[:-1] if start[0].discrete else map(loops_at, ends.mean(axis=1))
        varying = [[step(loop, own) for loop in middle] for middle, own in zip(middles, ends, strict=True)]
        return cls(schedule, loops, list(varying), halves, jumps, first, gains)


class _Cases:
    """The loop that each path is in at present."""

    def __init__(self, first: Array, paths: int, rng: np.random.Generator) -> None:
        self.now, self._rng, self._count = np.zeros(paths, int), rng, len(first)
        self.draw(first[None])

    def draw(self, chances: Array) -> None:
        """Let each path jump."""
        if self._count > 1:
            self.now = (self._rng.random(len(self.now))[:, None] >= chances.cumsum(axis=1)[self.now, :-1]).sum(axis=1)

    def each(self) -> list[tuple[int, Any]]:
        """Return each loop that has any paths, and which those are."""
        return [(i, self.now == i) for i in np.unique(self.now)] if self._count > 1 else [(0, slice(None))]

    def product(self, matrices: Sequence[Any], x: Array) -> Array:
        """Multiply each path's column by the matrix of its loop."""
        found = np.empty((len(matrices[0]), x.shape[1]))
        for i, paths in self.each():
            found[:, paths] = matrices[i] @ x[:, paths]
        return found


@np.errstate(all="ignore")
def advance(course: Course, job: tuple[Array, Array, Array, list[int]]) -> Array:
    """Simulate one chunk of paths; return z as (signal, path, time), and for a plant with modes those in a last row.

    Its u is the latest command, or what took its place if it was lost.
    """
    (x, u, others, key), first, jumps = job, course.loops[0][0], course.jumps
    n, m, rng = len(x), len(u), np.random.Generator(np.random.SFC64(key))
    now, controls, k = np.zeros((first.F.shape[1], x.shape[1])), slice(n, n + m), -1
    now[:n], z = x, np.empty((u.shape[2], len(now) + bool(jumps and jumps.modes), x.shape[1]))
    cases, under_way = _Cases(course.first, x.shape[1], rng), deque[Array]()
    fates = [own.get("controls", (None, False)) for _, own in jumps.cases()] if jumps else [(None, False)]
    link, lost, chances = fates[0][0], np.array([fate[1] for fate in fates]), jumps and jumps.chain().chances
    last = command = excess = np.zeros((m, x.shape[1]))
    for i, (loops, sampled, arrives, logged) in enumerate(zip(course.loops, *course.schedule[1:], strict=True)):
        if sampled and i and not first.timing:
            first.unwind(now, excess, course.gains[k] if course.gains else None)
        if sampled and i and chances is not None:
            cases.draw(chances)
        if logged or sampled:
            k, feedback = k + logged, cases.product([loop.feedback for loop in loops], now[:n])
        if logged:
            now[n + m :] = others[..., k] + feedback[m:] if first.hold else others[..., k]
        if sampled:
            given = u[..., k] + cases.product([loop.passed for loop in loops], others[..., k])
            last, sent = first.limited(demand := feedback[:m] + given, last)
            command, excess = np.where(lost[cases.now], command * bool(link and link.hold), sent), last - demand
            under_way.append(command if first.hold or first.timing else given)
        if logged:
            z[k, -1] = cases.now // (len(lost) // jumps.number) if jumps else 0
            z[k, :n], z[k, controls], z[k, n + m : len(now)] = now[:n], command, others[..., k] + feedback[m:]
        if sampled and first.timing:
            now[:n] = cases.product([loop.J for loop in loops], np.concatenate([now[:n], command, now[n + m :]]))
            first.unwind(now, excess)
        if arrives:
            now[controls] = under_way.popleft()
        if i < len(course.steps):
            _step(course.steps[i], course.halves[i] if course.halves else None, cases, now, n, rng)
    return z.transpose(1, 2, 0)


def _step(
    steps: Sequence[SampleStep], half: Array | None, cases: _Cases, now: Array, n: int, rng: np.random.Generator
) -> None:
    """Move the states in place. The mode may jump in either half, and the step is that of the mode in the middle."""
    if half is not None:
        cases.draw(half)
    for i, paths in cases.each():
        for _ in range(steps[i].repeats):
            own = now[:, paths]
            noises = steps[i].factors[:, :n] @ own * rng.standard_normal((len(steps[i].factors), 1, own.shape[1]))
            now[:n, paths] = steps[i].mean[:n] @ own + noises.sum(axis=0)
    if half is not None:
        cases.draw(half)
