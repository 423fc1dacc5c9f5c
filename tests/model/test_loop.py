import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from stochhinf.model.augmentation import with_integrators, with_sensors
from stochhinf.model.controller import Controller, behind_integrators, state_feedback, without_integrators
from stochhinf.model.integrals import on_the_errors, with_integrals_as_states
from stochhinf.model.loop import lft
from stochhinf.model.plant import Names, Plant
from stochhinf.model.timing import Timing
from stochhinf.model.transfer import realization


def random_plant(rng, dt=0):
    names = Names(("a", "b", "c"), ("u", "f"), ("v",))
    return Plant.of(rng.standard_normal((3, 6)), rng.standard_normal((1, 3, 6)), 2, dt)._replace(names=names)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("order", [0, 2])
def test_lft_is_that_of_python_control(dt, order):
    rng = np.random.default_rng(order)
    plant = with_sensors(random_plant(rng, dt), rng.standard_normal((2, 6)), np.diag([0.3, 0]), ["p", "q"])
    controller = Controller.of_gain(rng.standard_normal((2 + order, 2 + order)), 2, 2).named().timed(plant, None)
    loop = lft(plant, controller)
    closed = loop.plant.under_gain(np.hstack([loop.gain, loop.passed]))
    # The outputs are the noise's term, which thereby is closed too, and the sensors; the controls come last.
    outputs, inputs = np.vstack([plant.G[0], plant.Y]), [5, 6, 3, 4]
    theirs = control.ss(plant.A, plant.F[:, inputs], outputs[:, :3], outputs[:, inputs], dt)
    theirs = theirs.lft(control.ss(*controller[:4], dt), 2, 2)
    assert_allclose(closed.F, np.hstack([theirs.A, theirs.B]), atol=1e-12)
    assert_allclose(closed.G[0, :3], np.hstack([theirs.C, theirs.D]), atol=1e-12)


def test_state_feedback_reads_the_queue_in_analysis_and_remembers_it_as_built():
    rng = np.random.default_rng(0)
    servo, Lu = with_integrators(random_plant(rng), np.eye(1, 3), ["a"]), rng.standard_normal((2, 8))
    controller = state_feedback(servo, Lu, Timing(0.1, 0.15))
    assert controller.roles == ("integrator", "queue", "queue", "queue", "queue")
    assert np.array_equal(lft(servo, controller).gain, Lu)
    assert np.array_equal(lft(servo, controller, as_built=True).gain, np.hstack([Lu, np.zeros((2, 4))]))
    assert_allclose(lft(servo, controller).plant.J[3], [0.1, 0, 0, 1, 0, 0, 0, -0.1])


def test_integrators_can_be_taken_off_again():
    rng = np.random.default_rng(0)
    servo = with_integrators(random_plant(rng), np.eye(1, 3), ["a"])
    inner = Controller.of_gain(rng.standard_normal((4, 7)), 2, 5).named()
    back = without_integrators(behind_integrators(servo, inner), 3)
    assert np.array_equal(back.gain, np.delete(inner.gain, 4, axis=1)) and back.roles == inner.roles


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_realization_is_minimal_and_has_the_response(unit):
    s = control.tf("s") / unit
    matrix = control.combine_tf([[2 + 1 / s, 3 / s + s / (0.1 * s + 1)], [(s + 1) / (s + 1), 1 / (s * s + s + 4)]])
    found = realization(matrix.num, matrix.den)
    assert len(found.A) == 4  # The first row has one integrator, and a pole is cancelled.
    assert_allclose(control.ss(*found[:4])(0.7j * unit), matrix(0.7j * unit), rtol=1e-9)


@pytest.mark.parametrize("leak", [0, 1e-4])
@pytest.mark.parametrize("seed", range(10))
def test_integrator_is_told_from_a_slow_pole_through_round_off(seed, leak):
    rng = np.random.default_rng(seed)
    rate, gain = 10 ** rng.uniform(-3, 4, 2)
    A, B, C = rate * np.array([[-leak, 0], [3, -50]]), np.array([[1.0], [7]]), gain * np.ones((1, 2))
    A += 1e-16 * rate * rng.standard_normal((2, 2))  # As an orthogonal reduction leaves it.
    servo = with_integrators(with_sensors(random_plant(rng), np.eye(1, 6), np.zeros((1, 1)), "a"), np.eye(1, 3), "a")
    system = control.ss(A, B, C, 0)
    for form in system, system.sample(1e-3 / rate), system.sample(1e-3 / rate, "tustin"):
        given = on_the_errors(servo, Controller(form.A, form.B, form.C, form.D, form.dt).named())
        assert with_integrals_as_states(servo, given).roles[0] == ("monitor" if leak else "integrator")


@pytest.mark.parametrize("seed", range(10))
def test_shared_integrator_is_kept_once_beside_poles_of_any_speed(seed):
    rng, s = np.random.default_rng(seed), control.tf("s")
    lags = control.tf(*(np.poly(-(10 ** rng.uniform(-1, 4, 6))) for _ in range(2)))
    for system in control.combine_tf([[(1 + 0.01 / s) * lags, 3 + 0.1 / s]]), 1 / s + lags / s:
        found, jw = realization(system.num, system.den), 1j * np.geomspace(1e-3, 1e5, 9)
        assert np.count_nonzero(abs(np.linalg.eigvals(found.A)) < 1e-9) == 1
        assert_allclose(control.ss(*found[:4])(jw), system(jw), rtol=1e-6)
