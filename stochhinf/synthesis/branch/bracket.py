"""The end of the branch of solutions, between two proofs: a level that is attained, and one that is not."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._common.types import EPS, TINY, Array
from ...certificates.attained import prove_attained, raised_solution, safe_raise
from ...certificates.unattainable import DualCertificate, find_certificate, prove_unattainable
from ...games.frame import Frame
from ...games.game import Game
from ...games.model_game import with_matrices
from ...games.root import Root, sees_every_state
from ...linalg.basics import BreakdownError, norm
from ...linalg.coordinates import downstream, links
from ...linalg.precision import epsilon, is_extended, rounded
from ..policy_iteration import Rules, newton
from ..problem import EXTENDED_TOL
from ..quotients import ROUND_OFF
from .continuation import Continuation, ContinuationPoint

WIDTH = 1e-5  # Of the bracket on γ, relative; that on θ is twice as wide.
CLOSENESS = 0.3  # The last point is this share of the width on θ short of the end,
_MARGIN = 0.2  # and the level is proved this share below that point.
_MAX_SECANTS = 12  # Two or three reach the fold; the rest are for halving after a step past it.
_SPARE = 0.25  # The share of the slack above the end that is kept for the round-off of the proof.
_FIRST_SECANT = 0.9  # The first move stops short at this share, since past the fold there is no certificate.
_SECANT = 0.98  # Later ones are better aimed.
# A singular Q is raised, as the certificate needs P ≻ 0. That is to move θ by this share of the width.
_RAISED = 0.01
_POLISH_TOL = 1e-14  # As far as round-off allows.
_POLISH_ACCURACY = 1e-3  # Of each solve; the next step corrects its error.
_POLISH_STEPS = 40  # Next to a fold, Newton's method only halves its error.
_BLOW_UP = 10  # An end is a blow-up if the fold is this many times further.
_CLOSER = 1e-3  # Otherwise a second try goes to this share of the width from the end,
_EXTENDED_CLOSENESS = 1e-13  # or this near in extended precision.
_WALL_SPREAD = 0.1  # The share of the width that is spent on making the certificate at a wall definite.
_ZERO_ACCURACY = 1e-3  # Of the solve that tells whether an effect is round-off.


class Bracket(NamedTuple):
    """The `estimate` of the least level lies between `low`, which is not attained, and `high`, which is.

    `participation` is each state's share in the mode that sets it.
    """

    low: float
    estimate: float
    high: float
    participation: Array


UNBOUNDED = Bracket(math.inf, math.inf, math.inf, np.zeros(0))  # That of an unstable loop.


def is_disconnected(frame: Frame, regulator: Root) -> bool:
    """Tell whether no chain of links leads from the disturbance to a weight, or a cross weight cancels all of P."""
    game, P, Lu = frame.game, regulator.value.P, regulator.value.Lu
    if not game.has_matrices or frame.basis is not None or frame.is_extended or _has_feedthrough(game):
        return False
    if (
        frame.turned.N.any()
        and (np.abs(P.diagonal()) <= ROUND_OFF * _rounding_of_weights(frame, regulator).diagonal()).all()
    ):
        return True
    closed = with_matrices(game).under_gain(np.where(np.abs(Lu) > EPS * norm(Lu), Lu, 0.0))
    return not closed.Q.diagonal()[downstream(links(closed.A, closed.C), closed.entries.any(axis=1))].any()


def _has_feedthrough(game: Game) -> bool:
    return game.coupled and bool(with_matrices(game).Wvv.any())


def _rounding_of_weights(frame: Frame, regulator: Root) -> Array:
    """Return the change of P if the weights change by their own size."""
    game, Lu = frame.turned, regulator.value.Lu if frame.gain is None else frame.gain
    weights = np.diag(rounded(game.Q.diagonal() + (Lu.T @ game.R @ Lu).diagonal()))
    return regulator.operator.solve(weights, _ZERO_ACCURACY)


def is_unaffected(frame: Frame, regulator: Root) -> bool:
    """Tell whether the disturbance reaches the cost only through the round-off of this frame's digits."""
    game, P = frame.game, regulator.value.P
    round_off = ROUND_OFF * epsilon(P) / EPS
    if (known := regulator.game.is_unaffected()) is not None:
        return known
    if _has_feedthrough(game):
        return False
    B2 = rounded(game.entries.T)

    def effect(X: Array) -> float:
        return abs(float((B2 @ X * B2).sum()))

    # The effect must vanish beside the terms that cancel in it, and beside what rounding the weights can cause.
    if effect(P) > round_off * np.vdot(np.abs(B2) @ np.abs(rounded(P)), np.abs(B2)):
        return False
    rounding = round_off * effect(_rounding_of_weights(frame, regulator))
    if rounding < epsilon(P) * effect(regulator.Y) and not frame.is_extended:
        raise BreakdownError("the effect of the disturbance is lost in round-off", P)
    return effect(P) <= rounding


def bracket(point: ContinuationPoint, width: float = WIDTH) -> Bracket:
    """Prove both sides of the end, from a point that is `CLOSENESS` of the `width` short of it.

    The end of a table or of a sampled loop is only computed.
    """
    frame, attained = point.frame, point.theta * (1 - 2 * _MARGIN * width)
    refuted, end = attained * (1 + 2 * width), point.theta + point.distance
    if not frame.base.has_matrices:
        if not end < refuted:
            raise BreakdownError("the branch of solutions was lost before its end")
        return Bracket(end**-0.5, end**-0.5, point.theta**-0.5, rounded(point.direction.diagonal()))
    try:
        # That θ is below the point's. Scaling X by part of their ratio turns the difference into a margin.
        X = raised_solution(point.root) + (point.theta / attained - 1) / 2 * point.root.value.P
        prove_attained(frame, X, math.sqrt(attained), point.root.value.Lu)
    except BreakdownError:
        # At the lower θ the point's gain has a value of its own, which leaves room for a wider margin.
        value, game = point.root.value, frame.game.under_gain(point.root.value.Lu).at(math.sqrt(attained))
        X = raised_solution(_polished_root(game, value.P))
        prove_attained(frame, X, game.inverse_gamma, value.Lu)
    try:
        refuted, participation = _prove_refuted(point, refuted, width)
    except BreakdownError:
        # Nearer to a fold the certificate needs a shorter step off the branch, which disturbs other modes less.
        if point.ends_at_wall or point.fold < _BLOW_UP * point.distance:
            point = Continuation(point).advance(math.inf, _EXTENDED_CLOSENESS if frame.is_extended else _CLOSER * width)
        point = ContinuationPoint.at(point.frame, point.theta, _polished_root(point.root.game, point.root.value.P))
        refuted, participation = _prove_refuted(point, refuted, width)
    if frame.repair is not None and point.along(point.root.operator.solve(frame.repair)) > _RAISED * width * end:
        raise BreakdownError("Q is indefinite by round-off, and a mode that it should not see is sensitive to that")
    return Bracket(refuted**-0.5, min(max(end, attained), refuted) ** -0.5, attained**-0.5, participation)


def _polished_root(game: Game, P: Array) -> Root:
    """Solve as far as round-off allows; the continuation solves each point only as well as its next step needs."""
    rules = Rules(EXTENDED_TOL if is_extended(P) else _POLISH_TOL, _POLISH_ACCURACY)
    return Root.at(game, newton(game, P, rules, _POLISH_STEPS))


def _prove_refuted(point: ContinuationPoint, theta: float, width: float) -> tuple[float, Array]:
    certificate = _tight_certificate(point, theta, width)
    return prove_unattainable(point.frame, certificate, theta), certificate.participation


def _tight_certificate(point: ContinuationPoint, wanted: float, width: float) -> DualCertificate:
    """Move P along P' towards the fold, until the certificate there bounds θ by what is `wanted`.

    Before a blow-up or a wall the point itself will do. Before a fold, the bound's excess over the end falls linearly
    with the length t of the move, so secants find the t at which it vanishes. `good` is the last (t, excess), and `bad`
    the least t that gave no certificate.
    """
    frame, root, end = point.frame, point.root, point.theta + point.distance
    raised = 0.0
    if not (sees_every_state(frame.game) and root.error() < width):
        # Much more than the safe raise could lift a mode that the cost does not see above the one that sets the level.
        safe = safe_raise(root) * max(1.0, min(point.fold, point.theta) / point.distance)
        raised = _RAISED * min(width * point.theta / (abs(point.along(root.Y)) + TINY), safe)
    P, extra = root.value.P + raised * root.Y, raised * root.weights
    if point.ends_at_wall:
        assert point.wall.null_vector is not None
        return find_certificate(
            frame, P, point.slope, extra, point.theta, (point.wall.null_vector, _WALL_SPREAD * width)
        )
    good, bad = (0.0, 1 / point.relative_slope), math.inf
    to_fold = 2 * min(point.fold, wanted - point.theta)
    t = 0.0 if 1 / point.relative_slope < to_fold / 2 else _FIRST_SECANT * to_fold
    for _ in range(_MAX_SECANTS):
        try:
            certificate = find_certificate(frame, P + t * point.slope, point.slope, extra, point.theta)
        except BreakdownError:
            if not t:
                raise
            t, bad = (good[0] + t) / 2, t
            continue
        if certificate.estimate < wanted - _SPARE * (wanted - end):
            return certificate
        excess, (last_t, last_excess) = certificate.estimate - end, good
        zero = t + excess * (t - last_t) / (last_excess - excess) if last_excess > excess and t > last_t else math.inf
        if not math.isfinite(zero):
            zero = 2 * t if t else to_fold
        good = t, excess
        t = t + _SECANT * (zero - t) if zero < bad else (t + bad) / 2
    raise BreakdownError("no certificate against a lower gamma was found")
