"""The coupled Lyapunov equations of a plant that jumps, solved block by block.

P is block diagonal, with a block for each mode. With X[i] = Σ chances[i, j] P[j], the block i of L(P) is

    A[i]'P[i] + P[i]A[i] + Σ C[i]'X[i]C[i] + Σ rates[i, j] P[j].

GMRES is preconditioned by each mode's own equation, so a solve takes a time in proportion to the modes.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._common.types import EPS, Array
from .basics import BreakdownError, Map, block_diagonal, blocks, identity, is_finite, norm, transposed, triangle
from .krylov import gmres
from .lyapunov import DIRECT_STATES, DIRECT_UNKNOWNS, FULL_ACCURACY, DirectLyapunov, Lyapunov
from .noisefree import NoiseFree

_RESCUE_UNKNOWNS = 5000  # Up to here it takes a few seconds, and steps in where GMRES fails.
_MAX_APPLICATIONS = 300  # An equation that needs more is as good as singular.
_ROUGH = 0.5  # The accuracy of each mode's own solve, which leaves out the jumps anyway.
_ROUND_OFF = 100 * EPS  # Of the terms of L(P). No solve leaves a smaller residual.


def mixed(weights: Array, stack: Array) -> Array:
    """Return Σ weights[i, j] stack[j] for each i."""
    return np.asarray(weights.dot(stack.reshape(len(stack), -1)).reshape(stack.shape))


class CoupledLyapunov(Lyapunov):
    """A is (mode, n, n), and C is (mode, noise, n, n). Only the diagonal blocks of a matrix are read."""

    def __init__(self, A: Array, C: Array, rates: Array, chances: Array) -> None:
        self.A, self.C, self._rates, self._chances = A, C, rates, chances
        self.n, self._unknowns = A.shape[0] * A.shape[1], len(A) * len(triangle(A.shape[1])[0])
        self.is_iterative = self._unknowns > DIRECT_UNKNOWNS or A.shape[1] > DIRECT_STATES

    def _on_blocks(self, P: Array) -> Array:
        noises = transposed(self.C) @ mixed(self._chances, P)[:, None] @ self.C
        half = P @ self.A + (noises.sum(axis=1) + mixed(self._rates, P)) / 2
        return np.asarray(half + transposed(half))

    def apply(self, P: Array) -> Array:
        return block_diagonal(self._on_blocks(blocks(P, len(self.A))))

    def magnitude(self, P: Array) -> Array:
        return CoupledLyapunov(np.abs(self.A), np.abs(self.C), np.abs(self._rates), self._chances).apply(np.abs(P))

    def solve(self, W: Array, rtol: float = FULL_ACCURACY) -> Array:
        right = -blocks(W, len(self.A))
        if self.is_iterative and "_factors" not in vars(self):
            right = (right + transposed(right)) / 2
            X, residual = gmres(self._on_blocks, self._precondition, right, rtol, lambda: None, _MAX_APPLICATIONS)
            P = block_diagonal(X)
            if residual <= rtol * norm(right) or residual <= _ROUND_OFF * norm(self.magnitude(P)):
                return P
            if self._unknowns > _RESCUE_UNKNOWNS:
                raise BreakdownError("GMRES did not converge on the coupled Lyapunov equations")
        rows, columns, position = triangle(self.A.shape[1])
        packed = lapack.dgetrs(*self._factors, right[:, rows, columns].ravel())[0]
        if not is_finite(packed):
            raise BreakdownError("the Lyapunov equation is singular")
        return block_diagonal(packed.reshape(len(self.A), -1)[:, position])

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        drifts = np.array([DirectLyapunov.of(A, C[:0]).matrix for A, C in zip(self.A, self.C, strict=True)])
        noises = np.array([DirectLyapunov.of(0 * A, C).matrix for A, C in zip(self.A, self.C, strict=True)])
        matrix = (noises[:, :, None] * self._chances[:, None, :, None]).reshape(self._unknowns, -1)
        matrix += block_diagonal(drifts) + np.kron(self._rates, identity(drifts.shape[1]))
        return lapack.dgetrf(matrix)[:2]

    @cached_property
    def _solvers(self) -> list[Map]:
        """A loop can be stable only if each mode's own equation is, in which leaving the mode counts as decay."""
        eye, stays = identity(self.A.shape[1]), zip(self._rates.diagonal(), self._chances.diagonal(), strict=True)
        solvers: list[Map] = []
        for A, C, (rate, chance) in zip(self.A, self.C, stays, strict=True):
            part = NoiseFree(A + rate / 2 * eye, math.sqrt(chance) * C)
            try:
                solvers.append(part.by_doubling(_ROUGH))
            except BreakdownError:
                solvers.append(part.by_schur())
        return solvers

    def _precondition(self, stack: Array) -> Array:
        return np.array([solve(W) for solve, W in zip(self._solvers, stack, strict=True)])
