from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.learning.batches import Batches

import oracles
from problems import ONE, ONE_COST, ONE_LQR, TWO, TWO_COST, error, feasible_problem, transformed

Plant = sh.StochasticLinearSystem
UNSTABLE = Plant([[0.3, 0.7], [-0.9, 0.5]], [0.2, 0], [0, 0.1], 0.1 * np.eye(2))


def black_box(plant, calls=None):
    def simulate(timepts, x0, K=None, paths=1, seed=None, u=None, v=None):
        if calls is not None:
            calls.append((timepts, x0, K, paths, u))
        return plant.simulate(timepts, x0, K=K, paths=paths, seed=seed, u=u, v=v)

    sizes = {name: getattr(plant, name) for name in ("nstates", "ncontrols", "ndisturbances")}
    return SimpleNamespace(simulate=simulate, **sizes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "cost"),
    [
        (ONE, ONE_COST),
        (TWO, TWO_COST.with_gamma(2.5)),
        (UNSTABLE, sh.GameCost(1, 1, 10)),
        (Plant(0, 1, D=0.3), sh.GameCost(1, 1)),
        (Plant(1e4 * ONE.A, 1e4 * ONE.B1, 1e4 * ONE.B2, 100 * ONE.C, 100 * ONE.D), ONE_COST),
        (Plant(1e-4 * ONE.A, 1e-4 * ONE.B1, 1e-4 * ONE.B2, 0.01 * ONE.C, 0.01 * ONE.D), ONE_COST),
        transformed(ONE, ONE_COST, np.diag([1e3, 1e-3])),
        feasible_problem(0, 6, shift=0.8),
    ],
)
def test_experiment_needs_no_gain_and_no_matrices(plant, cost):
    sol = sh.ModelFreePI(seed=0, paths=640, resamples=30).solve(black_box(plant), cost)
    assert oracles.decay_rate(plant.A - plant.B1 @ sol.K, plant.C - plant.D @ sol.K) > 0
    assert error(sol.P, sh.ModelBasedPI().solve(plant, cost).P) < 0.05


def test_experiment_follows_its_settings():
    calls, settings = [], {"dt": 0.02, "horizon": 3, "paths": 70, "exploration": [2, 1], "x0": [2, 3], "K0": ONE_LQR}
    sol = sh.ModelFreePI(seed=0, resamples=20, **settings).solve(black_box(ONE, calls), ONE_COST)
    assert sol.logged_time == pytest.approx(210) and sum(call[3] for call in calls) == 70
    for t, x0, K, _, u in calls:
        assert np.allclose(t, 0.02 * np.arange(151)) and list(x0) == [2, 3] and np.array_equal(K, ONE_LQR)
        assert u.std() == pytest.approx(2, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_result_does_not_depend_on_the_workers(kind):
    def design(executor):
        return sh.ModelFreePI(seed=3, paths=1500, horizon=2, resamples=20, executor=executor).solve(ONE, ONE_COST)

    if kind == "dask":
        distributed = pytest.importorskip("distributed")
        options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
            shared = design(client.get_executor())
    else:
        with ProcessPoolExecutor(2, get_context("spawn")) as pool:
            shared = design(pool)
    alone = design(None)
    assert error(shared.P, alone.P) < 1e-12 and error(shared.K_stderr, alone.K_stderr) < 1e-9


@pytest.mark.slow
def test_bursts_do_not_grow_with_the_paths():
    sizes = []
    for paths in 20_000, 60_000:
        calls = []
        settings = {"dt": 0.05, "horizon": 5, "exploration": 1, "resamples": 10, "seed": 0}
        box = black_box(Plant(-1, 1, C=0.2), SimpleNamespace(append=lambda call, calls=calls: calls.append(call[3])))
        sh.ModelFreePI(paths=paths, **settings).solve(box, sh.GameCost(1, 1))
        sizes.append((max(calls), sum(calls)))
    assert sizes[1][0] <= sizes[0][0] and [total for _, total in sizes] == [20_000, 60_000]


def test_tasks_hold_every_batch_once_and_only_simulated_ones_share_a_task():
    sample = SimpleNamespace(z=np.zeros((6, 1)))
    tasks = list(Batches(sample, range(200), 200, 64, simulated=195).tasks())
    assert [batch for task in tasks for batch in task] == list(range(200))
    assert [len(task) for task in tasks[:7]] == [1, 1, 1, 1, 1, 6, 6]
