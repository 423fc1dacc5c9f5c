"""How stable dX = AX dt + Σ C X dW is in mean square: the decay rate and the noise margin, both eigenvalues.

A `discrete` plant comes as `as_generator` writes it. Its rate r says that E|X|² shrinks by the factor 1 - r in a step.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._common.types import Array
from ..errors import ConvergenceError
from .basics import BreakdownError, Map, fastest_pole, identity, norm, symmetric
from .coordinates import stages
from .lyapunov import DIRECT_STATES, RESCUE_STATES, DirectLyapunov, Lyapunov, lyapunov

DENSE_STATES = 24  # Up to here the operator is a matrix, since one factorisation then serves many solves.
_FIRST_SHIFT = 1e-3  # The search for a stable shift starts at this share of the noise's intensity.
_MAX_SHIFTS = 60  # Each doubles the step.
_ARNOLDI_ACCURACY = 1e-8  # Of the eigenvalue.
_ARNOLDI_RESTARTS = 30  # These suffice where the largest mode stands out.
_SHORT_BASIS = 20  # ARPACK's default.
_BASIS_VALUES = 50_000_000  # Otherwise the basis grows, up to 400 MB.


@np.errstate(all="ignore")
def decay_rate(A: Array, C: Array, discrete: bool = False) -> float:
    """Return r such that E|X|² behaves as exp(-r t) in the long run; a cascade is as slow as its slowest stage."""
    return min(stage_decay_rate(drift, noise, discrete) for _, drift, noise in stages(A, C))


def decay_of_the_mean(A: Array, C: Array, discrete: bool) -> float:
    """Return the decay rate without the noise, which is never less than with it."""
    return 1 - fastest_pole(C[0]) ** 2 if discrete else -2 * float(np.linalg.eigvals(A).real.max())


def stage_decay_rate(A: Array, C: Array, discrete: bool = False, blocks: int = 1) -> float:
    """Return the decay rate of one of the `stages`; `blocks` is as for `lyapunov`."""
    noise_free = decay_of_the_mean(A, C, discrete)
    if not C[int(discrete) :].any():
        return noise_free
    if blocks > 1 and isinstance(small := lyapunov(A, C, blocks=blocks), DirectLyapunov):
        return -float(np.linalg.eigvals(small.matrix).real.max())
    if len(A) > DIRECT_STATES:  # Up to there all eigenvalues are as quick to find as one.
        with suppress(BreakdownError):
            eye, intensity = identity(len(A)), norm(C) ** 2 / len(A)
            operator = lyapunov if len(A) > DENSE_STATES else DirectLyapunov.of
            return by_shifts(lambda shift: operator(A - shift / 2 * eye, C), max(0.0, -noise_free), intensity)
    return -float(np.linalg.eigvals(_dense(A, C)).real.max())


def by_shifts(shifted: Callable[[float], Lyapunov], shift: float, intensity: float) -> float:
    """Return the decay rate of an operator, by the first shift from the given one on that makes it stable.

    The rightmost eigenvalue is real, so it is the one nearest to any real shift on its right.
    """
    step = max(shift, _FIRST_SHIFT * intensity)
    for _ in range(_MAX_SHIFTS):
        if (operator := shifted(shift)).is_stable():
            return 1 / spectral_radius(operator.solve, operator.n) - shift
        shift, step = shift + step, 2 * step
    raise BreakdownError("no shift makes the loop stable")


def per_time(rate: float, step: float) -> float:
    """Return r with exp(-r step) = 1 - `rate`, which is inf for a loop that comes to rest in a few steps."""
    return -math.log1p(-rate) / step if rate < 1 else math.inf


@np.errstate(all="ignore")
def noise_margin(A: Array, C: Array, discrete: bool = False) -> float:
    """Return the factor on every noise at which mean-square stability is lost."""
    return min(_noise_margin(drift, noise, discrete) for _, drift, noise in stages(A, C))


def _noise_margin(A: Array, C: Array, discrete: bool) -> float:
    (mean, noises), radius = np.split(C, [int(discrete)]), None
    quiet = lyapunov(A, mean)
    if not (quiet.is_stable() or decay_of_the_mean(A, C, discrete) > 2 * len(A) * np.spacing(norm(A))):
        return 0.0
    if not noises.any():
        return math.inf

    def response(X: Array) -> Array:
        return quiet.solve(symmetric((noises.swapaxes(1, 2) @ X @ noises).sum(axis=0)))

    if len(A) > DENSE_STATES:
        with suppress(BreakdownError):
            radius = spectral_radius(response, len(A))
    if radius is None:
        radius = fastest_pole(np.linalg.lstsq(_dense(A, mean), _dense(0 * A, noises), rcond=0)[0])
    return 1 / math.sqrt(radius) if radius else math.inf


def _dense(A: Array, C: Array) -> Array:
    if len(A) > RESCUE_STATES:
        raise ConvergenceError("the slowest mean-square mode was not found; reduce the model.")
    return DirectLyapunov.of(A, C).matrix


def spectral_radius(positive_map: Map, n: int) -> float:
    """Return the spectral radius of a positive map. It is the rightmost eigenvalue, though others may be as large.

    Noise that passes around a ring of states puts n eigenvalues on one circle, and needs a basis of that length.
    """

    def product(x: Array) -> Array:
        return positive_map(symmetric(x.reshape(n, n))).ravel()

    start = product(product(np.eye(n)))
    if not start.any():
        return 0.0
    operator = LinearOperator((n * n, n * n), product, dtype=float)
    for length in _SHORT_BASIS, min(n + _SHORT_BASIS, max(_BASIS_VALUES // n**2, _SHORT_BASIS)):
        with suppress(ArpackError):
            options = {"v0": start, "ncv": length, "tol": _ARNOLDI_ACCURACY, "maxiter": _ARNOLDI_RESTARTS}
            return float(abs(eigs(operator, 1, which="LR", return_eigenvectors=False, **options)[0]))
    raise BreakdownError("Arnoldi's method did not converge")
