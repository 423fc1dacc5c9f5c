"""How far a loop is from meeting the specifications, as measures for the tuner. They only guide its search.

A gain or a phase margin jumps where a new crossing appears, and says nothing of how near the loop passes to -1 between
its crossings. So the loop is kept out of a whole region around that point. With the factor f = (2 + δ)/(2 - δ) on the
loop, a real δ is a change of gain alone and an imaginary one of phase alone. The region is the ellipse in δ whose axes
end at the two margins. If they are equally long, it is the disk of the disk margin. With a power below 2 it is a
superellipse, which has the same axes and asks for less between them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.basics import BreakdownError, with_zeros
from ...linalg.frequency import closer, summits
from ...model.timing import SAME_TIME
from ..tuning import measures
from ..tuning.loop import Loop
from ..tuning.measures import Slope
from .figures import own_outputs, tracking_errors
from .loop import Probed
from .specs import BAND, NO_OVERSHOOT, Specs, has_step

_OTHER_AXIS = 0.4  # Where one margin is not specified, its axis is at most this: 3.5 dB or 23°, which is not thin.
_DECAY_LEFT = 0.1  # Of the rate without noise. Until the cost takes over, this keeps the search from the edge.
_PEAKS = 3  # So many of the frequencies that come nearest to the region are looked at closely.
_MOST_POINTS = 512  # Up to any time of a step response. That resolves damping ratios down to 0.1.

Part = tuple[float, Slope]


def noise_effect(loop: Loop, *_: float) -> Part:
    """Return the logarithm of the factor by which the noise slows the decay too much. It bars an unstable loop."""
    (mean, of_mean), (growth, slope) = measures.mean_growth(loop), measures.growth(loop)
    if not max(mean, growth) < 0:
        raise BreakdownError("the loop is unstable")
    return math.log(_DECAY_LEFT * mean / growth), lambda: of_mean() / mean - slope() / growth


@dataclass(frozen=True)
class Decay:
    """The share by which E|x|² decays more slowly than at this `rate`, in a loop with this unit of `time`."""

    rate: float
    time: float

    def __call__(self, loop: Loop, *_: float) -> Part:
        wanted = -math.expm1(-self.rate * self.time) if loop.discrete else self.rate * self.time
        growth, slope = (measures.growth if loop.is_noisy else measures.mean_growth)(loop)
        return 1 + 2 * growth / wanted, lambda: 2 * slope() / wanted


@dataclass(frozen=True)
class Shortfall:
    """The sum of the logarithms of the factors by which a `Probed` loop misses its limits; or else the nearest to 0.

    The margins count `at` some of its `probes`. Each limit is tightened by the share `room`, and the region
    has this `power`.
    """

    specs: Specs
    at: list[int]
    controls: int
    probes: int
    time: float
    room: float
    power: float

    def __call__(self, loop: Loop, *_: float) -> Part:
        loop, factors = loop.balanced()
        if not loop.decays.min() > measures.EDGE:
            raise BreakdownError("the loop is unstable")
        probed = Probed(loop, self.probes, self.time)
        parts = [*self._of_margins(probed), *self._of_steps(probed)]
        nearest = max(parts, key=lambda part: part[0], default=(-1.0, lambda: 0 * loop.rows))
        missed = [part for part in parts if not part[0] <= 0] or [nearest]
        return sum(value for value, _ in missed), lambda: factors * sum(slope() for _, slope in missed)

    def _axes(self) -> tuple[float, float]:
        gain, phase = ((1 + self.room) * (margin or 0) for margin in (self.specs.gain_margin, self.specs.phase_margin))
        real, imaginary = 2 * math.tanh(gain * math.log(10) / 40), 2 * abs(math.tan(math.radians(phase) / 2))
        return real or min(imaginary, _OTHER_AXIS), imaginary or min(real, _OTHER_AXIS)

    def _of_margins(self, probed: Probed) -> Iterator[Part]:
        """At each frequency δ = 1/F puts a pole on the axis, where F = T - 1/2."""
        real, imaginary = self._axes()
        if not real:
            return
        response, n = probed.response(self.at), probed.loop.n

        def terms(F: Any) -> tuple[Any, Any]:
            return np.abs(F.real / real) ** self.power, np.abs(F.imag / imaginary) ** self.power

        def nearness(F: Array) -> Array:
            return np.asarray((F.real**2 + F.imag**2) / (np.add(*terms(F)) ** (1 / self.power) + TINY))

        for row, values in enumerate(nearness(response.diagonal(response.grid) - 0.5)):
            peaks = summits(values, _PEAKS)
            omega = np.append(response.grid[peaks], closer(response.grid, np.append(peaks - 1, peaks)))
            F = response.diagonal(omega, slice(row, row + 1))[0] - 0.5
            top = nearness(F).argmax()

            def slope(row: int = row, omega: float = omega[top], F: complex = F[top]) -> Array:
                along, across = terms(F)
                weight = 2 / F - complex(along / (F.real or 1), -across / (F.imag or 1)) / (along + across)
                found, kept = np.zeros(probed.loop.rows.shape), np.append(np.arange(n), n + np.array(self.at))
                found[kept[:, None], kept] = (weight * np.outer(*response.slope(row, omega))).real
                return found

            yield float(np.log(nearness(F[top]))), slope

    def _of_steps(self, probed: Probed) -> Iterator[Part]:
        if not has_step(self.specs):
            return
        specs, steps, n, kept = self.specs, probed.steps(), probed.loop.n, 1 - self.room
        t, responses = steps.whole(probed.loop.poles, 1, _MOST_POINTS)
        if specs.settling_time:
            after = specs.settling_time / self.time
            after = math.floor(after + SAME_TIME) if steps.discrete else after
            t, responses = np.append(t, after), np.concatenate([responses, steps.at(after)[None]])
        outputs, sizes = own_outputs(responses, self.probes), np.resize(specs.step, responses.shape[1])
        errors, factors = tracking_errors(responses, self.probes, sizes)

        def part(size: float, limit: float, time: float, source: int, output: int) -> Part:
            def slope() -> Array:
                return with_zeros(steps.slope(time, source, output), n, self.probes) / size

            return float(np.log(abs(size) / limit)), slope

        for j in range(references := outputs.shape[1]):
            if specs.settling_time:
                k, i = divmod(int(np.abs(errors[:, j] * (t >= after)[:, None]).argmax()), errors.shape[2])
                yield part(
                    errors[k, j, i] / factors[j, i] + TINY, kept * BAND / factors[j, i], t[k], j, self.probes + i
                )
            if specs.overshoot is not None:
                k, i = divmod(int(outputs[:, j].argmax()), outputs.shape[2])
                limit = BAND + kept * max(specs.overshoot, NO_OVERSHOOT / 2)
                yield part(outputs[k, j, i] - 1 + BAND, limit, t[k], j, self.probes + i * references + j)
            if specs.max_input is not None:
                for i, limit in enumerate(np.broadcast_to(specs.max_input, self.controls)):
                    k = int(np.abs(responses[:, j, i]).argmax())
                    yield part(responses[k, j, i] + TINY, kept * limit / abs(sizes[j]), t[k], j, i)
