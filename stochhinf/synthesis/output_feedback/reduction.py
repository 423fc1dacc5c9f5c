"""The plan for a controller with fewer states."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._common.parallel import Progress
from ..._common.types import Array
from ...errors import ConvergenceError
from ...linalg.basics import BreakdownError, fastest_pole, identity, with_zeros
from ...model.controller import Controller
from ..problem import Design, Problem, Settings
from .model import Model
from .tuning import Tuning, truncations, tuned

_STRICTER = (1.002, 1.05)  # Multiples of θ to tune for. The second is for a digital loop that the first does not serve.
_FILTER = 10  # Times the loop's fastest pole. A filter that is so fast leaves the loop much as it is.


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
        tuning, free = Tuning.of(model.observed, r, order - r), np.ones((m + order - r, q + order), bool)
        # For γ = inf a direct path would pass white errors on to the control, at an infinite cost.
        free[:m, :q] = direct = math.isfinite(gamma) or order == r or model.observed.discrete
        cut = _cut_down(model, own, order - r, gamma)[: None if direct else 1]
        for gains in chain(cut, _built_up(model, own, order - r, gamma, bar.tick)):
            with suppress(BreakdownError):
                for factor in _STRICTER:
                    gains, theta = tuned(tuning, gains, free, factor * gamma**-2, bar.tick)
                    built = model.built(Controller.of_gain(gains, m, q + r).named("memory[{}]"), np.ones(order - r))
                    design, reached = model.proved(built, gamma, Settings()), max(reached, theta)
                    if design is not None:
                        return design._replace(route="tuning")
                    if theta < factor * gamma**-2:
                        break
    raise _not_found(order, gamma, reached)


def _cut_down(model: Model, own: Controller, states: int, gamma: float) -> list[Array]:
    """Return the gains of truncations of a controller, with so many states beside the integrators."""
    gains, every = model.inner(own).gain, len(own.A) - model.integrators
    whole = replace(Tuning.of(model.observed, model.integrators, every), theta=gamma**-2)
    return [gains] if states == every else next(truncations(whole, gains, every, [states]))


def _built_up(model: Model, own: Controller, states: int, gamma: float, tick: Callable[[], None]) -> Iterator[Array]:
    """Yield the best static gain with further states: as filters on the sensors, and then without any effect yet.

    So an order is found wherever a static gain is.
    """
    static, q = Tuning.of(model.observed, model.integrators, 0), len(model.plant.Cy)
    for start in _cut_down(model, own, 0, gamma) if states else ():
        with suppress(BreakdownError):
            D = tuned(static, start, np.ones(start.shape, bool), _STRICTER[0] * gamma**-2, tick)[0]
            left, sizes, right = np.linalg.svd(D[:, :q], full_matrices=False)
            B, C = np.eye(states, len(sizes)) @ right, left * sizes @ np.eye(len(sizes), states)
            B = with_zeros(B, q, model.integrators)
            pole = 1.0 if model.observed.discrete else _FILTER * fastest_pole(static.closed(D).A)
            A = (model.observed.discrete - pole) * identity(states)
            yield from (Controller(A, pole * B, share * C, D - share * C @ B).gain for share in (1, 0))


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
