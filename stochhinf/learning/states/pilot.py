"""Fit the pilot model, by iterating on the pilot sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.types import Array
from ...data.samples import Samples
from ...linalg.basics import square_root, symmetric, triangular_factor, unpack_map
from .covariance import NO_NOISE, Covariance, mean_square
from .noise_factors import NoiseFactors, feature_scales
from .pilot_model import PilotModel
from .regression import Regression, regression_sums
from .sensor_noise import detect_sensor_noise, past_sum
from .steps import Steps, steps_of

_ROUNDS = 6  # Two settle the mean, two find the factors of the noise, and two use them.
_FACTOR_ROUNDS = (2, 3)  # The middle two.
_GROUPS = 16  # Weights need only a rough idea of the noise and of its error, from so many groups
_RESAMPLES = 3  # and bootstrap replicates.
_MAX_FACTORS = 6  # The ridges cover any weaker ones.
_COVARIANCE_ROUNDS = 3  # Steps towards the greatest likelihood, in each round,
_COVARIANCE_STEPS = 20_000  # on at most so many steps of the log.
# This quantile of a signal's distance from its median is about its standard deviation, whatever the tails.
_SCALE_QUANTILE = 0.7
# A signal that repeats others is whitened as if it had an own part of this size.
_LEAST_OWN_PART = 1e-9
_NEAR_QUANTILE = 0.25  # The share of the steps that count as near the centre.
_LONGEST_SUM = 50  # The noise is summed over at most this many steps,
_FEWEST_SUMS = 30  # and in at least this many stretches.
_CHANCE_FACTOR = 2  # Chance may then make the sum so many times too small.
_SIGNIFICANT = 4.5  # Noise grows with a disturbance if that shows by so many standard errors,
_MATERIAL = 0.05  # and moves its variance by this share.
_ROUND_OFF = 1e-9  # Smaller residuals, relative to the signals, are no noise.


def fit_pilot_model(samples: Samples, discrete: bool) -> PilotModel:
    """Fit a model whose noise does not grow with the disturbances; and, if its residuals do, one whose noise does."""
    pilot, inputs = _fitted(samples, samples.m, discrete), len(samples.z) - samples.n
    if inputs > samples.m and _grows_with_disturbances(pilot, steps_of(samples, pilot)):
        return _fitted(samples, inputs, discrete)
    return pilot


def _grows_with_disturbances(pilot: PilotModel, steps: Steps) -> bool:
    """Test whether a product of a disturbance and any signal predicts what the model misses of a residual's square."""
    if not np.abs(steps.e).max() > _ROUND_OFF:
        return False
    root, regression = np.sqrt(steps.usable / pilot.variance(steps.instruments)), pilot_regression(pilot, steps)
    coefficients = regression.noise(regression.equal_weights) * feature_scales(pilot.k)[:, None]
    forms = unpack_map(coefficients.T, pilot.n, pilot.k)
    y, signals = pilot.to_midpoint @ steps.z * root, pilot.whiten @ steps.instruments * root
    squares = (pilot.whiten[pilot.x, pilot.x] @ steps.e * root) ** 2 / steps.duration
    missed = squares - [(forms[i, i] @ y * y).sum(axis=0) for i in range(pilot.n)]
    for i in range(pilot.k, len(signals)):
        terms = signals[i] * signals[1 : i + 1]
        terms[-1] -= terms[-1].sum() / (root @ root) * root**2
        overlap = np.abs(missed @ terms.T)
        significant = overlap > _SIGNIFICANT * np.sqrt(missed**2 @ (terms**2).T)
        if (significant & (overlap > _MATERIAL * np.outer(squares.sum(axis=1), terms.std(axis=1)))).any():
            return True
    return False


def _fitted(samples: Samples, noisy_inputs: int, discrete: bool) -> PilotModel:
    """Alternate between the mean step and what its residuals tell of the sensors and the noise."""
    pilot, rng = _initial_model(samples, noisy_inputs, discrete), np.random.default_rng(0)
    for turn in range(_ROUNDS):
        regression = pilot_regression(pilot, steps_of(samples, pilot), noise=turn in _FACTOR_ROUNDS)
        factors = _factors(regression, rng) if turn in _FACTOR_ROUNDS else pilot.covariance.factors
        pilot = replace(pilot, transition=regression.transitions(regression.equal_weights[None])[0])
        steps = steps_of(samples, pilot)
        pilot = _reweighted(pilot, steps, factors, first=turn == 0)
        if turn > 0:
            weight, mean_step = 1 / pilot.variance(steps.instruments), pilot.transition[pilot.x]
            found = detect_sensor_noise(steps.z, steps.e, steps.position, weight, mean_step)
            pilot = replace(pilot, sensor_noise=found)
    return pilot


def pilot_regression(pilot: PilotModel, steps: Steps, noise: bool = True) -> Regression:
    """Reduce the steps of the pilot sample."""
    regression, count = Regression(pilot, _GROUPS), len(steps.index)
    regression.add(regression_sums(pilot, steps, np.arange(count) * _GROUPS // count, noise))
    return regression


def _factors(regression: Regression, rng: np.random.Generator) -> Array:
    pilot, found = regression.pilot, regression.noise(regression.equal_weights)
    errors = [regression.noise(weights) - found for weights in regression.random_weights(rng, _RESAMPLES)]
    factors = NoiseFactors(pilot.n, pilot.k, regression.noise_gram)
    G = factors.select(found, errors, _MAX_FACTORS, NO_NOISE)
    return np.linalg.inv(pilot.whiten[pilot.x, pilot.x]) @ factors.matrices(G)


def _initial_model(samples: Samples, noisy_inputs: int, discrete: bool) -> PilotModel:
    """Scale by typical values, which a few huge ones do not move, and assume noise that grows with the signals."""
    n, q = samples.n, 1 + len(samples.z)
    center = np.median(samples.z, axis=1)
    distance = np.abs(samples.z - center[:, None])
    scale = np.array([np.quantile(signal[signal > 0], _SCALE_QUANTILE) for signal in distance])
    covariance = Covariance.of(np.zeros((0, n, 1 + n + noisy_inputs)), np.eye(n), np.eye(n))
    pilot = PilotModel(
        n, samples.m, center, scale, samples.sample_time, np.eye(q), np.eye(q), covariance, noisy_inputs, discrete
    )
    z = pilot.scaled(samples.z)
    for _ in range(2):
        pilot = replace(pilot, whiten=_whitening(z, 1 / (1 + mean_square(pilot.to_midpoint @ z))))
    return pilot


def _whitening(z: Array, weight: Array) -> Array:
    triangle = triangular_factor((z * np.sqrt(weight / weight.sum())).T)
    diagonal = triangle.diagonal().copy()
    np.fill_diagonal(triangle, np.copysign(np.abs(diagonal).clip(_LEAST_OWN_PART), diagonal))
    return np.linalg.inv(triangle.T * np.sign(triangle.diagonal()))


def _reweighted(pilot: PilotModel, steps: Steps, factors: Array, first: bool) -> PilotModel:
    """Whiten under the present weights, and fit the covariance around the new factors."""
    used = np.flatnonzero(steps.usable)
    if len(used) > _COVARIANCE_STEPS:
        # A random choice, since a stride could fall in step with the length of the runs.
        used = np.random.default_rng(0).choice(used, _COVARIANCE_STEPS, replace=False)
    z, e, k = steps.instruments[:, used], steps.e[:, used] / np.sqrt(steps.duration[used]), pilot.k
    before = pilot.whiten[:k, :k]
    pilot = replace(pilot, whiten=_whitening(steps.instruments, 1 / pilot.variance(steps.instruments)))
    y, factors = pilot.to_midpoint @ z, factors @ before @ np.linalg.inv(pilot.whiten[:k, :k])
    growing, fixed = pilot.covariance.ridges()
    if first:
        growing = fixed = (e / (1 + mean_square(y))) @ e.T / len(used)
    covariance = Covariance.of(factors, growing, fixed)
    for _ in range(_COVARIANCE_ROUNDS):
        covariance = covariance.with_better_ridges(y, e).with_better_factors(y, e)
    return replace(pilot, covariance=covariance)


def quiet_noise(pilot: PilotModel, steps: Steps) -> Array:
    """Return the intensity of the noise near the centre that no factor accounts for, in the user's units."""
    distance = mean_square(pilot.whiten[: 1 + pilot.n] @ steps.instruments)
    near, e = distance <= np.quantile(distance, _NEAR_QUANTILE), steps.e / np.sqrt(steps.duration)
    if pilot.sensor_noise is not None:
        e = pilot.sensor_noise.lasting_part(e, steps.position)
    modelled = pilot.covariance.factors @ (pilot.to_midpoint @ steps.instruments[:, near])
    root = square_root(e[:, near] @ e[:, near].T - np.einsum("jak,jbk->ab", modelled, modelled))
    root = pilot.scale[: pilot.n, None] * root
    return root @ root.T / (near.sum() * pilot.step)


def noise_ceiling(pilot: PilotModel, steps: Steps) -> Array | None:
    """Bound the mean intensity of the plant's own noise, whitened; None if there is no sensor noise to mistake for it.

    A sensor's error can vary with the signals too, as rounding does. But it cancels in a sum over many steps.
    """
    if pilot.sensor_noise is None:
        return None
    weight = 1 / pilot.variance(steps.instruments)
    memory = max(0.0, 1 - max(1 / _LONGEST_SUM, _FEWEST_SUMS / len(weight)))
    sums = past_sum(pilot.whiten[pilot.x, pilot.x] @ steps.e * np.sqrt(weight), memory, steps.position)
    time = pilot.step * past_sum(weight * steps.duration, memory**2, steps.position).sum()
    return _CHANCE_FACTOR * symmetric(sums @ sums.T) / time
