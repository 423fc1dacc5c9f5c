"""The program of any controller, in a realisation that rounds well.

It holds the change of each state in a sample, and not its next value, so a slow pole at a high rate keeps its digits
(Middleton and Goodwin, Digital Control and Estimation, 1990). What each addition loses to round-off is carried to the
next (Kahan, Commun. ACM 8, 1965), so a small error is still integrated.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..linalg.basics import identity
from ..linalg.coordinates import Coordinates, system_balancing
from ..synthesis.requirements.figures import stable_loop
from .program import Field, Program, Source, fading
from .text import comment, filled, with_lines

_UNHARMED = 1e-4  # Rounding that changes T by less is no reason to give up states that have names.
_CANCELLED = 1e-13  # Less than this share of the terms of a difference is their round-off.
_HOLDS = 0.5  # A controller whose slow states remove this share of a lasting difference can take up any command.

_DOT = """static $T dot(const $T row[], const $T signals[], int count)
{
    $T sum = 0;
    for (int j = 0; j < count; j++) sum += row[j] * signals[j];
    return sum;
}"""

_ADVANCE = """static int advance($name_state *s, const $T input[])
{
    $T signals[SIGNALS], command[$NAME_CONTROLS];
@states    $T x[STATES], carry[STATES];

@states    for (int i = 0; i < STATES; i++) signals[i] = s->x[i];
    for (int i = 0; i < $NAME_INPUTS; i++) signals[STATES + i] = input[i];

    for (int i = 0; i < $NAME_CONTROLS; i++) {
        $T demand = COMMAND_AT_REST[i] + dot(OUTPUT[i], signals, READ);
@fades        demand += s->offset[i];
        if (!isfinite(demand)) return 0;
        command[i] = limited(s, i, demand);
        signals[READ + i] = command[i] - COMMAND_AT_REST[i];
        signals[READ + $NAME_CONTROLS + i] = command[i] - demand;
    }
@states
@states    for (int i = 0; i < STATES; i++) {
@states        const $T change = dot(CHANGE[i], signals, SIGNALS) + s->carry[i];
@states        x[i] = s->x[i] + change;
@states        carry[i] = change - (x[i] - s->x[i]);
@states    }
@states    if (!all_finite(x, STATES) || !all_finite(carry, STATES)) return 0;

@states    for (int i = 0; i < STATES; i++) {
@states        s->x[i] = x[i];
@states        s->carry[i] = carry[i];
@states    }
    for (int i = 0; i < $NAME_CONTROLS; i++) s->command[i] = command[i];
@fades    for (int i = 0; i < $NAME_CONTROLS; i++) s->offset[i] -= FADE * s->offset[i];
    return 1;
}

static int settle($name_state *s, const $T input[])
{
    $T signals[SIGNALS];

    for (int i = 0; i < $NAME_INPUTS; i++) signals[STATES + i] = input[i];
    for (int i = 0; i < $NAME_CONTROLS; i++) signals[READ + i] = s->command[i] - COMMAND_AT_REST[i];
@states    for (int i = 0; i < STATES; i++) s->x[i] = dot(STEADY[i], signals + STATES, $NAME_INPUTS + $NAME_CONTROLS);
@fades@states    for (int i = 0; i < STATES; i++) signals[i] = s->x[i];
@fades    for (int i = 0; i < $NAME_CONTROLS; i++) s->offset[i] = signals[READ + i] - dot(OUTPUT[i], signals, READ);
@fades    if (!all_finite(s->offset, $NAME_CONTROLS)) return 0;
    return $SOUND;
}"""


def programs(source: Source) -> list[Program]:
    """Return that in the controller's own states, and in those of the Schur form; the one to prefer first."""
    found = [_program(source)]
    if (mixed := np.flatnonzero(np.isin(source.controller.roles, ("estimate", "filter")))).size > 1:
        found.append(_program(_triangular(source, mixed)))
    return sorted(found, key=lambda program: max(_harm(source, program), _UNHARMED))


def _triangular(source: Source, mixed: Array) -> Source:
    """Rounding moves the poles of a triangular matrix no more than its entries, however close they are."""
    controller, (_, gain, feed) = source.controller, source.windup
    own = controller._replace(A=controller.A - feed @ controller.C).only(mixed)
    A = own.A - identity(len(mixed))
    units = system_balancing(A, own.B, own.C, float(np.abs(np.linalg.eigvals(A)).max()))
    U, T, S = scipy.linalg.schur(units.dynamics(A))[1], np.eye(len(gain)), np.eye(len(gain))
    T[np.ix_(mixed, mixed)], S[np.ix_(mixed, mixed)] = units.T[:, None] * U, U.T * units.S
    labels = tuple(f"a mode of the filter, {i}" if i in mixed else label for i, label in enumerate(controller.labels))
    controller = controller.transformed(Coordinates(T, S))._replace(labels=labels)
    return source._replace(controller=controller, windup=source.windup._replace(gain=S @ gain, feed=S @ feed))


@np.errstate(all="ignore")
def _harm(source: Source, program: Program) -> float:
    """Return the most by which the rounding changes T at a control."""
    exact, rounded = (stable_loop(source.plant, own) for own in (source.controller, program.controller))
    if exact is None or rounded is None:
        return math.inf
    exact_T, T = (loop.response(range(source.plant.controls)) for loop in (exact, rounded))
    return float(np.abs(T.diagonal(exact_T.grid) - exact_T.diagonal(exact_T.grid)).max())


@np.errstate(all="ignore")
def _program(source: Source) -> Program:
    (A, B, C, D), (_, gain, feed), real = source.controller[:4], source.windup, source.real
    (n, m), labels, controls = feed.shape, source.controller.labels, source.plant.names.controls
    # The command enters the observer and the queue as it was limited, so its part is taken out of A and B.
    output, whole = np.hstack([C, D]), np.hstack([A, B, gain])
    fed = np.hstack([feed @ output, feed])
    change = np.where(np.abs(whole - fed) > _CANCELLED * np.abs(fed), whole - fed, 0.0) - np.eye(*whole.shape)
    change = np.hstack([change[:, :-m], feed, change[:, -m:]])
    steady, fades = _steady(output, change)
    output, change, steady = map(real.rounded, (output, change, steady))
    moved = change[:, : output.shape[1]] + change[:, -2 * m : -m] @ output
    rounded = source.controller._replace(A=moved[:, :n] + identity(n), B=moved[:, n:], C=output[:, :n], D=output[:, n:])
    parts = [
        comment(
            "The signals are the states, the inputs, the commands, and what the limits have added to the demands. All "
            "count from the operating point. A demand reads the first two groups."
        )
        + f"\nenum {{ STATES = {n}, READ = STATES + $NAME_INPUTS, SIGNALS = READ + 2 * $NAME_CONTROLS }};",
        real.array("OUTPUT", output, "Each demand, from the signals.", controls),
    ]
    fields = []
    if n:
        parts.append(real.array("CHANGE", change, "The change of each state in a sample, from the signals.", labels))
        parts.append(real.array("STEADY", steady, "The states for steady inputs and commands, from those.", labels))
        fields += [
            Field("x", n, "the controller's states"),
            Field("carry", n, "what round-off has kept from each so far"),
        ]
    if fades:
        constant, offset = fading(source)
        parts, fields = [*parts, constant], [*fields, offset]
    code = filled(with_lines(_ADVANCE, states=bool(n), fades=fades), SOUND="all_finite(s->x, STATES)" if n else "1")
    code = "\n\n".join([*parts, _DOT, code])
    about = f"A linear controller with {n} state{'s' * (n != 1)}"
    return Program(rounded, np.concatenate([output, change, steady], axis=None), about, fields, code)


def _steady(output: Array, change: Array) -> tuple[Array, bool]:
    """Return the states for steady inputs and commands, and whether the demand then differs from the command.

    Unless the error is zero, integrators have no steady state. So a steady excess acts through the anti-windup, and
    that is chosen to make the demand the command.
    """
    m, n = len(output), len(change)
    given, excess = change[:, n:-m], change[:, -m:]
    # The states are stable with the excess of the command over the demand fed back.
    gap = np.hstack([-output, identity(m)])
    states = -np.linalg.solve(change[:, :n] + excess @ gap[:, :n], np.hstack([given + excess @ gap[:, n:], excess]))
    steady, moved = np.hsplit(states, [-m])
    effect = output[:, :n] @ moved
    if np.abs(np.linalg.eigvals(effect)).min() < _HOLDS:
        return steady, True
    return steady + moved @ np.linalg.solve(effect, gap[:, :n] @ steady + gap[:, n:]), False
