"""States in which a given P is about the identity.

Near γ* or the limit of stabilisability, P and the gain grow huge along one direction. Unless that direction is an axis,
no scaling of the states keeps its round-off out of the others, and stability can no longer be proved.
"""

from __future__ import annotations

import numpy as np

from .._common.validation import Array
from ..linalg.basics import is_positive, norm, symmetric
from .game import Game


def is_lopsided(P: Array) -> bool:
    """Tell whether P is ill-conditioned in a way that no scaling of the states mends."""
    return not is_positive(P - 1e-3 * np.diag(P.diagonal()))


def least_value(game: Game) -> float:
    """Return a size below which a part of P is of no account."""
    return 0.01 * norm(game.Q) / (game.rate or np.inf)


def rebased(game: Game, P: Array) -> tuple[Game, Array, Array]:
    """Return the game in the states S x, with S and its inverse; a rotation and powers of two lose no accuracy."""
    values, vectors = np.linalg.eigh(P)
    floor = max(least_value(game), 1e-13 * values[-1], 1e-300)
    d = np.exp2(np.rint(-0.5 * np.log2(values.clip(floor))))
    return game.rotated(vectors).scaled(d), (vectors / d).T, vectors * d


def congruent(P: Array, T: Array) -> Array:
    """Return the form P in the states y, where x = T y."""
    return symmetric(T.T @ P @ T)
