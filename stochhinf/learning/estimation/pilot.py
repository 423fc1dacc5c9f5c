"""The rough model that guides the pass over all the data, found by iterating on a sample of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.validation import Array
from ...data.samples import Samples
from ...linalg.basics import triangular_factor
from .covariance import Covariance, size_of
from .noise_factors import FactorFit
from .regression import Equations, reduce
from .sensor_noise import detect
from .steps import Guide, Steps

_ROUNDS = 6
_GROUPS = 16
_MOST_FACTORS = 6
_RIDGE_SAMPLES = 20_000


def fit_guide(samples: Samples) -> Guide:
    """Alternate between the mean step and what its residuals tell of the sensors and the noise."""
    guide, rng = _first_guide(samples), np.random.default_rng(0)
    for turn in range(_ROUNDS):
        steps = guide.steps(samples)
        equations = equations_of(guide, steps)
        factors = guide.covariance.factors
        if turn in (2, 3):
            fit, found = FactorFit(guide.n, guide.k, equations.gram), equations.noise(np.ones(_GROUPS))
            errors = [equations.noise(weights) - found for weights in equations.draw(rng, 3)]
            factors = np.linalg.inv(guide.whiten[guide.x, guide.x]) @ fit.matrices(
                fit.fit(found, errors, _MOST_FACTORS, 1e-24)
            )
        guide = replace(guide, transition=equations.transition(np.ones(_GROUPS)))
        steps = guide.steps(samples)
        guide = _reweighted(guide, steps, factors, fresh=not turn)
        if turn:
            weight = 1 / guide.covariance.level(guide.view @ steps.instruments)
            Phi = guide.transition[guide.x, guide.x]
            guide = replace(guide, sensor=detect(steps.z, steps.e, steps.age, weight, Phi))
    return guide


def equations_of(guide: Guide, steps: Steps) -> Equations:
    """Reduce the pilot sample."""
    equations = Equations(guide, _GROUPS)
    equations.add(reduce(guide, steps, np.arange(len(steps.age)) * _GROUPS // len(steps.age)))
    return equations


def _first_guide(samples: Samples) -> Guide:
    """Scale by typical values, which a few huge ones do not move, and assume noise that grows with the signals."""
    n, q = samples.n, 1 + len(samples.z)
    center = np.median(samples.z, axis=1)
    distance = np.abs(samples.z - center[:, None])
    scale = np.array([np.quantile(row[row > 0], 0.7) for row in distance])
    covariance = Covariance.of(np.zeros((0, n, 1 + n + samples.m)), np.eye(n), np.eye(n))
    guide = Guide(n, samples.m, center, scale, samples.step, np.eye(q), np.eye(q), covariance)
    z = guide.scaled(samples.z)
    for _ in range(2):
        guide = replace(guide, whiten=_whitening(z, 1 / (1 + size_of(guide.view @ z))))
    return guide


def _whitening(z: Array, weight: Array) -> Array:
    triangle = triangular_factor((z * np.sqrt(weight / weight.sum())).T)
    diagonal = triangle.diagonal().copy()
    np.fill_diagonal(triangle, np.copysign(np.abs(diagonal).clip(1e-9), diagonal))
    return np.linalg.inv(triangle.T * np.sign(triangle.diagonal()))


def _reweighted(guide: Guide, steps: Steps, factors: Array, fresh: bool) -> Guide:
    """Whiten under the present weights, and fit the ridges around the new factors."""
    few = np.flatnonzero(steps.taper > 0)
    # A random choice, since a stride could fall in step with the length of the runs.
    few = few if len(few) <= _RIDGE_SAMPLES else np.random.default_rng(0).choice(few, _RIDGE_SAMPLES, replace=False)
    z, e, k = steps.instruments[:, few], steps.e[:, few] / np.sqrt(steps.ratio[few]), guide.k
    weight, before = 1 / guide.covariance.level(guide.view @ steps.instruments), guide.whiten[:k, :k]
    guide = replace(guide, whiten=_whitening(steps.instruments, weight))
    y, factors = guide.view @ z, factors @ before @ np.linalg.inv(guide.whiten[:k, :k])
    growing, fixed = guide.covariance.ridges()
    if fresh:
        growing = fixed = (e / (1 + size_of(y))) @ e.T / len(few)
    covariance = Covariance.of(factors, growing, fixed)
    for _ in range(3):
        covariance = covariance.refitted(y, e).aimed(y, e)
    return replace(guide, covariance=covariance)
