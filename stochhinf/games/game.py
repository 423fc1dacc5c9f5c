"""The game as policy iteration sees it: a source of M(P), and of the closed loop of a pair of policies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .._common.validation import Array
from ..linalg.basics import BreakdownError
from ..linalg.coordinates import Coordinates
from ..linalg.lyapunov import Lyapunov
from .hamiltonian import Hamiltonian

G = TypeVar("G", bound="Game")

ROUGH_GUESS, FINE_GUESS = 1e-3, 3e-6  # From these, Newton's method needs two steps, and one.


@dataclass
class Game(ABC):
    """The weights of the cost and 1/γ; subclasses add the dynamics."""

    Q: Array
    N: Array
    R: Array
    inverse_gamma: float

    @property
    @abstractmethod
    def rate(self) -> float:
        """A bound on how fast the second moments of the uncontrolled plant change."""

    @abstractmethod
    def dynamics(self, P: Array) -> Hamiltonian:
        """Return the part of M(P) that is linear in P, for γ = 1."""

    @abstractmethod
    def operator(self, Lu: Array, Lv: Array, stable_only: bool = True) -> Lyapunov:
        """Return the Lyapunov operator of the plant under both policies; see `lyapunov` for `stable_only`."""

    @abstractmethod
    def balancing(self) -> Coordinates:
        """Return a scaling of the states that suits the game."""

    @abstractmethod
    def transformed(self: G, change: Coordinates) -> G:
        """Return the game in other states."""

    @abstractmethod
    def zero_policies(self) -> tuple[Array, Array]:
        """Return Lu = 0 and Lv = 0."""

    def under_gain(self: G, Lu: Array) -> G:
        """Return the game that is left to the disturbance once the control is fixed. A table has none."""
        raise NotImplementedError

    def shifted(self, shift: float, Lv: Array | None = None) -> Game:
        """Return the regulator problem whose second moments decay faster by `shift`, with v = Lv x in its plant.

        A sampled loop has none.
        """
        raise NotImplementedError

    @cached_property
    def weights_every_state(self) -> bool:
        """Whether the diagonal of Q is positive."""
        return min(self.Q.diagonal().tolist()) > 0

    @property
    def has_cross_weight(self) -> bool:
        """Whether N is not zero."""
        return bool(np.count_nonzero(self.N))

    def unsampled(self) -> Game:
        """Return the game whose weights say what the cost sees."""
        return self

    def guess(self, accuracy: float = ROUGH_GUESS) -> Array:
        """Return a cheap approximation of P, to at best this relative `accuracy`; or raise `BreakdownError`."""
        raise BreakdownError("this game has no first guess")

    def hamiltonian(self, P: Array) -> Hamiltonian:
        """Return M(P)."""
        M = self.dynamics(P)
        size = M.size + self.Q.diagonal()
        return Hamiltonian(M.xx + self.Q, M.ux + self.N.T, M.uu + self.R, M.vx * self.inverse_gamma, size)

    def near(self: G, M: Hamiltonian) -> G:
        """Return the game whose `dynamics` and `operator` hold near the P that gave M. Mostly they hold everywhere."""
        return self

    def at(self: G, inverse_gamma: float) -> G:
        """Return the same game at another level."""
        return replace(self, inverse_gamma=inverse_gamma)

    def _weights_in(self, change: Coordinates) -> tuple[Array, Array, Array, float]:
        return change.form(self.Q), change.outputs(self.N.T).T, self.R, self.inverse_gamma
