"""The `Form` of a user's function, which returns a system for some named parameters."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import control
import numpy as np
from control.exception import ControlDimension

from ._common.display import listing, setting_text
from ._common.types import Array
from .controllers import as_controller
from .errors import warn
from .linalg.basics import BreakdownError
from .model.controller import Controller, without_integrators
from .synthesis.tuning.forms import Form, Parameters, Setting

_NUDGE = 1e-3  # Starts are moved by up to this much. At round values a term can vanish, and at a bound the slope does.
_SPREAD = 1.0  # Of a random start around the user's, in the unknowns: about a factor e on each parameter.
_FLIPPED = 0.15  # The chance that it takes an unbounded parameter with the other sign.
_SAME = 1e-12  # Gains that differ by this share differ by round-off.
_WIDEST = 40.0  # An unknown beyond this puts its parameter further from the start than double precision reaches.
_LINEAR = 0.1  # Of a parameter's starting size. Above that, a step changes it by a factor and not by an amount.
_OUTSIDE = (ValueError, ArithmeticError, AssertionError, TypeError)  # What a root of a negative number may end in.


class OwnForm(Form):
    """Each parameter is sinh(t) times a size, so that it can take any sign and any order of magnitude.

    The unknown is t, unless there are bounds. Then t is a sine or a hyperbola of it, which reaches them and turns back
    (James, MINUIT, CERN D506, 1994).
    """

    def __init__(
        self,
        setting: Setting,
        function: Callable[..., Any],
        start: dict[str, float],
        ranges: dict[str, tuple[float, float]],
    ) -> None:
        super().__init__(setting)
        self.function, self.start, self.law = function, start, f"what {setting_text(function)} returns"
        self._bound(ranges)
        first = self._wired(self.parameters(self.given))
        self.own, self.roles = len(first.A) - self.integrators, first.roles
        self._check(first)
        K, names = self._gain_of(first), np.array(list(start))[self.free].tolist()
        idle = [name for name, step in zip(names, np.eye(len(names)), strict=True) if self._is_idle(K, step)]
        if idle:
            warn(f"the loop does not depend on {listing(idle)} of the structure, which stays at its starting value.")
            self._bound(ranges | {name: (start[name],) * 2 for name in idle})

    def _bound(self, ranges: dict[str, tuple[float, float]]) -> None:
        """Choose the unknowns for these bounds. A parameter that starts at 0 takes its size from them."""
        self.ranges, values = np.array(list(ranges.values())).T, np.array(list(self.start.values()))
        self.free = self.ranges[0] < self.ranges[1]
        nearest = np.where(self.ranges != 0, np.abs(self.ranges), np.inf).min(axis=0)
        self.units = _LINEAR * np.where(values != 0, np.abs(values), np.where(nearest < np.inf, nearest, 1))[self.free]
        self.ends = np.arcsinh(self.ranges[:, self.free] / self.units)
        self.given: Array = self._unknowns(values)

    def _check(self, controller: Controller) -> None:
        """`hinf_norm` takes more kinds of system than can be designed."""
        if controller.dt and not self.step:
            raise ValueError(
                f"the structure's function returns a discrete system, and the design is continuous. Give the solver "
                f"sample_time={controller.dt:.6g}."
            )
        if (inputs := controller.D.shape[1]) > self.sensors + self.plant.references:
            raise ControlDimension(
                f"the structure's function must return a system with {self.sensors} inputs, the measurements; it has "
                f"{inputs}. Only for a plant with integrators may their references follow."
            )
        if "monitor" in controller.roles:
            raise ValueError(
                "the plant has integrators, so the function must return a system that integrates each tracked error, "
                "as ki / s does, and that has poles at the frequency of each resonator. Add those terms, or give the "
                "plant without integrators."
            )

    def _is_idle(self, K: Array, step: Array) -> bool:
        """Tell whether steps to either side leave the gain K as it is, as they may for a weight on the reference."""
        with suppress(BreakdownError):
            return all(np.allclose(self.gain(self.given + side * step), K, _SAME, 0) for side in (1, -1))
        return False

    def unknowns(self, parameters: Parameters) -> Array | None:
        if list(parameters) != list(self.start) or any(np.ndim(value) for value in parameters.values()):
            return None
        return self._unknowns(np.array(list(parameters.values())))

    def _unknowns(self, values: Array) -> Array:
        t = np.arcsinh(values.clip(*self.ranges)[self.free] / self.units)
        return [_unfolded(*each) for each in zip(t, *self.ends, strict=True)] + _NUDGE * np.linspace(0.5, 1, len(t))

    def parameters(self, x: Array) -> Parameters:
        values = self.ranges[0].copy()
        values[self.free] = self.units * np.sinh([_folded(*each) for each in zip(x, *self.ends, strict=True)])
        return dict(zip(self.start, values.clip(*self.ranges).tolist(), strict=True))

    def _wired(self, parameters: Parameters) -> Controller:
        at = ", ".join(f"{name}={value:.6g}" for name, value in parameters.items())
        try:
            system = self.function(**parameters)
        except Exception as error:
            raise ValueError(
                f"the structure's function failed for {at}: {type(error).__name__}: {error}. Mend it, or give a start "
                "and bounds at which it works."
            ) from error
        name = f"what the structure's function returns for {at}"
        if not isinstance(system, (control.StateSpace, control.TransferFunction)):
            raise TypeError(f"{name} must be a control.StateSpace or a control.TransferFunction; it is {system!r:.60}.")
        sample_time, delay = self.timing or (None, None)
        return as_controller(self.plant, system, sample_time, delay, name, hold=True)[1]

    def controller(self, x: Array) -> Controller:
        """Away from the start, a value that the function cannot take is only outside the region that is searched."""
        if not np.abs(x).max(initial=0) < _WIDEST:
            raise BreakdownError("a parameter is far beyond its start")
        try:
            controller = self._wired(self.parameters(x))
        except ValueError as error:
            if isinstance(error.__cause__ or error, _OUTSIDE):
                raise BreakdownError(str(error)) from None
            raise
        if controller.roles != self.roles:
            raise BreakdownError("a pole and a zero of the controller cancel")
        return controller

    def gain(self, x: Array) -> Array:
        return self._gain_of(self.controller(x))

    def _gain_of(self, controller: Controller) -> Array:
        return without_integrators(controller, self.sensors, self.references).gain

    def sizes(self, x: Array) -> tuple[Array, Array]:
        """The user's start says what suits the plant. A parameter with both bounds needs no moderation."""
        t = np.array(
            [[_folded(value + step, *ends) for step in (0, _NUDGE)] for value, *ends in zip(x, *self.ends, strict=True)]
        )
        sizes = _LINEAR * np.sinh(t.reshape(-1, 2).T) * np.isinf(self.ends).any(axis=0)
        return sizes[0], (sizes[1] - sizes[0]) / _NUDGE

    def longest_steps(self, x: Array) -> Array:
        return np.ones(len(x))

    def drawn(self, rng: np.random.Generator, frequency: float, response: Array) -> Array:
        flipped = np.isinf(self.ends).all(axis=0) & (rng.random(len(self.given)) < _FLIPPED)
        return np.asarray(np.where(flipped, -1, 1) * self.given + _SPREAD * rng.standard_normal(len(self.given)))


def _folded(x: float, low: float, high: float) -> float:
    """Take any number into a range, with about the slope 1 away from its ends."""
    if np.isfinite(half := (high - low) / 2):
        return float(low + half * (1 + np.sin(x / half)))
    return x if low == -high else float(low + np.hypot(x, 1) - 1 if np.isfinite(low) else high - np.hypot(x, 1) + 1)


def _unfolded(t: float, low: float, high: float) -> float:
    if np.isfinite(half := (high - low) / 2):
        return float(half * np.arcsin(np.clip((t - low) / half - 1, -1, 1)))
    return t if low == -high else float(np.sqrt((max(min(t - low, high - t), 0) + 1) ** 2 - 1))
