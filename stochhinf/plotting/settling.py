"""How long the mean response to a step takes. A slow mode that the step does not excite should not set the time."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..games.choice import game_of
from ..linalg.basics import BreakdownError, fastest_pole, identity, solve, with_zeros
from ..synthesis.evaluation import Evaluation

_BAND = 0.01  # A signal has settled once it stays within this share of its own peak from its final value.
_STARTS = (1, 1.25, 1.5, 1.75)  # Each of these times is doubled again and again, so that no swing is missed by chance.
_DOUBLINGS = 60  # They span all of double precision.
_SHOWN = 1.5  # Times the last moment at which a signal was found outside the band.


@np.errstate(all="ignore")
def settling_time(loop: Evaluation, rows: Array) -> float:
    """Return a time that shows the controls and these `rows` on (x, u, v) settle after a step in any input; or inf."""
    # An integral that the controller does not use never settles, and a loop that jumps has no single mean.
    if "monitor" in loop.controller.roles or loop.plant.jumps:
        return math.inf
    plant, gain, passed, _ = loop.loop
    (n, m), p = loop.plant.B1.shape, len(plant.names.disturbances)
    plant = plant._replace(names=plant.names._replace(references=())).with_feedthrough(passed)
    try:
        game = game_of(plant, Lu=gain).under_gain(gain)
        mean = game.transformed(change := game.balancing()).mean()
        final = -solve(mean.A - bool(mean.dt) * identity(len(mean.A)), mean.B2)
    except BreakdownError:
        return math.inf
    rows = np.vstack([rows.reshape(-1, n + m + p), np.eye(m, n + m + p, n)])
    C = change.outputs(with_zeros(rows[:, :n], n, len(final) - n) + rows[:, n : n + m] @ gain)
    settled = C @ final + rows[:, n : n + m] @ passed + with_zeros(rows[:, n + m :], p, passed.shape[1] - p)
    times, errors = [0.0], [C @ final]
    for start in _STARTS:
        time = round(len(_STARTS) * start) if mean.dt else start / fastest_pole(mean.A)
        step = np.linalg.matrix_power(mean.A, int(time)) if mean.dt else scipy.linalg.expm(time * mean.A)
        for _ in range(_DOUBLINGS):
            times.append(time * (loop.step or 1))
            errors.append(C @ step @ final)
            time, step = 2 * time, step @ step
    peaks = np.abs(settled - np.array(errors)).max(axis=0)
    outside = ~(np.abs(errors) <= _BAND * peaks).all(axis=(1, 2))
    return _SHOWN * max(np.array(times)[outside], default=0.0) or math.inf
