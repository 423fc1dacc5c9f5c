"""The plan for a controller with fewer states."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._common.parallel import Progress
from ..._common.validation import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError
from ...sensors import Compensator
from ..problem import Settings
from .design import Found
from .model import Model
from .problem import Controller
from .tuning import Tuning, truncations, tuned

_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.


@np.errstate(all="ignore")
def reduce(model: Model, own: Compensator, order: int) -> Found:
    """Return a controller with so many states that attains the cost's γ."""
    r, gamma = len(model.reading), model.cost.gamma
    if not r <= order <= len(own.A):
        least = f"{r}, for the integrators," if r else "0"
        raise ValueError(
            f"order must lie between {least} and the {len(own.A)} states of the controller; it is {order}."
        )
    reached = -math.inf
    with Progress(None, "tuning") as bar, suppress(BreakdownError):
        gains, problem = _as_gains(model, own), model.problem
        starts = [gains]
        if order < len(own.A):
            whole = replace(Tuning.of(problem, r, len(own.A) - r), theta=gamma**-2)
            starts = next(truncations(whole, gains, len(own.A) - r, [order - r]))
        tuning, free = Tuning.of(problem, r, order - r), np.ones(starts[0].shape, bool)
        if math.isinf(gamma) and order > r and not problem.discrete:
            # A direct path would pass white errors on to the control, at an infinite cost.
            free[: problem.sizes[2], : len(problem.Cy)], starts = False, starts[:1]
        for gains in starts:
            with suppress(BreakdownError):
                for factor in _STRICTER:
                    gains, theta = tuned(tuning, gains, free, factor * gamma**-2, bar.tick)
                    controller, reached = _from_gains(model, gains), max(reached, theta)
                    value = model.proved(controller, gamma, Settings())
                    if value is not None:
                        return Found(controller, gamma, value)
                    if theta < factor * gamma**-2:
                        break
    raise _not_found(order, gamma, reached)


def _as_gains(model: Model, own: Compensator) -> Array:
    """Return [D C; B A] without the integrators' rows, for integrators in the problem's units."""
    (A, B, C, D), r = model.unbuilt(own), len(model.reading)
    units = np.append(model.integrator_units, np.ones(len(A) - r))
    return np.block([[D, C * units], [B[r:], A[r:] * units]])


def _from_gains(model: Model, gains: Array) -> Compensator:
    r, m, q = len(model.reading), model.plant.ncontrols, len(model.sensors.Cy)
    on_states = gains[:, q:] / np.append(model.integrator_units, np.ones(len(gains) - m))
    A, B = (np.pad(X, [(r, 0), (0, 0)]) for X in (on_states[m:], gains[m:, :q]))
    labels = model.plant.state_labels[model.plant.nstates - r :] + [f"memory[{i}]" for i in range(len(gains) - m)]
    return model.built(Controller(A, B, on_states[:m], gains[:m, :q]), labels)


def _not_found(order: int, gamma: float, theta: float) -> ConvergenceError:
    if theta < 0:
        found = "None that was tried is stabilising. Keep more states."
    elif 0 < theta < gamma**-2:
        found = f"The best has a level of about {theta**-0.5:.4g}. Keep more states, or give gamma= a level above that."
    else:
        found = "The best could not be proved on its closed loop. Keep more states, or give gamma= a larger level."
    return ConvergenceError(
        f"a controller with {order} states for gamma = {gamma:.7g} was not found, though one may exist. {found}"
    )
