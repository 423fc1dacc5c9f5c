"""The problem on which a controller for sensors is searched for, and the way back to the real loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common.validation import Array, frozen
from ...controllers import as_feedback, check_timing, compensator_statespace
from ...cost import GameCost
from ...games.model_game import DiscreteGame, ModelGame
from ...games.sampled.held import held_game
from ...games.sampled.interval import Interval
from ...linalg.basics import is_positive, solve
from ...linalg.coordinates import Coordinates
from ...model.timing import Timing
from ...sensors import Compensator, Sensors
from ...system import StochasticLinearSystem, tracked_by
from ..evaluation import Loop, written_game
from ..history import Design
from ..levels import proved_value
from ..problem import Settings
from .central import NoiseCoupling
from .problem import Controller, Observed

# The search lets v change so often within a sample, as long as that makes no more disturbances than the second number
# or the number of states. The proof lets it change at every instant.
_CUTS, _CUT_DISTURBANCES = 8, 32
_ROUNDING = 1e-14  # Weights that are semidefinite up to this share of their diagonal are so up to their rounding.


@dataclass(frozen=True)
class Model:
    """A plant with sensors, its cost and its timing.

    The states of the `problem` are x without the integrators, the means of Dv v that a digital controller reads, the
    integrators, and the past commands.
    """

    plant: StochasticLinearSystem
    cost: GameCost
    timing: Timing | None

    @property
    def sensors(self) -> Sensors:
        """The plant's."""
        assert self.plant.sensors is not None
        return self.plant.sensors

    @cached_property
    def reading(self) -> Array:
        """How each integrator takes in the sensors."""
        tracked, step = tracked_by(self.plant), self.timing.sample_time if self.timing else float(self.plant.dt or 1)
        if tracked is None:
            return np.zeros((0, len(self.sensors.Cy)))
        return step * self.sensors.reading(tracked.rows, tracked.names)

    @cached_property
    def _averaged(self) -> Array:
        return np.flatnonzero(self.sensors.Dv.any(axis=1) & (self.timing is not None))

    @cached_property
    def _past(self) -> Timing | None:
        """A timing whose queue is the commands that the controller must remember."""
        if self.timing is None or not self.sensors.Du.any():
            return self.timing
        return Timing(1.0, self.timing.age_at_sample)

    @cached_property
    def labels(self) -> list[str]:
        """The names of the problem's states."""
        n, states = self.sensors.Cy.shape[1], self.plant.state_labels
        means = [f"mean_{self.sensors.labels[i]}" for i in self._averaged]
        return (
            states[:n] + means + states[n:] + (self._past.queue_labels(self.plant.control_labels) if self._past else [])
        )

    @cached_property
    def _scaled(self) -> tuple[Observed, Array]:
        plant, sensors = self.plant, self.sensors
        check_timing(self.timing, plant.dt, plant.ncontrols)
        game = written_game((plant.A, plant.B1, plant.B2, plant.C, plant.D, plant.E), self.cost)
        Cy, Dv, Dw = np.pad(sensors.Cy, [(0, 0), (0, len(self.reading))]), sensors.Dv, sensors.Dw
        if self.timing is not None:
            game, Cy = self._held(game, self.timing)
            Dv, Dw = np.zeros((len(Cy), game.B2.shape[1])), Dw / math.sqrt(self.timing.sample_time)
        (F, G, W), errors = game.stacked, Dw.shape[1]
        fed = np.pad(self.reading, [(0, len(F) - plant.nstates - len(self._averaged)), (0, 0)])
        F = np.hstack([F, np.pad(fed @ Dw, [(len(F) - len(fed), 0), (0, 0)])])
        game = ModelGame.from_stacked(
            F, np.pad(G, [(0, 0), (0, 0), (0, errors)]), np.pad(W, (0, errors)), len(game.R), 0
        )
        game = DiscreteGame.of(game) if plant.dt or self.timing else game
        units = game.balancing().T
        return Observed.of(game, Cy, np.hstack([Dv, Dw]), fed).scaled(units), units

    @property
    def problem(self) -> Observed:
        """The problem, in balanced states. Unless it is digital, Du u has been taken off its sensors."""
        return self._scaled[0]

    @property
    def integrator_units(self) -> Array:
        """Those in which the problem has the integrators."""
        return self._scaled[1][self.problem.sizes[1] :][: len(self.reading)]

    def unscaled_coupling(self, coupling: NoiseCoupling) -> Array:
        """Return the effects of the noise as one vector, in the user's units."""
        return coupling.flat() / self._coupling_units

    def scaled_coupling(self, entries: Array) -> NoiseCoupling | None:
        """Undo `unscaled_coupling`; None if they are those of a problem of other sizes."""
        units = self._coupling_units
        return NoiseCoupling.none(self.problem).like(entries * units) if entries.shape == units.shape else None

    @property
    def _coupling_units(self) -> Array:
        square, k = np.outer(self._scaled[1], self._scaled[1]), self.problem.sizes[1]
        return NoiseCoupling(square, square[:k, :k], 1 / square[:k, :k]).flat()

    def _held(self, game: ModelGame, timing: Timing) -> tuple[ModelGame, Array]:
        """Return the step from one sample to the next, and how the sensors read its state."""
        sensors, h, (q, n), m = self.sensors, timing.sample_time, self.sensors.Cy.shape, self.plant.ncontrols
        (F, G, W), means, p = game.stacked, len(self._averaged), self.plant.ndisturbances
        spaced = np.delete(np.eye(len(W) + means), np.s_[n : n + means], axis=0)
        rows = spaced[: len(F), : len(F) + means].T
        F, G = rows @ F @ spaced, rows @ G @ spaced
        F[n : n + means, n : n + means], F[n : n + means, len(F) + m :] = (
            -np.eye(means) / h,
            sensors.Dv[self._averaged] / h,
        )
        game = ModelGame.from_stacked(F, G, spaced.T @ W @ spaced, m, 0.0)
        interval = Interval.of(game, timing, (np.eye(len(F)) + h * game.A)[n:], game.balancing().T)
        cuts = int(np.clip(max(n, _CUT_DISTURBANCES) // max(p, 1), 1, _CUTS)) if p else 1
        held = held_game(interval, game.R, 0.0, cuts=cuts).as_given()
        size = len(self.labels)
        if size > len(held.A):
            held = held.extended(np.eye(m, size, size - 2 * m) * bool(timing.queue))
            held = replace(held, B1=held.B1 + np.eye(size, m, m - size) * (not timing.queue))
        F, G, W = held.stacked
        # A disturbance that lasts the sample has h times its square as its energy.
        scale = np.append(np.ones(size + m), np.full(len(W) - size - m, 1 / math.sqrt(h)))
        Cy = np.zeros((q, size))
        Cy[:, :n], Cy[self._averaged, n + np.arange(means)] = sensors.Cy, 1
        if sensors.Du.any():
            Cy[:, -m:] = sensors.Du
        return ModelGame.from_stacked(F * scale, G * scale, W * scale * scale[:, None], m, 0.0), Cy

    def observer(self, controller: Controller) -> Compensator:
        """Return the user's controller for one whose states estimate those of the problem."""
        (size, k, _), r = self.problem.sizes, len(self.reading)
        order = np.r_[k : k + r, :k, k + r : size]
        A, B, C, D = controller.transformed(Coordinates.scaling(1 / self._scaled[1]))
        labels = [f"est_{self.labels[i]}" if i < k else self.labels[i] for i in order]
        return self.built(Controller(A[order][:, order], B[order], C[:, order], D), labels)

    def built(self, controller: Controller, labels: list[str]) -> Compensator:
        """Return the user's controller for one whose first states are the integrators, in their own units."""
        (A, B, C, D), r = self._reading_also(controller, -self.sensors.Du), len(self.reading)
        A = np.vstack([np.eye(r, len(A)) * self.problem.discrete, A[r:]])
        return Compensator(frozen(A), frozen(np.vstack([self.reading, B[r:]])), frozen(C), frozen(D), labels)

    def unbuilt(self, own: Compensator) -> Controller:
        """Undo `built`."""
        return self._reading_also(Controller(own.A, own.B, own.C, own.D), self.sensors.Du)

    def _reading_also(self, controller: Controller, Du: Array) -> Controller:
        """Return the controller that adds Du u to what it reads. A digital problem has that among its states."""
        if self.timing is not None or not Du.any():
            return controller
        A, B, C, D = controller
        C, D = (solve(np.eye(len(D)) - D @ Du, X) for X in (C, D))
        return Controller(A + B @ Du @ C, B + B @ Du @ D, C, D)

    def loop(self, own: Compensator, gamma: float) -> Loop:
        """Close the real loop through the controller as the user will get it."""
        system = compensator_statespace(self.plant, own, self.timing)
        feedback = as_feedback(self.plant, system, *(self.timing or (None, None)))
        return Loop.of(self.plant, feedback, self.cost.with_gamma(gamma))

    def proved(self, own: Compensator, gamma: float, settings: Settings) -> Design | None:
        """Return the value of that loop, if it is proved to attain γ."""
        if not all(np.isfinite(X).all() for X in own[:4]):
            return None
        loop = self.loop(own, gamma)
        value = proved_value(loop.game, loop.Lu, settings)
        # The proof shows stability only under semidefinite weights, which single precision can spoil.
        W = self.problem.W
        if value is None or is_positive(W + np.diag(np.where(W.diagonal() > 0, _ROUNDING * W.diagonal(), 1))):
            return value
        return value if loop.is_stable() else None
