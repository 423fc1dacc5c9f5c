"""The margins of any controller, against python-control and against a search for instability."""

import pickle

import control
import numpy as np
import pytest
import scipy.optimize

import stochhinf as sh

import oracles
from problems import ranged, two_masses
from rigs import late_lags, named_log, response

Plant, s = sh.StochasticLinearSystem, control.tf("s")
CLASSICAL = ["gain_margin", "phase_margin"]
DOYLE = Plant([[1, 1], [0, 1]], [0, 1], [10, 10]).with_sensors([[1, 0]], noise=1), sh.GameCost(100 * np.ones((2, 2)), 1)


def plant_of(G):
    G = control.ss(G)
    return Plant(G.A, G.B, dt=G.dt).with_sensors(G.C, Du=G.D)


def random_loop(seed):
    """A stable loop: plain, conditionally stable, lightly damped, or with two controls. Every other one is digital."""
    rng, kind, digital = np.random.default_rng(seed), seed % 4, seed // 4 % 2
    for _ in range(200):
        a, b, c, gain = np.exp(rng.uniform(-1.5, 1.5, 4))
        if kind == 0:
            G, K = (1 - s * rng.choice([0, 0.3]) * a) / ((s + 1) * (s / b + 1) * (s / c / 5 + 1)), gain + a / 5 / s
        elif kind == 1:
            G = 1 / (s * (s - rng.choice([0, 0.1]) * a) * (s / 30 / b + 1))
            K = 3 * gain * (s + c / 2) * (s + a / 2) / (s * (s / 40 + 1))
        elif kind == 2:
            zeta, w = 10 ** rng.uniform(-5, -1.5), 3 * b
            G = 1 / (s * (s + 0.2)) + rng.choice([-1, 1]) * 10 ** rng.uniform(-4, -0.5) / (
                s**2 + 2 * zeta * w * s + w**2
            )
            K = gain * (s + c / 4) / (s / 10 + 1)
        if kind == 3:
            A, B, Cy = (rng.standard_normal(shape) for shape in ((4, 4), (4, 2), (2, 4)))
            F, L = (
                control.lqr(A, B, gain * np.eye(4), np.eye(2))[0],
                control.lqe(A, np.eye(4), Cy, np.eye(4), a * np.eye(2))[0],
            )
            G, K = control.ss(A, B, Cy, 0), control.ss(A - B @ F - L @ Cy, L, -F, 0)
        else:
            G, K = control.ss(G), control.ss(-K)
        h, delay = (0.03, rng.uniform(0, 0.1)) if digital else (0.0, 0.0)
        K, truth = K.sample(h, "bilinear") if digital else K, oracles.at_samples(G.A, G.B, G.C, h, delay)
        if oracles.loop_is_stable(truth, K):
            return plant_of(G), K, {"delay": delay} if digital else {}, truth
    raise AssertionError("no stable loop was drawn")


def broken(G, K, at):
    """L at a control or a sensor, by python-control's algebra."""
    L, at = (-K * G, at) if at < G.ninputs else (-G * K, at - G.ninputs)
    return control.feedback(L, np.diag(np.arange(L.ninputs) != at) * 1.0)[at, at]


def response_of(L, omega):
    points = np.exp(1j * omega * L.dt) if L.dt else 1j * omega
    return L.C @ np.linalg.solve(points[:, None, None] * np.eye(L.nstates) - L.A, L.B[None]) + L.D


def dense_frequencies(L):
    poles = np.concatenate([control.feedback(L, 1).poles(), L.poles(), L.zeros()]).astype(complex)
    poles = np.log(poles + 1e-300) / L.dt if L.dt else poles
    omega = np.append(
        np.geomspace(1e-3, 1e4, 2500), poles.imag[:, None] + poles.real[:, None] * np.linspace(-6, 6, 241)
    )
    omega = np.append(omega[(omega > 0) & (omega * (L.dt or 0) < np.pi)], [1e-6, np.pi / L.dt if L.dt else 1e8])
    return np.unique(omega)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:control", "ignore:stability_margins")
@pytest.mark.parametrize(
    "seed", [seed if seed < 16 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(200)]
)
def test_random_loops_agree_with_a_search_and_with_python_control(seed):
    plant, K, timing, G = random_loop(seed)
    table = sh.margins(plant, K, **timing)
    at = seed // 8 % len(table)
    row, L = table.iloc[at], broken(G, K, at)
    ours, searched = row[CLASSICAL].to_numpy(float), oracles.searched_margins(G, K, at)
    np.testing.assert_allclose(np.minimum(ours, [59, 179]), np.minimum(searched, [59, 179]), 1e-5, 1e-5)

    omega = dense_frequencies(L)
    values = response_of(L, omega)[:, 0, 0]
    disk = control.disk_margins(L, omega)[0]
    assert disk * (1 - 1e-3) < row.disk_margin < disk * (1 + 1e-6)
    assert row.sensitivity_peak == pytest.approx(np.abs(1 / (1 + values)).max(), rel=1e-3)
    gains, phases, _, _, crossovers, _ = control.stability_margins(
        control.frd(values, omega, smooth=True), returnall=True
    )
    assert row.phase_margin == pytest.approx(np.abs(phases).min(initial=np.inf), rel=2e-3)
    assert row.delay_margin == pytest.approx((np.radians(phases % 360) / crossovers).min(initial=np.inf), rel=2e-3)
    if 1e-3 < row.gain_margin_frequency < 0.99 * omega[-1] and row.gain_margin < 59:  # It finds none at the ends.
        assert row.gain_margin == pytest.approx(np.abs(20 * np.log10(gains)).min(), rel=2e-3)
        at_margin = response_of(L, np.array([row.gain_margin_frequency])).item()
        assert abs(np.log(-at_margin)) == pytest.approx(row.gain_margin * np.log(10) / 20, rel=1e-3)


def test_closed_forms():
    """L = 2/(s + 1)³ crosses -180° at √3 with the gain 1/4."""
    row = sh.margins(plant_of(1 / (s + 1) ** 3), 2).iloc[0]
    crossover = np.sqrt(2 ** (2 / 3) - 1)
    phase = np.pi - 3 * np.arctan(crossover)
    wanted = 20 * np.log10(4), np.sqrt(3), np.degrees(phase), crossover, phase / crossover
    names = ["gain_margin", "gain_margin_frequency", "phase_margin", "phase_margin_frequency", "delay_margin"]
    np.testing.assert_allclose(row[names].to_numpy(float), wanted, 1e-6)


@pytest.mark.parametrize(
    ("G", "gain", "wanted"),
    [
        (1 / s, 1, {"gain_margin": np.inf, "gain_margin_frequency": np.inf, "phase_margin": 90, "disk_margin": 2}),
        (1 / (s - 1), 3, {"gain_margin": 20 * np.log10(3), "gain_margin_frequency": 0}),
        (1 / (s + 1), 0.5, {"phase_margin": np.inf, "delay_margin": np.inf}),
        (1 / (s + 1), 0, {"gain_margin": np.inf, "sensitivity_peak": 1}),
        ((1 - s) / (s + 4), 0.5, {"gain_margin": 20 * np.log10(2), "gain_margin_frequency": np.inf}),
        ((s + 2) / (s + 1), 2, {"delay_margin": 0}),
        (control.tf(1, [1, -1], 0.1), 0.5, {"gain_margin": 20 * np.log10(4), "gain_margin_frequency": 10 * np.pi}),
        (control.tf(1, [1] + [0] * 40, True), 0.5, {"gain_margin": 20 * np.log10(2), "sensitivity_peak": 2}),
        (1 / (s - 1), 0.5, {"gain_margin": 0, "phase_margin": 0, "disk_margin": 0, "sensitivity_peak": np.inf}),
    ],
)
def test_margins_at_the_ends_and_those_that_do_not_exist(G, gain, wanted):
    table = sh.margins(plant_of(G), gain)
    assert not table.isna().any(axis=None)
    assert table.iloc[0][list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-6)


def test_a_resonance_that_barely_reaches_the_unit_circle_is_found():
    L = 1 / (s * (s + 1)) + 1e-3 / (s**2 + 2e-5 * 37.1 * s + 37.1**2)
    peak = np.abs(L(1j * np.linspace(37.09, 37.11, 200_001))).max()
    for share, crossings in (0.9999, 1), (1.0001, 3):
        gain = share / peak
        _, phases, _, _, omega, _ = control.stability_margins(gain * L, returnall=True)
        assert len(omega) == crossings
        found = sh.margins(plant_of(L), gain).delay_margin.iloc[0]
        assert found == pytest.approx((np.radians(phases % 360) / omega).min(), rel=1e-3)


def test_the_delay_margin_is_the_delay_that_makes_a_fast_digital_loop_unstable():
    plant = Plant([[0, 1], [0, -1]], [0, 1]).with_sensors([1, 0])
    margin = sh.margins(plant, 3, sample_time=0.02, delay=0.05).delay_margin.iloc[0]
    stable = [plant.is_mean_square_stable(3, sample_time=0.02, delay=0.05 + share * margin) for share in (0.995, 1.005)]
    assert stable == [True, False]


@pytest.mark.parametrize("timing", [{}, {"h": 0.1}, {"h": 0.1, "delay": 0.1}, {"h": 0.1, "delay": 0.17}])
def test_sensors_that_read_the_controls(timing):
    A, B, Cy, Du = [[0, 1], [-2, -0.3]], [0, 1], [[0, 1]], 0.3
    options = {"sample_time": timing.get("h"), "delay": timing.get("delay")}
    design = sh.ModelBasedPI(**options).solve(Plant(A, B, B).with_sensors(Cy, noise=0.1, Du=Du), sh.GameCost(1, 1))
    wanted = oracles.searched_margins(oracles.at_samples(A, B, Cy, **timing, Du=Du), design.controller())
    np.testing.assert_allclose(design.margins()[CLASSICAL].iloc[0], wanted, 1e-5)


@pytest.mark.parametrize("delay", [0, 0.25])
def test_a_state_feedback_has_a_row_for_each_control(delay):
    A, B = [[0, 1], [3, 0]], [[0, 0.2], [1, 0]]
    plant = Plant(A, B, inputs=["a", "b"]).with_integrators([[1, 0]])
    design = sh.ModelBasedPI(sample_time=0.1, delay=delay).solve(plant, sh.GameCost(1, 1))
    table, G = design.margins(), oracles.at_samples(A, B, np.eye(2), 0.1, delay)
    assert list(table.index) == ["a", "b"] and table.equals(sh.margins(plant, design))
    np.testing.assert_allclose(
        table[CLASSICAL], [oracles.searched_margins(G, design.controller(), i) for i in (0, 1)], 1e-5
    )
    np.testing.assert_allclose(sh.margins(plant, design.controller(), delay=delay), table, 1e-5)


def test_a_controller_without_the_plants_integrator_is_judged_without_it():
    plant = plant_of(1 / (s + 1) ** 3)
    np.testing.assert_allclose(sh.margins(plant.with_integrators(plant.sensors.Cy), 2), sh.margins(plant, 2), 1e-6)


def test_the_spinning_satellite_has_a_small_margin_only_for_both_loops_at_once():
    """Seiler, Packard and Gahinet (2020) give 0.0997 for it."""
    table = sh.margins(Plant([[0, 10], [-10, 0]], np.eye(2)).with_sensors([[1, 10], [-10, 1]]), np.eye(2))
    np.testing.assert_allclose(table[["phase_margin", "disk_margin"]], [[90, 2]] * 4, 1e-6)
    np.testing.assert_allclose(table.multiloop_disk_margin, 0.0997, 2e-3)


@pytest.mark.parametrize(("seed", "m"), [(0, 2), (1, 3), (2, 3), (3, 4)])
def test_the_multiloop_margin_is_that_of_the_best_scaling(seed, m):
    rng = np.random.default_rng(seed)
    A, B, units = rng.standard_normal((5, 5)), rng.standard_normal((5, m)), 10 ** rng.uniform(-4, 4, m)
    K = control.lqr(A, B, np.eye(5), np.eye(m))[0] + 0.1 * rng.standard_normal((m, 5))
    row = sh.margins(Plant(A, B * units), K / units[:, None]).iloc[0]

    def bound(omega):
        M = K @ np.linalg.solve(1j * omega * np.eye(5) - A + B @ K, B) - np.eye(m) / 2
        norm = lambda d: np.linalg.norm(M * np.exp(np.subtract.outer(*[np.append(0, d)] * 2)), 2)  # noqa: E731
        return scipy.optimize.minimize(norm, np.zeros(m - 1), method="Nelder-Mead", tol=1e-7).fun

    assert 1 / bound(row.multiloop_disk_margin_frequency) == pytest.approx(row.multiloop_disk_margin, rel=3e-4)
    assert max(map(bound, np.geomspace(1e-2, 1e2, 25))) < 1.0001 / row.multiloop_disk_margin


def test_loops_that_act_one_way_have_the_margin_of_the_weaker():
    table = sh.margins(Plant([[1, 0], [50, 0.5]], np.eye(2)), np.diag([3, 2.0]))
    np.testing.assert_allclose(table.multiloop_disk_margin, table.disk_margin.min(), 1e-6)


@pytest.mark.parametrize("seed", [1, 3, 6, 7])
def test_no_margin_depends_on_units(seed):
    (plant, K, timing, _), rng = random_loop(seed), np.random.default_rng(seed)
    x, u, y = (10 ** rng.uniform(-6, 6, n) for n in (plant.nstates, K.noutputs, K.ninputs))
    time, rate = 1e-5, 1 if K.dt else 1e5
    other = Plant(plant.A * x / x[:, None] / time, plant.B1 * u / x[:, None] / time)
    scaled = control.ss(rate * K.A, rate * K.B * y, K.C / u[:, None], K.D * y / u[:, None], K.dt * time)
    late = {name: value * time for name, value in timing.items()}
    found = sh.margins(other.with_sensors(plant.sensors.Cy * x / y[:, None]), scaled, **late)
    found["delay_margin"] /= time
    np.testing.assert_allclose(found.iloc[:, :6], sh.margins(plant, K, **timing).iloc[:, :6], 1e-5)


def test_the_worst_over_a_range_may_lie_inside_it():
    plant = ranged(lambda p: ([[0, 1], [0, -1]], [0, 1 + 40 * p * (1.37 - p)], [0, 1]), p=(0, 1)).with_sensors([1, 0])
    found, wanted = (sh.margins(own, 1, sample_time=0.02) for own in (plant, plant.at(p=0.685)))
    np.testing.assert_allclose(found.iloc[:, :6], wanted.iloc[:, :6], 1e-5)


def test_a_dip_between_the_coarse_points_of_a_range_is_found():
    def model(p):
        return [[0, 1], [0, -1]], [0, 1 + 6 / (1 + 1e5 * (p - 0.4137) ** 2) ** 8 + p], [0, 1]

    plant = ranged(model, p=(0, 1)).with_sensors([1, 0])
    found, wanted = (sh.margins(own, 1, sample_time=0.05) for own in (plant, plant.at(p=0.4137)))
    np.testing.assert_allclose(found.iloc[:, :5], wanted.iloc[:, :5], 2e-3)


def test_each_figure_of_a_list_is_its_own_worst_and_an_unstable_member_gives_none():
    plants = [Plant(1, gain) for gain in (0.6, 5)]
    table, each = sh.margins(plants, 2, sample_time=0.1), [sh.margins(own, 2, sample_time=0.1) for own in plants]
    assert (table.gain_margin.item(), table.delay_margin.item()) == (
        each[0].gain_margin.item(),
        each[1].delay_margin.item(),
    )
    assert sh.margins([*plants, Plant(1, 0.4)], 2).gain_margin.item() == 0


def test_a_narrow_range_of_instability_is_found_by_the_proof():
    plant = ranged(lambda p: (-1 + 2.5 / (1 + 1e7 * (p - 0.4137) ** 2), 1, 1), p=(0, 1))
    assert sh.margins(plant, 1).disk_margin.item() == 0


def test_intervals_of_a_learned_model_cover_the_truth():
    truth, covered = late_lags([0.9, 0.7], delay=2), []
    K = control.ss(1, 1, -0.08 / control.dcgain(truth), -1.5 / control.dcgain(truth), truth.dt)
    wanted = oracles.searched_margins(control.ss(truth), K)
    for rng in map(np.random.default_rng, range(5)):
        u = rng.standard_normal(400).repeat(3)
        y = response(truth, u)
        table = sh.margins(sh.identify(named_log(y + 0.1 * y.std() * rng.standard_normal(1200), u), order="auto"), K)
        low, high = (table[[name + end for name in CLASSICAL]].iloc[0].to_numpy() for end in ("_low", "_high"))
        assert (high - low > 0).all() and (high - low < 0.3 * np.array(wanted)).all()
        covered += [*((low < wanted) & (wanted < high))]
    assert sum(covered) >= 8


def test_the_report_of_doyles_loop_tells_of_its_margins_and_the_advice_is_code():
    report = sh.ModelBasedPI().solve(*DOYLE).check_stabilizability()
    first = str(report).splitlines()[0]
    assert (
        report and "all checks hold" not in first and "the margins are thin (0.058" in first and "thin" in repr(report)
    )
    assert isinstance(eval(first.partition("specs=")[2], vars(sh)), sh.Specs)
    assert report.margins.gain_margin.min() == pytest.approx(0.06, abs=0.01)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_reports_have_the_margins_of_the_plant_that_is_checked():
    design = sh.ModelBasedPI().solve(Plant(1, 1, inputs=["<u>"]), sh.GameCost(0, 1))
    reports = [design.check_stabilizability(plant) for plant in (None, Plant(1, 0.6), Plant(1, 0.1))]
    assert "all checks hold" in repr(reports[0]) and "gain 6.021 dB, phase 60 deg" in str(reports[0])
    assert "&lt;u&gt;" in reports[0]._repr_html_() and "<u>" not in reports[0]._repr_html_()
    assert reports[1] and "thin (1.584 dB" in repr(reports[1])
    assert not reports[2] and "thin" not in repr(reports[2]) and "gain 0 dB" in str(reports[2])


def test_thin_margins_of_one_member_are_told():
    plant = ranged(lambda b: (1, b, 1), b=(0.6, 1))
    report = sh.ModelBasedPI().solve(plant.at(b=1), sh.GameCost(0, 1)).check_stabilizability(plant)
    assert report and "thin (1.584 dB" in repr(report)


@pytest.mark.parametrize("timing", [{}, {"sample_time": 0.05, "delay": 0.07}])
def test_open_loop_is_that_of_python_control(timing):
    (A, B, B2), Cy = two_masses(), np.eye(4)[:2]
    plant = Plant(A, B, B2).with_sensors(Cy, noise=0.1, names=["near", "far.end"])
    design = sh.ModelBasedPI(**timing).solve(plant, sh.GameCost(1, 1))
    G, K, omega = oracles.at_samples(A, B, Cy, *timing.values()), design.controller(), np.geomspace(0.01, 30, 20)
    for at, name in enumerate([None, "near", "far.end"]):
        np.testing.assert_allclose(
            response_of(design.open_loop(name), omega), response_of(broken(G, K, at), omega), 1e-7
        )
    both = design.open_loop(["near", "far.end"])
    np.testing.assert_allclose(response_of(both, omega), response_of(-G * K, omega), 1e-7)
    assert both.dt == G.dt
    with pytest.raises(ValueError, match=r"none of the controls and sensors .*with_sensors"):
        design.open_loop("x[2]")
