"""Gains side by side, and what a lower γ costs in control effort."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common.validation import Array, check_type
from ..controllers import as_feedback, as_timing, compensator_statespace, loop_labels
from ..cost import GameCost
from ..errors import StochHinfError, warn
from ..model.timing import Timing
from ..synthesis.branch.bracket import WIDTH
from ..synthesis.evaluation import Loop
from ..synthesis.plan import problem_data, synthesize
from ..synthesis.problem import Settings
from ..synthesis.warm_start import WarmStart
from ..system import StochasticLinearSystem, without_noise
from .levels import optimal_gamma

if TYPE_CHECKING:
    import pandas as pd

# The default levels of the trade-off exceed γ* by shares in this range, widened to hold the design's own with room.
_NEAREST, _FURTHEST, _BEYOND, _LEVELS = 0.01, 3.0, 1.2, 30


def compare_gains(
    plant: StochasticLinearSystem,
    cost: GameCost,
    gains: Mapping[str, Any] | None = None,
    *,
    sample_time: float | None = None,
    delay: float | None = None,
) -> pd.DataFrame:
    """Tabulate how several gains do on the noisy plant.

    Parameters
    ----------
    plant : StochasticLinearSystem
        The plant.
    cost : GameCost
        The weights, and the level for the default designs.
    gains : dict, optional
        Names, and for each a controller, as `hinf_norm` takes it. By default three designs: LQR (with sensors, LQG)
        and H∞ that ignore the noise in the parameters, and the stochastic H∞ design. One that does not exist is left
        out, with a warning.
    sample_time, delay : float, optional
        Make every controller digital, the default designs too.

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

    check_type("plant", plant, StochasticLinearSystem)
    check_type("cost", cost, GameCost)
    if gains is None:
        gains, timing, quiet = {}, as_timing(sample_time, delay), without_noise(plant)
        for name, problem in (
            ("LQR" if plant.sensors is None else "LQG", (quiet, cost.with_gamma(math.inf))),
            ("noise-free H-infinity", (quiet, cost)),
            ("stochastic H-infinity", (plant, cost)),
        ):
            try:
                gains[name] = _controller(*problem, timing)[0]
            except StochHinfError as refusal:
                warn(f"the {name} design is left out: {refusal}")
    if not isinstance(gains, Mapping):
        raise TypeError(f"gains must be a dict of names and gains; it is a {type(gains).__name__}.")
    rows = []
    for name, K in gains.items():
        loop = Loop.of(plant, as_feedback(plant, K, sample_time, delay, f"gains[{name!r}]"), cost)
        rows.append((loop.is_stable(), loop.decay_rate(), loop.noise_margin(), loop.norm().estimate, loop.effort()))
    return pd.DataFrame(rows, list(gains), ["stable", "decay_rate", "noise_margin", "hinf_norm", "effort"])


def _controller(
    plant: StochasticLinearSystem, cost: GameCost, timing: Timing | None, warm_start: WarmStart | None = None
) -> tuple[Any, WarmStart | None]:
    """Return the design's gain, or its system if the plant has sensors; and the trail for a neighbouring design."""
    found = synthesize(plant, cost, timing, Settings(labels=loop_labels(plant, timing)), warm_start=warm_start)
    if found.compensator is not None:
        return compensator_statespace(plant, found.compensator, timing), found.warm_start
    return -found.design.Lu, found.warm_start or WarmStart.of(problem_data(plant, cost, timing), found.design.P)


def tradeoff(
    plant: StochasticLinearSystem, cost: GameCost, timing: Timing | None, gammas: Array | None
) -> tuple[float, Array, Array]:
    """Return γ*, the levels above it, and the effort of the design for each."""
    when = timing or (None, None)
    least = optimal_gamma(plant, cost, sample_time=when[0], delay=when[1])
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
    efforts, warm_start = [], None
    for gamma in gammas[::-1]:
        controller, warm_start = _controller(plant, cost.with_gamma(gamma), timing, warm_start)
        efforts.append(Loop.of(plant, as_feedback(plant, controller, *when), cost).effort())
    return least, gammas, np.array(efforts[::-1])
