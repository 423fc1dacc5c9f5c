"""What the tuner lowers, as a function of a form's unknowns, and the descent on it from one start."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from ...linalg.basics import BreakdownError, positive
from ...linalg.bfgs import Descent, Function, Stop, descend
from . import measures
from .forms import Form
from .loop import Loop, OpenLoop
from .measures import Measure, Slope

MET = -1e3  # An objective that has only constraints is below this once they all hold.
_PENALTY = 30.0  # The price of a violated constraint, which no gain in the logarithm of a level outweighs.
_INSIDE = 1e-4  # A constraint is priced from this far inside its limit, since a descent ends on either side of a kink.
_LARGE = 10.0  # Gains count as extreme from this multiple of what suits the plant,
_LARGEST = 1e6  # and from this one by their square, which bounds them even where the level would fall to 0.
_FIRST_FALL = 0.3  # A first step aims to lower the logarithm of a level or a cost by so much.
_RIDGE = 1e-3  # Unknowns whose effects are alike up to this share are not told apart in a first step.
_STABILISING = Stop(100, 1e-6, -measures.EDGE)  # The search for a stable loop.
_DAMPING = Stop(10, 1e-6, -1e-3)  # A few more steps take it from the very edge, where its level is no guide.
_FAILURES = (BreakdownError, np.linalg.LinAlgError)

Term = tuple[OpenLoop, float, Slope]


class Goal(NamedTuple):
    """A measure of a loop. With a `limit` it is a constraint."""

    loop: OpenLoop
    measure: Measure
    limit: float | None = None


@dataclass(frozen=True)
class Objective:
    """The largest of the goals that have no limit, plus the price of each violation and that of extremes.

    That is `moderation` times about the logarithm of how much too large the gains, and too fast or slow the poles are.
    A step is measured on the loop that is the `yardstick`, or else on the first.
    """

    form: Form
    goals: Sequence[Goal]
    moderation: float = 0.0
    yardstick: OpenLoop | None = None

    def function(self) -> Function:
        """Return it as `descend` takes it. Each call of this starts without memory, so that results repeat."""
        own = [goal._replace(measure=copy(goal.measure)) for goal in self.goals]

        def function(x: Array, ceiling: float) -> tuple[float, Callable[[], Array]]:
            with suppress(*_FAILURES):
                K, (sizes, slopes) = self.form.gain(x), self.form.sizes(x)
                price = self.moderation * (math.log1p(sizes @ sizes / _LARGE**2) + sizes @ sizes / _LARGEST**2) / 2
                slope = self.moderation * sizes * slopes * (1 / (_LARGE**2 + sizes @ sizes) + _LARGEST**-2)
                value, terms = self._terms(K, own, ceiling - price)
                if not math.isnan(value + price):
                    return value + price, lambda: slope + self._gradient(x, K, terms)
            return math.inf, lambda: np.nan * x

        return function

    def _terms(self, K: Array, goals: list[Goal], ceiling: float) -> tuple[float, list[Term]]:
        """Return the value, and for each term that counts in it the loop, the weight and the slope.

        The worst of the `goals` moves to their front, since it is the likeliest to pass the next ceiling.
        """
        total, terms, closed = 0.0, list[Term](), dict[int, Loop]()
        weight, priced = self.moderation / len({id(goal.loop) for goal in goals}), 0
        only_limits = all(goal.limit is not None for goal in goals)
        worst, first = (0.0 if only_limits else -math.inf, list[Term]()), 0
        for i, (opened, measure, limit) in enumerate(goals):
            if (loop := closed.get(id(opened))) is None:
                loop = closed[id(opened)] = opened.closed(K)
                if weight:
                    value, slope = measures.extremity(loop)
                    total += weight * value
                    terms.append((opened, weight, slope))
            value, slope = (
                measure(loop, ceiling - total, worst[0]) if limit is None else measure(loop, math.inf, -math.inf)
            )
            if limit is None and not value <= worst[0]:
                worst, first = (value, [(opened, 1.0, slope)]), i
            elif limit is not None and not value <= limit - _INSIDE:
                total, priced = total + _PENALTY * (value - limit + _INSIDE), priced + 1
                terms.append((opened, _PENALTY, slope))
            if total + worst[0] >= ceiling and (priced or not only_limits):
                break
        goals.insert(0, goals.pop(first))
        return total + worst[0] + 2 * MET * (only_limits and not priced), terms + worst[1]

    def _gradient(self, x: Array, K: Array, terms: list[Term]) -> Array:
        total = 0 * K
        with suppress(*_FAILURES):
            for loop, weight, slope in terms:
                total += loop.slope_in_gain(K, slope(), weight)
            return np.asarray(self.form.jacobian(x, K) @ total.ravel())
        return np.nan * x

    def metric(self, x: Array) -> Array:
        """Return the first estimate of the inverse Hessian. Under it, a step is as long as its change of the loop."""
        K, opened = self.form.gain(x), (self.yardstick or self.goals[0].loop).typical
        (loop, factors), (entry, read) = opened.closed(K).balanced(), opened.around(K)
        if opened.own:  # The plant's states are balanced already.
            entry, read = entry * (factors[:, 0] / factors[loop.n, 0])[:, None], read * factors[loop.n]
        if count := self.form.references:  # That loop has none, so they get their units as sizes.
            read = np.hstack([read, np.eye(len(read), count, count - self.form.inputs) * self.form.reference_units])
        J = self.form.jacobian(x, K)
        hessian = J @ (entry.T @ entry @ J.reshape(-1, *K.shape) @ read @ read.T).reshape(J.shape).T
        diagonal = _RIDGE * hessian.diagonal() + self.form.longest_steps(x) ** -2.0
        return np.linalg.inv(hessian + np.diag(positive(diagonal)))

    def descend(self, start: Descent, stop: Stop, fall: float = _FIRST_FALL) -> Descent:
        """Begin a descent, or go on with one."""
        with np.errstate(all="ignore"), suppress(*_FAILURES):
            return descend(self.function(), self.metric, start, stop, fall)
        return start._replace(ended=True)

    def at(self, x: Array) -> float:
        """Return its value."""
        return self.descend(Descent(x), Stop(0, 0.0, math.inf)).value

    def holds(self, x: Array) -> bool:
        """Tell whether no goal passes its limit."""
        limited = (goal for goal in self.goals if goal.limit is not None)
        return all(Objective(self.form, [goal._replace(limit=None)]).at(x) <= (goal.limit or 0) for goal in limited)

    def stabilised(self, x: Array) -> Array | None:
        """Move the slowest mode until the mean is stable, and then E|x|², as HIFOO does (Burke and others, 2006)."""
        noisy = any(goal.loop.base.is_noisy for goal in self.goals)
        for measure in (measures.mean_growth, measures.growth)[: 1 + noisy]:
            loops = {id(goal.loop): Goal(goal.loop, measure) for goal in self.goals}
            growth = Objective(self.form, list(loops.values()), yardstick=self.yardstick)
            found = Descent(x, growth.at(x))
            for stop in _STABILISING, _DAMPING:
                found = growth.descend(found, stop, abs(found.value) - _DAMPING.enough)
                if not found.value < _STABILISING.enough:
                    return None
            x = found.x
        return x
