"""The source file: the limits, the operating point and the three functions, around a controller's program."""

from __future__ import annotations

import math

from .._common.types import Array
from ..model.limits import Limits
from .program import Program
from .text import Real, filled, with_lines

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


def text(real: Real, program: Program, limits: Limits, inputs: Array, commands: Array) -> str:
    """Return it, for these inputs and commands at the operating point."""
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
    template = with_lines(_SOURCE, rate=limits.has_rate, free=not limits.has_rate)
    return filled(template, CONSTANTS="\n\n".join(constants), CODE=program.code, CLEAR=clear, BLAME=blame)
