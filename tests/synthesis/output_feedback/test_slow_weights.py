"""Mixed sensitivity with slow weights and integrating plants, against a Riccati equation in 60 digits."""

import control
import mpmath
import numpy as np
import pytest

import stochhinf as sh

pytestmark = pytest.mark.filterwarnings("ignore:connect")
s = control.tf("s")
PLANTS = {
    "lags": 4 / ((0.5 * s + 1) * (3 * s + 1)),
    "servo": 30 / (s * (s + 0.4)),
    "resonant servo": 2.5 * (1 - s / 20) / (s * (s**2 / 1100 + s / 500 + 1)),
    "flexible mass": 9 * (s / 40 + 1) / (s**2 * (s**2 / 100 + s / 250 + 1)),
    "zero on the right": (2 - s) / ((s + 1) * (s + 3)),
}


def mixed(name, floor, peak=2.0, bandwidth=3.0, effort=0.2):
    return control.augw(PLANTS[name], (s / peak + bandwidth) / (s + bandwidth * floor), control.tf(effort, 1))


def swept(name, floor, K, peak=2.0, bandwidth=3.0, effort=0.2):
    """Return the largest gain of that problem on a fine grid."""
    w = 1j * np.geomspace(1e-11, 1e7, 20000)
    parts = [(w / peak + bandwidth) / (w + bandwidth * floor), effort * K(w)]
    return (np.linalg.norm(parts, axis=0) / np.abs(1 + PLANTS[name](w) * K(w))).max()


def full_information_attains(P, gamma):
    """Tell whether a controller that sees x and the disturbance attains γ. One with a sensor can do no better."""
    with mpmath.workdps(60):
        A, B, C, D = (mpmath.matrix(X.tolist()) for X in (P.A, P.B, P.C[:2], P.D[:2]))
        n, inverse = A.rows, (D.T * D - mpmath.diag([gamma**2, 0])) ** -1
        drift, G, Q = A - B * inverse * D.T * C, B * inverse * B.T, C.T * (mpmath.eye(2) - D * inverse * D.T) * C
        blocks = [[np.array(X.tolist()) for X in row] for row in ((drift, -G), (-Q, -drift.T))]
        values, vectors = mpmath.eig(mpmath.matrix(np.block(blocks).tolist()))
        stable = np.array(vectors.tolist())[:, [value.real < -1e-25 for value in values]]
        if gamma <= abs(P.D[0, 0]) or stable.shape[1] != n:
            return False
        X = mpmath.matrix(stable[n:].tolist()) * mpmath.matrix(stable[:n].tolist()) ** -1
        return min(mpmath.eigh((X + X.H) / 2, eigvals_only=True)) > -1e-25


@pytest.mark.parametrize("floor", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("name", PLANTS)
def test_least_level_is_least(name, floor):
    P = mixed(name, floor)
    plant, cost = sh.from_generalized(P, 1, 1)
    least = sh.optimal_gamma(plant, cost)
    assert full_information_attains(P, least) and not full_information_attains(P, least / 1.002)
    sol = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.02 * least))
    assert sh.hinf_norm(plant, cost, sol) == pytest.approx(swept(name, floor, sol.controller()), rel=1e-4)
    assert plant.is_mean_square_stable(sol.controller())
    with pytest.raises(sh.StochHinfError):
        sh.ModelBasedPI().solve(plant, cost.with_gamma(least / 1.003))


@pytest.mark.parametrize(
    ("name", "floor"),
    [
        ("servo", 1e-4),
        ("resonant servo", 1e-8),
        *(pytest.param(name, 1e-7, marks=pytest.mark.slow) for name in PLANTS),
    ],
)
def test_digital_design_is_as_good_as_tustins_rule(name, floor):
    (plant, cost), h = sh.from_generalized(mixed(name, floor), 1, 1), 0.001
    continuous = sh.optimal_gamma(plant, cost)
    analogue = sh.ModelBasedPI().solve(plant, cost.with_gamma(1.01 * continuous)).controller()
    tustin = sh.hinf_norm(plant, cost, analogue.sample(h, "tustin"))
    assert tustin == pytest.approx(swept(name, floor, lambda w: analogue(w) * np.exp(-w * h / 2)), rel=3e-3)
    assert 0.999 * continuous < sh.optimal_gamma(plant, cost, sample_time=h) < 1.005 * tustin


def test_norm_of_a_pi_loop_at_a_high_rate():
    h, pi = 0.001, 0.8 + 0.5 / s
    plant, cost = sh.from_generalized(mixed("lags", 1e-7), 1, 1)
    late = swept("lags", 1e-7, lambda w: pi(w) * np.exp(-w * h / 2))
    assert sh.hinf_norm(plant, cost, pi.sample(h, "tustin")) == pytest.approx(late, rel=1e-3)  # ωh is 1e-3.


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.02}])
def test_step_shows_the_outputs_while_they_settle(timing):
    P = mixed("lags", 1e-6)
    P = control.ss(P, inputs=["set point", "valve"], outputs=["weighted error", "weighted effort", "error"])
    plant, cost = sh.from_generalized(P, 1, 1)
    plot = sh.ModelBasedPI(**timing).solve(plant, cost.with_gamma(2)).plot_step()
    names = [panel.get_ylabel().replace("\n", " ") for panel in plot.axes[:, 0]]
    assert names == ["error", "weighted error", "weighted effort", "valve"]
    t, error = plot.lines[0, 0][0].get_data()
    last_outside = t[np.abs(error) > 0.02][-1]
    assert error.max() == pytest.approx(1, abs=0.02) and t[-1] / 15 < last_outside < t[-1] / 1.2
