"""The default estimator: a plant from the first and second moments of single steps."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...errors import InsufficientDataError
from ...linalg.basics import drift_map, pack_map, transform_map, unpack_map, with_zeros
from ...linalg.discretization import logarithm
from ..doubts import Doubt
from ..operating_point import GivenPoint, operating_point
from ..resamples import Plants
from .noise_factors import NoiseFactors, feature_scales
from .pilot_model import PilotModel
from .regression import Regression

_MAX_NOISES = 24  # Each one slows every later solve, and the weakest have no effect.
_WEAKEST_NOISE = 1e-9  # The variance that a noise must add in a step, relative to the signals'.
_CHANCE_RESAMPLES = 8  # These show how strong a noise chance alone can feign.
_REFINEMENTS = 6  # A resample's factors start from the estimate's, so they need few.
_WIDEST_TURN = 1.5  # Radians in a sample. Second moments turn twice as fast, and must stay below half a turn.


class Solutions(NamedTuple):
    """The plant and each resample that has one, its equilibrium (x, u, v), and any doubt about a given one.

    `blind_forms` are quadratic forms in (x, u) that are constant over the data: noise that grows as one cannot be seen.
    """

    plants: Plants
    operating_point: Array
    doubts: list[Doubt]
    blind_forms: Array


def estimate_plants(
    regression: Regression, given: GivenPoint, draws: Array, labels: Sequence[str], ceiling: Array | None = None
) -> Solutions:
    """Solve the regressions, and their resamples with the weights `draws`; the noise stays below the `ceiling`."""
    pilot, weights = regression.pilot, np.vstack([regression.equal_weights, draws])
    transitions = regression.transitions(weights)
    drifts = (np.array(transitions) - np.eye(len(pilot.transition)))[:, pilot.x]
    point, doubts = operating_point(drifts, pilot.center, pilot.scale, given, labels)
    if given.whole is not None:
        transitions = regression.transitions(weights, pilot.scaled(point[:, None])[:, 0])
    transition, *others = transitions
    F = pilot.drift(transition)
    if F is None or (not pilot.discrete and np.abs(np.linalg.eigvals(F).imag).max() * pilot.sample_time > _WIDEST_TURN):
        raise too_slow_sampling(pilot.sample_time)

    found = regression.noise(regression.equal_weights)
    # To first order the noise of a step is the intensity times the sample time, moved on by half a step.
    whiten, half = pilot.whiten[pilot.x, pilot.x], 0 if pilot.discrete else pilot.step / 2
    back = whiten @ scipy.linalg.expm(-half * F[pilot.x, pilot.x]) @ np.linalg.inv(whiten)
    to_intensity = pack_map(np.einsum("ai,bj->abij", back, back)).T / pilot.step
    errors = ((other - found) @ to_intensity for other in regression.noises(draws))
    first_errors = list(islice(errors, _CHANCE_RESAMPLES))
    noise = None if pilot.discrete else _exact_intensity(pilot, transition, F, found)
    if noise is None:
        noise = found @ to_intensity
    factors = NoiseFactors(pilot.n, pilot.k, regression.noise_gram)
    G = factors.select(noise, first_errors, _MAX_NOISES, _WEAKEST_NOISE / pilot.step)

    plants = [_in_user_units(pilot, F, factors.matrices(np.pad(G, [(0, 0), (0, 1)]), ceiling))]
    for error, other in zip(chain(first_errors, errors), others, strict=True):
        if (rate := pilot.drift(other)) is not None:
            same = factors.refine(noise + error, G, _REFINEMENTS)
            wider = factors.extended(noise + error, same, 0.0)
            wider = np.pad(same, [(0, 0), (0, 1)]) if wider is None else wider
            plants.append(_in_user_units(pilot, rate, factors.matrices(wider, ceiling)))
    to_whitened = pilot.whiten[: pilot.k, 1 : pilot.k] / pilot.scale[: pilot.k - 1]
    blind = to_whitened.T @ np.reshape(factors.blind_forms, (-1, pilot.k, pilot.k)) @ to_whitened
    return Solutions(Plants(*map(np.array, zip(*plants, strict=True))), point, doubts, blind)


def too_slow_sampling(sample_time: float) -> InsufficientDataError:
    """Return the refusal of a step that has no logarithm."""
    return InsufficientDataError(
        f"no continuous-time plant fits these samples: within the sample time of {sample_time:.4g} s some mode dies "
        "out or turns by a quarter of a period or more, or a state is mostly noise. Sample faster, or leave that state "
        "out; a design for a slower controller then needs only sample_time=. Or give ModelFreePI(discrete=True), which "
        "designs for the log's own rate, and says nothing of the time between samples."
    )


def _exact_intensity(pilot: PilotModel, transition: Array, F: Array, coefficients: Array) -> Array | None:
    """Undo the sample time: the map of second moments over one step is the exponential of their generator.

    Rounding and chance can give the regression negative variances, and the map no logarithm.
    """
    n, k, x, q = pilot.n, pilot.k, pilot.x, len(F)
    scales, whiten = feature_scales(k)[:, None], pilot.whiten[x, x]
    moments = np.einsum("ai,bj->abij", transition, transition)
    noise = unpack_map((coefficients * scales).T, n, k)
    moments[x, x] += transform_map(noise, np.linalg.inv(whiten), pilot.to_midpoint)
    log = logarithm(pack_map(moments))
    if log is None:
        return None
    generator = unpack_map(log / pilot.sample_time, q, q) - drift_map(F)
    return pack_map(transform_map(generator[x, x, :k, :k], whiten, np.linalg.inv(pilot.whiten[:k, :k]))).T / scales


def _in_user_units(pilot: PilotModel, F: Array, factors: Array) -> tuple[Array, Array]:
    n, k, x = pilot.n, pilot.k, pilot.x
    units = pilot.scale[:n, None] / pilot.scale
    drift = F[x, 1:] * units
    noise = (np.linalg.inv(pilot.whiten[x, x]) @ factors @ pilot.whiten[:k, 1:k]) * units[:, : k - 1]
    return drift, with_zeros(noise, k - 1, len(F) - k)
