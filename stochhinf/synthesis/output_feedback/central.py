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

    @classmethod
    def of(cls, problem: Observed, theta: float, coupling: NoiseCoupling) -> Central:
        """Solve the two Riccati equations; raise `BreakdownError` if they rule out the level."""
        (n, k, m), F, G, q = problem.sizes, problem.F, problem.G, len(problem.Cy)
        value = coupling.value
        if problem.answering is not None:
            value = value + theta * value.dot(problem.answering).dot(value)
        control = saddle(F, problem.W + (transposed(G) @ value @ G).sum(axis=0), m, theta, problem.discrete)
        drift, seen = F[:, :n] + F[:, n + m :] @ control.Lv, problem.Cy + problem.Dy @ control.Lv
        # To estimate the best control is the transpose of the game that gave it.
        moved = np.concatenate([drift[:k, :k], seen[:, :k], control.price @ control.Lu[:, :k]])
        driven = np.concatenate(
            [F[:k, n + m :] @ control.unit, problem.Dy @ control.unit, control.price @ control.passed]
        )
        W = driven @ driven.T
        W[: k + q, : k + q] += problem.fictitious_noise
        dual = saddle(moved.T, W, q, theta, problem.discrete, (coupling.spread, theta * coupling.Z) if len(G) else None)
        passed = solve(dual.unit.T, dual.passed.T).T
        L, N = (passed @ dual.Lv - dual.Lu).T, -solve(control.price, passed.T)
        return cls(problem, theta, coupling, control, drift, seen, dual.P, L, N)

    @cached_property
    def controller(self) -> Controller:
        """The controller, whose states are the estimates of the problem's."""
        n, _, m = self.problem.sizes
        B1, gain = self.problem.F[:, n : n + m], self.control.Lu
        B = B1 @ self.N + np.concatenate([self.L, self.problem.fed])
        return Controller(self.drift + B1 @ gain - B @ self.seen, B, gain - self.N @ self.seen, self.N)

    @cached_property
    def _innovation(self) -> Array:
        """ε as a function of the error e and of w."""
        return np.hstack([self.seen[:, : len(self.Y)], self.problem.Dy @ self.control.unit])

    @cached_property
    def _error_drift(self) -> Array:
        (n, k, m), F = self.problem.sizes, self.problem.F
        return np.hstack([self.drift[:k, :k], F[:k, n + m :] @ self.control.unit]) - self.L @ self._innovation

    @cached_property
    def error(self) -> Saddle:
        """The game that the disturbance plays on the error of the estimate; its P is Z."""
        control = self.control
        wanted = np.hstack([control.Lu[:, : len(self.Y)], control.passed])
        missed = control.price @ (wanted - self.N @ self._innovation)
        return saddle(self._error_drift, missed.T @ missed, 0, self.theta, self.problem.discrete)

    @cached_property
    def evaluated(self) -> NoiseCoupling:
        """The coupling under this controller. The value is exact once that is the given one."""
        value, k = self.control.P.copy(), len(self.Y)
        value[:k, :k] += self.error.P
        G = self.problem.G[:, :k]
        spread = (G @ self._second_moment() @ transposed(G)).sum(axis=0) if len(G) else self.coupling.spread
        return NoiseCoupling(value, self.error.P, symmetric(spread))

    def _second_moment(self) -> Array:
        """Return that of s under the worst disturbance plus a white one. The estimate and its error are orthogonal."""
        problem, control, error = self.problem, self.control, self.error
        (n, k, m), innovation = problem.sizes, self._innovation
        worst, entry = np.concatenate([identity(k), error.Lv]), np.hstack([identity(k), -self.L])
        white = self._error_drift[:, k:] @ error.unit
        source = white @ white.T + entry @ problem.fictitious_noise @ entry.T + self.coupling.spread
        errors = worst @ _covariance(self._error_drift @ worst, source, problem.discrete) @ worst.T
        white = innovation[:, k:] @ error.unit
        news = white @ white.T + problem.fictitious_noise[k:, k:]
        if problem.discrete:
            news += innovation @ errors @ innovation.T
            errors[k:, k:] += error.unit @ error.unit.T
        closed, B = self.drift + problem.F[:, n : n + m] @ control.Lu, self.controller.B
        estimates = _covariance(closed, B @ news @ B.T, problem.discrete)
        of_estimate = np.concatenate([identity(n), control.Lu, control.Lv])
        of_error = np.zeros((len(problem.W), len(errors)))
        of_error[:k, :k], of_error[n : n + m] = identity(k), self.N @ innovation
        of_error[n + m :] = np.hstack([control.Lv[:, :k], control.unit])
        return np.asarray(of_estimate @ estimates @ of_estimate.T + of_error @ errors @ of_error.T)


def _covariance(A: Array, source: Array, discrete: bool) -> Array:
    operator = A.T, np.zeros((0, *A.shape))
    return lyapunov(*(as_generator(*operator) if discrete else operator)).solve(symmetric(source), _MOMENT_ACCURACY)
