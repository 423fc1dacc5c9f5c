"""A whole experiment within limits: rounds until the log suffices, or the time is spent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..._common.signals import Signals
from ..._common.types import Array
from ..._common.validation import as_vector
from ...data.samples import Samples
from ...data.trajectory import TrajectoryData, wrap_samples
from ...errors import InsufficientDataError, RigError, StochHinfError
from ...rig import Rig
from ..doubts import MORE_DATA, Doubt
from .curvature import curved_terms
from .growth import LINEAR, MOTION, Growth
from .guard import Course, Guard
from .plan import ExperimentOptions
from .rough import RoughModel, Weights
from .rounds import Round, Setting

_FIRST_STEP = 1e-4  # The first sample time, in seconds. It is short for most rigs, and a short step is a safe one.
_STEP_RANGE = (1e-8, 1e3)  # It stays between those of electronics and of a furnace.
_FIRST_SHARE = 1e-3  # The first amplitude, as a share of an input's usual size.
_AT_ZERO = 1e-6  # A smaller value in an operating point is what a root finder has left of 0.
_FEWEST_STEPS = 1000  # The sample time leaves the budget room for so many.
_STEPS_PER_TERM = 4  # A round is long enough to show curvature,
_SHORTEST_ROUND = 60  # and has at least so many steps.
_ROUND_SHARE = 1 / 3  # It then adds this share to the log.
_MOST_LOG = 200_000  # Steps, after which the experiment ends.
_ACCURATE = 1e-3  # It ends early once the rough model's gain has this relative error,
_LEAST_LOG = 5000  # but not before so many steps.
_PATH_STEPS = 400  # What `paths` counts, where no horizon is given.
_MOST_ROUNDS = 200  # Far more than an experiment takes that settles.
_ROUNDS_THAT_TUNE = 60  # Then the sample time is fixed, so that a log builds up.
_LINEAR_ENOUGH = 3 * LINEAR  # Rounds are kept up to this curvature,
_AS_LINEAR = 2  # or this multiple of the latest.
_ROUGH_GAIN = 0.05  # The relative error of the gain for which a budget is advised.
_MORE_TIME = (4, 100)  # That advice is between these multiples of the budget that failed.
_BLIND_MORE = 30  # It is this one if nothing is known.


class Wishes(NamedTuple):
    """What the design needs of an experiment: its weights, a starting gain, and how many steps the plant remembers.

    `point` is the operating point (x, u, v), and `logged` names the signals of the log.
    """

    weights: Weights
    K0: Array
    lags: int
    point: Array
    logged: Signals


@dataclass(frozen=True)
class Outcome:
    """The log to learn from, and its operating point. If the budget ran out, `advice` says what would do."""

    data: TrajectoryData | None
    point: Array
    rig: Rig
    advice: str | None

    def check_confirmed(self, doubts: Sequence[Doubt]) -> None:
        """Refuse a design that the log cannot confirm, if that is for want of time."""
        for doubt in doubts:
            if doubt.kind == "unconfirmed" and self.advice is not None:
                raise InsufficientDataError(doubt.message)

    @contextmanager
    def handing_back(self) -> Iterator[TrajectoryData]:
        """Yield the log; a refusal of it carries all data, and says how much time would do."""
        try:
            if self.data is None:
                raise InsufficientDataError("it has too few steps to learn from.")
            yield self.data
        except StochHinfError as refusal:
            refusal.data = self.rig.data
            if isinstance(refusal, InsufficientDataError) and self.advice is not None:
                cause = str(refusal).replace(MORE_DATA, "").split(". ")[0].strip(" .")
                refusal.args = (
                    f"max_time = {self.rig.max_time:.4g} s gave no design: {cause}. {self.advice} "
                    "The log is in this error's data.",
                )
            raise


@np.errstate(all="ignore")
def conduct_carefully(
    rig: Rig, options: ExperimentOptions, wishes: Wishes, entropy: int, tick: Callable[[], None]
) -> Outcome:
    """Run the experiment. However it ends, `rig.data` is all that was logged."""
    x0, inputs = np.split(wishes.point, [rig.nstates])
    start = x0 if options.x0 is None else as_vector("x0", options.x0, rig.nstates)
    course = Course(x0, inputs, start, options.horizon or math.inf, wishes.logged is not rig)
    guard = Guard(rig, course, np.random.default_rng(entropy), tick)
    center, rig.data = np.append(guard.y0, inputs), None

    def log_of(rounds: list[Round]) -> TrajectoryData | None:
        parts = [Round.join(list(same), guard.rounds) for _, same in groupby(rounds, lambda one: one.dt)]
        samples = [part.samples(center, rig.ncontrols, options.discrete) for part in parts]
        states = wishes.logged.state_labels
        return wrap_samples(Samples.join(samples), states, rig.input_labels, rig.name) if parts else None

    try:
        try:
            kept, advice = _rounds(guard, _growth(guard, options, wishes), options, wishes)
        finally:
            rig.data = log_of(guard.rounds)
    except RigError as failure:
        failure.data = rig.data
        raise
    return Outcome(log_of(kept), center, rig, advice)


def _growth(guard: Guard, options: ExperimentOptions, wishes: Wishes) -> Growth:
    if callable(options.exploration):
        raise ValueError("on a Rig, exploration is the largest standard deviation of each input, and not a function.")
    inputs, course = len(guard.input_room), guard.course
    most = np.full(inputs, math.inf)
    if options.exploration is not None:
        most = np.abs(as_vector("exploration", options.exploration, inputs))
    usual = _usual(guard.state_room, course.x), _usual(guard.input_room, course.inputs)
    longest = min(_STEP_RANGE[1], guard.rig.max_time / _FEWEST_STEPS, (options.horizon or math.inf) / _SHORTEST_ROUND)
    q = len(guard.y0)
    gain = np.pad(wishes.K0, [(0, 0), (0, (wishes.lags - 1) * (q + inputs))])
    first = Setting(
        options.dt or min(_FIRST_STEP, longest),
        _FIRST_SHARE * np.minimum(usual[1], most),
        gain,
        usual[0] + np.abs(course.start - course.x),
    )
    times = (options.dt, options.dt) if options.dt else (min(_STEP_RANGE[0], longest / 2), longest)
    any_gain = guard.takes_memory or wishes.lags == 1
    return Growth(wishes.weights, guard.state_room, guard.input_room, usual, most, times, any_gain, first)


def _usual(room: Array, at_rest: Array) -> Array:
    """Return the size of each signal: its limit, or else its value at the operating point, or else 1."""
    return np.where(np.isfinite(room), room, np.where(np.abs(at_rest) > _AT_ZERO, np.abs(at_rest), 1))


def _rounds(guard: Guard, growth: Growth, options: ExperimentOptions, wishes: Wishes) -> tuple[list[Round], str | None]:
    """Return the rounds to learn from; and if the time ran out, how much of it would do."""
    setting, lags, size = growth.first, wishes.lags, growth.first.gain.shape[1] + len(guard.input_room)
    shortest = max(_SHORTEST_ROUND, _STEPS_PER_TERM * (size + curved_terms(size)))
    curvatures: list[float] = []
    kept: list[Round] = []
    model, logged = None, 0
    for turn in range(_MOST_ROUNDS):
        most = _most_steps(options, setting.dt)
        steps = min(max(shortest, int(_ROUND_SHARE * logged)), max(shortest, most - logged))
        # With little time left, a new sample time could not make up for the log that it discards.
        if kept and guard.steps_left(setting.dt) < logged:
            setting = setting._replace(dt=kept[-1].dt)
        if guard.steps_left(setting.dt) < 2:
            return kept, _advice(guard, wishes, model)
        latest = guard.run(setting, steps)
        if latest is None:
            continue
        own = RoughModel.of(latest, lags)
        curvatures.append(own.curvature() if own and own.seen.any() else math.inf)
        bound = max(_LINEAR_ENOUGH, _AS_LINEAR * max(curvatures[-2:] if own is None else curvatures[-1:]))
        kept = [one for one, c in zip(guard.rounds, curvatures, strict=True) if one.dt == latest.dt and c <= bound]
        log = Round.join(kept, guard.rounds)
        model, logged = RoughModel.of(log, lags), len(log.steps)
        if logged >= most or (logged >= _LEAST_LOG and model and model.gain_error(growth.weights) < _ACCURATE):
            break
        if turn == _ROUNDS_THAT_TUNE:
            growth.sample_times = setting.dt, setting.dt
        setting = growth.after(setting, latest, curvatures[-1], model)
        logged *= setting.dt == latest.dt
    return kept, None


def _most_steps(options: ExperimentOptions, dt: float) -> int:
    if options.paths is None:
        return _MOST_LOG
    return options.paths * (max(1, round(options.horizon / dt)) if options.horizon else _PATH_STEPS)


def _advice(guard: Guard, wishes: Wishes, model: RoughModel | None) -> str:
    """Say how much time would do. Errors fall as the root of the time, once the plant's own pace has shown."""
    budget, dt = guard.rig.max_time, guard.rounds[-1].dt if guard.rounds else 0.0
    least, blind = (_rounded_up(max(more * budget, _FEWEST_STEPS * dt)) for more in (_MORE_TIME[0], _BLIND_MORE))
    if model is not None and model.late.any() and wishes.lags == 1:
        return "An input acts late. Give order='auto', or delay= with sample_time=."
    if model is not None and model.late.any():
        return f"An input acts many steps late. Give a dt of a tenth of that dead time, and {least:g} s."
    if model is not None and not model.seen[: len(wishes.K0)].any():
        return (
            "No control has shown an effect. Check that they reach the plant, and that max_input lets them outdo its "
            f"noise. If they do, try about {blind:g} s."
        )
    if model is None or model.motion(np.zeros((len(wishes.K0), model.A.shape[1])))[0] < MOTION / _MORE_TIME[0]:
        slowest = f"{_FEWEST_STEPS * MOTION:g} times its slowest time constant"
        return f"The plant's own pace has not shown yet. Try about {blind:g} s, or {slowest} if that is more."
    more = min(_MORE_TIME[1], (model.gain_error(wishes.weights) / _ROUGH_GAIN) ** 2)
    return f"By what the log shows, about {max(least, _rounded_up(more * budget)):g} s would give one."


def _rounded_up(time: float) -> float:
    unit = 10.0 ** math.floor(math.log10(time))
    return unit * math.ceil(round(time / unit, 6))
