"""The designs for a plant that jumps: a gain for each mode, or one controller that sees neither modes nor losses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._common.types import frozen
from ..errors import ConvergenceError, NotStabilizableError
from ..games.game import Game
from ..linalg.basics import block_diagonal, blocks, is_block_diagonal
from ..model.controller import Controller, state_feedback
from ..model.jumps import check_link_timing, modes_of
from .evaluation import Evaluation
from .levels import prove_level
from .policy_iteration import Iterate
from .problem import Design, Problem, Settings
from .sampled_start import rounded_down
from .tuning.tuner import Tuner


def for_each_mode(problem: Problem, game: Game, design: Design) -> Design:
    """Split the solution of the coupled Riccati equations into its blocks. Any other design stays as it is."""
    if problem.plant.jumps is None:
        return design
    count = problem.plant.jumps.number

    def split(step: Design | Iterate) -> dict[str, Any]:
        return {name: frozen(blocks(getattr(step, name), count)) for name in ("P", "Lu", "Lv")}

    # A search in other states leaves round-off between the blocks, which was part of the gain that it proved.
    if not (is_block_diagonal(design.Lu, count) or prove_level(game, block_diagonal(split(design)["Lu"]), design.P)):
        raise ConvergenceError("the gains, as they are rounded, were not proved. Move gamma away from its least value.")
    return design._replace(**split(design), history=tuple(replace(step, **split(step)) for step in design.history))


class JumpTuner(Tuner):
    """The tuner of one controller for all modes, and over any lossy links."""

    def __init__(self, problems: Sequence[Problem], settings: Settings, regulator: bool = False) -> None:
        problem = problems[0]
        check_link_timing(problem.plant, bool(problem.timing))
        if problem.specs:
            raise ValueError(
                "specs are not built for a plant with modes or losses. Design for one of plant.modes with them, and "
                "check that design on this plant by design.check_stabilizability(plant)."
            )
        if not problem.timing and any(mode.Du.any() for mode in modes_of(problem.plant)):
            raise ValueError(
                "a design for modes or losses takes no sensors that read the controls at once, through Du. Make the "
                "last command a state of the plant, or give a continuous plant and sample_time."
            )
        _check_bursts(problem)
        if problem.form is None:
            self.sought = "that is not told of the jumps"
            self._other_way = "fewer losses, or a Structure with more states"
        super().__init__(problems, settings, regulator=regulator)

    def _other_controllers(self) -> Iterator[Controller | None]:
        """A state feedback begins at the design for the typical mode, as a controller with states does."""
        if self.problem.plant.Y is None:
            yield self._unrestricted(self.problem.plant)
        yield from super()._other_controllers()


def _check_bursts(problem: Problem) -> None:
    """The loop is open during a burst. If E|x|² then grows faster than the burst becomes unlikely, nothing helps."""
    jumps, (plant, *others) = problem.plant.jumps, modes_of(problem.plant)
    if others or jumps is None or not jumps.links:
        return
    plant, growth = plant.only(np.arange(plant.physical))._replace(Y=None, reading=plant.reading[:0]), 0.0
    with suppress(ConvergenceError):
        growth = Evaluation(plant, state_feedback(plant, 0 * plant.B1.T, problem.timing)).growth()
    for link in jumps.links:
        if link.share and link.staying * growth >= 1:
            limit = f"the share must be below {rounded_down(1 / growth):g}" if math.isfinite(growth) else "none will do"
            if link.burst is not None and math.isfinite(growth):
                limit = f"burst must be below {rounded_down(growth / (growth - 1)):g}"
            raise NotStabilizableError(
                f"no controller makes the plant mean-square stable when {link}. While they are lost, E|x|² grows by "
                f"the factor {growth:.4g} in each step, and the next is lost with the chance {link.staying:.4g}. So "
                f"{limit}. Improve the link, and stay well below that limit."
            )
