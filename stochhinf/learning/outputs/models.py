"""State-space models of the predictor and its resamples: whole or cut down, at the log's rate or a slower one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import square_root, transposed
from .noise import Noise
from .regression import Predictor

_JUDGES = 10  # The resamples that tell how strong a state can be by chance.
_NEGLIGIBLE = 1e-9  # A state that is weaker than the strongest by this factor is round-off.


class StateNoise(NamedTuple):
    """Noise that adds `entry` w times the signal `size` (x, u) to the next state, for a white vector w."""

    entry: Array
    size: Array


@dataclass(frozen=True)
class Models:
    """A stack of plants x⁺ = A x + B u + Bv v + Be e + noises, y = C x + De e, where e is white with the variance 1."""

    A: Array
    B: Array
    Bv: Array
    Be: Array
    C: Array
    De: Array
    noises: tuple[StateNoise, ...] = ()

    def __len__(self) -> int:
        return len(self.A)

    def __getitem__(self, chosen: slice | Array) -> Models:
        noises = tuple(StateNoise(entry[chosen], size) for entry, size in self.noises)
        return Models(self.A[chosen], self.B[chosen], self.Bv[chosen], self.Be[chosen], self.C, self.De, noises)

    def with_noises(self, noises: Sequence[Noise], factors: Array) -> Models:
        """Add these noises, each plant with its own `factors` on them. One that enters as e does gets a state."""
        (q, n), m = self.C.shape, self.B.shape[2]
        through = np.array([noise.direction for noise in noises if noise.control is None]).reshape(-1, q).T
        more = through.shape[1]
        B, Bv, Be = (np.pad(X, [(0, 0), (0, more), (0, 0)]) for X in (self.B, self.Bv, self.Be))
        A, C = np.pad(self.A, [(0, 0), (0, more), (0, more)]), np.hstack([self.C, self.De @ through])
        A[:, :, n:] = Be @ through
        own, found = iter(np.eye(n + more)[n:]), []
        for noise, factor in zip(noises, factors.T, strict=True):
            entry = next(own) if noise.control is None else B[:, :, noise.control]
            size = np.append(noise.size[:q] @ C, noise.size[q : q + m])
            found.append(StateNoise((factor[:, None] * entry)[:, :, None], size))
        return Models(A, B, Bv, Be, C, self.De, tuple(found))

    def slowed(self, hold: int) -> Models:
        """Return the plants from every `hold`-th sample to the next, while u, v and the noises' sizes are held."""
        if hold == 1:
            return self

        def spread(entry: Array) -> Array:
            """Return the effect of an input in each of the samples, from the first to the last."""
            effects = [entry]
            for _ in range(hold - 1):
                effects.append(self.A @ effects[-1])
            return np.stack(effects[::-1], axis=2)

        def merged(effects: Array) -> Array:
            """Return at most one white input for each state, with the same effect."""
            return transposed(np.linalg.qr(transposed(effects.reshape(*effects.shape[:2], -1)))[1])

        errors = spread(self.Be)
        Be = np.concatenate([errors[:, :, 0], merged(errors[:, :, 1:])], axis=2)
        De = np.pad(self.De, [(0, 0), (0, Be.shape[2] - len(self.De))])
        noises = tuple(StateNoise(merged(spread(entry)), size) for entry, size in self.noises)
        B, Bv = spread(self.B).sum(axis=2), spread(self.Bv).sum(axis=2)
        return Models(np.linalg.matrix_power(self.A, hold), B, Bv, Be, self.C, De, noises)


@dataclass(frozen=True)
class Realisation:
    """The predictor as a system whose states are its predictions of all later outputs, in units of its errors."""

    predictor: Predictor
    controls: int

    @cached_property
    def _unit(self) -> Array:
        return square_root(self.predictor.errors)

    def _inputs(self, coefficients: Array) -> Array:
        """Return how the signals move the states, as (..., term, output, signal)."""
        return self.predictor.terms(np.linalg.solve(self._unit, coefficients)).swapaxes(-3, -2)

    def whole(self, coefficients: Array) -> Models:
        """Return the plants of a stack of coefficients."""
        (F, g), q = self.predictor.basis.network, len(self._unit)
        inputs = self._inputs(coefficients).reshape(len(coefficients), len(F) * q, -1)
        gain, B, Bv = np.split(inputs, [q, q + self.controls], axis=2)
        C = np.kron(g, self._unit)
        A = np.kron(F.T, np.eye(q)) + gain @ C
        return Models(A - self._damping @ A, B, Bv, gain @ self._unit, C, self._unit)

    @cached_property
    def _damping(self) -> Array:
        """What makes the lines decay. The inputs do not reach their states, so this leaves their effect as it is."""
        basis = self.predictor.basis
        rows: list[Array] = []
        rates: list[float] = []
        for z, mix, rate in self.predictor.lines:
            row = np.kron(basis.response(np.array([z]))[0], mix @ self._unit)
            parts = [row.real, row.imag] if z.imag else [row.real]
            rows, rates = rows + parts, rates + [rate] * len(parts)
        states = np.reshape(rows, (-1, basis.terms * len(self._unit)))
        return np.asarray(np.linalg.pinv(states) * rates @ states)

    @cached_property
    def _from_regressors(self) -> Array:
        """The tensor that turns a term's coefficient into each state's share of each regressor."""
        F, g = self.predictor.basis.network
        shares, power = np.eye(len(F))[:, :, None] * g, F.T
        for _ in range(self.predictor.basis.memory.bit_length() + 1):
            shares, power = shares + power @ shares @ power, power @ power
        return np.asarray(shares)

    @cached_property
    def _regressors(self) -> Array:
        """A root of their covariance."""
        size = len(self.predictor.ridge)
        moments = self.predictor.products[:size, :size] / self.predictor.samples
        return square_root(moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]))

    def _states(self, coefficients: Array) -> Array:
        """Return a root of the states' covariance over the log."""
        states = np.tensordot(self._from_regressors, self._inputs(coefficients), (0, 0)).swapaxes(1, 2)
        return states.reshape(-1, len(self._regressors)) @ self._regressors

    @cached_property
    def _principal(self) -> tuple[Array, Array]:
        directions, strengths, _ = np.linalg.svd(self._states(self.predictor.coefficients), full_matrices=False)
        return directions, strengths

    @property
    def most_states(self) -> int:
        """The number of states that are more than round-off."""
        strengths = self._principal[1]
        return max(1, int(np.count_nonzero(strengths > _NEGLIGIBLE * strengths[0])))

    @cached_property
    def evident_states(self) -> int:
        """The number of states that are stronger than any which the errors of the coefficients would make."""
        chance = [np.linalg.norm(self._states(error), 2) for error in self.predictor.deviations[:_JUDGES]]
        return int(np.clip(np.count_nonzero(self._principal[1] > np.median(chance)), 1, self.most_states))

    def truncated(self, order: int, coefficients: Array | None = None) -> Models:
        """Return the plant with the states that predicted most over the log, or those of other coefficients."""
        kept = self._principal[0][:, :order]
        whole = self.whole(self.predictor.coefficients[None] if coefficients is None else coefficients)
        B, Bv, Be = (kept.T @ X for X in (whole.B, whole.Bv, whole.Be))
        return replace(whole, A=kept.T @ whole.A @ kept, B=B, Bv=Bv, Be=Be, C=whole.C @ kept)
