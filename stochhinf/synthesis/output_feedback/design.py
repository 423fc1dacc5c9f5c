"""The plans for a plant with sensors. The searches only propose; each result is proved on its real closed loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..._common.validation import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError
from ...sensors import Compensator
from ..history import Design
from ..problem import Settings
from . import refusals
from .central import Central
from .continuation import FINE, NoisyStartError, ObserverContinuation, settle
from .model import Model
from .singular import SHARES, fastest_pole, pace, regularised, singular_halves

# A central controller attains its own level by a thin margin, and a digital one was made for a weaker disturbance. So
# where its proof fails, those for these multiples of θ are tried.
_STRICTER = (1, 1.002, 1.02, 1.1)
_SLACK = 1.02  # A regularised problem must reach this multiple of θ. Nearer to its end, the next one has lower gains.
_FINE_SHARE = 1e-4  # For γ = inf no level says which share will do. This one costs about a percent.
_GAINED = 1.002  # Ever smaller shares are tried while each raises θ by this factor.
# At the very end of a walk the gains are huge, and a proof has no margin. So the controller is made for a level that is
# one of these shares higher, and proved at twice that share. A digital loop seldom allows less than the last number.
_GAPS, _DIGITAL_GAP = (5e-5, 5e-4, 1.5e-3, 5e-3, 0.01, 0.02, 0.05, 0.2, 1), 1e-3
# Poles this many times as fast as the plant are given up if that costs no more than this factor on the least θ, and
# makes the fastest so many times slower.
_FAST, _NEXT_TO_NOTHING, _SLOWER = 100, 1.04, 3
_BOTH = True, True  # The regulator and the observer.


class Found(NamedTuple):
    """A controller, a level that it is proved to attain, and its value at that level.

    `coupling` are those of the noise under it, in the user's units, if a neighbouring design can start from them.
    """

    controller: Compensator
    gamma: float
    value: Design
    coupling: Array | None = None

    def design(self, states: int, disturbances: int) -> Design:
        """Return what a `Solution` shows: P and Lv on the plant's states alone, and the gain on the controller's."""
        x, v, Lu = slice(states), slice(disturbances), self.controller.C
        history = tuple(replace(step, P=step.P[x, x], Lu=Lu, Lv=step.Lv[v, x]) for step in self.value.history)
        return Design(self.value.P[x, x], Lu, self.value.Lv[v, x], self.value.residual, history)


class _Search:
    """The walks on a problem, or on ever less regularised ones. `reason` is why the last had no start."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self.settings, self.started = model, settings, False
        self.reason: Exception = BreakdownError("none of those that were tried could be proved on its closed loop")
        refusals.check_detectable(model)
        # That takes a whole design, so it waits for the first sign of trouble.
        self._check_once = cache(partial(refusals.check_stabilizable, model))
        try:
            self.halves = singular_halves(model.problem)
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the plant could not be sampled: {breakdown}. Sample faster.") from None

    def paths(self, shares: list[float], halves: tuple[bool, bool]) -> Iterator[ObserverContinuation]:
        """Yield those that have a start, until one gets no further than the last: in θ, or else in the noise."""
        furthest = 0.0
        for share in shares:
            try:
                path = ObserverContinuation(
                    regularised(self.model.problem, share, halves) if share else self.model.problem, self.settings.tick
                )
            except BreakdownError as breakdown:
                self._check_once()
                self.reason, stood = breakdown, getattr(self.reason, "share", -1.0)
                if getattr(breakdown, "share", math.inf) < _GAINED * stood:
                    return
                continue
            self.started = True
            yield path
            if path.ended and path.steps[-1].theta < _GAINED * furthest:
                return
            furthest = path.steps[-1].theta if path.ended else furthest

    def plans(self, fine: bool = False) -> Iterator[Iterator[ObserverContinuation]]:
        """Yield the walks to try first, and then those for a problem that is too nearly singular for them."""
        every = 2 if len(self.model.problem.G) else 1  # With noise a walk takes twenty times as long.
        shares = sorted(SHARES[::every].tolist(), key=lambda share: (fine and share > _FINE_SHARE, -share))
        yield self.paths(shares if any(self.halves) else [0.0], self.halves)
        if not all(self.halves) and (self.started or not isinstance(self.reason, NoisyStartError)):
            yield self.paths(shares, _BOTH)

    def controller(self, path: ObserverContinuation, theta: float) -> Compensator | None:
        """Return the walk's controller for θ, if it has one."""
        with suppress(BreakdownError):
            step = path.at(theta)
            return None if step is None else self.model.observer(step.controller)
        return None

    def proved(self, controller: Compensator | None, gamma: float) -> Found | None:
        """Return the result, if there is a controller and it attains γ."""
        value = None if controller is None else self.model.proved(controller, gamma, self.settings)
        if controller is not None and value is None and self.model.timing:
            self._check_once()
        return None if controller is None or value is None else Found(controller, gamma, value)

    def at_level(self, path: ObserverContinuation, gamma: float) -> Found | None:
        """Return the first of the walk's controllers that attains γ."""
        theta = gamma**-2
        if path.problem is not self.model.problem and path.advance(_SLACK * theta) < _SLACK * theta:
            return None
        for factor in _STRICTER if theta else _STRICTER[:1]:
            with suppress(BreakdownError):
                found = self._of_step(path.at(factor * theta), gamma)
                if found is not None:
                    return found
        return None

    def from_neighbour(self, coupling: Array, gamma: float) -> Found | None:
        """Return the controller that these effects settle to, unless the problem needs the care of a walk."""
        problem, start = self.model.problem, self.model.scaled_coupling(coupling)
        if start is None or any(self.halves):
            return None
        theta = gamma**-2
        with suppress(BreakdownError):
            for factor in _STRICTER if theta else _STRICTER[:1]:
                step = settle(problem, factor * theta, start, FINE, self.settings.tick)
                found, start = None if _is_fast(step) else self._of_step(step, gamma), step.coupling
                if found is not None:
                    return found
        return None

    def _of_step(self, step: Central | None, gamma: float) -> Found | None:
        found = None if step is None else self.proved(self.model.observer(step.controller), gamma)
        if step is None or found is None or step.problem is not self.model.problem or not len(step.problem.G):
            return found
        return found._replace(coupling=self.model.unscaled_coupling(step.coupling))

    def gentler(self, path: ObserverContinuation, found: Found) -> Found:
        """Return a controller without poles far faster than the plant's, if such poles buy next to nothing."""
        problem, tick, theta = path.problem, self.settings.tick, _NEXT_TO_NOTHING * _SLACK * found.gamma**-2
        if not theta or not _is_fast(path.steps[0]) or path.advance(theta) < theta:
            return found
        quiet, other = problem.with_noise(0.0), None
        with suppress(BreakdownError):
            end = ObserverContinuation(quiet, tick).advance() / _NEXT_TO_NOTHING
            cheap = (
                share
                for share in SHARES
                if ObserverContinuation(regularised(quiet, share, _BOTH), tick).advance(end) >= end
            )
            other = self.at_level(
                ObserverContinuation(regularised(problem, next(cheap, 0.0), _BOTH), tick), found.gamma
            )
        if other is None or _SLOWER * fastest_pole(other.controller.A) > fastest_pole(found.controller.A):
            return found
        return other

    def near_end(self, path: ObserverContinuation, beaten: float) -> Found | None:
        """Return the least level that is proved for a controller near the walk's end, if it is below `beaten`."""
        end = path.steps[-1].theta
        for gap in _GAPS if end else ():
            gamma = (1 + 2 * gap) / math.sqrt(end)
            if gamma < beaten and (gap >= _DIGITAL_GAP or not self.model.timing):
                found = self.proved(self.controller(path, end / (1 + gap) ** 2), gamma)
                if found is not None:
                    return found
        return None


def _is_fast(step: Central) -> bool:
    """Tell whether a continuous controller has poles far faster than the plant's."""
    F = step.problem.F
    return not step.problem.discrete and fastest_pole(step.controller.A) > _FAST * pace(F[:, : len(F)])


@np.errstate(all="ignore")
def design(model: Model, settings: Settings, coupling: Array | None = None) -> Found:
    """Return a controller that attains the cost's γ; `coupling` are those of a neighbouring design."""
    search, gamma = _Search(model, settings), model.cost.gamma
    found = None if coupling is None else search.from_neighbour(coupling, gamma)
    if found is not None:
        return found
    for plan in search.plans(fine=math.isinf(gamma)):
        reached = 0.0
        for path in plan:
            found = search.at_level(path, gamma)
            if found is not None:
                return search.gentler(path, found) if path.problem is model.problem else found
            reached = max(reached, path.steps[-1].theta)
        if 0 < reached < gamma**-2:
            break
    if not search.started:
        raise refusals.no_controller(search.reason)
    best = least(model, settings)
    if best.gamma > gamma:
        raise refusals.out_of_reach(model, gamma, best.gamma)
    return search.proved(best.controller, gamma) or best


@np.errstate(all="ignore")
def least(model: Model, settings: Settings) -> Found:
    """Return the controller with the least level that is found and proved."""
    search, best = _Search(model, settings), None
    for plan in search.plans():
        paths = [(path.advance(), path) for path in plan]
        for _, path in sorted(paths, key=lambda pair: -pair[0]):
            best = search.near_end(path, best.gamma if best else math.inf) or best
        if best is not None:
            return best
    raise refusals.no_controller(search.reason)
