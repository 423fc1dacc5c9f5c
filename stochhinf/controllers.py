"""A controller in the one form in which it is judged and run; from a gain, a design or a python-control system."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import control
import numpy as np
import scipy.linalg
from control.exception import ControlDimension

from ._common.display import signal_names
from ._common.validation import Array, as_array, as_matrix, as_positive
from .model.timing import Timing
from .sensors import Compensator, Sensing

if TYPE_CHECKING:
    from .system import StochasticLinearSystem

_MAX_WAITING = 400  # Commands under way. Each is a state, and a design with this many takes minutes.
_SAME = 1e-9  # Times, and the coefficients of integrators, that differ by less than this share are the same.


def as_timing(sample_time: Any, delay: Any) -> Timing | None:
    """Return the timing of a digital controller, or None for continuous feedback."""
    late = 0.0 if delay is None else as_positive("delay", delay, zero=True)
    if sample_time is not None:
        return Timing(as_positive("sample_time", sample_time), late)
    if late:
        raise ValueError(
            "delay needs sample_time, the time for which the controller holds each command. For a discrete plant, "
            "make the late commands states of the plant."
        )
    return None


def check_timing(timing: Timing | None, dt: float | bool, controls: int) -> None:
    """Refuse a timing that does not fit a plant with this time base and so many controls."""
    if timing is None:
        return
    if dt:
        raise ValueError(
            f"sample_time and delay are for a continuous plant, and this one is discrete (dt = {dt}): its controller "
            "acts once in each step. Leave them out, or give the continuous plant."
        )
    if timing.delay / timing.sample_time * controls > _MAX_WAITING * (1 + _SAME):
        raise ValueError(
            f"a delay of {timing.delay:.4g} s keeps more than {_MAX_WAITING} commands under way at sample_time = "
            f"{timing.sample_time:.4g} s, and each is a state. Sample more slowly, or check the units of both."
        )


def loop_labels(plant: StochasticLinearSystem, timing: Timing | None) -> list[str]:
    """Name the states that a design's gain reads: the plant's, then the commands under way."""
    return plant.state_labels + (timing.queue_labels(plant.control_labels) if timing else [])


def integrator_rows(plant: StochasticLinearSystem, timing: Timing | None) -> tuple[Array, Array]:
    """Return how the state, and how the references, make the slope or the next value of the plant's integrators."""
    r = len(plant.reference_labels)
    own = slice(plant.nstates - r, None)
    if timing is None:
        return plant.A[own], -float(plant.dt or 1) * np.eye(r)
    return np.eye(plant.nstates)[own] + timing.sample_time * plant.A[own], -timing.sample_time * np.eye(r)


@dataclass(frozen=True)
class Feedback:
    """u = Lu (x, z, commands under way) + `direct` r, where r are the references.

    The controller's own states z have the slope, or the next value, `memory` (x, z) + `driven` r. The plant's
    integrators are not among them: they are in x. But a controller that reads sensors has its own `sensing`, and feeds
    the integrators from them, so there they are the first of z.
    """

    Lu: Array
    memory: Array
    driven: Array
    direct: Array
    timing: Timing | None
    sensing: Sensing | None = None

    @classmethod
    def of_gain(cls, plant: StochasticLinearSystem, Lu: Array, timing: Timing | None) -> Feedback:
        """Return that of a gain on x, or on x and the commands under way."""
        r = len(plant.reference_labels)
        return cls(
            _widened(Lu, len(loop_labels(plant, timing))), plant.A[:0], np.zeros((0, r)), np.zeros((len(Lu), r)), timing
        )

    def with_commands_remembered(self) -> Feedback:
        """Return the same controller as it is built: it cannot read the commands under way, so it remembers them."""
        (m, size), known = self.Lu.shape, self.memory.shape[1]
        if not self.Lu[:, known:].any():
            return self
        memory = np.vstack([_widened(self.memory, size), self.Lu, np.eye(size - known - m, size, known)])
        driven = np.vstack([self.driven, self.direct, np.zeros((size - known - m, self.direct.shape[1]))])
        return replace(self, Lu=_widened(self.Lu, 2 * size - known), memory=memory, driven=driven)


def _widened(X: Array, columns: int) -> Array:
    return np.hstack([X, np.zeros((len(X), columns - X.shape[1]))])


def as_statespace(plant: StochasticLinearSystem, feedback: Feedback) -> control.StateSpace:
    """Return a design's controller: from the measured states and the references to the controls."""
    timing, r = feedback.timing, len(plant.reference_labels)
    built, n, labels = feedback.with_commands_remembered(), plant.nstates - r, loop_labels(plant, timing)
    rows, driven = integrator_rows(plant, timing)
    size = built.memory.shape[1]
    rows, driven = np.vstack([_widened(rows, size), built.memory]), np.vstack([driven, built.driven])
    return control.ss(
        rows[:, n:],
        np.hstack([rows[:, :n], driven]),
        built.Lu[:, n:size].copy(),
        np.hstack([built.Lu[:, :n], built.direct]),
        # A static gain for continuous feedback fits any time base.
        dt=timing.sample_time if timing else plant.dt or (0 if r else None),
        states=signal_names(labels[n:size]),
        inputs=signal_names(labels[:n] + plant.reference_labels),
        outputs=signal_names(plant.control_labels),
    )


def compensator_statespace(
    plant: StochasticLinearSystem, own: Compensator, timing: Timing | None
) -> control.StateSpace:
    """Return a design's controller: from the sensors and the references to the controls."""
    driven = integrator_rows(plant, timing)[1]
    return control.ss(
        own.A.copy(),
        np.hstack([own.B, _widened(driven.T, len(own.A)).T]),
        own.C.copy(),
        _widened(own.D, own.D.shape[1] + len(driven)),
        dt=timing.sample_time if timing else plant.dt,
        states=signal_names(own.labels),
        inputs=signal_names(plant.sensor_labels + plant.reference_labels),
        outputs=signal_names(plant.control_labels),
    )


def as_feedback(
    plant: StochasticLinearSystem, K: Any, sample_time: Any = None, delay: Any = None, name: str = "K"
) -> Feedback:
    """Return the controller that a user means: None, a gain in u = -K x, a `Solution` or a ``control.StateSpace``."""
    if hasattr(K, "Lu"):
        return _from_solution(plant, K, sample_time, delay, name)
    if isinstance(K, control.StateSpace):
        return _from_statespace(plant, K, sample_time, delay, name)
    if hasattr(K, "ninputs"):
        raise TypeError(
            f"{name} must be a gain, a Solution or a control.StateSpace; it is a {type(K).__name__}. Convert it with "
            "control.ss."
        )
    timing = _fitting_timing(plant, sample_time, delay)
    if K is not None and plant.sensors is not None:
        why = "controls by sensors; for a design with an observer, pass the Solution itself"
        gain = as_matrix(name, K, plant.ncontrols, len(plant.sensor_labels), why)
        return _from_sensors(plant, (gain[:0, :0], gain[:0], gain[:, :0], -gain), timing, name)
    return Feedback.of_gain(
        plant, np.zeros(plant.B1.T.shape) if K is None else -as_gain(name, K, plant, timing), timing
    )


def as_gain(name: str, K: Any, plant: Any, timing: Timing | None) -> Array:
    """Return a gain on the state and the commands under way, from that or from one on the state alone."""
    m, n = plant.ncontrols, plant.nstates
    size, gain = n + m * (timing.queue if timing else 0), as_array(name, K)
    why = "controls by states" if size == n else f"controls by states, or ({m}, {size}) with the commands under way"
    if gain.ndim == 2 and len(gain) == m and gain.shape[1] > n and timing is None and not getattr(plant, "dt", 0):
        why += " (the gain of a design with a delay needs its sample_time and delay too)"
    return _widened(as_matrix(name, gain, m, size if gain.size == m * size else n, why), size)


def _fitting_timing(plant: StochasticLinearSystem, sample_time: Any, delay: Any) -> Timing | None:
    timing = as_timing(sample_time, delay)
    check_timing(timing, plant.dt, plant.ncontrols)
    return timing


def _from_solution(plant: StochasticLinearSystem, design: Any, sample_time: Any, delay: Any, name: str) -> Feedback:
    """A design brings its own timing, and its integrators if the plant has none."""
    own = design.plant
    sizes = own.nstates, own.nstates - len(own.reference_labels)
    # A controller that reads sensors fits a plant of any order.
    if own.ncontrols != plant.ncontrols or (own.sensors is None and plant.nstates not in sizes):
        raise ControlDimension(
            f"the plant must have the (controls, states) of the design, {own.ncontrols, own.nstates}; it has "
            f"{plant.ncontrols, plant.nstates}."
        )
    if design.delay and plant.dt:
        raise ValueError(
            f"{name} was designed for commands that act {design.delay:.4g} s late, and a discrete plant has no delay. "
            "Judge it on the continuous plant, or judge its controller() on a plant whose states include the delay."
        )
    if design.sample_time and not plant.dt:
        sample_time = design.sample_time if sample_time is None else sample_time
        delay = design.delay if delay is None else delay
    if own.sensors is not None and plant.sensors is None:
        raise ValueError(f"{name} reads sensors, and the plant has none. Give it those of the design by with_sensors.")
    if own.sensors is None and plant.nstates == own.nstates and plant.dt == own.dt:
        timing = _fitting_timing(plant, sample_time, delay)
        if not design.delay or timing == (design.sample_time, design.delay):
            return Feedback.of_gain(plant, design.Lu, timing)
    return _from_statespace(plant, design.controller(), sample_time, delay, name, sees_state=own.sensors is None)


def _from_statespace(
    plant: StochasticLinearSystem, system: Any, sample_time: Any, delay: Any, name: str, sees_state: bool = False
) -> Feedback:
    """Its first inputs are the sensors if the plant has any, or else the states. Any others are references."""
    A, B, C, D = (as_array(name, X) for X in (system.A, system.B, system.C, system.D))
    if system.dt and system.dt is not True and not plant.dt and sample_time is None:
        sample_time = system.dt
    timing, n, r = _fitting_timing(plant, sample_time, delay), plant.nstates, len(plant.reference_labels)
    if plant.dt and len(A) and system.dt == 0:
        raise ValueError(f"{name} is continuous and the plant is discrete; discretise it with its method sample.")
    _check_time_base(system, timing.sample_time if timing else plant.dt, name)
    count, read_as = (n, "states") if sees_state or plant.sensors is None else (len(plant.sensor_labels), "sensors")
    if len(D) != plant.ncontrols or D.shape[1] < count or (r and D.shape[1] not in (count, count + r)):
        raise ControlDimension(
            f"{name} must have {plant.ncontrols} outputs, the controls, and the {count} {read_as} as its first inputs; "
            f"it has {len(D)} outputs and {D.shape[1]} inputs."
        )
    if timing and len(A) and not system.dt:
        step = scipy.linalg.expm(
            timing.sample_time * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], len(A) + B.shape[1]))])
        )
        A, B = np.split(step[: len(A)], [len(A)], axis=1)
    if read_as == "sensors":
        return _from_sensors(plant, (A, B, C, D), timing, name)
    # Where its first states are the plant's integrators, it reads the others, and the references in their place.
    read = n - r if r and _holds_integrators(plant, timing, A, B) else n
    rows, gain = np.hstack([B[:, :read], A])[n - read :], np.hstack([D[:, :read], C])
    references = max(r, D.shape[1] - read)
    driven, direct = _widened(B[n - read :, read:], references), _widened(D[:, read:], references)
    waiting = plant.ncontrols * (timing.queue if timing else 0)
    return Feedback(_widened(gain, gain.shape[1] + waiting), rows, driven, direct, timing)


def _from_sensors(
    plant: StochasticLinearSystem, system: tuple[Array, ...], timing: Timing | None, name: str
) -> Feedback:
    assert plant.sensors is not None
    (A, B, _, _), driven = system, integrator_rows(plant, timing)[1]
    r, q = len(driven), len(plant.sensor_labels)
    kept = np.eye(r, len(A)) if timing or plant.dt else np.zeros((r, len(A)))
    if r and not (
        B.shape[1] == q + r <= q + len(A)
        and np.allclose(A[:r], kept, rtol=0, atol=_SAME)
        and np.allclose(B[:r, q:] / -driven[0, 0], -np.eye(r), rtol=0, atol=_SAME)
    ):
        raise ValueError(
            f"the plant has integrators, which a controller on its sensors must hold as its first states, and {name} "
            "does not. Judge it on the plant without them."
        )
    Lu, memory, driven, direct, sensing = plant.sensors.wired(system, timing)
    return Feedback(Lu, memory, driven, direct, timing, sensing)


def _holds_integrators(plant: StochasticLinearSystem, timing: Timing | None, A: Array, B: Array) -> bool:
    (rows, driven), n = integrator_rows(plant, timing), plant.nstates
    r = len(rows)
    if len(A) < r or B.shape[1] != n:
        return False
    found = np.hstack([B[:r, n - r :], B[:r, : n - r], A[:r]])
    return np.allclose(found, _widened(np.hstack([driven, rows]), found.shape[1]), rtol=_SAME, atol=0)


def _check_time_base(system: control.StateSpace, step: float | bool, name: str) -> None:
    """Refuse a controller with memory that is to run at a step other than its own; 0 is continuous feedback."""
    if system.dt is True and not step:
        raise ValueError(f"{name} is discrete with a step of unstated length, and the plant is not; give sample_time.")
    stated = system.dt and system.dt is not True and step is not True
    if system.nstates and stated and not math.isclose(system.dt, step, rel_tol=_SAME):
        raise ValueError(
            f"{name} has states that advance every {system.dt:.6g} s, so it cannot run every {step:.6g} s. Design it "
            "for that sample time."
        )
