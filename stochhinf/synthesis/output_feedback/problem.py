"""A game in which the control sees only sensors, and a controller for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._common.validation import Array
from ...games.model_game import ModelGame
from ...linalg.coordinates import Coordinates


class Controller(NamedTuple):
    """The states ξ have the slope, or the next value, A ξ + B y, and u = C ξ + D y."""

    A: Array
    B: Array
    C: Array
    D: Array

    def transformed(self, change: Coordinates) -> Controller:
        """Return the same controller in other states."""
        return Controller(change.dynamics(self.A), change.inputs(self.B), change.outputs(self.C), self.D)


@dataclass(frozen=True)
class Observed:
    """The drift or mean step F, the noises G and the weight W on s = (x, u, d), and the sensors y = Cy x + Dy d.

    The disturbances d include the sensors' errors. The last states are known to the controller, as its integrators and
    its past commands are: they depend on each other, on u, and through `fed` on y. `fictitious_noise` is the covariance of further
    disturbances on the other states and on y, which the observer allows for although they do not occur.
    """

    F: Array
    G: Array
    W: Array
    Cy: Array
    Dy: Array
    fed: Array
    fictitious_noise: Array
    discrete: bool

    @classmethod
    def of(cls, game: ModelGame, Cy: Array, Dy: Array, fed: Array) -> Observed:
        """Return the problem of a game whose disturbances are d."""
        size = len(game.A) - len(fed) + len(Cy)
        return cls(*game.as_given().stacked, Cy, Dy, fed, np.zeros((size, size)), game.discrete)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, of those that must be estimated, and of controls."""
        n = len(self.F)
        return n, n - len(self.fed), len(self.W) - n - self.Dy.shape[1]

    def with_noise(self, factor: float) -> Observed:
        """Return the problem with every noise scaled."""
        return replace(self, G=factor * self.G if factor else self.G[:0])

    def scaled(self, units: Array) -> Observed:
        """Return the problem in the states x / `units`."""
        k, signals = self.sizes[1], np.append(units, np.ones(len(self.W) - len(units)))
        F, G = (X * signals / units[:, None] for X in (self.F, self.G))
        doubted = np.append(units[:k], np.ones(len(self.Cy)))
        W, fictitious_noise = self.W * signals * signals[:, None], self.fictitious_noise / doubted / doubted[:, None]
        return replace(
            self, F=F, G=G, W=W, Cy=self.Cy * units, fed=self.fed / units[k:, None], fictitious_noise=fictitious_noise
        )
