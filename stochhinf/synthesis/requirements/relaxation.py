"""Which one specification to give up, and how far, if no controller was found that meets them all."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._common.types import Array
from ...model.plant import Plant
from ..problem import Unmet
from .scope import Verdict
from .specs import AT_LEAST, BAND, MARGINS, Specs, changed, quantity

_HALVINGS = 4  # Of the logarithmic gap between what was asked and what was reached,
_NEAR_ENOUGH = 1.1  # unless it is below this factor already.
_TOKEN = 0.05  # A margin is cut to this share, since one that is left out is kept from becoming thin.
_SPARE = 1.05  # The advice is this factor easier than what was reached, so that a fresh search meets it too.
_TRIES = 3  # If the search does not keep to that advice, it is eased further, so often at most.
_MOST_OVERSHOOT = 0.99  # More cannot be specified.

Meet = Callable[[Specs, Array], tuple[Array, bool]]  # From a start to a point, and whether that meets these.
Judge = Callable[[Specs, Array], Verdict]


class Relaxation(NamedTuple):
    """With this `limit` for the specification of this `name`, all are met at x. It is easier by this `factor`."""

    name: str
    limit: Any
    x: Array
    factor: float


def relaxations(specs: Specs, x: Array, meet: Meet, judge: Judge) -> list[Relaxation]:
    """Return each that is enough alone, the smallest first. The search that failed has ended at x."""
    found = (_relaxed(specs, name, x, meet, judge) for name in specs.stated)
    return sorted(filter(None, found), key=lambda relaxation: relaxation.factor)


def _relaxed(specs: Specs, name: str, x: Array, meet: Meet, judge: Judge) -> Relaxation | None:
    """Meet the others, and then bisect on this one's limit."""
    x, met = meet(changed(specs, **{name: _TOKEN * specs.stated[name] if name in MARGINS else None}), x)
    low, high = 1.0, _factor(judge(specs, x), name) if met else math.inf
    for _ in range(_HALVINGS if math.isfinite(high) else 0):
        if high > _NEAR_ENOUGH * low:
            middle = math.sqrt(low * high)
            point, met = meet(changed(specs, **{name: _eased(specs, name, middle)}), x)
            low, high, x = (low, _factor(judge(specs, point), name), point) if met else (middle, high, x)
    for tries in range(1, 1 + _TRIES * math.isfinite(high)):
        limit = _eased(specs, name, _SPARE**tries**2 * high if high > 1 else 1.0)
        point, met = meet(changed(specs, **{name: limit}), x)
        if met and not (name == "overshoot" and limit > _MOST_OVERSHOOT):
            return Relaxation(name, limit, point, high)
    return None


def last_resorts(specs: Specs, x: Array, judge: Judge) -> list[tuple[Specs, Array]]:
    """Return the specifications with each limit eased to what x reaches, and then with none, each beside that start."""
    factors = {name: _factor(judge(specs, x), name) for name in specs.stated}
    eased = {name: _eased(specs, name, _SPARE * f) if f < math.inf else None for name, f in factors.items() if f > 1}
    return [(changed(specs, **limits), x) for limits in (eased, dict.fromkeys(factors))]


def _factor(verdict: Verdict, name: str) -> float:
    return float(np.exp(verdict.excess[:, [row.name == name for row in verdict.rows]].max()))


def _eased(specs: Specs, name: str, factor: float) -> Any:
    """Return a limit that is easier by a factor, as `excess` counts it, to three digits."""
    offset, limits = BAND * (name == "overshoot"), np.array(specs.stated[name])
    limits = (limits + offset) * (1 / factor if name in AT_LEAST else factor) - offset
    rounded = tuple(float(f"{limit:.3g}") for limit in limits.ravel())
    return specs.stated[name] if factor == 1 else rounded if limits.ndim else rounded[0]


def unmet(specs: Specs, verdict: Verdict, found: list[Relaxation], plant: Plant) -> Unmet:
    """Say what the best design misses by its `verdict`, and what to do."""
    reached, missed = dict[str, float](), list[str]()
    for name in specs.stated:
        row, reached[name], member, met = verdict.worst(name)
        where = f" at {row.signal!r}" * bool(row.signal) + f" of {member}" * bool(member)
        if not met:
            missed.append(
                f"{name} is {quantity(name, reached[name], plant)}{where}, for {quantity(name, row.limit, plant)}"
            )
    choices = [f"{name}={limit!r}" for name, limit, _, _ in found]
    advice = "No single one was found whose relaxation is enough, so relax several"
    if choices:
        advice = f"Relax {found[0].name}: with {choices[0]}, all are met"
        advice += f". So they are with {' or with '.join(choices[1:])} instead" * (len(choices) > 1)
    message = (
        f"a controller that meets the specifications was not found, though one may exist. In the best, "
        f"{'; '.join(missed) or 'some plant is unstable'}. {advice}. The error's design is that best one, and "
        "serves as start=."
    )
    return Unmet(message, reached, {name: limit for name, limit, _, _ in found})
