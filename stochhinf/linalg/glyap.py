"""The public generalized Lyapunov solver."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._common.types import EPS, TINY, Array
from .._common.validation import as_matrices, as_matrix, as_square, as_symmetric, as_timebase
from ..errors import ConvergenceError
from .basics import BreakdownError, norm, symmetric
from .coordinates import balancing, cascade, equilibration, links, stages
from .lyapunov import DIRECT_STATES, RESCUE_STATES, as_generator, lyapunov
from .noisefree import NoiseFree
from .precision import MAX_EXTENDED_STATES, extended_precision, rounded, to_extended

# The equation is singular if round-off in its matrices could change a solution by this share.
_SINGULAR = 1e-2
_TRUSTED = 1e-10  # If it could change one by more, a small equation is solved in extended precision.
_POLE_GAP = 1e-12  # Relative to the drift; two poles whose sum is smaller cancel.
_REFINEMENT = 1e-2  # The accuracy of a correction to a solution that is nearly right.


@np.errstate(all="ignore")
def glyap(A: ArrayLike, C: ArrayLike | None, W: ArrayLike, *, dt: float | bool = 0) -> Array:
    """Solve A'P + PA + Σ C'PC + W = 0, or in discrete time A'PA - P + Σ C'PC + W = 0.

    The time is O(n³) and the memory O(n²). A need not be stable. Note the transposes: without noise this is
    ``control.lyap(A.T, W)``, or ``control.dlyap(A.T, W)``.

    Parameters
    ----------
    A : (n, n) array_like
        The drift.
    C : (n, n) array_like, list of them, or None
        One matrix for each noise.
    W : (n, n) array_like or float
        A symmetric matrix; a number is a multiple of the identity.
    dt : float or bool, optional
        0 is continuous time. True, or any step, is discrete time.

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
    >>> sh.glyap(0.5, 0.5, 3, dt=True)
    array([[6.]])
    """
    drift = as_square("A", A)
    n = len(drift)
    noise = np.reshape(as_matrices("C", C, n, n, "as A has"), (-1, n, n))
    weight = as_symmetric("W", W)
    weight = weight * np.eye(n) if np.ndim(W) == 0 else as_matrix("W", weight, n, n, "as A has")
    change = balancing(drift, noise)
    if as_timebase(dt):
        drift, noise = as_generator(drift, noise)
    drift, noise, weight = change.dynamics(drift), change.dynamics(noise), change.form(weight)
    # Unit-sized data keeps every norm below far from overflow.
    rate = float(np.ldexp(1.0, 2 * (np.frexp(np.abs(drift).max() + np.abs(noise).max(initial=0) ** 2)[1] // 2)))
    size = float(np.ldexp(1.0, np.frexp(np.abs(weight).max())[1]))
    drift, noise, weight = drift / rate, noise / np.sqrt(rate), weight / size
    try:
        sensitivity = _sensitivity(drift, noise)
        if sensitivity > _SINGULAR:
            raise _singular()
        P = _solve(drift, noise, weight, trusted=sensitivity < _TRUSTED)
    except BreakdownError:
        part = NoiseFree(drift, noise)
        poles = np.linalg.eigvals(part.drift)
        if n <= RESCUE_STATES or (not part.noises.any() and np.abs(poles[:, None] + poles).min() < _POLE_GAP):
            raise _singular() from None
        raise ConvergenceError(
            "GMRES did not converge: the Lyapunov equation is nearly singular, or its noise is far beyond the limit "
            f"of stability. Up to {RESCUE_STATES} states such equations are solved directly."
        ) from None
    P = change.inverse.form(P * (size / rate))
    if not np.isfinite(P).all():
        raise ValueError("the solution overflows; scale W down.")
    return P


def _sensitivity(A: Array, C: Array) -> float:
    """Return how much round-off in A changes a generic solution, if the links between the stages are left out.

    Those links leave the eigenvalues as they are. However large they make P, they cannot make the equation singular.
    """
    n, drift, noise, sizes = len(A), np.zeros(A.shape), np.zeros(C.shape), np.zeros(len(A))
    for states, own_drift, own_noise in stages(A, C):
        rows = states[:, None]
        drift[rows, states], noise[:, rows, states] = own_drift, own_noise
        sizes[states] = np.abs(own_drift).max() + np.abs(own_noise).max(initial=0) ** 2
    # The given W may happen to lie in the range of a singular operator; a generic right side does not.
    probe = symmetric(np.random.default_rng(0).standard_normal((n, n))) * np.add.outer(sizes, sizes)
    if not sizes.all():
        return np.inf
    return EPS * norm(lyapunov(drift, noise, stable_only=False).solve(probe, _SINGULAR / n))


def _solve(A: Array, C: Array, W: Array, trusted: bool) -> Array:
    if len(A) > DIRECT_STATES and len(cascade(links(A, C))) > 1:
        # GMRES needs states in which P is of one size, and along a cascade P can grow by any factor.
        change = equilibration(NoiseFree(A, C).by_schur()(np.diag(np.abs(W).max(axis=0))))
        return change.inverse.form(_refined(change.dynamics(A), change.dynamics(C), change.form(W), trusted))
    return _refined(A, C, W, trusted)


def _refined(A: Array, C: Array, W: Array, trusted: bool) -> Array:
    operator = lyapunov(A, C, stable_only=False)
    P = operator.solve(W)
    correction = operator.solve(operator.apply(P) + W, _REFINEMENT)
    # Each entry is judged against its own row and column, since a cascade makes them differ by many orders.
    root = np.sqrt(np.abs(P).diagonal() + EPS * np.abs(P).max(axis=0) + TINY)
    if len(A) <= MAX_EXTENDED_STATES and not (
        trusted and (np.abs(correction) <= _TRUSTED * np.outer(root, root)).all()
    ):
        with extended_precision():
            return rounded(lyapunov(to_extended(A), to_extended(C)).solve(to_extended(W)))
    return P + correction


def _singular() -> ValueError:
    return ValueError(
        "the Lyapunov equation is singular to working precision, so it has no unique solution: the second moments "
        "have a mode that neither grows nor decays (without noise: two eigenvalues of A sum to zero, or in "
        "discrete time have the product 1). Shift A, or close the loop first."
    )
