"""A span of a log, and a slower rate."""

import control
import numpy as np
import pytest

import stochhinf as sh

from problems import error

PLANT = sh.StochasticLinearSystem([[0, 1], [-2, -1]], [0, 1], states=["angle", "rate"], name="arm")
T = 0.01 * np.arange(600)


def test_span_keeps_its_ends_its_times_and_its_labels():
    short = PLANT.simulate(T[:31], 1)
    data = sh.TrajectoryData.concatenate([PLANT.simulate(T, 1, u=np.sin), short])
    part = data.between(0.3, 0.57)
    assert len(part) == 1 and np.array_equal(part.t, T[30:58]) and np.array_equal(part.u, data[0].u[..., 30:58])
    assert part.state_labels == ["angle", "rate"] and part.name == "arm"
    assert len(data.between(stop=0.2)) == 2 and data.between(5).t[-1] == T[-1] and len(data[0].t) == 600


def test_slower_log_of_held_inputs_is_still_exact():
    u = np.random.default_rng(0).standard_normal(120).repeat(5)
    slow = PLANT.simulate(T, [1, 0], u=u).between(0.52).downsample(0.05)
    assert slow.t == pytest.approx(T[55::5]) and np.array_equal(slow.u.ravel(), u[55::5])
    step = PLANT.to_statespace().sample(0.05)
    assert error(slow.x[:, 0, 1:], step.A @ slow.x[:, 0, :-1] + step.B @ slow.u[:, 0, :-1]) < 1e-12


def test_faster_input_is_averaged_over_time_with_a_warning():
    data = sh.TrajectoryData([0, 0.9, 2, 3, 4], np.arange(5), [1, 3, 0, 4, 9], np.ones(5))
    with pytest.warns(sh.StochHinfWarning, match=r"^'u\[0\]' changed"):
        slow = data.downsample(2)
    assert slow.x.ravel().tolist() == [0, 2, 4] and slow.u.ravel() == pytest.approx([2.1, 2, 9])


def test_each_run_is_brought_to_the_rate_and_a_discrete_plant_stays_so():
    logs = [PLANT.simulate(t, 1) for t in (T, T[::2], T[:3])]
    slow = sh.TrajectoryData.concatenate(logs).downsample(0.04)
    assert len(slow) == 2 and slow.t == pytest.approx(T[::4])
    u = np.random.default_rng(1).standard_normal(300).repeat(2)
    steps = sh.StochasticLinearSystem(0.9, 1, C=0.01, dt=0.01).simulate(T, 1, u=u, seed=0).downsample(0.02)
    model = sh.identify(steps)
    assert model.dt == pytest.approx(0.02) and (model.A.item(), model.B1.item()) == pytest.approx((0.81, 1.9), rel=0.02)


def test_interpolated_inputs_keep_their_slopes():
    def logged(t):
        u = np.interp(t, T[::4], np.random.default_rng(2).standard_normal(150))
        return sh.TrajectoryData.from_response(control.forced_response(PLANT.to_statespace(), t, u), interpolated=True)

    slow, direct = logged(T).between(1).downsample(0.04), logged(T[::4]).between(1)
    assert error(slow.u[..., :-1], direct.u[..., :-1]) < 1e-12
    assert error(slow._samples.ramps, direct._samples.ramps) < 1e-12


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda data: data.between(7), "own times go from 0 to 5.99 s"),
        (lambda data: data.between(2, 1), "from 2 to 1 s"),
        (lambda data: data.between("1"), "start must be a time"),
        (lambda data: data.between(stop=np.nan), "stop must be a time"),
        (lambda data: data.downsample(0.025), "whole multiple of the log's 0.01 s"),
        (lambda data: data.downsample(0.001), "such as 0.01"),
        (lambda data: data.downsample(50), "no run lasts"),
        (lambda data: data.downsample(0), "sample_time"),
    ],
)
def test_bad_cuts_are_refused(cut, message):
    with pytest.raises(ValueError, match=message):
        cut(PLANT.simulate(T, 1))
