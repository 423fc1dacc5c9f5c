"""A closed loop as a function of the controller's gain [D C; B A], in units that suit the plant.

Only the search uses it. For a digital controller it steps from sample to sample, and the real loop is `lft`'s.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..._common.types import TINY, Array
from ...games.model_game import ModelGame
from ...linalg.basics import BreakdownError, blocks, diagonal_blocks, identity, norm, row_factor, solve, with_zeros
from ...model.chain import Chain, Fates
from ...model.jumps import as_one_plant, modes_of, received
from ...model.plant import Plant
from ..output_feedback.model import Model

_EVERY_STATE = 1e-8  # Of the disturbances' variance. It gives a loop a cost where they do not reach z.
_RAREST = 1e-6  # A mode counts as at least this share of the time, so that one that is left for good has a cost too.
_FAINT = 1e-6  # Of the strongest noise's variance. A search need not be more accurate.
_DEFECTIVE = 1e-7  # Round-off splits a double pole into two whose left and right vectors overlap by about this much.
_FASTEST_CROSSOVER = 3.0  # Of the plant's rate. For a discrete loop it is a radian in each step.
_BELOW_POLES = 3.0  # The slowest is this factor below the plant's poles,
_NARROWEST_BAND = 30.0  # or with an integrator this one, which is also the least from the fastest.
_AT_ORIGIN = 1e-6  # Of the plant's rate. A slower pole is an integrator, or a weight's stand-in for one.


@dataclass(frozen=True)
class Loop:
    """The `rows` of the drift F, of the output z and of each noise G, one above the other. All read (x, w).

    That of a plant that jumps has so many `blocks`.
    """

    rows: Array
    n: int
    outputs: int
    discrete: bool
    blocks: int = 1

    F = property(lambda self: self.rows[: self.n])
    Z = property(lambda self: self.rows[self.n : self.n + self.outputs])
    G = property(lambda self: self.rows[self.n + self.outputs :].reshape(-1, *self.F.shape))
    is_noisy = property(lambda self: len(self.rows) > self.n + self.outputs)

    @property
    def plant(self) -> Plant:
        """The same as a plant without controls."""
        return Plant(self.F, self.G, self.Z.T @ self.Z, 0, self.discrete)

    def game(self, theta: float = 0.0) -> ModelGame:
        """Return its game for θ = 1/γ²."""
        return ModelGame.of(self.plant, math.sqrt(theta), self.blocks)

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
        if self.blocks == 1:
            slope[: self.n, : self.n] = np.linalg.solve(vectors.T, (vectors * weights).T).real
            return slope
        # While packets are lost the loop is open, and its multiple poles have no basis of vectors. Those do not move.
        poles, left, right = scipy.linalg.eig(self.F[:, : self.n], left=True)
        weights, overlaps = (
            weights[np.abs(poles[:, None] - self.poles).argmin(axis=1)],
            (left.conj() * right).sum(axis=0),
        )
        simple = np.abs(overlaps) > _DEFECTIVE
        slope[: self.n, : self.n] = ((left.conj() * weights / overlaps)[:, simple] @ right[:, simple].T).real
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
        # All modes get the same units.
        alike = (
            diagonal_blocks(np.tile(identity(n // self.blocks), self.blocks), identity(1)) if self.blocks > 1 else None
        )
        units = lapack.dgebal(sizes if alike is None else alike @ sizes @ alike.T, scale=1, permute=0)[3]
        units = units if alike is None else units @ alike
        states, rest = units[:n] / units[n], np.ones(len(self.rows.T) - n)
        given = np.concatenate([states, np.ones(self.outputs), np.tile(states, len(self.G))])
        factors = np.append(states, rest) / given[:, None]
        loop = Loop(self.rows * factors, n, self.outputs, self.discrete, self.blocks)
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

    A plant that jumps is `as_one_plant`, with K in each block. The blocks have these `shares` of the time, and the loop
    of the `typical` mode gives the scales and the starts of a search.
    """

    base: Loop
    entry: Array
    read: Array
    direct: Array | None
    time: float
    own: int
    shares: Array = field(default_factory=lambda: np.ones(1))
    of_mode: OpenLoop | None = None

    typical = property(lambda self: self.of_mode or self)

    @classmethod
    def of(cls, model: Model, own: int, references: int = 0) -> OpenLoop:
        """Append so many states to the plant, which the controller reads and moves. Its `references` are zero."""
        step, shares, typical = model.timing.sample_time if model.timing else model.plant.step, np.ones(1), None
        if jumps := model.plant.jumps:
            modes, (rates, chances) = [model.in_mode(mode) for mode in modes_of(model.plant)], jumps.chain()
            # For the search, a digital loop changes its mode only at the samples.
            chain = Chain(rates * model.units.time, scipy.linalg.expm(step * rates).clip(0) @ chances)
            plant = as_one_plant(
                [_strongest(_wired(modes[i], own, references, fates)) for i, fates in jumps.cases()], chain
            )
            shares, typical = jumps.chain().shares().clip(_RAREST), cls.of(model.typical, own, references)
        else:
            plant = _wired(model, own, references, {})
        Z, Du, r = row_factor(plant.W), model.plant.Du, model.integrators
        rows = np.concatenate([plant.F, Z, *plant.G])
        entry = rows[:, plant.u] / np.tile(np.append(model.units.controls, np.ones(own)), len(shares))
        direct = np.pad(Du, [(0, r + references + own), (0, own)]) if Du.any() and not model.timing else None
        base = Loop(np.delete(rows, plant.u, axis=1), len(plant.F), len(Z), bool(plant.dt), len(shares))
        read = np.delete(plant.measurement, plant.u, axis=1)
        return cls(base, entry, read, direct, step or model.units.time, own, shares, typical)

    @property
    def variances(self) -> Array:
        """Those of a disturbance on each of the plant's states: a little, or where there is no other, 1."""
        size, states = norm(self.base.F[:, self.base.n :]) ** 2, np.arange(self.base.n // len(self.shares))
        return (_EVERY_STATE * size or 1.0) * np.kron(self.shares, states < self.typical.base.n - self.own)

    def closed(self, K: Array) -> Loop:
        """Close it."""
        if self.direct is not None:
            K = solve(identity(len(K)) - K @ self.direct, K)
        if self.of_mode is not None:
            K = np.kron(identity(len(self.shares)), K)
        if not math.isfinite(norm(rows := self.base.rows + self.entry @ K @ self.read)):
            raise BreakdownError("the loop overflowed")
        return Loop(rows, self.base.n, self.base.outputs, self.base.discrete, self.base.blocks)

    def around(self, K: Array) -> tuple[Array, Array]:
        """Return the matrices between which a small change of K changes the rows."""
        if self.direct is None:
            return self.entry, self.read
        through = solve(identity(len(K)) - K @ self.direct, identity(len(K)))
        return self.entry @ through, self.read + self.direct @ through @ K @ self.read

    def slope_in_gain(self, K: Array, slope: Array, weight: float) -> Array:
        """Return a multiple of the slope in K, for a `slope` in the first of the rows."""
        entry, read = self.around(K)
        found = weight * entry[: len(slope)].T @ slope @ read.T
        return np.asarray(found if self.of_mode is None else blocks(found, len(self.shares)).sum(axis=0))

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


def _strongest(plant: Plant) -> Plant:
    """Leave out the faint noises that sampling has made. Each would come again for every kind of jump."""
    powers = (plant.G**2).sum(axis=(1, 2))
    return plant._replace(G=plant.G[powers > _FAINT * powers.max(initial=0)]) if plant.dt else plant


def _wired(model: Model, own: int, references: int, fates: Fates) -> Plant:
    """Return the plant whose sensors are all that the gain reads, and whose controls are all that it gives."""
    problem, (states, _, sensors, time), r = model.observed, model.units, model.integrators
    (n, k, m), plant = problem.sizes, problem.plant.with_states([""] * own)
    plant = plant.mapped(lambda X: with_zeros(X, n + own + m, own), controls=m + own)
    plant.B1[n:, m:] = np.eye(own) * (1 if problem.discrete else time)
    plant, y = received(plant, plant.measurement, fates.get("sensors"))
    plant.F[k:n] += problem.fed @ (y - plant.measurement)
    read = np.vstack([y, np.eye(len(plant.W))[np.r_[k : k + r, n : n + own]]])
    read *= np.concatenate([sensors, states[len(states) - r :], np.ones(own)])[:, None]
    plant = plant._replace(Y=with_zeros(read, len(read) - own, references, -2))
    if "controls" not in fates:
        return plant
    plant, acting = received(plant, np.eye(m, len(plant.W), len(plant.F)), fates["controls"])
    signals = np.eye(len(plant.W))
    signals[len(plant.F) :][:m] = acting
    return plant.mapped(lambda X: X @ signals)
