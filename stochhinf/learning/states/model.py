"""The plan from a log of the whole state to its plant: one pass over the data, and all that follows from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..._common.parallel import if_light, in_order
from ..._common.signals import Signals, fresh_labels
from ..._common.types import Array
from ...data.samples import Samples
from ...linalg.basics import with_zeros
from ...system import StochasticLinearSystem
from ..algorithm_2.tables import Reducer, estimator_of, tables_of
from ..batches import Batch, Batches
from ..diagnostics.excitation import check_excitation
from ..diagnostics.fit import assess_fit
from ..diagnostics.signals import Outlier, holding_doubts, outlier_doubts, rounding_doubts, worst_outlier
from ..doubts import Doubt
from ..estimate import Estimate
from ..operating_point import in_parts
from ..options import Identified, Options
from ..resamples import Plants
from .lateness import as_acted, logged_delay
from .pilot import fit_pilot_model, noise_ceiling, quiet_noise
from .pilot_model import PilotModel
from .plant import estimate_plants
from .regression import Regression, Sums, regression_sums
from .steps import steps_of

_STEP_DIGITS = 10  # Of the dt of a discrete plant; further ones are the round-off of the time stamps.


class _Reduced(NamedTuple):
    """What is kept of a batch; `integral` is whatever the integral estimator adds up."""

    duration: float
    outlier: Outlier
    sums: dict[int, Sums]
    integral: Any


class _Survey(NamedTuple):
    """What the pilot sample shows beyond its model; `prompt` tells whether the controls surely act without a delay."""

    doubts: list[Doubt]
    prompt: bool
    noise_ceiling: Array | None
    quiet_noise: Array


def identify(batches: Batches, signals: Signals, options: Options, doubts: list[Doubt]) -> Identified:
    """Return the plant; `signals` has its labels. What speaks against the log is added to `doubts`."""
    discrete = batches.pilot_sample.discrete if options.discrete is None else options.discrete
    shift = logged_delay(batches.pilot_sample, options.delay) if options.delay else 0.0
    batches = as_acted(batches, shift)
    sample, labels = batches.pilot_sample, signals.state_labels + signals.input_labels
    check_excitation(sample, labels)
    nearby = if_light(options.executor, sample.t, sample.z)
    (pilot,) = in_order([partial(fit_pilot_model, sample, discrete)], nearby)
    integral, reducer = estimator_of(pilot, sample, batches.groups, labels, options)
    # The survey of the pilot sample runs beside the first batches.
    surveying = partial(_survey, pilot, sample, labels, shift)
    reducing = (partial(_reduce, pilot, reducer, loaders) for loaders in batches.tasks())
    results: Iterator[Any] = in_order(chain([surveying] if nearby else [], reducing), options.executor)
    survey: _Survey = next(results) if nearby else surveying()
    doubts += survey.doubts

    regression, logged_time, outlier = Regression(pilot, batches.groups), 0.0, Outlier()
    for reduced in chain.from_iterable(results):
        logged_time, outlier = logged_time + reduced.duration, max(outlier, reduced.outlier)
        regression.add(reduced.sums)
        if reduced.integral is not None:
            integral.add(reduced.integral)
        options.tick()
    doubts += outlier_doubts(outlier, signals.state_labels)

    draws = regression.random_weights(np.random.default_rng(options.entropy), options.resamples)
    estimating = partial(estimate_plants, regression, options.point, draws, labels, survey.noise_ceiling)
    ((plants, point, wrong, blind),) = in_order([estimating], if_light(options.executor, *regression.stacks))
    doubts += wrong
    h = pilot.sample_time
    more = dict(delay=shift * h, lateness=h * (not survey.prompt), quiet_noise=survey.quiet_noise, blind_forms=blind)
    dt = float(f"{h:.{_STEP_DIGITS}g}") if discrete else 0
    found = identified(plants, signals, options, dt, point, logged_time=logged_time, logged_step=h, **more)
    return found if integral is None else found._replace(tables=tables_of(integral, pilot, found, draws, doubts))


def identified(plants: Plants, signals: Signals, options: Options, dt: float, point: Array, **more: Any) -> Identified:
    """Return the first plant with its `Estimate`. The disturbances that were not logged enter where the user says."""
    (F, G), states, n, m, B2 = plants, signals.state_labels, signals.nstates, signals.ncontrols, options.B2
    unlogged = F[..., :0] if B2 is None else F[..., n : n + m] if isinstance(B2, str) else B2 + 0 * F[..., :1]
    F, G = np.concatenate([F, unlogged], axis=2), with_zeros(G, F.shape[2], unlogged.shape[2])
    (A, B1, entry), (C, D, E) = (np.split(X, [n, n + m], axis=-1) for X in (F[0], G[0, :-1]))
    inputs = signals.input_labels + fresh_labels("v", unlogged.shape[2], signals.input_labels)
    plant = StochasticLinearSystem(A, B1, entry, C, D, E=E, dt=dt, states=states, inputs=inputs, name=signals.name)
    rest = in_parts(point, n, m, plant.ndisturbances)
    return Identified(plant, Estimate(Plants(F, G), options.resamples, rest, **more))


def _survey(pilot: PilotModel, sample: Samples, labels: list[str], shift: float) -> _Survey:
    steps = steps_of(sample, pilot)
    fit, states, inputs = assess_fit(pilot, steps, labels, shift), labels[: pilot.n], labels[pilot.n :]
    doubts = holding_doubts(pilot, sample, steps, inputs) + fit.doubts + rounding_doubts(sample, states)
    return _Survey(doubts, fit.prompt, noise_ceiling(pilot, steps), quiet_noise(pilot, steps))


def _reduce(pilot: PilotModel, reducer: Reducer | None, loaders: Sequence[Callable[[], Batch]]) -> list[_Reduced]:
    found = []
    for load in loaders:
        if (samples := (batch := load()).samples).step_starts.size:
            steps = steps_of(samples, pilot)
            sums, integral = regression_sums(pilot, steps, batch.groups[steps.index]), reducer and reducer(batch, steps)
            found.append(_Reduced(samples.duration, worst_outlier(pilot, samples, steps), sums, integral))
    return found
