"""From a game to its proved design, or to a proved refusal: the plan that every solver follows."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..certificates.arithmetic import DOUBLE
from ..certificates.attained import prove_root
from ..errors import ConvergenceError, InfeasibleGammaError, NotStabilizableError
from ..games.frame import Frame, in_any_frame
from ..games.game import Candidate, Game
from ..games.root import Root, has_semidefinite_weights, is_semidefinite
from ..linalg.basics import BreakdownError
from . import refusals, routes
from .branch.bracket import CLOSENESS, WIDTH, bracket, is_disconnected, is_unaffected
from .branch.continuation import Continuation, ContinuationPoint
from .branch.direct import LeastLevel
from .levels import is_stable, prove_in_frame, stability
from .problem import MAX_ITER, TOL, Design, History, Settings

# A small problem is solved again in extended precision if P may be wrong by this share; a looser tol loosens it.
_ACCURACY = 1e-6
_NARROWING = 100  # A bracket that holds the wanted γ is narrowed by this factor,
_NARROWEST = 1e-14  # down to what a number in double precision can tell.


def solve_game(game: Game, settings: Settings, method: str = "auto") -> Design:
    """Return the design whose gain, as it is returned, is proved to attain γ."""
    check_start(game, settings)
    if game.is_lifted and method == "nested":
        return _nested_then_corrected(game, settings)
    history = History(settings.tick)
    task = _automatic if method == "auto" else partial(_by_method, method=method)
    try:
        design = in_any_frame(Frame.of(game), lambda frame: task(frame, settings, history))
        # The proof of the level shows stability only under semidefinite weights, which single precision can spoil.
        if not (game.is_estimate or has_semidefinite_weights(game.unsampled()) or is_stable(game, design.Lu)):
            raise BreakdownError("Q is indefinite, and the gain is not proved stabilising")
        return design
    except BreakdownError as breakdown:
        known = "No design was proved, and no refusal."
        raise refusals.undecided(game, breakdown, known, settings.labels, history.steps) from None


def _nested_then_corrected(game: Game, settings: Settings) -> Design:
    """Run the nested iteration with a held disturbance, and correct its result for a free one by Newton's method."""
    try:
        with np.errstate(all="ignore"):
            start = solve_game(game.held(), settings, "nested")
    except (InfeasibleGammaError, NotStabilizableError, BreakdownError):
        return solve_game(game, settings)  # Its refusal has the figures of the real loop.
    design, done = solve_game(game, replace(settings, K0=None, P0=start.P)), start.history[-1].outer + 1
    steps = (replace(step, outer=done + step.outer) for step in design.history)
    return design._replace(history=(*start.history, *steps), route="nested")


def check_start(game: Game, settings: Settings) -> None:
    """Refuse a K0 that does not stabilise."""
    if settings.K0 is not None and not (
        game.seems_stable(-settings.K0) if game.is_estimate else stability(game, -settings.K0) is not False
    ):
        raise ValueError(
            "K0 does not stabilise the plant in mean square under u = -K0 x. Check its sign, or leave it out: a "
            "starting gain is then found automatically."
        )


def _automatic(frame: Frame, settings: Settings, history: History) -> Design:
    """Try Newton's method, which is quick; then the end of the branch; then all of the branch, which is sure."""
    with suppress(BreakdownError):
        if settings.K0 is None:
            return _from_a_guess(frame, settings, history, exact_steps=False)
        return proved(frame, settings, history, routes.from_gain(frame, settings, history, nested=False))
    if frame.game.inverse_gamma:
        with suppress(BreakdownError):
            return _from_the_end(frame, settings, history)
    return _along_the_branch(frame, settings, history)


def _from_a_guess(frame: Frame, settings: Settings, history: History, exact_steps: bool) -> Design:
    """Start from the given P0, if there is one; if that fails, from the game's own guess."""
    if settings.P0 is not None:
        with suppress(BreakdownError):
            return proved(frame, settings, history, routes.from_guess(frame, settings, history, exact_steps))
    return proved(frame, settings, history, routes.from_guess(frame, replace(settings, P0=None), history, exact_steps))


def _from_the_end(frame: Frame, settings: Settings, history: History) -> Design:
    """Find where the branch ends. Refuse a γ beyond that, and solve for any other from there."""
    end, target, history.route = LeastLevel(frame), frame.game.inverse_gamma**2, "least level"
    if target < end.theta:
        return proved(frame, settings, history, routes.from_nearby(frame, settings, history, end.value_at(target)))
    least = end.bracket()
    if target * least.low**2 >= 1:
        raise refusals.infeasible(target**-0.5, least.estimate, least.participation, settings.labels)
    raise BreakdownError("gamma is within the bracket")


def _by_method(frame: Frame, settings: Settings, history: History, method: str) -> Design:
    """Use the method that was asked for. If it fails, tell a problem without a solution from a method's fault."""
    if method == "simultaneous" and settings.K0 is None:
        with suppress(BreakdownError):
            return _from_a_guess(frame, settings, history, exact_steps=True)
    try:
        return proved(frame, settings, history, routes.from_gain(frame, settings, history, method == "nested"))
    except BreakdownError as breakdown:
        if method == "simultaneous" and settings.K0 is None:
            with suppress(BreakdownError):  # Newton's method converges only from nearby, so it is led there.
                return _along_the_branch(frame, settings, history)
        patient = replace(settings, max_iter=max(settings.max_iter, MAX_ITER))
        _along_the_branch(frame, patient, History(settings.tick))
        raise refusals.method_failed(method, breakdown, history.steps) from None


def _along_the_branch(frame: Frame, settings: Settings, history: History) -> Design:
    """Follow the solution from γ = inf. If it ends before γ, prove that."""
    regulator, target = routes.regulator(frame, settings, history), frame.game.inverse_gamma**2
    history.route = "continuation"
    if not target:
        return proved(frame, settings, history, regulator.value)
    if is_disconnected(frame, regulator) or is_unaffected(frame, regulator):
        return proved(frame, settings, history, routes.from_nearby(frame, settings, history, regulator.value.P))
    continuation, width = Continuation(ContinuationPoint.at(frame, 0.0, regulator)), WIDTH
    while width > _NARROWEST:
        point = continuation.advance(target, 2 * CLOSENESS * width)
        if point.theta >= target:
            return _at_point(frame, settings, history, point)
        least = bracket(point, width)
        if target * least.low**2 >= 1:
            raise refusals.infeasible(target**-0.5, least.estimate, least.participation, settings.labels)
        width /= _NARROWING
    raise ConvergenceError(
        f"gamma = {target**-0.5:.15g} is within round-off of the least attainable level, which lies between "
        f"{least.low:.15g} and {least.high:.15g}. Choose a larger gamma.",
        history.steps,
    )


def _at_point(frame: Frame, settings: Settings, history: History, point: ContinuationPoint) -> Design:
    """Finish from this point. Its states may have been whitened, and a small game must not rest on that."""
    P = point.root.value.P
    if point.frame is not frame and frame.can_extend:
        P = frame.form_of(point.frame.restore_form(P))
    else:
        frame = point.frame
    try:
        return proved(frame, settings, history, routes.from_nearby(frame, settings, history, P))
    except BreakdownError as breakdown:
        raise BreakdownError(str(breakdown), breakdown.P if frame.basis is None else None) from None


def proved(frame: Frame, settings: Settings, history: History, value: Candidate) -> Design:
    """Return the design at a root, once its gain is proved as it will be returned: rounded, in the user's states."""
    root = Root.if_clear(frame.game, value) or routes.isolated_root(frame.game, value)
    (P, Lu, Lv), precision = frame.restore(value.P, value.Lu, value.Lv), DOUBLE.name
    if frame.base.is_estimate:
        if not (is_semidefinite(value.P) and frame.game.operator(value.Lu, 0 * value.Lv).is_stable(value.P)):
            raise BreakdownError("it reached a root whose gain does not stabilise the plant")
    else:
        if frame.can_extend and root.error() > _ACCURACY * max(1.0, settings.tol / TOL):
            raise BreakdownError("P is too sensitive to round-off")
        returned = frame.with_gain(Lu)
        try:
            precision = prove_root(returned, root).arithmetic
        except BreakdownError:
            # Rounding a huge gain changes its value.
            precision = prove_in_frame(returned, value.P).arithmetic
    return Design(P, Lu, Lv, value.residual, tuple(history.steps), history.route, precision)
