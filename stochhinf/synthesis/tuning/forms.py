"""The forms that a controller can be given. A `Form` takes a vector x of unknowns to a `Controller`.

A new one must give the abstract methods. The tuner needs nothing else, and the proof does not depend on the form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from control.exception import ControlDimension

from ..._common.types import TINY, Array
from ...linalg.basics import with_zeros
from ...linalg.coordinates import system_balancing
from ...model.controller import Controller, behind_integrators
from ...model.plant import Plant
from ...model.timing import Timing

_DIFFERENCE = 1e-7  # The step of a difference quotient, as a share of its unknown's size; about the root of round-off.
PID_TERMS = ("kp", "ki", "kd", "tf")

Parameters = dict[str, float | Array]


class Tuned(NamedTuple):
    """What a design keeps of its form."""

    law: str
    parameters: Parameters


class Crossover(NamedTuple):
    """A frequency, and the plant's response there, from u to y and the integrals. A random start is made for it."""

    frequency: float
    response: Array


class Form(ABC):
    """A form that has been fitted to a plant's signals and to a timing.

    The controller has `own` states beside the plant's integrators. `law` says in words how it follows from its
    parameters. `given` is the user's starting point, if there is one.
    """

    own: int
    law: str
    given: Array | None = None

    def __init__(self, plant: Plant, timing: Timing | None) -> None:
        self.plant, self.timing = plant, timing
        self.step = timing.sample_time if timing else plant.step
        self.controls, self.sensors, self.integrators = plant.controls, len(plant.Cy), len(plant.reading)

    @abstractmethod
    def gain(self, x: Array) -> Array:
        """Return [D C; B A] of the controller that reads y and the integrals. It may break down."""

    @abstractmethod
    def parameters(self, x: Array) -> Parameters:
        """Return what the user is shown."""

    @abstractmethod
    def controller(self, x: Array) -> Controller:
        """Return the controller as it is built, on y and the references."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator, crossover: Crossover) -> Array:
        """Return a random start."""

    def unknowns(self, parameters: Parameters) -> Array | None:
        """Undo `parameters`; None for those of another form."""
        return None

    def longest_steps(self, x: Array) -> Array:
        """Return how far each unknown may move in a first step, however small its effect is."""
        return np.full(len(x), np.inf)

    def jacobian(self, x: Array, K: Array) -> Array:
        """Return the slope of each entry of the gain K in each unknown, as (unknown, entry)."""
        steps = _DIFFERENCE * np.minimum(self.longest_steps(x), np.where(x, np.abs(x), 1.0))
        return (
            np.array([(self.gain(x + step) - K).ravel() for step in np.diag(steps)]).reshape(-1, K.size)
            / steps[:, None]
        )

    def _built(self, K: Array, on_references: Array, labels: tuple[str, ...]) -> Controller:
        """Return the controller of a gain, to which these columns are added for the references."""
        inputs = self.sensors + self.integrators
        inner = Controller.of_gain(
            np.hstack([K[:, :inputs], on_references, K[:, inputs:]]), self.controls, inputs + self.integrators
        )
        inner = inner._replace(labels=labels, roles=("filter",) * self.own)
        return behind_integrators(self.plant, inner.timed(self.plant, self.timing))


FormOf = Callable[[Plant, Timing | None, float], Form]  # What a user's structure becomes for a plant, a timing and γ.


class Matrices(Form):
    """Any controller of an order, which counts the integrators. The unknowns are the `free` entries of its gain.

    A mask leaves only some direct gains free. A `strict` controller has none from sensors that have errors.
    """

    def __init__(
        self,
        plant: Plant,
        timing: Timing | None,
        order: int | None = None,
        mask: Array | None = None,
        strict: bool = False,
    ) -> None:
        super().__init__(plant, timing)
        m, q, r = self.controls, self.sensors, self.integrators
        if order is not None and order < r:
            raise ValueError(f"order must be at least {r}, for the integrators, which it counts; it is {order}.")
        self.own, read = 0 if order is None else order - r, "x" if plant.Y is None else "y"
        self.free = np.ones((m + self.own, q + r + self.own), bool)
        if mask is not None:
            if mask.shape != self.free.shape and not (
                mask.ndim < 2 and min(m, q + r) == 1 and mask.size == m * (q + r)
            ):
                columns = ("states" if plant.Y is None else "sensors") + ", and then the integrals" * bool(r)
                raise ControlDimension(
                    f"free must have the shape {self.free.shape}: controls by {columns}. It has {mask.shape}."
                )
            self.free = mask.reshape(self.free.shape)
        if strict and self.own and not self.step:
            self.free[:m, :q] = ~plant.trimmed().Dy.any(axis=1)
        read = f"({read}, the integrals)" if r and plant.Y is not None else read
        self.law = f"the system (A, B, C, D) from {read} to u" if self.own else f"u = -K {read}"

    def gain(self, x: Array) -> Array:
        K = np.zeros(self.free.shape)
        K[self.free] = x
        return K

    def jacobian(self, x: Array, K: Array) -> Array:
        return np.eye(K.size)[self.free.ravel()]

    def _inner(self, x: Array) -> Controller:
        """The descent leaves the states in any units."""
        inner = Controller.of_gain(self.gain(x), self.controls, self.sensors + self.integrators)
        return inner.transformed(system_balancing(*inner[:3], np.abs(inner.A).max())) if self.own else inner

    def parameters(self, x: Array) -> Parameters:
        return dict(zip("ABCD", self._inner(x), strict=False)) if self.own else {"K": 0.0 - self.gain(x)}

    def controller(self, x: Array) -> Controller:
        K = self._inner(x).gain
        return self._built(K, np.zeros((len(K), self.integrators)), tuple(f"memory[{i}]" for i in range(self.own)))

    def drawn(self, rng: np.random.Generator, crossover: Crossover) -> Array:
        """Each gain is of the size that gives its loop about the gain 1, through first-order filters or directly."""
        frequency, response = crossover
        rows = np.linalg.norm(response, axis=1) + TINY
        columns = np.linalg.norm(response / rows[:, None], axis=0) + TINY
        rows, columns = (np.append(np.where(X > 2 * TINY, X, 1.0), np.ones(self.own)) for X in (rows, columns))
        K = rng.standard_normal(self.free.shape) / rows / columns[:, None] * np.exp(rng.uniform(-2, 1))
        poles = frequency * np.exp(rng.uniform(-1, 2, self.own))
        poles = -np.expm1(-poles * self.step) if self.step else poles
        K[self.controls :] *= poles[:, None]
        K[self.controls :, len(response) :] = np.diag(bool(self.step) - poles)
        return K[self.free]


class Pid(Form):
    """u = (kp + ki/s + kd s/(tf s + 1)) e for each control, where e is `sign` times its sensor, plus any reference.

    A digital one sums forwards and differences backwards (Åström and Hägglund, Advanced PID Control, 2006, 13.4).
    The unknowns are the terms that are not `fixed`, and the sign of tf is dropped. The integral of a sensor that the plant
    tracks is the plant's own.
    """

    def __init__(self, plant: Plant, timing: Timing | None, fixed: dict[str, Array], sign: float) -> None:
        super().__init__(plant, timing)
        m, read = self.controls, "states" if plant.Y is None else "sensors"
        if self.sensors != m:
            raise ControlDimension(
                f"a PID pairs sensor i with control i, and the plant has {self.sensors} {read} and {m} controls. Give "
                "it one sensor for each control by with_sensors, or state the controller as a Structure of your own."
            )
        tracked = plant.reading != 0
        if (tracked.sum(axis=1) != 1).any() or (tracked.sum(axis=0) > 1).any():
            raise ValueError(
                "a PID integrates the error of its own sensor. Give with_integrators outputs that are sensors."
            )
        self.terms, self.sign = np.full((len(PID_TERMS), m), np.nan), -1.0 if self.integrators else sign
        for name, value in fixed.items():
            if value.shape not in ((), (m,)):
                raise ControlDimension(f"{name} must be a number, or {m} of them; it has the shape {value.shape}.")
            self.terms[PID_TERMS.index(name)] = value
        _, ki, kd, tf = self.terms
        tf[(kd == 0) & np.isnan(tf)] = 0
        if ((ki == 0) & tracked.any(axis=0)).any():
            raise ValueError("ki = 0 leaves the plant's integrator without effect. Leave out one of the two.")
        if ((kd != 0) & (tf + self.step == 0)).any():
            raise ValueError("a continuous PID with tf = 0 is improper. Give tf > 0 or kd = 0, or a sample_time.")
        self.free, self.summed, self.filtered = np.isnan(self.terms), (ki != 0) & ~tracked.any(axis=0), kd != 0
        self.own = int(self.summed.sum() + self.filtered.sum())
        self.references = (tracked / np.where(tracked, plant.reading, 1)).T
        error = "r - y" if self.integrators else "y" if self.sign > 0 else "-y"
        law = "ki h/(z - 1) + kd (z - 1)/((tf + h) z - tf)" if self.step else "ki/s + kd s/(tf s + 1)"
        self.law = f"u = (kp + {law}) e, with e = {error}" + f" and h = {self.step:.6g}" * bool(self.step)

    def _values(self, x: Array) -> Array:
        terms = self.terms.copy()
        terms[self.free] = x
        terms[-1] = np.abs(terms[-1])
        return terms

    def _on_errors(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the columns of the gain for e, for the plant's integrals, and for the controller's states."""
        (kp, ki, kd, tf), eye, h = self._values(x), np.eye(self.controls), self.step or 1
        rate = 1 / (tf + self.step)[self.filtered]
        summed, filtered = eye[self.summed], eye[self.filtered]
        C = np.hstack([summed.T * ki[self.summed], -filtered.T * kd[self.filtered] * rate])
        A = np.diag(bool(self.step) - np.append(np.zeros(len(summed)), h * rate))
        D = np.diag(kp) - C[:, len(summed) :] @ filtered
        on_integrals = with_zeros(-ki[:, None] * self.references, self.controls, self.own, -2)
        return np.vstack([D, h * summed, h * rate[:, None] * filtered]), on_integrals, np.vstack([C, A])

    def gain(self, x: Array) -> Array:
        on_errors, *others = self._on_errors(x)
        return np.hstack([self.sign * on_errors, *others])

    def parameters(self, x: Array) -> Parameters:
        return {name: row if len(row) > 1 else row.item() for name, row in zip(PID_TERMS, self._values(x), strict=True)}

    def unknowns(self, parameters: Parameters) -> Array | None:
        return (
            np.reshape(list(parameters.values()), self.free.shape)[self.free]
            if tuple(parameters) == PID_TERMS
            else None
        )

    def controller(self, x: Array) -> Controller:
        names = np.array(self.plant.names.sensors or self.plant.names.states[: self.sensors])
        labels = [f"integral_{y}" for y in names[self.summed]] + [f"filtered_{y}" for y in names[self.filtered]]
        return self._built(self.gain(x), self._on_errors(x)[0] @ self.references, self.plant.names.fresh(labels))

    def longest_steps(self, x: Array) -> Array:
        return np.where(self.free.nonzero()[0] == PID_TERMS.index("tf"), np.abs(x) + self.step, np.inf)

    def drawn(self, rng: np.random.Generator, crossover: Crossover) -> Array:
        """Each loop crosses over near the frequency, with the corners of its terms on either side of that."""
        frequency, m = crossover.frequency, self.controls
        size = np.abs(crossover.response.diagonal()[:m])
        kp = rng.choice([-1, 1], m) * np.exp(rng.uniform(-2, 0.5, m)) / np.where(size > 0, size, 1.0)
        slow, lead, fast = frequency * np.exp(rng.uniform([-4, -1.5, 1], [0, 2, 4], (m, 3)).T)
        return np.array([kp, kp * slow, kp / lead, 1 / fast])[self.free]
