"""What a kind of controller gives to the files, and what it is made from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..model.controller import Controller
from ..model.limits import AntiWindup
from ..model.plant import Plant
from ..synthesis.requirements.figures import stable_loop
from .text import Real, comment


class Source(NamedTuple):
    """A weighted `plant`, its `controller` and that one's `windup`, to be run in this `real` type."""

    plant: Plant
    controller: Controller
    windup: AntiWindup
    real: Real


class Field(NamedTuple):
    """An array in the state's struct."""

    name: str
    size: int
    meaning: str


class Program(NamedTuple):
    """The `controller` that the code is within its limits, with its `coefficients` as they are rounded.

    Its state has these `fields`, and the last ``command``. The `code` has $T for the type, $name and $NAME, and defines
    ``advance`` and ``settle``. Each takes the state and the inputs' deviations, and may use ``limited`` and
    ``all_finite``. The first makes a step, and the second makes a state that was reset fit its ``command``. Both
    return 0 for an overflow, and the first then leaves the state as it is.
    """

    controller: Controller
    coefficients: Array
    about: str
    fields: list[Field]
    code: str


def fading(source: Source) -> tuple[str, Field]:
    """Return the constant FADE and the field ``offset``. It fades as fast as the loop's slowest mode."""
    loop, real = stable_loop(source.plant, source.controller), source.real
    share = real.literal(1 - float(np.abs(loop.loop.poles).max()) if loop else 1.0)
    about = "Where no integrator can hold the command of a start, an offset does. It loses this share in each sample."
    field = Field("offset", source.plant.controls, "what is left of a start's command beyond the controller's own")
    return f"{comment(about)}\nstatic const $T FADE = {share};", field
