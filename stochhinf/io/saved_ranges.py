"""The part of a saved file that holds a plant's ranges, with the formula of its model or else a table of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.types import Array, frozen
from .._common.validation import as_array
from ..model.family import MOST_RANGES, Ranges, Table
from ..model.formula import OPERATIONS, Formula

_FORMULA = ("formula_steps", "formula_base", "formula_positions", "formula_results")
_TABLE = ("table_points", "table_matrices")
_SAME = 1e-9  # The model must give the plant's own matrices at the nominal values, up to this share of the largest.


def fields_of(ranges: Ranges, worst: Array | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what goes into the header, and the arrays. A table has the points of a fine search, and the `worst`."""
    arrays: dict[str, Any] = {"ranges": [ranges.nominal, ranges.low, ranges.high]}
    if isinstance(model := ranges.model, Formula):
        steps = [(OPERATIONS.index(operation), a, b) for operation, a, b in model.steps]
        arrays |= zip(_FORMULA, (steps, *model[1:]), strict=True)
    else:
        points = np.unique(
            np.vstack([ranges.samples(fine=True), ranges.nominal, *([] if worst is None else [worst])]), axis=0
        )
        arrays |= zip(_TABLE, (points, [ranges.matrices(point) for point in points]), strict=True)
    return {"ranges": ranges.names}, arrays


def ranges_from(header: dict[str, Any], arrays: dict[str, Array], nominal: Array) -> Ranges:
    """Undo `fields_of`, for a plant with these `nominal` matrices."""
    names, (values, low, high) = tuple(map(str, header["ranges"])), frozen(as_array("ranges", arrays["ranges"]))
    if not (len(names) == len(values) <= MOST_RANGES and ((low <= values) & (values <= high) & (low < high)).all()):
        raise ValueError("its ranges do not fit their names or their nominal values")
    if _TABLE[0] in arrays:
        ranges = Ranges(names, values, low, high, Table(*(as_array(name, arrays[name]) for name in _TABLE)))
    else:
        steps, base, *numbers = (as_array(name, arrays[name]) for name in _FORMULA)
        formula = Formula(
            tuple((OPERATIONS[int(k)], a, b) for k, a, b in steps.tolist()), base, *(X.astype(int) for X in numbers)
        )
        ranges = Ranges(names, values, low, high, formula)
    own = ranges.matrices(values)
    if own.shape != nominal.shape or not np.abs(own - nominal).max() <= _SAME * np.abs(nominal).max():
        raise ValueError("its model does not give its nominal plant")
    return ranges
