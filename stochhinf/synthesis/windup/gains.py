"""The anti-windup gain of a controller: a few that are sound, and the one of those that does best on large steps.

An observer and a queue are first given the command as it was limited (Åström and Rundqwist, Proc. ACC, 1989). The rest
of the gain is that of a Kalman filter, which takes what the limits cut off for news of the controller's own state. If
that state is driven by a noise in the reference, the filter finds the reference under which the command would have
been within the limits: the conditioning technique (Hanus, Kinnaert and Henrotte, Automatica 23, 1987). If the noise
drives the integrators alone, it is back-calculation. Either way the controller is stable at a limit.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...errors import ConvergenceError
from ...linalg.basics import identity, positive
from ...linalg.coordinates import system_balancing
from ...model.controller import Controller
from ...model.limits import AntiWindup, Limits
from ...model.plant import Plant
from .trials import Outcome, Step, Trials

_SPEEDS = 10  # So many speeds of the filter are tried,
_SLOWEST = 0.5  # from this many radians in the loop's settling time,
_FASTEST = 30.0  # to this many in a step of the trials. That is as good as at once.
_SIZES = (2.0, 5.0, 12.0, 30.0)  # Of the steps, over the largest that stays within the limits;
_SHARES = (0.5, 0.7, 0.8, 0.9)  # but at most these shares of the largest that can be held.
_BEYOND = 1.5  # A set point also stands at this multiple of that one,
_WAIT = 10  # for so many settling times, before it returns to 0.
_LATER = 6.0  # The price of settling later than without anti-windup, beside that of settling later than the best gain,
_OVERSHOOT = 2.0  # and that of overshoot.
_LONG = 0.75  # Of the linear settling time. A command that is at its limits for longer saturates for long.
_WORST = 4.0  # A step that does not settle counts as this factor slower than the best.
_EVERY_STATE = 1e-6  # Of the noise on a balanced state. It lets the filter move the modes that no set point excites.
_SURVIVED = 2.0 ** (np.arange(41) / 4)  # The steps that are tried on an unstable plant, over the largest linear one.


@np.errstate(all="ignore")
def anti_windup(plant: Plant, controller: Controller, limits: Limits, integrals_only: bool = False) -> AntiWindup:
    """Return that for a controller that stabilises the plant. A PID has its `integrals_only` moved."""
    if not len(controller.A):
        return AntiWindup(limits, controller.C.T, controller.C.T)
    trials = _trials(plant, controller, limits)
    feed, pace = _feed(plant, controller, trials.feed), trials.pace if trials.time else 0.0
    gains = np.array(list(_gains(controller, feed, trials, pace, integrals_only)))
    if not len(gains):
        raise ConvergenceError(
            "no anti-windup was found that keeps this controller stable at its limits. Reduce its order."
        )
    if len(gains) > 1 and (steps := _steps(trials)):
        outcome = trials.run(np.concatenate([gains, 0 * gains[:1]]), steps, _WAIT * trials.time)
        return AntiWindup(limits, gains[_faults(outcome, trials.time)[:-1].argmin()], feed)
    return AntiWindup(limits, gains[len(gains) // 3], feed)


def _trials(plant: Plant, controller: Controller, limits: Limits) -> Trials:
    with suppress(np.linalg.LinAlgError):
        if (trials := Trials(plant, controller, limits)).loop.decays.min() > 0:
            return trials
    raise ConvergenceError(
        "anti-windup needs a loop that is stable, and this one is not, as far as round-off can tell."
    )


def _feed(plant: Plant, controller: Controller, effect: Array) -> Array:
    """Return how a command enters the estimates and the queue, given its `effect` on the plant in one sample."""
    roles, feed = np.array(controller.roles), np.zeros(controller.C.T.shape)
    for role, rows in ("estimate", effect[: plant.physical]), ("queue", identity(plant.controls)):
        if (own := np.flatnonzero(roles == role)).size:
            feed[own[: len(rows)]] = rows
    return feed


def _gains(controller: Controller, feed: Array, trials: Trials, pace: float, integrals_only: bool) -> Iterator[Array]:
    """Yield those for each noise and each speed."""
    (A, B, C, D), discrete = controller[:4], bool(controller.dt)
    A, B = A - feed @ C, B - feed @ D
    sums = (np.array(controller.roles) == "integrator") | (discrete * identity(len(A)) == A).all(axis=1)
    errors = trials.columns if trials.columns.size else np.flatnonzero(B.any(axis=0))
    noises: list[tuple[Array, Array | None]] = (
        [] if integrals_only else [(B[:, errors], D[:, errors])] * bool(trials.time)
    )
    if sums.any():
        noises.append((np.eye(len(A))[:, sums] if integrals_only else B[:, errors] * sums[:, None], None))
    poles = np.linalg.eigvals(A)
    if not noises and (np.abs(poles) < 1 if discrete else poles.real < 0).all():
        yield feed
        return
    time = trials.time or 1 / np.abs(trials.loop.decays).min() * (trials.step or 1)
    for noise, direct in noises or [(B, D)]:
        direct = np.zeros((len(C), noise.shape[1])) if direct is None else direct
        for speed in np.geomspace(_SLOWEST / time, _FASTEST / (pace or time), _SPEEDS):
            with suppress(np.linalg.LinAlgError, ValueError):
                gain = _kalman(Controller(A, noise, C, direct, controller.dt), speed, integrals_only)
                yield gain * (sums[:, None] & (C.T != 0)) if integrals_only else feed + gain


def _kalman(system: Controller, speed: float, exact: bool) -> Array:
    """Return the gain of the filter for a system under white noise, which follows it up to about this speed."""
    discrete, step = bool(system.dt), float(system.dt) or 1 / speed
    A, B, C, D = system[:4]
    A, B = (A - identity(len(A)), B) if discrete else (step * A, step * B)
    # Each noise reaches the demand with about the size of its error at that speed. No undamped pole lies at this point.
    response = np.abs(C @ np.linalg.solve((1 + 1j) * speed * step * identity(len(A)) - A, B) + D)
    outputs = positive(response.max(axis=1))
    inputs = positive((response / outputs[:, None]).max(axis=0))
    outputs = positive(np.linalg.norm(response / inputs, axis=1))[:, None]
    B, C, D = B / inputs, C / outputs, D / inputs / outputs
    units = system_balancing(A, B, C, speed * step)
    A, B, C = units.dynamics(A) + discrete * identity(len(A)), units.inputs(B), units.outputs(C)
    Q, R = B @ B.T, identity(len(C)) + D @ D.T
    Q = Q + (not exact) * _EVERY_STATE**2 * Q.trace() * identity(len(A))
    solver = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    P = solver(A.T, C.T, Q, R, s=B @ D.T)
    L = np.linalg.solve(R + discrete * C @ P @ C.T, ((A if discrete else identity(len(A))) @ P @ C.T + B @ D.T).T).T
    poles = np.linalg.eigvals(A - L @ C)
    if not (np.abs(poles) < 1 if discrete else poles.real < 0).all():
        raise ValueError("the filter is unstable")
    return np.asarray(units.inverse.inputs(L) / outputs.T / (1 if discrete else step))


def _steps(trials: Trials) -> list[Step]:
    """Return steps that reach the limits: each way if those are unequal."""
    steps, equal = list[Step](), (trials.limits.low == -trials.limits.high).all()
    for position, (linear, held) in enumerate(trials.reach):
        for way, sign in [(1, 1), (0, -1)][: 2 - int(equal)]:
            sizes = np.minimum(linear[way] * np.array(_SIZES), held[way] * np.array(_SHARES))
            steps += [Step(position, 0.0, sign * size) for size in sizes if linear[way] < size < math.inf]
            if 0 < held[way] < _SIZES[-1] * linear[way]:
                steps.append(Step(position, sign * _BEYOND * held[way], 0.0))
    return steps


def _faults(outcome: Outcome, linear: float) -> Array:
    """Return how badly each gain does. The last is the controller without anti-windup.

    That one can be the quickest by luck if it is at its limits only briefly, beside the `linear` settling time.
    """
    best = outcome.settling.min(axis=0)
    if not (counted := np.isfinite(best)).any():
        return np.arange(len(outcome.settling), 0, -1)
    slower = np.log(np.minimum(outcome.settling[:, counted] / best[counted], _WORST))
    overshoot = np.minimum(outcome.overshoot[:, counted], 1).mean(axis=1)
    later = ((slower - slower[-1]) * (outcome.at_limits[-1, counted] > _LONG * linear)).max(axis=1).clip(0)
    return np.asarray(slower.mean(axis=1) + _LATER * later + _OVERSHOOT * overshoot)


@np.errstate(all="ignore")
def largest_steps(plant: Plant, controller: Controller, windup: AntiWindup) -> dict[int, float]:
    """Return the largest step up to which the loop settles, by the controller's input that steps.

    It is the lesser of up and down, as far as the limits leave room for those.
    """
    trials = _trials(plant, controller, windup.limits)
    found = dict[int, float]()
    for position, column in enumerate(trials.columns.tolist()):
        for sign, linear in zip((-1, 1), trials.reach[position, 0], strict=True):
            if 0 < linear < math.inf:
                steps = [Step(position, 0.0, sign * size) for size in linear * _SURVIVED]
                settled = np.isfinite(trials.run(windup.gain[None], steps).settling[0])
                size = linear * _SURVIVED[max(int(np.append(settled, False).argmin()) - 1, 0)]
                found[column] = min(size, found.get(column, math.inf))
    return found
