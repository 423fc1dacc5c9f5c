"""The game that a plant and a cost define, and the closed loop that a controller makes of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._common.validation import Array, check_type
from ..controllers import Feedback, check_timing, integrator_rows
from ..cost import GameCost, disturbance_weights, full_weights, inverse_gamma
from ..games.model_game import Coupling, DiscreteGame, ModelGame
from ..games.sampled import margins
from ..games.sampled.game import SampledGame
from ..linalg import stability
from ..linalg.basics import diagonal_blocks, symmetric
from ..linalg.glyap import glyap
from ..model.timing import Timing
from . import levels
from .branch.bracket import Bracket
from .problem import Settings

if TYPE_CHECKING:
    from ..system import StochasticLinearSystem


def written_game(matrices: tuple[Array, ...], cost: GameCost) -> ModelGame:
    """Return the game of (A, B1, B2, C, D, E) as they are written, whatever their time base."""
    check_type("cost", cost, GameCost)
    A, B1, B2, C, D, E = matrices
    active = [i for i in range(len(C)) if np.count_nonzero(C[i]) or D[i].any() or E[i].any()]
    if len(active) < len(C):
        C, D, E = C[active], D[active], E[active]
    weights, on_v, coupling = full_weights(cost, *B1.shape), disturbance_weights(cost, B2.shape[1]), None
    if on_v is not None:
        coupling = Coupling(E, *on_v)
    elif np.count_nonzero(E):
        coupling = Coupling.of_noise(E, B1.shape[1])
    return ModelGame(*weights, inverse_gamma(cost), A, B1, B2, C, D, coupling)


def timed_game(
    plant: StochasticLinearSystem, cost: GameCost, timing: Timing | None, feedback: Feedback | None = None
) -> levels.Known:
    """Return the game in the plant's time base, or sampled; the states of a `feedback` join the plant's."""
    check_timing(timing, plant.dt, plant.ncontrols)
    game = written_game((plant.A, plant.B1, plant.B2, plant.C, plant.D, plant.E), cost)
    if feedback is not None and feedback.sensing is not None:
        return _sensed_game(game, feedback, bool(plant.dt))
    if timing is None:
        if feedback is not None and len(feedback.memory):
            game = game.extended(feedback.memory)
        return DiscreteGame.of(game) if plant.dt else game
    update = integrator_rows(plant, timing)[0]
    if feedback is None or not len(feedback.memory):
        return SampledGame.of(game, timing, update)
    d, size = feedback.memory.shape
    game = game.extended((feedback.memory - np.eye(d, size, size - d)) / timing.sample_time)
    update = np.vstack([np.hstack([update, np.zeros((len(update), d))]), feedback.memory])
    # The controller's states reach the plant only through the gain, so only the closed loop shows their units.
    return SampledGame.of(game, timing, update, game.under_gain(feedback.Lu[:, :size]).balancing().T)


def _sensed_game(game: ModelGame, feedback: Feedback, discrete: bool) -> levels.Known:
    """Return the game on (x, z) and (v, w) that a controller with sensors makes; its control is the rest, Lu (x, z)."""
    assert feedback.sensing is not None
    (commanded, disturbed, passed), memory, timing = feedback.sensing, feedback.memory, feedback.timing
    (F, G, W), (n, m), (own, size) = game.stacked, game.B1.shape, memory.shape
    signals = diagonal_blocks(np.eye(n, size), np.eye(len(W) - n, m + passed.shape[1]))
    signals[n : n + m, size + m :] = passed
    rows, Lu = np.hstack([memory, commanded, disturbed + commanded @ passed]), feedback.Lu[:, :size]
    update = memory + commanded @ Lu
    if timing is not None:
        rows = np.hstack([(update - np.eye(own, size, size - own)) / timing.sample_time, 0 * commanded, disturbed])
    F, G = np.vstack([F[: size - own] @ signals, rows]), np.pad(G @ signals, [(0, 0), (0, size - n), (0, 0)])
    game = ModelGame.from_stacked(F, G, symmetric(signals.T @ W @ signals), m, game.inverse_gamma)
    if timing is None:
        return DiscreteGame.of(game) if discrete else game
    return SampledGame.of(game, timing, update, game.under_gain(Lu).balancing().T)


@dataclass(frozen=True)
class Loop:
    """A plant under a controller, as a game and a gain on that game's states."""

    plant: StochasticLinearSystem
    feedback: Feedback
    game: levels.Known

    @classmethod
    def of(cls, plant: StochasticLinearSystem, feedback: Feedback, cost: GameCost | None = None) -> Loop:
        """Close the loop; its stability needs no cost."""
        return cls(
            plant, feedback, timed_game(plant, GameCost(1, 1) if cost is None else cost, feedback.timing, feedback)
        )

    @property
    def Lu(self) -> Array:
        """The gain."""
        return self.feedback.Lu

    @property
    def step(self) -> float:
        """The time from one command to the next: 0 for continuous feedback, and 1 for a step of unstated length."""
        return self.feedback.timing.sample_time if self.feedback.timing else float(self.plant.dt)

    def is_stable(self) -> bool:
        """Tell whether the loop is proved mean-square stable."""
        return levels.is_stable(self.game, self.Lu)

    def norm(self) -> Bracket:
        """Bracket the H∞ norm."""
        own = [f"state {i} of the controller" for i in range(self.Lu.shape[1] - self.plant.nstates)]
        return levels.gain_bracket(self.game, self.Lu, Settings(labels=self.plant.state_labels + own))

    def decay_rate(self) -> float:
        """Return r such that E|x|² behaves as exp(-r t) in the long run."""
        game = self.game
        if isinstance(game, SampledGame):
            return margins.decay_rate(game, self.Lu)
        rate = stability.decay_rate(*game.closed(self.Lu, game.zero_policies()[1]), game.discrete)
        return stability.per_time(rate, self.step) if game.discrete else rate

    def noise_margin(self) -> float:
        """Return the factor on every noise at which mean-square stability is lost."""
        game = self.game
        if isinstance(game, SampledGame):
            return margins.noise_margin(game, self.Lu)
        return stability.noise_margin(*game.closed(self.Lu, game.zero_policies()[1]), game.discrete)

    def mean(self) -> tuple[Array, Array]:
        """Return A and B2 of the loop without its noise; for a sampled loop from sample to sample, with v held."""
        given = self.game.mean_step() if isinstance(self.game, SampledGame) else self.game.as_given()
        return given.A + given.B1 @ self.Lu, given.B2

    def effort(self) -> float:
        """Return E ∫ u'Ru dt, or its sum over the steps, from a state with E xx' = I and a controller at rest."""
        game, n = self.game, self.plant.nstates
        if not self.is_stable():
            return math.inf
        if isinstance(game, SampledGame):
            game = game.with_plant(replace(game.plant, Q=0 * game.plant.Q, N=0 * game.plant.N, inverse_gamma=0.0))
            return float(margins.value(game, self.Lu)[:n, :n].trace())
        A, C = game.closed(self.Lu, game.zero_policies()[1])
        return float(glyap(A, C, self.Lu.T @ game.R @ self.Lu)[:n, :n].trace())
