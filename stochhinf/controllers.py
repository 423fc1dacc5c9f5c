"""A `Controller` from whatever a user passes as K, and back to python-control, alone or in its loop."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import control
import numpy as np
import scipy.linalg
from control.exception import ControlDimension

from ._common.display import signal_names
from ._common.types import Array
from ._common.validation import as_array, as_matrix
from .cost import GameCost, performance_output
from .jumps import check_count, check_steady, is_stack
from .linalg.basics import with_zeros
from .model.augmentation import same_integrators, without_sensors
from .model.controller import Controller, behind_integrators, by_mode, state_feedback
from .model.integrals import on_the_errors, with_integrals_as_states
from .model.plant import Plant
from .model.timing import SAME_TIME, Timing, as_timing, check_timing, command_labels
from .model.transfer import realization
from .synthesis.evaluation import Evaluation
from .synthesis.problem import Problem
from .synthesis.tolerances.worst_case import WorstCase, evaluation


class Designed(ABC):
    """What K needs to know of a `Solution`."""

    @abstractmethod
    def _designed(self) -> tuple[Plant, Controller, Array | None]:
        """Return the design's plant, its controller, and its Lu if it is a state feedback."""


class ObserverGain(np.ndarray):
    """The K of a design with an observer. It acts on the controller's states, and is refused as a gain on sensors."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A multiple of it is one too; a product with a matrix, or a sum of its entries, is not."""
        return array.view(ObserverGain) if context and context[0].signature is None else np.asarray(array)[()]

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return super().round(*args, **kwargs).view(ObserverGain)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def as_statespace(plant: Plant, controller: Controller) -> control.StateSpace:
    """Return a design's controller, with the plant's labels."""
    names, static = plant.names, plant.Y is None and not len(controller.A)
    return control.ss(
        *map(np.array, controller[:4]),
        dt=controller.dt or (None if static else 0),  # A static gain for continuous feedback fits any time base.
        states=signal_names(controller.labels),
        inputs=signal_names((names.sensors or names.states[: plant.physical]) + names.references),
        outputs=signal_names(names.controls),
    )


def mean_system(loop: Evaluation, cost: GameCost) -> control.StateSpace:
    """Return a closed loop without its noise, from the disturbances to z."""
    if (jumps := loop.plant.jumps) and not (jumps.modes or any(link.share for link in jumps.links)):
        loop = Evaluation(loop.plant._replace(jumps=None), loop.controller)
    check_steady(loop.plant, "a closed loop without noise, as closed_loop and plot_singular_values need it", links=True)
    (n, m), names, (A, B) = loop.plant.B1.shape, loop.loop.plant.names, loop.mean()
    (Cz, Dz), inputs = performance_output(cost, n, m), names.disturbances + names.errors
    D = Dz @ loop.loop.passed[:, : len(inputs)]
    if cost.Dv is not None:
        D[:, : len(names.disturbances)] += cost.Dv
    under_way = command_labels(names.controls, loop.timing.queue if loop.timing else 0)
    named = [f"kept_{x}" if x in under_way else x for x in names.states[: loop.plant.physical + len(loop.controller.A)]]
    states = [*named, *(f"sensing[{i}]" for i in range(len(names.states) - len(named))), *under_way]
    B, D = (with_zeros(X, 0, 0 if inputs else 1) for X in (B, D))
    C = Cz @ np.eye(n, len(A)) + Dz @ (np.eye(m, len(A), len(A) - m) if under_way else loop.Lu)
    x, v, z = signal_names(states), signal_names(inputs or ["v[0]"]), [f"z[{i}]" for i in range(len(Cz))]
    return control.ss(A, B, C, D, dt=loop.controller.dt, states=x, inputs=v, outputs=z)


def as_controller(
    plant: Plant, K: Any, sample_time: Any = None, delay: Any = None, name: str = "K", hold: bool = False
) -> tuple[Plant, Controller]:
    """Return the plant as K measures it, and K: None, a gain in u = -K y, a `Solution`, or a linear system.

    With `hold`, a continuous system is discretised for a discrete plant too.
    """
    if isinstance(K, Designed):
        own, controller, Lu = K._designed()
        if not controller.modes or Lu is None:
            return _from_design(plant, own, controller, Lu, sample_time, delay, name)
        pairs = zip(controller.modes, Lu, strict=True)
        return _by_mode([_from_design(plant, own, *pair, sample_time, delay, name) for pair in pairs], name)
    if hasattr(K, "horizon"):
        raise ValueError(
            f"{name} is a design for a finite horizon, which has no steady loop to judge. Simulate it, or give its "
            "gain at one time, as design.gain(0)."
        )
    if hasattr(K, "ninputs"):
        system = _from_system(K, name)
        if K.dt is None:  # python-control's time base that fits any other.
            system = system._replace(dt=plant.dt)
        elif hold and not K.dt and plant.dt and plant.dt is not True:
            system = _held(system, plant.dt, name)
        system = at_timing(plant, system, sample_time, delay, name)
        references = K.input_labels[len(plant.Cy) :] == signal_names(plant.names.references)
        return plant, _fitted(plant, system.named(), name, references)
    timing = as_timing(sample_time, delay)
    check_timing(timing, plant.dt, plant.controls)
    if K is None:
        return without_sensors(plant), state_feedback(without_sensors(plant), 0 * plant.B1.T, timing)
    if is_stack(K, name):
        return _by_mode([as_controller(plant, gain, sample_time, delay, name) for gain in as_array(name, K)], name)
    if plant.Y is None and not (len(plant.reading) and as_array(name, K).size == plant.controls * plant.physical):
        return plant, state_feedback(plant, -as_gain(name, K, len(plant.F), plant.controls, timing, plant.dt), timing)
    if isinstance(K, ObserverGain) and plant.Y is not None:
        raise ValueError(
            f"{name} is the gain of a design with an observer. It acts on that controller's states, and not on the "
            "sensors. Pass the design itself, or its controller()."
        )
    why = "controls by sensors; for a design with an observer, pass the Solution itself"
    gain = -as_matrix(name, K, plant.controls, len(plant.Cy), why)
    return plant, _fitted(plant, Controller.of_gain(gain, *gain.shape).timed(plant, timing), name)


def _by_mode(parts: list[tuple[Plant, Controller]], name: str) -> tuple[Plant, Controller]:
    if not parts:
        raise ControlDimension(f"{name} is empty.")
    check_count(plant := parts[0][0], len(parts), name)
    return plant, by_mode(plant, [controller for _, controller in parts])


def judged(
    problem: Problem, K: Any, sample_time: Any = None, delay: Any = None, name: str = "K"
) -> Evaluation | WorstCase:
    """Return what answers the questions about K on a problem's plant, or on the worst member of its family."""
    plant, controller = as_controller(problem.plant, K, sample_time, delay, name)
    return evaluation(plant, problem.family, controller)


def as_gain(name: str, K: Any, n: int, m: int, timing: Timing | None, dt: float | bool) -> Array:
    """Return a gain on n states and the commands under way, from that or from one on the states alone."""
    size, gain = n + m * (timing.queue if timing else 0), as_array(name, K)
    why = "controls by states" if size == n else f"controls by states, or ({m}, {size}) with the commands under way"
    if gain.ndim == 2 and len(gain) == m and gain.shape[1] > n and timing is None and not dt:
        why += " (the gain of a design with a delay needs its sample_time and delay too)"
    gain = as_matrix(name, gain, m, size if gain.size == m * size else n, why)
    return with_zeros(gain, n, size - gain.shape[1])


def _from_design(
    plant: Plant, own: Plant, controller: Controller, Lu: Array | None, sample_time: Any, delay: Any, name: str
) -> tuple[Plant, Controller]:
    """A design brings its own timing, and its integrators if the plant has none."""
    # A controller that reads sensors fits a plant of any order.
    if own.controls != plant.controls or (own.Y is None and len(plant.F) not in (len(own.F), own.physical)):
        raise ControlDimension(
            f"the plant must have the (controls, states) of the design, {own.B1.T.shape}; it has {plant.B1.T.shape}."
        )
    if controller.delay and plant.dt:
        raise ValueError(
            f"{name} was designed for commands that act {controller.delay:.4g} s late, and a discrete plant has no "
            "delay. Judge it on the continuous plant, or its controller() on a plant whose states include the delay."
        )
    if own.Y is not None and plant.Y is None:
        raise ValueError(f"{name} reads sensors, and the plant has none. Give it those of the design by with_sensors.")
    if controller.dt and not (own.dt or plant.dt):
        sample_time = controller.dt if sample_time is None else sample_time
        delay = controller.delay if delay is None else delay
    if own.Y is None:
        plant = without_sensors(plant)
        if Lu is not None and len(plant.F) == len(own.F) and plant.dt == own.dt:
            timing = as_timing(sample_time, delay)
            check_timing(timing, plant.dt, plant.controls)
            if not controller.delay or timing == (controller.dt, controller.delay):
                on_references = controller.D[:, own.physical :]
                fits = plant.references == own.references and on_references.any()
                return plant, state_feedback(plant, Lu, timing, on_references if fits else None)
    controller = at_timing(plant, controller, sample_time, delay, name)
    if Lu is None and plant.dt == own.dt and same_integrators(plant, own):
        return plant, controller
    return plant, _fitted(plant, controller._replace(roles=("filter",) * len(controller.A)), name, references=True)


def _from_system(K: Any, name: str) -> Controller:
    if isinstance(K, control.StateSpace):
        A, B, C, D = (as_array(name, X) for X in (K.A, K.B, K.C, K.D))
        return Controller(A, B, C, D, K.dt or 0)
    if not isinstance(K, control.TransferFunction):
        raise TypeError(
            f"{name} must be a gain, a Solution, a control.StateSpace or a control.TransferFunction; it is a "
            f"{type(K).__name__}." + " Pass the design, or a controller without limits." * hasattr(K, "updfcn")
        )
    pairs = [(as_array(name, top), as_array(name, K.den[i][j])) for (i, j), top in np.ndenumerate(K.num_array)]
    if any(len(top) > len(bottom) for top, bottom in pairs):
        raise ValueError(
            f"{name} is improper: it has more zeros than poles, so it cannot be built. Filter its derivative, as in "
            "kd * s / (tf * s + 1)."
        )
    return realization(K.num, K.den, K.dt or 0)


def at_timing(plant: Plant, system: Controller, sample_time: Any, delay: Any, name: str) -> Controller:
    """Run a system at the given timing, by default its own. A continuous one is discretised by a zero-order hold."""
    A, dt = system.A, system.dt
    stated = dt and dt is not True
    timing = as_timing(dt if stated and not plant.dt and sample_time is None else sample_time, delay)
    check_timing(timing, plant.dt, plant.controls)
    step = timing.sample_time if timing else plant.dt
    if plant.dt and len(A) and not dt:
        raise ValueError(f"{name} is continuous and the plant is discrete; discretise it with its method sample.")
    if dt is True and not step:
        raise ValueError(f"{name} is discrete with a step of unstated length, and the plant is not; give sample_time.")
    if len(A) and stated and step is not True and not math.isclose(dt, step, rel_tol=SAME_TIME):
        raise ValueError(
            f"{name} has states that advance every {dt:.6g} s, so it cannot run every {step:.6g} s. Design it for that "
            "sample time, or try it on a plant at its own, such as its design's plant."
        )
    return (_held(system, step, name) if timing and not dt else system).timed(plant, timing)


def _held(system: Controller, step: float, name: str) -> Controller:
    """Discretise it by a zero-order hold."""
    A, B = system[:2]
    held = scipy.linalg.expm(step * with_zeros(np.hstack([A, B]), len(A), B.shape[1], -2))
    if not np.isfinite(held).all():
        raise ValueError(f"{name} overflows within one sample of {step:.4g} s. Check the unit of sample_time.")
    return system._replace(A=held[: len(A), : len(A)], B=held[: len(A), len(A) :], dt=step)


def _fitted(plant: Plant, system: Controller, name: str, references: bool = False) -> Controller:
    """Say what a system reads after the measurement: the plant's integrals, unless they are surely `references`."""
    (m, count), r, t, q = system.D.shape, len(plant.reading), plant.references, len(plant.Cy)
    if m != plant.controls or count < q or (r and count - q not in (0, t, *(r, r + t) * (plant.Y is None))):
        raise ControlDimension(
            f"{name} must have {plant.controls} outputs, the controls, and the {q} "
            f"{'states' if plant.Y is None else 'sensors'} as its first inputs; it has {m} outputs and {count} inputs."
        )
    if not r:
        return system
    if count == q:
        return with_integrals_as_states(plant, on_the_errors(plant, system))
    if count == q + t:
        references = references or plant.Y is not None
        found = with_integrals_as_states(plant, system, any_reading=references)
        if references or t < r or "monitor" not in found.roles:
            return found
    if count == q + r:
        system = system._replace(B=with_zeros(system.B, count, t), D=with_zeros(system.D, count, t))
    return behind_integrators(plant, system)
