"""A closed loop as a function of the controller's gain [D C; B A], in units that suit the plant.

Only the search uses it. For a digital controller it steps from sample to sample, and the real loop is `lft`'s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ..._common.types import TINY, Array
from ...linalg.basics import BreakdownError, identity, norm, row_factor, solve, with_zeros
from ...model.plant import Plant
from ..output_feedback.model import Model

_EVERY_STATE = 1e-8  # Of the disturbances' variance. It gives a loop a cost where they do not reach z.
_FASTEST_CROSSOVER = 3.0  # Of the plant's rate. For a discrete loop it is a radian in each step.
_BELOW_POLES = 3.0  # The slowest is this factor below the plant's poles,
_NARROWEST_BAND = 30.0  # or with an integrator this one, which is also the least from the fastest.
_AT_ORIGIN = 1e-6  # Of the plant's rate. A slower pole is an integrator, or a weight's stand-in for one.


@dataclass(frozen=True)
class Loop:
    """The `rows` of the drift F, of the output z and of each noise G, one above the other. All read (x, w)."""

    rows: Array
    n: int
    outputs: int
    discrete: bool

    F = property(lambda self: self.rows[: self.n])
    Z = property(lambda self: self.rows[self.n : self.n + self.outputs])
    G = property(lambda self: self.rows[self.n + self.outputs :].reshape(-1, *self.F.shape))
    is_noisy = property(lambda self: len(self.rows) > self.n + self.outputs)

    @property
    def plant(self) -> Plant:
        """The same as a plant without controls."""
        return Plant(self.F, self.G, self.Z.T @ self.Z, 0, self.discrete)

    @cached_property
    def eigen(self) -> tuple[Array, Array]:
        """The poles of the mean, and their vectors."""
        return np.linalg.eig(self.F[:, : self.n])

    @property
    def poles(self) -> Array:
        """Those of the mean."""
        return self.eigen[0]

    @cached_property
    def decays(self) -> Array:
        """Half the rate at which the square of each mode decays; for a discrete loop, half the share lost in a step."""
        return (1 - np.abs(self.poles) ** 2) / 2 if self.discrete else -self.poles.real

    def slope_of_poles(self, weights: Array) -> Array:
        """Return the slope in the `rows` of whatever changes by Re Σ `weights` dλ with the poles λ."""
        vectors, slope = self.eigen[1], np.zeros(self.rows.shape)
        slope[: self.n, : self.n] = np.linalg.solve(vectors.T, (vectors * weights).T).real
        return slope

    def slope_of_form(self, P: Array, moment: Array) -> Array:
        """Return the slope of tr(M(P) `moment`) in the `rows`, for a second moment of (x, w)."""
        drift = P @ (self.F @ moment if self.discrete else moment[: self.n])
        return 2 * np.concatenate([drift, self.Z @ moment, *(P @ self.G @ moment)])

    def balanced(self) -> tuple[Loop, Array]:
        """Return the loop in balanced states, and the factor by which that multiplies each entry of the `rows`."""
        n, sizes = self.n, np.zeros((self.n + 1, self.n + 1))
        moved = np.abs(self.F) + np.abs(self.G).sum(axis=0)
        sizes[:n, :n], sizes[:n, n], sizes[n, :n] = (
            moved[:, :n],
            moved[:, n:].sum(axis=1),
            np.abs(self.Z[:, :n]).sum(axis=0),
        )
        units = lapack.dgebal(sizes, scale=1, permute=0)[3]
        states, rest = units[:n] / units[n], np.ones(len(self.rows.T) - n)
        given = np.concatenate([states, np.ones(self.outputs), np.tile(states, len(self.G))])
        factors = np.append(states, rest) / given[:, None]
        loop = Loop(self.rows * factors, n, self.outputs, self.discrete)
        if "eigen" in vars(self):
            vectors = self.eigen[1] / states[:, None]
            vars(loop)["eigen"] = self.poles, vectors / np.abs(vectors).max(axis=0)
        return loop, factors


@dataclass(frozen=True)
class OpenLoop:
    """The loop has the rows `base` + `entry` K `read`, for the gain K in the user's units.

    K takes y, the integrals, any references and the controller's states to u and the change of those states. The
    sensors read `direct` times what K gives. `time` is the loop's unit of time in the user's, and the controller has
    `own` states.
    """

    base: Loop
    entry: Array
    read: Array
    direct: Array | None
    time: float
    own: int

    @classmethod
    def of(cls, model: Model, own: int, references: int = 0) -> OpenLoop:
        """Append so many states to the plant, which the controller reads and moves. Its `references` are zero."""
        problem, (states, controls, sensors, time), r = model.observed, model.units, model.integrators
        (n, k, m), plant = problem.sizes, problem.plant.with_states([""] * own)
        plant = plant.mapped(lambda X: with_zeros(X, n + own + m, own), controls=m + own)
        plant.B1[n:, m:] = np.eye(own) * (1 if problem.discrete else time)
        Z = row_factor(plant.W)
        rows = np.concatenate([plant.F, Z, *plant.G])
        read = np.vstack([plant.measurement, np.eye(len(plant.W))[np.r_[k : k + r, n : n + own]]])
        read *= np.concatenate([sensors, states[len(states) - r :], np.ones(own)])[:, None]
        read = with_zeros(read, len(read) - own, references, -2)
        entry, Du = rows[:, plant.u] / np.append(controls, np.ones(own)), model.plant.Du
        direct = np.pad(Du, [(0, r + references + own), (0, own)]) if Du.any() and not model.timing else None
        base = Loop(np.delete(rows, plant.u, axis=1), n + own, len(Z), problem.discrete)
        step = model.timing.sample_time if model.timing else model.plant.step
        return cls(base, entry, np.delete(read, plant.u, axis=1), direct, step or time, own)

    @property
    def variances(self) -> Array:
        """Those of a disturbance on each of the plant's states: a little, or where there is no other, 1."""
        size = norm(self.base.F[:, self.base.n :]) ** 2
        return (_EVERY_STATE * size or 1.0) * (np.arange(self.base.n) < self.base.n - self.own)

    def closed(self, K: Array) -> Loop:
        """Close it."""
        if self.direct is not None:
            K = solve(identity(len(K)) - K @ self.direct, K)
        if not math.isfinite(norm(rows := self.base.rows + self.entry @ K @ self.read)):
            raise BreakdownError("the loop overflowed")
        return Loop(rows, self.base.n, self.base.outputs, self.base.discrete)

    def around(self, K: Array) -> tuple[Array, Array]:
        """Return the matrices between which a small change of K changes the rows."""
        if self.direct is None:
            return self.entry, self.read
        through = solve(identity(len(K)) - K @ self.direct, identity(len(K)))
        return self.entry @ through, self.read + self.direct @ through @ K @ self.read

    def algebraic(self) -> OpenLoop:
        """Return the discrete loop that the direct gain closes through Du, if the sensors take a step to answer."""
        assert self.direct is not None
        m = self.direct.shape[1] - self.own
        return OpenLoop(Loop(np.zeros((m, m)), m, 0, True), np.eye(m, m + self.own), self.direct[:, :m], None, 1.0, 0)

    def point(self, frequency: Array | float) -> Array:
        """Return the value of s or z at a frequency in the user's units, for a controller in those."""
        return np.asarray(np.exp(1j * frequency * self.time) if self.base.discrete else 1j * frequency)

    def response(self, frequency: float) -> Array:
        """Return the plant's, from u to the controller's inputs."""
        n, point = self.base.n - self.own, self.point(frequency) * (1 if self.base.discrete else self.time)
        B, C = self.entry[:n, : self.entry.shape[1] - self.own], self.read[: len(self.read) - self.own, :n]
        response = C @ np.linalg.solve(point * identity(n) - self.base.F[:n, :n], B)
        return np.asarray(response if self.direct is None else response + self.direct[: len(C), : B.shape[1]])

    @cached_property
    def band(self) -> tuple[float, float]:
        """The frequencies, in the user's units, between which the loop is likely to cross over."""
        n = self.base.n - self.own
        poles = np.linalg.eigvals(self.base.F[:n, :n]).astype(complex)
        sizes = np.abs(np.log(poles + TINY) if self.base.discrete else poles)
        high = 1.0 if self.base.discrete else _FASTEST_CROSSOVER
        below = _BELOW_POLES if sizes.min() > _AT_ORIGIN else _NARROWEST_BAND
        low = min(sizes[sizes > _AT_ORIGIN].min(initial=high) / below, high / _NARROWEST_BAND)
        return low / self.time, high / self.time
