"""Whether the controls reach the plant's modes if its noise is ignored. The report shows this; nothing rests on it."""

from __future__ import annotations

import control
import numpy as np

from .._common.types import TINY, Array
from ..linalg.coordinates import balancing

_CTRB_RELIABLE_STATES = 6  # The controllability matrix has the powers of A, so beyond this size its rank is doubtful,
_CTRB_STATES = 50  # and beyond this one void.
_PBH_BY_SVD_STATES = 100  # An SVD for each pole is O(n⁴).
_ZERO = 1e-12  # For matrices of unit size, with room for the round-off of their eigenvalues.


def _scaled_pair(A: Array, B: Array) -> tuple[Array, Array, float]:
    """Return (A, B) balanced and of unit size, so that rank decisions do not depend on units; and A's divisor."""
    change = balancing(A, np.zeros((0, *A.shape)), B @ B.T)
    A, B = change.dynamics(A), change.inputs(B)
    unit = float(np.linalg.norm(A, 1)) or 1.0
    return A / unit, B / np.abs(B).max(axis=0).clip(TINY), unit


def controllability(A: Array, B: Array) -> str:
    """Describe the rank of the controllability matrix."""
    if len(A) > _CTRB_STATES:
        return f"not computed: its rank means nothing above {_CTRB_STATES} states"
    rank = np.linalg.matrix_rank(control.ctrb(*_scaled_pair(A, B)[:2]))
    if rank < len(A) and len(A) > _CTRB_RELIABLE_STATES:
        return f"rank {rank} of {len(A)} (unreliable at this size; see the PBH test)"
    return f"rank {rank} of {len(A)}"


def passes_pbh(A: Array, B: Array, discrete: bool = False) -> bool:
    """Tell whether the controls reach every mode that does not decay."""
    A, B, unit = _scaled_pair(A, B)
    poles, left = np.linalg.eig(A.T)
    suspect = ((np.abs(poles) - 1 / unit if discrete else poles.real) > -_ZERO) & (poles.imag >= 0)
    if len(A) > _PBH_BY_SVD_STATES:
        return bool((np.linalg.norm(B.T @ left[:, suspect], axis=0) > _ZERO).all())
    pencils = (np.hstack([A - pole * np.eye(len(A)), B]) for pole in poles[suspect])
    return all(np.linalg.svd(pencil, compute_uv=False)[-1] > _ZERO for pencil in pencils)
