"""The choice of a controller: as bold as the resamples allow, and with no more states than it needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.types import TINY
from ...errors import ConvergenceError, InsufficientDataError
from ...linalg.basics import BreakdownError
from ...model.controller import Controller
from ...synthesis.estimates import estimated_norm, seems_to_attain
from ...synthesis.output_feedback.continuation import ObserverContinuation
from ...synthesis.problem import Settings
from ..uncertainty.refusals import MORE_DATA, SECOND_OPINIONS, level_out_of_reach
from .candidates import controller_for, observed_of, smaller
from .habits import Habits
from .models import Models, Realisation
from .noise import Noise
from .trials import Goal, Loops

TRIALS = 60  # The resamples on which controllers are compared. Others give the share of the one that is chosen.
_SPREAD = 2  # They are also tried so many times as far from the estimate, which leaves a margin.
_SAFETY_LOST = 0.02  # Controllers whose shares of those trials differ by less are as safe as each other.
# The price of a surprise of the log's size, as a multiple of the boldest controller's cost. With the last, the
# controller all but repeats the log's own law.
CAUTIONS = (0.0, 0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e4, 1e5)
_COST_OF_FEWER = 1.003  # A model with fewer states, and then a controller, may each raise the cost by this factor.
_FAITHFUL = 1.1  # A model must tell the cost of its own loop to within this factor.
_MORE_STATES = 1.15  # Each order that is tried has so many times the states of the last.
# A log without disturbances would call for no feedback at all. So the controls are taken to be disturbed by this share
# of their spread in the log.
_LEAST_PUSH = 0.01


@dataclass(frozen=True)
class Estimate:
    """The models that the log supports, for a controller that acts on every `hold`-th sample."""

    realisation: Realisation
    noises: list[Noise]
    hold: int

    def model(self, order: int | None) -> Models:
        """Return the estimate with so many states, or all."""
        return self.resamples(slice(1), 0.0, order)

    @cached_property
    def whole(self) -> Models:
        """The estimate with all its states."""
        return self.model(None)

    def resamples(self, chosen: slice, spread: float = 1.0, order: int | None = None) -> Models:
        """Return some of the resamples, by default with all their states."""
        predictor, realisation = self.realisation.predictor, self.realisation
        coefficients = predictor.coefficients + spread * predictor.deviations[chosen]
        models = realisation.whole(coefficients) if order is None else realisation.truncated(order, coefficients)
        chance = np.random.default_rng(0).standard_normal((len(predictor.deviations), len(self.noises)))
        variances = 1 + spread * chance[chosen] * [noise.stderr for noise in self.noises]
        return models.with_noises(self.noises, np.sqrt(variances.clip(0))).slowed(self.hold)


class Choice(NamedTuple):
    """A controller, and the model of this order for which it was made."""

    controller: Controller
    model: Models
    order: int


class _Merit(NamedTuple):
    """A controller's cost and its level on the whole estimate, and the share of the trials that it stabilises."""

    cost: float
    level: float
    safety: float


@dataclass(frozen=True)
class Chooser:
    """The plan for one goal and level. `order` is the model's, if the user has set it."""

    estimate: Estimate
    habits: Habits
    goal: Goal
    gamma: float
    order: int | None
    least_caution: float
    tick: Callable[[], None]

    def choose(self) -> Choice:
        """Find the caution on the largest model, and then the smallest model and controller that do as well."""
        realisation = self.estimate.realisation
        most = min(self.order or realisation.most_states, realisation.most_states)
        best, caution = self._safest(most)
        merit = self._merit(best.controller)
        for order in () if self.order else _orders(realisation.evident_states, most):
            with suppress(BreakdownError):
                trial = self._design(order, caution)[0]
                if self._is_faithful(trial) and self._is_as_good(trial, merit):
                    best, merit = trial, self._merit(trial.controller)
                    break
        problem = observed_of(best.model, self._pushed, self.habits, caution)
        trials = (best._replace(controller=own) for own in smaller(problem, best.controller, self.gamma**-2))
        return next((trial for trial in trials if self._is_as_good(trial, merit)), best)

    def _safest(self, order: int) -> tuple[Choice, float]:
        """Return the boldest design that is about as safe as any, and its caution."""
        try:
            boldest, reached = self._design(order, 0.0)
        except BreakdownError:
            raise InsufficientDataError(
                "no controller was found that stabilises the plant as it is estimated: a mode that grows is out of the "
                f"controls' reach, or the noise in the parameters is too strong. {MORE_DATA}"
            ) from None
        if not self._attains(boldest.model, boldest.controller, self.gamma):
            raise level_out_of_reach(self.gamma, (reached + TINY) ** -0.5, self._least_levels(order), MORE_DATA)
        unit, found = self._cost(boldest.model, boldest.controller), []
        for caution in (unit * multiple for multiple in CAUTIONS if multiple >= self.least_caution):
            with suppress(BreakdownError):
                trial = self._design(order, caution)[0] if caution else boldest
                if not self._attains(trial.model, trial.controller, self.gamma):
                    break
                found.append((self._safety(trial.controller), trial, caution))
                if found[-1][0] >= 1 - _SAFETY_LOST:
                    break
        enough = max((safety for safety, _, _ in found), default=0) - _SAFETY_LOST
        return next(((trial, caution) for safety, trial, caution in found if safety >= enough), (boldest, 0.0))

    def _design(self, order: int, caution: float) -> tuple[Choice, float]:
        self.tick()
        model = self.estimate.model(order)
        controller, reached = controller_for(observed_of(model, self._pushed, self.habits, caution), self.gamma**-2)
        return Choice(controller, model, order), reached

    @cached_property
    def _pushed(self) -> Goal:
        """The goal for which controllers are made."""
        return self.goal.pushed(_LEAST_PUSH)

    @cached_property
    def _trials(self) -> tuple[Models, Models]:
        return self.estimate.resamples(slice(TRIALS), _SPREAD), self.estimate.resamples(slice(TRIALS))

    def _safety(self, controller: Controller) -> float:
        """Return the mean share of the far trials and the near ones that are stable."""
        self.tick()
        far = Loops.of(self._trials[0], controller, self.goal).are_stable()
        # Where a far trial is stable, so is the near one on the way to it, as a rule.
        near = Loops.of(self._trials[1][~far], controller, self.goal).are_stable()
        return float(2 * far.sum() + near.sum()) / (2 * TRIALS)

    def _cost(self, model: Models, controller: Controller) -> float:
        return float(Loops.of(model, controller, self._pushed).costs()[0])

    def _attains(self, model: Models, controller: Controller, level: float) -> bool:
        loops = Loops.of(model, controller, self.goal)
        if math.isinf(level) or not loops.are_stable()[0]:
            return math.isinf(level)
        game = loops.game(0, 1 / level)
        return seems_to_attain(game, game.zero_policies()[0])

    def _merit(self, controller: Controller) -> _Merit:
        cost, level = self._cost(self.estimate.whole, controller), math.inf
        if math.isfinite(self.gamma) and math.isfinite(cost):
            game = Loops.of(self.estimate.whole, controller, self.goal).game(0, 0.0)
            with suppress(ConvergenceError):
                level = estimated_norm(game, game.zero_policies()[0])
        return _Merit(cost, level, self._safety(controller))

    def _is_faithful(self, choice: Choice) -> bool:
        told, cost = (self._cost(model, choice.controller) for model in (choice.model, self.estimate.whole))
        return told / _FAITHFUL <= cost <= told * _FAITHFUL

    def _is_as_good(self, choice: Choice, merit: _Merit) -> bool:
        controller = choice.controller
        return (
            self._cost(self.estimate.whole, controller) <= _COST_OF_FEWER * merit.cost < math.inf
            and math.isfinite(self._cost(choice.model, controller))
            and self._attains(self.estimate.whole, controller, _COST_OF_FEWER * merit.level)
            and self._attains(choice.model, controller, self.gamma / _COST_OF_FEWER)
            and self._safety(controller) >= merit.safety - _SAFETY_LOST / 2
        )

    def _least_levels(self, order: int) -> list[float]:
        """Return those of some resamples. They leave out the noise, which would take twenty times as long."""
        models, levels = replace(self.estimate.resamples(slice(SECOND_OPINIONS // 3), order=order), noises=()), []
        for i in range(len(models)):
            try:
                path = ObserverContinuation(observed_of(models[i : i + 1], self._pushed), Settings.tick)
                levels.append((path.advance() + TINY) ** -0.5)
            except BreakdownError:
                levels.append(math.inf)
        return levels


def _orders(order: int, most: int) -> Iterator[int]:
    while order < most:
        yield order
        order = max(order + 1, int(_MORE_STATES * order))
