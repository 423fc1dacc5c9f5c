"""The units in which a plant is worked on, which do not depend on those in which it was given.

Each is a power of two, so a change of units is exact and a proof in the new ones holds in the old. The cost and the
disturbances change by the same factor, so a level γ is the same in both.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..linalg.basics import norm, norm_bound, positive
from ..linalg.coordinates import Coordinates, Links, balancing, log_scaling, power_of_two
from .augmentation import unsampled
from .controller import Controller
from .jumps import envelope, modes_of
from .plant import Plant
from .timing import Timing

_LEAST_MOTION = 1e-14  # Over a sample, as a share of the states. Less is the round-off of the step.


class Units(NamedTuple):
    """What counts as 1 of each of the `states`, `controls` and `sensors`, and of `time`: that is a power of four."""

    states: Array
    controls: Array
    sensors: Array
    time: float = 1.0

    @classmethod
    def of(cls, plant: Plant, gain: Array | None = None) -> Units:
        """Return those that suit a plant, or else its loop under u = `gain` x.

        A first choice brings all entries near 1, and leaves no trace of the given units. From there the states are
        balanced, and each other signal gets the size that it has where the states are about 1.
        """
        step, rates = 1.0 if plant.dt else plant.step, _rates(plant)
        first = _first_choice(rates, gain)
        rates, step = first.scaled(rates), step / first.time
        price = positive(rates.R.diagonal())
        if gain is None:
            loop, G = rates, rates.B1 / price @ rates.B1.T
        else:
            gain = gain * first.states / first.controls[:, None]
            loop, G = rates.under_gain(gain), 0 * rates.A
        change = balancing(loop.A, loop.C, G, loop.Q)
        rates, G, Q = rates.transformed(change), change.inverse.form(G), change.form(loop.Q)
        rate = max(norm_bound(change.dynamics(loop.A)), math.sqrt(norm(G) * norm(Q))) or 1.0
        if gain is None:
            # That is the gain of a regulator whose P is about 1, up to the one that settles within a sample.
            effect = np.linalg.norm(rates.B1, axis=0)
            controls = effect / (price + step * effect**2)
        else:
            controls = np.linalg.norm(change.outputs(gain), axis=1)
        if plant.timing and step * rate < _LEAST_MOTION:
            raise ValueError(
                f"sample_time = {plant.step:.4g} s is so short that the loop's motion within a sample is lost in "
                "round-off. Check its unit, or leave it out: such a controller acts as a continuous one."
            )
        if plant.timing and step * rate > 1 / _LEAST_MOTION:
            raise ValueError(
                f"sample_time = {plant.step:.4g} s is so long that the loop's fastest motion is lost in its round-off. "
                "Check its unit, and sample faster."
            )
        sensors = np.linalg.norm(rates.Cy, axis=1)
        return cls(
            first.states * change.T,
            first.controls * power_of_two(positive(controls)),
            first.sensors * power_of_two(positive(sensors)),
            1.0 if plant.dt else first.time * _power_of_four(1 / rate),
        )

    @property
    def inverse(self) -> Units:
        """The way back."""
        return Units(1 / self.states, 1 / self.controls, 1 / self.sensors, 1 / self.time)

    def scaled(self, plant: Plant) -> Plant:
        """Return a continuous or discrete plant in these units."""
        root = math.sqrt(self.time)
        signals = np.concatenate([self.states, self.controls, np.full(plant.B2.shape[1], 1 / root)])
        new = plant.mapped(lambda X: X * signals, Coordinates.scaling(self.states).inputs)
        return new._replace(
            F=self.time * new.F,
            G=root * new.G,
            W=self.time * new.W,
            Y=None if new.Y is None else new.Y / self.sensors[:, None],
            reading=self.time * plant.reading * self.sensors / self.states[plant.physical :, None]
            if len(plant.reading)
            else plant.reading,
        )

    def timing(self, timing: Timing) -> Timing:
        """Return a timing in these units."""
        return Timing(timing.sample_time / self.time, timing.delay / self.time)

    def restored(self, inner: Controller, own: Array, discrete: bool) -> Controller:
        """Undo these units in a controller that reads the sensors, then the integrals; its states have their `own`."""
        (m, inputs), q = inner.D.shape, len(self.sensors)
        read = np.concatenate([self.sensors, self.states[len(self.states) - inputs + q :], own])
        given = np.concatenate([self.controls, own if discrete else own / self.time])
        A, B, C, D = Controller.of_gain(given[:, None] * inner.gain / read, m, inputs)[:4]
        return inner._replace(A=A, B=B, C=C, D=D)


def _rates(plant: Plant) -> Plant:
    """Return a continuous plant that changes as fast as this one; for a discrete one, a step is the unit of time."""
    plant = plant.trimmed() if plant.timing is None else unsampled(plant.trimmed())
    return plant._replace(F=plant.F - np.eye(*plant.F.shape), dt=0) if plant.dt else plant


def _first_choice(plant: Plant, gain: Array | None) -> Units:
    """Each entry links two signals. All disturbances count as one signal, and so does all of the cost."""
    n, k, q = len(plant.F), plant.u.stop, len(plant.Cy)
    s = np.minimum(np.arange(len(plant.W)), k)
    x, y, z = s[:n], k + 1 + np.arange(q), np.array([k + 1 + q])
    links = [
        Links(plant.F, x, s, 1.0),
        Links(np.abs(plant.G).max(axis=0, initial=0), x, s, 0.5),
        Links(np.sqrt(plant.W.diagonal().clip(0))[None], z, s, 0.5),
        Links(plant.measurement, y, s, 0.0),
        Links(0 * plant.B1.T if gain is None else gain, s[n:k], x, 0.0),
    ]
    signals, time = log_scaling(links, k + 2 + q)
    signals = power_of_two(signals / signals[-1])
    return Units(signals[:n], signals[n:k], signals[y], _power_of_four(time))


def _power_of_four(x: float) -> float:
    return 4.0 ** round(math.log2(x) / 2)


def with_unit_cost(plant: Plant) -> Plant:
    """Return the plant with the cost x'x + u'u in its own units, for a question that no cost affects."""
    units = Units.of(envelope(modes_of(plant))._replace(W=0 * plant.W))
    weights = np.concatenate([units.states**-2, units.controls**-2, np.zeros(plant.B2.shape[1])])
    return plant._replace(W=np.diag(weights / units.time))
