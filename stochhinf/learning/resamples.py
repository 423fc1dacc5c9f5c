"""Stacks of plants that one experiment might as well have shown: the estimate, and then its bootstrap replicates.

All are in the user's units, and read s = (x, u, v) as a `Plant` does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from ..linalg.basics import transposed, with_zeros
from ..model.plant import Plant
from ..system import StochasticLinearSystem


class Plants(NamedTuple):
    """Plants in the logged states: the drift F and the noises G of each.

    A noise too weak to be told from chance may still be there. So each replicate has one more than the estimate, whose
    last is zero. Stability is judged with it.
    """

    F: Array
    G: Array

    def part(self, chosen: Any, spread: float = 1.0) -> Plants:
        """Return some of them, with drifts that are `spread` times as far from the estimate's."""
        return Plants(self.F[0] + spread * (self.F[chosen] - self.F[0]), self.G[chosen])

    def as_estimated(self) -> Plants:
        """Return them without that last noise, unless it is the only one."""
        return Plants(self.F, self.G[:, : max(1, self.G.shape[1] - 1)])

    def within(self, plant: Plant) -> list[Plant]:
        """Return a plant, with its cost, sensors and integrators, for the dynamics of each."""
        (n, width), plants = self.F.shape[1:], []
        rows = np.eye(len(plant.W))[np.r_[:n, len(plant.F) : len(plant.F) + width - n]]
        for F, G in zip(self.F @ rows, self.G @ rows, strict=True):
            plants.append(plant._replace(F=np.vstack([F, plant.F[n:]]), G=np.eye(len(plant.F), n) @ G))
        return plants


class Models(NamedTuple):
    """Discrete plants in states of their own, with F = `base` + `coefficients` @ `signals`.

    Their last inputs are white: the innovations. The noise j adds `entries`[:, j] w times the signal `sizes`[j] (x, u)
    to the next state, for a white vector w. `states` gives the states of the user's model from these.
    """

    base: Array
    signals: Array
    coefficients: Array
    entries: Array
    sizes: Array
    states: Array

    @classmethod
    def of(cls, F: Array, states: Array) -> Models:
        """Return a stack without noises. Only the columns in which its plants differ are kept for each."""
        varying, (count, n, width) = (F[0] != F).any(axis=(0, 1)), F.shape
        noises = np.zeros((count, 0, n, 1)), np.zeros((0, width))
        return cls(F[0] * ~varying, np.eye(width)[varying], F[..., varying], *noises, states)

    @classmethod
    def of_plant(cls, plant: Plant) -> Models:
        """Return a stack of the one plant, without its integrators. Each of its noises has the rank 1."""
        n, last = plant.physical, plant.u.stop + len(plant.names.disturbances)
        columns = np.r_[:n, plant.u.start : last]
        left, strength, right = np.linalg.svd(plant.G[:, :n][..., columns], full_matrices=False)
        entries = (left[..., :1] * strength[:, :1, None])[None]
        return cls.of(plant.F[None, :n][..., columns], np.eye(n))._replace(entries=entries, sizes=right[:, 0])

    @property
    def F(self) -> Array:
        """The matrix of each, which takes s to the next state."""
        return np.asarray(self.base + self.coefficients @ self.signals)

    def part(self, chosen: Any, spread: float = 1.0) -> Models:
        """Return some of them, `spread` times as far from the estimate."""
        coefficients, entries = (X[0] + spread * (X[chosen] - X[0]) for X in (self.coefficients, self.entries))
        return self._replace(coefficients=coefficients, entries=entries)

    def slowed(self, hold: int, held: int) -> Models:
        """Return the plants from every `hold`-th sample to the next, while the first `held` inputs are held.

        The noises' sizes are held too. The white inputs of the later samples become further inputs.
        """
        if hold == 1:
            return self
        A, B = np.split(self.F, [len(self.base)], axis=2)

        def effects(entry: Array, step: Array) -> Array:
            """Return the effect of an input in each of the samples, from the last to the first."""
            found = [entry]
            for _ in range(hold - 1):
                found.append(step @ found[-1])
            return np.stack(found, axis=-2)

        def merged(effects: Array) -> Array:
            """Return at most one white input for each state, with the same effect."""
            columns = effects.reshape(*effects.shape[:-2], effects.shape[-2] * effects.shape[-1])
            return transposed(np.linalg.qr(transposed(columns))[1])

        steady, white = np.split(effects(B, A), [held], axis=3)
        parts = np.linalg.matrix_power(A, hold), steady.sum(axis=2), white[:, :, -1], merged(white[:, :, :-1])
        F, entries = np.concatenate(parts, axis=2), merged(effects(self.entries, A[:, None]))
        sizes = np.pad(self.sizes, [(0, 0), (0, parts[3].shape[2])])
        return Models.of(F, self.states)._replace(entries=entries, sizes=sizes)

    def within(self, plant: Plant) -> list[Plant]:
        """Return the mean dynamics of each, with a plant's sensors and integrators, and with no cost or disturbance."""
        n, r, m = len(self.base), len(plant.reading), plant.controls
        Y = np.hstack([plant.Cy[:, : plant.physical] @ self.states, np.zeros((len(plant.Cy), r)), plant.Du])
        integrals = plant.step * plant.reading @ Y + plant.integrators()[0] @ np.eye(r, n + r + m, n)
        bare = plant._replace(G=np.zeros((0, n + r, n + r + m)), W=np.zeros((n + r + m,) * 2), Y=Y)
        return [bare._replace(F=np.vstack([F, integrals])) for F in with_zeros(self.F[..., : n + m], n, r)]

    def system(self, controls: int, inputs: Sequence[str], **arguments: Any) -> StochasticLinearSystem:
        """Return the first of them as users state a plant."""
        n = len(self.base)
        G = np.einsum("jik,js->jkis", self.entries[0], self.sizes).reshape(-1, *self.base.shape)
        (A, B1, B2), (C, D, _) = (np.split(X, [n, n + controls], axis=-1) for X in (self.F[0], G))
        return StochasticLinearSystem(A, B1, B2, list(C) or None, list(D) or None, inputs=inputs, **arguments)
