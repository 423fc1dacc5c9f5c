"""The game of a continuous plant whose control is computed at samples, and held. The disturbance is free between them.

M(P) is the growth of the value over one sample, per unit of time, with the worst disturbance already in it. So it tends
to the continuous M(P) as the sample time shrinks. It is not linear in P, and a step of the loop uses its tangent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._common.types import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, with_zeros
from ...linalg.coordinates import Coordinates
from ...linalg.lyapunov import Lyapunov
from ...model.augmentation import digital, unsampled
from ...model.plant import Plant
from ...model.timing import Timing
from ...model.units import Units
from ..game import ROUGH_GUESS, Candidate, Derivatives, Game
from ..hamiltonian import Hamiltonian
from ..model_game import ModelGame
from . import margins
from .flow import ACCURACY, FINE_ACCURACY, Flow
from .held import held_plant, matched
from .interval import Interval
from .operator import FlowLyapunov
from .sensitivity import has_no_effect, sampled_derivatives

_EFFORT_ACCURACY = 1e-7  # Of the solve for the control effort, which is only tabulated and drawn.
_DISCARDED = 1e-13  # A state whose value is below this share of the largest has none,
_DISCARDED_SIZE = 1e-7  # and its terms count as this share of the largest.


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
    """The game of a digital `plant`.

    Q, N and R are the plant's, on ξ; the cost itself is in the `interval`. `flow` is where the game is linearised, and
    None stands for no disturbance.
    """

    Q: Array = field()
    N: Array = field()
    R: Array = field()
    plant: Plant
    units: Units
    interval: Interval
    accuracy: float = ACCURACY
    flow: Flow | None = None

    is_lifted = True

    @classmethod
    def of(cls, plant: Plant, inverse_gamma: float, units: Units) -> SampledGame:
        """Return the game of a digital plant, whose flow has the states and the commands in these `units`."""
        assert plant.timing is not None
        n, queue = len(plant.F), plant.timing.queue
        interval = Interval.of(plant, queue, units)
        Q, N = (with_zeros(X, n, queue * plant.controls, -2) for X in (plant.Q, plant.N))
        return cls(with_zeros(Q, n, queue * plant.controls), N, plant.R, inverse_gamma, plant, units, interval)

    @property
    def rate(self) -> float:
        return self.interval.rate

    @property
    def own_states(self) -> Array:
        """Where the plant's states are in ξ."""
        return np.arange(len(self.plant.F))

    def retimed(self, timing: Timing) -> SampledGame:
        """Return the regulator problem under another timing."""
        plant = digital(unsampled(self.plant), timing)
        return self.of(plant, 0.0, Units.of(plant))

    def unsampled(self) -> ModelGame:
        return ModelGame.of(unsampled(self.plant), self.inverse_gamma)

    def reweighted(self, Q: Array, N: Array, R: Array) -> SampledGame:
        """The game must be as `of` gave it."""
        return self.of(self.plant.reweighted(Q, N, R), self.inverse_gamma, self.units)

    def hamiltonian(self, P: Array) -> SampledHamiltonian:
        interval, n, h = self.interval, len(P), self.plant.step
        flow = Flow.of(interval.phases, interval.at_end(P), self.inverse_gamma**2, self.accuracy, self.flow)
        M, last, jump = interval.growth(P, flow.change, interval.enter), flow.pieces[-1], interval.jump(interval.enter)
        # A mode that dies out within the sample has large terms, but leaves no more than its value.
        terms = sum(piece.length * np.add(*piece.sizes) / 2 for piece in flow.pieces)
        values = np.abs([flow.pieces[0].start.diagonal(), last.values[-1].diagonal()]).max(axis=0)
        size = np.minimum(terms, values) @ interval.enter[:, :n] ** 2 + 2 * np.abs(P * jump[:, :n]).sum(axis=0)
        if not len(self.R):  # The jump of a closed loop discards some mixtures of states, whose terms are round-off.
            size += _DISCARDED_SIZE * size.max() * (np.abs(P.diagonal()) < _DISCARDED * P.diagonal().max())
        first = self.inverse_gamma * last.worst[-1] @ interval.enter
        return SampledHamiltonian(M[:n, :n], M[n:, :n], M[n:, n:], M[:0, :n], size / h, flow=flow, first=first)

    def near(self, M: Hamiltonian) -> SampledGame:
        return replace(self, flow=cast(SampledHamiltonian, M).flow)

    @cached_property
    def tangent(self) -> Flow:
        """The flow along which the game is linearised."""
        return self.flow or self.interval.undisturbed(self.accuracy)

    def dynamics(self, P: Array) -> Hamiltonian:
        interval, n = self.interval, len(P)
        M = interval.growth(P, self.tangent.linear_change(interval.at_end(P)), interval.enter)
        return Hamiltonian(M[:n, :n], M[n:, :n], M[n:, n:], M[:0, :n], np.abs(M.diagonal()[:n]))

    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        return FlowLyapunov(self.interval, self.tangent, Lu)

    def derivatives(self, value: Candidate, operator: Lyapunov, theta: float) -> Derivatives:
        return sampled_derivatives(self.interval, self.tangent, value, operator)

    def is_unaffected(self) -> bool:
        return has_no_effect(self.tangent)

    def balancing(self) -> Coordinates:
        return Coordinates.scaling(self.interval.units)

    def transformed(self, change: Coordinates) -> SampledGame:
        Q, N = change.form(self.Q), change.outputs(self.N.T).T
        return replace(self, Q=Q, N=N, interval=self.interval.transformed(change))

    def zero_policies(self) -> tuple[Array, Array]:
        return 0 * self.N.T, np.zeros((self.plant.B2.shape[1], len(self.Q)))

    def under_gain(self, Lu: Array) -> SampledGame:
        interval = replace(self.interval, enter=self.interval.entry(Lu))
        return replace(self, N=self.N[:, :0], R=self.R[:0, :0], interval=interval)

    def loop_in(self, Lu: Array, states: Coordinates) -> SampledGame:
        Q, interval = states.form(self.Q), self.interval.loop_in(Lu, states)
        return replace(self, Q=Q, N=self.N[:, :0], R=self.R[:0, :0], interval=interval)

    def finer(self) -> SampledGame:
        return replace(self, accuracy=FINE_ACCURACY)

    def held(self, P: Array | None = None, rough: bool = False) -> ModelGame:
        """Hold the disturbance over each sample. Its energy is then h times its square."""
        h = self.plant.step
        held = ModelGame.of(held_plant(self.interval, self.R, rough), self.inverse_gamma / math.sqrt(h))
        return held if P is None else matched(held, self.R, P, self.hamiltonian(P), h)

    def mean(self) -> Plant:
        return held_plant(self.interval, rough=True)

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        # Correcting for any noise costs far less than one flow; and holding v spoils any finer guess.
        return self.held(rough=True).corrected_guess(ROUGH_GUESS)

    def _balanced(self, Lu: Array) -> tuple[Interval, Array]:
        change = self.balancing()
        return self.interval.transformed(change), change.outputs(Lu)

    def seems_stable(self, Lu: Array) -> bool:
        return margins.decays(*self._balanced(Lu))

    def decay_rate(self, Lu: Array) -> float:
        return margins.decay_rate(*self._balanced(Lu))

    def noise_margin(self, Lu: Array) -> float:
        return margins.noise_margin(*self._balanced(Lu))

    @np.errstate(all="ignore")
    def effort(self, Lu: Array) -> Array:
        change = self.balancing()
        closed = self.at(0.0).reweighted(0 * self.plant.Q, 0 * self.plant.N, self.R).under_gain(Lu).transformed(change)
        try:
            P = closed.operator(*closed.zero_policies()).solve(closed.hamiltonian(0 * closed.Q).xx, _EFFORT_ACCURACY)
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the cost of the loop was not found: {breakdown}. Reduce the model.") from None
        return change.inverse.form(P)
