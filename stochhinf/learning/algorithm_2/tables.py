"""Algorithm 2 of Sun and Jia: policy iteration reads every M(P) from a table that is regressed on the data.

The default estimator runs beside it. Its plant is only the judge of the result, and never enters a table.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._common.types import Array
from ...data.samples import Samples
from ...errors import StochHinfError
from ...games.game import Game
from ...games.tabulated import TabulatedGame
from ...linalg.basics import drift_map, norm
from ...synthesis.problem import Settings
from ...synthesis.state_feedback import solve_game
from ..batches import Batch
from ..design.evidence import standard_errors
from ..design.trials import Trials
from ..doubts import Doubt
from ..options import Identified, Options
from ..resamples import Plants
from ..states.pilot import pilot_regression
from ..states.pilot_model import PilotModel
from ..states.plant import estimate_plants, too_slow_sampling
from ..states.steps import Steps, steps_of
from .intervals import Intervals, interval_rows
from .products import Products, product_sums

_MAX_TABLES = 100  # A resampled table is costly, and this many give a standard error to 7%.
_PILOT_RESAMPLES = 30  # Enough to tell whether the origin is an equilibrium.
_DISAGREEMENT = 4  # Two estimators disagree beyond this many standard errors,
_QUADRATURE_ERROR = 1e-3  # and this share of P, which the quadrature may cost.
_NOISY_B2 = "the noise grows with the disturbance, which the integral estimator leaves out. Use estimator='auto'."

Reducer = Callable[[Batch, Steps], Any]


def estimator_of(
    pilot: PilotModel, sample: Samples, groups: int, labels: Sequence[str], options: Options
) -> tuple[Any, Reducer | None]:
    """Return what adds up the sums of the regression, and the function that gives those of a batch."""
    if options.estimator != "integral":
        return None, None
    if options.interval is None:
        return Products(pilot, groups), partial(product_sums, pilot)
    regression = pilot_regression(pilot, steps_of(sample, pilot))
    draws = regression.random_weights(np.random.default_rng(0), _PILOT_RESAMPLES)
    center = estimate_plants(regression, options.point, draws, labels).operating_point
    length = max(1, round(options.interval / pilot.sample_time))
    return Intervals(pilot.n, pilot.m, pilot.scale, groups), partial(interval_rows, pilot, center, length)


def tables_of(
    integral: Products | Intervals, pilot: PilotModel, found: Identified, draws: Array, doubts: list[Doubt]
) -> tuple[tuple[Array, Array], ...]:
    """Return the table and those of the resamples that have one, each with the states' scales.

    They get the columns of the disturbances that were not logged.
    """
    assert isinstance(found.estimate.resamples, Plants)
    doubts += [Doubt("bias", _NOISY_B2)] if found.plant.E.any() else []
    integral.check_rank()
    n, logged, tables = pilot.n, len(pilot.scale), []
    for weights, F in zip((np.ones(draws.shape[1]), *draws[:_MAX_TABLES]), found.estimate.resamples.F, strict=False):
        if (table := integral.table(weights)) is not None:
            wider = drift_map(np.eye(F.shape[1], n) @ F)[:n, :n]
            wider = (wider + wider.swapaxes(2, 3)) / 2
            wider[:, :, :logged, :logged] = table
            tables.append((wider, pilot.scale[:n]))
        elif not tables:
            raise too_slow_sampling(pilot.sample_time)
    return tuple(tables)


def games_of(tables: Sequence[tuple[Array, Array]], trials: Trials) -> list[Game]:
    """Return the game of each table, for the cost and the level of a problem."""
    plant, unit = trials.problem.plant, trials.problem.game().inverse_gamma if tables else 0.0
    return [TabulatedGame(plant.Q, plant.N, plant.R, unit, *table) for table in tables]


def bias_doubts(trials: Trials, games: Sequence[Game], P: Array) -> list[Doubt]:
    """Doubt the first game's solution P if it is further from the default estimator's than their errors explain."""
    change, model = games[0].balancing(), trials.problem.game()
    try:
        other = solve_game(model, Settings()).P
        errors = standard_errors(games[0], P, games[1:], change), standard_errors(model, other, trials.games, change)
    except StochHinfError:
        return []
    P, other, stderr = change.form(P), change.form(other), norm(np.array([of_P for of_P, _ in errors]))
    if norm(P - other) <= _DISAGREEMENT * stderr + _QUADRATURE_ERROR * norm(other):
        return []
    message = (
        f"the integral estimator is biased on this data: its P differs from the default estimator's by "
        f"{norm(P - other) / norm(other):.1%}, far more than its error bars. Sensor noise and controls with only "
        "two levels do that, and with interval= so do additive noise and a long sample time. Use estimator='auto'."
    )
    return [Doubt("bias", message)]
