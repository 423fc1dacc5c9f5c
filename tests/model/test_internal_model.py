"""Resonators: each loop follows its sinusoids exactly, as python-control finds when it closes that loop itself."""

import control
import numpy as np
import pytest
import scipy.linalg

import stochhinf as sh

A, B, E = np.array([[-2.0, 1], [-3, -1]]), np.array([[1.0, 0.2], [0.5, 1]]), [0, 1]
FREQUENCIES, H = [0, 3.0, 7.0], 0.05
COST = sh.GameCost(1, 0.1)


def plant_for(kind, outputs=("a",), frequencies=FREQUENCIES):
    G = control.ss(A, B, np.eye(2), 0)
    G = G.sample(H) if "discrete" in kind else G
    plant = sh.StochasticLinearSystem(G.A, G.B, E, dt=G.dt, states=["a", "b"])
    plant = plant.with_sensors(["a", "b"], noise=0.1) if "sensors" in kind else plant
    return plant.with_integrators(list(outputs), frequencies=frequencies)


@pytest.mark.parametrize("outputs", [["a"], ["b", "a"]])
@pytest.mark.parametrize("seen", ["", "sensors"])
@pytest.mark.parametrize("time", ["continuous", "discrete", "digital", "digital late"])
def test_a_design_follows_each_frequency_and_is_recognised_as_a_system(time, seen, outputs, tmp_path):
    plant, delay = plant_for(time + seen, outputs), H * ("late" in time)
    design = sh.ModelBasedPI(**{"sample_time": H, "delay": delay} if "digital" in time else {}).solve(plant, COST)
    K, G = design.controller(), control.ss(A, B, np.eye(2), 0)
    G = G if time == "continuous" else G.sample(H)
    G = G * control.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0, H) if delay else G
    loop = control.feedback(G * K, np.eye(K.ninputs, 2), sign=1)
    for w in FREQUENCIES:
        response = loop(np.exp(1j * w * H) if K.dt else 1j * w, squeeze=False)[["ab".index(y) for y in outputs], 2:]
        np.testing.assert_allclose(response, np.eye(len(outputs)), atol=1e-8)
    assert design.check_stabilizability()

    mixed = control.similarity_transform(K, np.random.default_rng(0).standard_normal(K.A.shape))
    level = sh.hinf_norm(plant, COST, design)
    assert sh.hinf_norm(plant, COST, mixed, delay=delay or None) == pytest.approx(level, rel=2e-3)
    design.save(tmp_path / "design.mat")
    loaded = sh.Solution.load(tmp_path / "design.mat")
    assert repr(loaded.plant) == repr(plant) and "frequencies=[0.0, 3.0, 7.0]" in repr(plant)
    np.testing.assert_array_equal(loaded.controller().B, K.B)


def test_a_digital_resonator_is_the_exact_step_of_the_continuous_one():
    plant = plant_for("continuous")
    K = sh.ModelBasedPI(sample_time=H).solve(plant, COST).controller()
    exact = scipy.linalg.expm(H * np.block([[plant.A[2:, 2:], plant.A[2:, :1]], [np.zeros((1, 6))]]))
    np.testing.assert_allclose(np.hstack([K.A, K.B[:, :1]]), exact[:5], atol=1e-15)
    assert K.A[0, 0] == 1 and K.state_labels == ["int_a", "cos1_a", "sin1_a", "cos2_a", "sin2_a"]


def test_a_simulation_follows_a_sinusoid():
    plant, t = plant_for("sensors", frequencies=[3]), np.arange(600) * H
    log = plant.simulate(t, K=sh.ModelBasedPI(sample_time=H).solve(plant, COST), r=np.sin(3 * t))
    np.testing.assert_allclose(log.x[0, 0, -50:], np.sin(3 * t[-50:]), atol=1e-4)


@pytest.mark.slow
def test_a_resonant_controller_of_the_user_is_tuned_and_one_off_the_frequency_has_no_level():
    def resonant(kp, kr, w=3.0):
        return -control.tf([kp, kr, kp * w**2], [1, 0, w**2])

    plant = sh.StochasticLinearSystem(-1, 1, 1).with_sensors([1], noise=0.1).with_integrators([1], frequencies=[3])
    design = sh.ModelBasedPI(structure=sh.Structure(resonant, {"kp": 1, "kr": 1})).minimize(plant, COST)
    assert sh.hinf_norm(plant, COST, resonant(**design.parameters)) <= design.cost.gamma
    assert sh.hinf_norm(plant, COST, resonant(**design.parameters, w=3.01)) == np.inf
    with pytest.raises(ValueError, match="a PID has no resonators"):
        sh.ModelBasedPI(structure=sh.Structure.pid()).solve(plant, COST)


@pytest.mark.parametrize("frequencies", [[], [-1], [3, 3], [[1, 2]], [np.nan]])
def test_bad_frequencies_are_refused(frequencies):
    with pytest.raises(ValueError, match="frequencies must"):
        plant_for("continuous", frequencies=frequencies)


def test_a_frequency_that_the_samples_cannot_show_is_refused():
    with pytest.raises(ValueError, match="Nyquist"):
        plant_for("discrete", frequencies=[63])
    with pytest.raises(ValueError, match="Nyquist"):
        sh.ModelBasedPI(sample_time=H).solve(plant_for("continuous", frequencies=[63]), COST)


def test_resonators_do_not_change_the_longest_sample_time_that_stabilises():
    messages = []
    for frequencies in [0], [0, 0.5]:
        plant = sh.StochasticLinearSystem(1, 1, D=0.6).with_integrators([1], frequencies=frequencies)
        with pytest.raises(sh.NotStabilizableError, match="The longest sample time") as refusal:
            sh.ModelBasedPI(sample_time=3, delay=0.1).solve(plant, COST)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]
