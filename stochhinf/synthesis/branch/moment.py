"""The second moment Σ that shows that no solution lies beyond the end: a candidate for `certificates.unattainable`.

It must shrink under the worst-case loop, L*(Σ) = -H ≺ 0, where L* is the adjoint of the equation's operator. The bound
on θ then exceeds the end by tr(XH), over the mean of the source. So H must be small, except where X vanishes.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._common.types import Array
from ...linalg.basics import BreakdownError, identity, inner, is_positive, norm, solve_positive
from ...linalg.bordered import bordered
from ...linalg.lyapunov import lyapunov
from .equations import Equation, InverseEquation, Tangent
from .turning_point import Parabola

_SLACK = 5e-6  # The bound is to exceed the end by this share, or by between the next two multiples of it.
_LEAST = 0.3  # Or by at least this multiple of that,
_MOST = 1.7  # and at most this one.
_MAX_ROUNDS = 8  # Two or three are usual.
_ROUND_ACCURACY = 1e-4  # Each gains at most four digits.
_EDGE_ACCURACY = 0.7  # H stays definite if it misses by this share of its least eigenvalue.


class Moment(NamedTuple):
    """Σ at a point, with L*(Σ) about -`H` ⪯ -`spread` I; the mean of the source, and what Σ makes of θ at the `end`."""

    X: Array
    theta: float
    tangent: Tangent
    Sigma: Array
    H: Array
    spread: float
    energy: float
    end: float


def moment_at_fold(
    equation: Equation, fit: Parabola, X: Array, theta: float, Sigma: Array | None = None, with_defect: bool = False
) -> Moment:
    """Move a point near the fold along V until its loop is barely stable; `Sigma` is a first guess.

    The certificate of a `GainEquation` sees the defect as a further drift, which `with_defect` takes into account.
    """
    eye, precondition = identity(len(X)), None
    # The rate at which Σ shrinks is σ, in the units of the source, and σ changes by 2κ along V.
    way, share = inner(fit.V, eye) / (2 * fit.kappa) * fit.V, _SLACK * theta / abs(inner(X, eye))
    if Sigma is None:
        X = X + share * way
    for _ in range(_MAX_ROUNDS):
        tangent = equation.at(X, theta)
        A = (tangent.A - solve_positive(X, tangent.defect) if with_defect else tangent.A).T
        adjoint = lyapunov(A, tangent.C.swapaxes(1, 2))
        if precondition is None and fit.precondition is not None:
            precondition = fit.precondition.adjoint()
        if Sigma is None:
            Sigma = adjoint.solve(eye) if precondition is None else precondition(precondition(eye))
        Sigma = Sigma / (norm(Sigma) if inner(Sigma, eye) > 0 else -norm(Sigma))
        rate = adjoint.apply(Sigma)
        target = max(abs(share * inner(tangent.source, Sigma)), _ROUND_ACCURACY * norm(rate))
        change, spread = bordered(adjoint, eye, Sigma, precondition)(rate, target)
        Sigma = Sigma + change
        energy = inner(tangent.source, Sigma)
        if not energy > 0:
            break
        if _LEAST < spread / (share * energy) < _MOST and is_positive(H := -adjoint.apply(Sigma)):
            return Moment(X, theta, tangent, Sigma, H, spread, energy, theta - inner(tangent.defect, Sigma) / energy)
        X = X + (share - spread / energy) * way
    raise BreakdownError("no certificate against a lower gamma was found")


def moment_at_edge(equation: InverseEquation, fit: Parabola, X: Array, theta: float, w: Array) -> Moment:
    """Solve for the moment that is fed by the null vector w of the slack."""
    tangent, eye, pushes = equation.at(X, theta), identity(len(X)), w.reshape(-1, len(X))
    energy = -equation.slack_along(w, fit.V, fit.sigma) / fit.sigma
    spread = _SLACK * theta * energy / abs(inner(X, eye))
    if not spread > 0:
        raise BreakdownError("no certificate against a lower gamma was found")
    H = pushes.T.dot(pushes) + spread * eye
    Sigma = lyapunov(tangent.A.T, tangent.C.swapaxes(1, 2)).solve(H, _EDGE_ACCURACY * spread / norm(H))
    white = equation.white(w)
    energy = inner(tangent.source, Sigma) + white.dot(white)
    end = theta + (equation.slack_along(w, X, theta) - inner(tangent.defect, Sigma)) / energy
    return Moment(X, theta, tangent, Sigma, H, spread, energy, end)
