"""The default estimator: a continuous-time plant from the first and second moments of single steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._common.validation import Array, frozen
from ...errors import InsufficientDataError
from ...linalg.basics import drift_map, pack_map, transform_map, unpack_map
from ...linalg.transition import logarithm
from .noise_factors import FactorFit, feature_scales
from .regression import Equations
from .steps import Guide

_MOST_NOISES = 24

Matrices = tuple[Array, Array, Array, Array, Array]


@dataclass(frozen=True)
class Plants:
    """(A, B1, B2, C, D) as estimated and for each resample that has a plant, and the equilibrium (x, u, v).

    A noise too weak to be told from chance may still be there, so the `cautious` resamples may have one more.
    """

    estimate: Matrices
    resamples: list[Matrices]
    cautious: list[Matrices]
    operating_point: Array
    undetermined: bool


def fit_plants(equations: Equations, point: Array | None, rng: np.random.Generator, count: int) -> Plants:
    """Solve the equations and `count` resamples of them, around `point` or an estimated equilibrium."""
    guide, even, draws = equations.guide, np.ones(equations.groups), equations.draw(rng, count)
    rest = None if point is None else guide.scaled(point[:, None])[:, 0]
    transition, others = equations.transition(even, rest), [equations.transition(weights, rest) for weights in draws]
    F = _rate(transition, guide.step, 1.5)  # Second moments turn twice as fast, and must stay below half a turn.
    if point is None:
        point = _equilibrium(guide, F, transition, others)

    found = equations.noise(even)
    noise = _continuous(guide, transition, F, found)
    # To first order an error of the step's noise is one of the intensity, half a step earlier.
    whiten = guide.whiten[guide.x, guide.x]
    back = whiten @ scipy.linalg.expm(-guide.step / 2 * F[guide.x, guide.x]) @ np.linalg.inv(whiten)
    carry = pack_map(np.einsum("ai,bj->abij", back, back)).T / guide.step
    fit = FactorFit(guide.n, guide.k, equations.gram)
    G = fit.fit(
        noise, [(equations.noise(weights) - found) @ carry for weights in draws[:8]], _MOST_NOISES, 1e-9 / guide.step
    )

    resamples, cautious = [], []
    for weights, log in zip(draws, map(logarithm, others), strict=True):
        if log is not None:
            varied = noise + (equations.noise(weights) - found) @ carry
            same = fit.refine(varied, G, 6)
            wider = fit.extended(varied, same, 0.0)
            cautious.append(_in_units(guide, log / guide.step, fit.matrices(same if wider is None else wider)))
            resamples.append(_in_units(guide, log / guide.step, fit.matrices(same)) if G.size else cautious[-1])
    return Plants(_in_units(guide, F, fit.matrices(G)), resamples, cautious, frozen(point), fit.undetermined)


def _rate(transition: Array, step: float, widest: float | None = None) -> Array:
    """Return the generator of a step, none of whose modes may turn by more than the angle `widest`, if given."""
    log = logarithm(transition)
    if log is None or (widest is not None and np.abs(np.linalg.eigvals(log).imag).max() > widest):
        raise InsufficientDataError(
            f"no continuous-time plant fits these samples: within the sample time of {step:.4g} s some mode dies out "
            "or turns by a quarter of a period or more, or a state is mostly noise. Sample faster, or leave that "
            "state out."
        )
    return log / step


def _equilibrium(guide: Guide, F: Array, transition: Array, others: list[Array]) -> Array:
    """Return the origin if the data agrees with it, and otherwise the equilibrium nearest to the data's centre."""
    origin = guide.scaled(np.zeros((len(guide.center), 1)))[:, 0]
    drift, spread = (transition @ origin - origin)[guide.x], np.std([other @ origin for other in others], axis=0)
    if (np.abs(drift) <= 4.5 * spread[guide.x] + 1e-10).all():
        return 0 * guide.center
    return guide.center + guide.scale * np.linalg.lstsq(F[guide.x, 1:], -F[guide.x, 0], rcond=None)[0]


def _continuous(guide: Guide, transition: Array, F: Array, coefficients: Array) -> Array:
    """Undo the sample time: the map of second moments over one step is the exponential of their generator."""
    n, k, x, q = guide.n, guide.k, guide.x, len(F)
    scales, whiten = feature_scales(k)[:, None], guide.whiten[x, x]
    moments = np.einsum("ai,bj->abij", transition, transition)
    moments[x, x] += transform_map(unpack_map((coefficients * scales).T, n, k), np.linalg.inv(whiten), guide.view)
    generator = unpack_map(_rate(pack_map(moments), guide.step), q, q)
    generator -= drift_map(F)
    return pack_map(transform_map(generator[x, x, :k, :k], whiten, np.linalg.inv(guide.whiten[:k, :k]))).T / scales


def _in_units(guide: Guide, F: Array, factors: Array) -> Matrices:
    n, k, x = guide.n, guide.k, guide.x
    units = guide.scale[:n, None] / guide.scale
    drift = F[x, 1:] * units
    noise = (np.linalg.inv(guide.whiten[x, x]) @ factors @ guide.whiten[:k, 1:k]) * units[:, : k - 1]
    return drift[:, :n], drift[:, n : k - 1], drift[:, k - 1 :], noise[:, :, :n], noise[:, :, n:]
