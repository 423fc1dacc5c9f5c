"""Saving, and the limits on size."""

import copy
import os

import numpy as np
import pytest

import stochhinf as sh
from stochhinf.io import files

LOG = sh.TrajectoryData([0, 1, 2], [[1, 2, 3]], [[0, 1, 0]], [[1, 1, 0]], inputs=["a", "b"])


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_a_saved_log_takes_new_roles_and_keeps_its_runs(tmp_path, suffix):
    path = tmp_path / f"log{suffix}"
    sh.TrajectoryData.concatenate([LOG, LOG]).save(path)
    for options in {"controls": "b", "disturbances": "a"}, {"states": "x[0]", "controls": "b", "disturbances": "a"}:
        data = sh.TrajectoryData.from_file(path, **options)
        assert data.input_labels == ["b", "a"] and data.u.tolist() == [[[1, 1, 0]] * 2]
    with pytest.raises(ValueError, match="its own times"):
        sh.TrajectoryData.from_file(path, time_unit="ms")


@pytest.mark.skipif(os.name != "posix", reason="modes and links are those of POSIX")
def test_saving_keeps_permissions_and_links_and_knows_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    design, path = sh.ModelBasedPI().solve(sh.StochasticLinearSystem(1, 1), sh.GameCost(1, 1)), tmp_path / "a.npz"
    LOG.save("~/a.npz")
    path.chmod(0o640)
    (tmp_path / "soft.npz").symlink_to(path)
    design.save("~/soft.npz")
    assert sh.Solution.load("~/a.npz").K == design.K and path.stat().st_mode & 0o777 == 0o640
    os.link(path, tmp_path / "hard.npz")
    LOG.save(path)
    assert sh.TrajectoryData.from_file("~/hard.npz").input_labels == ["a", "b"] and len(os.listdir(tmp_path)) == 3


def test_what_could_not_be_read_again_is_not_saved(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 50)
    with pytest.raises(ValueError, match="the limit is"):
        LOG.save(tmp_path / "a.csv")
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_weight_that_is_only_semidefinite_in_single_precision_loads(tmp_path, suffix):
    cost = sh.GameCost(np.float32([[1, 0.2], [0.2, 0.04]]), 1)
    design = sh.ModelBasedPI().solve(sh.StochasticLinearSystem([[0, 1], [2, 0]], [0, 1]), cost)
    design.save(tmp_path / f"a{suffix}")
    assert np.array_equal(sh.Solution.load(tmp_path / f"a{suffix}").cost.Q, cost.Q)


def test_a_lack_of_memory_is_no_damage(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    LOG.save(tmp_path / "a.npz")
    monkeypatch.setattr(np, "load", exhausted)
    with pytest.raises(MemoryError, match="not enough memory"):
        sh.TrajectoryData.from_file(tmp_path / "a.npz")


@pytest.mark.parametrize(
    "work",
    [
        lambda: sh.StochasticLinearSystem(-1, 1).simulate(range(10**12)),
        lambda: sh.StochasticLinearSystem(-1, 1, states=range(10**12)),
        lambda: sh.TrajectoryData([0, 1], [[range(10**6)] * 10**6], 0),
        lambda: sh.TrajectoryData.from_file("log.csv", states=range(10**12), controls=0),
        lambda: sh.TrajectoryData.concatenate(
            [sh.TrajectoryData(range(10**6), [range(10**6)], [range(10**6)])] * 10**5
        ),
    ],
)
def test_an_argument_past_a_limit_is_refused_before_it_takes_room(work):
    with pytest.raises(ValueError, match="the limit is"):
        work()


def test_copies_stay_read_only():
    design = copy.deepcopy(sh.ModelBasedPI().solve(sh.StochasticLinearSystem(1, 1), sh.GameCost(np.eye(1), 1)))
    assert not any(X.flags.writeable for X in (design.P, design.plant.A, design.cost.Q, copy.deepcopy(LOG).x))
