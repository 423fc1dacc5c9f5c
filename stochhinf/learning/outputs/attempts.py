"""Designs on one predictor after another, until the resamples support one."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InfeasibleGammaError, InsufficientDataError
from ..diagnostics.doubts import Doubt, refuting
from ..diagnostics.signals import outlier_doubts
from ..uncertainty.refusals import LEAST_STABLE_SHARE, MORE_DATA, naming_the_misfit
from .basis import Basis
from .choice import TRIALS, Choice, Chooser, Estimate
from .excitation import effect_doubts, rounded_feedback_doubts
from .habits import Habits, habits_of
from .lines import with_lines
from .models import Realisation
from .noise import find_noises
from .record import Record
from .regression import EXCERPT, Predictor, choose_bases, fit_predictor
from .trials import Goal, Loops
from .validation import worst_outlier

_CONFIRMED_SHARE = 0.985  # Of the resamples. A controller that stabilises fewer fails its report.
# Of those of the far predictor, which are more widely spread. Below the first, a design is tried on that predictor.
# Below the second, it speaks against the design.
_FAR_SAFE, _FAR_AGAINST = 0.95, 0.5
_MISJUDGED = 1.25  # A model misjudges its loop if a longer one finds a cost that differs by this factor.
_TRUSTING_THE_LOG = 100  # The least caution where the model cannot be trusted, and the log's own feedback can.
_NOISE_SAMPLES = 200_000  # Enough to find any noise in the parameters that is material.


class Supported(NamedTuple):
    """A choice, the estimate behind it, its loops on the resamples that it stabilises, and the doubts about it."""

    choice: Choice
    estimate: Estimate
    stable: Loops
    doubts: list[Doubt]


@dataclass(frozen=True)
class Attempts:
    """The designs on one basis after another. What speaks against the log itself is added to `doubts`."""

    record: Record
    hold: int
    goal: Goal
    gamma: float
    order: int | None
    resamples: int
    doubts: list[Doubt]
    tick: Callable[[], None]

    def first(self) -> Supported:
        """Return the design on the long predictor; or, if that establishes none, a doubted one on its short rival."""
        long, far, short, outgrown = choose_bases(self.record, self.tick)
        if outgrown:
            self.doubts.append(_too_little_past(long, self.record))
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
        for basis in far:
            found = found if refuting(found.doubts) else self._confirmed(found, basis)
        return found

    def _confirmed(self, found: Supported, far: Basis) -> Supported:
        """Return a design that also holds for a predictor which reaches further back.

        A slow mode that barely shows in the next sample is missed by the best predictor and by all of its resamples.
        Under feedback it can be one that grows.
        """
        lines = found.estimate.realisation.predictor.lines
        predictor = with_lines(fit_predictor(far, self.record, TRIALS, self.tick), self.record.m, lines)
        farther = replace(found.estimate, realisation=Realisation(predictor, self.record.m))
        controller = found.choice.controller
        share = Loops.of(farther.resamples(slice(None)), controller, self.goal).are_stable().mean()
        told, cost = (Loops.of(one.whole, controller, self.goal).costs()[0] for one in (found.estimate, farther))
        if share >= _FAR_SAFE and cost <= _MISJUDGED * told:
            return found
        with suppress(InsufficientDataError, InfeasibleGammaError):
            other = self._on(far, 0.0)
            if not refuting(other.doubts) or share < _FAR_AGAINST:
                return other
        return _unconfirmed(found) if share < _FAR_AGAINST else found

    @cached_property
    def _habits(self) -> Habits:
        """Those of the log at the controller's rate."""
        return habits_of(self.record.excerpt(EXCERPT * self.hold).slowed(self.hold))

    def _on(self, basis: Basis, least_caution: float) -> Supported:
        record = self.record
        predictor = fit_predictor(basis, record, TRIALS + self.resamples, self.tick)
        estimate, doubts = self._estimate(predictor), effect_doubts(predictor, record)
        choice = Chooser(estimate, self._habits, self.goal, self.gamma, self.order, least_caution, self.tick).choose()
        models = estimate.resamples(slice(TRIALS, None))
        stable = Loops.of(models, choice.controller, self.goal).are_stable()
        doubts += self._order_doubts(choice, estimate)
        with naming_the_misfit(doubts):
            doubts += _share_doubts(float(stable.mean()))
        return Supported(choice, estimate, Loops.of(models[stable], choice.controller, self.goal), doubts)

    def _estimate(self, predictor: Predictor) -> Estimate:
        record, basis = self.record, predictor.basis
        parts = [(index, now[: record.q] - predictor.coefficients @ past) for index, past, now in basis.rows(record)]
        index, errors = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        if not any(doubt.kind == "outlier" for doubt in self.doubts):
            self.doubts.extend(outlier_doubts(worst_outlier(record, index, errors, basis.memory), record.labels))
        every = slice(None, None, 1 + len(index) // _NOISE_SAMPLES)
        noises = find_noises(predictor, record, index[every], errors[:, every])
        return Estimate(Realisation(with_lines(predictor, record.m), record.m), noises, self.hold)

    def _order_doubts(self, choice: Choice, estimate: Estimate) -> list[Doubt]:
        """Doubt a given order at which the model misjudges how its own loop answers a push on the controls."""
        if self.order is None:
            return []
        models, pushed = (choice.model, estimate.whole), self.goal.pushed(1.0)
        told, cost = (Loops.of(model, choice.controller, pushed).costs()[0] for model in models)
        if told / _MISJUDGED <= cost <= told * _MISJUDGED:
            return []
        found = f"has {cost / told:.3g} times the cost that it predicts" if math.isfinite(cost) else "is unstable"
        message = (
            f"a model of order {choice.order} does not explain the log: on a longer one, its loop {found}. Raise "
            "order, or give order='auto'."
        )
        return [Doubt("misfit", message)]


def _too_little_past(basis: Basis, record: Record) -> Doubt:
    message = (
        f"the log cannot confirm its model: runs of about {record.run_length} samples let it look {basis.reach(1):.0f} "
        "samples back, and the plant remembers more. Log longer runs, or sample more slowly."
    )
    return Doubt("unconfirmed", message)


def _unconfirmed(found: Supported) -> Supported:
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
