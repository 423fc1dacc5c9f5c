"""Small dense helpers.

numpy and scipy each bring a BLAS thread pool, and alternating between the two is slow. So large matrices go to
numpy alone, and scipy's thin LAPACK wrappers serve only sizes at which no thread starts and call overhead rules.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from .._common.types import TINY, Array, frozen
from .precision import ExtendedLU, extended_cholesky, is_extended, rounded

_SMALL = 1000  # Entries. Up to this size LAPACK starts no thread.
_DEFINITE = 1e-14  # A matrix that is not definite by this share of its diagonal leaves a solve no digits.
_NO_RANK = 1e-12  # An eigenvalue below this share of the largest is round-off.

Map = Callable[[Array], Array]


class BreakdownError(Exception):
    """A numerical step failed. It never reaches users: callers try another route or name the cause.

    `P`, where it is known, is the last value that was reached. It shows which states would suit another try.
    """

    def __init__(self, reason: str, P: Array | None = None) -> None:
        super().__init__(reason)
        self.P = P


def norm(X: Array) -> float:
    """Return the Frobenius norm."""
    entries = X.ravel()
    return math.sqrt(entries.dot(entries)) if X.size else 0.0


def inner(X: Array, Y: Array) -> float:
    """Return the sum of the products of the entries."""
    return X.ravel().dot(Y.ravel())


def column_sums(X: Array) -> Array:
    """Return the sum of each column; for a small matrix a product is several times as quick as `sum`."""
    return _ones(len(X)).dot(X)


@lru_cache(maxsize=32)
def _ones(n: int) -> Array:
    return frozen(np.ones(n))


def is_finite(X: Array) -> bool:
    """Tell whether every entry is finite."""
    return math.isfinite(inner(X, X)) or bool(np.isfinite(X).all())


def norm_bound(X: Array) -> float:
    """Bound the spectral norm from above."""
    magnitude = np.abs(rounded(X))
    return math.sqrt(magnitude.sum(axis=0).max() * magnitude.sum(axis=1).max())


def diagonal_blocks(first: Array, second: Array) -> Array:
    """Return the block-diagonal matrix of the two."""
    (a, b), (c, d) = first.shape, second.shape
    both = np.zeros((a + c, b + d), np.result_type(first, second))
    both[:a, :b], both[a:, b:] = first, second
    return both


def block_diagonal(stack: Array) -> Array:
    """Return the matrix whose diagonal blocks are the first axis of a stack; further axes stay as a stack."""
    (count, *others, rows, columns), each = stack.shape, np.arange(len(stack))
    whole = np.zeros((*others, count, rows, count, columns), stack.dtype)
    whole[..., each, :, each, :] = stack
    return whole.reshape(*others, count * rows, count * columns)


def blocks(X: Array, count: int) -> Array:
    """Return so many diagonal blocks of a matrix, as a stack."""
    each = np.arange(count)
    return np.asarray(X.reshape(count, len(X) // count, count, X.shape[1] // count)[each, :, each])


def is_block_diagonal(X: Array, count: int) -> bool:
    """Tell whether a matrix has nothing but those blocks."""
    return bool(np.count_nonzero(X) == np.count_nonzero(blocks(X, count)))


def with_zeros(X: Array, at: int, count: int, axis: int = -1) -> Array:
    """Insert so many columns of zeros, or with the axis -2 rows, into a matrix or a stack of them."""
    X = X.swapaxes(axis, -1)
    zeros = np.zeros((*X.shape[:-1], count))
    return np.ascontiguousarray(np.concatenate([X[..., :at], zeros, X[..., at:]], axis=-1).swapaxes(axis, -1))


def positive(sizes: Array) -> Array:
    """Return sizes with 1 in the place of 0: a signal without any effect has no scale of its own."""
    return np.where(sizes > 0, sizes, 1.0)


def symmetric(X: Array) -> Array:
    """Return the symmetric part."""
    return (X + X.T) * 0.5


def transposed(X: Array) -> Array:
    """Return the transpose of a matrix, or of each in a stack."""
    return X.swapaxes(-1, -2)


def are_positive(stack: Array) -> bool:
    """Tell whether each symmetric matrix of a stack is finite and positive definite."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(stack)).all())
    except np.linalg.LinAlgError:
        return False


@lru_cache(maxsize=8)
def _identity(n: int) -> Array:
    return frozen(np.eye(n))


def identity(n: int) -> Array:
    """Return an identity matrix that must not be written to."""
    return _identity(n) if n * n <= _SMALL else np.eye(n)


def cholesky(X: Array) -> Array | None:
    """Return the lower triangular L with LL' = X, or None unless X is finite and positive definite."""
    if is_extended(X):
        return extended_cholesky(X)
    if X.size <= _SMALL:
        factor, info = lapack.dpotrf(X, 1)
        return factor if info == 0 and math.isfinite(sum(factor.diagonal().tolist())) else None
    try:
        factor = np.linalg.cholesky(X)
    except np.linalg.LinAlgError:
        return None
    return factor if math.isfinite(factor.trace()) else None


def positive_factor(X: Array, reason: str, P: Array | None = None) -> Array:
    """Return that L, or break down for this `reason`."""
    factor = cholesky(X) if X.size else X
    if factor is None:
        raise BreakdownError(reason, P)
    return factor


def is_positive(X: Array) -> bool:
    """Tell whether a symmetric matrix is finite and positive definite."""
    return cholesky(X) is not None


def is_clearly_positive(X: Array) -> bool:
    """Tell whether it is so by more than its round-off."""
    return is_positive(X - _DEFINITE * identity(len(X)) * X)


def solve_positive(A: Array, B: Array) -> Array:
    """Solve A X = B for a positive definite A."""
    if not B.size:
        return B.copy()
    if A.size + B.size <= _SMALL and not (is_extended(A) or is_extended(B)):
        _, X, info = lapack.dposv(A, B)
        if info == 0:
            return X
    elif is_positive(A):
        return solve(A, B)
    raise BreakdownError("a block of M lost its sign")


def solve(A: Array, B: Array) -> Array:
    """Solve A X = B."""
    if B.size and A.size + B.size <= _SMALL and A.ndim == B.ndim == 2 and A.dtype == B.dtype == float:
        _, _, X, info = lapack.dgesv(A, B)
        if info or not is_finite(X):
            raise BreakdownError("a matrix is singular")
        return X
    try:
        X = ExtendedLU(A).solve(B) if is_extended(A) or is_extended(B) else np.linalg.solve(A, B)
    except np.linalg.LinAlgError:
        raise BreakdownError("a matrix is singular") from None
    if not np.isfinite(rounded(X)).all():
        raise BreakdownError("a matrix is singular")
    return X


def inverse(A: Array) -> Array:
    """Return A⁻¹."""
    if is_extended(A):
        return solve(A, identity(len(A)))
    if 0 < A.size <= _SMALL and A.ndim == 2 and A.dtype == float:
        X, info = lapack.dgetri(*lapack.dgetrf(A)[:2])
        if info:
            raise BreakdownError("a matrix is singular")
        return X
    try:
        return np.linalg.inv(A)
    except np.linalg.LinAlgError:
        raise BreakdownError("a matrix is singular") from None


def combinations(rows: Array, wanted: Array, tol: float) -> tuple[Array, Array]:
    """Return T with T `rows` = `wanted`, and for which rows of T that holds, to `tol` of the terms of each entry."""
    units = np.abs(rows).max(axis=0, initial=0)
    units[units == 0] = 1
    sizes = np.abs(rows / units).max(axis=1) + TINY
    scaled = (rows / units / sizes[:, None]).T
    T = np.linalg.lstsq(scaled, (wanted / units).T, rcond=None)[0].T
    T = np.where(np.abs(T) > tol * np.abs(T).max(axis=1, keepdims=True, initial=0), T, 0.0) / sizes
    return T, (np.abs(T @ rows - wanted) <= tol * np.abs(T) @ np.abs(rows)).all(axis=1)


def mean_magnitude(A: Array) -> float:
    """Return the geometric mean of the eigenvalues' magnitudes, or 0 if it is not finite."""
    if A.size <= _SMALL:
        pivots = lapack.dgetrf(rounded(A))[0].diagonal().tolist()
        logarithm = sum(map(math.log, map(abs, pivots))) if all(pivots) else math.inf
    else:
        logarithm = np.linalg.slogdet(rounded(A))[1]
    return math.exp(logarithm / len(A)) if math.isfinite(logarithm) else 0.0


def fastest_pole(A: Array) -> float:
    """Return the largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def least_eigenpair(X: Array) -> tuple[float, Array]:
    """Return the least eigenvalue of a symmetric matrix, and its unit vector."""
    if not is_finite(X):
        raise BreakdownError("the iterates overflowed")
    values, vectors = lapack.dsyevr(X, range="I", iu=1)[:2] if X.size <= _SMALL else np.linalg.eigh(X)
    return float(values[0]), vectors[:, 0]


def square_root(X: Array) -> Array:
    """Return the symmetric square root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(X)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


def row_factor(W: Array) -> Array:
    """Return the fewest rows Z with Z'Z = W, for a positive semidefinite W."""
    scale = np.sqrt(W.diagonal().clip(TINY))
    values, vectors = np.linalg.eigh(W / scale / scale[:, None])
    return np.asarray((vectors * np.sqrt(values.clip(0))).T[values > _NO_RANK * values[-1]] * scale)


@lru_cache(maxsize=16)
def triangle(n: int) -> tuple[Array, Array, Array]:
    """Return the rows and columns of the upper triangle, and each entry's position in that packed order."""
    rows, columns = np.triu_indices(n)
    position = np.empty((n, n), np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return frozen(rows), frozen(columns), frozen(position)


def pack_map(tensor: Array) -> Array:
    """Return the matrix, on packed triangles, of the map X -> Y with Y[a, b] = Σ tensor[a, b, i, j] X[i, j]."""
    a, b, _ = triangle(tensor.shape[0])
    i, j, _ = triangle(tensor.shape[2])
    rows = tensor[a, b]
    return (rows[:, i, j] + rows[:, j, i]) * np.where(i == j, 0.5, 1.0)


def unpack_map(matrix: Array, outputs: int, inputs: int) -> Array:
    """Invert `pack_map`, giving the tensor that is symmetric in both pairs of indices."""
    i, j, position = triangle(inputs)
    return (matrix * np.where(i == j, 1.0, 0.5))[triangle(outputs)[2]][:, :, position]


def drift_map(F: Array) -> Array:
    """Return the tensor of the map X -> FX + XF'."""
    eye = np.eye(len(F))
    return np.einsum("ai,bj->abij", F, eye) + np.einsum("ai,bj->abij", eye, F)


def transform_map(tensor: Array, left: Array, right: Array) -> Array:
    """Return the tensor of the map X -> left tensor(right X right') left'."""
    return (left @ (right.T @ tensor @ right).transpose(2, 3, 0, 1) @ left.T).transpose(2, 3, 0, 1)


def triangular_factor(rows: Array) -> Array:
    """Return R of the QR factorisation."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
