"""A quick model of the rounds so far. It only steers the experiment; the design is learned from the log."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY, Array
from ...linalg.basics import BreakdownError, norm, solve, solve_positive, square_root
from ...linalg.riccati import riccati
from .curvature import curvature
from .rounds import Round

_DRAWS = 20  # Models that the data allows as well as the estimate.
_SIGNIFICANT = 4  # Standard errors of an input's effect.
_MARGIN = 3  # Standard errors within which a coefficient counts as 0, and between which a motion lies.
_ROUND_OFF = 1e-12  # Of a regressor's energy. It keeps the fit to an exact log regular.
_LEAST_WEIGHT = 1e-6  # Each signal weighs this share of the heaviest, so that the holding gain sees every mode.
_LEAST_NOISE = 1e-4  # Of an output's spread. With none, spare lags would model slight curves as modes out of reach.
_SAMPLES_PER_REGRESSOR = 2
_SEARCHED = 4000  # A late effect is looked for in so many of the latest steps,
_LONGEST_DELAY = 400  # up to so many back.
_SIGNIFICANT_LATE = 4.5  # With so many tries, it needs more standard errors.
_REPLAYED = 1000  # The steps for which the response to the exploration alone is worked out.


class Weights(NamedTuple):
    """Those of the outputs and of the controls."""

    Q: Array
    R: Array


class Regressors(NamedTuple):
    """For the samples `at` of a log: the memory and the inputs, and the `motion` of the outputs in the next step."""

    at: Array
    memory: Array
    inputs: Array
    motion: Array

    @classmethod
    def of(cls, log: Round, lags: int) -> Regressors:
        """Take every step that has so many `lags`, counting the present."""
        k, signals = log.steps[log.position[log.steps] >= lags - 1], np.hstack([log.y, log.inputs])
        memory = np.hstack([log.y[k], *(signals[k - lag] for lag in range(1, lags))])
        return cls(k, memory, log.inputs[k], log.y[k + 1] - log.y[k])


@dataclass(frozen=True)
class RoughModel:
    """memory⁺ = A memory + B inputs, for signals over their `scale`. The stacks hold the estimate, and then draws.

    `errors` are what it misses of each step of each output.
    """

    A: Array
    B: Array
    errors: Array
    scale: Array
    log: Round
    rows: Regressors

    @classmethod
    def of(cls, log: Round, lags: int) -> RoughModel | None:
        """Fit it, or return None if the log is too short."""
        noise = _LEAST_NOISE * (lags > 1) * log.y.std(axis=0) * np.random.default_rng(0).standard_normal(log.y.shape)
        rows, q = Regressors.of(replace(log, y=log.y + noise), lags), log.y.shape[1]
        (count, size), k = rows.memory.shape, rows.at
        regressors = np.column_stack([rows.memory, rows.inputs, np.ones(count)])
        if count < _SAMPLES_PER_REGRESSOR * (regressors.shape[1] + q):
            return None
        scale = np.sqrt(np.mean(regressors**2, axis=0))
        scale[scale == 0] = 1
        regressors, motion = regressors / scale, rows.motion / scale[:q]
        seen = regressors
        if lags == 1:  # Earlier signals serve as instruments, or sensor noise would pass for a fast mode.
            before = k - (log.position[k] > 0)
            instruments = np.column_stack([log.y[before], log.explored[before], log.explored[k], np.ones(count)])
            instruments /= np.linalg.norm(instruments, axis=0) + TINY
            seen = instruments @ np.linalg.lstsq(instruments, regressors, rcond=None)[0]
        energies, directions = np.linalg.eigh(seen.T @ seen)
        root = directions / np.sqrt(energies.clip(0) + _ROUND_OFF * count)
        parts = motion.T @ seen @ root
        errors = motion - regressors @ root @ parts.T
        # Along a direction that the log has hardly moved in, chance gives huge coefficients, and so huge gains.
        fitted = np.where(np.abs(parts) > _MARGIN * errors.std(axis=0)[:, None], parts, 0) @ root.T
        chance = np.random.default_rng(0).standard_normal((1 + _DRAWS, *fitted.shape))
        chance[0] = 0
        step = np.zeros((1 + _DRAWS, size, len(scale) - 1))
        step[:, :q] = (fitted + square_root(errors.T @ errors / (count - len(scale))) @ chance @ root.T)[:, :, :-1]
        step[:, :q, :q] += np.eye(q)
        # The rest of the memory is the outputs and the inputs of this step, and then the older part.
        sources = np.r_[:q, size : len(scale) - 1, q:size][: size - q]
        step[:, np.arange(q, size), sources] = scale[sources] / scale[q:size]
        return cls(step[:, :, :size], step[:, :, size:], errors, scale[:-1], log, rows)

    @property
    def _q(self) -> int:
        return int(self.log.y.shape[1])

    @cached_property
    def _by_input(self) -> Array:
        """The coefficients of the inputs, as (draw, output, lag, input)."""
        q, inputs = self._q, self.B.shape[2]
        earlier = self.A[:, :q, q:].reshape(len(self.A), q, self.A.shape[1] // (q + inputs), q + inputs)
        return np.concatenate([self.B[:, :q, None], earlier[..., q:]], axis=2)

    @property
    def seen(self) -> Array:
        """Which inputs have a significant effect."""
        errors = np.sqrt(np.mean((self._by_input[1:] - self._by_input[0]) ** 2, axis=0))
        return np.asarray((np.abs(self._by_input[0]) > _SIGNIFICANT * errors).any(axis=(0, 1)))

    def _pushes(self, latest: Round) -> Array:
        explored = np.sqrt(np.mean(latest.explored**2, axis=0)) / self.scale[self.A.shape[1] :]
        return np.asarray(np.linalg.norm(self._by_input[0], axis=1) * explored)

    def effects(self, latest: Round) -> Array:
        """Return the share of each output's motion in a round that each exploration causes, as (output, input)."""
        moved = np.sqrt(np.mean(np.diff(latest.y, axis=0)[latest.steps] ** 2, axis=0)) / self.scale[: self._q]
        return np.asarray((self._pushes(latest) / (moved[:, None] + TINY)).clip(0, 1))

    def clarity(self, latest: Round) -> Array:
        """Return each exploration's effect in a round over the model's errors, in the output that shows it best."""
        return np.asarray((self._pushes(latest) / (self.errors.std(axis=0)[:, None] + TINY)).max(axis=0) * self.seen)

    @cached_property
    def late(self) -> Array:
        """Which inputs act mainly after more steps than the model remembers. That shows in its errors."""
        at, errors = self.rows.at[-_SEARCHED:], self.errors[-_SEARCHED:]
        explored, position = self.log.explored / self.scale[self.A.shape[1] :], self.log.position[at]
        strongest = np.zeros((self._q, self.B.shape[2]))
        for lag in range(self._by_input.shape[2], min(_LONGEST_DELAY, position.max())):
            earlier = explored[at - lag] * (position >= lag)[:, None]
            products = np.abs(errors.T @ earlier)
            shown = products > _SIGNIFICANT_LATE * np.sqrt((errors**2).T @ earlier**2)
            strongest = np.maximum(strongest, shown * products / ((earlier**2).sum(axis=0) + TINY))
        unit = self.errors.std(axis=0)[:, None] + TINY
        prompt = np.linalg.norm(self._by_input[0], axis=1) * self.seen
        return np.asarray((strongest / unit).max(axis=0) > (prompt / unit).max(axis=0))

    def _closed(self, gain: Array) -> Array:
        size, m = self.A.shape[1], len(gain)
        return np.asarray(self.A - self.B[:, :, :m] @ (gain * self.scale[:size] / self.scale[size : size + m, None]))

    @property
    def _discount(self) -> float:
        """A log says nothing of modes that are slower than it is long. To stabilise those would take absurd gains."""
        return math.exp(-1 / len(self.rows.at))

    def held_share(self, gain: Array) -> float:
        """Return the share of the models in which, under a gain, no mode grows noticeably in the length of the log."""
        return float(np.mean(self._discount * np.abs(np.linalg.eigvals(self._closed(gain))).max(axis=1) < 1))

    def motion(self, gain: Array) -> tuple[float, float]:
        """Return how far the fastest mode moves in a step under a gain, relative to its size: at least and at most."""
        motions = np.abs(np.linalg.eigvals(self._closed(gain)) - 1).max(axis=1)
        margin = _MARGIN * math.sqrt(np.mean((motions[1:] - motions[0]) ** 2))
        return max(0.0, float(motions[0]) - margin), float(motions[0]) + margin

    def forced(self, gain: Array, latest: Round) -> Array:
        """Return the root mean square of the outputs that a round's exploration alone causes, under a holding gain."""
        A, pushes = self._closed(gain)[0], latest.explored[:_REPLAYED] / self.scale[self.A.shape[1] :] @ self.B[0].T
        memory, total = np.zeros(len(A)), np.zeros(len(A))
        for push in pushes:
            memory = A @ memory + push
            total += memory**2
        return np.asarray(np.sqrt(total / len(pushes)) * self.scale[: len(A)])[: self._q]

    def regulator(self, weights: Weights, draw: int = 0) -> Array | None:
        """Return the optimal gain on the memory, or None if there is none."""
        (_, size, _), q, m = self.B.shape, self._q, len(weights.R)
        A, B = self._discount * self.A[draw], self._discount * self.B[draw, :, :m]
        outputs, controls = self.scale[:q], self.scale[size : size + m]
        Q, R = weights.Q * np.outer(outputs, outputs), weights.R * np.outer(controls, controls)
        Q = Q + _LEAST_WEIGHT * (norm(Q) or norm(R)) * np.eye(q)
        try:
            P = riccati(A, B @ solve_positive(R / norm(R), B.T), np.pad(Q, (0, size - q)) / norm(R), discrete=True)
            gain = solve(R / norm(R) + B.T @ P @ B, B.T @ P @ A)
        except BreakdownError:
            return None
        return controls[:, None] * gain / self.scale[:size] if np.isfinite(gain).all() else None

    def gain_error(self, weights: Weights) -> float:
        """Return the relative standard error of the optimal gain, by its effect on the log."""
        own, *others = (self.regulator(weights, draw) for draw in range(1 + _DRAWS // 2))
        if own is None or any(other is None for other in others):
            return math.inf
        memory = self.rows.memory[-_REPLAYED:].T
        return math.sqrt(np.mean([norm((other - own) @ memory) ** 2 for other in others])) / (norm(own @ memory) + TINY)

    def curvature(self) -> float:
        """Return the largest share of an output's motion that is significantly not linear."""
        return curvature(np.hstack([self.rows.memory, self.rows.inputs]), self.rows.motion)
