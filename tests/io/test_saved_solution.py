import json
from pathlib import Path

import jump_oracles
import numpy as np
import pytest
import scipy.io

import stochhinf as sh

import oracles
from problems import TWO_P, coupled_problem, feasible_problem, ranged

FIXTURES = Path(__file__).parents[1] / "fixtures"


def same(a, b):
    if isinstance(a, tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if hasattr(a, "inner"):
        return all(same(getattr(a, name), getattr(b, name)) for name in a.__slots__)
    if isinstance(a, (sh.StochasticLinearSystem, sh.GameCost)):
        return str(a) == str(b)
    return np.array_equal(a, b) and type(a) is type(b)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_save_and_load_keep_everything(tmp_path, suffix, two, learned):
    scalar = sh.StochasticLinearSystem(1, 1, states=["θ"], inputs=["=u"], name="Ω")
    others = (
        sh.ModelBasedPI().solve(*feasible_problem(0, 3)),
        sh.RobustPI(disturbance=0.01).solve(scalar, sh.GameCost(1, 1)),
        sh.ModelBasedPI().solve(*coupled_problem(0, 2, dt=True)),
        sh.ModelBasedPI().solve(coupled_problem(0, 2, dt=0.1)[0].with_integrators([[1, 2]]), sh.GameCost(1, 1)),
        sh.ModelBasedPI(sample_time=0.1, delay=0.15).solve(scalar.with_integrators(["θ"]), sh.GameCost(1, 1)),
    )
    for sol in two, learned, *others:
        sol.save(tmp_path / f"design{suffix}")
        back = sh.Solution.load(tmp_path / f"design{suffix}")
        assert [name for name, value in vars(sol).items() if not same(value, getattr(back, name))] == []
        assert np.array_equal(back.closed_loop().C, sol.closed_loop().C) and back.check_stabilizability()
        assert str(back.controller()).splitlines()[1:] == str(sol.controller()).splitlines()[1:]
    assert [path.name for path in tmp_path.iterdir()] == [f"design{suffix}"]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_1_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"solution_v1{suffix}")
    np.testing.assert_allclose(sol.P, TWO_P, atol=1e-6)
    assert sol.cost.gamma == 2 and sol.history[-1].outer > 2 and sol.check_stabilizability()
    sol = sh.Solution.load(FIXTURES / f"learned_v1{suffix}")
    assert sol.logged_time == pytest.approx(200) and sol.K_stderr.shape == (1, 2) and len(sol.operating_point) == 3


def test_failed_save_leaves_the_old_file(tmp_path, monkeypatch, one, two):
    one.save(tmp_path / "design.mat")

    def full_disk(file, _):
        file.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(scipy.io, "savemat", full_disk)
    with pytest.raises(OSError, match="no space"):
        two.save(tmp_path / "design.mat")
    assert np.array_equal(sh.Solution.load(tmp_path / "design.mat").P, one.P) and len(list(tmp_path.iterdir())) == 1


def test_foreign_damaged_and_later_files_are_refused(tmp_path, one):
    path = tmp_path / "design.npz"
    one.save(path)
    good, whole = dict(np.load(path)), path.read_bytes()
    later = json.dumps(json.loads(str(good["stochhinf"])) | {"version": 99})
    cases = [
        ({"P": one.P}, "header"),
        (good | {"stochhinf": later}, "Upgrade"),
        (good | {"P": np.array([print])}, "pickle"),
    ]
    for variables, words in cases:
        np.savez(path, **variables)
        with pytest.raises(ValueError, match=words):
            sh.Solution.load(path)
    path.write_bytes(whole[:500])
    with pytest.raises(ValueError, match=r"design\.npz"):
        sh.Solution.load(path)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_2_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"doubted_v2{suffix}")
    assert sol.doubts[0].kind == "misfit" and not sol.check_stabilizability()
    assert sol.logged_step == pytest.approx(0.02) and 0 < sol.gamma_bound < 2


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_3_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"digital_v3{suffix}")
    assert (sol.sample_time, sol.delay, sol.plant.reference_labels) == (0.1, 0.15, ["ref_speed"])
    assert sol.plant.E[0, 0] == 0.2 and sol.cost.Dv[0] == 0.1 and sol.K.shape == (1, 4) and sol.check_stabilizability()
    sol = sh.Solution.load(FIXTURES / f"discrete_v3{suffix}")
    assert sol.plant.dt is True and sol.P.item() == pytest.approx(2 + np.sqrt(5)) and sol.check_stabilizability()


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_4_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"sensors_v4{suffix}")
    assert sol.controller().state_labels == ["int_speed", "est_speed", "u[0](k-1)"] and sol.check_stabilizability()
    assert sol.plant.sensors.Du.tolist() == [[0], [1]] and sol.controller().input_labels[1:] == ["slope", "ref_speed"]


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_5_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"outputs_v5{suffix}")
    assert sol.controller().input_labels == ["angle"] and sol.controller().dt == 0.1 and sol.check_stabilizability()
    assert sol.plot_fit().lines[1, 0][0].get_ydata()[0] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_6_files_open(suffix, tmp_path):
    sol = sh.Solution.load(FIXTURES / f"roles_v6{suffix}")
    assert (sol.route, sol.precision) == ("observer", "double precision") and sol.check_stabilizability()
    assert sol.controller().state_labels == ["int_speed", "est_speed", "u[0](k-1)"]
    fresh = sh.ModelBasedPI(sample_time=0.1, delay=0.05).solve(sol.plant, sol.cost)
    fresh.save(tmp_path / f"design{suffix}")
    assert same(fresh._design.controller, sh.Solution.load(tmp_path / f"design{suffix}")._design.controller)
    old = sh.Solution.load(FIXTURES / f"sensors_v4{suffix}")
    old.save(tmp_path / f"design{suffix}")
    assert sh.Solution.load(tmp_path / f"design{suffix}").route is old.precision is None


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_7_files_open(suffix, tmp_path):
    sol = sh.Solution.load(FIXTURES / f"outputs_v7{suffix}")
    sol.save(tmp_path / f"again{suffix}")
    for design in sol, sh.Solution.load(tmp_path / f"again{suffix}"):
        assert [panel.get_ylabel() for panel in design.plot_step().axes[:, 0]] == ["error", "miss", "effort", "heater"]
        assert design.check_stabilizability()


def test_a_design_that_integrates_the_plain_mean_of_two_sensors_keeps_its_level():
    sol = sh.Solution.load(FIXTURES / "redundant_v6.npz")
    assert sol.controller().B[0].tolist() == pytest.approx([0.5, 0.5, -1])
    assert oracles.sensed_attains(sol.plant, sol.cost, sol.controller(), sol.cost.gamma) and sol.check_stabilizability()
    assert sh.hinf_norm(sol.plant, sol.cost, sol) == pytest.approx(
        oracles.sensed_norm(sol.plant, sol.cost, sol.controller()), rel=1e-4
    )


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_8_files_open(suffix):
    sol, model = (
        kind.load(FIXTURES / f"{name}{suffix}")
        for kind, name in ((sh.Solution, "tracker_v8"), (sh.IdentifiedSystem, "model_v1"))
    )
    assert sol.controller().input_labels == ["y", "ref_y"] and sol.check_stabilizability()
    for plant in sol.plant, model.with_integrators(["y"]):
        again = sh.ModelBasedPI().solve(plant, sol.cost)
        assert again.gamma_bound == pytest.approx(sol.gamma_bound, rel=1e-3) and again.stable_share == 1


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_9_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"pid_v9{suffix}")
    (kp, _, kd, tf), D = sol.parameters.values(), sol.controller().D
    assert D.tolist() == [pytest.approx([-kp - kd / (tf + 0.1), kp + kd / (tf + 0.1)])] and "e = r - y" in str(sol)
    assert oracles.sampled_attains(sol.plant, sol.cost, sol.controller(), 0.05, sol.cost.gamma)


@pytest.mark.parametrize("name", ["learned_v1.npz", "outputs_v5.npz"])
def test_the_plant_of_an_older_learned_design_confirms_no_new_one(name):
    plant = sh.Solution.load(FIXTURES / name).plant
    with pytest.warns(sh.StochHinfWarning, match="kept no resamples"):
        design = sh.ModelBasedPI().solve(plant.with_integrators(plant.state_labels[:1]), sh.GameCost(1, 1))
    assert design.check_stabilizability().stable and not design.check_stabilizability()


@pytest.mark.filterwarnings("ignore:.*checked at")
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("kind", ["formula", "table", "list"])
def test_a_design_for_many_plants_opens_without_their_function(kind, suffix, tmp_path):
    plant = ranged(lambda b: (-1 / (float(b) if kind == "table" else b), b, 1), {"b": 0.1}, b=(0.5, 2))
    design = sh.ModelBasedPI().solve(
        [plant.at(b=0.5), plant.at(b=2)] if kind == "list" else plant, sh.GameCost(1, 1, 2)
    )
    design.save(tmp_path / f"design{suffix}")
    back = sh.Solution.load(tmp_path / f"design{suffix}")
    old, new = design.check_stabilizability(), back.check_stabilizability()
    assert str(back) == str(design) and back.plant.ranges == design.plant.ranges and new.worst_case == old.worst_case
    assert new and new.attained_gamma == old.attained_gamma and bool(new.checked_points) == (kind == "table")
    if kind == "formula":
        assert back.plant.at(b=0.8).A == -1.25 and back.plant.at(b=0.8).C.item() == pytest.approx(0.1 / 0.64)
    elif kind == "table":
        with pytest.raises(ValueError, match="points only"):
            back.plant.at(b=0.8)


@pytest.mark.parametrize("name", ["ranges", "formula_steps", "formula_base", "formula_results", "worst_case"])
def test_damaged_ranges_are_refused(name, tmp_path):
    arrays = dict(np.load(FIXTURES / "ranges_v10.npz"))
    np.savez(tmp_path / "design.npz", **arrays | {name: -100 * arrays[name]})
    with pytest.raises(ValueError, match=r"design\.npz"):
        sh.Solution.load(tmp_path / "design.npz")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_12_files_open(suffix):
    seeing, blind = (sh.Solution.load(FIXTURES / f"{name}_v12{suffix}") for name in ("modes", "losses"))
    modes, chances = [sh.StochasticLinearSystem(pole, 1, 1, dt=0.1) for pole in (0.5, 1.1)], seeing.plant.transitions
    assert chances.tolist() == [[0.9, 0.1], [0.2, 0.8]] and seeing.K.shape == (2, 1, 1)
    assert seeing.check_stabilizability() and blind.check_stabilizability()
    P = jump_oracles.sampled_value(modes, chances, [blind.controller()] * 2, 20, controls=(0.1, 2, True))
    assert blind.P.ravel() == pytest.approx(P.reshape(2, 2) @ [0.9, 0.1])


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_1_of_a_finite_horizon_opens(suffix):
    """With B1 = 1 + t and no running weight on the state, 1/P grows backwards by the integral of B1²."""
    sol, t = sh.Solution.load(FIXTURES / f"horizon_v1{suffix}"), np.linspace(0, 1, 7)
    wanted = (1 + t) / (1 / 9 + (8 - (1 + t) ** 3) / 3)
    for design in sol, sh.ModelBasedPI().solve(sol.plant, sol.cost):
        assert design.gain(t).ravel() == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_11_files_open(suffix):
    sol = sh.Solution.load(FIXTURES / f"specs_v11{suffix}")
    assert sol.specs == sh.Specs(phase_margin=60, at="u[0]", step=[2], settling_time=1, overshoot=0, max_input=[7])
    assert sol.controller().D[0, 1] == sol.parameters["Kr"].item() != 0 and sol.check_stabilizability()
    assert oracles.simulated_step(oracles.at_samples(-1, 1, 1, 0.1, 0.15), sol.controller(), 10)[0] <= 1


@pytest.mark.parametrize("specs", [{"overshoot": -1}, {"rise_time": 1}, {"max_input": [1, 2]}, 3])
def test_wrong_specifications_in_a_file_are_refused(specs, tmp_path):
    arrays = dict(np.load(FIXTURES / "specs_v11.npz"))
    header = json.dumps(json.loads(str(arrays["stochhinf"])) | {"specs": specs})
    np.savez(tmp_path / "design.npz", **arrays | {"stochhinf": header})
    with pytest.raises(ValueError, match=r"design\.npz"):
        sh.Solution.load(tmp_path / "design.npz")


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_version_10_files_open(suffix):
    sol, listed = (sh.Solution.load(FIXTURES / f"{name}_v10{suffix}") for name in ("ranges", "list"))
    assert sol.plant.ranges == {"lag": (0.5, 2)} and sol.plant.at(lag=0.8).A[0, 0] == -1.25
    assert [label[:3] for label in sol.plant.state_labels[2:]] == ["int", "cos", "sin"] and sol.check_stabilizability()
    assert oracles.sensed_attains(sol.plant.at(lag=2), sol.cost, sol.controller(), sol.cost.gamma)
    assert listed.check_stabilizability().worst_case == 1
    model = sh.IdentifiedSystem.load(FIXTURES / f"model_v2{suffix}")
    assert (
        model.state_labels[-2:] == ["cos1_y", "sin1_y"]
        and sh.ModelBasedPI().solve(model, sh.GameCost(1, 1)).stable_share
    )
