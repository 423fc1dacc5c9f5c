"""The answers of `levels` without their proofs, for a figure, or where many loops are judged and none is returned."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .._common.types import Array
from ..games.frame import Frame
from ..games.game import Game
from ..games.root import Root
from ..linalg.basics import BreakdownError
from . import routes
from .branch.continuation import Continuation, ContinuationPoint
from .branch.direct import norm_bracket
from .levels import gain_bracket, gain_value, prove_level
from .problem import History, Settings

_ROUGH_TOL = 1e-5  # Without a proof; this misjudges only a level that is about as near to the norm.
_ROUGH_CLOSENESS = 2e-3  # From this far the end of the branch is predicted to about four digits.


def seems_to_attain(game: Game, Lu: Array) -> bool:
    """Tell quickly whether a stabilising gain attains γ."""
    if not game.is_lifted:
        return prove_level(game, Lu, quickly=True) is not None
    closed = Frame.of(game, Lu).game
    with np.errstate(all="ignore"), suppress(BreakdownError):
        Root.at(closed, gain_value(closed, 0 * closed.Q, _ROUGH_TOL))
        return True
    return False


def estimated_norm(game: Game, Lu: Array, closeness: float = _ROUGH_CLOSENESS) -> float:
    """Return the H∞ norm under a stabilising gain. A search for it may stop this share of θ short of its end."""
    settings = Settings()
    with np.errstate(all="ignore"), suppress(BreakdownError):
        if not game.is_lifted:
            with suppress(BreakdownError):
                return norm_bracket(Frame.of(game, Lu)).estimate
        frame = Frame.of_loop(game, Lu)
        regulator = routes.regulator(frame, settings, History(settings.tick))
        point = Continuation(ContinuationPoint.at(frame, 0.0, regulator)).advance(math.inf, closeness)
        if point.distance <= _ROUGH_CLOSENESS * point.theta:
            return float((point.theta + point.distance) ** -0.5)
    return gain_bracket(game, Lu, settings).estimate
