"""The plan for a controller with fewer states."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._common.parallel import Progress
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError
from ...model.controller import Controller
from ..problem import Design, Problem, Settings
from .model import Model
from .tuning import Tuning, truncations, tuned

_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.


@np.errstate(all="ignore")
def reduced(problem: Problem, own: Controller, order: int) -> Design:
    """Return a controller with so many states that attains γ."""
    model, gamma = Model(problem), problem.gamma
    r, (q, m), reached = model.integrators, problem.plant.Du.shape, -math.inf
    if not r <= order <= len(own.A):
        least = f"{r}, for the integrators," if r else "0"
        raise ValueError(
            f"order must lie between {least} and the {len(own.A)} states of the controller; it is {order}."
        )
    with Progress(None, "tuning") as bar, suppress(BreakdownError):
        observed = model.observed
        starts = [model.inner(own).gain]
        if order < len(own.A):
            whole = replace(Tuning.of(observed, r, len(own.A) - r), theta=gamma**-2)
            starts = next(truncations(whole, starts[0], len(own.A) - r, [order - r]))
        tuning, free = Tuning.of(observed, r, order - r), np.ones(starts[0].shape, bool)
        if math.isinf(gamma) and order > r and not observed.discrete:
            # A direct path would pass white errors on to the control, at an infinite cost.
            free[:m, :q], starts = False, starts[:1]
        for gains in starts:
            with suppress(BreakdownError):
                for factor in _STRICTER:
                    gains, theta = tuned(tuning, gains, free, factor * gamma**-2, bar.tick)
                    inner = Controller.of_gain(gains, m, q + r).named("memory[{}]")
                    built = model.built(inner, np.ones(order - r))
                    design, reached = model.proved(built, gamma, Settings()), max(reached, theta)
                    if design is not None:
                        return design._replace(route="tuning")
                    if theta < factor * gamma**-2:
                        break
    raise _not_found(order, gamma, reached)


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
