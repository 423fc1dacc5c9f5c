"""From a digital design to its two files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._common.types import Array, PathLike
from ..io.files import as_path, replacing
from ..learning.estimate import Evidence
from ..model.controller import Controller
from ..model.limits import as_limits
from ..model.plant import Plant
from ..synthesis.problem import Problem
from ..synthesis.tuning.forms import Tuned
from ..synthesis.tuning.pid import is_pid, sign_of
from ..synthesis.windup.gains import anti_windup
from . import header, pid, source_file, state_space
from .program import Field, Program, Source
from .proof import first_proved
from .text import REALS, Real, check_identifier, filled


def write(
    path: PathLike,
    problem: Problem,
    controller: Controller,
    tuned: Tuned | None,
    evidence: Evidence,
    limits: Any,
    rate: Any,
    dtype: Any,
) -> tuple[Path, Path]:
    """Write both files, or neither. The `limits` are the actuators' own values."""
    check_identifier(name := os.path.basename(os.fsdecode(path)))
    real, plant = _as_real(dtype), problem.plant
    if not controller.dt:
        raise ValueError(
            "C code runs at a fixed rate, and this design is continuous. Design for that rate, as "
            "ModelBasedPI(sample_time=0.001).solve(design.plant, design.cost) does, with any structure and specs that "
            "you had. Then export that design."
        )
    inputs, commands = _at_rest(plant, evidence.operating_point)
    own = as_limits(limits, rate, float(controller.dt), commands)
    deviations = own._replace(low=own.low - commands, high=own.high - commands)
    source = Source(plant, controller, anti_windup(plant, controller, deviations, is_pid(tuned)), real)
    program, shown = first_proved(_programs(source, tuned, np.append(inputs, commands)), problem, controller, real)
    if own.has_rate:
        ramp = Field("ramp", plant.controls, "what round-off has kept from a command that moves at its rate limit")
        program = program._replace(fields=[*program.fields, ramp])
    facts = [shown, *header.caveats(source, problem.family, evidence)]
    about = header.about(name, source, program, own, (inputs, commands), facts)
    texts = header.text(source, program, about), source_file.text(real, program, own, inputs, commands)
    files = as_path(path).with_suffix(".h"), as_path(path).with_suffix(".c")
    with replacing(files[0]) as first, replacing(files[1]) as second:
        for scratch, text in zip((first, second), texts, strict=True):
            scratch.write_bytes(filled(text + "\n", T=real.name, name=name, NAME=name.upper()).encode("ascii"))
    return files


def _programs(source: Source, tuned: Tuned | None, rest: Array) -> list[Program]:
    """Return those to try. The operating point, `rest`, must be within the range of the type too."""
    if tuned and is_pid(tuned):
        programs = [pid.program(source, tuned.parameters, sign_of(tuned))]
    else:
        programs = state_space.programs(source)
    return [one._replace(coefficients=np.append(one.coefficients, source.real.rounded(rest))) for one in programs]


def _as_real(dtype: Any) -> Real:
    try:
        return REALS[np.dtype(dtype).name if dtype is not None and dtype != "float" else ""]
    except (TypeError, KeyError, ValueError):
        raise ValueError(f"dtype must be 'float32' or 'float64'; it is {dtype!r:.60}.") from None


def _at_rest(plant: Plant, point: tuple[Array, ...] | None) -> tuple[Array, Array]:
    """Return the controller's inputs and its commands at the operating point."""
    s = np.zeros(len(plant.W))
    for first, part in zip((0, plant.u.start, plant.u.stop), point or (), strict=False):
        s[first : first + len(part)] = part
    y = plant.measurement @ s
    return np.append(y, plant.tracked @ y if plant.references else ()), s[plant.u]
