"""What `with_sensors` was given."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from control.exception import ControlDimension

from ._common.display import literal
from ._common.validation import Array, Labels, ReadOnlyArrays, as_array, as_labels, as_matrix, frozen
from .conversion import as_outputs


@dataclass(frozen=True, repr=False)
class Sensors(ReadOnlyArrays):
    """y = Cy x + Du u + Dv v + noise w, where x is the state without any integrators."""

    Cy: Array
    Du: Array
    Dv: Array
    noise: Array
    labels: list[str]

    @classmethod
    def of(cls, plant: Any, Cy: Any, noise: Any, Du: Any, Dv: Any, names: Labels) -> Sensors:
        """Read the arguments of `with_sensors`, for a plant without integrators."""
        rows, states = as_outputs("Cy", Cy, plant.state_labels)
        q = len(rows)
        Du, Dv = (
            frozen(np.zeros((q, columns))) if X is None else as_matrix(name, X, q, columns, f"sensors by {what}")
            for name, X, columns, what in (
                ("Du", Du, plant.ncontrols, "controls"),
                ("Dv", Dv, plant.ndisturbances, "disturbances"),
            )
        )
        errors = as_array("noise", noise)
        if errors.shape not in ((), (q,), (q, q)):
            raise ControlDimension(
                f"noise must be a number, {q} numbers or a ({q}, {q}) matrix, for {q} sensors; it has shape "
                f"{errors.shape}."
            )
        if errors.ndim < 2 and (errors < 0).any():
            raise ValueError(f"noise must not be negative; it is {errors.tolist()}.")
        errors = errors if errors.ndim == 2 else errors * np.eye(q)
        return cls(frozen(rows), Du, Dv, frozen(errors), as_labels("names", states if names is None else names, q, "y"))

    def on(self, plant: Any) -> Any:
        """Return another plant of the same size with these sensors."""
        Dv = self.Dv if self.Dv.any() else None
        return plant.with_sensors(self.Cy, noise=self.noise, Du=self.Du, Dv=Dv, names=self.labels)

    def __repr__(self) -> str:
        direct = [f"{name}={literal(X)}" for name, X in (("Du", self.Du), ("Dv", self.Dv)) if X.any()]
        return ", ".join([literal(self.Cy), f"noise={literal(self.noise)}", *direct, f"names={self.labels}"])
