"""The header and the source file of a digital design, in C99."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._common.types import Array, PathLike
from ..io.files import as_path, replacing
from ..learning.estimate import Evidence
from ..model.controller import Controller
from ..model.family import Family
from ..model.limits import Limits, as_limits
from ..model.plant import Plant
from ..synthesis.problem import Problem
from ..synthesis.tuning.forms import Tuned
from ..synthesis.tuning.pid import is_pid, sign_of
from ..synthesis.windup.gains import anti_windup, largest_steps
from . import pid, state_space
from .program import Field, Program, Source
from .proof import first_proved
from .text import REALS, Real, check_identifier, comment, filled, with_lines

_UNSTABLE = 1e-6  # A mode that grows more slowly is a double integrator that round-off has split.
_MEMBERS = 4  # So many of a family are simulated for their largest steps, beside the least stable.

_HEADER = """$ABOUT
#ifndef $NAME_H
#define $NAME_H

#ifdef __cplusplus
extern "C" {
#endif

$SIZES

/* All that the controller remembers. Each loop that it runs needs one of its own. */
typedef struct {
$FIELDS
} $name_state;

/* Put the controller at rest, at its operating point. Call this or $name_start before the first step. */
void $name_reset($name_state *s);

/*
 * Take over from the command u at the sample y without a bump: a step on that sample gives u, as far as the limits
 * allow. If y or u is not finite, this is a reset.
 */
void $name_start($name_state *s, const $T y[], const $T u[]);

/* Take the sample y, and write the command u. If y is not finite, u is the last command and the state stays. */
void $name_step($name_state *s, const $T y[], $T u[]);

#ifdef __cplusplus
}
#endif

#endif"""

_SOURCE = """/* $name.h says what this controller is, and how to call it. */
#include "$name.h"

#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "Compile this file without -ffast-math, which removes its tests for NaN and its carries of round-off."
#endif

$CONSTANTS

static int all_finite(const $T values[], int count)
{
    for (int i = 0; i < count; i++) {
        if (!isfinite(values[i])) return 0;
    }
    return 1;
}

static $T largest(const $T values[], int count)
{
    $T most = 0;
    for (int i = 0; i < count; i++) {
        if (values[i] > most) most = values[i];
        if (-values[i] > most) most = -values[i];
    }
    return most;
}

static $T clipped(int i, $T demand)
{
    if (demand > HIGHEST[i]) return HIGHEST[i];
    return demand < LOWEST[i] ? LOWEST[i] : demand;
}

/* Return the next command of control i: the nearest to a demand that the limits allow. */
static $T limited($name_state *s, int i, $T demand)
{
@rate    const $T last = s->command[i], up = s->ramp[i] + MOST_CHANGE[i], down = s->ramp[i] - MOST_CHANGE[i];
@rate
@rate    s->ramp[i] = 0;
@rate    if (demand > last + up) {
@rate        demand = last + up;
@rate        s->ramp[i] = up - (demand - last);
@rate    } else if (demand < last + down) {
@rate        demand = last + down;
@rate        s->ramp[i] = down - (demand - last);
@rate    }
@free    (void)s;
    return clipped(i, demand);
}

$CODE

void $name_reset($name_state *s)
{
$CLEAR
    for (int i = 0; i < $NAME_CONTROLS; i++) s->command[i] = clipped(i, COMMAND_AT_REST[i]);
}

void $name_start($name_state *s, const $T y[], const $T u[])
{
    $T input[$NAME_INPUTS];

    $name_reset(s);
    for (int i = 0; i < $NAME_INPUTS; i++) input[i] = y[i] - INPUT_AT_REST[i];
    if (!all_finite(input, $NAME_INPUTS) || !all_finite(u, $NAME_CONTROLS)) return;
    for (int i = 0; i < $NAME_CONTROLS; i++) s->command[i] = clipped(i, u[i]);
    if (!settle(s, input)) $name_reset(s);
}

void $name_step($name_state *s, const $T y[], $T u[])
{
    $T input[$NAME_INPUTS], last[$NAME_CONTROLS];

    for (int i = 0; i < $NAME_INPUTS; i++) input[i] = y[i] - INPUT_AT_REST[i];
    if (all_finite(input, $NAME_INPUTS) && !advance(s, input)) {
        /* If an earlier sample has made the state so large, every step would overflow. Take over afresh. */
        const $T sample = largest(input, $NAME_INPUTS);
        for (int i = 0; i < $NAME_CONTROLS; i++) last[i] = s->command[i];
        if ($BLAME) $name_start(s, y, last);
    }
    for (int i = 0; i < $NAME_CONTROLS; i++) u[i] = s->command[i];
}"""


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
    name, path, real, plant = os.path.basename(os.fsdecode(path)), as_path(path), _as_real(dtype), problem.plant
    check_identifier(name)
    if not controller.dt:
        raise ValueError(
            "C code runs at a fixed rate, and this design is continuous. Design for that rate, as "
            "ModelBasedPI(sample_time=0.001).solve(design.plant, design.cost) does, and export that design."
        )
    inputs, commands = _at_rest(plant, evidence.operating_point)
    own = as_limits(limits, rate, float(controller.dt), commands)
    windup = anti_windup(
        plant, controller, own._replace(low=own.low - commands, high=own.high - commands), is_pid(tuned)
    )
    source = Source(plant, controller, windup, real)
    programs = (
        [pid.program(source, tuned.parameters, sign_of(tuned))]
        if tuned and is_pid(tuned)
        else state_space.programs(source)
    )
    programs = [
        one._replace(
            coefficients=np.concatenate([one.coefficients, real.rounded(inputs), real.rounded(commands)], axis=None)
        )
        for one in programs
    ]
    program, shown = first_proved(programs, problem, controller, real)
    about = _about(
        path.name, source, program, own, (inputs, commands), [shown, *_caveats(source, problem.family, evidence)]
    )
    ramp = Field("ramp", plant.controls, "what round-off has kept from a command that moves at its rate limit")
    program = program._replace(fields=program.fields + [ramp] * own.has_rate)
    texts = _header(source, program, about), _source(real, program, own, inputs, commands)
    files = path.with_suffix(".h"), path.with_suffix(".c")
    with replacing(files[0]) as header, replacing(files[1]) as code:
        for scratch, text in zip((header, code), texts, strict=True):
            scratch.write_bytes(
                filled(text + "\n", T=real.name, name=path.name, NAME=path.name.upper()).encode("ascii")
            )
    return files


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


def _caveats(source: Source, family: Family | None, evidence: Evidence) -> list[str]:
    """Say what the proof does not cover."""
    plant, found = (
        source.plant,
        ["That holds within the limits. At them, the anti-windup was tried only in simulation."],
    )
    if evidence.logged_time is not None:
        found.append(f"The plant was estimated from {evidence.logged_time:.4g} s of data, and is not the real one.")
    found += [f"A doubt about that data: {doubt.message}" for doubt in evidence.doubts]
    if not np.isfinite(source.windup.limits).any():
        return found[1:]
    members = [family.member(point) for point in family.samples()] if family else [plant]
    if _growth(worst := max(members, key=_growth)) > _UNSTABLE:
        tried = [worst, *map(family.member, family.spread(_MEMBERS))] if family else members
        steps = [largest_steps(own, source.controller, source.windup) for own in tried]
        sizes = [f"{min(one.get(i, math.inf) for one in steps):.3g} in y[{i}]" for i in sorted(set().union(*steps))]
        which = (
            ("At least one of the plants", "some of them, with the least stable,") if family else ("The plant", "it")
        )
        survived = f" In a simulation, {which[1]} survived steps from rest of up to {' and '.join(sizes)}."
        found.append(f"{which[0]} is unstable, so it is lost once the limits cannot hold it.{survived * bool(sizes)}")
    return found


def _growth(plant: Plant) -> float:
    """Return how fast its least stable mode grows: in a step, or beside its fastest pole."""
    poles = np.linalg.eigvals(plant.A[: plant.physical, : plant.physical])
    return float(np.abs(poles).max() - 1 if plant.dt else poles.real.max() / (np.abs(poles).max() or 1))


def _about(
    name: str, source: Source, program: Program, limits: Limits, rest: tuple[Array, Array], facts: Sequence[str]
) -> str:
    """Return the header's first comment."""
    (plant, controller), names = source[:2], source.plant.names
    time, h = "step" if plant.dt is True else "s", float(controller.dt)
    calls = "once in each step of the plant" if plant.dt is True else f"every {h:.9g} s"
    applied = f"{controller.delay:.9g} s after its sample was taken" if controller.delay else "at once"
    measured = [f"the measured {label}" for label in names.sensors or names.states[: plant.physical]]
    inputs = [*measured, *(f"the reference {label}" for label in names.references)]
    points = [
        [f"; {value:.9g} at the operating point" * bool(values.any() or rest[0].any()) for value in values]
        for values in rest
    ]
    commands = []
    for label, (low, high, change), point in zip(names.controls, np.transpose(limits), points[1], strict=True):
        bounds = f", from {low:.9g} to {high:.9g}" * (math.isfinite(low) or math.isfinite(high))
        commands.append(
            label + bounds + f", changing by at most {change / h:.9g} per {time}" * math.isfinite(change) + point
        )
    return comment(
        f"{name}: {program.about[0].lower()}{program.about[1:]}, written by stochhinf.",
        f"Call {name}_step {calls}. Apply each command {applied}, and hold it until the next.",
        "The signals are the plant's own values, in the units of its model:",
        *(f"  y[{i}]  {text}{point}" for i, (text, point) in enumerate(zip(inputs, points[0], strict=True))),
        *(f"  u[{i}]  the command {text}" for i, text in enumerate(commands)),
        " ".join(facts[:2]),
        *facts[2:],
    )


def _header(source: Source, program: Program, about: str) -> str:
    (m, inputs), timing = (
        source.controller.D.shape,
        {"SAMPLE_TIME": source.controller.dt, "DELAY": source.controller.delay},
    )
    sizes = [f"#define $NAME_INPUTS {inputs}", f"#define $NAME_CONTROLS {m}"]
    sizes += [
        f"#define $NAME_{name} {source.real.literal(value)}"
        for name, value in timing.items()
        if source.plant.dt is not True
    ]
    fields = [*program.fields, Field("command", m, "the last command")]
    return filled(
        _HEADER,
        ABOUT=about,
        SIZES="\n".join(sizes),
        FIELDS="\n".join(f"    $T {name}[{size}]; /* {meaning} */" for name, size, meaning in fields),
    )


def _source(real: Real, program: Program, limits: Limits, inputs: Array, commands: Array) -> str:
    constants = [
        real.array("INPUT_AT_REST", inputs, "The operating point."),
        real.array("COMMAND_AT_REST", commands, "The commands that hold it."),
        real.array("LOWEST", real.towards(limits.low, math.inf), "The limits of the commands, rounded inwards."),
        real.array("HIGHEST", real.towards(limits.high, -math.inf), "Their upper ends."),
    ]
    constants += [
        real.array("MOST_CHANGE", limits.change, "The most by which each changes in a sample.")
    ] * limits.has_rate
    clear = "\n".join(f"    for (int i = 0; i < {size}; i++) s->{name}[i] = 0;" for name, size, _ in program.fields)
    blame = "\n            || ".join(f"largest(s->{name}, {size}) > sample" for name, size, _ in program.fields)
    text = with_lines(_SOURCE, rate=limits.has_rate, free=not limits.has_rate)
    return filled(text, CONSTANTS="\n\n".join(constants), CODE=program.code, CLEAR=clear, BLAME=blame)
