"""Least squares on signals, which are rows of many samples."""

from __future__ import annotations

import numpy as np

from .._common.types import TINY, Array

_RIDGE = 1e-12  # Of each regressor's energy. It lets regressors repeat each other.


def unexplained(signals: Array, regressors: Array) -> Array:
    """Return what is left of the signals once the regressors are fitted to them."""
    products = regressors @ regressors.T
    products += np.diag(_RIDGE * products.diagonal() + TINY)
    return np.asarray(signals - np.linalg.solve(products, regressors @ signals.T).T @ regressors)


def orthonormal(signals: Array, least: float) -> Array:
    """Return orthonormal rows with the same span, less the directions whose energy is no more than `least`."""
    values, vectors = np.linalg.eigh(signals @ signals.T)
    return np.asarray((vectors[:, values > least] / np.sqrt(values[values > least])).T @ signals)
