"""One design of each kind, with its true plant at the samples and a run that meets its limits."""

from functools import cache
from typing import NamedTuple

import control
import numpy as np

import stochhinf as sh

import oracles

Plant, Structure, s = sh.StochasticLinearSystem, sh.Structure, control.tf("s")
MOTOR = [[0, 1, 0], [0, -0.5, 50], [0, -100, -2000]], [0, 0, 1000], [0, -500, 0]
SERVO = Plant(*MOTOR, states=["angle", "speed", "current"], inputs=["volts", "load"]).with_integrators(["angle"])
SENSED, COST = SERVO.with_sensors(["angle"], noise=0.01), sh.GameCost(np.diag([400, 0, 0, 20_000]), 1)
H, LATE = 0.005, 0.007


class Case(NamedTuple):
    """The `design` on the plant G follows the `references` (time, reference) under these `limits`.

    Without references of its own, the controller reads them less the outputs.
    """

    design: sh.Solution
    G: control.StateSpace
    references: np.ndarray
    limits: object


def _servo(plant, cost=COST, **options):
    design = sh.ModelBasedPI(sample_time=H, delay=LATE, progress=False, **options).solve(plant, cost)
    G = oracles.at_samples(*MOTOR[:2], np.eye(len(plant.sensor_labels) or 3, 3), H, LATE)
    return Case(design, G, np.repeat([0.1, 40, 10], [100, 400, 600])[:, None], (-8, 12))


def _resonator():
    plant = (
        Plant(-100, 200, 100, states=["i"])
        .with_integrators(["i"], frequencies=[0, 314.16])
        .with_sensors(["i"], noise=0.01)
    )
    design = sh.ModelBasedPI(sample_time=1e-4, delay=1e-4).solve(plant, sh.GameCost(np.diag([1, 1e5, 1e5, 1e5]), 0.01))
    wave = np.repeat([1, 12, 2], [400, 1000, 1000]) * np.sin(314.16e-4 * np.arange(2400))
    return Case(design, oracles.at_samples(-100, 200, 1, 1e-4, 1e-4), wave[:, None], 10)


def wood_berry():
    """Wood and Berry's distillation column (Chem. Eng. Sci. 28, 1973), in steps of one minute."""
    gains, lags, delays = [[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]]
    A, B, C = np.zeros((14, 14)), np.zeros((14, 2)), np.zeros((2, 14))
    for j, (first, count) in enumerate([(4, 7), (11, 3)]):
        A[first : first + count, first : first + count], B[first, j] = np.eye(count, k=-1), 1
        for i in 0, 1:
            pole, k = np.exp(-1 / lags[i][j]), 2 * i + j
            A[k, k], A[k, first + delays[i][j] - 1], C[i, k] = pole, gains[i][j] * (1 - pole), 1
    return control.ss(A, B, C, 0, 1)


def _column(**options):
    G = wood_berry()
    plant = Plant(G.A, G.B, G.B, dt=1).with_integrators(G.C).with_sensors(G.C, noise=0.1)
    Q = np.zeros((16, 16))
    Q[:14, :14], Q[14:, 14:] = G.C.T @ G.C, 0.02 * np.eye(2)
    design = sh.ModelBasedPI(progress=False, **options).solve(plant, sh.GameCost(Q, 10))
    return Case(design, G, np.repeat([[0.1, 0], [5, 0], [0.5, 0.2]], [60, 200, 300], axis=0), 0.3)


def _mixed():
    """The weight's pole is ten thousand times slower than the loop, and the controller has that pole too."""
    G, W = control.ss(2 / ((10 * s + 1) * (s + 1))), control.ss((s / 2 + 0.5) / (s + 5e-5))
    A, B = np.block([[G.A, np.zeros((2, 1))], [-W.B @ G.C, W.A]]), np.block([[0 * G.B, G.B], [W.B, 0 * W.B]])
    C = np.block([[-W.D @ G.C, W.C], [np.zeros((1, 3))], [-G.C, np.zeros((1, 1))]])
    plant, cost = sh.from_generalized(control.ss(A, B, C, [[W.D.item(), 0], [0, 0.05], [1, 0]]), 1, 1)
    design = sh.ModelBasedPI(sample_time=0.05).minimize(plant, cost, slack=0.1)
    return Case(design, G.sample(0.05), np.repeat([0.02, 1.5, -1], [200, 800, 800])[:, None], 1)


def _gain():
    design = sh.ModelBasedPI(sample_time=0.1).solve(Plant(-1, 1, 1), sh.GameCost(20, 1, 5))
    return Case(design, oracles.at_samples(-1, -1, 1, 0.1), np.repeat([0.1, 5], 50)[:, None], 1)


_MAKERS = {
    "gain": _gain,
    "integrator and queue": lambda: _servo(SERVO, COST.with_gamma(1000)),
    "observer": lambda: _servo(SENSED),
    "resonator": _resonator,
    "pid": lambda: _servo(SENSED, structure=Structure.pid(b=0.5, c=0)),
    "order": lambda: _servo(SENSED, structure=Structure.order(2)),
    "two controls": _column,
    "two pids": lambda: _column(structure=Structure.pid(kd=0)),
    "mixed sensitivity": _mixed,
}
KINDS = list(_MAKERS)


@cache
def case(kind):
    return _MAKERS[kind]()


def follow(G, update, references, errors=False, clip=np.inf):
    """Return the outputs and the commands of a digital loop; `update` takes the controller's inputs to its command."""
    x, outputs, commands = np.zeros(G.nstates), [], []
    for r in references:
        outputs.append(y := G.C @ x)
        commands.append(np.atleast_1d(update(r - y if errors else np.append(y, r))))
        x = G.A @ x + G.B @ np.clip(commands[-1], *((-clip, clip) if np.isscalar(clip) else clip))
    return np.array(outputs), np.array(commands)


def running(K):
    """Return the `update` of a system of python-control that starts at rest."""
    state = np.zeros(K.nstates)

    def update(inputs):
        nonlocal state
        command, state = K.output(0, state, inputs), K.dynamics(0, state, inputs) if K.nstates else state
        return command

    return update


def run(own, update, **options):
    return follow(own.G, update, own.references, not own.design.plant.reference_labels, **options)
