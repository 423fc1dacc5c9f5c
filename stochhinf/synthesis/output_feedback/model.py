"""The plant on which a controller for sensors is searched for, and the way back to the real loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._common.types import Array, frozen
from ...games.sampled.held import held_plant
from ...games.sampled.interval import Interval
from ...linalg.basics import blocks, is_finite, is_positive, solve, with_zeros
from ...model.augmentation import digital, with_averaging, with_sensors, without_errors
from ...model.chain import Jumps
from ...model.controller import Controller, behind_integrators, without_integrators
from ...model.jumps import envelope, modes_of, typical
from ...model.loop import lft
from ...model.plant import Names, Plant
from ...model.timing import Timing, command_labels
from ...model.units import Units
from ..evaluation import Evaluation
from ..levels import proved_value
from ..policy_iteration import Iterate
from ..problem import Design, Problem, Settings

_CUTS = 8  # The search lets v change so often within a sample. The proof lets it change at every instant.
_CUT_DISTURBANCES = 32  # Fewer cuts are taken if they would make more disturbances than this, and than states.
_ROUNDING = 1e-14  # Weights that are semidefinite up to this share of their diagonal are so up to their rounding.


@dataclass
class Observed:
    """A continuous or discrete `plant` in units that suit it, with no Du, and its blocks at hand.

    Its last states are known to the controller, as integrators and past commands are: they depend on each other, on u,
    and through `fed` on y. `fictitious_noise` is the covariance of further disturbances on the other states and on y,
    which the observer allows for although they do not occur. In a digital loop the disturbance also answers the noise
    that came earlier in the sample, and `answering` is BB' for the part of the sample in which it can.
    """

    plant: Plant
    fed: Array
    fictitious_noise: Array
    answering: Array | None = None

    def __post_init__(self) -> None:
        (self.F, self.G, self.W, m), n = self.plant[:4], len(self.plant.F)
        self.Cy, self.Dy, self.discrete = self.plant.Cy, self.plant.Dy, bool(self.plant.dt)
        self.sizes = n, n - len(self.fed), m  # The numbers of states, of those that are estimated, and of controls.

    @classmethod
    def of(cls, plant: Plant, fed: Array, answering: Array | None = None) -> Observed:
        """Return it without any fictitious noise."""
        return cls(plant, fed, np.zeros((len(plant.F) - len(fed) + len(plant.Cy),) * 2), answering)

    def with_noise(self, factor: float) -> Observed:
        """Return it with every noise scaled."""
        return replace(self, plant=self.plant.with_noise(factor))


class Model:
    """The `observed` plant of a problem with sensors.

    It is in these `units`. Its states are x without the integrators, the means of Dv v that a digital controller reads,
    the integrators, and the past commands. Unless it is digital, Du u has been taken off its sensors.
    """

    def __init__(self, problem: Problem, units: Units | None = None) -> None:
        self.plant, self.timing, self.integrators = problem.plant, problem.timing, len(problem.plant.reading)
        self.units = units or Units.of(digital(envelope(modes_of(self.plant)), self.timing))

    def in_mode(self, plant: Plant) -> Model:
        """Return the model of one mode of a plant that jumps, in the same units."""
        return Model(Problem(plant, timing=self.timing), self.units)

    @cached_property
    def typical(self) -> Model:
        """That of the typical mode; itself for a plant that does not jump."""
        return self.in_mode(typical(self.plant)) if self.plant.jumps else self

    @cached_property
    def observed(self) -> Observed:
        """It is built when it is first needed, which can break down."""
        plant = self.plant.trimmed()
        if plant.Y is None:  # A structure takes the states as its sensors.
            n, names = plant.physical, plant.names
            plant = plant._replace(
                Y=plant.measurement,
                reading=plant.reading.reshape(-1, n),
                names=names._replace(sensors=names.states[:n]),
            )
        plant = self.units.scaled(plant)
        if self.timing:
            return _sampled(plant, self.units.timing(self.timing))
        plant.Du[:] = 0
        return Observed.of(plant, (plant.step or 1) * plant.reading)

    @cached_property
    def states(self) -> Array:
        """The units of the `observed` states."""
        (size, k, m), (states, controls, sensors, _), n = self.observed.sizes, self.units, self.plant.physical
        means = sensors[without_errors(self.plant).trimmed().Dy.any(axis=1)][: k - n]
        return np.concatenate([states[:n], means, states[n:], np.tile(controls, (size - k - self.integrators) // m)])

    def observer(self, controller: Controller) -> Controller:
        """Return the user's controller for one whose states estimate those of the `observed` plant."""
        (size, k, _), r, states = self.observed.sizes, self.integrators, self.observed.plant.names.states
        labels = (*(f"est_{label}" for label in states[:k]), *states[k:])
        roles = ("estimate",) * k + ("integrator",) * r + ("queue",) * (size - k - r)
        order = np.r_[k : k + r, :k, k + r : size]
        inner = without_integrators(controller._replace(labels=labels, roles=roles).only(order), len(self.plant.Cy))
        return self.built(inner, self.states[order[r:]])

    def built(self, inner: Controller, states: Array) -> Controller:
        """Return the user's controller for one that reads the `observed` sensors, and then the integrals.

        Its own states have the units `states`.
        """
        A, B, C, D = self._less_Du(self.units.restored(inner, states, self.observed.discrete))[:4]
        B, D = (with_zeros(X, X.shape[1], self.plant.references) for X in (B, D))
        return behind_integrators(self.plant, inner._replace(A=A, B=B, C=C, D=D).timed(self.plant, self.timing))

    def _less_Du(self, inner: Controller) -> Controller:
        """Return the controller that takes Du u off its sensors. A digital plant has that among its states."""
        Du = -self.plant.Du
        if self.timing or not Du.any():
            return inner
        (A, B, C, D), Du = inner[:4], with_zeros(Du, len(Du), self.integrators, -2)
        C, D = (solve(np.eye(len(D)) - D @ Du, X) for X in (C, D))
        return inner._replace(A=A + B @ Du @ C, B=B + B @ Du @ D, C=C, D=D)

    def proved(
        self, controller: Controller | None, gamma: float, settings: Settings, gain: bool = False
    ) -> Design | None:
        """Return the design, if the real loop is proved to attain γ.

        Its P and Lv are on the plant's states alone, unless the controller is just a `gain` on those.
        """
        if controller is None or not is_finite(controller.gain):
            return None
        loop, W = Evaluation(self.plant, controller, gamma), self.plant.W
        value = proved_value(loop.game, loop.Lu, settings)
        # The proof shows stability only under semidefinite weights, which single precision can spoil.
        if value is None or not (
            is_positive(W + np.diag(np.where(W.diagonal() > 0, _ROUNDING * W.diagonal(), 1))) or loop.stability()
        ):
            return None
        if jumps := self.plant.jumps:
            return self._over_jumps(value, jumps, controller, gain)
        if gain:
            on_references = controller.D[:, self.plant.physical :]
            return value._replace(
                Lu=frozen(loop.Lu), feedforward=frozen(on_references) if on_references.any() else None
            )
        x, v, Lu = self.plant.x, slice(len(self.plant.names.disturbances)), frozen(controller.C)
        history = tuple(replace(step, P=step.P[x, x], Lu=Lu, Lv=step.Lv[v, x]) for step in value.history)
        return value._replace(
            P=value.P[x, x], Lu=Lu, Lv=value.Lv[v, x], history=history, route="observer", controller=controller
        )

    def _over_jumps(self, value: Design, jumps: Jumps, controller: Controller, gain: bool) -> Design:
        """P is the mean over the fates of the packets, and Lv is that while they arrive. Each mode has its own."""
        x, v, cases = self.plant.x, slice(len(self.plant.names.disturbances)), len(jumps.cases())
        Lu, modes = (
            frozen(lft(self.typical.plant, controller).gain if gain else controller.C),
            slice(None) if jumps.modes else 0,
        )

        def shown(step: Design | Iterate) -> dict[str, Any]:
            P, Lv = jumps.over_links(blocks(step.P, cases)), blocks(step.Lv, cases)[:: cases // jumps.number]
            return {"P": frozen(P[modes, x, x]), "Lu": Lu, "Lv": frozen(Lv[modes, v, x])}

        history = tuple(replace(step, **shown(step)) for step in value.history)
        return value._replace(**shown(value), history=history, controller=None if gain else controller)


def _sampled(plant: Plant, timing: Timing) -> Observed:
    """Return a discrete plant that is near to the digital one, for the search alone; the real loop is `lft`'s.

    It steps from one sample to the next. A disturbance that lasts a sample has the energy h v'v.
    """
    (h, _), n, r, m, p = timing, plant.physical, len(plant.reading), plant.controls, len(plant.names.disturbances)
    exact = with_averaging(digital(without_errors(plant), timing))
    exact = exact.only(np.r_[:n, n + r : len(exact.F), n : n + r])
    queue, k = timing.age_at_sample if plant.Du.any() else timing.queue, len(exact.F) - r
    interval = Interval.of(exact, queue)
    held = held_plant(interval, plant.R, cuts=int(np.clip(max(n, _CUT_DISTURBANCES) // p, 1, _CUTS)) if p else 1)
    scale = np.where(np.arange(len(held.W)) < held.u.stop, 1, 1 / math.sqrt(h))
    held = held.mapped(
        lambda X: X * scale, names=Names(exact.names.states + command_labels(plant.names.controls, queue))
    )
    answering = held.B2 @ held.B2.T / 2  # On average half of the sample is left.
    Y = with_zeros(exact.Cy, k + r, len(held.W) - k - r)
    fed = with_zeros(plant.integrators(h)[1] @ plant.reading, r, m * queue, -2)
    if plant.Du.any():
        Y[:, len(held.F) - m : len(held.F)] = plant.Du
    held = with_sensors(held, Y, plant.Dy[:, p:] / math.sqrt(h), plant.names.sensors)
    held.F[k:, len(scale) :] = fed @ held.measurement[:, len(scale) :]
    return Observed.of(held, fed, answering if len(held.G) else None)
