"""Many plants at once, as users state them: parameters with ranges and the formula of their model, or a list."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
from control.exception import ControlDimension

from ._common.types import TINY, Array, frozen
from ._common.validation import as_array
from .conversion import linearize_noise
from .linalg.basics import positive
from .model.augmentation import same_integrators
from .model.family import MOST_RANGES, Ranges
from .model.formula import Formula, Symbol, Tape
from .model.plant import Plant

_SAME = 1e-9  # A formula stands for the function if they agree to this share of each entry's largest size,
_SAME_NOISE = 1e-2  # and to this share of each noise's largest entry, since the function's noises are differences.
_PROBE = 0.618  # Of each range. At such a point no term of a model is likely to vanish.
_POLE = 1e-7  # Without a formula, an entry counts as infinite where its largest on a grid is only this share of it.


@dataclass
class _Function:
    """The user's `model`, as a function of the values of the parameters with these `names`.

    It is called again whenever a member is needed. So it must still give what it gave at first, at the point `probe`.
    """

    model: Callable[..., Any]
    nominal: dict[str, Any]
    intensity: dict[str, float]
    names: tuple[str, ...]
    probe: Array

    def __post_init__(self) -> None:
        self.first = self.evaluated(self.probe)

    def __call__(self, point: Array) -> Array:
        if not np.allclose(self.evaluated(self.probe), self.first, _SAME, 0, equal_nan=True):
            raise ValueError(
                "the model's function no longer gives the matrices that it gave to from_parameters. It reads a "
                "variable that has changed since; pass that in nominal instead, and build the plant again."
            )
        if (matrices := self.evaluated(point)).shape != self.first.shape:
            raise ControlDimension("the model must return matrices of the same sizes all over the ranges.")
        return matrices

    def evaluated(self, point: Array) -> Array:
        """Return the stack of [A B1 B2] and each [C D E]."""
        values = dict(zip(self.names, point.tolist(), strict=True))
        try:
            with np.errstate(all="ignore"):
                A, B1, B2, *noises = linearize_noise(self.model, self.nominal | values, self.intensity)
        except (ArithmeticError, ValueError, AssertionError, TypeError, LookupError) as error:
            at = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            what = "divides by zero" if isinstance(error, ZeroDivisionError) else f"fails ({error})"
            raise ValueError(
                f"the model {what} at {at}. Give ranges that leave that out, or for separate cases a list of plants."
            ) from error
        return np.array([np.hstack(blocks) for blocks in ((A, B1, B2), *zip(*noises, strict=True))])


def as_ranges(
    model: Callable[..., Any], nominal: Mapping[str, Any], intensity: Mapping[str, float], ranges: Any
) -> Ranges:
    """Read the arguments of `from_parameters`, for a model that works at its nominal values."""
    if not isinstance(ranges, Mapping):
        raise TypeError(f"ranges must be a dict such as {{'mass': (0.7, 1.3)}}; it is {ranges!r:.60}.")
    if len(ranges) > MOST_RANGES:
        raise ValueError(
            f"ranges names {len(ranges)} parameters; the limit is {MOST_RANGES}. Keep those that matter most, or give "
            "the solver a list of plants."
        )
    values = frozen(np.array([_as_range(name, pair, nominal) for name, pair in ranges.items()]).T)
    function = _Function(
        model, dict(nominal), dict(intensity), tuple(ranges), values[1] + _PROBE * (values[2] - values[1])
    )
    found = Ranges(function.names, values[0], values[1], values[2], function)
    # Zero is where a model is most likely to be singular.
    points = np.vstack([found.samples(), np.where((found.low < 0) & (found.high > 0), 0.0, found.nominal)])
    matrices, formula = np.array([found.matrices(point) for point in points]), _recorded(function, found)
    largest = np.abs(matrices).max(axis=0)
    allowed = np.concatenate(
        [_SAME * largest[:1], 0 * largest[1:] + _SAME_NOISE * largest[1:].max((1, 2), keepdims=True)]
    )
    if formula is not None and (np.abs([formula(point) for point in points] - matrices) <= allowed).all():
        found, pole = found._replace(model=formula), formula.pole(found.low, found.high)
    else:
        pole = _pole_near(found, points, matrices[:, 0])
    if pole is not None:
        raise ValueError(f"the model divides by zero at {found.text(pole)}. Give ranges that leave that out.")
    return found


def _pole_near(ranges: Ranges, points: Array, drifts: Array) -> Array | None:
    """For a model without a formula, follow the entry that stands out most among the `drifts` at these `points`."""
    sizes = np.abs(drifts).reshape(len(points), -1)
    i, entry = np.unravel_index((sizes / positive(sizes.mean(axis=0))).argmax(), sizes.shape)

    def smallness(shares: Array) -> float:
        return float(
            sizes[i, entry] / (sizes[i, entry] + abs(ranges.matrices(ranges.at_shares(shares)).flat[entry]) + TINY)
        )

    start, options = ranges.shares(points[i]).clip(0, 1), {"xatol": _POLE**2, "fatol": _POLE / 2}
    found = scipy.optimize.minimize(
        smallness, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options
    )
    return ranges.at_shares(found.x) if sizes.any() and found.fun < _POLE else None


def _as_range(name: str, pair: Any, nominal: Mapping[str, Any]) -> tuple[float, float, float]:
    """Return the nominal value and the ends."""
    if name not in nominal:
        raise ValueError(f"ranges names {name!r}, which is not one of the parameters {list(nominal)}.")
    ends, value = as_array(f"ranges[{name!r}]", pair), as_array(f"nominal[{name!r}]", nominal[name])
    if ends.shape != (2,) or value.ndim:
        raise ValueError(f"ranges[{name!r}] must be (lowest, highest), for one number; it is {pair!r:.60}.")
    low, high = ends.tolist()
    if not low < high:
        way = "is empty. Leave it out" if low == high else "is reversed. Give the lowest value first"
        raise ValueError(f"ranges[{name!r}] = ({low:g}, {high:g}) {way}.")
    if not low <= value <= high:
        raise ValueError(
            f"nominal[{name!r}] = {value:g} lies outside its range, ({low:g}, {high:g}). A range holds the values "
            "themselves, and not their deviations."
        )
    return float(value), low, high


def _recorded(function: _Function, ranges: Ranges) -> Formula | None:
    """Return the formula of the matrices and of their noises, or None if the function needs plain numbers."""
    tape, (_, n, _) = Tape(ranges.low, ranges.high), function.first.shape
    symbols = {name: tape.record("parameter", i) for i, name in enumerate(ranges.names)}
    # The third entry keeps apart two noisy parameters that have the same value.
    fixed = enumerate((name for name in function.intensity if name not in symbols), 1)
    symbols |= {name: tape.record("constant", function.nominal[name], i) for i, name in fixed}
    with suppress(Exception):  # The function worked on numbers, so whatever it raises here comes from the symbols.
        F = np.hstack([np.array(X, object).reshape(n, -1) for X in function.model(**function.nominal | symbols)])
        noises, count = [], len(tape.steps)
        for name, sigma in function.intensity.items():
            slopes = tape.slopes(symbols[name], count)
            noises.append([slopes[X.number] * float(sigma) if isinstance(X, Symbol) else 0.0 for X in F.flat])
        return tape.formula(np.array([list(F.flat), *noises], object).reshape(function.first.shape))
    return None


def as_point(ranges: Ranges | None, parameters: Mapping[str, Any]) -> Array:
    """Read the arguments of `at`."""
    if ranges is None:
        raise ValueError("the plant has no ranges, so it has no members. Give from_parameters ranges=.")
    point = ranges.nominal.copy()
    for name, value in parameters.items():
        if name not in ranges.names:
            raise ValueError(f"{name!r} is not one of the parameters with a range, {list(ranges.names)}.")
        i, number = ranges.names.index(name), as_array(name, value)
        if number.ndim or not ranges.low[i] <= number <= ranges.high[i]:
            raise ValueError(
                f"{name} must be a number within its range, ({ranges.low[i]:g}, {ranges.high[i]:g}); it is "
                f"{value!r:.60}. For a plant beyond that, call from_parameters with that nominal value."
            )
        point[i] = number
    return point


def check_alike(first: Plant, plant: Plant, position: int, whole: str = "plants of a list") -> None:
    """Refuse a plant of a list, or a mode, that one controller and one cost could not share with the first."""
    pairs = [
        (kind, *map(list, both)) for kind, *both in zip(first.names._fields, first.names, plant.names, strict=True)
    ]
    for kind, theirs, own in (
        *pairs,
        ("dt", *(own.dt if own.dt is True else f"{own.dt:.12g}" for own in (first, plant))),
    ):
        if theirs != own and kind != "errors":
            raise ControlDimension(
                f"the {whole} must have the same signals and time base, and their {kind} differ: plant 0 has "
                f"{theirs}, and plant {position} has {own}."
            )
    if not same_integrators(first, plant) or first.names.errors != plant.names.errors:
        raise ValueError(
            f"plants 0 and {position} differ in what their integrators read, in their frequencies, or in "
            "which sensors have noise. Give all of them the same with_sensors and with_integrators. A loop can only "
            "track what it measures, so to vary the gain of that sensor, scale its state in each plant."
        )
