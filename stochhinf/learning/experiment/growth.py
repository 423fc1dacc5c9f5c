"""The next round of a careful experiment: its gain, its sample time and its size, from what the last ones showed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..._common.types import TINY, Array
from .rough import RoughModel, Weights
from .rounds import PEAK_FACTOR, Round, Setting

LINEAR = 0.003  # The curvature up to which a response counts as linear. It biases a gain by about as much.
_STEP = 3  # One round changes the sample time and the amplitude by no more than this factor.
MOTION = 0.05  # The fastest mode is to move by this share of its size in a step.
_MOTION_RANGE = (0.033, 0.2)  # Within this range the sample time stays as it is.
_STEPS_THAT_SHOW = 300  # In fewer steps, such a motion can hide in the noise.
_HELD_MOTION = 3  # Under the holding gain it may move so many times as far.
_SPREAD = 0.11  # The exploration is to cause this share of a limit in the root mean square of a state,
_JUMP = 0.08  # and this one in its largest step.
_NOISY_JUMP = 0.2  # With larger steps than this, whatever their cause, the sample time is too long for the guard.
_INPUT_SHARE = 0.75  # Of an input's limit, which the exploration may reach. The rest is for the feedback.
_SURE = 0.9  # A gain is used if it stabilises this share of the models.
# A gain that takes an input to its limit so many times sooner than a state rests on a direction that has hardly moved.
# It would keep that direction still, so that no later round could correct it.
_STEEPEST = 1e4
_CLEAR = 0.75  # A signal without a limit passes its usual size only to reach this signal-to-noise ratio.
_MOST_GROWTH = 1e9  # An input that has no effect is not raised further.
_REACH = 10  # A state may go so many times as far as in the last round, if that was linear,
_CURVED_REACH = 2  # and so many if it was not.
_BACK_OFF = 0.8  # The amplitude is lowered at least by this factor, and by so much more than the curvature calls for.


@dataclass
class Growth:
    """The rules, and what they remember. The sample time stays within `sample_times`, and is fixed if those agree.

    The `usual` size of each state and input stands in for a missing limit. Without `any_gain`, only one on the
    present outputs can be applied.
    """

    weights: Weights
    state_room: Array
    input_room: Array
    usual: tuple[Array, Array]
    most_amplitude: Array
    sample_times: tuple[float, float]
    any_gain: bool
    first: Setting
    _ceiling: Array | float = math.inf
    _curvature: float = math.inf
    _change: float = 1.0
    held: bool = field(default=False, init=False)

    def after(self, setting: Setting, latest: Round, curvature: float, model: RoughModel | None) -> Setting:
        """Return the next setting. The `curvature` is that of the latest round, and inf if no input showed in it."""
        curved, peaks = LINEAR < curvature < math.inf, np.abs(latest.x).max(axis=0)
        reach = (_CURVED_REACH if curved else _REACH) * peaks
        setting = setting._replace(reach=np.where(peaks > 0, reach, math.inf))
        jump = float((latest.jumps / self.state_room).max())
        if model is None:
            gentler = max(setting.dt / _STEP, self.sample_times[0]), setting.amplitude / _STEP
            return Setting(*gentler, setting.gain, setting.reach) if jump > _NOISY_JUMP else setting
        was_held = model.held_share(setting.gain) >= _SURE
        room = self._room(setting, latest, model, was_held)
        gain = self._gain(setting.gain, model)
        longer = self._longer(setting.dt, gain, model, jump, room)
        # A position answers a longer step with its square.
        louder = min(_STEP, room / max(longer, 1) ** 2, self._for_linearity(setting, latest, curvature))
        most = np.minimum(_INPUT_SHARE / PEAK_FACTOR * self.input_room, _MOST_GROWTH * self.first.amplitude)
        most = np.minimum(np.minimum(most, self.most_amplitude), self._ceiling)
        amplitude = np.minimum(max(louder, _STEP**-3) * setting.amplitude, most)
        self._change = longer * float(np.exp(np.log((amplitude + TINY) / (setting.amplitude + TINY)).mean()))
        self._curvature, self.held = curvature, model.held_share(gain) >= _SURE
        return Setting(setting.dt * longer, amplitude, gain, setting.reach)

    def _gain(self, present: Array, model: RoughModel) -> Array:
        """Return the first that is sure to hold the plant: the learned gain, the present one, or none."""
        learned = model.regulator(self.weights) if self.any_gain and not model.late.any() else None
        if learned is not None and model.log.x.shape == model.log.y.shape:
            swings = np.abs(learned[:, : len(self.state_room)]) * self.state_room
            steepness = swings / self.input_room[: len(learned), None]
            learned = None if (steepness[np.isfinite(steepness)] > _STEEPEST).any() else learned
        gains = (gain for gain in (learned, present, 0 * present) if gain is not None)
        return next((gain for gain in gains if model.held_share(gain) >= _SURE), present)

    def _room(self, setting: Setting, latest: Round, model: RoughModel, held: bool) -> float:
        """Return the factor by which the exploration may grow, within the states' limits."""

        def of_states(shares: Array) -> Array:
            return shares if latest.x.shape == latest.y.shape and (latest.x == latest.y).all() else shares.max()

        spreads, outputs = (np.sqrt(np.mean(signals**2, axis=0)) for signals in (latest.x, latest.y))
        if model.late.any():  # The model cannot tell what the exploration causes, so all motion is put down to it.
            return 1 / float((np.maximum(latest.jumps / _JUMP, spreads / _SPREAD) / self.usual[0]).max() + TINY)
        caused = of_states(np.linalg.norm(model.effects(latest), axis=1).clip(0, 1))
        use = caused * latest.jumps / _JUMP
        # Where the plant runs away, a smaller exploration would not stop it, and would hide how to.
        if held or not latest.cut:
            caused = of_states(np.fmin(model.forced(setting.gain, latest) / (outputs + TINY), 1))
            use = np.maximum(use, caused * spreads / _SPREAD)
        unlimited = np.isinf(self.input_room) * setting.amplitude / self.usual[1]
        usual = 1 / float(max((use / self.usual[0]).max(), unlimited.max()) + TINY)
        clear = _CLEAR / float(math.sqrt(len(unlimited)) * model.clarity(latest).min() + TINY)
        return min(1 / float((use / self.state_room).max() + TINY), max(usual, clear))

    def _longer(self, dt: float, gain: Array, model: RoughModel, jump: float, room: float) -> float:
        """Return the factor on the sample time."""
        shortest, longest = self.sample_times
        if shortest == longest:
            return 1.0
        motion, at_most = np.maximum(model.motion(0 * gain), np.divide(model.motion(gain), _HELD_MOTION))
        if motion > _MOTION_RANGE[1] or (jump > _NOISY_JUMP and room > 1):
            return max(1 / _STEP, shortest / dt)
        motion = motion if len(model.rows.at) >= _STEPS_THAT_SHOW else at_most
        longer = float(min(_STEP, MOTION / (motion + TINY), longest / dt))
        noisy = room > 1 and jump * longer > _NOISY_JUMP
        return 1.0 if noisy or longer < MOTION / _MOTION_RANGE[0] else longer

    def _for_linearity(self, setting: Setting, latest: Round, curvature: float) -> float:
        """Return the factor on the amplitude that the curvature allows.

        A smooth curve or a saturation fades as the signals shrink. Friction and dead zones fade as they grow.
        """
        if curvature <= LINEAR:
            return max(1.0, _BACK_OFF * math.sqrt(LINEAR / (curvature + TINY)))
        if math.isinf(curvature) or (latest.cut and not self.held):
            return math.inf
        changed = abs(math.log(self._change)) > -math.log(_BACK_OFF) / 2
        if changed and (curvature < self._curvature) == (self._change > 1):
            self._ceiling = math.inf
            return math.inf
        factor = max(1 / _STEP, _BACK_OFF * math.sqrt(LINEAR / curvature))
        self._ceiling = factor * setting.amplitude
        return factor
