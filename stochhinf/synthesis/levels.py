"""Proved answers about a game other than its design: stability, stabilisability, and the levels that are attained."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .._common.validation import EPS, Array
from ..certificates.attained import Proof, prove_attained, prove_decrease, prove_root
from ..errors import ConvergenceError, NotStabilizableError
from ..games.frame import Frame, in_any_frame
from ..games.game import Game
from ..games.model_game import ModelGame
from ..games.root import Root
from ..games.sampled import margins
from ..games.sampled.game import SampledGame
from ..linalg.basics import BreakdownError, is_positive, norm
from ..linalg.coordinates import cascade, links, stage_balancing, stages
from ..linalg.enclosure import cholesky_error
from ..linalg.lyapunov import RESCUE_STATES
from ..linalg.stability import stage_decay_rate
from . import refusals, routes
from .branch.bracket import CLOSENESS, WIDTH, Bracket, bracket, is_disconnected, is_unaffected
from .branch.continuation import Continuation, ContinuationPoint
from .branch.direct import LeastLevel, norm_bracket
from .history import Design, History
from .policy_iteration import Rules, newton
from .problem import EXTENDED_TOL, Settings
from .quotients import ROUND_OFF
from .start import starting_gain

# From Lv = 0, Newton's method converges exactly if the gain attains γ; near its norm that takes some tens of steps.
_MAX_STEPS, _PATIENCE, _STEP_ACCURACY = 80, 4, 1e-3
# More digits can prove a loop stable whose damping is only the rounding of A; this share of A does not count.
_DATA_ROUND_OFF = 10 * EPS
_TOL = 1e-13  # A design's own gain attains its level by a thin margin, which the residual must not use up.
# A sampled loop has no more digits to fall back on. So its level is proved at one of these distances from the end.
_SAMPLED_STOPS = (2e-2, 2e-3, 1e-4)
_WHITENINGS = 3  # An observer's error is a difference of states, and its value may be far larger than theirs.

Known = ModelGame | SampledGame  # The games of which something can be proved.


def stability(game: Known, Lu: Array) -> bool | None:
    """Return whether u = Lu x is mean-square stabilising, or None if neither that nor the opposite was proved."""
    if isinstance(game, SampledGame):
        return _sampled_stability(game, Lu)
    coupled = links(game.A, game.C) | ((game.B1 != 0) | game.D.any(axis=0)) @ (Lu != 0)
    verdict: bool | None = True
    for states in cascade(coupled):
        stage, gain = game.stage(states), Lu[:, states]
        with np.errstate(all="ignore"):
            closed = stage.under_gain(gain)
            frame = Frame.of(stage, gain, stage_balancing(closed.A, closed.C))
        try:
            if not in_any_frame(frame, _decide_stability):
                return False
        except BreakdownError:
            verdict = None
    return verdict


def _sampled_stability(game: SampledGame, Lu: Array) -> bool | None:
    """A finite cost that sees every state proves stability. That a loop is unstable is only computed."""
    if prove_level(game.with_unit_weight(), Lu) is not None:
        return True
    with suppress(ConvergenceError):
        if margins.decay_rate(game, Lu) * game.timing.sample_time <= ROUND_OFF:
            return False
    return None


def _decide_stability(frame: Frame) -> bool:
    """Any X with L(X) ≺ 0 decides: the loop is stable if X ≻ 0, and unstable if X has a negative eigenvalue."""
    game, n = frame.game, len(frame.game.Q)
    if frame.is_extended:
        assert frame.model is not None
        game = game.shifted(-_DATA_ROUND_OFF * norm(frame.model.A))
    X = game.operator(*game.zero_policies(), stable_only=n > RESCUE_STATES).solve_strictly(np.ones(n))[0]
    if is_positive(X):
        prove_attained(frame, X, 0.0)
        return True
    prove_decrease(frame, X, 0.0)
    if is_positive(X + cholesky_error(X) * np.diag(np.abs(X.diagonal()))):
        raise BreakdownError("the Lyapunov function is within round-off of singular", X)
    return False


def is_stable(game: Known, Lu: Array) -> bool:
    """Tell whether u = Lu x is proved mean-square stabilising."""
    return bool(stability(game, Lu))


def is_stabilizable(game: ModelGame, settings: Settings) -> bool:
    """Return True with a gain that is proved stabilising, and False with a witness that there is none."""

    def task(frame: Frame) -> None:
        if not is_stable(game, frame.restore_gain(starting_gain(frame, settings))):
            raise BreakdownError("no gain was found that stays stabilising when it is rounded")

    try:
        if not is_stable(game, game.zero_policies()[0]):
            in_any_frame(Frame.of(game), task)
    except NotStabilizableError:
        return False
    except BreakdownError as breakdown:
        known = "The plant is barely stabilisable, if at all."
        raise refusals.undecided(game, breakdown, known, settings.labels) from None
    return True


def least_gamma(game: Game, settings: Settings) -> float:
    """Return γ*, from inside a proved bracket."""
    if isinstance(game, ModelGame):
        with np.errstate(all="ignore"), suppress(BreakdownError):
            return LeastLevel(Frame.of(game)).bracket().estimate
    return _end_of_branch(game, None, settings).estimate


def gain_bracket(game: Known, Lu: Array, settings: Settings) -> Bracket:
    """Bracket the H∞ norm under u = Lu x: the least γ of the game that is left to the disturbance."""
    if isinstance(game, ModelGame):
        with np.errstate(all="ignore"), suppress(BreakdownError):
            return norm_bracket(Frame.of(game, Lu))
    stable = stability(game, Lu)
    if stable:
        return _end_of_branch(game, Lu, settings)
    closed = game.under_gain(Lu)
    if stable is None and (isinstance(closed, SampledGame) or _clearly_decays(closed)):
        reason = BreakdownError("its stability can be neither proved nor refuted")
        raise refusals.undecided(closed, reason, "Its eigenvalues do not show it to be unstable.", settings.labels)
    return Bracket(math.inf, math.inf, math.inf, np.zeros(len(Lu.T)))


def _clearly_decays(closed: ModelGame) -> bool:
    parts = stages(closed.A, closed.C)
    return all(stage_decay_rate(A, C, closed.discrete) > ROUND_OFF * (norm(A) + norm(C) ** 2) for _, A, C in parts)


def _end_of_branch(game: Game, Lu: Array | None, settings: Settings) -> Bracket:
    history, unaffected = History(settings.tick), []
    points: list[ContinuationPoint] = []
    # Zero has no relative bracket, and is itself no level that could be proved.
    zero = Bracket(0.0, 0.0, math.inf, np.zeros(len(game.Q)))

    def task(frame: Frame) -> Bracket:
        regulator = routes.regulator(frame, settings, history)
        if is_disconnected(frame, regulator):
            return zero
        if is_unaffected(frame, regulator):
            if not frame.can_extend:
                return zero
            unaffected.append(frame)
            raise BreakdownError("the effect of the disturbance is lost in round-off")
        try:
            continuation = Continuation(ContinuationPoint.at(frame, 0.0, regulator))
            if isinstance(game, SampledGame):
                points.extend(continuation.advance(math.inf, closeness) for closeness in _SAMPLED_STOPS)
            points.append(continuation.advance(math.inf, 2 * CLOSENESS * WIDTH))
            least = bracket(points[-1])
            return (
                least._replace(high=_least_proved(points[-1], points[:-1])) if isinstance(game, SampledGame) else least
            )
        except BreakdownError as breakdown:
            raise BreakdownError(str(breakdown), regulator.value.P if frame.basis is None else None) from None

    try:
        return in_any_frame(Frame.of(game, Lu), task)
    except BreakdownError as breakdown:
        if unaffected:
            return zero
        known = "Even gamma = inf was not solved."
        if points and points[-1].theta:
            known = f"The search ended near gamma = {points[-1].theta ** -0.5:.7g}, without a proof."
        raise refusals.undecided(game, breakdown, known, settings.labels, history.steps) from None


def _least_proved(last: ContinuationPoint, stops: list[ContinuationPoint]) -> float:
    """Return the level of the furthest stop that the last node's gain is proved to attain."""
    frame = last.frame
    if frame.gain is None:
        frame = frame.with_gain(frame.restore_gain(last.root.value.Lu))
    for stop in reversed(stops):
        with suppress(BreakdownError):
            prove_in_frame(frame, stop.root.value.P, stop.root.game.inverse_gamma)
            return 1 / stop.root.game.inverse_gamma
    raise BreakdownError("no level near the end of the branch could be proved")


def prove_level(game: Known, Lu: Array, P: Array | None = None, *, quickly: bool = False) -> Proof | None:
    """Return the proof that a gain attains the game's γ, or None. P is a guess at its value.

    `quickly` tries double precision alone, which may miss a level that is attained.
    """

    def task(frame: Frame) -> Proof:
        if P is not None:
            with suppress(BreakdownError):
                return prove_in_frame(frame, frame.form_of(P))
        return prove_in_frame(frame, 0 * frame.game.Q)

    with np.errstate(all="ignore"), suppress(BreakdownError):
        return task(Frame.of(game, Lu)) if quickly else in_any_frame(Frame.of(game, Lu), task)
    return None


def proved_value(game: Known, Lu: Array, settings: Settings) -> Design | None:
    """Return the value of a gain and its worst disturbance, if it is proved to attain γ without more digits."""
    history, frame = History(settings.tick), Frame.of(game, Lu)
    for _ in range(_WHITENINGS + 1):
        try:
            rules, start = Rules(_TOL, _STEP_ACCURACY, _PATIENCE), 0 * frame.game.Q
            with suppress(BreakdownError):  # Noise, and a disturbance that is not held, only raise the value.
                start = (frame.game.without_noise() if isinstance(frame.game, ModelGame) else frame.game).guess()
            value = newton(frame.game, start, rules, _MAX_STEPS, history.start(frame))
            prove_in_frame(frame, value.P)
        except BreakdownError as breakdown:
            if not frame.can_whiten or breakdown.P is None or not np.isfinite(breakdown.P).all():
                break
            frame = frame.whitened(breakdown.P)[0]
        else:
            return Design(*frame.restore(value.P, value.Lu, value.Lv), value.residual, tuple(history.steps))
    return None


def prove_in_frame(frame: Frame, P: Array, inverse_gamma: float | None = None) -> Proof:
    """Prove a level, by default the game's, for the frame's fixed gain, by Newton's method from P."""

    def root_of(game: Game, P: Array) -> Root:
        rules = Rules(EXTENDED_TOL if frame.is_extended else _TOL, _STEP_ACCURACY, _PATIENCE)
        return Root.at(game, newton(game, P, rules, _MAX_STEPS))

    game = frame.game if inverse_gamma is None else frame.game.at(inverse_gamma)
    root = root_of(game, P)
    try:
        return prove_root(frame, root)
    except BreakdownError:
        if not isinstance(game, SampledGame):
            raise
        return prove_root(frame, root_of(game.finer(), root.value.P))


def attains(game: Known, Lu: Array) -> bool:
    """Tell whether a gain is proved to attain the game's γ."""
    if prove_level(game, Lu, quickly=True) is not None:
        return True
    with suppress(ConvergenceError):
        if gain_bracket(game, Lu, Settings()).low * game.inverse_gamma >= 1:
            return False
    return prove_level(game, Lu) is not None
