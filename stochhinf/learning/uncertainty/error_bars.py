"""How P and the gain move from one game to another that is near it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._common.validation import Array
from ...errors import InsufficientDataError
from ...iteration.game import Game
from ...linalg.basics import BreakdownError
from .refusals import MORE_DATA

_SOLVE_ACCURACY = 1e-6  # Far below the accuracy of any standard error.


def first_order_changes(game: Game, P: Array, others: Sequence[Game]) -> tuple[Array, Array]:
    """Return the change of P and of Lu in each other game, by one Newton step; near γ* some have no exact solution."""
    M = game.hamiltonian(P)
    Lu, Lv = M.best_control(), M.worst_disturbance()
    operator, of_P, of_Lu = game.operator(Lu, Lv), [], []
    for other in others:
        with suppress(BreakdownError):
            there = other.hamiltonian(P)
            change = operator.solve(there.defect(Lu, Lv), _SOLVE_ACCURACY)
            moved = game.dynamics(change)
            of_Lu.append(-np.linalg.solve(M.uu, there.ux + moved.ux + (there.uu + moved.uu) @ Lu))
            of_P.append(change)
    return np.array(of_P), np.array(of_Lu)


def standard_errors(game: Game, P: Array, resamples: Sequence[Game]) -> tuple[Array, Array]:
    """Return the standard error of each entry of P and of the gain."""
    of_P, of_Lu = first_order_changes(game, P, resamples)
    if len(of_P) < max(2, len(resamples) // 2):
        raise InsufficientDataError(f"most resamples of the data give no design at all. {MORE_DATA}")
    return of_P.std(axis=0, ddof=1), of_Lu.std(axis=0, ddof=1)
