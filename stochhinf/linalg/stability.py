"""How stable dX = AX dt + Σ C X dW is in mean square: the verdict, the decay rate and the noise margin."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from .._common.validation import Array
from ..errors import ConvergenceError
from .balance import balance, balance_fully, rescale
from .basics import BreakdownError, identity, norm, symmetric
from .lyapunov import DirectLyapunov, lyapunov

_DENSE_STATES = 24


def _parts(A: Array, C: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the groups of states that drive each other, well scaled; a cascade is as stable as its worst stage."""
    count, group = connected_components((A != 0) | C.any(axis=0), connection="strong")
    for states in (np.flatnonzero(group == i) for i in range(count)):
        drift, noise = A[states][:, states], C[:, states][:, :, states]
        for scaling in balance, balance_fully:
            d = scaling(drift, noise)
            drift, noise = rescale(drift, d), rescale(noise, d)
        axes = unskewing(drift, noise)
        if axes is not None:
            U, d = axes
            drift, noise = rescale(U.T @ drift @ U, d), rescale(U.T @ noise @ U, d)
        yield drift, noise


def unskewing(A: Array, C: Array) -> tuple[Array, Array] | None:
    """Return the axes and scales in which the loop's Lyapunov function is round, or None if these states will do.

    A high gain makes the entries of a loop far larger than most of its eigenvalues, and round-off hides its stability.
    """
    size = norm(A) + norm(C) ** 2 + 1e-300
    if len(A) < 2 or np.linalg.slogdet(A)[1] >= len(A) * math.log(1e-2 * size / math.sqrt(len(A))):
        return None
    try:
        values, U = np.linalg.eigh(lyapunov(A, C).solve(identity(len(A)), 1e-3))
    except (BreakdownError, np.linalg.LinAlgError):
        return None
    values = np.abs(values)
    return U, np.exp2(np.rint(-0.5 * np.log2((values / values.max()).clip(1e-12))))


@np.errstate(all="ignore")
def is_stable(A: Array, C: Array) -> bool:
    """Tell whether a Lyapunov function proves mean-square stability."""
    return all(lyapunov(*part).is_stable() for part in _parts(A, C))


@np.errstate(all="ignore")
def decay_rate(A: Array, C: Array) -> float:
    """Return r such that E|X|² behaves as exp(-r t) in the long run."""
    return min(_decay_rate(*part) for part in _parts(A, C))


def _decay_rate(A: Array, C: Array) -> float:
    noise_free = -2 * float(np.linalg.eigvals(A).real.max())
    if not C.any():
        return noise_free
    if len(A) <= _DENSE_STATES:
        return -float(np.linalg.eigvals(DirectLyapunov.of(A, C).matrix).real.max())
    # The rightmost eigenvalue is real, so it is the one nearest to any real shift on its right.
    shift = max(0.0, -noise_free)
    step = max(shift, 1e-3 * norm(C) ** 2 / len(A))
    for _ in range(60):
        operator = lyapunov(A - shift / 2 * identity(len(A)), C)
        if operator.is_stable():
            return 1 / _spectral_radius(operator.solve, len(A)) - shift
        shift, step = shift + step, 2 * step
    raise ConvergenceError("the decay rate could not be bracketed; reduce the model or rescale its states.")


@np.errstate(all="ignore")
def noise_margin(A: Array, C: Array) -> float:
    """Return the factor on every C at which mean-square stability is lost."""
    return min(_noise_margin(*part) for part in _parts(A, C))


def _noise_margin(A: Array, C: Array) -> float:
    quiet = lyapunov(A, C[:0])
    if not quiet.is_stable():
        return 0.0
    if not C.any():
        return math.inf
    if len(A) <= _DENSE_STATES:
        gain = np.linalg.solve(DirectLyapunov.of(A, C[:0]).matrix, DirectLyapunov.of(0 * A, C).matrix)
        radius = float(np.abs(np.linalg.eigvals(gain)).max())
    else:
        radius = _spectral_radius(lambda X: quiet.solve(symmetric((C.transpose(0, 2, 1) @ X @ C).sum(axis=0))), len(A))
    return 1 / math.sqrt(radius) if radius else math.inf


def _spectral_radius(positive_map: Callable[[Array], Array], n: int) -> float:
    def product(x: Array) -> Array:
        return positive_map(symmetric(x.reshape(n, n))).ravel()

    try:
        start = product(product(np.eye(n)))
        if not start.any():
            return 0.0
        operator = LinearOperator((n * n, n * n), product, dtype=float)
        return float(abs(eigs(operator, 1, v0=start, tol=1e-8, maxiter=100, return_eigenvectors=False)[0]))
    except (ArpackError, BreakdownError):
        raise ConvergenceError("the slowest mean-square mode was not found; reduce the model.") from None
