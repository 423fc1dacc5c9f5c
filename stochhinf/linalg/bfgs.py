"""The BFGS method with a weak Wolfe line search, for functions that have kinks and that are finite only in a region.

Lewis and Overton (Math. Program. 141, 2013) show that it follows a kink to its lowest point. scipy's line searches
ask for the strong Wolfe condition, which no step across a kink meets.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.types import TINY, Array

_ARMIJO = 1e-4  # A step must gain this share of what the slope promises,
_WOLFE = 0.9  # and leave at most this share of that slope (Nocedal and Wright, Numerical Optimization, section 3.1).
_MAX_TRIALS = 30  # Each halves or doubles the step.
_WINDOW = 10  # Steps across a kink gain little, so progress is judged over so many, and one more for each unknown.

# From a point and a ceiling, to the value and what computes its gradient. Above the ceiling any such value will do.
Function = Callable[[Array, float], tuple[float, Callable[[], Array]]]


class Descent(NamedTuple):
    """A point, its value, and the estimate of the inverse Hessian there if one was built up. It may have `ended`."""

    x: Array
    value: float = math.inf
    inverse: Array | None = None
    ended: bool = False


class Stop(NamedTuple):
    """A descent pauses after so many `steps`. It ends where a window of them gains under `tol`, or below `enough`."""

    steps: int
    tol: float
    enough: float = -math.inf


def descend(function: Function, metric: Callable[[Array], Array], start: Descent, stop: Stop, fall: float) -> Descent:
    """Go on with a descent, or begin one with the inverse Hessian `metric`, scaled so that it promises this `fall`.

    At a kink the estimate becomes singular and the steps stall. So it is begun anew for as long as that gains.
    """
    (x, _, inverse, _), (value, gradient) = start, function(start.x, math.inf)
    if not (x.size and math.isfinite(value)) or value < stop.enough:
        return Descent(x, value, ended=True)
    slope, values, begun = gradient(), [value], math.inf
    for _ in range(stop.steps):
        if inverse is None:
            inverse, values, begun = metric(x), [value], value
            inverse = inverse * fall / (slope @ inverse @ slope + TINY)
        found = _line_search(function, x, value, slope, -inverse @ slope, stop.enough)
        if found is not None:
            inverse = _updated(inverse, found[0] - x, found[2] - slope)
            x, value, slope = found
            values.append(value)
        window = values[-_WINDOW - len(x) - 1 :]
        stalled = found is None or (len(window) < len(values) and window[0] - value < stop.tol)
        if value < stop.enough or (stalled and begun - value < stop.tol):
            return Descent(x, value, ended=True)
        inverse = None if stalled else inverse
    return Descent(x, value, inverse)


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    """Return the inverse Hessian that takes this change of the gradient to this step, if the two show a curvature."""
    moved, bend = inverse @ change, step @ change
    half = np.outer(step, (1 + change @ moved / bend) / 2 * step - moved) / bend
    return inverse + half + half.T if bend > 0 else inverse


def _line_search(
    function: Function, x: Array, value: float, slope: Array, direction: Array, enough: float
) -> tuple[Array, float, Array] | None:
    """Return a point that meets both conditions, or else the last that met Armijo's, with its value and gradient."""
    fall, found = float(slope @ direction), None
    short, length, long = 0.0, 1.0, math.inf
    for _ in range(_MAX_TRIALS if fall < 0 else 0):
        trial, ceiling = x + length * direction, value + _ARMIJO * length * fall
        reached, gradient = function(trial, ceiling)
        if reached < ceiling and np.isfinite(there := gradient()).all():
            found, short = (trial, reached, there), length
            if there @ direction >= _WOLFE * fall or reached < enough:
                break
        else:
            long = length
        length = (short + long) / 2 if long < math.inf else 2 * length
    return found
