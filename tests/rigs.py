"""Logs with the faults of real rigs, from simulators that share no code with the package."""

import warnings

import control
import numpy as np
from scipy.signal import lfilter

import stochhinf as sh

H = 0.02
LAG_RATE = -np.log(0.9) / H  # `lag` is dx = LAG_RATE (u - x) dt.


def doubted(data, cost=None, **options):
    """Return the design, after making sure that it keeps exactly what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sol = sh.ModelFreePI(**{"resamples": 20} | options).solve(data, cost or sh.GameCost(1, 1))
    assert [str(warning.message) for warning in caught] == [doubt.message for doubt in sol.doubts]
    return sol


def kinds(sol):
    return [doubt.kind for doubt in sol.doubts]


def lag(seed, size=300, *, delay=0, hold=5, noise=0.005, sensor=0, step=0, tails=False, prbs=False, wobble=0, x0=0):
    """Return a first-order lag. Its state is rounded to `step`, and its gain has the relative noise `wobble`."""
    rng, x = np.random.default_rng(seed), np.full(size, float(x0))
    u = (rng.choice([-1.0, 1.0], size) if prbs else rng.standard_normal(size)).repeat(hold)[:size]
    kicks = noise * (rng.standard_t(3, size) if tails else rng.standard_normal(size))
    acting = np.interp(np.arange(size) - delay, np.arange(size), u) * (1 + wobble * rng.standard_normal(size))
    for k in range(size - 1):
        x[k + 1] = 0.9 * x[k] + 0.1 * acting[k] + kicks[k]
    x += sensor * rng.standard_normal(size)
    return sh.TrajectoryData(H * np.arange(size), [step * np.round(x / step) if step else x], [u])


def sampled(A, B, h, u, seed, *, K=None, noise=0.0, delivered=1.0, delays=0):
    """Return (t, x, u) under the held control u - K x, of which each input may be late, or lost on its way."""
    step, rng = control.ss(A, B, np.eye(len(A)), 0).sample(h), np.random.default_rng(seed)
    x, u = np.zeros((len(A), u.shape[1] + 1)), u.copy()
    for k in range(u.shape[1]):
        if K is not None:
            u[:, k] -= K @ x[:, k]
        acting = u[np.arange(len(u)), np.maximum(k - np.array(delays), 0)] * (rng.random() < delivered)
        x[:, k + 1] = step.A @ x[:, k] + step.B @ acting + noise * rng.standard_normal(len(A))
    return h * np.arange(u.shape[1]), x[:, :-1], u


def levitator(seed):
    """Return the position alone of an unstable magnet, held by feedback while its reference steps."""
    rng = np.random.default_rng(seed)
    reference = np.append(np.full(200, 30), rng.uniform(-3, 3, 10).repeat(300))[None]
    t, x, u = sampled([[0, 1], [900, 0]], [[0], [700]], 0.005, reference, seed, K=np.array([[3, 0.03]]), noise=1e-3)
    return sh.TrajectoryData(t, x[:1].round(2), u)


def pendulum(seed):
    """Return a pendulum that is swung until it nearly stands upright."""
    rng, h, state, log = np.random.default_rng(seed), 0.005, np.array([0.01, 0.0]), []
    for ripple in 0.2 * rng.standard_normal(400).repeat(5):
        energy = state[1] ** 2 / 2 + 20 * (1 - np.cos(state[0]))
        torque = ripple + 0.4 * np.tanh(state[1]) * np.clip((36 - energy) / 5, -1, 1)
        log.append([*state + [1e-3, 0.02] * rng.standard_normal(2), torque])
        for _ in range(5):
            state[1] += h / 5 * (7 * torque - 20 * np.sin(state[0]) - 0.1 * state[1])
            state[0] += h / 5 * state[1]
    return sh.TrajectoryData(h * np.arange(len(log)), np.transpose(log)[:2], np.transpose(log)[2:])


def encoder(seed, count):
    """Return a motor, dw = 6 (150 u - w) dt, whose speed is the encoder's counts in each sample."""
    u = np.random.default_rng(seed).uniform(3, 5, 30).repeat(120)[None]
    t, (angle, _), u = sampled([[0, 1], [0, -6]], [[0], [900]], H, u, seed)
    speed = count * np.diff(np.floor(angle / (count * H)), prepend=0)
    return sh.TrajectoryData(t[100:], [speed[100:]], u[:, 100:])


def held_cost(plant, controller, delay, x0, *, horizon, paths, seed, cuts=10):
    """Return ∫ x'x + u'u dt for each path under a discrete controller, whose delay is a whole number of `cuts`."""
    rng, h = np.random.default_rng(seed), controller.dt / cuts
    x, memory = np.tile(np.reshape(x0, (-1, 1)), paths).astype(float), np.zeros((controller.nstates, paths))
    u, total, commands, late = np.zeros((plant.ncontrols, paths)), 0, [], round(delay / h)
    half = control.ss(plant.A, plant.B1, np.eye(len(x)), 0).sample(h / 2)
    for k in range(round(horizon / h)):
        if k % cuts == 0:
            commands.append(controller.C @ memory + controller.D @ x)
            memory = controller.A @ memory + controller.B @ x
        if k >= late and (k - late) % cuts == 0:
            u = commands.pop(0)
        before, x = x, half.A @ x + half.B @ u
        x = x + np.sqrt(h) * ((plant.C @ x + plant.D @ u) * rng.standard_normal((plant.nnoises, 1, paths))).sum(axis=0)
        x = half.A @ x + half.B @ u
        total += h * ((before**2 + x**2).sum(axis=0) / 2 + (u**2).sum(axis=0))
    return total


def late_lags(poles, delay=0):
    """Return a discrete plant with these poles, the gain 1 and so many further samples of delay."""
    return control.tf(np.prod(1 - np.array(poles)).real, np.poly([*poles] + [0] * delay).real, H)


def response(plant, u):
    numerator, denominator = (part[0][0] for part in control.tfdata(plant))
    return lfilter(np.pad(numerator, (len(denominator) - len(numerator), 0)), denominator, u)


def named_log(y, u):
    return sh.TrajectoryData(H * np.arange(len(u)), [y], [u], states=["y"], inputs=["u"])


def largest_pole(plant, design):
    """Return that of a design's loop around a true plant with one sensor, by python-control."""
    return max(abs(control.feedback(control.ss(plant), design.controller()[0, 0], sign=1).poles()))
