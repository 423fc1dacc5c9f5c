import control
import numpy as np
import pytest

import stochhinf as sh

from problems import TWO, coupled_problem


def test_from_statespace_orders_inputs_and_keeps_labels():
    sys = control.ss(
        -np.eye(2), [[1, 2, 3], [4, 5, 6]], np.eye(2), 0, inputs=list("abc"), states=["p", "q"], name="rig"
    )
    for controls in ["c", "a"], [2, 0]:
        plant = sh.StochasticLinearSystem.from_statespace(sys, controls=controls, C=np.eye(2))
        assert plant.B1.tolist() == [[3, 1], [6, 4]] and plant.B2.tolist() == [[2], [5]]
        assert (plant.input_labels, plant.state_labels, plant.name) == (["c", "a", "b"], ["p", "q"], "rig")
    with pytest.raises(ValueError, match="'d'"):
        sh.StochasticLinearSystem.from_statespace(sys, controls=["d"])
    assert (plant.dt, sh.StochasticLinearSystem.from_statespace(sys.sample(0.1)).dt) == (0, 0.1)


def test_from_parameters_has_one_noise_for_each():
    def model(k, gain):
        return [[0, 0, 1, 0], [0, 0, 0, 1], [-k, k, 0, 0], [k, -k, 0, 0]], [0, 0, 0, gain], [0, 0, 1, 0]

    plant = sh.StochasticLinearSystem.from_parameters(model, {"k": 1.25, "gain": 1}, {"k": 0.25, "gain": 0.2})
    np.testing.assert_allclose(plant.C, [TWO.C[0], 0 * TWO.A], atol=1e-9)
    np.testing.assert_allclose(plant.D, [0 * TWO.B1, TWO.D[0]], atol=1e-9)
    plant = sh.StochasticLinearSystem.from_parameters(lambda k: (1, 1, k * k), {"k": 3}, {"k": 0.5}, dt=True)
    assert plant.E.item() == pytest.approx(3) and plant.dt is True


def test_repr_rebuilds_plant_and_cost():
    coupled, cost = coupled_problem(0, 2, dt=0.1)
    for plant in TWO, coupled, coupled.with_integrators([[1, 2]]), TWO.with_integrators(["x[1]"]):
        rebuilt = eval(repr(plant), vars(sh))
        for name in "A", "B1", "B2", "C", "D", "E", "dt", "reference_labels":
            assert np.array_equal(getattr(rebuilt, name), getattr(plant, name))
    assert eval(repr(sh.GameCost(2, 3)), vars(sh)).gamma == np.inf
    assert np.array_equal(eval(repr(cost), vars(sh)).Dv, cost.Dv)


def test_labels_stay_text_in_html():
    bad = "<script>&"
    plant = sh.StochasticLinearSystem(-1, 1, 1, states=[bad], inputs=[bad + "u", bad + "v"], name=bad)
    sol = sh.ModelBasedPI().solve(plant, sh.GameCost(1, 1))
    for thing in plant, sol, plant.simulate([0, 1]):
        assert "<script>" not in thing._repr_html_() and "&lt;script&gt;&amp;" in thing._repr_html_()
    assert "<table>" in sol.cost._repr_html_() and "P &gt;= 0" in sol.check_stabilizability()._repr_html_()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_to_statespace_closes_the_loop_of_a_design(dt):
    plant = sh.StochasticLinearSystem(
        [[0.2, 1], [-1, -0.4]], [0, 2], [1, 0], dt=dt, states=["a", "b.c"], inputs=["u", "load"], name="rig 1.5"
    )
    assert plant.to_statespace().output_labels == ["a", "b_c"] and np.array_equal(plant.to_statespace().C, np.eye(2))
    servo = plant.with_sensors(np.eye(2), noise=0.1, Du=[0, 0.5], Dv=[0, 1], names=["y", "z"]).with_integrators([1, 0])
    system, design = servo.to_statespace(), sh.ModelBasedPI().solve(servo, sh.GameCost(1, 1))
    assert (system.dt, system.nstates, system.input_labels) == (dt, 2, ["u", "load"])
    loop = control.feedback(system[:, 0], design.controller()[:, :2], sign=1)
    np.testing.assert_allclose(np.poly(loop.A), np.poly(design.closed_loop().A), atol=1e-9)
    assert system.D.tolist() == [[0, 0], [0.5, 1]]
