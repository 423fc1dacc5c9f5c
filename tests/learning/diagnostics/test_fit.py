import numpy as np
import pytest

import stochhinf as sh

from problems import TWO, TWO_LQR, explored, rig
from rigs import doubted, lag, levitator, pendulum, sampled


@pytest.mark.parametrize("options", [{}, {"sensor": 0.02}, {"additive": 0.1, "offsets": [1, 2, 3, 4]}])
def test_linear_logs_pass(options):
    assert all(sh.check_fit(rig(seed, 30, **options))["fits"].all() for seed in range(3))


@pytest.mark.parametrize(
    "seen",
    [lambda x, _: x[:2], lambda x, noise: x[:2] + 0.02 * noise[:2], lambda x, _: x + 0.3 * x**3],
    ids=["missing states", "missing states and sensor noise", "nonlinear"],
)
def test_other_logs_warn(seen):
    data = explored(TWO, 0, 20, np.linspace(0, 10, 201), [1, 0, 0, 0], TWO_LQR)
    x = seen(data.x, np.random.default_rng(1).standard_normal(data.x.shape))
    with pytest.warns(sh.StochHinfWarning, match="does not explain the log") as caught:
        assert not sh.check_fit(sh.TrajectoryData(data.t, x, data.u, data.v))["fits"].all()
    assert caught[0].filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"tails": True}, {"sensor": 0.01}, {"step": 0.02}, {"wobble": 0.3}, {"x0": 30}, {"prbs": True}],
    ids=lambda options: next(iter(options), "plain"),
)
def test_at_most_two_of_forty_linear_logs_are_doubted(options):
    assert sum(bool(doubted(lag(seed, **options), resamples=10).doubts) for seed in range(40)) <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delay": 1}, "the input acts 1 sample late"),
        ({"delay": 1, "hold": 20}, "the input acts 1 sample late"),
        ({"delay": 1, "sensor": 0.01}, "the input acts 1 sample late"),
        ({"delay": 1, "tails": True, "x0": 30}, "the input acts 1 sample late"),
        ({"delay": 3}, "the input acts 3 samples late"),
        ({"delay": 0.5, "noise": 1e-4}, "the input acts 0.5 samples late"),
    ],
)
def test_delay_in_300_samples_is_named(options, words):
    for seed in range(5):
        sol = doubted(lag(seed, **options))
        assert words in sol.doubts[0].message and "for longer" not in str(sol)
        assert not sol.check_stabilizability().checks["data confirms the model"]


def test_only_the_late_input_is_named():
    for seed in range(5):
        u = np.random.default_rng(seed).standard_normal((2, 100)).repeat(3, axis=1)
        t, x, u = sampled([[0, 1], [-4, -1]], [[0, 1], [2, 0]], 0.05, u, seed + 9, noise=0.005, delays=[0, 2])
        message = doubted(sh.TrajectoryData(t, x, u, inputs=["prompt", "slow"])).doubts[0].message
        assert "2 samples late ('slow'" in message and "prompt" not in message


@pytest.mark.parametrize(("make", "cause"), [(levitator, "state is missing"), (pendulum, "plant is nonlinear")])
def test_rigs_that_no_linear_model_explains(make, cause):
    for seed in range(3):
        with pytest.warns(sh.StochHinfWarning, match=cause):
            assert not sh.check_fit(make(seed))["fits"].all()


def test_refusal_names_the_misfit():
    with pytest.raises(sh.InfeasibleGammaError, match=r"1 sample late.*least attainable"):
        doubted(lag(0, delay=1), sh.GameCost(1, 1, 0.1), B2="controls")


def test_lack_of_evidence_is_no_pass():
    with pytest.warns(sh.StochHinfWarning, match="cannot confirm.*noise is so strong"):
        assert not sh.check_fit(lag(0, 100, noise=1))["fits"].any()
    with pytest.warns(sh.StochHinfWarning, match="cannot confirm.*too short"):
        assert not sh.check_fit(explored(TWO, 0, 500, [0, 0.1], np.random.default_rng(1).random((4, 500))))[
            "fits"
        ].any()


@pytest.mark.slow
@pytest.mark.parametrize("size", [300, 4000])
def test_at_most_two_of_forty_logs_of_a_slow_stable_plant_are_doubted(size):
    doubts = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A, u = (
            [[0, 1, 0], [-rng.uniform(2, 8), -1, 1], [0, 0, -4]],
            rng.standard_normal((1, size // 4)).repeat(4, axis=1),
        )
        doubts += bool(
            doubted(sh.TrajectoryData(*sampled(A, [0, 0, 4], 0.02, u, seed + 99, noise=0.002)), resamples=100).doubts
        )
    assert doubts <= 2
