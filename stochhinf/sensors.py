"""What a plant's sensors read, and the controller that is built on them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from control.exception import ControlDimension

from ._common.display import literal
from ._common.validation import TINY, Array, Labels, ReadOnlyArrays, as_array, as_labels, as_matrix, frozen
from .conversion import as_outputs
from .model.timing import Timing

_MEASURED = 1e-9  # An output is measured if the sensors give it up to this share; the rest is round-off.
_ILL_POSED = 1e-9  # An algebraic loop whose gain is this near to 1 has no solution to speak of.


class Sensing(NamedTuple):
    """What reaches a controller through its sensors besides x: its states are `commanded` by u, and `disturbed` by
    (v, w), which is also `passed` on to u. In a digital loop the first acts at a sample, and the second between."""

    commanded: Array
    disturbed: Array
    passed: Array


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

    @property
    def Dw(self) -> Array:
        """The columns of the noise that are not zero; each is a disturbance."""
        return self.noise[:, self.noise.any(axis=0)]

    @property
    def error_labels(self) -> list[str]:
        """The names of those disturbances."""
        return [f"w_{label}" for label, column in zip(self.labels, self.noise.T, strict=True) if column.any()]

    @property
    def Dy(self) -> Array:
        """How the sensors see all disturbances, (v, w)."""
        return np.hstack([self.Dv, self.Dw])

    def on(self, plant: Any) -> Any:
        """Return another plant of the same size with these sensors."""
        Dv = self.Dv if self.Dv.any() else None
        return plant.with_sensors(self.Cy, noise=self.noise, Du=self.Du, Dv=Dv, names=self.labels)

    def reading(self, rows: Array, names: list[str]) -> Array:
        """Return T with T y = `rows` x + errors, for outputs of these names, which a controller is to integrate."""
        seen = np.hstack([self.Cy, self.Du, self.Dv])
        wanted, units = np.pad(rows, [(0, 0), (0, seen.shape[1] - rows.shape[1])]), np.abs(seen).max(axis=0) + TINY
        sizes = np.abs(seen / units).max(axis=1) + TINY
        T = np.linalg.lstsq((seen / units / sizes[:, None]).T, (wanted / units).T, rcond=None)[0].T
        T = np.where(np.abs(T) > _MEASURED * np.abs(T).max(axis=1, keepdims=True), T, 0.0) / sizes
        for name, row, found, terms in zip(names, wanted, T @ seen, np.abs(T) @ np.abs(seen), strict=True):
            if (np.abs(found - row) > _MEASURED * terms).any():
                raise ValueError(
                    f"the sensors do not measure {name!r}, so no controller can integrate its error. Add a sensor for "
                    "it, or track an output that is measured."
                )
        return np.asarray(T)

    def wired(self, controller: tuple[Array, ...], timing: Timing | None) -> tuple[Array, Array, Array, Array, Sensing]:
        """Return the fields of the `Feedback` of a system (A, B, C, D) whose inputs are y, and then any references."""
        (A, B, C, D), (q, n), m = controller, self.Cy.shape, self.Du.shape[1]
        (B, driven), (D, direct), Dy = np.split(B, [q], axis=1), np.split(D, [q], axis=1), self.Dy
        if timing is None:
            loop = np.eye(m) - D @ self.Du
            if np.abs(np.linalg.eigvals(loop)).min() < _ILL_POSED:
                raise ValueError(
                    "the controller's direct gain and the sensors' Du form an algebraic loop that has no solution. "
                    "Filter the sensor, or give sample_time."
                )
            Lu, direct, passed = (np.linalg.solve(loop, X) for X in (np.hstack([D @ self.Cy, C]), direct, D @ Dy))
            return Lu, np.hstack([B @ self.Cy, A]), driven, direct, Sensing(B @ self.Du, B @ Dy, passed)
        # Further states hold the mean of the disturbances since the last sample, and the commands that have been given.
        averaged, past = Dy.any(axis=1), m * timing.age_at_sample * bool(self.Du.any())
        own, first = n + len(A), n + len(A) + averaged.sum()
        y, memory = np.zeros((q, first + past)), np.zeros((first + past - n, first + past))
        y[:, :n], y[:, own:first] = self.Cy, np.eye(q)[:, averaged]
        commanded, disturbed = np.zeros((len(memory), m)), np.zeros((len(memory), Dy.shape[1]))
        disturbed[own - n : first - n] = Dy[averaged] / timing.sample_time
        if past:
            y[:, -m:], commanded[-past:], memory[-past:, -past:] = self.Du, np.eye(past, m), np.eye(past, k=-m)
        Lu, memory[: len(A)] = D @ y, B @ y
        Lu[:, n:own], memory[: len(A), n:own] = C, A
        Lu, driven = np.pad(Lu, [(0, 0), (0, m * timing.queue)]), np.pad(driven, [(0, len(memory) - len(A)), (0, 0)])
        return Lu, memory, driven, direct, Sensing(commanded, disturbed, np.zeros((m, Dy.shape[1])))

    def __repr__(self) -> str:
        direct = [f"{name}={literal(X)}" for name, X in (("Du", self.Du), ("Dv", self.Dv)) if X.any()]
        return ", ".join([literal(self.Cy), f"noise={literal(self.noise)}", *direct, f"names={self.labels}"])


class Compensator(NamedTuple):
    """A design's controller from the sensors to the controls. Its first states are the plant's integrators."""

    A: Array
    B: Array
    C: Array
    D: Array
    labels: list[str]
