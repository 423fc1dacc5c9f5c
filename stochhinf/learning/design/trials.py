"""A design on the resamples of an estimate. These answers are computed, and not proved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common.types import Array
from ...games.game import Game
from ...model.loop import lft
from ...synthesis.evaluation import Evaluation
from ...synthesis.problem import Design, Problem, Resampled
from ..doubts import Doubt
from ..estimate import Estimate
from ..resamples import Models, Plants
from .loops import Loops

REPLICATES = slice(1, None)  # The first plant of a stack is the estimate itself.


@dataclass(frozen=True)
class Trials:
    """A problem for an identified plant, with the dynamics of each resample in the place of that plant's."""

    estimate: Estimate
    problem: Problem

    @property
    def resamples(self) -> Plants | Models:
        """Those of the estimate."""
        assert self.estimate.resamples is not None
        return self.estimate.resamples

    def plants(self, resamples: Plants | Models) -> list[Problem]:
        """Return the problem for each of some plants in the logged states."""
        assert isinstance(resamples, Plants)
        return [self.problem._replace(plant=plant) for plant in resamples.within(self.problem.plant)]

    def resampled(self) -> Resampled | None:
        """Return the replicates as plants, on which margins and specifications are tried; None if none were kept."""
        if self.estimate.resamples is None:
            return None
        replicates = self.resamples.part(REPLICATES)
        replicates = replicates.as_estimated() if isinstance(replicates, Plants) else self.at_rate(replicates)
        return Resampled(replicates.within(self.problem.plant), self.estimate.drawn)

    @cached_property
    def games(self) -> list[Game]:
        """The game of state feedback for each replicate."""
        return [problem.game() for problem in self.plants(self._replicates)]

    @property
    def _replicates(self) -> Plants:
        assert isinstance(self.resamples, Plants)
        return self.resamples.part(REPLICATES).as_estimated()

    def at_rate(self, models: Models) -> Models:
        """Return models of the log's outputs at the plant's rate. A rival tells nothing of the hidden states."""
        assert self.estimate.logged_step
        plant, (n, width), q = self.problem.plant, models.base.shape, len(self.estimate.operating_point[0])
        states = np.eye(plant.physical, len(models.states)) @ models.states
        return models._replace(states=states).slowed(round(plant.dt / self.estimate.logged_step), width - n - q)

    def loops(self, design: Design, models: Models | None = None) -> Loops:
        """Close the loop around models of the log's outputs, or around the plant itself."""
        assert design.controller is not None
        plant = self.problem.plant
        own = Models.of_plant(plant) if models is None else models
        shared = own.base.shape[1] - len(own.base) - plant.controls
        return Loops.of(own if models is None else self.at_rate(own), lft(plant, design.controller), shared)

    def closed(self, design: Design, resamples: Plants | None = None) -> list[tuple[Game, Array]]:
        """Return the game and the gain of the loop around each of some plants, by default the replicates."""
        if design.controller is None:
            games = self.games if resamples is None else [problem.game() for problem in self.plants(resamples)]
            return [(game, design.Lu) for game in games]
        problems = self.plants(self._replicates if resamples is None else resamples)
        loops = (Evaluation(problem.plant, design.controller, problem.gamma) for problem in problems)
        return [(loop.game, loop.Lu) for loop in loops]

    def stable(self, design: Design, resamples: Plants | Models) -> Array:
        """Tell which of some resamples a design stabilises."""
        if isinstance(resamples, Models):
            return self.loops(design, resamples).are_stable()
        return np.array([game.seems_stable(Lu) for game, Lu in self.closed(design, resamples)])

    def shortfalls(self, design: Design) -> dict[Doubt, float]:
        """Return the doubt of each rival of which the design stabilises too small a share, and what it lacks."""
        lacking: dict[Doubt, float] = {}
        for resamples, needed, doubt in self.estimate.rivals:
            if (gap := needed - self.stable(design, resamples).mean()) > lacking.get(doubt, 0):
                lacking[doubt] = gap
        return lacking
