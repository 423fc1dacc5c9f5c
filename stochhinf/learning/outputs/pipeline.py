"""The plan from a log of outputs to a proved design, with the evidence for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._common.parallel import Progress
from ..._common.validation import frozen
from ...cost import GameCost
from ...data.trajectory import TrajectoryData, samples_of
from ...errors import ConvergenceError, InsufficientDataError
from ...iteration.history import Design
from ...iteration.settings import Settings
from ...observers.design import Found
from ...observers.model import Model
from ...system import StochasticLinearSystem
from ..diagnostics.doubts import Doubt, announce, no_disturbance
from ..diagnostics.signals import outlier_doubts, rounding_doubts
from ..estimation.operating_point import GivenPoint
from ..uncertainty.levels import gamma_bound, gamma_share
from ..uncertainty.refusals import LEAST_STABLE_SHARE, MORE_DATA, naming_the_misfit
from .basis import Basis
from .choice import TRIALS, Choice, Chooser, Estimate
from .dither import dithered
from .excitation import check_effects, rounded_feedback_doubts
from .fitted import cost_through_sensors
from .habits import habits_of
from .lines import with_lines
from .models import Realisation
from .noise import find_noises
from .plant import compensator_of, goal_of, operating_point, output_of, plant_of
from .record import Record
from .regression import EXCERPT, Predictor, choose_bases, fit_predictor
from .summary import summarise
from .trials import Goal, Loops
from .validation import fit_doubts, worst_outlier

_CONFIRMED_SHARE = 0.985  # Of the resamples. A controller that stabilises fewer fails its report.
_FAR_SHARE = 0.95  # Of those of the far predictor, which are more widely spread. With fewer, it makes the design.
_TRUSTING_THE_LOG = 100  # The least caution where the model cannot be trusted, and the log's own feedback can.
_WHOLE_SAMPLES = 0.02  # A sample time is a multiple of the log's if it is so near to one; clocks differ by less.
_MOST_HELD = 200  # Samples of the log in one of the controller's.
_NOISE_SAMPLES = 200_000  # Enough to find any noise in the parameters that is material.
_STEP_DIGITS = 10  # Of the sample time; further ones are the round-off of the time stamps.
_TOO_FEW_STATES = 1.25  # A model of a given order is doubted if it misjudges the cost of its loop by this factor.


@dataclass(frozen=True)
class OutputOptions:
    """How to learn; `ModelFreePI` documents each. The `order` None is "auto", and `pushed` is B2="controls"."""

    order: int | None
    sample_time: float | None
    point: GivenPoint | None
    pushed: bool
    resamples: int
    progress: bool | None


class LearnedDesign(NamedTuple):
    """A design, the plant and the cost on which it is proved, and the other fields of its `Solution`."""

    design: Design
    plant: StochasticLinearSystem
    cost: GameCost
    fields: dict[str, Any]


class _Supported(NamedTuple):
    """A choice, the estimate behind it, its loops on the resamples that it stabilises, and the doubts about it."""

    choice: Choice
    estimate: Estimate
    stable: Loops
    doubts: list[Doubt]


@np.errstate(all="ignore")
def learn_from_outputs(data: TrajectoryData, cost: GameCost, options: OutputOptions) -> LearnedDesign:
    """Return the design for a log whose states are only outputs."""
    samples, resamples = samples_of(data), options.resamples
    record = dithered(Record.of(samples, data.state_labels + data.input_labels))
    record, hold = _at_rate(record, options.sample_time)
    output = output_of(cost, record, options.pushed)
    goal, disturbed = goal_of(output, record, options.pushed), bool(options.pushed or data.ndisturbances)
    gamma = cost.gamma if disturbed else math.inf
    doubts = rounding_doubts(samples.window(0, min(len(record), EXCERPT)), data.state_labels)
    doubts += [] if gamma == cost.gamma else [no_disturbance(cost.gamma)]
    with Progress(options.progress, "learning") as bar, naming_the_misfit(doubts):
        choice, estimate, stable, more = _Attempts(record, hold, goal, gamma, options, doubts, bar.tick).first()
        predictor = estimate.realisation.predictor
        point, wrong = operating_point(predictor, record, options.point or GivenPoint(np.zeros(data.ndisturbances)))
        doubts += more + wrong + fit_doubts(predictor, record, choice.controller, hold)
        games = [stable.game(i, 1 / gamma) for i in range(len(stable.step))] if disturbed else []
        share, loops = len(stable.step) / resamples, [(game, game.zero_policies()[0]) for game in games]
        fields = {
            "stable_share": share,
            "gamma_share": gamma_share(loops, resamples) if disturbed else share * (gamma == cost.gamma),
            "gamma_bound": gamma_bound(loops, resamples) if disturbed else math.inf,
            "_fitted": summarise(estimate.realisation, choice.order, record, output),
        }
    plant, own = plant_of(choice.model, goal, record, hold, data.name), compensator_of(choice.controller, record)
    cost = cost_through_sensors(output, cost.gamma, plant)
    value = Model(plant, cost, None).proved(own, gamma, Settings())
    if value is None:
        raise ConvergenceError(
            f"the controller could not be proved on the plant that the log shows, which has {plant.nstates} states. "
            "Raise gamma a little, or give a lower order."
        )
    y0, u0, v0 = np.split(point, [record.q, record.q + record.m])
    fields |= {
        "logged_time": data.logged_time,
        "logged_step": record.step,
        "operating_point": (frozen(y0), frozen(u0), frozen(np.pad(v0, (0, plant.ndisturbances - len(v0))))),
        "doubts": tuple(announce(doubts)),
        "_compensator": own,
    }
    return LearnedDesign(Found(own, gamma, value).design(plant.nstates, plant.ndisturbances), plant, cost, fields)


def _at_rate(record: Record, sample_time: float | None) -> tuple[Record, int]:
    """Return the record, with a step that divides the controller's sample time, and how often it does."""
    if sample_time is None:
        return replace(record, step=float(f"{record.step:.{_STEP_DIGITS}g}")), 1
    hold = round(sample_time / record.step)
    if not 1 <= hold <= _MOST_HELD or abs(sample_time / (hold * record.step) - 1) > _WHOLE_SAMPLES:
        nearest = int(np.clip(hold, 1, _MOST_HELD)) * record.step
        raise ValueError(
            f"with order=, sample_time must be the log's {record.step:.6g} s or up to {_MOST_HELD} whole times that, "
            f"such as {nearest:.6g}; it is {sample_time:.6g}."
        )
    return replace(record, step=sample_time / hold), hold


@dataclass(frozen=True)
class _Attempts:
    """The designs on one basis after another. What speaks against the log itself is added to `doubts`."""

    record: Record
    hold: int
    goal: Goal
    gamma: float
    options: OutputOptions
    doubts: list[Doubt]
    tick: Callable[[], None]

    def first(self) -> _Supported:
        """Return the design on the long predictor; or, if that establishes none, a doubted one on its short rival."""
        long, far, short = choose_bases(self.record, self.tick)
        excerpt = self.record.excerpt(EXCERPT)
        untrusted = rounded_feedback_doubts(habits_of(excerpt), excerpt)
        self.doubts.extend(untrusted)
        if untrusted:
            return self._on(short or long, _TRUSTING_THE_LOG)
        try:
            found = self._on(long, 0.0)
        except InsufficientDataError:
            if short:
                with suppress(InsufficientDataError):
                    return _unconfirmed(self._on(short, 0.0))
            raise
        return self._confirmed(found, far) if far else found

    def _confirmed(self, found: _Supported, far: Basis) -> _Supported:
        """Return a design that also holds for a predictor which reaches further back.

        A slow mode that barely shows in the next sample is missed by the best predictor and by all of its resamples.
        Under feedback it can be one that grows.
        """
        predictor = with_lines(fit_predictor(far, self.record, TRIALS, self.tick), self.record.m)
        models = replace(found.estimate, realisation=Realisation(predictor, self.record.m)).resamples(slice(None))
        if Loops.of(models, found.choice.controller, self.goal).are_stable().mean() >= _FAR_SHARE:
            return found
        try:
            return self._on(far, 0.0)
        except InsufficientDataError:
            return _unconfirmed(found)

    def _on(self, basis: Basis, least_caution: float) -> _Supported:
        record, options = self.record, self.options
        estimate = self._estimate(fit_predictor(basis, record, TRIALS + options.resamples, self.tick))
        habits = habits_of(record.excerpt(EXCERPT * self.hold).slowed(self.hold))
        choice = Chooser(estimate, habits, self.goal, self.gamma, options.order, least_caution, self.tick).choose()
        models = estimate.resamples(slice(TRIALS, None))
        stable = Loops.of(models, choice.controller, self.goal).are_stable()
        doubts = self._order_doubts(choice, estimate)
        with naming_the_misfit(doubts):
            doubts += _share_doubts(float(stable.mean()))
        return _Supported(choice, estimate, Loops.of(models[stable], choice.controller, self.goal), doubts)

    def _estimate(self, predictor: Predictor) -> Estimate:
        record, basis = self.record, predictor.basis
        parts = [(index, now[: record.q] - predictor.coefficients @ past) for index, past, now in basis.rows(record)]
        index, errors = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        if not any(doubt.kind == "outlier" for doubt in self.doubts):
            self.doubts.extend(outlier_doubts(worst_outlier(record, index, errors, basis.memory), record.labels))
        check_effects(predictor, record)
        every = slice(None, None, 1 + len(index) // _NOISE_SAMPLES)
        noises = find_noises(predictor, record, index[every], errors[:, every])
        return Estimate(Realisation(with_lines(predictor, record.m), record.m), noises, self.hold)

    def _order_doubts(self, choice: Choice, estimate: Estimate) -> list[Doubt]:
        """Doubt a given order at which the model misjudges its own loop."""
        models = choice.model, estimate.resamples(slice(1), 0.0)
        told, cost = (Loops.of(model, choice.controller, self.goal).costs()[0] for model in models)
        if self.options.order is None or told / _TOO_FEW_STATES <= cost <= told * _TOO_FEW_STATES:
            return []
        found = f"has {cost / told:.3g} times the cost that it predicts" if math.isfinite(cost) else "is unstable"
        message = (
            f"a model of order {choice.order} does not explain the log: on a longer one, its loop {found}. Raise "
            "order, or give order='auto'."
        )
        return [Doubt("misfit", message)]


def _unconfirmed(found: _Supported) -> _Supported:
    reach = found.estimate.realisation.predictor.basis.reach(1)
    message = (
        f"the log cannot confirm its model: the controller rests on one that looks {reach:.0f} samples back, and those "
        f"that look further establish none. {MORE_DATA}"
    )
    return found._replace(doubts=[*found.doubts, Doubt("unconfirmed", message)])


def _share_doubts(share: float) -> list[Doubt]:
    found = f"the safest one that was found is mean-square stable in only {math.floor(100 * share)}% of the resamples"
    if share < LEAST_STABLE_SHARE:
        raise InsufficientDataError(
            f"the data does not establish a stabilising controller: {found}, and {LEAST_STABLE_SHARE:.0%} is needed. "
            f"{MORE_DATA}"
        )
    if share < _CONFIRMED_SHARE:
        return [Doubt("unconfirmed", f"the log cannot confirm a controller: {found}. {MORE_DATA}")]
    return []
