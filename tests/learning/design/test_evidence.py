import numpy as np
import pytest

import stochhinf as sh

import oracles
from problems import ONE, ONE_COST, error, rig
from rigs import LAG_RATE, H, doubted, kinds, lag, sampled


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_doubts_are_shown_and_survive_saving(tmp_path, suffix):
    sol = doubted(lag(0, delay=1))
    sol.save(tmp_path / f"design{suffix}")
    for design in sol, sh.Solution.load(tmp_path / f"design{suffix}"):
        report = design.check_stabilizability()
        assert design.doubts == sol.doubts and kinds(design) == ["misfit"] and not report
        assert all("1 sample late" in text for text in (str(design), str(report), design._repr_html_()))


@pytest.mark.parametrize(("R", "holds"), [(1, True), (1e-3, False)])
def test_gain_is_judged_at_the_sample_time_of_the_log(R, holds):
    A, B, u = [[0, 1], [3, 0]], [[0], [1]], np.random.default_rng(0).standard_normal((1, 8000))
    sol = doubted(sh.TrajectoryData(*sampled(A, B, 0.1, u, 1, K=np.array([[7, 4]]), delivered=0.85)), sh.GameCost(1, R))
    assert ("sample time" not in kinds(sol)) == holds
    assert sol.check_stabilizability().checks["stable at the log's sample time"] == holds
    x = sampled(A, B, 0.1, u[:, :200], 2, K=sol.K, delivered=0.85)[1]
    assert (np.abs(x).max() < 100) == holds


def test_level_needs_a_disturbance():
    sol = doubted(lag(0, 2000), sh.GameCost(1, 1, 1e-3))
    assert kinds(sol) == ["no disturbance"] and "B2=" in sol.doubts[0].message
    assert not sol.check_stabilizability().checks["attains gamma"] and (sol.gamma_share, sol.gamma_bound) == (0, np.inf)


@pytest.mark.parametrize("estimator", ["auto", "integral"])
@pytest.mark.parametrize(("B2", "true"), [("controls", LAG_RATE), ([[4.0]], 4.0)])
def test_unlogged_disturbance_enters_where_the_user_says(estimator, B2, true):
    plant, cost = sh.StochasticLinearSystem(-LAG_RATE, LAG_RATE, true), sh.GameCost(1, 1, 1)
    sol, exact = doubted(lag(0, 5000), cost, B2=B2, estimator=estimator), sh.ModelBasedPI().solve(plant, cost)
    assert abs(sol.K - exact.K) < 4 * sol.K_stderr < 0.03 * exact.K and sol.check_stabilizability()
    assert sol.gamma_bound == pytest.approx(sh.hinf_norm(plant, cost, sol.K), rel=0.02)
    with pytest.raises(sh.InfeasibleGammaError):
        doubted(lag(0, 5000), cost.with_gamma(0.1), B2=B2, estimator=estimator)


@pytest.mark.parametrize("B2", ["states", [[1], [2]], np.nan])
def test_bad_B2_is_refused(B2):
    with pytest.raises(ValueError, match="B2"):
        doubted(lag(0), B2=B2)


def offset_log():
    """Return a lag that is at rest where x = u + v + 4."""
    inputs = np.random.default_rng(0).standard_normal((2, 5000)) + np.array([[3], [2]])
    t, x, _ = sampled([[-5]], [[5, 5]], H, inputs, 1, noise=0.002)
    return sh.TrajectoryData(t, x + 4, inputs[:1], inputs[1:])


@pytest.mark.parametrize(("given", "steady"), [(None, 0), ((None, None, 1.5), 1.5)])
def test_operating_point_is_an_equilibrium_for_the_stated_disturbance(given, steady):
    sol = doubted(offset_log(), sh.GameCost(1, 1, 3), operating_point=given)
    x0, u0, v0 = sol.operating_point
    assert v0 == steady and abs(x0 - u0 - steady - 4) < 0.01 and ("v0" in str(sol)) == bool(steady)


def test_given_point_that_is_no_equilibrium_is_doubted():
    assert not doubted(offset_log(), operating_point=(7, 3)).doubts
    sol = doubted(offset_log(), operating_point=(8, 3))
    assert kinds(sol)[0] == "operating point" and not sol.check_stabilizability()


@pytest.mark.slow
def test_gamma_bound_covers_the_true_level():
    sols = [sh.ModelFreePI(resamples=39).solve(rig(seed, 10), ONE_COST.with_gamma(0.7)) for seed in range(30)]
    levels, bounds = np.array([(sh.hinf_norm(ONE, sol.cost, sol.K), sol.gamma_bound) for sol in sols]).T
    assert np.mean(levels < bounds) > 0.8 and np.median(bounds / levels) < 1.1
    assert error(levels[0], oracles.bounded_real(ONE, ONE_COST, sols[0].K)) < 1e-4
