"""The least γ of a plant, and the γ that a given gain attains."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..cost import GameCost
from ..iteration.levels import gain_bracket, least_gamma
from ..iteration.settings import Settings
from ..system import StochasticLinearSystem, as_gain, game_of


def optimal_gamma(plant: StochasticLinearSystem, cost: GameCost) -> float:
    """Return γ*, the infimum of the levels that a state feedback can attain.

    It lies between a level that is proved attainable and one that is proved not to be, at most 1e-5 (relative) apart.

    Parameters
    ----------
    plant : StochasticLinearSystem
        The plant.
    cost : GameCost
        The weights; its own gamma is ignored.

    Returns
    -------
    float
        γ*, which is 0 if no disturbance reaches the cost. Design at a level above it.

    Raises
    ------
    NotStabilizableError
        If no gain stabilises the plant.
    ConvergenceError
        If the cost ignores a mode on the edge of stability, or the bracket could not be proved.

    Examples
    --------
    >>> round(sh.optimal_gamma(sh.StochasticLinearSystem(-1, 1, 1), sh.GameCost(1, 1)), 6)  # 1 / sqrt(2)
    0.707107
    """
    return least_gamma(game_of(plant, cost), Settings(labels=plant.state_labels))


def hinf_norm(plant: StochasticLinearSystem, cost: GameCost, K: ArrayLike | None = None) -> float:
    """Return the stochastic H∞ norm under u = -K x: the supremum of E ∫ z'z dt / E ∫ v'v dt, to the power 1/2.

    Parameters
    ----------
    plant : StochasticLinearSystem
        The plant.
    cost : GameCost
        Defines z by z'z = x'Qx + 2x'Nu + u'Ru; its gamma is ignored.
    K : (m, n) array_like, optional
        Any gain; by default the loop is open.

    Returns
    -------
    float
        The norm, from inside a proved bracket of 1e-5 (relative); inf if the loop is not mean-square stable.

    Raises
    ------
    ConvergenceError
        If the bracket could not be proved.

    Examples
    --------
    >>> plant, cost = sh.StochasticLinearSystem(-1, 1, 1, C=1), sh.GameCost(1, 1)
    >>> round(sh.hinf_norm(plant, cost), 5), sh.hinf_norm(plant, cost, K=-1)
    (2.0, inf)
    """
    game = game_of(plant, cost)
    return gain_bracket(game, -as_gain("K", K, plant), Settings(labels=plant.state_labels)).estimate
