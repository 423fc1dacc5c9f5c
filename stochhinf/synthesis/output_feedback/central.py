"""One step of the iteration for a controller with an observer.

Under such a controller the value is x'Px + e'Ze, where e is the error of the estimate. The noise moves x and e alike,
so it costs as the further weight Σ G'(P + Z)G does. It also spreads e, as a white disturbance would. With this
`NoiseCoupling` held fixed the problem has no noise, and two Riccati equations give its best gain and observer. To
evaluate those gives the coupling for the next step. Without noise, the first step is the central H∞ controller of
Doyle, Glover, Khargonekar and Francis (IEEE Trans. Autom. Control 34, 1989).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import identity, solve, symmetric, transposed
from ...linalg.lyapunov import as_generator, lyapunov
from ...model.controller import Controller
from .model import Observed
from .saddle import Saddle, saddle

_MOMENT_ACCURACY = 1e-9  # It only shapes the observer, but the steps must be smooth to be extrapolated.


class NoiseCoupling(NamedTuple):
    """The `value` P + Z, its part Z, and the covariance that the noise adds to the error in each unit of time."""

    value: Array
    Z: Array
    spread: Array

    @classmethod
    def none(cls, problem: Observed) -> NoiseCoupling:
        """Return those of no noise."""
        n, k, _ = problem.sizes
        return cls(np.zeros((n, n)), np.zeros((k, k)), np.zeros((k, k)))

    def flat(self) -> Array:
        """Return all their entries as one vector."""
        return np.concatenate(self, axis=None)

    def like(self, entries: Array) -> NoiseCoupling:
        """Undo `flat`, for a coupling of these sizes."""
        value, errors = entries[: self.value.size], entries[self.value.size :].reshape(2, *self.Z.shape)
        return NoiseCoupling(value.reshape(self.value.shape), errors[0], errors[1])

    def in_units(self, units: Array, time: float) -> NoiseCoupling:
        """Return it for the states x / `units`, and this unit of time."""
        square, k = np.outer(units, units), len(self.Z)
        return NoiseCoupling(self.value * square, self.Z * square[:k, :k], time * self.spread / square[:k, :k])


@dataclass(frozen=True)
class Central:
    """The best controller for given `coupling` of the noise.

    With the innovation ε = y - `seen` ξ, it is u = Lu ξ + N ε, and the estimate ξ is corrected by L ε. `drift` and
    `seen` include the worst disturbance. Y is the covariance that the observer assumes for its error.
    The `effects` of that error e and of w are those on e, on ε and, at its price, on the best control.
    """

    problem: Observed
    theta: float
    coupling: NoiseCoupling
    control: Saddle
    drift: Array
    seen: Array
    Y: Array
    L: Array
    N: Array
    effects: Array

    @classmethod
    def of(cls, problem: Observed, theta: float, coupling: NoiseCoupling) -> Central:
        """Solve the two Riccati equations; raise `BreakdownError` if they rule out the level."""
        (n, k, m), F, G, q = problem.sizes, problem.F, problem.G, len(problem.Cy)
        value = coupling.value
        if problem.answering is not None:
            value = value + theta * value.dot(problem.answering).dot(value)
        control = saddle(F, problem.W + (transposed(G) @ value @ G).sum(axis=0), m, theta, problem.discrete)
        B2, (_, Lu, Lv, _, price, unit) = F[:, n + m :], control
        drift, seen = F[:, :n] + B2.dot(Lv), problem.Cy + problem.Dy.dot(Lv)
        # To estimate the best control is the transpose of the game that gave it.
        moved = np.concatenate([drift[:k, :k], seen[:, :k], price.dot(Lu[:, :k])])
        driven = np.concatenate([B2[:k].dot(unit), problem.Dy.dot(unit), price.dot(control.passed)])
        W = driven.dot(driven.T)
        W[: k + q, : k + q] += problem.fictitious_noise
        dual = saddle(moved.T, W, q, theta, problem.discrete, (coupling.spread, theta * coupling.Z) if len(G) else None)
        passed = solve(dual.unit.T, dual.passed.T).T
        L, N = (passed.dot(dual.Lv) - dual.Lu).T, -solve(price, passed.T)
        return cls(
            problem, theta, coupling, control, drift, seen, dual.P, L, N, np.concatenate([moved, driven], axis=1)
        )

    @cached_property
    def controller(self) -> Controller:
        """The controller, whose states are the estimates of the problem's."""
        n, _, m = self.problem.sizes
        B1, gain = self.problem.F[:, n : n + m], self.control.Lu
        B = self._correction
        return Controller(self.drift + B1 @ gain - B @ self.seen, B, gain - self.N @ self.seen, self.N)

    @property
    def _correction(self) -> Array:
        """How the innovation moves the estimates."""
        n, _, m = self.problem.sizes
        return self.problem.F[:, n : n + m].dot(self.N) + np.concatenate([self.L, self.problem.fed])

    @cached_property
    def evaluated(self) -> NoiseCoupling:
        """The coupling under this controller, for a plant with noise. Its value is exact once it is the given one."""
        problem, value, k, q = self.problem, self.control.P.copy(), len(self.Y), len(self.seen)
        # The disturbance plays a game on the error of the estimate, whose P is Z.
        innovation = self.effects[k : k + q]
        drift = self.effects[:k] - self.L.dot(innovation)
        missed = self.effects[k + q :] - self.control.price.dot(self.N.dot(innovation))
        error = saddle(drift, missed.T.dot(missed), 0, self.theta, problem.discrete)
        value[:k, :k] += error.P
        G = problem.G[:, :k]
        spread = (G @ self._second_moment(error, drift, innovation) @ transposed(G)).sum(axis=0)
        return NoiseCoupling(value, error.P, symmetric(spread))

    def _second_moment(self, error: Saddle, drift: Array, innovation: Array) -> Array:
        """Return that of s under the worst disturbance plus a white one. The estimate and its error are orthogonal."""
        problem, control, (n, k, m) = self.problem, self.control, self.problem.sizes
        worst, entry = np.concatenate([identity(k), error.Lv]), np.concatenate([identity(k), -self.L], axis=1)
        white = drift[:, k:].dot(error.unit)
        source = white.dot(white.T) + entry.dot(problem.fictitious_noise).dot(entry.T) + self.coupling.spread
        errors = worst.dot(_covariance(drift.dot(worst), source, problem.discrete)).dot(worst.T)
        white = innovation[:, k:].dot(error.unit)
        news = white.dot(white.T) + problem.fictitious_noise[k:, k:]
        if problem.discrete:
            news += innovation.dot(errors).dot(innovation.T)
            errors[k:, k:] += error.unit.dot(error.unit.T)
        closed, B = self.drift + problem.F[:, n : n + m].dot(control.Lu), self._correction
        estimates = _covariance(closed, B.dot(news).dot(B.T), problem.discrete)
        of_estimate = np.concatenate([identity(n), control.Lu, control.Lv])
        of_error = np.zeros((len(problem.W), len(errors)))
        of_error[:k, :k], of_error[n : n + m] = identity(k), self.N.dot(innovation)
        of_error[n + m :, :k], of_error[n + m :, k:] = control.Lv[:, :k], control.unit
        return np.asarray(of_estimate.dot(estimates).dot(of_estimate.T) + of_error.dot(errors).dot(of_error.T))


def _covariance(A: Array, source: Array, discrete: bool) -> Array:
    operator = A.T, np.zeros((0, *A.shape))
    return lyapunov(*(as_generator(*operator) if discrete else operator)).solve(symmetric(source), _MOMENT_ACCURACY)
