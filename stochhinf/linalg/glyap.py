"""The public generalized Lyapunov solver."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._common.validation import EPS, Array, as_matrices, as_matrix, as_square, as_symmetric
from ..errors import ConvergenceError
from .balance import balance, rescale
from .basics import BreakdownError, norm, symmetric
from .lyapunov import RESCUE_STATES, lyapunov


@np.errstate(all="ignore")
def glyap(A: ArrayLike, C: ArrayLike | None, W: ArrayLike) -> Array:
    """Solve A'P + PA + Σ C'PC + W = 0.

    The time is O(n³) and the memory O(n²). A need not be stable. Note the transposes: without noise this is
    ``control.lyap(A.T, W)``.

    Parameters
    ----------
    A : (n, n) array_like
        The drift.
    C : (n, n) array_like, list of them, or None
        One matrix for each noise.
    W : (n, n) array_like or float
        A symmetric matrix; a number is a multiple of the identity.

    Returns
    -------
    (n, n) ndarray
        The symmetric solution P.

    Raises
    ------
    ValueError
        If the equation is singular to working precision.
    ConvergenceError
        If, above 50 states, the iteration fails on an equation that is nearly singular or far from stable.

    Examples
    --------
    >>> sh.glyap(-1, 1, 3)
    array([[3.]])
    """
    drift = as_square("A", A)
    n = len(drift)
    noise = np.reshape(as_matrices("C", C, n, n, "as A has"), (-1, n, n))
    weight = as_symmetric("W", W)
    weight = weight * np.eye(n) if np.ndim(W) == 0 else as_matrix("W", weight, n, n, "as A has")
    d = balance(drift, noise)
    drift, noise, weight = rescale(drift, d), rescale(noise, d), weight * np.outer(d, d)
    # Unit-sized data keeps every norm below far from overflow.
    rate, size = np.abs(drift).max() + np.abs(noise).max(initial=0) ** 2 or 1.0, np.abs(weight).max() or 1.0
    operator, weight = lyapunov(drift / rate, noise / np.sqrt(rate), stable_only=False), weight / size
    singular = ValueError(
        "the Lyapunov equation is singular to working precision, so it has no unique solution: the second moments "
        "have a mode that neither grows nor decays (without noise: two eigenvalues of A sum to zero). Shift A, or "
        "close the loop first."
    )
    try:
        P = operator.solve(weight, 1e-13)
        P = P + operator.solve(operator.apply(P) + weight, 1e-2)
        # W may happen to lie in the range of a singular operator; a generic right side does not.
        probe = symmetric(np.random.default_rng(0).standard_normal((n, n)))
        answer = operator.solve(probe, 1e-2 / n)
    except BreakdownError:
        poles = np.linalg.eigvals(drift)
        if n <= RESCUE_STATES or (not noise.any() and np.abs(poles[:, None] + poles).min() < 1e-12 * rate):
            raise singular from None
        raise ConvergenceError(
            "GMRES did not converge: the Lyapunov equation is nearly singular, or its noise is far beyond the limit "
            f"of stability. Up to {RESCUE_STATES} states such equations are solved directly."
        ) from None
    if EPS * norm(answer) > 1e-2 * norm(probe) / n:
        raise singular
    P = P * (size / rate) / np.outer(d, d)
    if not np.isfinite(P).all():
        raise ValueError("the solution overflows; scale W down.")
    return P
