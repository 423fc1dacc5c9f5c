"""Plants, costs and logs for the tests."""

import control
import numpy as np

import stochhinf as sh
from stochhinf.system import problem_of

# Sun and Jia's two examples, with the values that they print.
ONE = sh.StochasticLinearSystem(
    [[-1.2115, 0.7141], [0.8597, -1.0757]],
    [0.6052, 0.6433],
    [0.3281, 0.8746],
    [[0.0743, 0.0545], [0.0935, 0.0397]],
    [0.0774, 0.0118],
)
ONE_COST = sh.GameCost(0.2, 0.24, 0.5)
ONE_P = np.array([[0.147276, 0.104081], [0.104081, 0.166120]])

_SPRING = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [-1, 1, 0, 0], [1, -1, 0, 0]])
TWO = sh.StochasticLinearSystem(
    np.eye(4, k=2) + 1.25 * _SPRING, [0, 0, 0, 1], [0, 0, 1, 0], 0.25 * _SPRING, [0, 0, 0, 0.2]
)
TWO_COST = sh.GameCost(np.diag([1, 1, 0, 0]), 1, 2)
TWO_P = np.array(
    [
        [3.402518, -3.133260, -1.481446, -1.460063],
        [-3.133260, 9.907041, 8.355952, 5.501396],
        [-1.481446, 8.355952, 10.028505, 5.120742],
        [-1.460063, 5.501396, 5.120742, 4.556116],
    ]
)
PAPER = [(ONE, ONE_COST), (TWO, TWO_COST)]
ONE_LQR = control.lqr(ONE.A, ONE.B1, 0.2 * np.eye(2), 0.24)[0]
TWO_LQR = control.lqr(TWO.A, TWO.B1, TWO_COST.Q, 1)[0]


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def random_problem(seed, n, m=2, p=2, noises=2, noise=0.3, shift=0.5):
    """Return a plant and a cost with a cross term, at gamma = inf."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.standard_normal(shape) / np.sqrt(n)

    C, D = noise * draw(noises, n, n), noise * draw(noises, n, m) / 2
    plant = sh.StochasticLinearSystem(draw(n, n) - shift * np.eye(n), draw(n, m), draw(n, p), C, D)
    Dz = np.vstack([0.3 * draw(n, m), np.eye(m)])
    return plant, sh.GameCost.from_output(np.vstack([np.eye(n) + 0.3 * draw(n, n), draw(m, n)]), Dz)


def feasible_problem(seed, n, **options):
    plant, cost = random_problem(seed, n, **options)
    return plant, cost.with_gamma(1.3 * sh.optimal_gamma(plant, cost))


def with_noise(plant, factor):
    return sh.StochasticLinearSystem(plant.A, plant.B1, plant.B2, factor * plant.C, factor * plant.D)


def transformed(plant, cost, T):
    """Return the problem in the states T⁻¹x."""
    S, (Q, N, R) = np.linalg.inv(T), weights(plant, cost)
    moved = sh.StochasticLinearSystem(S @ plant.A @ T, S @ plant.B1, S @ plant.B2, S @ plant.C @ T, S @ plant.D)
    return moved, sh.GameCost(T.T @ Q @ T, R, cost.gamma, N=T.T @ N)


def weights(plant, cost):
    n, m = plant.nstates, plant.ncontrols
    Q, R = (X if X.ndim else X * np.eye(size) for X, size in ((cost.Q, n), (cost.R, m)))
    return Q, np.zeros((n, m)) if cost.N is None else cost.N.reshape(n, m), R


def explored(plant, seed, paths, t, x0, K=None, size=1.0):
    """Return a log under white exploration, from the package's simulator."""
    rng = np.random.default_rng(seed)
    u, v = (size * rng.standard_normal((rows, paths, len(t))) for rows in (plant.ncontrols, plant.ndisturbances))
    return plant.simulate(t, x0, K=K, u=u, v=v, seed=rng)


def rig(seed, paths, *, size=0.45, sensor=0.0, additive=0.0, offsets=(0, 0, 0, 0)):
    """Return two seconds of the first example on a rig that shares no code with the package's simulator."""
    rng, t, h = np.random.default_rng(seed), np.linspace(0, 2, 201), 0.002
    x, log = np.tile([[2.0], [3.0]], paths), []
    for _ in t:
        seen = x + sensor * rng.standard_normal(x.shape)
        u, v = size * rng.standard_normal((2, 1, paths))
        u = u - ONE_LQR @ seen
        log.append(np.vstack([seen, u, v]))
        for _ in range(5):
            drift = ONE.A @ x + ONE.B1 @ u + ONE.B2 @ v
            shake = (ONE.C[0] @ x + ONE.D[0] @ u) * rng.standard_normal(paths) + additive * rng.standard_normal(x.shape)
            x = x + h * drift + h * h / 2 * ONE.A @ drift + np.sqrt(h) * shake
    z = np.stack(log, axis=-1) + np.reshape(offsets, (4, 1, 1))
    return sh.TrajectoryData(t, z[:2], z[2:3], z[3:])


def coupled_problem(seed, n, dt=0, noise=0.2):
    """Return a plant with noise in B2 too, and a cost whose output sees v, at gamma = inf."""
    rng, (plant, cost) = (
        np.random.default_rng(seed + 1000),
        random_problem(seed, n, noise=noise, shift=0 if dt else 0.5),
    )
    E, (Cz, Dz) = noise * rng.standard_normal((2, n, 2)), cost._output
    plant = sh.StochasticLinearSystem(plant.A, plant.B1, plant.B2, plant.C, plant.D, E=E, dt=dt)
    return plant, sh.GameCost.from_output(Cz, Dz, Dv=0.4 * rng.standard_normal((len(Cz), 2)))


def sensed_problem(seed, n, dt=0, noise=0.2, direct=True):
    """Return `coupled_problem` with two noisy sensors, which may see u and v `direct`ly."""
    rng, (plant, cost) = np.random.default_rng(seed + 2000), coupled_problem(seed, n, dt, noise)
    Du, Dv = 0.3 * direct * rng.standard_normal((2, 2, 2))
    return plant.with_sensors(rng.standard_normal((2, n)), noise=[0.2, 0.4], Du=Du, Dv=Dv), cost


def game_for(plant, cost, timing=None):
    return problem_of(plant, cost, timing).game()


def two_masses(k=1.0, m=1.0):
    """Wie and Bernstein's benchmark: a force on one mass, and a disturbance on the other, of the mass m."""
    return [[0, 0, 1, 0], [0, 0, 0, 1], [-k, k, 0, 0], [k / m, -k / m, 0, 0]], [0, 0, 1, 0], [0, 0, 0, 1 / m]


def heater(gain=1.0, lag=1.0):
    """Two lags in a row, the first of them uncertain. The load acts on the second."""
    return [[-1 / lag, 0], [1, -0.5]], [gain / lag, 0], [0, 1]


def ranged(model, intensity=None, dt=0, **ranges):
    """Return the plant whose nominal parameters are the middles of their ranges."""
    nominal = {name: sum(ends) / 2 for name, ends in ranges.items()}
    return sh.StochasticLinearSystem.from_parameters(model, nominal, intensity, ranges=ranges, dt=dt)
