"""One sample step of dZ = FZ dt + Σ G Z dW, with the right mean and covariance however long or stiff it is."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._common.types import TINY, Array
from .basics import identity, norm, symmetric, triangular_factor
from .coordinates import Coordinates, balancing

_MAX_FACTORS = 48  # With more noise factors a step is repeated rather than doubled,
_SMALL_STATE = 12  # unless the state is so small that they cannot grow much further,
_MAX_REPEATS = 100_000  # or the repeats would take too long.
_FEWEST_LEVELS = 5  # Of doubling; the first step must be short even where the norms say that it need not be.
_FRESH_EXPONENTIAL = 4  # Squaring doubles the round-off, so the mean is computed anew at every fourth level.
_NEGLIGIBLE_PRODUCT = 1e-4  # One level may neglect this share of the accuracy in each product of two factors,
_NEGLIGIBLE_FACTOR = 0.05  # and this share in their compression.
_LEAST_COLUMN = 1e-12  # Keeps a column that holds only round-off from being scaled up.
_NEAR_IDENTITY = 0.5  # Nine Gauss nodes give the logarithm to round-off within this distance of the identity.
_MAX_ROOTS = 60  # So many square roots bring any matrix that near.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(9)
_NEARLY_NEGATIVE = 3  # Radians. The logarithm of an eigenvalue with a larger angle is lost in noise.
_NEARLY_ZERO = 1e-12  # So is that of a smaller eigenvalue.


@dataclass(frozen=True)
class SampleStep:
    """The map Z -> (mean + Σ ξ_j factors[j]) Z, with independent standard ξ_j, to be applied `repeats` times."""

    mean: Array
    factors: Array
    repeats: int


def euler(F: Array, G: Array, step: float, repeats: int) -> SampleStep:
    """Return Euler and Maruyama's step."""
    return SampleStep(identity(len(F)) + step / repeats * F, math.sqrt(step / repeats) * G, repeats)


def exact(
    F: Array,
    G: Array,
    step: float,
    repeats: int = 1,
    accuracy: float = 1e-6,
    most_factors: int | None = None,
    change: Coordinates | None = None,
) -> SampleStep:
    """Return a step whose first and second moments are exact to `accuracy`, in the states of any balancing `change`.

    Over a short enough time the midpoint rule gives the noise factors. Two steps in a row then have the factors
    {Φ G_j, G_j Φ, G_i G_j}, which an SVD cuts back to the few that matter; so the step is doubled until it is whole.
    With `most_factors`, at most `_MAX_FACTORS` unless the state is small, the weaker ones are dropped on the way.
    """
    change = balancing(F, G) if change is None else change
    F, G, step, restore = change.dynamics(F), change.dynamics(G), step / repeats, change.inverse.dynamics
    if not G.any():
        return SampleStep(restore(scipy.linalg.expm(step * F)), G[:0], repeats)
    levels = max(_FEWEST_LEVELS, math.ceil(math.log2(TINY + step * (norm(F) + norm(G) ** 2) / math.sqrt(accuracy))))
    short = step / 2**levels
    half = scipy.linalg.expm(short / 2 * F)
    twice = (G[:, None] @ G).reshape(-1, *F.shape) * (short / math.sqrt(2))
    factors = _compress(half @ np.concatenate([math.sqrt(short) * G, twice]) @ half, accuracy / levels)[:most_factors]
    mean = half @ half
    while levels and (len(factors) <= _MAX_FACTORS or len(F) <= _SMALL_STATE or repeats * 2**levels > _MAX_REPEATS):
        sizes = np.sqrt((factors**2).sum(axis=(1, 2)))
        i, j = np.nonzero(np.outer(sizes, sizes) ** 2 > _NEGLIGIBLE_PRODUCT * accuracy * (sizes**2).sum())
        factors = np.concatenate([mean @ factors, factors @ mean, factors[i] @ factors[j]])
        short, levels = 2 * short, levels - 1
        mean = scipy.linalg.expm(short * F) if levels % _FRESH_EXPONENTIAL == 0 else mean @ mean
        if not math.isfinite(norm(factors)):
            return SampleStep(mean * math.inf, G[:0], repeats)
        factors = _compress(factors, _NEGLIGIBLE_FACTOR * accuracy)[:most_factors]
    return SampleStep(restore(mean), restore(factors), repeats * 2**levels)


def in_turn(first: SampleStep, second: SampleStep, accuracy: float) -> SampleStep:
    """Return the step that two make, neither of which is repeated."""
    both = (second.factors[:, None] @ first.factors).reshape(-1, *first.mean.shape)
    factors = np.concatenate([second.mean @ first.factors, second.factors @ first.mean, both])
    return SampleStep(second.mean @ first.mean, _compress(factors, accuracy), 1)


def integrated_weight(F: Array, W: Array, step: float, change: Coordinates | None = None) -> Array:
    """Return the integral of exp(F't) W exp(Ft) over the step, by Van Loan's formula (1978) and doubling."""
    change = balancing(F, np.zeros((0, *F.shape))) if change is None else change
    F, W = change.dynamics(F), change.form(W)
    n, levels = len(F), max(0, math.ceil(math.log2(TINY + step * norm(F))))
    size = norm(W) * step + TINY
    block = np.vstack([np.hstack([-F.T, W / size]), np.hstack([0 * F, F])])
    exponential = scipy.linalg.expm(step / 2**levels * block)
    mean = exponential[n:, n:]
    weight = mean.T @ exponential[:n, n:]
    for _ in range(levels):
        weight, mean = weight + mean.T @ weight @ mean, mean @ mean
    return change.inverse.form(size * symmetric(weight))


def _compress(factors: Array, accuracy: float) -> Array:
    """Return fewer factors with the same Σ G ⊗ G; each row and column counts alike, whatever its units."""
    if not factors.any() or not math.isfinite(norm(factors)):
        return factors[: int(factors.any())] * math.inf
    power = (factors**2).sum(axis=0)
    power /= power.sum(axis=1, keepdims=True) + TINY
    rows = (factors**2).sum(axis=(0, 2))[:, None]
    scale = np.sqrt(rows * power.sum(axis=0).clip(_LEAST_COLUMN)) + TINY
    flat = (factors / scale).reshape(len(factors), -1)
    if len(flat) > flat.shape[1]:
        flat = triangular_factor(flat)
    values, mixing = np.linalg.eigh(flat @ flat.T)
    return (mixing.T[values > accuracy * values[-1]][::-1] @ flat).reshape(-1, *scale.shape) * scale


def logarithm(T: Array) -> Array | None:
    """Return the real principal logarithm, or None if an eigenvalue is on or near the negative axis.

    scipy's `logm` draws from numpy's global random state, which this package must leave alone.
    """
    eye, roots = identity(len(T)), 0
    if not np.isfinite(T).all():
        return None
    if np.abs(T - eye).sum(axis=0).max() > _NEAR_IDENTITY:
        values = np.linalg.eigvals(T)
        if np.abs(np.angle(values)).max() > _NEARLY_NEGATIVE or np.abs(values).min() < _NEARLY_ZERO:
            return None
        while np.abs(T - eye).sum(axis=0).max() > _NEAR_IDENTITY and roots < _MAX_ROOTS:
            with warnings.catch_warnings():
                # Whether a nearly singular step is good enough is for the error bars to say.
                warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
                T, roots = scipy.linalg.sqrtm(T).real.astype(float), roots + 1
    # log(I + X) is the integral of X (I + sX)⁻¹ over [0, 1].
    X = T - eye
    return 2**roots * np.tensordot(_WEIGHTS / 2, np.linalg.solve(eye + (_NODES[:, None, None] + 1) / 2 * X, X[None]), 1)
