"""What a design starts from, `Problem` and `Settings`, and what it ends with, `Design`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from ..games.choice import game_of, game_of_modes
from ..games.frame import Frame
from ..games.game import Game
from ..linalg.basics import is_clearly_positive, transposed
from ..linalg.response import response_beyond_poles
from ..model.augmentation import digital, without_sensors
from ..model.controller import Controller, state_feedback
from ..model.family import Family
from ..model.jumps import modes_of
from ..model.plant import Plant
from ..model.timing import Timing, command_labels
from ..model.units import Units
from .policy_iteration import Iterate, Recorder, ignore
from .requirements.specs import Specs
from .tuning.forms import FormOf, Tuned
from .warm_start import WarmStart

METHODS = ("auto", "nested", "simultaneous")
TOL = 1e-11  # The last Newton step usually overshoots this to round-off.
MAX_ITER = 300  # Newton's method halves a P that is far too large, and this many halvings cover any scale.
EXTENDED_TOL = 1e-60  # In extended precision; a proof's margin can be the inverse square of a condition number.


class Resampled(NamedTuple):
    """The `plants` that a log might as well have shown. So many were `drawn`; the others gave no plant."""

    plants: Sequence[Plant]
    drawn: int


class Problem(NamedTuple):
    """Find a controller with this timing, and of any given `form`, that keeps the H∞ norm of a plant below γ.

    With a `family` it must do so for each member, and the plant is the nominal one. Any `specs` must hold too, and
    for a learned plant on nearly all of its `resamples`.
    """

    plant: Plant
    gamma: float = math.inf
    timing: Timing | None = None
    form: FormOf | None = None
    family: Family | None = None
    specs: Specs | None = None
    resamples: Resampled | None = None

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the states that a state feedback reads: the plant's, then the commands under way."""
        names = self.plant.names
        return names.states + command_labels(names.controls, self.timing.queue if self.timing else 0)

    @property
    def data(self) -> Array:
        """The numbers that can change in a sweep, as one vector."""
        sensors = () if self.plant.Y is None else self.plant.Y
        return np.concatenate([*self.plant[:3], sensors, (1 / self.gamma, *(self.timing or ()))], axis=None)

    def game(self, regulator: bool = False) -> Game:
        """Return the game in which the control sees the whole state; as a `regulator`, it is for γ = inf alone.

        The control sees any mode too, and no packet is lost.
        """
        modes = [without_sensors(mode) for mode in modes_of(self.plant)]
        if not (
            is_clearly_positive(self.plant.R) or (regulator and self.plant.dt and all(map(_sees_every_control, modes)))
        ):
            check_controls_cost(self.plant.R)
        modes, jumps = [digital(mode, self.timing) for mode in modes], self.plant.jumps
        return (
            game_of_modes(modes, jumps.between, self.gamma) if jumps and jumps.modes else game_of(modes[0], self.gamma)
        )


def _sees_every_control(plant: Plant) -> bool:
    """Tell whether every control of a discrete plant costs something, at once or through the states that it moves."""
    plant = Units.of(plant).scaled(plant.trimmed())
    k, G = plant.u.stop, plant.G[..., : plant.u.stop]
    W, response = (
        plant.W[:k, :k] + (transposed(G) @ plant.Q @ G).sum(axis=0),
        response_beyond_poles(plant.F[:, :k], True),
    )
    return is_clearly_positive(response.T @ W @ response)


def check_controls_cost(R: Array) -> None:
    """Refuse a weight under which the best state feedback has an infinite gain."""
    if not is_clearly_positive(R):
        raise ValueError(
            "R must be positive definite for state feedback, so that every control costs something; its least "
            f"eigenvalue is {np.linalg.eigvalsh(R)[0]:.3g}. Give every control a weight, or Dz independent columns. "
            "A free control is taken for a plant with sensors, and by ModelBasedPI for a discrete plant at gamma = inf "
            "if R + B1'PB1 is positive definite."
        )


@dataclass(frozen=True)
class Settings:
    """Those of a `Solver`; a first guess `P0`, the states' `labels` for messages, and a `tick` for each evaluation.

    A form is tuned from the `start`, a controller with what it has kept of its own form, if there is one.
    """

    tol: float = TOL
    max_iter: int = MAX_ITER
    K0: Array | None = None
    P0: Array | None = None
    labels: Sequence[str] = ()
    tick: Callable[[], None] = ignore
    executor: Executor | None = None
    start: tuple[Controller, Tuned | None] | None = None

    def tol_in(self, frame: Frame) -> float:
        """Return the tolerance for a frame."""
        return EXTENDED_TOL if frame.is_extended else self.tol


class Coverage(NamedTuple):
    """How a level was shown for a family: the `point` and the `level` of its worst member, among so many `points`.

    It was proved on so many `boxes`, unless there is an `obstacle`.
    """

    point: Array
    level: float
    points: int
    boxes: int
    obstacle: str

    def text(self, family: Family) -> str:
        """Say whether it was proved."""
        if self.obstacle:
            return f"checked at {self.points} points, with no proof between them: {self.obstacle}"
        if family.ranges is None:
            return f"proved for each of the {len(family.plants)} plants"
        return f"proved for every value in the ranges, on {self.boxes} {'box' if self.boxes == 1 else 'boxes'}"


class Unmet(NamedTuple):
    """The `message` for a design that misses its specifications, what it has `reached`, and what to `relax` to."""

    message: str
    reached: dict[str, float]
    relax: dict[str, Any]


class Design(NamedTuple):
    """A result in the user's states, as `Solution` shows it.

    A state feedback has no `controller`: it is Lu, and any `feedforward` of the references. One that has left some of
    its `specs` `unmet` is proved for γ = inf alone, and reaches users only inside an error.
    For a plant with modes, P and Lv are stacks with a matrix for each, and so is an Lu that sees the mode.
    """

    P: Array
    Lu: Array
    Lv: Array
    residual: float
    history: tuple[Iterate, ...]
    route: str | None = None
    precision: str | None = None
    converged: bool = True
    rejected: int = 0
    band: float | None = None
    controller: Controller | None = None
    warm_start: WarmStart | None = None
    tuned: Tuned | None = None
    coverage: Coverage | None = None
    feedforward: Array | None = None
    specs: Specs | None = None
    unmet: Unmet | None = None


def controller_of(problem: Problem, design: Design) -> Controller:
    """Return a design's controller as it is built."""
    if design.controller:
        return design.controller.timed(problem.plant, problem.timing)
    return state_feedback(problem.plant, design.Lu, problem.timing, design.feedforward)


class History:
    """The evaluations of the latest run of policy iteration, and its route; `tick` is called for those of every run."""

    def __init__(self, tick: Callable[[], None]) -> None:
        self.steps: list[Iterate] = []
        self.tick, self.route = tick, "newton"

    def start(self, frame: Frame) -> Recorder:
        """Forget the earlier run, and return the recorder of a new one in this frame."""
        self.steps = []

        def record(outer: int, inner: int, P: Array, Lu: Array, Lv: Array, residual: float, error: float) -> None:
            self.steps.append(Iterate(outer, inner, *frame.restore(P, Lu, Lv), residual, error))
            self.tick()

        return record
