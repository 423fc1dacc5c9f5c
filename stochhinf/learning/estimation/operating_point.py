"""The equilibrium around which a learned design acts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.types import Array
from .pilot_model import PilotModel

# A drift is chance up to this many standard errors, or if it is round-off.
SIGNIFICANT, _ROUND_OFF = 4.5, 1e-10


class GivenPoint(NamedTuple):
    """What the user has said of the operating point: the disturbance v0, and (x0, u0) unless that is to be found."""

    v: Array
    x_and_u: Array | None = None

    @property
    def whole(self) -> Array | None:
        """(x0, u0, v0), if all of it is given."""
        return None if self.x_and_u is None else np.append(self.x_and_u, self.v)


def significant_drift(pilot: PilotModel, point: Array, transition: Array, resamples: list[Array]) -> Array:
    """Return how far each scaled state moves from `point` in a step, or zero where chance explains that."""
    z = pilot.scaled(point[:, None])[:, 0]
    drift, stderr = (transition @ z - z)[pilot.x], np.std([other @ z for other in resamples], axis=0)[pilot.x]
    return np.where(np.abs(drift) > SIGNIFICANT * stderr + _ROUND_OFF, drift, 0.0)


def find_equilibrium(pilot: PilotModel, v: Array, transition: Array, resamples: list[Array]) -> Array:
    """Return (x, u, v) at rest: x = u = 0 if the data agrees with that, and otherwise the nearest to its centre."""
    free = pilot.n + pilot.m
    origin = np.append(np.zeros(free), v)
    if not significant_drift(pilot, origin, transition, resamples).any():
        return origin
    point = np.append(pilot.center[:free], v)
    change = (transition - np.eye(len(transition)))[pilot.x]
    drift = change @ pilot.scaled(point[:, None])[:, 0]
    point[:free] += pilot.scale[:free] * np.linalg.lstsq(change[:, 1 : 1 + free], -drift, rcond=None)[0]
    return point
