"""Extended precision: arrays of 256-bit numbers, for small problems that double precision cannot decide.

They are numpy arrays of gmpy2's floats, so formulas need no change. Only LAPACK's factorisations need a stand-in.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import gmpy2
import numpy as np

from .._common.types import EPS, Array

BITS = 256  # Time scales 1e10 apart and gains of 1e10 together cost about half of these.
_EXTENDED_EPS = 2.0 ** (1 - BITS)
# A Lyapunov solve in these digits grows as n⁶. It takes a quarter of a second at this size, and a search needs dozens.
MAX_EXTENDED_STATES = 16

_to_mpfr = np.frompyfunc(gmpy2.mpfr, 1, 1)


def extended_precision() -> AbstractContextManager[Any]:
    """Return the context inside which such arrays must be made and used; it is local to the thread."""
    return gmpy2.context(precision=BITS)


def to_extended(X: Array) -> Array:
    """Return the same numbers in extended precision."""
    return _to_mpfr(X)


def is_extended(X: Array) -> bool:
    """Tell whether an array is in extended precision."""
    return X.dtype.hasobject


def rounded(X: Array) -> Array:
    """Return an array in double precision."""
    return X.astype(float) if X.dtype.hasobject else X


def epsilon(X: Array) -> float:
    """Return the machine epsilon."""
    return _EXTENDED_EPS if X.dtype.hasobject else EPS


def extended_cholesky(X: Array) -> Array | None:
    """Return the lower triangular L with LL' = X, or None if X is not positive definite."""
    L = to_extended(np.tril(X))
    for k in range(len(L)):
        L[k:, k] -= L[k:, :k] @ L[k, :k]
        if not (L[k, k] > 0 and gmpy2.is_finite(L[k, k])):
            return None
        L[k:, k] /= gmpy2.sqrt(L[k, k])
    return L


class ExtendedLU:
    """The LU factorisation with row exchanges. A singular matrix gives infinite or undefined solutions."""

    def __init__(self, A: Array) -> None:
        LU, order = to_extended(A), np.arange(len(A))
        for k in range(len(A)):
            LU[k:, k] -= LU[k:, :k] @ LU[:k, k]
            pivot = k + int(np.abs(rounded(LU[k:, k])).argmax())
            LU[[k, pivot]], order[[k, pivot]] = LU[[pivot, k]], order[[pivot, k]]
            LU[k + 1 :, k] /= LU[k, k]
            LU[k, k + 1 :] -= LU[k, :k] @ LU[:k, k + 1 :]
        self._LU, self._order = LU, order

    def solve(self, B: Array) -> Array:
        """Return X with AX = B."""
        LU, X = self._LU, to_extended(B[self._order])
        for k in range(1, len(LU)):
            X[k] -= LU[k, :k] @ X[:k]
        for k in reversed(range(len(LU))):
            X[k] = (X[k] - LU[k, k + 1 :] @ X[k + 1 :]) / LU[k, k]
        return X
