"""One pass over the data, and all that follows from it: the game and its resamples."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._common.parallel import Progress, ordered_map
from .._common.validation import Array
from ..cost import GameCost, full_weights
from ..data.trajectory import TrajectoryData
from ..errors import warn
from ..iteration.game import Game, ModelGame, TabulatedGame
from ..system import StochasticLinearSystem
from .batches import Batch, Source
from .diagnostics.fit import check_excitation, held_out
from .diagnostics.signals import Outlier, check_holding, check_resolution
from .estimation.intervals import Intervals, interval_rows
from .estimation.pilot import equations_of, fit_guide
from .estimation.plant import fit_plants
from .estimation.regression import Equations, Sums, reduce
from .estimation.steps import Guide

ESTIMATORS = ("auto", "integral")


@dataclass(frozen=True)
class Learned:
    """The game that the chosen estimator found, with its resamples, and the same for the default estimator's plant."""

    game: Game
    games: list[Game]
    model: ModelGame
    models: list[ModelGame]
    resamples: int
    plant: StochasticLinearSystem
    operating_point: tuple[Array, ...]
    logged_time: float


def _reduce_batch(
    guide: Guide, rows: Callable[..., Array] | None, load: Callable[[], Batch]
) -> tuple[float, Outlier, dict[int, Sums], Array | None]:
    batch = load()
    steps = guide.steps(batch.samples)
    if not steps.index.size:
        return 0.0, Outlier(), {}, None
    sums = reduce(guide, steps, batch.groups[steps.index])
    return batch.samples.duration, Outlier.among(guide, batch.samples, steps), sums, rows and rows(batch.samples, steps)


def learn(
    source: Source,
    named: TrajectoryData,
    cost: GameCost,
    *,
    estimator: str = "auto",
    interval: float | None = None,
    point: Array | None = None,
    resamples: int = 200,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Learned:
    """Reduce the data, whose signals have the labels of `named`. The resamples are the same on every call."""
    n, m, rng = named.nstates, named.ncontrols, np.random.default_rng(0)
    weights = *full_weights(cost, n, m), 1 / cost.gamma
    check_excitation(source.pilot, named.state_labels + named.input_labels)
    with Progress(progress, "learning", source.count + 2) as bar:
        guide = fit_guide(source.pilot)
        steps = guide.steps(source.pilot)
        held_out(guide, source.pilot, steps, named.state_labels)
        check_resolution(source.pilot, named.state_labels)
        check_holding(guide, source.pilot, steps, named.state_labels + named.input_labels)
        bar.tick()
        rows, intervals = None, Intervals(n, m, guide.scale, source.groups)
        if estimator == "integral":
            rest = fit_plants(equations_of(guide, steps), point, rng, 30).operating_point
            rows = partial(
                interval_rows, guide, rest, None if interval is None else max(1, round(interval / guide.step))
            )
        equations, logged, worst = Equations(guide, source.groups), 0.0, Outlier()
        for duration, outlier, sums, cells in ordered_map(
            partial(_reduce_batch, guide, rows), source.loaders, executor
        ):
            logged, worst = logged + duration, max(worst, outlier)
            equations.add(sums)
            if cells is not None:
                intervals.add(cells)
            bar.tick()
        worst.report(named.state_labels)
        plants = fit_plants(equations, point, rng, resamples)
    if plants.undetermined:
        warn(
            "the data leaves a part of the noise undetermined, and that part is taken to be as simple as the rest "
            "allows. An input with only two levels does this: noise that grows with it looks like additive noise. "
            "Excite each input over a range of amplitudes."
        )
    model, models = ModelGame(*weights, *plants.estimate), [ModelGame(*weights, *X) for X in plants.cautious]
    games: list[Game] = [model, *(ModelGame(*weights, *X) for X in plants.resamples)]
    if rows is not None:
        games = [TabulatedGame(*weights, intervals.table(np.ones(source.groups)), guide.scale[:n])]
        for draw in equations.draw(rng, min(resamples, 100)):
            games.append(TabulatedGame(*weights, intervals.table(draw), guide.scale[:n]))
    labels: dict[str, Any] = {"states": named.state_labels, "inputs": named.input_labels, "name": named.name}
    plant = StochasticLinearSystem(*plants.estimate, **labels)
    point_parts = tuple(np.split(plants.operating_point, [n, n + m]))
    return Learned(games[0], games[1:], model, models, resamples, plant, point_parts, logged)
