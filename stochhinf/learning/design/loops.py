"""One controller on a stack of models: which loops are stable, what they cost, and their levels.

These are estimates for comparing controllers and counting resamples. The design itself is proved elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...games.model_game import ModelGame
from ...linalg.basics import row_factor, transposed
from ...linalg.coordinates import balanced_truncation
from ...linalg.response import frequency_response
from ...model.loop import ClosedLoop
from ...model.plant import Plant
from ..resamples import Models

_SQUARINGS = 28  # Of a loop's matrix. They decide a decay of 1e-7 in a sample.
_DECAYED = 1e-4  # A sum over the powers of that matrix ends once they have shrunk to this size.
_GROWN = 1e12  # A loop is taken for unstable once they have grown to this one.
_NEGLIGIBLE = 1e-4  # A loop's weakest states, with this share of its Hankel singular values, do not affect its level.
_ANGLES = np.r_[np.geomspace(1e-4, 1, 80), np.linspace(0, np.pi, 80)]  # With those of the poles, they find a peak.


@dataclass(frozen=True)
class Loops:
    """A stack of closed loops. `step`, the weight W and each noise's size read their states and disturbances."""

    step: Array
    W: Array
    entries: Array
    sizes: Array

    @classmethod
    def of(cls, models: Models, loop: ClosedLoop, shared: int) -> Loops:
        """Put the models in the place of a loop's plant. They have its first disturbances, so many in number."""
        plant, (n, width), count = loop.plant, models.base.shape, len(models.coefficients)
        own, errors = len(models.states), len(plant.names.errors)
        rest, inputs = len(plant.F) - own, width - n - plant.controls
        x, others, d, e = np.split(np.eye(n + rest + inputs + errors), np.cumsum([n, rest, inputs]))
        states, w = np.vstack([models.states @ x, others]), np.zeros((plant.B2.shape[1], x.shape[1]))
        w[:shared], w[len(plant.names.disturbances) :][:errors] = d[:shared], e
        u = loop.gain @ states + loop.passed @ w
        s, theirs = np.vstack([states, u, w]), np.vstack([x, u, d])
        moved = models.base @ theirs + models.coefficients @ (models.signals @ theirs)
        step = np.concatenate([moved, np.broadcast_to(plant.F[own:] @ s, (count, *others.shape))], axis=1)
        entries = np.pad(models.entries, [(0, 0), (0, 0), (0, rest), (0, 0)])
        units = scipy.linalg.matrix_balance(step[0, :, : n + rest], permute=False, separate=True)[1][0][:, None]
        scale = np.append(units, np.ones(inputs + errors))
        s, sizes = s * scale, models.sizes @ theirs * scale
        return cls(step * scale / units, s.T @ plant.W @ s, entries / units, sizes)

    def are_stable(self) -> Array:
        """Tell which are mean-square stable: without the noises, and then in the loop that those close."""
        stable, gains = self._noise_gains(self.W[:0, None])
        if len(self.sizes):
            stable[stable] = np.abs(np.linalg.eigvals(gains[stable])).max(axis=1) < 1
        return stable

    def _noise_gains(self, weights: Array) -> tuple[Array, Array]:
        """Return which are stable without the noises, and what each adds to each size's square and to `weights`."""
        n = self.step.shape[1]
        squares = self.sizes[:, :n, None] * self.sizes[:, None, :n]
        stable, values = _sums(self.step[:, :, :n], np.concatenate([squares, weights[:, :n, :n].reshape(-1, n, n)]))
        return stable, (values[:, :, None] @ self.entries[:, None] * self.entries[:, None]).sum(axis=(3, 4))

    def peaks(self) -> Array:
        """Return each stable loop's largest gain on a grid of frequencies, for disturbances that ignore the noises.

        The loops differ from the first in a few signals, so its response is found once, and closed again through those.
        """
        (count, n, _), r, changes = self.step.shape, len(self.sizes), self.step - self.step[0]
        signals, z, A = (
            row_factor(np.tensordot(changes, changes, ((0, 1), (0, 1)))),
            row_factor(self.W),
            self.step[0, :, :n],
        )
        prices = np.ones((count, len(z) + r))
        if r:
            gains = self._noise_gains(self.W[None])[1]
            prices[:, len(z) :] = np.sqrt((gains[:, r:] @ np.linalg.inv(np.eye(r) - gains[:, :r]))[:, 0].clip(0))
        angles = np.unique(np.concatenate([_ANGLES, np.abs(np.log(np.linalg.eigvals(A) + 0j).imag)]))
        rows, k, peaks = np.vstack([signals, z, self.sizes]), len(signals), np.empty(count)
        seen = frequency_response(A.T, rows[:, :n].T, np.eye(n), np.exp(1j * angles)).swapaxes(1, 2)
        seen = np.ascontiguousarray(seen)  # Or else each product below would copy it.
        first, entries = seen @ self.step[0, :, n:] + rows[:, n:], changes @ np.linalg.pinv(signals)
        for i, entry in enumerate(entries):
            through = np.tensordot(seen, entry, 1)
            response = first[:, k:] + through[:, k:] @ np.linalg.solve(np.eye(k) - through[:, :k], first[:, :k])
            response *= prices[i, :, None]
            sizes = np.linalg.norm(response, axis=(1, 2))  # No gain exceeds this, so few frequencies can hold the peak.
            near = sizes >= np.linalg.norm(response[sizes.argmax()], 2) * (1 - _NEGLIGIBLE)
            peaks[i] = np.linalg.norm(response[near], 2, axis=(1, 2)).max()
        return peaks

    def cost(self) -> float:
        """Return the first one's steady cost under white disturbances, without the noises; inf if it is unstable."""
        n = self.step.shape[1]
        (stable,), ((P,),) = _sums(self.step[:1, :, :n], self.W[None, :n, :n])
        B = self.step[0, :, n:]
        return float(np.vdot(P @ B, B) + self.W[n:, n:].trace()) if stable else np.inf

    def game(self, i: int) -> ModelGame:
        """Return the game that a stable loop leaves to the disturbances, without the states that do not matter."""
        n, width = self.step.shape[1:]
        A, driven, sizes = self.step[i, :, :n], np.hstack([self.step[i, :, n:], *self.entries[i]]), self.sizes[:, :n]
        sources = np.array([[driven @ driven.T], [self.W[:n, :n] + sizes.T @ sizes]])
        (back, into), strengths = balanced_truncation(*_sums(np.array([A.T, A]), sources)[1][:, 0])
        kept = max(1, np.count_nonzero(strengths[::-1].cumsum() > _NEGLIGIBLE * strengths[0]))
        signals, into = scipy.linalg.block_diag(back[:, :kept], np.eye(width - n)), into[:kept]
        F, G = into @ self.step[i] @ signals, np.einsum("jik,js->jkis", into @ self.entries[i], self.sizes @ signals)
        return ModelGame.of(Plant(F, G.reshape(-1, *F.shape), signals.T @ self.W @ signals, 0, True))


def _sums(A: Array, weights: Array) -> tuple[Array, Array]:
    """Return which of a stack of matrices are stable, and for those Σ A'ᵏ W Aᵏ for each W, by Smith's doubling."""
    shape = len(A), weights.shape[-3] if weights.size else 0, *A.shape[1:]
    stable, sums, open_ = np.zeros(len(A), bool), np.zeros(shape), np.arange(len(A))
    partial = np.array(np.broadcast_to(weights, shape)) if weights.size else sums
    for _ in range(_SQUARINGS):
        sizes = np.sqrt(np.einsum("bij,bij->b", A, A))
        # A power with a norm below 1 is stable, and one whose trace is above twice its order is not.
        decayed = sizes < (_DECAYED if weights.size else 1 - _DECAYED)
        undecided = ~decayed & (sizes < _GROWN) & (np.abs(np.einsum("bii->b", A)) <= 2 * A.shape[1])
        stable[open_[decayed]], sums[open_[decayed]] = True, partial[decayed]
        if not undecided.all():
            A, partial, open_ = A[undecided], partial[undecided], open_[undecided]
        if not len(A):
            break
        A, partial = A @ A, partial + transposed(A)[:, None] @ partial @ A[:, None]
    return stable, sums
