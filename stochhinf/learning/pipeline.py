"""One pass over the data, and all that follows from it: the game, its resamples and the doubts about them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._common.parallel import Progress, if_light, in_order
from .._common.signals import Signals, fresh_labels
from .._common.types import Array
from ..cost import GameCost, weighted
from ..data.samples import Samples
from ..errors import InsufficientDataError
from ..games.choice import game_of
from ..games.game import Game
from ..games.tabulated import TabulatedGame
from ..model.augmentation import digital
from ..model.plant import Plant
from ..model.timing import Timing, check_timing
from ..synthesis.levels import least_gamma
from ..synthesis.plan import with_slack
from ..synthesis.problem import Settings
from ..system import StochasticLinearSystem
from .batches import Batch, Batches
from .diagnostics.doubts import Doubt, announce
from .diagnostics.excitation import check_excitation, single_steps
from .diagnostics.fit import assess_fit
from .diagnostics.signals import Outlier, drift_doubts, holding_doubts, outlier_doubts, rounding_doubts, worst_outlier
from .estimation.intervals import Intervals, interval_rows
from .estimation.lateness import as_acted, logged_delay
from .estimation.operating_point import GivenPoint
from .estimation.pilot import fit_pilot_model, noise_ceiling, pilot_regression, quiet_noise
from .estimation.pilot_model import PilotModel
from .estimation.plant import Plants, estimate_plants, too_slow_sampling
from .estimation.products import Products, product_sums
from .estimation.regression import Regression, Sums, regression_sums
from .estimation.steps import Steps, steps_of
from .estimation.unlogged import Unlogged
from .uncertainty.learned import Learned
from .uncertainty.refusals import judged_by_resamples, naming_the_misfit

ESTIMATORS = ("auto", "integral")
_MAX_TABLES = 100  # A resampled table is costly, and this many give a standard error to 7%.
_PILOT_RESAMPLES = 30  # Enough to tell whether the origin is an equilibrium.
_STEP_DIGITS = 10  # Of the dt of a discrete plant; further ones are the round-off of the time stamps.
_NOISY_B2 = "the noise grows with the disturbance, which the integral estimator leaves out. Use estimator='auto'."


@dataclass(frozen=True)
class Options:
    """How to learn; `ModelFreePI` documents each. With a `slack`, the level is that share above the least."""

    estimator: str = "auto"
    interval: float | None = None
    point: GivenPoint | None = None
    B2: Array | str | None = None
    resamples: int = 200
    executor: Executor | None = None
    progress: bool | None = None
    timing: Timing | None = None
    discrete: bool | None = None
    slack: float | None = None


class _Reduced(NamedTuple):
    """What is kept of a batch; `integral` is whatever the integral estimator adds up."""

    duration: float
    outlier: Outlier
    sums: dict[int, Sums]
    integral: Any


class _Survey(NamedTuple):
    """What the pilot sample shows beyond its model; `prompt` marks the controls that surely act without a delay."""

    doubts: list[Doubt]
    prompt: Array
    noise_ceiling: Array | None
    quiet_noise: Array


_Reducer = Callable[[Batch, Steps], Any]


def learn(batches: Batches, signals: Signals, cost: GameCost, options: Options) -> Learned:
    """Return the game that the data shows; `signals` has its labels. The resamples are the same on every call."""
    discrete, timing = batches.pilot_sample.discrete if options.discrete is None else options.discrete, options.timing
    dt = float(f"{batches.pilot_sample.sample_time:.{_STEP_DIGITS}g}") if discrete else 0
    check_timing(timing, dt, signals.ncontrols)
    _check_estimator(options, cost, discrete)
    shift = logged_delay(batches.pilot_sample, timing.delay) if timing and timing.delay else 0.0
    batches = as_acted(batches, shift)
    sample, labels = batches.pilot_sample, signals.state_labels + signals.input_labels
    check_excitation(sample, labels)
    if batches.samples is not None and (once := single_steps(batches.samples, labels)):
        raise InsufficientDataError(once)
    point, rng = options.point or GivenPoint(np.zeros(signals.ndisturbances)), np.random.default_rng(0)
    doubts: list[Doubt] = []
    with Progress(options.progress, "learning", batches.count + 2) as bar, naming_the_misfit(doubts):
        nearby = if_light(options.executor, sample.t, sample.z)
        (pilot,) = in_order([partial(fit_pilot_model, sample, discrete)], nearby)
        integral, reducer = _integral_estimator(pilot, sample, point, batches.groups, options)
        # The survey of the pilot sample runs beside the first batches.
        surveying = partial(_survey, pilot, sample, labels, shift)
        reducing = (partial(_reduce_all, pilot, reducer, loaders) for loaders in batches.tasks())
        results: Iterator[Any] = in_order(chain([surveying] if nearby else [], reducing), options.executor)
        survey: _Survey = next(results) if nearby else surveying()
        doubts += announce(survey.doubts)
        bar.tick()

        regression, logged_time, outlier = Regression(pilot, batches.groups), 0.0, Outlier()
        for reduced in chain.from_iterable(results):
            logged_time, outlier = logged_time + reduced.duration, max(outlier, reduced.outlier)
            regression.add(reduced.sums)
            if integral is not None and reduced.integral is not None:
                integral.add(reduced.integral)
            bar.tick()
        doubts += announce(outlier_doubts(outlier, signals.state_labels))

        draws = regression.random_weights(rng, options.resamples)
        estimating = partial(estimate_plants, regression, point, draws, survey.noise_ceiling)
        (plants,) = in_order([estimating], if_light(options.executor, *regression.stacks))
        doubts += announce(drift_doubts(pilot, plants.drift, signals.state_labels))
        unlogged = Unlogged(options.B2)
        estimate = weighted(unlogged.added_to_plant(plants.estimate), cost)

        def model_of(plant: Plant) -> Game:
            return game_of(digital(unlogged.added_to_plant(plant)._replace(W=estimate.W, dt=dt), timing), cost.gamma)

        model, models = model_of(plants.estimate), [*map(model_of, plants.resamples)]
        games = [model, *models]
        if integral is not None:
            if plants.estimate.E.any():
                doubts += announce([Doubt("bias", _NOISY_B2)])
            weights = estimate.Q, estimate.N, estimate.R, model.inverse_gamma
            tables = _tables(integral, pilot, plants, draws, unlogged)
            games = [TabulatedGame(*weights, table, pilot.scale[: pilot.n]) for table in tables]

    extra, matrices = estimate.B2.shape[1] - signals.ndisturbances, (estimate.A, estimate.B1, estimate.B2, estimate.C)
    inputs, states = signals.input_labels + fresh_labels("v", extra, signals.input_labels), signals.state_labels
    plant = StochasticLinearSystem(
        *matrices, estimate.D, E=estimate.E, dt=dt, states=states, inputs=inputs, name=signals.name
    )
    learned = Learned(
        game=games[0],
        games=games[1:],
        model=model,
        models=models,
        cautious=[*map(model_of, plants.cautious)],
        resamples=options.resamples,
        plant=plant,
        cost=cost,
        timing=timing,
        operating_point=np.append(plants.operating_point, np.zeros(extra)),
        logged_time=logged_time,
        sample_time=pilot.sample_time,
        prompt=survey.prompt,
        blind_forms=plants.blind_forms,
        quiet_noise=survey.quiet_noise,
        doubts=doubts,
        executor=options.executor,
    )
    if options.slack is None:
        return learned
    with naming_the_misfit(doubts), judged_by_resamples(learned):
        return learned.at(with_slack(least_gamma(learned.game, Settings()), options.slack))


def _check_estimator(options: Options, cost: GameCost, discrete: bool) -> None:
    if options.estimator == "integral" and (discrete or options.timing or cost.Dv is not None):
        raise ValueError(
            "estimator='integral' learns the continuous game of Sun and Jia, which has no discrete plant, sample_time, "
            "delay or Dv. Use estimator='auto'."
        )


def _survey(pilot: PilotModel, sample: Samples, labels: list[str], shift: float) -> _Survey:
    steps = steps_of(sample, pilot)
    fit, states, inputs = assess_fit(pilot, steps, labels, shift), labels[: pilot.n], labels[pilot.n :]
    doubts = holding_doubts(pilot, sample, steps, inputs) + fit.doubts + rounding_doubts(sample, states)
    return _Survey(doubts, fit.prompt, noise_ceiling(pilot, steps), quiet_noise(pilot, steps))


def _reduce_all(pilot: PilotModel, reducer: _Reducer | None, loaders: Sequence[Callable[[], Batch]]) -> list[_Reduced]:
    return [_reduce(pilot, reducer, load) for load in loaders]


def _reduce(pilot: PilotModel, reducer: _Reducer | None, load: Callable[[], Batch]) -> _Reduced:
    batch = load()
    if not batch.samples.step_starts.size:
        return _Reduced(0.0, Outlier(), {}, None)
    steps = steps_of(batch.samples, pilot)
    return _Reduced(
        batch.samples.duration,
        worst_outlier(pilot, batch.samples, steps),
        regression_sums(pilot, steps, batch.groups[steps.index]),
        None if reducer is None else reducer(batch, steps),
    )


def _integral_estimator(
    pilot: PilotModel, sample: Samples, point: GivenPoint, groups: int, options: Options
) -> tuple[Any, _Reducer | None]:
    """Return what adds up the integral estimator's sums, and the function that gives those of a batch."""
    if options.estimator != "integral":
        return None, None
    if options.interval is None:
        return Products(pilot, groups), partial(product_sums, pilot)
    regression = pilot_regression(pilot, steps_of(sample, pilot))
    draws = regression.random_weights(np.random.default_rng(0), _PILOT_RESAMPLES)
    center = estimate_plants(regression, point, draws).operating_point
    length = max(1, round(options.interval / pilot.sample_time))
    return Intervals(pilot.n, pilot.m, pilot.scale, groups), partial(interval_rows, pilot, center, length)


def _tables(
    integral: Products | Intervals, pilot: PilotModel, plants: Plants, draws: Array, unlogged: Unlogged
) -> list[Array]:
    """Return the integral estimator's table, followed by those of the resamples that have one."""
    integral.check_rank()
    tables = [integral.table(weights) for weights in (np.ones(draws.shape[1]), *draws[:_MAX_TABLES])]
    if tables[0] is None:
        raise too_slow_sampling(pilot.sample_time)
    pairs = zip(tables, [plants.estimate, *plants.resamples], strict=False)
    return [unlogged.added_to_table(table, plant) for table, plant in pairs if table is not None]
