"""The types of arrays and arguments, and what keeps an object's arrays read-only."""

from __future__ import annotations

import os
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Column = str | int
Columns = Column | Sequence[Column]
Labels = str | Sequence[str] | None
Seed = int | np.random.Generator | np.random.SeedSequence | None

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # Added to a divisor that may be zero; it changes no other result.


def frozen(array: Array) -> Array:
    """Make an array that the package owns read-only."""
    array.setflags(write=False)
    return array


class ReadOnlyArrays:
    """Keeps the arrays of a copy read-only too, since numpy makes each copy writable."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        parts = list(state.values())
        for part in parts:
            if isinstance(part, tuple):
                parts += part
            elif isinstance(part, np.ndarray):
                frozen(part)


def view(path: str, doc: str = "") -> Any:
    """Return a read-only attribute that shows one of an object's parts, such as "_plant.A"."""
    return property(attrgetter(path), doc=doc)
