"""Disturbances that were not logged, and enter where the user says."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.types import Array
from ...linalg.basics import drift_map, with_zeros
from ...model.plant import Plant


@dataclass(frozen=True)
class Unlogged:
    """Their columns of B2, "controls" if they enter as the controls do, or None. They follow the logged ones."""

    B2: Array | str | None

    def _columns(self, plant: Plant) -> Array:
        if self.B2 is None:
            return plant.B1[:, :0]
        return plant.B1 if isinstance(self.B2, str) else self.B2

    def added_to_plant(self, plant: Plant) -> Plant:
        """Return the plant with them."""
        columns = self._columns(plant)
        F, G = np.hstack([plant.F, columns]), with_zeros(plant.G, len(plant.W), columns.shape[1])
        return Plant.of(F, G, plant.controls)

    def added_to_table(self, table: Array, plant: Plant) -> Array:
        """Return the table of a `TabulatedGame` with them."""
        columns, (n, q) = self._columns(plant), table.shape[1:3]
        F = np.zeros((q + columns.shape[1],) * 2)
        F[:n, q:] = columns
        wider = drift_map(F)[:n, :n]
        wider = (wider + wider.swapaxes(2, 3)) / 2
        wider[:, :, :q, :q] = table
        return wider
