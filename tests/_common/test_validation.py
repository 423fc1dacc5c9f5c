import tracemalloc

import control
import numpy as np
import pytest
import scipy.sparse
from control.exception import ControlDimension

import stochhinf as sh

from problems import ONE, ONE_COST

Plant, Cost, I2 = sh.StochasticLinearSystem, sh.GameCost, np.eye(2)


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (lambda: Plant([[np.nan]], 1), ValueError, "A must be finite"),
        (lambda: Plant(1, np.inf), ValueError, "B1 must be finite"),
        (lambda: Plant(1j, 1), ValueError, "A must be real"),
        (lambda: Plant("a", 1), ValueError, "A must be a rectangular"),
        (lambda: Plant([[1, 2], [3]], 1), ValueError, "A must be a rectangular"),
        (lambda: Plant([[1, 2]], 1), ControlDimension, "A must be square"),
        (lambda: Plant(np.eye(4), np.ones((3, 1))), ControlDimension, r"B1 must have 4 rows.*\(3, 1\)"),
        (lambda: Plant(I2, [0, 1], C=[I2, I2], D=[[[0], [1]]]), ControlDimension, "C has 2 and D has 1"),
        (lambda: Plant(I2, [0, 1], C=np.eye(3)), ControlDimension, "C must have shape"),
        (lambda: Plant(I2, [0, 1], states=["a"]), ControlDimension, "2 names"),
        (lambda: Plant(scipy.sparse.eye(10**6), 1), ValueError, "the limit is"),
        (lambda: Cost([[1, 1], [0, 1]], 1), ValueError, "Q must be symmetric"),
        (lambda: Cost([[1, 2], [2, 1]], 1), ValueError, "Q must be positive semidefinite"),
        (lambda: Cost(I2, [[1]], N=[2, 0]), ValueError, "N'"),
        (lambda: sh.ModelBasedPI().solve(ONE, Cost(1, 0)), ValueError, "R must be positive definite"),
        (lambda: sh.ModelFreePI().solve(ONE, Cost(1, 0)), ValueError, "R must be positive definite"),
        (lambda: Cost(1, -1), ValueError, "R must be positive semidefinite"),
        (lambda: Cost(1, 1, 0), ValueError, "gamma must be"),
        (lambda: Cost(1, 1, -2), ValueError, "gamma must be"),
        (lambda: Cost(1, 1, np.nan), ValueError, "gamma must be"),
        (lambda: sh.optimal_gamma(ONE, Cost.from_output(I2, [0, 0])), ValueError, "Dz independent"),
        (lambda: sh.ModelBasedPI().solve(ONE, Cost(np.eye(3), 1)), ControlDimension, "Q must have shape"),
        (lambda: sh.ModelBasedPI().solve(ONE_COST, ONE), TypeError, "plant must be"),
        (lambda: sh.ModelBasedPI(method="newton"), ValueError, "method must be one of"),
        (lambda: sh.ModelBasedPI(tolerance=1), TypeError, "tolerance"),
        (lambda: sh.ModelBasedPI(max_iter=0), ValueError, "max_iter"),
        (lambda: sh.ModelBasedPI(K0=[1, 2, 3]).solve(ONE, ONE_COST), ControlDimension, "K0 must have"),
        (lambda: sh.ModelFreePI().solve(I2, ONE_COST), TypeError, "nstates"),
        (lambda: sh.ModelFreePI(operating_point=[1]).solve(ONE, ONE_COST), ValueError, "operating_point"),
        (lambda: sh.ModelFreePI().solve(Plant(np.eye(50), np.ones(50)), Cost(1, 1)), ValueError, "limit for learning"),
        (lambda: sh.ModelFreePI(horizon=1e9, dt=1e-3).solve(ONE, ONE_COST), ValueError, "the limit is"),
        (lambda: sh.RobustPI(Lv_error=sh.RobustPI.decaying(1)), TypeError, r"\(outer, Lv\)"),
        (lambda: sh.ModelFreePI(exploration=lambda t: t), TypeError, r"\(t, rng\)"),
        (lambda: sh.ModelBasedPI().solve(control.ss(1, 1, 1, 0), ONE_COST), TypeError, "from_statespace"),
        (lambda: sh.hinf_norm(ONE, ONE_COST, control.frd([1], [1])), TypeError, r"control\.TransferFunction"),
        (lambda: sh.hinf_norm(ONE, ONE_COST, control.tf([1, 0], 1)), ValueError, "improper"),
        (lambda: sh.hinf_norm(ONE, ONE_COST, control.ss(1, 1, 1, 0)), ControlDimension, "2 states as its first"),
        (lambda: sh.ModelBasedPI(sample_time=0), ValueError, "sample_time must be"),
        (lambda: sh.ModelBasedPI(sample_time=0.1, delay=-0.1), ValueError, "delay must be"),
        (lambda: sh.ModelBasedPI(delay=0.1), ValueError, "delay needs sample_time"),
        (lambda: sh.ModelBasedPI(sample_time=0.1).solve(Plant(1, 1, dt=0.1), Cost(1, 1)), ValueError, "is discrete"),
        (lambda: Plant(1, 1, dt=True).decay_rate(1, sample_time=0.1), ValueError, "is discrete"),
        (lambda: sh.optimal_gamma(ONE, ONE_COST, sample_time=1e-3, delay=5), ValueError, "commands under way"),
        (lambda: Plant(1, 1, dt=-1), ValueError, "dt"),
        (lambda: Plant(1, 1, 1, C=[1, 1], E=[1, 1, 1]), ControlDimension, "one matrix for each noise"),
        (lambda: ONE.with_integrators(["angle"]), ValueError, "'angle'"),
        (lambda: ONE.with_sensors([1, 2, 3]), ControlDimension, "Cy must have shape"),
        (lambda: ONE.with_sensors(I2, noise=[1, 2, 3]), ControlDimension, "noise must be"),
        (lambda: ONE.with_sensors(I2, noise=-1), ValueError, "noise must not"),
        (lambda: ONE.with_sensors(I2, Du=[1, 2, 3]), ControlDimension, "Du must have"),
        (lambda: ONE.with_sensors(["x[0]"]).with_integrators(["x[1]"]), ValueError, r"do not measure 'x\[1\]'"),
        (lambda: sh.hinf_norm(ONE.with_sensors([1, 0]), ONE_COST, [1, 2]), ControlDimension, "controls by sensors"),
        (lambda: ONE.with_sensors([1, 0], Du=1).decay_rate(-1), ValueError, "algebraic loop"),
        (lambda: sh.RobustPI().solve(ONE.with_sensors(I2), ONE_COST), ValueError, "no plant with sensors"),
        (lambda: sh.ModelFreePI().solve(ONE.with_sensors(I2), ONE_COST), ValueError, "no plant with sensors"),
        (lambda: sh.ModelBasedPI(method="nested").solve(ONE.with_sensors(I2), ONE_COST), ValueError, "state feedback"),
        (lambda: sh.ModelBasedPI().solve(ONE, ONE_COST).reduced(1), ValueError, "with_sensors"),
        (lambda: sh.from_generalized(control.ss(-1, 1, 1, 0), 1, 1), ControlDimension, "outputs to keep small"),
        (lambda: ONE.simulate([0, 1], w=1), ValueError, "with_sensors"),
        (lambda: ONE.simulate([0, 1], r=1), ValueError, "with_integrators"),
        (lambda: ONE.simulate([0, 1], limits=(1, 2)), ValueError, "limits must be"),
        (lambda: Plant(1, 1, dt=0.1).simulate([0, 1]), ValueError, "one step of the discrete plant"),
        (lambda: sh.ModelFreePI(estimator="integral", sample_time=0.1).solve(ONE, ONE_COST), ValueError, "'auto'"),
        (lambda: sh.RobustPI(disturbance=-1), ValueError, "disturbance must be"),
        (lambda: sh.hinf_norm(ONE, ONE_COST, [np.nan, 0]), ValueError, "K must be finite"),
        (lambda: ONE.simulate([0, 1, 1]), ValueError, "timepts must increase"),
        (lambda: ONE.simulate([0, 1], paths=10**10), ValueError, "the limit is"),
        (lambda: ONE.simulate([0, 1, 2], u=np.ones((2, 3))), ControlDimension, "u must have shape"),
        (lambda: sh.TrajectoryData([0, 1, 2], np.ones((3, 2)), np.ones(3)), ControlDimension, "time last"),
    ],
)
def test_bad_input_is_named(call, kind, words):
    with pytest.raises(kind, match=words):
        call()


def test_lists_of_noises():
    assert Plant(1, 1, C=[0.1, 0.2], D=[None, 0.3]).D.ravel().tolist() == [0, 0.3]
    assert Plant(I2, [0, 1], D=[[0, 1], [2, 0], [3, 3]]).nnoises == 3
    assert Plant(I2, [0, 1], C=I2, D=[0, 1]).nnoises == 1


def step(x, u, v, dt, rng):
    return x


LATE = {"sample_time": 1e-6, "delay": 1}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda sol: sh.Rig(step, nstates=10**7, ncontrols=1), "nstates is 10000000; the limit"),
        (lambda sol: sh.Rig(step, nstates=1, ncontrols=10**400), "ncontrols is .* the limit"),
        (lambda sol: sh.Rig(step, nstates=1, ncontrols=1, ndisturbances=1e7), "ndisturbances is .* the limit"),
        (lambda sol: ONE.simulate([0, 1], substeps=10**12), "substeps is .* the limit"),
        (lambda sol: sh.optimal_gamma(ONE, ONE_COST, **LATE), "commands under way"),
        (lambda sol: sh.RobustPI(**LATE).solve(ONE, ONE_COST), "commands under way"),
        (lambda sol: sh.ModelBasedPI(**LATE).minimize(ONE.with_sensors([1, 0]), ONE_COST), "commands under way"),
        (lambda sol: sh.hinf_norm(ONE, ONE_COST, sol, **LATE), "commands under way"),
        (lambda sol: ONE.decay_rate(sol.controller(), **LATE), "commands under way"),
        (lambda sol: ONE.simulate([0, 1], K=sol.K, **LATE), "commands under way"),
    ],
)
def test_limit_is_checked_before_anything_is_allocated(call, words, one):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=words):
            call(one)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
