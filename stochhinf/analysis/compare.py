"""Gains side by side, and what a lower γ costs in control effort."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.validation import Array
from ..cost import GameCost
from ..errors import StochHinfError, warn
from ..iteration.bracket import WIDTH
from ..iteration.design import solve
from ..iteration.settings import Settings
from ..linalg.glyap import glyap
from ..system import StochasticLinearSystem, as_gain, closed_loop, game_of
from .levels import hinf_norm, optimal_gamma

if TYPE_CHECKING:
    import pandas as pd

# The default levels of the trade-off exceed γ* by shares in this range, widened to hold the design's own with room.
_NEAREST, _FURTHEST, _BEYOND, _LEVELS = 0.01, 3.0, 1.2, 30


def compare_gains(
    plant: StochasticLinearSystem, cost: GameCost, gains: Mapping[str, Any] | None = None
) -> pd.DataFrame:
    """Tabulate how several gains do on the noisy plant.

    Parameters
    ----------
    plant : StochasticLinearSystem
        The plant.
    cost : GameCost
        The weights, and the level for the default designs.
    gains : dict, optional
        Names, and for each a gain K or a `Solution`. By default three designs: LQR and H∞ that ignore the noise, and
        the stochastic H∞ design. One that does not exist is left out, with a warning.

    Returns
    -------
    pandas.DataFrame
        A row for each gain: whether the loop is mean-square ``stable``, its ``decay_rate``, ``noise_margin`` and
        ``hinf_norm``, and the ``effort`` E ∫ u'Ru dt from an initial state with E xx' = I.

    Examples
    --------
    >>> plant = sh.StochasticLinearSystem(1, 1, 1, C=2)
    >>> sh.compare_gains(plant, sh.GameCost(1, 1, 5))["stable"].to_dict()
    {'LQR': False, 'noise-free H-infinity': False, 'stochastic H-infinity': True}
    """
    import pandas as pd

    game = game_of(plant, cost)
    if gains is None:
        quiet, gains = replace(game, C=game.C[:0], D=game.D[:0]), {}
        for name, problem in ("LQR", quiet.at(0.0)), ("noise-free H-infinity", quiet), ("stochastic H-infinity", game):
            try:
                gains[name] = -solve(problem, Settings(labels=plant.state_labels)).Lu
            except StochHinfError as refusal:
                warn(f"the {name} design is left out: {refusal}")
    if not isinstance(gains, Mapping):
        raise TypeError(f"gains must be a dict of names and gains; it is a {type(gains).__name__}.")
    rows = []
    for name, design in gains.items():
        K = as_gain(f"gains[{name!r}]", getattr(design, "K", design), plant)
        margins = plant.is_mean_square_stable(K), plant.decay_rate(K), plant.noise_margin(K)
        rows.append((*margins, hinf_norm(plant, cost, K), effort(plant, game.R, K)))
    return pd.DataFrame(rows, list(gains), ["stable", "decay_rate", "noise_margin", "hinf_norm", "effort"])


def effort(plant: StochasticLinearSystem, R: Array, K: Array) -> float:
    """Return E ∫ u'Ru dt under u = -K x, from an initial state with E xx' = I."""
    if not plant.is_mean_square_stable(K):
        return math.inf
    return float(glyap(*closed_loop(plant, K), K.T @ R @ K).trace())


def tradeoff(plant: StochasticLinearSystem, cost: GameCost, gammas: Array | None) -> tuple[float, Array, Array]:
    """Return γ*, the levels above it, and the effort of the design for each."""
    game = game_of(plant, cost)
    least = optimal_gamma(plant, cost)
    if not least:
        raise ValueError("no disturbance reaches the cost, so every gamma gives the same design; check B2 and Q.")
    if gammas is None:
        level = cost.gamma / least if math.isfinite(cost.gamma) else 0.0
        gammas = least * (
            1 + np.geomspace(min(_NEAREST, abs(level - 1) or _NEAREST), max(_FURTHEST, _BEYOND * level), _LEVELS)
        )
    gammas = np.sort(gammas[gammas > least * (1 + WIDTH)])
    if not gammas.size:
        raise ValueError(f"gammas must hold a level above the least attainable one, {least:.7g}.")
    return least, gammas, np.array([effort(plant, game.R, -solve(game.at(1 / g), Settings()).Lu) for g in gammas])
