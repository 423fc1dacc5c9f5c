"""The plans for a plant with sensors. The searches only propose; each result is proved on its real closed loop."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

from ..._common.types import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, fastest_pole
from ...linalg.coordinates import downstream, links
from ...linalg.response import pace
from ...model.controller import Controller
from ..evaluation import Evaluation
from ..problem import Design, Problem, Settings
from ..warm_start import WarmStart
from . import refusals
from .central import Central, NoiseCoupling
from .continuation import FINE, ROUGH, NoisyStartError, ObserverContinuation, settle
from .model import Model
from .singular import SHARES, Additions, everything, needed, regularised

# A central controller attains its own level by a thin margin, and a digital one was made for a weaker disturbance. So
# where its proof fails, those for these multiples of θ are tried.
_STRICTER = (1, 1.002, 1.02, 1.1)
_SLACK = 1.02  # A regularised problem must reach this multiple of θ. Nearer to its end, the next one has lower gains.
_FINE_SHARE = 1e-4  # For γ = inf no level says which share will do. This one costs about a percent.
_GAINED = 1.001  # Ever smaller shares are tried while each raises θ by this factor.
# At the very end of a continuation the gains are huge, and a proof has no margin. So the level that is proved is one of
# these shares higher.
_GAPS = (1e-4, 1e-3, 2e-3, 4e-3, 8e-3, 0.012, 0.02, 0.04, 0.1, 0.4, 2)
_NEAR_ENOUGH = 3e-3  # Between two of them the search is halved down to this width, or to an eighth of the gap.
# A digital proof that fails takes long. So it starts from this gap: for a regular problem, and for a regularised one.
_DIGITAL_GAPS = (1e-3, 8e-3)
_AIM = 0.5  # The controller is made for a level this share of the way from the end to the one that is proved.
_DIGITAL_AIM = 0.1  # Sampling bounds the gains, so most of the way can be the proof's margin.
_USUAL_FAILURES = 4  # Of digital proofs. After more, the timing itself is checked, since it may leave no controller.
_FAST = 100  # Poles this many times as fast as the plant are given up,
_NEXT_TO_NOTHING = 1.04  # if that costs no more than this factor on the least θ,
_SLOWER = 3  # and makes the fastest so many times slower.


class Search:
    """The continuations on a problem, or on ever less regularised ones. `reason` is why the last had no start."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        model = Model(problem)
        self.problem, self.model, self.settings, self.started = problem, model, settings, False
        self._paths: dict[tuple[float, Additions], ObserverContinuation] = {}
        self._failures = 0
        self.reason: Exception = BreakdownError("none of those that were tried could be proved on its closed loop")
        refusals.check_detectable(problem)
        # That takes a whole design, so it waits for the first sign of trouble.
        self._check_once = cache(partial(refusals.check_stabilizable, problem))
        try:
            self.needed = needed(model.observed)
        except BreakdownError as breakdown:
            raise ConvergenceError(f"the plant could not be sampled: {breakdown}. Sample faster.") from None

    def design(self, coupling: Array | None = None) -> Design:
        """Return a controller that attains the problem's γ; `coupling` is that of a neighbouring design."""
        gamma = self.problem.gamma
        found = (None if coupling is None else self.from_neighbour(coupling, gamma)) or self.at(gamma)
        if found is not None:
            return found
        if not self.started:
            raise refusals.no_controller(self.reason)
        least, best = Search(self.problem, self.settings).least()
        if least > gamma:
            raise refusals.out_of_reach(self.problem, least)
        return self.proved(best.controller, gamma) or best

    def at(self, gamma: float) -> Design | None:
        """Return a controller for γ from the first continuation that has one."""
        for plan in self.plans(fine=math.isinf(gamma)):
            reached = 0.0
            for path in plan:
                if (found := self.at_level(path, gamma)) is not None:
                    return self.gentler(path, found, gamma) if path.problem is self.model.observed else found
                reached = max(reached, path.steps[-1].theta)
            if 0 < reached < gamma**-2:
                break
        return None

    def least(self) -> tuple[float, Design]:
        """Return the least level that is found and proved, and its controller."""
        if (best := self.undisturbed()) is not None:
            return best
        for plan in self.plans():
            paths = [path for path in plan if path.advance()]
            while paths:
                if (best := self.near_end(paths)) is not None:
                    return best
                furthest = max(path.advance() for path in paths)
                paths = [path for path in paths if path.advance() * (1 + _GAPS[-1] / 2) ** 2 < furthest]
        self._check_once()
        raise refusals.no_controller(self.reason)

    def unproved(self, factor: float) -> Controller | None:
        """Return the controller of the first continuation for about this multiple of its least level, if it has one."""
        path = next(next(self.plans()), None)
        step = path.at(path.advance() / factor**2) if path and math.isfinite(path.advance()) else None
        return None if step is None else self.model.observer(step.controller)

    def undisturbed(self) -> tuple[float, Design] | None:
        """Return the level 0 and its controller, if no disturbance reaches the cost with or without that."""
        plant = self.problem.plant.trimmed()
        reached = downstream(links(plant.A, plant.C), links(plant.B2, plant.E).any(axis=1))
        if plant.Q.diagonal()[reached].any() or plant.W[plant.w].any():
            return None
        idle = Controller.of_gain(0 * plant.Du.T, *plant.Du.T.shape).timed(plant, self.problem.timing)
        for find in (lambda: None if len(plant.reading) else self.proved(idle, math.inf)), lambda: self.at(math.inf):
            with suppress(ConvergenceError):
                found = find()
                if found and found.controller and not Evaluation(self.problem.plant, found.controller).norm().estimate:
                    return 0.0, found
        return None

    def paths(self, shares: list[float], additions: Additions) -> Iterator[ObserverContinuation]:
        """Yield those that have a start, until one gets no further than the last: in θ, or else in the noise."""
        furthest = 0.0
        for share in shares:
            try:
                if (share, additions) not in self._paths:
                    observed = regularised(self.model.observed, share, additions) if share else self.model.observed
                    self._paths[share, additions] = ObserverContinuation(observed, self.settings.tick)
            except BreakdownError as breakdown:
                self._check_once()
                self.reason, stood = breakdown, getattr(self.reason, "share", -1.0)
                if getattr(breakdown, "share", math.inf) < _GAINED * stood:
                    return
                continue
            path, self.started = self._paths[share, additions], True
            yield path
            if path.ended and path.steps[-1].theta < _GAINED * furthest:
                return
            furthest = path.steps[-1].theta if path.ended else furthest

    def plans(self, fine: bool = False) -> Iterator[Iterator[ObserverContinuation]]:
        """Yield the continuations to try first, and then those for a problem that is too nearly singular for them."""
        every = 2 if len(self.model.observed.G) else 1  # With noise a continuation takes twenty times as long.
        shares = sorted(SHARES[::every].tolist(), key=lambda share: (fine and share > _FINE_SHARE, -share))
        yield self.paths(shares if any(self.needed) else [0.0], self.needed)
        if self.started or not isinstance(self.reason, NoisyStartError):
            yield self.paths(shares, everything(self.model.observed))

    def proved(self, controller: Controller | None, gamma: float) -> Design | None:
        """Return the result, if there is a controller and it attains γ."""
        found = self.model.proved(controller, gamma, self.settings)
        self._failures += found is None
        if self.model.timing and self._failures > _USUAL_FAILURES:
            self._check_once()
        return found

    def at_level(self, path: ObserverContinuation, gamma: float) -> Design | None:
        """Return the first of the continuation's controllers that attains γ."""
        theta = gamma**-2
        if path.problem is not self.model.observed and path.advance(_SLACK * theta) < _SLACK * theta:
            return None
        for factor in _STRICTER if theta else _STRICTER[:1]:
            with suppress(BreakdownError):
                if found := self._of_step(path.at(factor * theta), gamma):
                    return found
        return None

    def from_neighbour(self, coupling: Array, gamma: float) -> Design | None:
        """Return the controller that this coupling settles to, unless the problem needs the care of a continuation."""
        problem, start = self.model.observed, NoiseCoupling.none(self.model.observed)
        if coupling.shape != start.flat().shape or any(self.needed):
            return None
        theta, start = gamma**-2, start.like(coupling).in_units(self.model.states, self.model.units.time)
        with suppress(BreakdownError):
            for factor in _STRICTER if theta else _STRICTER[:1]:
                step = settle(Central.of(problem, factor * theta, start), FINE, self.settings.tick)
                found, start = None if _is_fast(step) else self._of_step(step, gamma), step.coupling
                if found is not None:
                    return found
        return None

    def _of_step(self, step: Central | None, gamma: float) -> Design | None:
        found = None if step is None else self.proved(self.model.observer(step.controller), gamma)
        if step is None or found is None or step.problem is not self.model.observed or not len(step.problem.G):
            return found
        coupling = step.coupling.in_units(1 / self.model.states, 1 / self.model.units.time).flat()
        return found._replace(warm_start=WarmStart.of(self.problem._replace(gamma=gamma).data, coupling))

    def gentler(self, path: ObserverContinuation, found: Design, gamma: float) -> Design:
        """Return a controller without poles far faster than the plant's, if such poles buy next to nothing."""
        problem, tick, theta = path.problem, self.settings.tick, _NEXT_TO_NOTHING * _SLACK * gamma**-2
        if not theta or not _is_fast(path.steps[0]) or path.advance(theta) < theta:
            return found
        quiet, other = problem.with_noise(0.0), None
        with suppress(BreakdownError):
            end = ObserverContinuation(quiet, tick).advance() / _NEXT_TO_NOTHING
            reach = (
                ObserverContinuation(regularised(quiet, share, everything(problem)), tick).advance(end)
                for share in SHARES
            )
            cheap = (share for share, theta in zip(SHARES, reach, strict=True) if theta >= end)
            other = self.at_level(
                ObserverContinuation(regularised(problem, next(cheap, 0.0), everything(problem)), tick), gamma
            )
        poles = [fastest_pole(one.controller.A) for one in (found, other) if one and one.controller]
        return other if other and _SLOWER * poles[1] <= poles[0] else found

    def near_end(self, paths: list[ObserverContinuation]) -> tuple[float, Design] | None:
        """Return the least level that is proved for a controller near the end of the furthest continuation."""
        failed, first = 0.0, _DIGITAL_GAPS[len(paths) > 1] if self.model.timing else 0.0
        for gap in (gap for gap in _GAPS if gap >= first):
            if (best := self.short_of_end(paths, gap)) is not None:
                while gap - failed > max(_NEAR_ENOUGH, failed / 8):
                    middle = (failed + gap) / 2
                    better = self.short_of_end(paths, middle)
                    failed, gap, best = (failed, middle, better) if better else (middle, gap, best)
                return best
            failed = gap
        return None

    def short_of_end(self, paths: list[ObserverContinuation], gap: float) -> tuple[float, Design] | None:
        """Up to half of the gap is spent on more regularisation, whose poles are less extreme."""
        least = max(path.advance() for path in paths) ** -0.5
        path = next(path for path in paths if path.advance() ** -0.5 <= least * (1 + gap / 2))
        # A large digital gap is that of a disturbance which answers the noise within a sample, unknown to the search.
        aim = min(_AIM, _DIGITAL_AIM + 2 * gap) if self.model.timing else _AIM
        end, gamma = path.advance() ** -0.5, least * (1 + gap)
        # Only the narrowest gaps can be lost to an error of the rough steps.
        for tol in (ROUGH, FINE) if gap < _DIGITAL_GAPS[0] and len(path.problem.G) else (ROUGH,):
            with suppress(BreakdownError):
                if found := self._of_step(path.at((end + aim * (gamma - end)) ** -2, tol), gamma):
                    return gamma, found
        return None


def _is_fast(step: Central) -> bool:
    """Tell whether a continuous controller has poles far faster than the plant's."""
    F = step.problem.F
    return not step.problem.discrete and fastest_pole(step.controller.A) > _FAST * pace(F[:, : len(F)])
