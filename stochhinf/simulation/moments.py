"""The exact mean and covariance of a loop that no signal drives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from .._common.types import Array
from ..errors import DivergenceError
from ..linalg.basics import symmetric
from ..linalg.discretization import SampleStep, exact
from ..model.timing import shift_register
from .dynamics import Dynamics, for_each_step
from .schedule import Schedule

_ACCURACY = 1e-11  # The moments are called exact, and their errors add up over the steps.


@np.errstate(all="ignore")
def moments(dynamics: Dynamics, t: Array, x0: Array) -> tuple[Array, Array]:
    """Return the mean (n, time) and covariance (n, n, time) of the states that x0 gives; all others start at 0."""
    n, size = len(x0), len(dynamics.F)
    if dynamics.timing is None:
        closed = np.vstack([np.eye(size), dynamics.feedback])
        A, C = dynamics.F @ closed, dynamics.G @ closed
        steps = [SampleStep(A, C, 1)] * (len(t) - 1)
        if not dynamics.discrete:
            steps = for_each_step(t, lambda h: exact(A, C, h, accuracy=_ACCURACY))
        between = [[step] for step in steps]
    else:
        between = list(_digital_steps(dynamics, t))
        size = len(between[0][0].mean)
    mean, covariance = np.append(x0, np.zeros(size - n)), np.zeros((size, size))
    means, covariances = [x0], [covariance[:n, :n]]
    for time, steps in zip(t[1:], between, strict=True):
        for step in steps:
            for _ in range(step.repeats):
                spread = step.factors @ (covariance + np.outer(mean, mean)) @ step.factors.transpose(0, 2, 1)
                covariance = symmetric(step.mean @ covariance @ step.mean.T + spread.sum(axis=0))
                mean = step.mean @ mean
        if not math.isfinite(covariance.trace() + mean @ mean):
            raise DivergenceError(
                f"the moments diverged at t = {time:.4g}. Give a stabilising K, or shorten the horizon."
            )
        means.append(mean[:n])
        covariances.append(covariance[:n, :n])
    return np.stack(means, axis=-1), np.stack(covariances, axis=-1)


def _digital_steps(dynamics: Dynamics, t: Array) -> Iterator[list[SampleStep]]:
    """Yield the steps from each time to the next, of x, the command that acts, and the latest commands."""
    assert dynamics.timing is not None and dynamics.J is not None
    n, m, schedule = len(dynamics.F), dynamics.controls, Schedule.of(t, dynamics.timing)
    moving, size = n + m, n + m * (dynamics.timing.queue + 2)
    F, G = (X[..., :moving, :moving] for X in dynamics.square())
    sample, arrival, no_noise = np.eye(size), np.eye(size), np.zeros((0, size, size))
    sample[moving:] = 0
    sample[moving:, moving:], enter = shift_register(m, dynamics.timing.queue + 1)
    sample[moving:, :n] = enter @ dynamics.feedback[:m]
    sample[:n, :n] = dynamics.J[:, :n] + dynamics.J[:, n:moving] @ dynamics.feedback[:m]
    arrival[n:moving] = np.eye(m, size, moving + m * dynamics.timing.phases[-1][1])

    def flow(h: float) -> SampleStep:
        step, mean = exact(F, G, h, accuracy=_ACCURACY), np.eye(size)
        mean[:moving, :moving] = step.mean
        return SampleStep(mean, np.pad(step.factors, [(0, 0), (0, size - moving), (0, size - moving)]), step.repeats)

    steps: list[SampleStep] = []
    for sampled, arrives, logged, step in zip_longest(*schedule[1:], for_each_step(schedule.times, flow)):
        if logged and steps:
            yield steps
            steps = []
        steps += [SampleStep(jump, no_noise, 1) for jump, due in ((sample, sampled), (arrival, arrives)) if due]
        steps.append(step)
