"""Where descents begin: at random, or at another controller that is cut down, built up or fitted to the form."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.optimize

from ..._common.types import Array
from ...linalg.basics import BreakdownError, diagonal_blocks, identity, is_finite, norm, positive
from ...linalg.coordinates import Coordinates, balanced_truncation
from ...model.controller import Controller, without_integrators
from ..output_feedback.model import Model
from .forms import Form, Matrices
from .loop import OpenLoop
from .measures import gramians

_FILTER = 10  # Times the loop's fastest pole. A filter that is so fast leaves the loop much as it is.
_FIT_FREQUENCIES = 30  # Of a fit, over the band in which the loop can cross over.
_FIT_DRAWS = 10  # It begins at the best of so many random points,
_FIT_STEPS = 30  # and takes at most so many steps, since it is only a start.


def drawn(form: Form, loop: OpenLoop, *numbers: int) -> Array:
    """Return the random start with these numbers. It is always the same."""
    rng = np.random.default_rng(numbers[::-1])
    frequency = float(np.exp(rng.uniform(*np.log(loop.band))))
    return form.drawn(rng, frequency, loop.response(frequency))


def near(form: Form, model: Model, loop: OpenLoop, controller: Controller) -> list[Array]:
    """Return starts that act about as a controller does, whose first states are the plant's integrators."""
    inner = without_integrators(controller, form.sensors, form.references)
    with suppress(BreakdownError, np.linalg.LinAlgError):
        if not isinstance(form, Matrices):
            return [_fitted(form, loop, inner)]
        whole = OpenLoop.of(model, len(inner.A), form.references)
        gains = (_cut_down if form.own < whole.own else _built_up)(whole, inner, form.own)
        return [form.of_gain(gain) for gain in gains]
    return []


def _cut_down(whole: OpenLoop, inner: Controller, states: int) -> list[Array]:
    """Leave out the other states, or take them as settled. Those stay that move most, and cost most, in the loop."""
    (loop, factors), own = whole.closed(inner.gain).balanced(), slice(-whole.own, None)
    units = factors[loop.n, : loop.n]
    S, P = (X[own, own] for X in gramians(loop, whole.variances / units**2))
    change = Coordinates.scaling(units[own]).then(balanced_truncation(S, P)[0])
    gain, (rows, columns) = inner.transformed(change).gain, np.add(inner.D.shape, states)
    kept, rest = gain[:rows, :columns], gain[rows:, columns:] - loop.discrete * identity(whole.own - states)
    return [kept, kept - gain[:rows, columns:] @ np.linalg.lstsq(rest, gain[rows:, :columns], rcond=None)[0]]


def _built_up(whole: OpenLoop, inner: Controller, states: int) -> list[Array]:
    """Add fast filters on the sensors, through which the direct gain acts, or which have no effect yet."""
    (A, B, C, D), more, discrete = inner[:4], states - whole.own, whole.base.discrete
    if not more:
        return [inner.gain]
    controls = positive(np.linalg.norm(whole.entry[:, : len(D)], axis=0))[:, None]
    sensors = positive(np.linalg.norm(whole.read[: D.shape[1]], axis=1))
    left, sizes, right = np.linalg.svd(controls * D * sensors, full_matrices=False)
    into, out = np.eye(more, len(sizes)) @ right / sensors, left * sizes @ np.eye(len(sizes), more) / controls
    pole = 1.0 if discrete else _FILTER * np.abs(whole.closed(inner.gain).poles).max() / whole.time
    A, B = diagonal_blocks(A, (discrete - pole) * identity(more)), np.vstack([B, pole * into])
    return [Controller(A, B, np.hstack([C, share * out]), D - share * out @ into).gain for share in (1, 0)]


def _fitted(form: Form, loop: OpenLoop, inner: Controller) -> Array:
    """Match the frequency response by least squares, weighted by how much a difference changes the closed loop."""
    frequencies = np.geomspace(*loop.band, _FIT_FREQUENCIES)
    G, points = np.array([loop.response(one) for one in frequencies]), loop.point(frequencies)[:, None, None]
    controls = positive(np.linalg.norm(loop.entry[:, : form.controls], axis=0))

    def opened(gain: Array) -> Array:
        A, B, C, D = Controller.of_gain(gain, *inner.D.shape)[:4]
        return np.asarray(
            controls[:, None] * (C @ np.linalg.solve(points * identity(len(A)) - A, B[None]) + D) @ G / controls
        )

    wanted = opened(inner.gain)
    sensitivity = np.linalg.inv(identity(form.controls) - wanted)

    def misfit(x: Array) -> Array:
        with suppress(BreakdownError, np.linalg.LinAlgError):
            return np.asarray(sensitivity @ (opened(form.gain(x)) - wanted)).ravel().view(float)
        return np.full(2 * wanted.size, np.inf)

    x = min((drawn(form, loop, i) for i in range(_FIT_DRAWS)), key=lambda x: np.nan_to_num(norm(misfit(x)), nan=np.inf))
    if not (x.size and is_finite(misfit(x))):
        return x
    scale = np.where(np.isfinite(longest := form.longest_steps(x)), longest, positive(np.abs(x)))
    return np.asarray(scipy.optimize.least_squares(misfit, x, x_scale=scale, loss="soft_l1", max_nfev=_FIT_STEPS).x)
