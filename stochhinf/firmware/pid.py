"""The program of a PID, by its own terms. Its anti-windup is back-calculation."""

from __future__ import annotations

import numpy as np

from .._common.display import comment_text
from .._common.types import Array
from ..synthesis.output_feedback.model import Model
from ..synthesis.problem import Problem
from ..synthesis.tuning.forms import Parameters, Setting
from ..synthesis.tuning.pid import TERMS, Pid
from .program import Field, Program, Source, fading
from .text import filled, with_lines

_FIELDS = {
    "integral": "the integral term",
    "carry": "what round-off has kept from it so far",
    "derivative": "the derivative term",
    "error": "the last error that it was taken of",
}

_GAINS = """/* The gains of one loop, for the sample time h. Loop i takes sensor i to control i. */
typedef struct {
    $T kp;
    $T ki; /* ki h */
    $T kd; /* kd / (tf + h) */
    $T filter; /* h / (tf + h) */
    $T b; /* the weight of the reference in the proportional term */
    $T c; /* and in the derivative */
    $T tracking; /* the share of what the limits cut off that leaves the integral in a sample */
    $T scale; /* from the reference to the sensor's unit; 0 if there is none */
    int reference; /* its position in y */
} Gains;"""

_ADVANCE = """static int advance($name_state *s, const $T input[])
{
    $T command[$NAME_CONTROLS], integral[$NAME_CONTROLS], carry[$NAME_CONTROLS];
    $T derivative[$NAME_CONTROLS], error[$NAME_CONTROLS];

    for (int i = 0; i < $NAME_CONTROLS; i++) {
        const Gains *g = &GAINS[i];
        const $T r = g->scale * input[g->reference], y = $SIGNinput[i];
        $T demand, change;

        error[i] = g->c * r - y;
        derivative[i] = s->derivative[i] - g->filter * s->derivative[i] + g->kd * (error[i] - s->error[i]);
        demand = COMMAND_AT_REST[i] + (g->kp * (g->b * r - y) + s->integral[i] + derivative[i]);
@fades        demand += s->offset[i];
        if (!isfinite(demand)) return 0;
        command[i] = limited(s, i, demand);

        change = g->ki * (r - y) + g->tracking * (command[i] - demand) + s->carry[i];
        integral[i] = s->integral[i] + change;
        carry[i] = change - (integral[i] - s->integral[i]);
    }
    if (!all_finite(integral, $NAME_CONTROLS) || !all_finite(carry, $NAME_CONTROLS)) return 0;

    for (int i = 0; i < $NAME_CONTROLS; i++) {
        s->command[i] = command[i];
        s->integral[i] = integral[i];
        s->carry[i] = carry[i];
        s->derivative[i] = derivative[i];
        s->error[i] = error[i];
@fades        s->offset[i] -= FADE * s->offset[i];
    }
    return 1;
}

static int settle($name_state *s, const $T input[])
{
    for (int i = 0; i < $NAME_CONTROLS; i++) {
        const Gains *g = &GAINS[i];
        const $T r = g->scale * input[g->reference], y = $SIGNinput[i];
        const $T rest = s->command[i] - COMMAND_AT_REST[i] - g->kp * (g->b * r - y);

        s->error[i] = g->c * r - y;
        if (!isfinite(rest) || !isfinite(s->error[i])) return 0;
        s->integral[i] = rest;
@fades        if (g->ki > 0 || g->ki < 0) continue;
@fades        s->integral[i] = 0;
@fades        s->offset[i] = rest;
    }
    return 1;
}"""


@np.errstate(all="ignore")
def program(source: Source, parameters: Parameters, sign: float) -> Program:
    """Return that of the PID with these parameters, whose error is `sign` times a sensor."""
    (plant, controller, windup, real), h, m = source, float(source.controller.dt), source.plant.controls
    kp, ki, kd, tf, b, c = terms = np.array([np.broadcast_to(parameters.get(name, 1.0), m) for name in TERMS], float)
    gains = real.rounded(
        np.array([kp, ki * h, kd / (tf + h), h / (tf + h), b, c, (controller.C @ windup.gain).diagonal()])
    )
    form = _form(source, gains, sign) if np.isfinite(gains).all() else None
    scales, positions = np.zeros(m), np.zeros(m, int)
    if form and plant.references:
        scales, positions = form.wanted.sum(axis=1), m + np.abs(form.wanted).argmax(axis=1)
    names, loops, fades = (*TERMS[:3], "filter", "b", "c", "tracking", "scale"), [], not gains[1].all()
    for i, label in enumerate(plant.names.controls):
        shown = ", ".join(f"{name} = {value:.6g}" for name, value in zip(TERMS[:4], terms[:4, i], strict=True))
        values = (
            f"        .{name} = {real.literal(value)},\n"
            for name, value in zip(names, [*gains[:, i], scales[i]], strict=True)
        )
        head = f"    {{ /* {comment_text(label)}: {shown} */\n"
        loops.append(f"{head}{''.join(values)}        .reference = {positions[i]}\n    }},\n")
    parts = [_GAINS, f"static const Gains GAINS[$NAME_CONTROLS] = {{\n{''.join(loops)}}};"]
    fields = [Field(name, m, meaning) for name, meaning in _FIELDS.items()]
    if fades:
        constant, offset = fading(source)
        parts, fields = [*parts, constant], [*fields, offset]
    code = filled(with_lines(_ADVANCE, fades=fades), SIGN="-" * (sign > 0))
    rounded = form.controller(np.zeros(0)) if form else controller
    return Program(
        rounded, gains, "A PID controller" if m == 1 else f"{m} PID controllers", fields, "\n\n".join([*parts, code])
    )


def _form(source: Source, gains: Array, sign: float) -> Pid:
    """Return the form whose fixed terms give these rounded gains."""
    (kp, ki, kd, share, b, c, _), h, plant = gains, float(source.controller.dt), source.plant
    terms = dict(
        zip(TERMS[: 6 if plant.references else 4], (kp, ki / h, kd * h / share, h / share - h, b, c), strict=False)
    )
    timing = source.controller.timing(plant)
    return Pid(Setting(plant, timing, Model(Problem(plant, timing=timing)).units, False), terms, sign)
