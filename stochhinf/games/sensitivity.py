"""How P and the gain move from one game to another that is near it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._common.types import Array
from ..linalg.basics import BreakdownError
from ..linalg.coordinates import Coordinates
from .game import Game
from .hamiltonian import Hamiltonian

_SOLVE_ACCURACY = 1e-6  # Far below the accuracy of any standard error.


def first_order_changes(game: Game, P: Array, others: Sequence[Game], units: Coordinates) -> tuple[Array, Array]:
    """Return the change of P and of Lu in each other game, in the coordinates `units`.

    Each comes from one Newton step, since near γ* some of those games have no exact solution.
    """
    game, P = game.transformed(units), units.form(P)
    M = game.hamiltonian(P)
    game, (Lu, Lv) = game.near(M), M.policies()
    operator, of_P, of_Lu = game.operator(Lu, Lv), [], []
    for other in others:
        with suppress(BreakdownError):
            there = other.transformed(units).hamiltonian(P)
            change = operator.solve(there.defect(Lu, Lv), _SOLVE_ACCURACY)
            of_Lu.append(_change_of_gain(M, (Lu, Lv), there, game.dynamics(change), game.inverse_gamma))
            of_P.append(change)
    return np.array(of_P), np.array(of_Lu)


def _change_of_gain(
    M: Hamiltonian, policies: tuple[Array, Array], there: Hamiltonian, moved: Hamiltonian, unit: float
) -> Array:
    """Return the step that restores the stationarity of the policies, in the form `there` once P has `moved`."""
    Lu, Lv = policies
    slope = replace(M, ux=there.ux + moved.ux + (there.uu + moved.uu) @ Lu)
    if there.vu is not None and moved.vu is not None and moved.vv is not None:
        vu = there.vu + unit * moved.vu
        slope.ux = slope.ux + vu.T @ Lv
        slope.vx = there.vx + unit * moved.vx + vu @ Lu - (there.penalty - unit**2 * moved.vv) @ Lv
    return slope.best_control()
