"""Newton's method on the end of the branch.

Around a point that need not solve the equation, the branch is fitted by the parabola (X + tV + t²U, θ + tσ + t²κ).
The next point is where that ends: at its fold, where θ is greatest, or at the edge, where the equation has no `slack`
left. Each coefficient solves a bordered equation, which is regular at the fold and beyond it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..._common.types import Array
from ...linalg.basics import BreakdownError, identity, inner, is_positive, least_eigenpair, norm
from ...linalg.bordered import Bordered, bordered
from ...linalg.lyapunov import DIRECT_STATES
from ...linalg.noisefree import Doubling, NoiseFree
from .equations import Equation, GainEquation, InverseEquation, Tangent

_MAX_FITS = 25  # Five are usual.
_MAX_FAILURES = 8  # Then the search by continuation takes over.
_RETREAT = 0.3  # A step that fails is cut to this share. Mostly another mode has passed its fold, far before this one.
_CAUTIOUS = 0.6  # Later steps are then cut to this one, as is one that ends at a wall,
_FAR = 0.02  # until θ is within this relative distance of the end.
_ROUGH = 0.06  # The accuracy of the solves; a parabola is no better than this until the last fit.
_SOLVE_ACCURACY = 3.0  # Their preconditioner may leave out about so many slow modes,
_SLOW_SHARE = 0.06  # or this share of all. The slowest is in V anyway.
_UNCHANGED = 1e-3  # Within this relative distance of θ from the end, the preconditioner is kept.
_NEAR = 1e-4  # Within this one, the fits end.
_MISS_COUNTS = 0.1  # By this share, a point's distance from the branch counts in that distance.
_SHORT = 0.2  # A step stops short of the end by this multiple of the distance's root,
_LEAST_SHORT = 1e-3  # but by at least this share of its length,
_MOST_SHORT = 0.1  # and by at most this one.
_CLEAR_OF_WALL = 0.8  # A step covers at most this share of the way to where Mvv becomes singular.
_NEGATIVE = 0.05  # An eigenvalue of V below minus this is no error of the solve: another mode has passed its fold.
_EDGE_STEPS = 3  # Each finds the direction in which the slack is least, and where that vanishes.
_MAX_CORRECTIONS = 8  # The last point is corrected so often,
_CORRECTION_ACCURACY = 5e-3  # by solves that are this accurate,
_LIFT_ERROR = 0.7  # until it misses its lift by this share at most.


@dataclass(slots=True)
class Parabola:
    """The branch near a point, with V of about the norm 1.

    It ends at `t`; if at an edge, with this `null_vector` of the slack. `distance` is how far the point was from there.
    """

    X: Array
    V: Array
    U: Array
    theta: float
    sigma: float
    kappa: float
    solver: Bordered
    precondition: Doubling | None
    t: float
    null_vector: Array | None = None
    distance: float = math.inf

    def point(self, t: float) -> tuple[Array, float]:
        """Return X and θ."""
        return self.X + t * self.V + (t * t) * self.U, self.theta + t * (self.sigma + t * self.kappa)


def find_end(equation: Equation, X: Array) -> Parabola:
    """Return a parabola that is fitted near the end of the branch, from an X near its start."""
    fit, failures = _fit(equation, X, 0.0, None, 0.0), 0
    path = [(fit, _step(equation, fit))]
    for _ in range(_MAX_FITS):
        last, t = path[-1]
        if last.distance < _NEAR:
            return last
        try:
            fit = _fit(equation, *last.point(t), last, t)
            path.append((fit, _step(equation, fit) * (_CAUTIOUS if failures and fit.distance > _FAR else 1)))
        except BreakdownError:
            failures += 1
            if failures > _MAX_FAILURES:
                raise
            # Where a shorter step fails too, the parabola itself was fitted too far out.
            if len(path) > 1 and abs(t) < _RETREAT * abs(last.t):
                path.pop()
            path[-1] = path[-1][0], _RETREAT * path[-1][1]
    raise BreakdownError("the end of the branch was not reached")


def _step(equation: Equation, fit: Parabola) -> float:
    t = fit.t * (1 - min(max(_SHORT * math.sqrt(fit.distance), _LEAST_SHORT), _MOST_SHORT))
    # A parabola does not see where Mvv becomes singular, and near there it is no guide.
    if isinstance(equation, GainEquation):
        for _ in range(_MAX_FAILURES):
            if equation.is_concave(*fit.point(t / _CLEAR_OF_WALL)):
                break
            t *= _CAUTIOUS
    return t


def _fit(equation: Equation, X: Array, theta: float, last: Parabola | None, t: float) -> Parabola:
    """Fit at a point, which is `t` along the `last` parabola."""
    tangent = equation.at(X, theta)
    operator, source, size = tangent.operator, tangent.source, norm(tangent.source)
    precondition = _preconditioner(tangent, last)
    if last is None:
        V, sigma = operator.solve(source) if precondition is None else -precondition(source), 1.0
    else:
        V, sigma = last.V + (2 * t) * last.U, last.sigma + 2 * t * last.kappa
    length = norm(V)
    if not 0 < length < math.inf:
        raise BreakdownError("X does not change with gamma")
    V, sigma = V / length, sigma / length
    solver = bordered(operator, source, V, precondition)

    rest = operator.apply(V) + sigma * source
    change, more = solver(rest, _ROUGH * max(norm(rest), abs(sigma) * size))
    V, sigma = V + change, sigma + more
    if not is_positive(V + _NEGATIVE * identity(len(V))) or (last is None and not sigma > 0):
        raise BreakdownError("the loop under the worst disturbance is unstable")
    E, e = solver(tangent.defect, _ROUGH * max(norm(tangent.defect), _MISS_COUNTS * _NEAR * abs(theta) * size))
    rest = tangent.quadratic(V, sigma)
    U, kappa = solver(rest, _ROUGH * norm(rest))

    # The correction E and U are fixed up to multiples of V. This choice leaves the mode that will fold to t alone.
    mode = sigma * U - kappa * V
    along = inner(mode, V)
    a, b = inner(mode, E) / along, inner(mode, U) / along
    E, e, U, kappa = E - a * V, e - a * sigma, U - b * V, kappa - b * sigma
    if not (along > 0 and kappa < 0):
        raise BreakdownError("the branch has no fold")
    fit = Parabola(X + E, V, U, theta + e, sigma, kappa, solver, precondition, -sigma / (2 * kappa))
    if isinstance(equation, InverseEquation):
        _stop_at_edge(equation, fit)
    gain = fit.t * (sigma + fit.t * kappa)
    fit.distance = (abs(gain) - kappa * inner(E, E) + _MISS_COUNTS * abs(e)) / (fit.theta + gain)
    if not (fit.theta + gain > 0 and math.isfinite(fit.distance)):
        raise BreakdownError("the branch ends before it starts")
    return fit


def _preconditioner(tangent: Tangent, last: Parabola | None) -> Doubling | None:
    """Return a noise-free solver, if the operator is large. Beyond a fold there may be none, and the last one does."""
    if len(tangent.A) <= DIRECT_STATES:
        return None
    if last is not None and last.distance < _UNCHANGED:
        return last.precondition
    try:
        return NoiseFree(tangent.A, tangent.C).by_doubling(max(_SOLVE_ACCURACY, _SLOW_SHARE * len(tangent.A)))
    except BreakdownError:
        if last is None:
            raise
        return last.precondition


def _stop_at_edge(equation: InverseEquation, fit: Parabola) -> None:
    """Shorten `t` if the slack is used up before the fold."""
    for _ in range(_EDGE_STEPS):
        slack = equation.slack(*fit.point(fit.t))
        if is_positive(slack):
            return
        w = fit.null_vector = least_eigenpair(slack)[1]
        terms = (fit.X, fit.theta), (fit.V, fit.sigma), (fit.U, fit.kappa)
        c, b, a = (equation.slack_along(w, *term) for term in terms)
        if not (b < 0 and b * b > 4 * a * c):
            raise BreakdownError("the edge of the branch was lost")
        last, fit.t = fit.t, 2 * c / (math.sqrt(b * b - 4 * a * c) - b)
        if abs(last - fit.t) < _ROUGH * abs(fit.t):
            return


def inside(
    equation: Equation, fit: Parabola, X: Array, theta: float, lift: float, gap: float
) -> tuple[Array, float, Tangent]:
    """Move a point near the end until its left side is about -`lift` I, and at an edge `gap` short of that in θ."""
    lifted = lift * identity(len(X))
    for _ in range(_MAX_CORRECTIONS):
        if isinstance(equation, InverseEquation) and fit.null_vector is not None:
            least, w = least_eigenpair(equation.slack(X, theta))
            t = -least / equation.slack_along(w, fit.V, fit.sigma) - gap / fit.sigma
            X, theta = X + t * fit.V, theta + t * fit.sigma
        tangent = equation.at(X, theta)
        rest, allowed = tangent.defect + lifted, _LIFT_ERROR * lifted
        if theta > 0 and is_positive(allowed - rest) and is_positive(allowed + rest):
            return X, theta, tangent
        E, e = fit.solver(rest, max(_CORRECTION_ACCURACY * norm(rest), _LIFT_ERROR * lift))
        X, theta = X + E, theta + e
    raise BreakdownError("no point inside the end was found")
