"""Learning from outputs: random rigs, and long logs. Seeds count from 0, and none is left out."""

import time
import warnings
from collections import Counter
from functools import partial

import control
import numpy as np
import scipy.linalg
from scipy.signal import lfilter

import stochhinf as sh

from timing import peak_megabytes

DT = 0.01


def random_plant(rng):
    """Return (A, B, C, how a disturbance enters, whether it is unstable): 1 to 6 states, up to 5 samples of delay."""
    n, delay, twin, unstable = rng.integers(1, 7), rng.integers(0, 6), rng.random() < 0.25, rng.random() < 0.3
    m, blocks = 2 if twin and n > 1 else 1, []
    while (left := n - sum(map(len, blocks))) > 0:
        rate = 10 ** rng.uniform(-1.5, 0)
        if left > 1 and rng.random() < 0.5:
            damping = 10 ** rng.uniform(-1.5, -0.1)
            blocks.append(rate * np.array([[-damping, 1], [-1, -damping]]))
        else:
            blocks.append(np.array([[-rate]]))
    if unstable:
        np.fill_diagonal(blocks[0], 10 ** rng.uniform(-2, -1.1))
    A = scipy.linalg.expm(scipy.linalg.block_diag(*blocks))
    B, C = 0.2 * rng.standard_normal((n, m)), rng.standard_normal((m, n))
    E = np.pad(B, [(0, m * delay), (0, 0)])
    for _ in range(delay):
        A, B = np.block([[A, B], [np.zeros((m, len(A) + m))]]), np.eye(len(A) + m, m, -len(A))
    return A, B, np.pad(C, [(0, 0), (0, m * delay)]), E, unstable


def random_rig(seed, samples=None):
    """Return a plant, its log and a cost. An unstable plant is logged under an observer's feedback."""
    rng = np.random.default_rng(seed)
    A, B, C, E, unstable = random_plant(rng)
    (n, m), samples, hold = B.shape, samples or int(10 ** rng.uniform(3.3, 4.3)), rng.choice([1, 3, 10])
    K, L = np.zeros((m, n)), np.zeros((n, m))
    if unstable:
        K = control.dlqr(A, B, C.T @ C + 1e-6 * np.eye(n), np.eye(m), method="scipy")[0]
        L = control.dlqr(A.T, C.T, E @ E.T + 1e-6 * np.eye(n), np.eye(m), method="scipy")[0].T

    def coloured(pole):
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal((samples, m)), axis=0)

    explored = np.sign(rng.standard_normal((samples // hold + 1, m))).repeat(hold, axis=0)
    pushes = 10 ** rng.uniform(-2, -0.3) * coloured(rng.choice([0, 0.5, 0.9]))
    errors, level, rounded = coloured(rng.choice([0, 0, 0.7])), 10 ** rng.uniform(-2.5, -0.7), rng.random() < 0.3

    def logged(noise, count):
        x, estimate, y, u = np.zeros(n), np.zeros(n), np.empty((samples, m)), np.empty((samples, m))
        for k in range(samples):
            y[k], u[k] = C @ x + noise * errors[k], explored[k] - K @ estimate
            y[k] = y[k] if count is None else np.round(y[k] / count) * count
            x, estimate = A @ x + B @ u[k] + E @ pushes[k], A @ estimate + B @ u[k] + L @ (y[k] - C @ estimate)
        return y, u

    spread = logged(0, None)[0].std(axis=0)
    y, u = logged(level * spread, 2 * level * spread if rounded else None)
    y += 5 * spread * rng.standard_normal(m) * (rng.random() < 0.5)
    cost = sh.GameCost(np.diag(10 ** rng.uniform(-1, 2) / spread**2), np.eye(m))
    return control.ss(A, B, C, 0, DT), sh.TrajectoryData(DT * np.arange(samples), y.T, u.T), cost


def tracker(data, cost):
    """Return a design that follows a set point in every output, with an integral time of about 20 samples."""
    outputs, weights = data.state_labels, dict.fromkeys(data.control_labels, 1)
    for name, weight in zip(outputs, cost.Q.diagonal(), strict=True):
        weights |= {name: weight, f"int_{name}": weight / (20 * DT) ** 2}
    model = sh.identify(data, order="auto", B2="controls", progress=False)
    return sh.ModelBasedPI(progress=False).solve(model.with_integrators(outputs), sh.GameCost.from_weights(weights))


def regulator(data, cost):
    return sh.ModelFreePI(order="auto", progress=False).solve(data, cost)


def radius(plant, K, refresh):
    """Return that of the loop over one period of a sensor that is read in every `refresh`-th sample, and held."""
    x, own, held = np.split(np.eye(plant.nstates + K.nstates + K.ninputs), np.cumsum([plant.nstates, K.nstates]))
    fresh, stale = (
        np.vstack([plant.A @ x + plant.B @ (K.C @ own + K.D @ y), K.A @ own + K.B @ y, y]) for y in (plant.C @ x, held)
    )
    return max(abs(np.linalg.eigvals(np.linalg.matrix_power(stale, refresh - 1) @ fresh)))


def outcome(plant, data, cost, designer=regulator, refresh=1):
    try:
        design = designer(data, cost)
    except sh.StochHinfError:
        return "refused"
    K, q = design.controller(), plant.noutputs
    found = "stable" if radius(plant, K[:, :q], refresh) < 1 else "unstable"
    if found == "stable" and K.ninputs > q:
        following = control.feedback(plant * K, np.eye(2 * q, q), sign=1)[:, q:]
        found = "stable" if np.allclose(following.dcgain(), np.eye(q), atol=1e-6) else "steady error"
    return f"report {'holds' if design.check_stabilizability() else 'fails'}, {found}"


def with_slow_sensor(seed):
    """Return a rig of 5,000 rows whose sensor refreshes in every fourth."""
    plant, data, cost = random_rig(seed, 5000)
    return plant, sh.TrajectoryData(data.t, data.x[:, 0, ::4].repeat(4, axis=1), data.u[:, 0]), cost


def random_rigs(title, seeds, rig_of=random_rig, **options):
    outcomes, times = Counter(), []
    for seed in seeds:
        rig, start = rig_of(seed), time.perf_counter()
        outcomes[outcome(*rig, **options)] += 1
        times.append(time.perf_counter() - start)
    median, most, longest = np.quantile(times, [0.5, 0.9, 1])
    print(f"{title} {seeds[0]} to {seeds[-1]}: {dict(outcomes)}")
    print(f"    median {median:.1f} s, nine in ten under {most:.1f} s, longest {longest:.1f} s")


def long_logs():
    for seed in 0, 10:  # One has one control, and the other has two.
        rig, start = random_rig(seed, 1_000_000), time.perf_counter()
        result, seconds = outcome(*rig), time.perf_counter() - start
        memory = peak_megabytes(partial(outcome, *rig))
        print(f"a million samples, {rig[0].ninputs} controls: {result} in {seconds:.0f} s and {memory:.0f} MB")


def run():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sh.StochHinfWarning)
        random_rigs("regulators", range(300))
        random_rigs("trackers", range(300), designer=tracker)
        random_rigs("5,000 rows", range(30), partial(random_rig, samples=5000))
        random_rigs("5,000 rows from a slow sensor", range(30), with_slow_sensor, refresh=4)
        long_logs()
