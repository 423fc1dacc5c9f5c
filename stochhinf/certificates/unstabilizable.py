"""The proof that no gain stabilises a plant: a quadratic form whose mean no control can keep from growing.

If d/dt E x'Px > r E x'Px for every control, and x'Px > 0 at the start, then E|x|² grows at the rate r or faster.
"""

from __future__ import annotations

import numpy as np

from .._common.types import Array
from ..games.frame import Frame
from ..linalg.basics import diagonal_blocks, identity
from ..linalg.precision import rounded
from .arithmetic import arithmetics


def proves_growth(frame: Frame, P: Array, rate: float) -> bool:
    """Check that d/dt x'Px - rate x'Px is a positive definite form in (x, u), and that P is positive somewhere."""
    game = frame.model
    n, m = game.B1.shape
    T, S = frame.basis or (identity(n), identity(n))
    whole = diagonal_blocks(T, identity(m))
    top = np.linalg.eigh(rounded(P))[1][:, -1:]
    for arithmetic in arithmetics(frame):
        exact, (drift, noises, _) = arithmetic.exact, arithmetic.plant(game)
        back, point, form = exact(S), exact(whole), exact(P)
        state = back @ point[:n]
        half = state.T @ form @ (back @ (drift @ point) - state.scaled(rate / 2))
        change = half + half.T
        for G in noises:
            moved = back @ (G @ point)
            change = change + moved.T @ form @ moved
        if change.is_positive() and (exact(top).T @ form @ exact(top)).trace()[0] > 0:
            return True
    return False
