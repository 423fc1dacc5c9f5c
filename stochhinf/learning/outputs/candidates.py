"""Controllers for one model, of any caution, and with fewer states.

Caution is a further cost on controls that depart from the habits of the log. By Ljung's formula for the variance of a
long predictor, that cost is in proportion to the error which the loop must expect of the model.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...games.model_game import ModelGame
from ...linalg.basics import BreakdownError
from ...model.controller import Controller
from ...model.plant import Plant
from ...synthesis.output_feedback.continuation import ObserverContinuation
from ...synthesis.output_feedback.model import Observed
from ...synthesis.output_feedback.tuning import Tuning, truncations
from ...synthesis.problem import Settings
from .habits import Habits
from .models import Models
from .trials import Goal

_STRICTER = 1.02  # A controller is made for this multiple of θ, which leaves a margin for its proof.
_OFF_THE_END = 0.8  # Where θ is out of reach, it is made for this share of the last that is not.


def observed_of(model: Models, goal: Goal, habits: Habits | None = None, caution: float = 0.0) -> Observed:
    """Return the problem of the first model. With caution, further states hold what the past adds to the surprise."""
    (Bd, Dd), (q, n), m = goal.disturbances(model), model.C.shape, model.B.shape[2]
    past = habits.past.reshape(-1, q + m) if habits and caution else np.zeros((0, q + m))
    x, held, u, d = np.split(np.eye(n + len(past) + m + Dd.shape[1]), np.cumsum([n, len(past), m]))
    y = model.C @ x + Dd @ d
    logged, z = np.vstack([y, u]), goal.performance(model) @ np.vstack([x, u, d])
    F = np.vstack([model.A[0] @ x + model.B[0] @ u + Bd[0] @ d, np.eye(len(past), k=m) @ held + past @ logged])
    W = z.T @ z
    if habits and caution:
        surprise = habits.now @ logged + np.eye(m, len(past)) @ held
        W += caution * surprise.T @ surprise
    noises = [np.outer(column, size @ np.vstack([x, u])) for entry, size in model.noises for column in entry[0].T]
    G = np.pad(np.reshape(noises, (-1, n, len(W))), [(0, 0), (0, len(past)), (0, 0)])
    plant = Plant(F, G, W, m, True, y)
    return Observed.of(plant.transformed(ModelGame.of(plant).balancing()), np.zeros((0, q)))


def controller_for(problem: Observed, theta: float) -> tuple[Controller, float]:
    """Return the controller for θ = 1/γ², or for a level that it can reach; and how far θ could be raised."""
    path = ObserverContinuation(problem, Settings.tick)
    reached = path.advance(_STRICTER * theta)
    step = path.at(reached if reached >= _STRICTER * theta else _OFF_THE_END * reached)
    assert step is not None
    return step.controller, reached


def smaller(problem: Observed, controller: Controller, theta: float) -> Iterator[Controller]:
    """Yield truncations of a controller, from none of its states to all but one."""
    (m, q), own = controller.D.shape, len(controller.A)
    tuning = replace(Tuning.of(problem, 0, own), theta=theta)
    with suppress(BreakdownError):
        for pair in truncations(tuning, controller.gain, own, range(own)):
            yield from (Controller.of_gain(kept, m, q) for kept in pair)
