"""One round on a rig, in which each run ends before it reaches a limit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import control
import numpy as np

from ..._common.types import TINY, Array
from ...data.trajectory import samples_of
from ...errors import RigError
from ...rig import Rig, can_simulate
from .drivers import Integrator, Step, as_state, blaming_the_plant, shown, simulated
from .rounds import Round, Setting, exploration

_LAST_SHARE = 0.6  # A run ends beyond this share of a limit, which leaves hardware room to stop.
_STEPS_AHEAD = 2  # It also ends if so many of its largest steps
_NEVER_BEYOND = 0.9  # could take it beyond this share.
_TOO_ROUGH = 0.3  # A round ends at once if one step crosses this share of a limit.
_INSIDE = 1 - 1e-9  # Of an input's limit, so that adding the operating point cannot round beyond it.
_FIRST_CALL = 4  # A simulator cannot be stopped within a call. Its calls last for so many steps at first,
_LONGEST_CALL = 400  # and at most,
_GROWTH = 0.2  # and never so long that steps which each grow by this share could pass a limit.
_CALM = 2  # Calls get longer unless a state has grown by this factor.


class Course(NamedTuple):
    """The operating point `x` and `inputs`, the state from which each run starts, and the time that it may last.

    With `outputs`, those of a nonlinear system are logged in place of its states.
    """

    x: Array
    inputs: Array
    start: Array
    horizon: float
    outputs: bool


class Guard:
    """The rig during one experiment. It keeps the `rounds` so far, and the `time` that they took."""

    def __init__(self, rig: Rig, course: Course, rng: np.random.Generator, tick: Callable[[], None]) -> None:
        self.rig, self.course, self.rng, self.tick = rig, course, rng, tick
        x0, *inputs = rig.operating_point or (0.0, np.zeros(len(course.inputs)))
        self.state_room = rig.max_state - np.abs(course.x - x0)
        self.input_room = _INSIDE * (rig.max_input - np.abs(course.inputs - np.concatenate(inputs)))
        if (np.abs(course.start - course.x) >= _LAST_SHARE * self.state_room).any() or (self.input_room <= 0).any():
            raise ValueError(
                f"the experiment would start beyond {_LAST_SHARE:.0%} of the rig's limits, which count from its own "
                "operating point. Give operating_point= to the Rig, and an x0 near it or none."
            )
        integrator = Integrator(rig.plant) if isinstance(rig.plant, control.NonlinearIOSystem) else None
        self._step: Step | None = integrator or (None if can_simulate(rig.plant) else rig.plant)
        self._sensors = integrator if course.outputs else None
        self.y0 = self._sensors.outputs(course.x, course.inputs) if self._sensors else course.x
        self.rounds: list[Round] = []
        self.time, self._runs, self._run_time, self._running = 0.0, 0, 0.0, False
        self._x, self._y, self._memory = np.zeros(rig.nstates), np.zeros(len(self.y0)), np.zeros(0)
        self._jumps, self._peaks, self._call = np.zeros(rig.nstates), np.zeros(rig.nstates), _FIRST_CALL
        self._rows: list[tuple[Array, Array, Array, Array, int]] = []
        self._position, self._in_the_log = 0, False  # A round can end before its last run has logged a step.

    @property
    def takes_memory(self) -> bool:
        """Whether the gain may read earlier steps; a simulator only takes one on the state."""
        return self._step is not None

    def steps_left(self, dt: float) -> float:
        """Return how many steps of this length the time allows."""
        return float(np.floor(_INSIDE * (self.rig.max_time - self.time) / dt))

    def run(self, setting: Setting, steps: int) -> Round | None:
        """Run and keep one round, or as much of it as the time and the rig allow. Return None if that is no step."""
        steps, cut, known = int(min(steps, self.steps_left(setting.dt))), 0, len(self.rounds)
        explored, taken = exploration(self.rng, steps, setting.amplitude), 0
        continues = self.takes_memory and self._running and self._in_the_log and self.rounds[-1].dt == setting.dt
        self._rows, self._position, self._jumps, self._call = [], 0, self._jumps / 2, _FIRST_CALL
        try:
            while taken < steps:
                if not self._running:
                    taken += self._start(setting)
                else:
                    advance = self._advance if self.takes_memory else self._simulate
                    taken += advance(setting, explored[taken:])
                    near = self._is_near(self._x) or bool((np.abs(self._x) > setting.reach).any())
                    if near or self._run_time >= self.course.horizon:
                        cut, self._running = cut + near, False
                        self._end_the_log()
                        if (self._jumps > _TOO_ROUGH * self.state_room).any():
                            break
                self.tick()
        finally:
            self._end_the_log()
            if self._rows:
                y, inputs, noted, x, position = (np.array(signal) for signal in zip(*self._rows, strict=True))
                self.rounds.append(Round(setting.dt, y, inputs, noted, x, position, continues, cut))
        return self.rounds[-1] if len(self.rounds) > known else None

    def _start(self, setting: Setting) -> int:
        """Begin a run. Its first step is at rest and is not logged, since only that tells where hardware stands."""
        self._runs, self._run_time, self._running, self._call = self._runs + 1, 0.0, True, _FIRST_CALL
        self._x = self._y = self.course.start - self.course.x
        self._memory, self._in_the_log = np.zeros(setting.gain.shape[1]), False
        if self.rig.reset is not None:
            with blaming_the_plant(lambda: f"in its reset before run {self._runs}"):
                self.rig.reset()
        if not self.takes_memory:
            return 0
        self._x, self._y = self._stepped(np.zeros(len(setting.amplitude)), setting.dt)
        self._check_limits(self._x, "in the first step of")
        if (np.abs(self._x) > _LAST_SHARE * self.state_room).any():
            raise RigError(
                f"run {self._runs} starts near a limit, at x = {shown(self.course.x + self._x)}. A plant that keeps "
                "its own state needs reset=, to go back to the operating point. Otherwise check that point and the "
                "limits."
            )
        return 1

    def _advance(self, setting: Setting, explored: Array) -> int:
        """Take one step."""
        inputs, q = explored[0].copy(), len(self._y)
        self._memory[:q] = self._y
        inputs[: len(setting.gain)] -= setting.gain @ self._memory
        inputs = np.minimum(np.maximum(inputs, -self.input_room), self.input_room)
        x, y = self._stepped(inputs, setting.dt)
        if len(self._memory) > q:
            self._memory[q:] = np.concatenate([self._y, inputs, self._memory[q:]])[: len(self._memory) - q]
        self._log(inputs, explored[0], x, y)
        self._check_limits(x, "within one step of")
        return 1

    def _stepped(self, inputs: Array, dt: float) -> tuple[Array, Array]:
        """Return the state and the outputs after a step of a step function."""
        assert self._step is not None
        x, inputs, m = self.course.x + self._x, self.course.inputs + inputs, self.rig.ncontrols
        with blaming_the_plant(lambda: self._where(x, inputs)):
            returned = self._step(x.copy(), inputs[:m].copy(), inputs[m:].copy(), dt, self.rng)
        after = y = as_state(returned, len(x))
        if self._sensors:
            with blaming_the_plant(lambda: self._where(x, inputs)):
                y = self._sensors.outputs(after, inputs)
        if not math.isfinite(after.sum() + y.sum()):
            raise RigError(
                f"the plant returned {shown(y)} {self._where(x, inputs)}. If its model does not hold there, keep the "
                "experiment away with max_state, max_input or another operating_point."
            )
        self.time, self._run_time = self.time + dt, self._run_time + dt
        return after - self.course.x, y - self.y0

    def _simulate(self, setting: Setting, explored: Array) -> int:
        """Make one call of a simulator. It is a run of the log, since the simulator may start its hidden parts anew."""
        K, (m, n), course = setting.gain[:, : len(self._x)], (self.rig.ncontrols, len(self._x)), self.course
        safe = self._safe_steps(K, np.abs(explored[: self._call, :m]).max(axis=0), setting.reach)
        steps = int(min(len(explored), self._call, safe))
        added = explored[:steps].copy()
        if steps == 1:
            added[0, :m] -= K @ self._x
            K, added = np.zeros((m, n)), added.clip(-self.input_room, self.input_room)
        inputs = course.inputs + np.vstack([added, added[-1]])
        inputs[:, :m] += K @ course.x
        t, x0, seed = setting.dt * np.arange(steps + 1), course.x + self._x, int(self.rng.integers(2**32))
        data = simulated(self.rig.plant, t, x0, K, inputs.T[:, None], seed, self._where(x0, inputs[0]))
        x = samples_of(data).z[:n].T - course.x
        if len(x) != len(t):
            raise ValueError(f"simulate must return one path at the {len(t)} given times; it has {len(x)} samples.")
        self.time, self._run_time, self._x, self._y = self.time + t[-1], self._run_time + t[-1], x[0], x[0]
        added[:, :m] -= x[:-1] @ K.T
        for k in range(steps):
            self._log(added[k], explored[k], x[k + 1], x[k + 1])
        self._end_the_log()
        peaks = np.abs(x).max(axis=0)
        self._check_limits(peaks, "within one call of")
        calm = (peaks <= _CALM * self._peaks).all()
        self._call = min(2 * steps, _LONGEST_CALL) if calm else max(_FIRST_CALL, steps // 2)
        self._peaks = np.maximum(self._peaks, peaks) if calm else peaks
        return steps

    def _safe_steps(self, K: Array, explored: Array, reach: Array) -> float:
        """Return for how many steps neither a state nor the feedback can pass its limit."""
        if not self._jumps.any():
            return 1
        rooms = (
            np.minimum(_NEVER_BEYOND * self.state_room, _CALM * reach) - np.abs(self._x),
            self.input_room[: len(K)] - explored - np.abs(K @ self._x),
        )
        least = (np.concatenate(rooms) / (np.append(self._jumps, np.abs(K) @ self._jumps) + TINY)).min() / _STEPS_AHEAD
        return max(1.0, math.log1p(_GROWTH * max(least, 0)) / _GROWTH)

    def _log(self, inputs: Array, explored: Array, x: Array, y: Array) -> None:
        self._rows.append((self._y, inputs, explored, self._x, self._position))
        self._jumps = np.maximum(self._jumps, np.abs(x - self._x))
        self._x, self._y, self._position, self._in_the_log = x, y, self._position + 1, True

    def _end_the_log(self) -> None:
        """Add the last sample of a run that has steps."""
        if self._position:
            self._rows.append((self._y, *self._rows[-1][1:3], self._x, self._position))
            self._position = 0

    def _is_near(self, x: Array) -> bool:
        ahead = np.maximum(np.abs(x) / _LAST_SHARE, (np.abs(x) + _STEPS_AHEAD * self._jumps) / _NEVER_BEYOND)
        return bool((ahead > self.state_room).any())

    def _check_limits(self, x: Array, how: str) -> None:
        beyond = np.abs(x) > self.state_room
        if beyond.any():
            i = int(beyond.argmax())
            raise RigError(
                f"{self.rig.state_labels[i]!r} passed its limit {how} run {self._runs}, at {self.time:.6g} s: it came "
                f"{abs(x[i]):.4g} from the operating point. The experiment was stopped. Give a shorter dt, check "
                "that the plant starts at its operating point, or widen the limit beyond the plant's own noise."
            )

    def _where(self, x: Array, inputs: Array) -> str:
        when = f"at {self.time:.6g} s of the experiment, in run {self._runs}"
        return f"{when}, from x = {shown(x)} under the inputs {shown(inputs)}"
