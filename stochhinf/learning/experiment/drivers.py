"""One way to advance each kind of plant that a `Rig` can wrap."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from control.exception import ControlDimension
from scipy.integrate import RK45

from ..._common.types import EPS, TINY, Array
from ...data.trajectory import TrajectoryData
from ...errors import RigError

Step = Callable[[Array, Array, Array, float, np.random.Generator], Any]

_TOLERANCE = 1e-7  # Of the motion in one step; far below the curvature that an experiment tolerates.
_MOST_SUBSTEPS = 2000  # A smooth system needs one or two.


@contextmanager
def blaming_the_plant(where: Callable[[], str]) -> Iterator[None]:
    """Turn whatever the user's plant raises into a `RigError` that says where."""
    try:
        yield
    except Exception as failure:
        raise RigError(f"the plant raised {type(failure).__name__} {where()}: {failure}") from failure


@dataclass
class Integrator:
    """A nonlinear system of python-control as a step function. Its time runs on from one run to the next."""

    system: control.NonlinearIOSystem
    time: float = 0.0

    def __call__(self, x: Array, u: Array, v: Array, dt: float, rng: np.random.Generator) -> Array:
        start, inputs = self.time, np.append(u, v)
        self.time += dt
        if self.system.isdtime(strict=True):
            return np.asarray(self.system.dynamics(start, x, inputs))

        def rate(t: float, moved: Array) -> Array:
            return np.asarray(self.system.dynamics(start + t, x + moved, inputs), float)

        first = rate(0.0, np.zeros(len(x)))
        if not np.isfinite(first).all():
            return first
        floor = _TOLERANCE * dt * np.abs(first).max() + EPS * max(np.abs(x).max(), dt * np.abs(inputs).max()) + TINY
        solver = RK45(rate, 0.0, np.zeros(len(x)), dt, rtol=_TOLERANCE, atol=floor, first_step=dt)
        for _ in range(_MOST_SUBSTEPS):
            if solver.status != "running":
                break
            solver.step()
        if solver.status != "finished":
            raise ArithmeticError(
                "the system could not be integrated over this step. If it is stiff or has jumps, such as dry friction, "
                "give a step function that integrates it."
            )
        return np.asarray(x + solver.y)

    def outputs(self, x: Array, inputs: Array) -> Array:
        """Return what the system puts out now."""
        return np.asarray(self.system.output(self.time, x, inputs), float)


def as_state(returned: Any, n: int) -> Array:
    """Return a copy of what a step function has returned, which may hold NaN."""
    try:
        x = np.array(returned, float)
    except (TypeError, ValueError):
        x = np.zeros(0)
    if returned is None or x.size != n:
        raise ControlDimension(f"the step function must return {n} numbers; it returned {returned!r:.80}.")
    return x.reshape(n)


def simulated(plant: Any, t: Array, x0: Array, K: Array, inputs: Array, seed: int, where: str) -> TrajectoryData:
    """Run a simulator under -K x and these inputs, which are (signal, path, time)."""
    m, n = K.shape
    given = {"u": inputs[:m], "v": inputs[m:]} if len(inputs) > m else {"u": inputs}
    with blaming_the_plant(lambda: where):
        data = plant.simulate(t.copy(), x0.copy(), K=K.copy(), paths=inputs.shape[1], seed=seed, **given)
    if not isinstance(data, TrajectoryData):
        raise TypeError(f"the plant's simulate must return TrajectoryData; it returned a {type(data).__name__}.")
    wanted, sizes = (n, m, len(inputs) - m), (data.nstates, data.ncontrols, data.ndisturbances)
    if sizes != wanted:
        raise ControlDimension(f"simulate must log {wanted} states, controls and disturbances, not {sizes}.")
    return data


def shown(values: Array) -> str:
    """Return a vector for a message."""
    return np.array2string(
        values, max_line_width=1000, threshold=12, separator=", ", formatter={"all": "{:.4g}".format}
    )
