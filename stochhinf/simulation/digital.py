"""Paths under a digital controller, which samples and acts at instants of its own, whatever times are logged."""

from __future__ import annotations

from collections import deque
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from ..linalg.discretization import SampleStep
from ..model.timing import Timing
from .dynamics import Dynamics

_SAME_INSTANT = 1e-7  # Of a sample; times that are nearer differ by round-off.
_MAX_SAMPLES = 5_000_000  # Each is a step in Python, so this many take minutes.


class Schedule(NamedTuple):
    """The `times` at which something happens: a state is `sampled`, a command `arrives`, or the loop is `logged`."""

    times: Array
    sampled: Array
    arrives: Array
    logged: Array

    @classmethod
    def of(cls, t: Array, timing: Timing) -> Schedule:
        """Return that of a controller which takes its first sample at the first of the logged times t."""
        h, (length, age) = timing.sample_time, timing.phases[0]
        count = (t[-1] - t[0]) / h + _SAME_INSTANT
        if count > _MAX_SAMPLES:
            raise ValueError(
                f"timepts span {count:.3g} samples of the controller; the limit is {_MAX_SAMPLES:.0e}. Shorten them."
            )
        samples = t[0] + h * np.arange(int(count) + 1)
        arrivals = samples[age:] if length == h else samples[age - 1 :] + length
        samples, arrivals = (_snapped(times, t, _SAME_INSTANT * h) for times in (samples, arrivals))
        times = np.unique(np.concatenate([t, samples, arrivals]))
        times = times[times <= t[-1]]
        return cls(times, np.isin(times, samples), np.isin(times, arrivals), np.isin(times, t))


def _snapped(times: Array, t: Array, near: float) -> Array:
    after = t[np.searchsorted(t, times - near).clip(max=len(t) - 1)]
    return np.where(np.abs(after - times) <= 2 * near, after, times)


@np.errstate(all="ignore")
def advance_digitally(
    dynamics: Dynamics, schedule: Schedule, steps: list[SampleStep], job: tuple[Array, Array, Array, list[int]]
) -> Array:
    """Simulate one chunk of paths; return z as (signal, path, time), with the latest command as its u."""
    x, u, others, key = job
    n, m, rng = len(x), len(u), np.random.Generator(np.random.SFC64(key))
    now, controls = np.zeros((dynamics.F.shape[1], x.shape[1])), slice(n, n + m)
    now[:n], z, k = x, np.empty((u.shape[2], *now.shape)), -1
    under_way, last = deque[Array](), np.zeros((m, x.shape[1]))
    for sampled, arrives, logged, step in zip_longest(*schedule[1:], steps):
        if logged:
            k += 1
            policy = dynamics.feedback[m:] @ now[:n]
            now[n + m :] = others[..., k] + policy if dynamics.hold else others[..., k]
        if sampled:
            last, command = dynamics.limited(demand := dynamics.feedback[:m] @ now[:n] + u[..., k], last)
            under_way.append(command)
        if logged:
            z[k], z[k, controls], z[k, n + m :] = now, command, others[..., k] + policy
        if sampled:
            now[:n] = dynamics.J @ np.concatenate([now[:n], command, now[n + m :]])
            dynamics.unwind(now, last - demand)
        if arrives:
            now[controls] = under_way.popleft()
        for _ in range(0 if step is None else step.repeats):
            noises = step.factors[:, :n] @ now * rng.standard_normal((len(step.factors), 1, x.shape[1]))
            now[:n] = step.mean[:n] @ now + noises.sum(axis=0)
    return z.transpose(1, 2, 0)
