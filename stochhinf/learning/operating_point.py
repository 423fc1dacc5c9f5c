"""The equilibrium around which a learned model holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.types import Array, frozen
from .doubts import Doubt

_SIGNIFICANT = 4.5  # Standard errors, up to which a drift is chance.
_ROUND_OFF = 1e-10  # A smaller drift of a scaled signal is none, even in a log without noise.
_TOLERATED = 0.02  # Of the signals' spread: how far an operating point may be from an equilibrium.
_INSIDE = 1.5  # Spreads from the centre. Even a signal with two levels reaches one.
_OUTSIDE = 4  # Beyond so many, a signal has hardly ever been.


class GivenPoint(NamedTuple):
    """What the user has said of the operating point: the disturbance v0, and (x0, u0) unless that is to be found."""

    v: Array
    x_and_u: Array | None = None

    @property
    def whole(self) -> Array | None:
        """(x0, u0, v0), if all of it is given."""
        return None if self.x_and_u is None else np.append(self.x_and_u, self.v)


def operating_point(
    drifts: Array, center: Array, scale: Array, given: GivenPoint, labels: Sequence[str]
) -> tuple[Array, list[Doubt]]:
    """Return (x, u, v) at rest: as given; or the origin, if the log shows that; or else the nearest to its centre.

    `drifts` are the estimate's and the resamples' maps from (1, the scaled signals) to what vanishes at rest.
    """
    free = len(center) - len(given.v)
    slope, variance = drifts[0, :, 1 : 1 + free], drifts[:, :, 1 : 1 + free].var(axis=0).sum(axis=1)
    to_rest = -np.linalg.lstsq(slope @ slope.T + np.diag(variance), slope, rcond=None)[0]

    def changes(point: Array) -> tuple[Array, bool]:
        """Return each one's least change of the scaled (x, u) that leads to rest, and whether that is significant."""
        drift = drifts @ np.append(1, (point - center) / scale)
        return drift @ to_rest, bool((np.abs(drift[0]) > _SIGNIFICANT * drift.std(axis=0) + _ROUND_OFF).any())

    if given.whole is not None:
        (change, *_), shown = changes(given.whole)
        if not shown or np.abs(change).max() <= _TOLERATED:
            return given.whole, []
        i = int(np.abs(change).argmax())
        message = (
            f"the given operating point is no equilibrium: by the data, the nearest one has {labels[i]!r} at "
            f"{given.whole[i] + change[i] * scale[i]:.4g}. Correct operating_point, or leave it out to have it "
            "estimated."
        )
        return given.whole, [Doubt("operating point", message)]
    origin, point = np.append(np.zeros(free), given.v), np.append(center[:free], given.v)
    change, shown = changes(origin)
    # Far from the log a model is too uncertain to refute the origin, which is no evidence for it.
    inside = np.linalg.norm(center[:free] / scale[:free]) < _INSIDE
    if not shown and (inside or change.std(axis=0).max() < _TOLERATED):
        return origin, []
    change, far = changes(point)[0], np.abs(point - center)[free:] / scale[free:]
    point[:free] += scale[:free] * change[0]
    if far.max(initial=0) < _OUTSIDE or change.std(axis=0).max() < _TOLERATED:
        return point, []
    message = (
        f"the operating point is far outside the log, which never has {labels[free + int(far.argmax())]!r} near that "
        f"value. Give operating_point=(None, None, {[float(f'{v:.4g}') for v in center[free:]]}) for the log's own."
    )
    return point, [Doubt("operating point", message)]


def in_parts(point: Array, n: int, m: int, p: int) -> tuple[Array, ...]:
    """Return (x0, u0, v0) for p disturbances, of which those that were not logged are zero."""
    return tuple(map(frozen, np.split(np.pad(point, (0, n + m + p - len(point))), [n, n + m])))
