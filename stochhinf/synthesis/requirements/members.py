"""The plants on which the tuner keeps to the specifications: a few at first, and then each that is found to miss them.

That is the exchange method of semi-infinite programming (Blankenship and Falk, J. Optim. Theory Appl. 19, 1976).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common.types import Array
from ...model.plant import Plant
from ...model.units import Units
from ..output_feedback.model import Model
from ..problem import Problem
from ..tuning.forms import Form
from ..tuning.loop import OpenLoop
from ..tuning.objective import Goal
from .figures import is_one_loop
from .loop import MeanPlant
from .scope import Scope, Verdict
from .shortfall import Decay, Shortfall
from .specs import Specs, has_step, positions

_ROOM = 5e-3  # The tuner aims this share inside each limit, since its measures are coarser than the verdict's.
_MORE_ROOM = 1.4  # That grows by this factor with each verdict against it, so that the exchange comes to an end,
_MOST_ROOM = 0.1  # up to this.
_MOST_ADDED = 3  # After one verdict. Plants that miss the same limit tend to be mended together.


class Members:
    """Those of a problem, for a form. Their loops are in these `units`. The first are the given `plants`."""

    def __init__(self, problem: Problem, form: Form, units: Units, plants: Sequence[Plant]) -> None:
        self.problem, self.form, self.units, self.room = problem, form, units, _ROOM
        self.power = 2.0  # Of the region that the loop keeps out of for its margins.
        self.scope = Scope(problem.plant, problem.family, problem.resamples)
        self._loops: dict[bytes, tuple[OpenLoop, OpenLoop]] = {}
        self._verdicts: dict[tuple[Specs, bytes, bool], Verdict] = {}
        for plant in plants:
            self._add(plant)

    def _add(self, plant: Plant) -> bool:
        """Keep its mean loop and that for its decay rate, and tell whether it is new."""
        if (key := plant.F.tobytes() + plant.G.tobytes() + plant.measurement.tobytes()) in self._loops:
            return False
        form, specs = self.form, self.problem.specs
        mean = MeanPlant.of(plant, self.problem.timing, has_step(specs))
        loop = noisy = mean.opened(form.own, form.references, self.problem.plant, self.units.time)
        if specs and specs.decay_rate and plant.G.any():
            noisy = OpenLoop.of(Model(self.problem._replace(plant=plant), self.units), form.own, form.references)
        self._loops[key] = loop, noisy
        return True

    def goals(self, specs: Specs) -> list[Goal]:
        """Return the constraints of these specifications on each member."""
        plant, goals = self.problem.plant, list[Goal]()
        at = positions(plant, specs.at)[: 1 if is_one_loop(plant) else None]
        for loop, noisy in self._loops.values():
            probes = plant.controls + len(plant.names.sensors)
            goals.append(
                Goal(loop, Shortfall(specs, at, plant.controls, probes, loop.time, self.room, self.power), 0.0)
            )
            if specs.decay_rate:
                goals.append(Goal(noisy, Decay((1 + self.room) * specs.decay_rate, noisy.time), 0.0))
        return goals

    def verdict(self, specs: Specs, x: Array, fine: bool = True) -> Verdict:
        """Judge a controller on all the plants. A `fine` search of ranges follows if a coarse one finds no fault."""
        has_ranges = self.scope.family is not None and not self.scope.family.is_finite
        fine = fine and has_ranges and self.verdict(specs, x, fine=False).holds
        if (key := (specs, x.tobytes(), fine)) not in self._verdicts:
            self._verdicts[key] = Verdict.of(specs, self.scope, self.form.controller(x), fine)
        return self._verdicts[key]

    def add_violators(self, verdict: Verdict) -> None:
        """Add the plant that misses each row by the most, and leave more room."""
        missed = np.nan_to_num(verdict.excess)
        rows = [i for i in np.argsort(-missed.max(axis=0, initial=-np.inf), kind="stable") if missed[:, i].max() > 0]
        worst = list(dict.fromkeys(verdict.counted[missed[:, i].argmax()] for i in rows)) or [verdict.counted[0]]
        added = 0
        for i in worst:
            added += added < _MOST_ADDED and self._add(verdict.survey.plants[i])
        self.room = min(_MORE_ROOM * self.room, _MOST_ROOM)
