"""The `Form` of a user's function, which returns a system for some named parameters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control
import numpy as np

from ._common.display import setting_text
from ._common.types import Array
from .controllers import as_controller
from .linalg.basics import BreakdownError
from .model.controller import Controller, without_integrators
from .synthesis.tuning.forms import Form, Parameters, Setting

_NUDGE = 1e-3  # Starts are moved by up to this much. At round values a term can vanish, and at a bound the slope does.
_SPREAD = 1.0  # Of a random start around the user's, in the unknowns: about a factor e on each parameter.
_FLIPPED = 0.15  # The chance that it takes an unbounded parameter with the other sign.
_WIDEST = 40.0  # An unknown beyond this puts its parameter further from the start than double precision reaches.
_LINEAR = 0.1  # Of a parameter's starting size. Above that, a step changes it by a factor and not by an amount.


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
        self.function, self.start, self.ranges = function, start, np.array(list(ranges.values())).T
        self.law = f"what {setting_text(function)} returns"
        values, self.free = np.array(list(start.values())), self.ranges[0] < self.ranges[1]
        nearest = np.where(np.isfinite(self.ranges) & (self.ranges != 0), np.abs(self.ranges), np.inf).min(axis=0)
        self.units = (
            _LINEAR * np.where(values != 0, np.abs(values), np.where(nearest < np.inf, nearest, 1.0))[self.free]
        )
        self.ends = np.arcsinh(self.ranges[:, self.free] / self.units)
        self.given = self.unknowns(dict(start))
        assert self.given is not None
        first = self._wired(self.parameters(self.given))
        self.own, self.roles = len(first.A) - self.integrators, first.roles
        if "monitor" in first.roles:
            raise ValueError(
                "the plant has integrators, so the function must return a system that integrates each tracked error, "
                "as ki / s does. Add that term, or give the plant without integrators."
            )

    def unknowns(self, parameters: Parameters) -> Array | None:
        if list(parameters) != list(self.start) or any(np.ndim(value) for value in parameters.values()):
            return None
        values = np.array(list(parameters.values())).clip(*self.ranges)[self.free]
        x = [_unfolded(*each) for each in zip(np.arcsinh(values / self.units), *self.ends, strict=True)]
        return x + _NUDGE * np.linspace(0.5, 1, len(x))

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
            if isinstance(error.__cause__ or error, (ValueError, ArithmeticError)):
                raise BreakdownError(str(error)) from None
            raise
        if controller.roles != self.roles:
            raise BreakdownError("a pole and a zero of the controller cancel")
        return controller

    def gain(self, x: Array) -> Array:
        return without_integrators(self.controller(x), self.sensors).gain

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
        assert self.given is not None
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
