"""The forms that a controller can be given. A `Form` takes a vector x of unknowns to a `Controller`.

A new one must give the abstract methods. The tuner needs nothing else, and the proof does not depend on the form.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from control.exception import ControlDimension

from ..._common.types import Array, frozen
from ...linalg.basics import identity, positive, with_zeros
from ...linalg.coordinates import system_balancing
from ...model.controller import Controller, behind_integrators, state_feedback
from ...model.plant import Plant
from ...model.timing import Timing, shift_register
from ...model.units import Units

_DIFFERENCE = (
    1e-7  # The step of a difference quotient, as a share of its unknown's longest; about the root of round-off.
)
_LOOP_GAINS = (-2, 1)  # Of a random start, as powers of e.
_POLES = (-1, 2)  # Its poles over the frequency for which it is made, likewise.

Parameters = dict[str, float | Array]


class Setting(NamedTuple):
    """What a form is fitted to. A `regulator` is for γ = inf, and must have a finite LQG cost.

    For `tracking`, the gains on the references are tuned too.
    """

    plant: Plant
    timing: Timing | None
    units: Units
    regulator: bool
    tracking: bool = False


class Tuned(NamedTuple):
    """What a design keeps of its form: the `parameters`, and the `law` by which the controller follows from them."""

    law: str
    parameters: Parameters


class Form(ABC):
    """A form for one plant's signals and one timing.

    The controller has `own` states beside the plant's integrators. `given` is the user's start, if there is one.
    One that `is_gain` is a state feedback. Its gain has so many `inputs`: y, the integrals, and any `references` whose
    gains are tuned.
    """

    own: int
    law: str
    given: Array | None = None
    is_gain = False

    def __init__(self, setting: Setting) -> None:
        self.plant, self.timing = plant, timing = setting[:2]
        self.step = timing.sample_time if timing else plant.step
        self.controls, self.sensors, self.integrators = plant.controls, len(plant.Cy), len(plant.reading)
        self.references = plant.references * setting.tracking
        self.inputs, sensors = self.sensors + self.integrators + self.references, setting.units.sensors
        self.reference_units = np.abs(plant.tracked) @ sensors if self.references else sensors[:0]

    @abstractmethod
    def gain(self, x: Array) -> Array:
        """Return [D C; B A] of the controller that reads those inputs. It may break down."""

    @abstractmethod
    def controller(self, x: Array) -> Controller:
        """Return the controller as it is built, on y and the references."""

    @abstractmethod
    def parameters(self, x: Array) -> Parameters:
        """Return what the user is shown."""

    @abstractmethod
    def sizes(self, x: Array) -> tuple[Array, Array]:
        """Return how large each unknown makes the controller, beside what suits the plant; and the slope of that."""

    @abstractmethod
    def drawn(self, rng: np.random.Generator, frequency: float, response: Array) -> Array:
        """Return a random start for a frequency, at which the plant has this response from u to the inputs."""

    def unknowns(self, parameters: Parameters) -> Array | None:
        """Undo `parameters`; None for those of another form."""
        return None

    def longest_steps(self, x: Array) -> Array:
        """Return how far each unknown may move in a first step; inf for one in which the gain is linear."""
        return np.full(len(x), np.inf)

    def jacobian(self, x: Array, K: Array) -> Array:
        """Return the slope of each entry of the gain K in each unknown, as (unknown, entry)."""
        steps = np.where(np.isfinite(longest := self.longest_steps(x)), _DIFFERENCE * longest, np.where(x, x, 1.0))
        return np.reshape([self.gain(x + step) - K for step in np.diag(steps)], (len(x), K.size)) / steps[:, None]

    def tuned(self, x: Array) -> Tuned:
        """Return what the design keeps."""
        return Tuned(
            self.law, {name: frozen(np.array(X)) if np.ndim(X) else X for name, X in self.parameters(x).items()}
        )

    def built(self, K: Array, labels: tuple[str, ...]) -> Controller:
        """Return the controller of a gain that has columns for the references."""
        inner = Controller.of_gain(K, self.controls, K.shape[1] - self.own)
        inner = inner._replace(labels=labels, roles=("filter",) * self.own)
        return behind_integrators(self.plant, inner.timed(self.plant, self.timing))


FormOf = Callable[[Setting], Form]  # A user's structure, as a `Problem` holds it.


class Matrices(Form):
    """Any controller of an `order`, which counts the integrators; or a static gain, with a `mask` if it is given.

    The unknowns are the `free` entries of the gain. Those from the integrals to the other states stay as the start has
    them. Every loop can be had without them, so they would drift, and take the response to a reference with them.
    Under a mask, a control reads a reference only if it reads a sensor or an integral of that output.
    """

    def __init__(self, setting: Setting, order: int | None = None, mask: Array | None = None) -> None:
        super().__init__(setting)
        (plant, _, units, regulator, _), m, q, r = setting, self.controls, self.sensors, self.integrators
        if order is not None and order < r:
            raise ValueError(f"order must be at least {r}, for the integrators, which it counts; it is {order}.")
        self.own = 0 if order is None else order - r
        self.free, self.is_gain = np.ones((m + self.own, q + r + self.own), bool), plant.Y is None and not self.own
        if mask is not None:
            if mask.shape != (m, q + r) and not (mask.ndim < 2 and mask.size == max(m, q + r) == m * (q + r)):
                columns = ("states" if plant.Y is None else "sensors") + ", and then the integrals" * bool(r)
                raise ControlDimension(
                    f"free must have the shape {(m, q + r)}: controls by {columns}. It has {mask.shape}."
                )
            self.free = mask.reshape(self.free.shape)
        if regulator and self.own and not self.step:  # A white error that is passed on has no finite variance.
            self.free[:m, :q] = ~plant.trimmed().Dy.any(axis=1)
        if self.references:
            reads = self.free[:, :q] @ (plant.tracked != 0).T | self.free[:, q : q + r] @ (plant.following != 0)
            self.free = np.hstack([self.free[:, : q + r], reads, self.free[:, q + r :]])
        self._moves = self.free.copy()
        self._moves[m:, q : q + r] = False
        read = "x" if plant.Y is None else "(y, the integrals)" if r else "y"
        self.law = f"u = -K {read}" + " + Kr r" * bool(self.references)
        if self.own:
            self.law = f"the system (A, B, C, D) from {read}{' and r' * bool(self.references)} to u"
        direct = np.concatenate([units.sensors, units.states[plant.physical :], self.reference_units])
        self._weights = np.pad(direct / units.controls[:, None], (0, self.own))[self.free]

    def gain(self, x: Array) -> Array:
        K = np.zeros(self.free.shape)
        K[self.free] = x
        return K

    def jacobian(self, x: Array, K: Array) -> Array:
        return np.asarray(np.diag(self._moves.ravel())[self.free.ravel()], float)

    def of_gain(self, K: Array) -> Array:
        """Undo `gain`."""
        return np.asarray(K[self.free])

    def _balanced(self, x: Array) -> Controller:
        """A descent leaves the states in any units."""
        inner = Controller.of_gain(self.gain(x), self.controls, self.inputs)
        return inner.transformed(system_balancing(*inner[:3], np.abs(inner.A).max())) if self.own else inner

    def controller(self, x: Array) -> Controller:
        K = with_zeros(self._balanced(x).gain, self.inputs, self.plant.references - self.references)
        return self.built(K, tuple(f"memory[{i}]" for i in range(self.own)))

    def parameters(self, x: Array) -> Parameters:
        return dict(zip("ABCD", self._balanced(x)[:4], strict=True)) if self.own else self._gains(self.gain(x))

    def _gains(self, rows: Array) -> Parameters:
        """Name the rows of a static gain."""
        wanted = np.arange(self.inputs - self.references, self.inputs)
        gains: Parameters = {"K": 0.0 - np.delete(rows, wanted, axis=1)}
        return gains | {"Kr": rows[:, wanted]} if self.references else gains

    def sizes(self, x: Array) -> tuple[Array, Array]:
        return self._weights * x, self._weights

    def drawn(self, rng: np.random.Generator, frequency: float, response: Array) -> Array:
        """Each gain gives its loop about the gain 1, directly or through a first-order filter."""
        rows = positive(np.linalg.norm(response, axis=1))
        columns = positive(np.linalg.norm(response / rows[:, None], axis=0))
        rows, columns = (np.append(X, np.ones(self.own)) for X in (rows, columns))
        K = rng.standard_normal(self.free.shape) / rows / columns[:, None] * np.exp(rng.uniform(*_LOOP_GAINS))
        poles = frequency * np.exp(rng.uniform(*_POLES, self.own))
        poles = -np.expm1(-poles * self.step) if self.step else poles
        K[self.controls :] *= poles[:, None]
        K[self.controls :, self.sensors : len(response)] = 0
        K[:, self.inputs - self.references : self.inputs] = 0
        K[self.controls :, len(response) :] = np.diag(bool(self.step) - poles)
        return self.of_gain(K)


class FullOrder(Matrices):
    """A controller with as many states as the plant, whose states are driven by its own command too: by L u.

    The unknowns are the gain without that term, and L. Only D, B and L move, and the left coprime factors of the
    controller are linear in those. On a family of plants a descent then needs under half as many steps.
    """

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting, len(setting.plant.F))
        self._moves[:, self.inputs :] = False
        self._weights = self._padded(super().gain(self._weights))

    def _padded(self, K: Array) -> Array:
        return np.append(K, np.zeros(self.own * self.controls))

    def _parts(self, x: Array) -> tuple[Array, Array]:
        """Return the matrix that adds L u, and the gain without it."""
        added, m = np.eye(len(self.free)), self.controls
        added[m:, :m] = x[self.free.size :].reshape(self.own, m)
        return added, x[: self.free.size].reshape(self.free.shape)

    def gain(self, x: Array) -> Array:
        return np.asarray(np.matmul(*self._parts(x)))

    def jacobian(self, x: Array, K: Array) -> Array:
        (added, _), m = self._parts(x), self.controls
        on_gain = added.T[:, None, :, None] * (self._moves[:, :, None] * identity(K.shape[1]))[:, :, None]
        on_L = identity(len(K))[m:, None, :, None] * K[:m, None]
        return np.concatenate([on_gain.reshape(-1, K.size), on_L.reshape(-1, K.size)])

    def of_gain(self, K: Array) -> Array:
        return self._padded(self._balanced(self._padded(K * self.free)).gain)


class StateGain(Matrices):
    """Any state feedback. Under a delay it reads the commands under way too, and those are its own states."""

    def __init__(self, setting: Setting) -> None:
        plant, queue = setting.plant, setting.timing.queue if setting.timing else 0
        super().__init__(setting, len(plant.reading) + queue * plant.controls)
        self._register, self._weights = (
            shift_register(self.controls, queue),
            self._weights[: self.free[: self.controls].size],
        )
        self.free[self.controls :], self.is_gain = False, True
        self.law = ("u = -K (x, the commands under way)" if queue else "u = -K x") + " + Kr r" * bool(self.references)

    def gain(self, x: Array) -> Array:
        (A, B), Lu = self._register, x.reshape(self.controls, -1)
        return np.vstack([Lu, B @ Lu + with_zeros(A, 0, self.inputs)])

    def jacobian(self, x: Array, K: Array) -> Array:
        return np.kron(np.vstack([np.eye(self.controls), self._register[1]]).T, np.eye(K.shape[1]))

    def controller(self, x: Array) -> Controller:
        gains = self.parameters(x)
        return state_feedback(self.plant, 0.0 - np.asarray(gains["K"]), self.timing, cast(Array, gains.get("Kr")))

    def parameters(self, x: Array) -> Parameters:
        return self._gains(x.reshape(self.controls, -1))

    def drawn(self, rng: np.random.Generator, frequency: float, response: Array) -> Array:
        Lu = super().drawn(rng, frequency, response).reshape(self.controls, -1)
        return np.where(np.arange(Lu.shape[1]) < len(response), Lu, 0.0).ravel()
