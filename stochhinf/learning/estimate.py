"""All that a log has told of a plant, and what a design for that plant keeps of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.types import Array, frozen
from .doubts import Doubt
from .resamples import Models, Plants

_NONE = frozen(np.zeros(0))


class Fitted(NamedTuple):
    """The `measured` outputs at the times `t`, as they were `predicted` from so many samples `ahead`.

    The `gain` and the `phase`, in degrees, are (model or lower edge or upper edge, frequency, output, input). A
    design's cost is the square of `output` times (y, the integrators, u, v).
    """

    t: Array
    measured: Array
    predicted: Array
    ahead: Array
    omega: Array
    gain: Array
    phase: Array
    output: Array = _NONE


class Rival(NamedTuple):
    """The plant under another assumption that the log leaves open.

    A controller that stabilises less than the share `needed` of these resamples has this `doubt`.
    """

    resamples: Plants | Models
    needed: float
    doubt: Doubt


class Estimate(NamedTuple):
    """The evidence that an identified plant carries. So many resamples were `drawn`; those without a plant are lost.

    A log of outputs gives `fitted`, and the `policy` that its controls followed. Its controllers are made for a further
    disturbance of the size `push` on the controls. The plant is `cut_short` if the user has given it fewer states
    than the log calls for. `summary` says how it was found.

    In a log of the state the controls acted `delay` late, and may have acted later still by `lateness`. Noise of an
    intensity up to `quiet_noise` may grow as any of the `blind_forms` in (x, u) without showing in it.
    """

    resamples: Plants | Models | None
    drawn: int
    operating_point: tuple[Array, ...]
    logged_time: float
    logged_step: float | None
    doubts: tuple[Doubt, ...] = ()
    rivals: tuple[Rival, ...] = ()
    summary: str = ""
    fitted: Fitted | None = None
    policy: Array = _NONE
    push: Array = _NONE
    cut_short: bool = False
    delay: float = 0.0
    lateness: float = 0.0
    blind_forms: Array = _NONE
    quiet_noise: Array = _NONE


class Evidence(NamedTuple):
    """What the data says of a design; `Solution` documents the fields. That of a design from a model is empty.

    `regularisation` is the weight with which the controller was pulled towards the policy of the log.
    """

    P_stderr: Array | None = None
    K_stderr: Array | None = None
    stable_share: float | None = None
    gamma_share: float | None = None
    gamma_bound: float | None = None
    logged_time: float | None = None
    logged_step: float | None = None
    operating_point: tuple[Array, ...] | None = None
    doubts: tuple[Doubt, ...] = ()
    fitted: Fitted | None = None
    regularisation: float | None = None


NO_EVIDENCE = Evidence()
