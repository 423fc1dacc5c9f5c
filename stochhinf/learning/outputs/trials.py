"""One controller on a stack of models: which loops are stable, what they cost, and their levels.

These are estimates for comparing controllers and counting resamples. The design itself is proved elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...games.model_game import ModelGame
from ...linalg.basics import transposed
from ...linalg.coordinates import balanced_truncation
from ...model.controller import Controller
from ...model.plant import Plant
from .models import Models

# A loop is stable if its matrix has shrunk to the first size after at most so many squarings, and is taken for
# unstable once it has grown to the second. That decides a decay of 1e-7 in a sample.
_SQUARINGS, _DECAYED, _GROWN = 28, 1e-4, 1e12
_NEGLIGIBLE = 1e-4  # A loop's weakest states, with this share of its Hankel singular values, do not affect its level.


class Goal(NamedTuple):
    """The output z = `output` (y, u, d), for the disturbances d = (v, those that enter as the controls do, e).

    A unit of each moves the scaled plant as much as `logged` times v, `pushes` on the controls, and `errors` times e.
    """

    output: Array
    logged: Array
    pushes: Array
    errors: float

    def pushed(self, share: float) -> Goal:
        """Return it with disturbances on the controls; if it has none, of this share of their spread in the log."""
        return self if self.pushes.size else self._replace(pushes=share * self.errors * np.eye(len(self.pushes)))

    def disturbances(self, models: Models) -> tuple[Array, Array]:
        """Return how d enters the states of each model, and how it enters the outputs."""
        Bd = np.concatenate([models.Bv * self.logged, models.B @ self.pushes, models.Be * self.errors], axis=2)
        return Bd, np.pad(models.De * self.errors, [(0, 0), (Bd.shape[2] - models.De.shape[1], 0)])

    def performance(self, models: Models) -> Array:
        """Return z as a function of (x, u, d)."""
        q, width = len(models.C), sum(models.B.shape[1:]) + self.disturbances(models[:1])[1].shape[1]
        z = np.hstack([self.output[:, :q] @ models.C, self.output[:, q:]])
        return np.pad(z, [(0, 0), (0, width - z.shape[1])])


@dataclass(frozen=True)
class Loops:
    """A stack of closed loops. `step`, the output `z` and each noise's size are functions of their states and d."""

    step: Array
    z: Array
    entries: list[Array]
    sizes: Array

    @classmethod
    def of(cls, models: Models, controller: Controller, goal: Goal) -> Loops:
        """Close them."""
        (Bd, Dd), n, k = goal.disturbances(models), models.C.shape[1], len(controller.A)
        x, own, d = np.split(np.eye(n + k + Dd.shape[1]), [n, n + k])
        y = models.C @ x + Dd @ d
        u, memory = controller.C @ own + controller.D @ y, controller.A @ own + controller.B @ y
        plant = np.concatenate([models.A, np.zeros((len(models), n, k)), Bd], axis=2) + models.B @ u
        step = np.concatenate([plant, np.broadcast_to(memory, (len(models), *memory.shape))], axis=1)
        entries = [np.pad(noise.entry, [(0, 0), (0, k), (0, 0)]) for noise in models.noises]
        sizes = np.array([noise.size for noise in models.noises]).reshape(-1, n + len(u)) @ np.vstack([x, u])
        return cls(step, goal.performance(models) @ np.vstack([x, u, d]), entries, sizes)

    def are_stable(self) -> Array:
        """Tell which are mean-square stable."""
        return self._analysed([])[0]

    def costs(self) -> Array:
        """Return the steady E z'z under a white d; it is inf for an unstable loop."""
        stable, gains = self._analysed([self.z])
        costs, r = np.full(len(stable), np.inf), len(self.entries)
        gains = gains[stable]
        variances = np.linalg.solve(np.eye(r) - gains[:, :r, :r], gains[:, :r, r:])
        costs[stable] = gains[:, r, r] + (gains[:, r:, :r] @ variances)[:, 0, 0]
        return costs

    def _analysed(self, outputs: list[Array]) -> tuple[Array, Array]:
        """Return which are stable, and the variance that each noise and d give each noise's size and each output."""
        n, r = self.step.shape[1], len(self.entries)
        outputs, inputs = [*self.sizes[:, None], *outputs], [*self.entries, self.step[:, :, n:]]
        stable, values = _sums(self.step[:, :, :n], np.array([X[:, :n].T @ X[:, :n] for X in outputs]))
        gains = np.stack([(values @ X[:, None] * X[:, None]).sum(axis=(2, 3)) for X in inputs], axis=2)
        gains[:, :, r] += [(X[:, n:] ** 2).sum() for X in outputs]
        if r:
            stable[stable] = np.abs(np.linalg.eigvals(gains[stable, :r, :r])).max(axis=1) < 1
        return stable, gains

    def game(self, i: int, inverse_gamma: float) -> ModelGame:
        """Return the game that a stable loop leaves to d, without the states that do not matter to it."""
        n = self.step.shape[1]
        A, entries = self.step[i, :, :n], [entry[i] for entry in self.entries]
        driven, seen = np.hstack([self.step[i, :, n:], *entries]), np.vstack([self.z, self.sizes])[:, :n]
        moment, value = _sums(np.array([A.T, A]), np.array([[driven @ driven.T], [seen.T @ seen]]))[1][:, 0]
        (back, into), strengths = balanced_truncation(moment, value)
        kept = max(1, np.count_nonzero(strengths[::-1].cumsum() > _NEGLIGIBLE * strengths[0]))
        back, into = back[:, :kept], into[:kept]
        signals = np.zeros((self.step.shape[2], kept + self.step.shape[2] - n))
        signals[:n, :kept], signals[n:, kept:] = back, np.eye(len(signals) - n)
        pairs = zip(entries, self.sizes @ signals, strict=True)
        G = np.array([np.outer(column, size) for entry, size in pairs for column in (into @ entry).T])
        F, z = into @ self.step[i] @ signals, self.z @ signals
        return ModelGame.of(Plant(F, G.reshape(-1, *F.shape), z.T @ z, 0, True), inverse_gamma)


def _sums(A: Array, weights: Array) -> tuple[Array, Array]:
    """Return which of a stack of matrices are stable, and for those the sum of A'ᵏ W Aᵏ over k for each weight W."""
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
