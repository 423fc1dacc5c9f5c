"""The game of a continuous plant whose control is computed at samples, and held. The disturbance is free between them.

M(P) is the growth of the value over one sample, per unit of time, with the worst disturbance already in it. So it tends
to the continuous M(P) as the sample time shrinks. It is not linear in P, and a step of the loop uses its tangent.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._common.validation import Array
from ...linalg.basics import diagonal_blocks, identity
from ...linalg.coordinates import Coordinates
from ...linalg.lyapunov import Lyapunov
from ...model.timing import Timing
from ..game import ROUGH_GUESS, Game
from ..hamiltonian import Hamiltonian
from ..model_game import DiscreteGame, ModelGame
from .flow import ACCURACY, FINE_ACCURACY, Flow
from .held import held_game, matched
from .interval import Interval
from .operator import FlowLyapunov


@dataclass(slots=True)
class SampledHamiltonian(Hamiltonian):
    """M(P) on (ξ, u), and its `flow`. Lv only reports the worst disturbance just after the sample, `first`."""

    flow: Flow = field(kw_only=True)
    first: Array = field(kw_only=True)

    def policies(self) -> tuple[Array, Array]:
        Lu, n = Hamiltonian.policies(self)[0], len(self.xx)
        return Lu, self.first[:, :n] + self.first[:, n:] @ Lu

    def defect(self, Lu: Array, Lv: Array) -> Array:
        return Hamiltonian.defect(self, Lu, Lv[:0])

    def riccati(self, Lu: Array, Lv: Array) -> tuple[Array, Array]:
        return Hamiltonian.riccati(self, Lu, Lv[:0])


@dataclass
class SampledGame(Game):
    """The game of the continuous `plant`, whose last states become `update` x at each sample.

    Q, N and R are the plant's, on ξ; the cost itself is in the `interval`. `flow` is where the game is linearised, and
    None stands for no disturbance.
    """

    plant: ModelGame
    update: Array
    interval: Interval
    accuracy: float = ACCURACY
    flow: Flow | None = None

    @classmethod
    def of(
        cls, plant: ModelGame, timing: Timing, update: Array | None = None, units: Array | None = None
    ) -> SampledGame:
        """Sample a plant. Its drift must have, for the states of `update`, the rows that they would have unsampled."""
        update, waiting = plant.A[:0] if update is None else update, timing.queue * len(plant.R)
        interval = Interval.of(plant, timing, update, plant.balancing().T if units is None else units)
        Q, N = (
            diagonal_blocks(plant.Q, np.zeros((waiting, waiting))),
            np.vstack([plant.N, np.zeros((waiting, len(plant.R)))]),
        )
        return cls(Q, N, plant.R, plant.inverse_gamma, plant, update, interval)

    @property
    def timing(self) -> Timing:
        """The sample time and the delay."""
        return self.interval.timing

    @property
    def rate(self) -> float:
        return min(self.interval.phases[0].rate, 1 / self.timing.sample_time)

    def unsampled(self) -> ModelGame:
        return self.plant

    def with_plant(self, plant: ModelGame) -> SampledGame:
        """Return the same loop around other matrices. This game must be as `of` gave it."""
        return self.of(plant, self.timing, self.update, self.interval.units[: len(plant.A)])

    def with_unit_weight(self) -> SampledGame:
        """Return the regulator problem whose cost sees every state, in the units of the flow."""
        plant, units = self.plant, self.interval.units[: len(self.plant.A)]
        return self.with_plant(replace(plant, Q=np.diag(units**-2.0), N=0 * plant.N, inverse_gamma=0.0, coupling=None))

    def hamiltonian(self, P: Array) -> SampledHamiltonian:
        interval, n, h = self.interval, len(P), self.timing.sample_time
        flow = Flow.of(interval.phases, interval.at_end(P), self.inverse_gamma**2, self.accuracy)
        M, last, jump = interval.growth(P, flow.change, interval.enter), flow.pieces[-1], interval.jump(interval.enter)
        # A mode that dies out within the sample has large terms, but leaves no more than its value.
        terms = sum(piece.length * np.add(*piece.sizes) / 2 for piece in flow.pieces)
        values = np.abs([flow.pieces[0].start.diagonal(), last.values[-1].diagonal()]).max(axis=0)
        size = np.minimum(terms, values) @ interval.enter[:, :n] ** 2 + 2 * np.abs(P * jump[:, :n]).sum(axis=0)
        first = self.inverse_gamma * last.worst[-1] @ interval.enter
        return SampledHamiltonian(M[:n, :n], M[n:, :n], M[n:, n:], M[:0, :n], size / h, flow=flow, first=first)

    def near(self, M: Hamiltonian) -> SampledGame:
        assert isinstance(M, SampledHamiltonian)
        return replace(self, flow=M.flow)

    @cached_property
    def tangent(self) -> Flow:
        """The flow along which the game is linearised."""
        return self.flow or Flow.of(self.interval.phases, identity(len(self.interval.enter)), 0.0, self.accuracy)

    def dynamics(self, P: Array) -> Hamiltonian:
        interval, n = self.interval, len(P)
        M = interval.growth(P, self.tangent.linear_change(interval.at_end(P)), interval.enter)
        return Hamiltonian(M[:n, :n], M[n:, :n], M[n:, n:], M[:0, :n], np.abs(M.diagonal()[:n]))

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        return FlowLyapunov(self.interval, self.tangent, Lu).quickest()

    def balancing(self) -> Coordinates:
        return Coordinates.scaling(self.interval.units)

    def transformed(self, change: Coordinates) -> SampledGame:
        Q, N, _, _ = self._weights_in(change)
        return replace(self, Q=Q, N=N, interval=self.interval.transformed(change))

    def zero_policies(self) -> tuple[Array, Array]:
        return 0 * self.N.T, np.zeros((self.plant.B2.shape[1], len(self.Q)))

    def under_gain(self, Lu: Array) -> SampledGame:
        interval = replace(self.interval, enter=self.interval.entry(Lu))
        return replace(self, N=self.N[:, :0], R=self.R[:0, :0], interval=interval)

    def finer(self) -> SampledGame:
        """Return the same game with its flow as accurate as round-off allows."""
        return replace(self, accuracy=FINE_ACCURACY)

    def held(self, P: Array | None = None) -> DiscreteGame:
        """Return the game with a held disturbance; given the solution P of this one, with weights that keep it."""
        held = held_game(self.interval, self.R, self.inverse_gamma)
        return held if P is None else matched(held, self.R, P, self.hamiltonian(P), self.timing.sample_time)

    def mean_step(self) -> ModelGame:
        """Return a game whose A, B1 and B2 take the mean from one sample to the next, under a held disturbance."""
        return held_game(self.interval, self.R, self.inverse_gamma, rough=True).as_given()

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        # Correcting for any noise costs far less than one flow; and holding v spoils any finer guess.
        return held_game(self.interval, self.R, self.inverse_gamma, rough=True).corrected_guess(ROUGH_GUESS)
