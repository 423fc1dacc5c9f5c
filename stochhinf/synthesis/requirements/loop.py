"""The loop without its noise, with a probe at each control and each sensor. A digital one goes from sample to sample.

A probe is subtracted from its signal, so the response of that signal to its own probe is the complementary sensitivity
T there. The inputs are the probes and then the references. The outputs are the probed signals and the tracked ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.basics import positive, with_zeros
from ...linalg.coordinates import system_balancing
from ...linalg.frequency import Response
from ...linalg.step import Steps
from ...model.controller import Controller
from ...model.plant import Plant
from ...model.timing import Timing, shift_register
from ..tuning.loop import Loop, OpenLoop

_INSTANTS = (
    4  # The tracked outputs of a digital loop are looked at so often in each sample, and in each radian of a mode,
)
_MOST_INSTANTS = 32  # up to so often in a sample.
_GOLDEN = (5**0.5 - 1) / 2  # Those are then multiples of this share of it, so that no mode keeps in step with them.


class MeanPlant(NamedTuple):
    """The rows on (x, u) of the drift or the next state, of the sensors, and of the tracked outputs at each instant.

    x leaves out the integrators, and includes the commands under way. The loop is broken at so many `probes`.
    """

    F: Array
    Y: Array
    tracked: Array
    probes: int
    step: float

    @classmethod
    def of(cls, plant: Plant, timing: Timing | None, tracking: bool = False) -> MeanPlant:
        """Return that of a plant under this timing. Its tracked outputs are left out, unless it is for `tracking`."""
        n, m = plant.physical, plant.controls
        columns = np.r_[:n, plant.u.start : plant.u.stop]
        F, Y, probes = plant.F[:n, columns], plant.measurement[:, columns], m + len(plant.names.sensors)
        tracked = plant.tracked @ Y if tracking else Y[:0]
        if timing is None:
            return cls(F, Y, tracked, probes, plant.step)
        h, queue = timing.sample_time, timing.age_at_sample if Y[:, n:].any() else timing.queue
        x, *past, now = np.split(np.eye(n + m * (queue + 1)), range(n, n + m * queue + 1, m))
        commands, units = [now, *past], system_balancing(F[:, :n], F[:, n:], Y[:, :n], 1 / h)
        A, B = units.dynamics(F[:, :n]), units.inputs(F[:, n:])
        sizes = h * positive(np.abs(B).max(axis=0))
        flow = with_zeros(np.hstack([A, B / sizes]), n, m, -2)

        def state(time: float) -> Array:
            reached = units.inputs(x)
            for length, age in timing.phases:
                if (span := min(length, time)) > 0:
                    reached = scipy.linalg.expm(span * flow)[:n] @ np.vstack([reached, sizes[:, None] * commands[age]])
                time -= length
            return units.inverse.inputs(reached)

        if tracking:
            count = min(math.ceil(_INSTANTS * max(1, h * np.linalg.eigvals(A).imag.max())), _MOST_INSTANTS)
            shares = np.arange(count) * (1 / count if count < _MOST_INSTANTS else _GOLDEN) % 1
            tracked = np.vstack([tracked[:, :n] @ state(h * share) for share in shares])
        F = np.vstack([state(h), with_zeros(np.hstack(shift_register(m, queue)), 0, n)])
        Y = Y @ np.vstack([x, past[-1] if past else 0 * now])
        return cls(F, Y, tracked if tracking else Y[:0], probes, h)

    def opened(
        self, own: int, references: int, servo: Plant | None = None, time: float = 1.0, broken: Sequence[int] = ()
    ) -> OpenLoop:
        """Return the loop for a controller on (y, the references) with so many states of its `own`.

        With a `servo`, its integrators run too, and the controller reads them after y. A continuous loop gets this unit
        of `time`. The signals at the `broken` positions go nowhere, so that only their probes act.
        """
        (n, width), q, r = self.F.shape, len(self.Y), len(servo.reading) if servo else 0
        m = width - n
        sizes = np.cumsum([n, r, own, self.probes, references, m])
        x, integrals, memory, probes, wanted, commands, changes = np.split(np.eye(sizes[-1] + own), sizes)
        probes, closed = with_zeros(probes, self.probes, m + q - self.probes, -2), np.ones((m + q, 1))
        closed[list(broken)] = 0
        s = np.vstack([x, closed[:m] * commands - probes[:m]])
        y = closed[m:] * (self.Y @ s) - probes[m:]
        moved = [self.F @ s, integrals, changes]
        if servo and r:
            A, integral = servo.integrators(self.step)
            moved[1] = A @ integrals + integral @ (servo.reading @ y - servo.following[:, :references] @ wanted)
        outputs = np.vstack([commands, (self.Y @ s)[: self.probes - m], self.tracked @ s])
        base, entry = np.hsplit(np.vstack([np.vstack(moved) * (1 if self.step else time), outputs]), [sizes[-2]])
        read, direct = np.hsplit(np.vstack([y, integrals, wanted, memory]), [sizes[-2]])
        loop = Loop(base, n + r + own, len(outputs), bool(self.step))
        return OpenLoop(loop, entry, read, direct if direct.any() else None, self.step or time, own)


class Probed(NamedTuple):
    """Such a `loop`, closed and in balanced states, with so many `probes`. Its unit of time or its step is `time`."""

    loop: Loop
    probes: int
    time: float

    @classmethod
    def of(cls, plant: Plant, controller: Controller, tracking: bool = False, broken: Sequence[int] = ()) -> Probed:
        """Return that of a plant under any controller."""
        timing = controller.timing(plant)
        if "monitor" in controller.roles:
            controller = controller.only(np.flatnonzero(np.array(controller.roles) != "monitor"))
        mean = MeanPlant.of(plant, timing, tracking)
        opened = mean.opened(len(controller.A), controller.D.shape[1] - len(mean.Y), broken=broken)
        return cls(opened.closed(controller.gain).balanced()[0], mean.probes, opened.time)

    @property
    def is_stable(self) -> bool:
        """Whether all poles decay."""
        return bool(self.loop.decays.min() > 0)

    def system(self, chosen: Sequence[int]) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D from some probes to their signals."""
        (rows, n), at = (self.loop.rows, self.loop.n), self.loop.n + np.array(chosen)
        return rows[:n, :n], rows[:n, at], rows[at, :n], rows[at[:, None], at]

    def response(self, chosen: Sequence[int]) -> Response:
        """Return T at those."""
        return Response(*self.system(chosen), self.loop.discrete, self.loop.eigen)

    def steps(self) -> Steps:
        """Return the responses of all outputs to the references."""
        rows, n = self.loop.rows, self.loop.n
        return Steps(np.concatenate([rows[:, :n], rows[:, n + self.probes :]], axis=1), n, self.loop.discrete)
