"""The plants that one controller must serve: those of a list, or one for each point in a box of parameters."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._common.types import Array
from .formula import Formula
from .plant import Plant

MOST_RANGES = 10  # Every search looks at all corners of the box, and these have 1024.
_GRID = {1: 17, 2: 7, 3: 5}  # The values of each parameter at which a search begins, by the number of ranges;
_FINE_GRID = {1: 257, 2: 33, 3: 11}  # and where no proof will follow.
_SCATTERED = 128  # With more ranges it begins at the corners and at so many points inside,
_FINELY_SCATTERED = 1024  # or so many.
_LOGARITHMIC = 10  # A range whose ends have a larger ratio is searched in even factors, and not in even steps.


class Table(NamedTuple):
    """The `matrices` at some `points`: all that a file keeps of a model which has no formula."""

    points: Array
    matrices: Array

    def __call__(self, point: Array) -> Array:
        """Return those of one point."""
        if not (found := np.flatnonzero((self.points == point).all(axis=1))).size:
            raise ValueError(
                f"the file holds this plant at {len(self.points)} points only, since its model had no formula. Build "
                "the plant again with from_parameters."
            )
        return np.asarray(self.matrices[found[0]])


class Ranges(NamedTuple):
    """Parameters with their `nominal` values and their ranges. The `model` gives [A B1 B2] and each [C D E].

    It is a function of a point: a formula, a table, or else one that calls the user's.
    """

    names: tuple[str, ...]
    nominal: Array
    low: Array
    high: Array
    model: Formula | Table | Any

    def matrices(self, point: Array) -> Array:
        """Return the stack of those matrices for a point."""
        if not np.isfinite(matrices := self.model(point)).all():
            raise ValueError(
                f"the model is not finite at {self.text(point)}: it divides by zero there, or takes the root or the "
                "logarithm of a negative number. Give ranges that leave that out."
            )
        return np.asarray(matrices)

    def text(self, point: Array) -> str:
        """Name a point."""
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.names, point, strict=True))

    def at_shares(self, shares: Array) -> Array:
        """Return the points that lie these shares of the way through each range."""
        wide = (self.low > 0) & (self.high > _LOGARITHMIC * self.low)
        factors = np.where(wide, self.high, 1) / np.where(wide, self.low, 1)
        inside = np.where(wide, self.low * factors**shares, self.low + shares * (self.high - self.low))
        return np.where(shares < 1, inside.clip(self.low, self.high), self.high)

    def shares(self, point: Array) -> Array:
        """Undo `at_shares`."""
        wide = (self.low > 0) & (self.high > _LOGARITHMIC * self.low)
        low, here, high = (np.where(wide, np.log(np.where(wide, X, 1)), X) for X in (self.low, point, self.high))
        return np.asarray((here - low) / (high - low))

    def samples(self, fine: bool = False) -> Array:
        """Return points all over the box, with its corners among them. They are always the same."""
        if isinstance(self.model, Table):
            return self.model.points
        count = len(self.names)
        grid = np.array(list(product(np.linspace(0, 1, (_FINE_GRID if fine else _GRID).get(count, 2)), repeat=count)))
        inside = 0 if count in _GRID else _FINELY_SCATTERED if fine else _SCATTERED
        return self.at_shares(np.vstack([grid, np.random.default_rng(0).random((inside, count))]))

    def __str__(self) -> str:
        return ", ".join(
            f"{name} from {a:.6g} to {b:.6g}" for name, a, b in zip(self.names, self.low, self.high, strict=True)
        )


class Family(NamedTuple):
    """Some `plants`, or the nominal one with its `ranges`. A point is a plant's position, or a value in each range."""

    plants: tuple[Plant, ...]
    ranges: Ranges | None = None

    def mapped(self, change: Callable[[Plant], Plant]) -> Family:
        """Return the family in which each plant is changed, but for the rows of its physical states."""
        return self._replace(plants=tuple(map(change, self.plants)))

    def member(self, point: Array) -> Plant:
        """Return the plant at a point."""
        if self.ranges is None:
            return self.plants[int(point[0])]
        (plant,), matrices = self.plants, self.ranges.matrices(point)
        whole = np.concatenate([plant.F[None], plant.G])
        whole[:, : plant.physical, physical_columns(plant, plant.physical)] = matrices
        return plant._replace(F=whole[0], G=whole[1:])

    @property
    def nominal(self) -> Array:
        """The point of the first plant."""
        return np.zeros(1) if self.ranges is None else self.ranges.nominal

    @property
    def formula(self) -> Formula | None:
        """That of the model, if it has one."""
        return self.ranges.model if self.ranges and isinstance(self.ranges.model, Formula) else None

    @property
    def is_finite(self) -> bool:
        """Whether it has no members but its `samples`."""
        return self.ranges is None or isinstance(self.ranges.model, Table)

    def samples(self, fine: bool = False) -> Array:
        """Return the points at which a search begins."""
        return np.arange(float(len(self.plants)))[:, None] if self.ranges is None else self.ranges.samples(fine)

    def spread(self, most: int) -> Array:
        """Return at most so many of those, evenly chosen."""
        points = self.samples()
        return np.asarray(points[np.unique(np.linspace(0, len(points) - 1, most).round().astype(int))])

    def text(self, point: Array) -> str:
        """Name a member."""
        return (
            f"plant {int(point[0])} of the list" if self.ranges is None else f"the plant with {self.ranges.text(point)}"
        )

    def __str__(self) -> str:
        return f"a list of {len(self.plants)}" if self.ranges is None else str(self.ranges)

    def named(self, point: Array) -> Any:
        """Return a point as users get it."""
        return int(point[0]) if self.ranges is None else dict(zip(self.ranges.names, point.tolist(), strict=True))


def physical_columns(plant: Plant, states: int) -> Array:
    """Return where the first states, the controls and the disturbances are in s."""
    return np.r_[:states, plant.u.start : plant.u.stop + len(plant.names.disturbances)]
