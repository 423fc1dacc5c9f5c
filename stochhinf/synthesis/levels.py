"""Proved answers about a game other than its design: stability, stabilisability, and the levels that are attained."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import cast

import numpy as np

from .._common.types import EPS, Array
from ..certificates.attained import Proof, prove_attained, prove_decrease, prove_root
from ..errors import ConvergenceError, NotStabilizableError
from ..games.frame import Frame, in_any_frame
from ..games.game import Candidate, Game
from ..games.model_game import ModelGame, with_matrices
from ..games.root import Root, has_semidefinite_weights
from ..games.sampled.flow import ACCURACY, LongSampleError
from ..games.sampled.game import SampledGame
from ..linalg.basics import BreakdownError, identity, inverse, is_positive, norm, symmetric
from ..linalg.coordinates import Coordinates, cascade, links, stage_balancing, stages
from ..linalg.enclosure import cholesky_error
from ..linalg.lyapunov import RESCUE_STATES, NoiseGrowthError
from ..linalg.stability import decay_of_the_mean, stage_decay_rate
from . import refusals, routes
from .branch.bracket import CLOSENESS, UNBOUNDED, WIDTH, Bracket, bracket, is_disconnected, is_unaffected
from .branch.continuation import Continuation, ContinuationPoint
from .branch.direct import LeastLevel, norm_bracket
from .policy_iteration import Ascent, Recorder, ignore, newton
from .problem import EXTENDED_TOL, Design, History, Settings
from .quotients import ROUND_OFF
from .start import starting_gain

_MAX_STEPS = 80  # From Lv = 0, Newton's method converges if the gain attains γ; near its norm in some tens of steps.
_PATIENCE = 4  # Steps without progress, after which the level counts as not attained.
_STEP_ACCURACY = 1e-3  # Of each solve; the next step corrects its error.
# More digits or other states can prove a damping that is only the rounding of A; this share of A does not count.
_DATA_ROUND_OFF = 10 * EPS
_DOUBLINGS = 50  # Of the time that a Gramian covers; they span all of double precision.
_LARGEST_GRAMIAN = 1e12  # Up to here its inverse is definite beyond round-off.
_TOL = 1e-13  # A design's own gain attains its level by a thin margin, which the residual must not use up.
# A sampled loop has no extended precision. So its level is proved at one of these distances from the end.
_SAMPLED_STOPS = (2e-2, 2e-3, 1e-4)
_COMPUTED = 1e-4  # For a report, the end is predicted from this share of θ before it. That mostly gives six digits.
_FLAT_PEAK = 2e-3  # Its norm is given if the search came within this share of θ of the predicted end: 0.1% of γ.
_FLAT_PEAK_DOUBT = 0.01  # That prediction drifts, so only a level that is lower by this share counts as missed.


def stability(game: Game, Lu: Array) -> bool | None:
    """Return whether u = Lu x is mean-square stabilising, or None if that is undecided.

    True is proved. False is proved, or else computed from eigenvalues that are on the edge of stability or past it.
    """
    if game.is_lifted:
        return _sampled_stability(cast(SampledGame, game), Lu)
    game = with_matrices(game)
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
        except BreakdownError as breakdown:
            if isinstance(breakdown, NoiseGrowthError) or not _clearly_decays(closed):
                return False
            verdict = None
    return verdict


def _clearly_decays(closed: ModelGame) -> bool:
    """The mean is looked at first, since that takes far less time."""
    return all(
        rate(A, C, closed.discrete) > ROUND_OFF * (norm(A) + norm(C) ** 2)
        for rate in (decay_of_the_mean, stage_decay_rate)
        for _, A, C in stages(closed.A, closed.C)
    )


def _sampled_stability(game: SampledGame, Lu: Array) -> bool | None:
    """A finite cost that sees every state proves stability.

    The weight is the inverse of the mean loop's controllability Gramian, so that the slowest modes cost no more than
    any other. Failing that it is the loop's own, which may leave a slow mode all but unseen.
    """
    own, change = np.ix_(game.own_states, game.own_states), game.balancing()
    with np.errstate(all="ignore"), suppress(BreakdownError):
        step = game.under_gain(Lu).transformed(change).mean().A
        gramian = identity(len(step))
        for _ in range(_DOUBLINGS):
            longer, step = gramian + step @ gramian @ step.T, step @ step
            if not longer.trace() < _LARGEST_GRAMIAN:
                break
            gramian = longer
        weight = Coordinates.scaling(change.S[game.own_states]).form(symmetric(inverse(gramian[own])))
        if prove_level(game.at(0.0).reweighted(weight, 0 * game.plant.N, 0 * game.R), Lu) is not None:
            return True
        if game.plant.W.any() and has_semidefinite_weights(game.unsampled()) and prove_level(game.at(0.0), Lu):
            return True
    with suppress(ConvergenceError):
        # The loss in a sample is known to round-off. That shows the edge only if the plant moves by far more.
        loss, motion = game.decay_rate(Lu) * game.plant.step, game.rate * game.plant.step
        if loss < -ROUND_OFF or (loss <= ROUND_OFF and not 0 < motion**2 < ROUND_OFF):
            return False
    return None


def _decide_stability(frame: Frame) -> bool:
    """Any X with L(X) ≺ 0 decides: the loop is stable if X ≻ 0, and unstable if X has a negative eigenvalue."""
    game, n = frame.game, len(frame.game.Q)
    if frame.is_extended or frame.basis is not None:
        game = game.shifted(-_DATA_ROUND_OFF * norm(frame.model.A))
    X = game.operator(*game.zero_policies(), stable_only=n > RESCUE_STATES).solve_strictly(np.ones(n))[0]
    if is_positive(X):
        prove_attained(frame, X, 0.0)
        return True
    prove_decrease(frame, X, 0.0)
    if is_positive(X + cholesky_error(X) * np.diag(np.abs(X.diagonal()))):
        raise BreakdownError("the Lyapunov function is within round-off of singular", X)
    return False


def is_stable(game: Game, Lu: Array) -> bool:
    """Tell whether u = Lu x is proved mean-square stabilising."""
    return bool(stability(game, Lu))


def decided(stable: bool | None) -> bool:
    """Return a `stability`, and refuse one that is undecided."""
    if stable is None:
        raise ConvergenceError(
            "whether the loop is mean-square stable is undecided: its eigenvalues do not show it to be unstable, but "
            "round-off leaves no margin for a proof. decay_rate gives the computed answer. For a proof, move the "
            "slowest poles further from the edge of stability, or reduce the model."
        )
    return stable


def is_stabilizable(game: Game, settings: Settings) -> bool:
    """Return True with a gain that is proved stabilising, and False with a certificate that there is none."""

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
    return least_level(game, settings)[0]


def least_above(game: Game, floor: float) -> float:
    """Return γ* as a lower bound. That of a sampled game is only computed, and is 0 if it is below the `floor`."""
    if not game.is_lifted:
        return least_gamma(game, Settings())
    return _end_of_branch(game, None, Settings(), proved=False, floor=floor)[0].estimate


def least_level(game: Game, settings: Settings) -> tuple[float, Callable[[float], Array]]:
    """Return γ*, and what its search knows of P as a function of θ = 1/γ²; that may raise `BreakdownError`."""
    with np.errstate(all="ignore"), suppress(BreakdownError):
        frame = Frame.of(with_matrices(game))
        end = LeastLevel(frame)
        return end.bracket().estimate, lambda theta: frame.restore_form(end.value_at(theta))
    least, solved = _end_of_branch(game, None, settings)
    return least.estimate, lambda theta: solved[max(known for known in solved if known <= theta)]


def gain_bracket(game: Game, Lu: Array, settings: Settings, proved: bool = False) -> Bracket:
    """Bracket the H∞ norm under u = Lu x: the least γ of the game that is left to the disturbance.

    For a sampled loop, a level above it is sought only if that is to be `proved`; else the upper end is inf.
    """
    with np.errstate(all="ignore"), suppress(BreakdownError):
        return norm_bracket(Frame.of(with_matrices(game), Lu))
    return _end_of_branch(game, Lu, settings, proved)[0] if decided(stability(game, Lu)) else UNBOUNDED


def norm_from(proof: Proof) -> Bracket | None:
    """Return the norm by a search from the level of a proof in double precision, or None if that breaks down."""
    assert proof.solved is not None
    frame, root = proof.solved
    with np.errstate(all="ignore"), suppress(BreakdownError):
        if not root.game.is_unaffected():
            continuation = Continuation(ContinuationPoint.at(frame, root.game.inverse_gamma**2, root))
            if not root.game.is_lifted:
                return bracket(continuation.advance(math.inf, 2 * CLOSENESS * WIDTH))
            last = continuation.advance(math.inf, _COMPUTED)
            return _sampled_norm(last, _COMPUTED / CLOSENESS)._replace(high=math.inf)
    return None


def _end_of_branch(
    game: Game, Lu: Array | None, settings: Settings, proved: bool = True, floor: float = 0.0
) -> tuple[Bracket, dict[float, Array]]:
    """Follow the solution from γ = inf to its end. Return the bracket there, and P at each θ on the way.

    The bracket is zero once the search has passed the level `floor`.
    """
    solved: dict[float, Array] = {}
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
            if game.is_lifted and proved:
                points.extend(continuation.advance(math.inf, closeness) for closeness in _SAMPLED_STOPS)
            points.append(continuation.advance(target := floor**-2 if floor else math.inf, 2 * CLOSENESS * WIDTH))
            if points[-1].theta >= target:
                return zero
            least = _sampled_norm(points[-1]) if game.is_lifted and Lu is not None else bracket(points[-1])
            solved.update(continuation.solved)
            if not game.is_lifted:
                return least
            return least._replace(high=_least_proved(points[-1], points[:-1]) if proved else math.inf)
        except BreakdownError as breakdown:
            raise BreakdownError(str(breakdown), regulator.value.P if frame.basis is None else None) from None

    try:
        return in_any_frame(Frame.of(game) if Lu is None else Frame.of_loop(game, Lu), task), solved
    except BreakdownError as breakdown:
        if unaffected:
            return zero, solved
        known = "Even gamma = inf was not solved."
        if points and points[-1].theta:
            known = f"The search ended near gamma = {points[-1].theta ** -0.5:.7g}, without a proof."
        raise refusals.undecided(game, breakdown, known, settings.labels, history.steps) from None


def _sampled_norm(last: ContinuationPoint, width: float = WIDTH) -> Bracket:
    """Round-off can stop the search just short of a flat peak. The last level that was solved then stands for it."""
    try:
        return bracket(last, width)
    except BreakdownError:
        if not last.distance < _FLAT_PEAK * last.theta:
            raise
    level = last.theta**-0.5
    return Bracket(level / (1 + _FLAT_PEAK_DOUBT), level, level, last.direction.diagonal())


def _least_proved(last: ContinuationPoint, stops: list[ContinuationPoint]) -> float:
    """Return the level of the furthest stop that the last point's gain is proved to attain.

    The norm of a gain that is proved stabilising is finite, and is given as it was computed even if none is.
    """
    for stop in reversed(stops):
        frame = stop.frame
        if frame.gain is None:
            frame = frame.with_gain(frame.restore_gain(last.root.value.Lu))
        with suppress(BreakdownError):
            prove_in_frame(frame, stop.root.value.P, stop.root.game.inverse_gamma)
            return 1 / stop.root.game.inverse_gamma
    if last.frame.gain is not None:
        return math.inf
    raise BreakdownError("no level near the end of the branch could be proved")


def gain_value(game: Game, P: Array, tol: float, record: Recorder = ignore) -> Candidate:
    """Return the value of a game with a fixed gain, by Newton's method from P."""
    return newton(game, P, Ascent(tol, _STEP_ACCURACY, _PATIENCE), _MAX_STEPS, record)


def _start(frame: Frame) -> Array:
    """Return a guess at the value of the frame's gain. Noise, and a disturbance that is not held, only raise that."""
    with suppress(BreakdownError):
        return frame.game.lower_guess()
    return 0 * frame.game.Q


def prove_level(game: Game, Lu: Array, P: Array | None = None, *, quickly: bool = False) -> Proof | None:
    """Return the proof that a gain attains the game's γ, or None. P is a guess at its value.

    `quickly` tries double precision alone, which may miss a level that is attained.
    """

    def task(frame: Frame) -> Proof:
        if P is not None or game.is_lifted:
            with suppress(BreakdownError):
                return prove_in_frame(frame, _start(frame) if P is None else frame.form_of(P))
        return prove_in_frame(frame, 0 * frame.game.Q)

    with np.errstate(all="ignore"), suppress(BreakdownError):
        return task(Frame.of(game, Lu)) if quickly else in_any_frame(Frame.of_loop(game, Lu), task)
    return None


def proved_value(game: Game, Lu: Array, settings: Settings) -> Design | None:
    """Return the value of a gain and its worst disturbance, if it is proved to attain γ.

    More digits are spent only on the proof for a value that was found in double precision.
    """
    found: list[Design] = []

    def task(frame: Frame) -> Design:
        history = History(settings.tick)
        value = gain_value(frame.game, _start(frame), _TOL, history.start(frame))
        found.append(Design(*frame.restore(value.P, value.Lu, value.Lv), value.residual, tuple(history.steps)))
        return found[-1]._replace(precision=_prove_value(frame, value, game.inverse_gamma).arithmetic)

    frame = Frame.of_loop(game, Lu)
    try:
        # A sampled loop's proof chooses its own states, and each further try takes long.
        return task(frame) if game.is_lifted else in_any_frame(frame, task, extend=False)
    except LongSampleError as reason:
        raise ConvergenceError(f"no design was proved: {reason}. Sample faster; sample_time is in seconds.") from None
    except BreakdownError:
        proof = prove_level(game, Lu, found[-1].P) if found and frame.can_extend else None
    return None if proof is None else found[-1]._replace(precision=proof.arithmetic)


def prove_in_frame(frame: Frame, P: Array, inverse_gamma: float | None = None) -> Proof:
    """Prove a level, by default the game's, for the frame's fixed gain, by Newton's method from P."""
    level = frame.game.inverse_gamma if inverse_gamma is None else inverse_gamma
    return _prove_value(frame, gain_value(frame.game.at(level), P, _tolerance(frame)), level)


def _tolerance(frame: Frame) -> float:
    return EXTENDED_TOL if frame.is_extended else _TOL


def _prove_value(frame: Frame, value: Candidate, level: float) -> Proof:
    """Prove the level 1/γ for which the frame's gain has this value."""
    tol = _tolerance(frame)
    # The proof between the samples has double precision alone, and so needs the best states.
    if frame.base.is_lifted and not frame.suits(value.P):
        frame, change = frame.whitened(value.P)
        value = gain_value(frame.game.at(level), change.form(value.P), tol)
    game = frame.game.at(level)
    root = Root.at(game, value)
    try:
        return prove_root(frame, root)
    except BreakdownError:
        # A finer flow does not help where round-off has stopped Newton's method.
        if (finer := game.finer()) is None or value.state_residual > ACCURACY:
            raise
        return prove_root(frame, Root.at(finer, gain_value(finer, root.value.P, tol)))


def attains(game: Game, Lu: Array) -> bool:
    """Tell whether a gain is proved to attain the game's γ."""
    if prove_level(game, Lu, quickly=True) is not None:
        return True
    with suppress(ConvergenceError):
        if gain_bracket(game, Lu, Settings()).low * game.inverse_gamma >= 1:
            return False
    return prove_level(game, Lu) is not None
