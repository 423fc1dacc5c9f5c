"""One pass over the data, and all that follows from it: the game, its resamples and the doubts about them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common.parallel import Progress, ordered_map
from .._common.signals import Signals
from .._common.validation import Array
from ..cost import GameCost, full_weights, inverse_gamma
from ..iteration.game import Game
from ..iteration.model import ModelGame
from ..iteration.tabulated import TabulatedGame
from ..system import StochasticLinearSystem
from .batches import Batch, Batches
from .diagnostics.doubts import Doubt, announce
from .diagnostics.excitation import check_excitation, check_repeated_steps
from .diagnostics.fit import assess_fit
from .diagnostics.signals import Outlier, drift_doubts, holding_doubts, outlier_doubts, rounding_doubts, worst_outlier
from .estimation.intervals import Intervals, interval_rows
from .estimation.operating_point import GivenPoint
from .estimation.pilot import fit_pilot_model, noise_ceiling, pilot_regression, quiet_noise
from .estimation.pilot_model import PilotModel
from .estimation.plant import Matrices, Plants, estimate_plants, too_slow_sampling
from .estimation.products import Products, product_sums
from .estimation.regression import Regression, Sums, regression_sums
from .estimation.steps import Steps, steps_of
from .estimation.unlogged import Unlogged
from .uncertainty.learned import Learned
from .uncertainty.refusals import naming_the_misfit

ESTIMATORS = ("auto", "integral")
_MAX_TABLES = 100  # A resampled table is costly, and this many give a standard error to 7%.
_PILOT_RESAMPLES = 30  # Enough to tell whether the origin is an equilibrium.


@dataclass(frozen=True)
class Options:
    """How to learn; `ModelFreePI` documents each."""

    estimator: str = "auto"
    interval: float | None = None
    point: GivenPoint | None = None
    B2: Array | str | None = None
    resamples: int = 200
    executor: Executor | None = None
    progress: bool | None = None


class _Reduced(NamedTuple):
    """What is kept of a batch; `integral` is whatever the integral estimator adds up."""

    duration: float
    outlier: Outlier
    sums: dict[int, Sums]
    integral: Any


_Reducer = Callable[[Batch, Steps], Any]


def learn(batches: Batches, signals: Signals, cost: GameCost, options: Options) -> Learned:
    """Return the game that the data shows; `signals` has its labels. The resamples are the same on every call."""
    sample, labels = batches.pilot_sample, signals.state_labels + signals.input_labels
    check_excitation(sample, labels)
    if batches.samples is not None:
        check_repeated_steps(batches.samples, labels)
    point, rng = options.point or GivenPoint(np.zeros(signals.ndisturbances)), np.random.default_rng(0)
    doubts: list[Doubt] = []
    with Progress(options.progress, "learning", batches.count + 2) as bar, naming_the_misfit(doubts):
        pilot = fit_pilot_model(sample)
        steps = steps_of(sample, pilot)
        fit = assess_fit(pilot, steps, labels)
        doubts += announce(
            holding_doubts(pilot, sample, steps, signals.input_labels)
            + fit.doubts
            + rounding_doubts(sample, signals.state_labels)
        )
        bar.tick()

        regression, logged_time, outlier = Regression(pilot, batches.groups), 0.0, Outlier()
        integral, reducer = _integral_estimator(pilot, steps, point, batches.groups, options)
        for reduced in ordered_map(partial(_reduce, pilot, reducer), batches.loaders, options.executor):
            logged_time, outlier = logged_time + reduced.duration, max(outlier, reduced.outlier)
            regression.add(reduced.sums)
            if integral is not None and reduced.integral is not None:
                integral.add(reduced.integral)
            bar.tick()
        doubts += announce(outlier_doubts(outlier, signals.state_labels))

        draws = regression.random_weights(rng, options.resamples)
        plants = estimate_plants(regression, point, draws, noise_ceiling(pilot, steps))
        doubts += announce(drift_doubts(pilot, plants.drift, signals.state_labels))
        unlogged, weights = Unlogged(options.B2), (*full_weights(cost, pilot.n, pilot.m), inverse_gamma(cost))

        def model_of(matrices: Matrices) -> ModelGame:
            return ModelGame(*weights, *unlogged.added_to_plant(matrices))

        model = model_of(plants.estimate)
        games: list[Game] = [model, *map(model_of, plants.resamples)]
        if integral is not None:
            tables = _tables(integral, pilot, plants, draws, unlogged)
            games = [TabulatedGame(*weights, table, pilot.scale[: pilot.n]) for table in tables]

    extra = model.B2.shape[1] - signals.ndisturbances
    plant = StochasticLinearSystem(
        *unlogged.added_to_plant(plants.estimate),
        states=signals.state_labels,
        inputs=signals.input_labels + unlogged.labels(extra, signals.input_labels),
        name=signals.name,
    )
    return Learned(
        game=games[0],
        games=games[1:],
        model=model,
        models=[model_of(matrices) for matrices in plants.resamples],
        cautious=[model_of(matrices) for matrices in plants.cautious],
        resamples=options.resamples,
        plant=plant,
        operating_point=np.append(plants.operating_point, np.zeros(extra)),
        logged_time=logged_time,
        sample_time=pilot.sample_time,
        prompt=fit.prompt,
        blind_forms=plants.blind_forms,
        quiet_noise=quiet_noise(pilot, steps),
        doubts=doubts,
    )


def _reduce(pilot: PilotModel, reducer: _Reducer | None, load: Callable[[], Batch]) -> _Reduced:
    """Reduce one batch; this is what runs on the executor."""
    batch = load()
    steps = steps_of(batch.samples, pilot)
    if not steps.index.size:
        return _Reduced(0.0, Outlier(), {}, None)
    return _Reduced(
        batch.samples.duration,
        worst_outlier(pilot, batch.samples, steps),
        regression_sums(pilot, steps, batch.groups[steps.index]),
        None if reducer is None else reducer(batch, steps),
    )


def _integral_estimator(
    pilot: PilotModel, steps: Steps, point: GivenPoint, groups: int, options: Options
) -> tuple[Any, _Reducer | None]:
    """Return what adds up the integral estimator's sums, and the function that gives those of a batch."""
    if options.estimator != "integral":
        return None, None
    if options.interval is None:
        return Products(pilot, groups), partial(_reduce_to_products, pilot)
    regression = pilot_regression(pilot, steps)
    draws = regression.random_weights(np.random.default_rng(0), _PILOT_RESAMPLES)
    center = estimate_plants(regression, point, draws).operating_point
    length = max(1, round(options.interval / pilot.sample_time))
    return Intervals(pilot.n, pilot.m, pilot.scale, groups), partial(_reduce_to_intervals, pilot, center, length)


def _reduce_to_products(pilot: PilotModel, batch: Batch, steps: Steps) -> dict[int, list[Array]]:
    return product_sums(pilot, steps, batch.groups[steps.index])


def _reduce_to_intervals(pilot: PilotModel, center: Array, length: int, batch: Batch, steps: Steps) -> Array:
    return interval_rows(pilot, center, length, batch.samples, steps)


def _tables(
    integral: Products | Intervals, pilot: PilotModel, plants: Plants, draws: Array, unlogged: Unlogged
) -> list[Array]:
    """Return the integral estimator's table, followed by those of the resamples that have one."""
    integral.check_rank()
    tables = [integral.table(weights) for weights in (np.ones(draws.shape[1]), *draws[:_MAX_TABLES])]
    if tables[0] is None:
        raise too_slow_sampling(pilot.sample_time)
    pairs = zip(tables, [plants.estimate, *plants.resamples], strict=False)
    return [unlogged.added_to_table(table, matrices) for table, matrices in pairs if table is not None]
