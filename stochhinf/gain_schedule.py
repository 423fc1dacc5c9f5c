"""Controllers whose gain is scheduled, on the time or on the mode, as nonlinear systems of python-control."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import control
import numpy as np

from ._common.display import distinct
from ._common.types import Array
from .controllers import as_statespace
from .model.controller import Controller
from .model.plant import Plant


class Scheduled(ABC):
    """What a simulation needs to know of a design whose gain changes with time."""

    @abstractmethod
    def _breaks(self) -> Array:
        """Return the times between which the gain is smooth, in their order."""

    @abstractmethod
    def _on(self, plant: Plant, time: float, sample_time: Any, delay: Any) -> tuple[Plant, Controller]:
        """Return a plant as the design measures it, and the controller at this time. Its states are always the same."""


def breaks_of(K: Any) -> Array | None:
    """Return the times between which a gain is smooth, if it changes with time."""
    return K._breaks() if isinstance(K, Scheduled) else None


def scheduled_at(
    design: Scheduled, plant: Plant, time: float, sample_time: Any, delay: Any
) -> tuple[Plant, Controller]:
    """Return what `as_controller` does for any other K."""
    return design._on(plant, time, sample_time, delay)


@dataclass(frozen=True)
class _Law:
    """`pick` takes the time and the inputs to the controller that acts. That reads the first of those inputs."""

    pick: Callable[[float, Array], Controller]

    def rows(self, t: float, x: Any, y: Any) -> tuple[Array, Array]:
        """Return the commands, and the slope or the next value of the states."""
        own, x, y = self.pick(t, np.ravel(y)), np.ravel(() if x is None else x), np.ravel(y)
        commands, change = np.split(own.gain @ np.append(y[: own.D.shape[1]], x), [len(own.D)])
        return commands, change

    def output(self, t: float, x: Any, y: Any, params: Any) -> Array:
        """Return the commands."""
        return self.rows(t, x, y)[0]

    def update(self, t: float, x: Any, y: Any, params: Any) -> Array:
        """Return the slope of the states, or their next value."""
        return self.rows(t, x, y)[1]


def scheduled_system(
    plant: Plant, first: Controller, pick: Callable[[float, Array], Controller], *more: str
) -> control.NonlinearIOSystem:
    """Return the system with the signals of the `first` controller, and then `more` inputs."""
    linear, law = as_statespace(plant, first), _Law(pick)
    inputs = [*linear.input_labels, *distinct(more, linear.input_labels)]
    signals = {"inputs": inputs, "outputs": linear.output_labels, "states": linear.state_labels or None}
    return control.NonlinearIOSystem(law.update if len(first.A) else None, law.output, **signals, dt=linear.dt)


def system_by_mode(plant: Plant, controller: Controller) -> control.NonlinearIOSystem:
    """Return the system whose last input is the number of the mode."""
    return scheduled_system(plant, controller, partial(_in_mode, controller.modes), "mode")


def _in_mode(modes: tuple[Controller, ...], t: float, y: Array) -> Controller:
    """python-control interpolates an input between its times, so the nearest number counts."""
    if not -0.5 < y[-1] < len(modes) - 0.5:
        raise ValueError(f"the input mode must be a number from 0 to {len(modes) - 1}; at t = {t:.6g} it is {y[-1]:g}.")
    return modes[round(y[-1])]
