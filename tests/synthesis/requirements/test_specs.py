"""Designs from specifications, judged by a search for instability and by python-control's simulation."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import control
import numpy as np
import pytest

import stochhinf as sh
from stochhinf.identified import estimate_of

import oracles
from problems import heater, ranged
from rigs import late_lags, named_log, response

Plant, Specs, Structure, ROUGH = sh.StochasticLinearSystem, sh.Specs, sh.Structure, sh.GameCost(1, 1)
MOTOR = [[0, 1], [0, -2]], [0, 5], [0, 1]
SERVO = Plant(*MOTOR, states=["angle", "speed"], inputs=["volts", "load"]).with_integrators(["angle"])
SENSED, TANK = SERVO.with_sensors(["angle"], noise=0.01), Plant(-1, 1, 1, states=["level"]).with_integrators(["level"])
SPECS = Specs(gain_margin=9, phase_margin=50, step=2, settling_time=1.5, overshoot=0.04, max_input=6)
DIGITAL = {"sample_time": 0.05, "delay": 0.03}


def assert_meets(specs, G, K, places=(0,)):
    for at in places:
        gain, phase = oracles.searched_margins(G, K, at, points=100)
        assert gain >= (specs.gain_margin or 0) and phase >= (specs.phase_margin or 0)
    if specs.settling_time:
        settling, overshoot, command = oracles.simulated_step(G, K, 20 * specs.settling_time, size=specs.step)
        assert settling <= 1.001 * specs.settling_time and command <= (specs.max_input or np.inf)
        assert specs.overshoot is None or overshoot <= max(specs.overshoot, 1e-4)


def two_degrees(kp, ki, kd, weight):
    return control.ss(np.diag([0, -30]), [[-1, 1], [-30, 0]], [[ki, -30 * kd]], [[-kp - 30 * kd, weight * kp]])


FORMS = {
    "gain": (SERVO, None),
    "full": (SENSED, None),
    "pid": (SENSED, Structure.pid()),
    "order": (SENSED, Structure.order(3)),
    "static": (SERVO, Structure.static()),
    "own": (SENSED, Structure(two_degrees, {"kp": 1, "ki": 1, "kd": 0.3, "weight": 1})),
}


@pytest.mark.parametrize(
    ("form", "timing"),
    [
        pytest.param(form, timing, marks=[] if form == "gain" else pytest.mark.slow, id=f"{form} {name}")
        for form in FORMS
        for name, timing in (("continuous", {}), ("digital", DIGITAL))
    ],
)
def test_every_form_meets_them_and_keeps_them_in_its_file(form, timing, tmp_path):
    plant, structure = FORMS[form]
    design = sh.ModelBasedPI(specs=SPECS, structure=structure, **timing).solve(plant, ROUGH)
    G = oracles.at_samples(*MOTOR[:2], np.eye(len(plant.sensor_labels) or 2, 2), *timing.values())
    assert_meets(SPECS, G, K := design.controller())
    report = design.check_stabilizability()
    assert report and [name for name in report.checks if "meets" in name] == [f"meets {name}" for name in SPECS.stated]
    for name in "design.npz", "design.mat":
        design.save(tmp_path / name)
        loaded = sh.Solution.load(tmp_path / name)
        assert loaded.specs == SPECS and np.array_equal(loaded.controller().D, K.D)
    t = np.arange(0, 3, 0.05)
    simulated = plant.simulate(t, 0, K=loaded, r=2, hold=False)
    assert np.abs(simulated.x[0, 0, t >= 1.5] - 2).max() <= 0.1 < np.abs(simulated.x[0, 0, t < 1.3] - 2).min() + 0.1


@pytest.mark.slow
def test_the_report_has_the_figures_of_a_simulation():
    design = sh.ModelBasedPI(specs=SPECS, **DIGITAL).solve(SERVO, ROUGH)
    G = oracles.at_samples(*MOTOR[:2], np.eye(2), *DIGITAL.values())
    settling, overshoot, command = oracles.simulated_step(G, design.controller(), 30, size=2)
    rows = {
        line.split()[1]: line.split()[3]
        for line in str(design.check_stabilizability()).splitlines()
        if "meets " in line
    }
    assert float(rows["settling_time"]) == pytest.approx(settling) and float(rows["max_input"]) == pytest.approx(
        command, 1e-3
    )
    assert float(rows["overshoot"].rstrip("%")) == pytest.approx(100 * overshoot, abs=0.02)
    slower = Plant(MOTOR[0], [0, 1], [0, 1])
    assert not design.check_stabilizability(slower).checks["meets settling_time"]


def test_specifications_that_are_met_anyway_leave_the_optimal_gain():
    plant = Plant(*MOTOR, C=0.2 * np.eye(2))
    for cost in ROUGH, ROUGH.with_gamma(0.3):
        tuned = sh.ModelBasedPI(specs=Specs(phase_margin=30)).solve(plant, cost)
        np.testing.assert_allclose(tuned.K, sh.ModelBasedPI().solve(plant, cost).K, 0.03)


def test_the_cost_is_the_least_that_meets_them():
    """For dx = (x + u) dt the cost (1 + k²)/(2k - 2) is least at k = 2.41, and the gain margin is k."""
    design = sh.ModelBasedPI(specs=Specs(gain_margin=20)).solve(Plant(1, 1, 1), ROUGH)
    assert 10 <= design.K.item() < 10.3


@pytest.mark.parametrize("options", [{}, {"sample_time": 0.02}])
def test_the_decay_rate_includes_the_noise(options):
    """E x² decays at 2k - 2 - 1, so the rate 7 needs k = 5."""
    plant = Plant(1, 1, 1, C=1)
    design = sh.ModelBasedPI(specs=Specs(decay_rate=7), **options).solve(plant, ROUGH)
    assert 7 <= plant.decay_rate(design) < 7.2 and design.K.item() == pytest.approx(5, rel=0.1)


@pytest.mark.slow
def test_minimize_finds_the_least_level_that_has_the_margins():
    plant = Plant([[0, 1], [0, -1]], [0, 1], [0, 1]).with_sensors([1, 0])
    solver, cost = (
        sh.ModelBasedPI(specs=Specs(phase_margin=45), structure=Structure.static()),
        sh.GameCost([[1, 0], [0, 0]], 1e-6),
    )
    design = solver.minimize(plant, cost)
    assert 0.95 * 2**0.5 < design.parameters["K"].item() <= 2**0.5  # k/(s² + s) has 45° at k = √2.
    with pytest.raises(sh.ConvergenceError, match=r"that meets the specifications for gamma .* or relax the spec"):
        solver.solve(plant, cost.with_gamma(design.cost.gamma / 2))


def test_no_overshoot_and_fixed_weights_on_the_reference():
    specs, form = Specs(overshoot=0, settling_time=1), Structure.pid(kd=0, b=0)
    design = sh.ModelBasedPI(specs=specs, structure=form).solve(TANK, ROUGH)
    assert_meets(specs, control.ss(-1, 1, 1, 0), design.controller())
    assert design.parameters["b"] == 0 and design.controller().D[0, 1] == 0


def test_the_weights_of_a_pid_are_those_of_its_formula():
    design = sh.ModelBasedPI(structure=Structure.pid(b=0.4, c=0.1)).solve(SENSED, ROUGH)
    (kp, ki, kd, tf, b, c), s = design.parameters.values(), 0.7j
    wanted = [-(kp + ki / s + kd * s / (tf * s + 1)), b * kp + ki / s + c * kd * s / (tf * s + 1)]
    np.testing.assert_allclose(design.controller()(s)[0], wanted, 1e-9)
    with pytest.raises(ValueError, match="weight the reference, and the plant has none"):
        sh.ModelBasedPI(structure=Structure.pid(b=0.5)).solve(Plant(-1, 1, 1), ROUGH)


@pytest.mark.slow
def test_two_loops_under_a_mask_keep_their_own_references():
    A, B = [[-1, 0.5], [0.2, -2]], [[1, 0.3], [0.2, 1]]
    plant, specs = Plant(A, B, B).with_integrators(np.eye(2)), Specs(step=[1, 3], settling_time=1, max_input=[4, 12])
    design = sh.ModelBasedPI(specs=specs, structure=Structure.static(np.tile(np.eye(2), 2))).solve(plant, ROUGH)
    assert design.parameters["Kr"][0, 1] == design.parameters["Kr"][1, 0] == 0
    for i in 0, 1:
        found = oracles.simulated_step(control.ss(A, B, np.eye(2), 0), design.controller(), 10, output=i, reference=i)
        assert found[0] <= 1.001 and found[2] * specs.step[i] <= specs.max_input[i]


@pytest.mark.slow
def test_the_other_outputs_settle_too():
    """The second output is slow and strongly coupled, and the cost would leave it to drift back."""
    A, B = [[-1, 0], [2, -0.1]], np.eye(2)
    design = sh.ModelBasedPI(specs=Specs(step=[1, 0.5], settling_time=2)).solve(
        Plant(A, B, B).with_integrators(B), sh.GameCost(1, 100)
    )
    t = np.linspace(0, 40, 2001)
    for r in np.diag([1, 0.5]):
        x = design.plant.simulate(t, K=design, r=r, hold=False).x[:2, 0, t >= 2]
        assert (np.abs(x - r[:, None]).max(axis=1) <= [0.05, 0.025]).all()


@pytest.mark.slow
def test_a_margin_can_be_relaxed_until_it_is_thin():
    """A PD on this levitator cannot have 23° beside 6 dB."""
    plant = Plant([[0, 1, 0], [1, 0, 1], [0, 0, -4]], [0, 0, 4], [0, 1, 0]).with_sensors([1, 0, 0], noise=0.1)
    solver = sh.ModelBasedPI(
        specs=Specs(gain_margin=6, phase_margin=60), structure=Structure.pid(ki=0, tf=0.1), sample_time=0.1
    )
    with pytest.raises(sh.UnmetSpecsError) as caught:
        solver.solve(plant, ROUGH)
    assert 5 < caught.value.relax["phase_margin"] < 23


@pytest.mark.slow
def test_margins_hold_at_every_sensor_unless_places_are_named():
    A, B, Cy = [[0, 1], [4, 0]], [0, 1], np.eye(2)
    plant, G = Plant(A, B, B).with_sensors(Cy, noise=[0.5, 0.02], names=["angle", "rate"]), oracles.at_samples(A, B, Cy)
    everywhere, named = (Specs(gain_margin=10, phase_margin=45, at=at) for at in (None, "angle"))
    designs = [sh.ModelBasedPI(specs=specs).solve(plant, ROUGH) for specs in (everywhere, named)]
    assert_meets(everywhere, G, designs[0].controller(), (0, 1, 2))
    assert_meets(named, G, designs[1].controller(), (1,))
    assert designs[1].margins().gain_margin.min() < 10


@pytest.mark.slow
@pytest.mark.parametrize("listed", [False, True])
def test_they_hold_for_every_plant(listed):
    plant = ranged(heater, gain=(0.7, 1.5), lag=(0.5, 2))
    members = [plant.at(gain=gain, lag=lag) for gain in (0.7, 1.1, 1.5) for lag in (0.5, 0.9, 2)]
    Cy, specs = np.eye(1, plant.nstates), Specs(gain_margin=8, phase_margin=50, settling_time=6, overshoot=0.08)
    served = [own.with_integrators(Cy).with_sensors(Cy, noise=0.05) for own in (members if listed else [plant])]
    design = sh.ModelBasedPI(specs=specs, structure=Structure.pid()).solve(served, ROUGH)
    for member in members:
        assert_meets(specs, oracles.at_samples(member.A, member.B1, Cy), design.controller())
    assert design.check_stabilizability()


@pytest.fixture(scope="module")
def learned():
    truth, rng = late_lags([0.9, 0.7], delay=2), np.random.default_rng(0)
    u = rng.standard_normal(150).repeat(3)
    y = response(truth, u)
    data = named_log(y + 0.2 * y.std() * rng.standard_normal(len(u)), u)
    return data, sh.identify(data, order="auto", B2="controls", resamples=100)


@pytest.mark.slow
def test_they_hold_on_nineteen_in_twenty_resamples(learned):
    model, specs = learned[1], Specs(gain_margin=8, phase_margin=55, settling_time=25 * learned[1].dt, overshoot=0.05)
    design = sh.ModelBasedPI(specs=specs, structure=Structure.pid()).solve(
        model.with_integrators(["y"]), sh.GameCost(1, 1e-3)
    )
    stack, K, met = estimate_of(model).resamples, design.controller(), 0
    for F in stack.F[1:]:
        G = control.ss(F[:, : len(F)], F[:, [len(F)]], model.sensors.Cy @ stack.states, 0, model.dt)
        (gain, phase), (time, overshoot, _) = (
            oracles.searched_margins(G, K, points=20),
            oracles.simulated_step(G, K, 300 * model.dt),
        )
        met += gain >= 8 and phase >= 55 and time <= 1.001 * specs.settling_time and overshoot <= 0.05
    assert met >= 95 and design.check_stabilizability() and "of the resamples" in str(design.check_stabilizability())


@pytest.mark.slow
def test_model_free_designs_take_margins(learned):
    specs = Specs(gain_margin=12, phase_margin=60)
    for design in (
        sh.ModelFreePI(order="auto", B2="controls", specs=specs, resamples=40).minimize(
            learned[0], sh.GameCost(1, 1e-3)
        ),
        sh.ModelFreePI(specs=specs, sample_time=0.1, paths=300, seed=0, resamples=40).solve(
            Plant(1, 1, 1, C=0.1), ROUGH
        ),
    ):
        assert design.check_stabilizability() and design.margins().gain_margin.min() >= 12


@pytest.mark.slow
def test_an_error_says_what_is_missed_and_its_advice_works():
    """With |u| ≤ 1.2 the level 1.2 (1 - exp(-t)) reaches 0.95 at 1.57 s, and no controller is faster."""
    specs = Specs(settling_time=0.5, max_input=1.2, phase_margin=30)
    with pytest.raises(sh.UnmetSpecsError, match=r"not found, though one may exist.* Relax max_input: with") as caught:
        sh.ModelBasedPI(specs=specs).solve(TANK, ROUGH.with_gamma(5))
    error = pickle.loads(pickle.dumps(caught.value))
    assert list(error.relax) == ["max_input", "settling_time"] and 1.57 < error.relax["settling_time"] < 2.3
    assert 0.95 / (1 - np.exp(-0.5)) < error.reached["max_input"] <= error.relax["max_input"] < 3.5
    assert f"max_input is {error.reached['max_input']:.4g} at 'u[0]', for 1.2" in str(error)
    failed = [name for name, holds in error.design.check_stabilizability().checks.items() if not holds]
    assert failed == ["meets max_input"] and error.design.cost.gamma == np.inf
    for name, limit in error.relax.items():
        assert sh.ModelBasedPI(specs=Specs(**specs.stated | {name: limit})).solve(TANK, ROUGH).check_stabilizability()


@pytest.mark.slow
def test_an_error_says_so_if_no_single_relaxation_is_enough():
    solver = sh.ModelBasedPI(specs=Specs(gain_margin=40, phase_margin=85), sample_time=0.2)
    with pytest.raises(sh.UnmetSpecsError, match=r"gain_margin is .*; phase_margin is .* relax several") as caught:
        solver.minimize(Plant(1, 1, 1), ROUGH)
    assert not caught.value.relax and caught.value.design.check_stabilizability().stable


@pytest.mark.slow
def test_a_learned_model_carries_its_best_design_too(learned):
    solver = sh.ModelBasedPI(specs=Specs(settling_time=learned[1].dt), structure=Structure.pid(kd=0))
    for call in solver.solve, solver.minimize:
        with pytest.raises(sh.UnmetSpecsError, match="Relax settling_time") as caught:
            call(learned[1].with_integrators(["y"]), ROUGH)
        assert caught.value.design.stable_share > 0.9


@pytest.mark.slow
def test_reduced_and_start_keep_them_and_an_executor_changes_nothing():
    specs = Specs(phase_margin=50, settling_time=3, overshoot=0.04)
    design = sh.ModelBasedPI(specs=specs).solve(SENSED, ROUGH)
    G = oracles.at_samples(*MOTOR[:2], [1, 0])
    for other in design.reduced(2), sh.ModelBasedPI(specs=specs).solve(SENSED, sh.GameCost(1, 5), start=design):
        assert other.specs == specs
        assert_meets(specs, G, other.controller())
    with ProcessPoolExecutor(2) as pool:
        shared = sh.ModelBasedPI(specs=specs, executor=pool).solve(SENSED, ROUGH)
    np.testing.assert_array_equal(shared.controller().B, design.controller().B)


@pytest.mark.slow
@pytest.mark.parametrize(("time", "volts", "angle"), [(1e-4, 1e3, 1e-5), (1e4, 1e-3, 1e5)])
def test_they_are_met_in_any_units(time, volts, angle):
    A, B1, B2 = np.array(MOTOR[0]) / time, np.array(MOTOR[1]) * angle / volts / time, np.array(MOTOR[2]) * angle / time
    plant = Plant(A, B1, B2).with_integrators([1, 0]).with_sensors([1, 0], noise=0.01 * angle)
    specs = Specs(**SPECS.stated | {"settling_time": 1.5 * time, "max_input": 6 * volts}, step=2 * angle)
    assert_meets(
        specs, oracles.at_samples(A, B1, [1, 0]), sh.ModelBasedPI(specs=specs).solve(plant, ROUGH).controller()
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "at least one of"),
        ({"overshoot": 10}, "write 0.1 for 10%"),
        ({"phase_margin": 180}, "below 180"),
        ({"gain_margin": -6}, "gain_margin must be a finite positive"),
        ({"settling_time": np.nan}, "settling_time must be"),
        ({"max_input": (-12, 12)}, "max_input must be a positive number"),
        ({"step": 0, "overshoot": 0.1}, "other than 0"),
        ({"step": 2, "phase_margin": 45}, "step has no effect"),
        ({"at": "volts", "decay_rate": 1}, "needs gain_margin or phase_margin"),
    ],
)
def test_wrong_specifications_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        Specs(**arguments)


def test_specifications_that_do_not_fit_are_refused_with_the_way_out():
    bare = Plant(*MOTOR, states=["angle", "speed"])
    for specs, plant, words in (
        (Specs(settling_time=1), bare, r"no references.*plant.with_integrators\(\['angle'\]\)"),
        (Specs(max_input=1), bare.with_sensors(["speed"]), r"with_integrators\(\['speed'\]\)"),
        (Specs(max_input=1), bare.with_sensors([2, 0]), r"with_integrators\(\[\[2.0, 0.0\]\]\)"),
        (Specs(max_input=1), bare.with_sensors([2, 0], Dv=1), "state the bare plant"),
        (Specs(overshoot=0.1), bare.with_integrators(["angle"], frequencies=[3]), "Add 0 to the frequencies"),
        (Specs(max_input=[1, 2]), SERVO, "one for each control"),
        (Specs(phase_margin=40, at="amps"), SERVO, r"none of the controls and sensors \['volts'\]"),
    ):
        with pytest.raises(ValueError, match=words):
            sh.ModelBasedPI(specs=specs).solve(plant, ROUGH)
    with pytest.raises(ValueError, match=r"identify\(data\).*with_integrators"):
        sh.ModelFreePI(specs=SPECS)
    with pytest.raises(ValueError, match="method, K0 and P0"):
        sh.ModelBasedPI(specs=SPECS, method="nested").solve(SERVO, ROUGH)
    with pytest.raises(TypeError, match="specs must be"):
        sh.ModelBasedPI(specs={"phase_margin": 45})
    assert eval(repr(sh.ModelBasedPI(specs=SPECS)), vars(sh)).specs == SPECS
