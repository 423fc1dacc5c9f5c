"""The routes from a game to the stabilising root of its Riccati equation. Each raises `BreakdownError` if it fails."""

from __future__ import annotations

from typing import cast

from .._common.types import Array
from ..games.frame import Frame
from ..games.game import FINE_GUESS, ROUGH_GUESS, Candidate, Game
from ..games.model_game import with_matrices
from ..games.root import Root, sees_every_state
from ..games.sampled.game import SampledGame
from ..linalg.basics import BreakdownError
from .algorithm_1 import Algorithm1
from .policy_iteration import NEWTON_ACCURACY, Descent, Rules, iterate, newton
from .problem import TOL, History, Settings
from .refusals import check_modes_are_seen
from .sampled_start import sampled_starting_gain
from .start import starting_gain

_GUESS_STEPS = 25  # From a guess, Newton's method converges quickly or not at all,
_GUESS_PATIENCE = 3  # so it gets few steps without progress,
_GUESS_ACCURACY = 0.03  # and its first solves may be rough.
_GAIN_PATIENCE = 20  # From a mere stabilising gain its residual may rise for a while.
_SURE_ACCURACY = 1e-4  # Of its solves for γ = inf, or close to the root, where it is sure to converge.
_SURE_PATIENCE = 6  # So many steps without progress are round-off there.


def _first_gain(frame: Frame, settings: Settings) -> Array:
    if frame.game.is_lifted and settings.K0 is None and frame.gain is None:
        return sampled_starting_gain(cast(SampledGame, frame.game), settings)
    return starting_gain(frame, settings)


def from_guess(frame: Frame, settings: Settings, history: History, exact_steps: bool) -> Candidate:
    """Run Newton's method from the user's P0, or else from the solution without noise."""
    accuracy, history.route = ROUGH_GUESS if exact_steps else FINE_GUESS, "newton"
    P = frame.game.guess(accuracy) if settings.P0 is None else frame.form_of(settings.P0)
    rules = Rules(settings.tol_in(frame), NEWTON_ACCURACY if exact_steps else _GUESS_ACCURACY, _GUESS_PATIENCE)
    return newton(frame.game, P, rules, min(settings.max_iter, _GUESS_STEPS), history.start(frame))


def from_gain(frame: Frame, settings: Settings, history: History, nested: bool) -> Candidate:
    """Run the nested iteration, or Newton's method, from a stabilising gain and no disturbance."""
    tol, Lu, Lv = settings.tol_in(frame), _first_gain(frame, settings), frame.game.zero_policies()[1]
    history.route = "nested" if nested else "newton"
    rules = Algorithm1(tol, settings.max_iter) if nested else Rules(tol, patience=_GAIN_PATIENCE)
    return iterate(frame.game, Lu, Lv, rules, settings.max_iter, history.start(frame))[0]


def from_nearby(frame: Frame, settings: Settings, history: History, P: Array) -> Candidate:
    """Run Newton's method from a P that is nearly right."""
    rules = Rules(settings.tol_in(frame), _SURE_ACCURACY, _SURE_PATIENCE)
    return newton(frame.game, P, rules, settings.max_iter, history.start(frame))


def regulator(frame: Frame, settings: Settings, history: History) -> Root:
    """Solve γ = inf, where Newton's method converges from every stabilising gain."""
    game, Lu, plant = frame.game.at(0.0), _first_gain(frame, settings), frame.base.unsampled()
    if plant.has_matrices and frame.gain is None and not frame.is_extended and not sees_every_state(plant):
        check_modes_are_seen(with_matrices(plant), settings.labels, history.steps)
    rules = Descent(min(settings.tol_in(frame), TOL), _SURE_ACCURACY, _SURE_PATIENCE)
    value = iterate(game, Lu, game.zero_policies()[1], rules, settings.max_iter, history.start(frame))[0]
    return isolated_root(game, value)


def isolated_root(game: Game, value: Candidate) -> Root:
    """Return the root if it is the stabilising one, and not on its way to the edge of stability."""
    root = Root.at(game, value)
    if len(value.Lu) and not root.is_isolated():
        raise BreakdownError("the closed loop drifts towards the edge of stability", value.P)
    return root
