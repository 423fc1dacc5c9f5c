import numpy as np

from stochhinf.linalg.coordinates import (
    Coordinates,
    Links,
    balancing,
    cascade,
    elimination,
    links,
    log_scaling,
    whitening,
)

from problems import error, random_problem


def test_balancing_undoes_units_exactly():
    (plant, _), units = random_problem(0, 6), Coordinates.scaling(np.logspace(-6, 6, 6))
    A, C = units.dynamics(plant.A), units.dynamics(plant.C)
    change = balancing(A, C)
    assert np.linalg.norm(change.dynamics(A)) < 2 * np.linalg.norm(plant.A)
    assert np.array_equal(change.inverse.dynamics(change.dynamics(A)), A)


def test_whitening_rounds_a_form_and_composes():
    rng = np.random.default_rng(0)
    U, A = np.linalg.qr(rng.standard_normal((5, 5)))[0], rng.standard_normal((5, 5))
    P, units = U * np.logspace(0, 9, 5) @ U.T, Coordinates.scaling(2.0 ** np.arange(5))
    change = whitening(units.form(P))
    assert np.linalg.cond(units.then(change).form(P)) < 4.1
    assert error(units.then(change).dynamics(A), change.dynamics(units.dynamics(A))) < 1e-12


def test_whitening_leaves_axes_below_its_floor_alone():
    w = np.array([1, 1, 0, 0])
    T = whitening(np.eye(4) + 1e6 * np.outer(w, w), floor=4).T
    assert np.count_nonzero(np.abs(T[2:]) > 1e-9) == 2


def test_noise_can_close_a_cascade():
    A, C = np.eye(3, k=1), np.zeros((1, 3, 3))
    assert len(cascade(links(A, C))) == 3
    C[0, 1, 0] = 1
    assert sorted(map(list, cascade(links(A, C)))) == [[0, 1], [2]]


def test_log_scaling_finds_the_units_in_which_every_entry_is_one():
    units, signals = np.array([1e-6, 1, 1e4]), np.arange(3)
    A = 1e3 * np.array([[1, -1, 0], [0, 1, 1], [1, 0, -1]]) * units[:, None] / units
    found, time = log_scaling([Links(A, signals, signals, 1.0)], 3)
    np.testing.assert_allclose([*(found / found[1]), time], [*units, 1e-3], rtol=1e-6)


def test_elimination_rounds_a_form_and_leaves_the_last_state_an_axis():
    root = np.array([[1e5, 1e5, -1e5], [0, 1, 3], [0, 0, 0.5]])
    change = elimination(root.T @ root)
    assert np.linalg.cond(root @ change.T) < 2.1 and error(change.S @ change.T, np.eye(3)) < 1e-9
    assert (np.count_nonzero(change.S, axis=1) == 1).sum() == 1


def test_balancing_does_not_drift_where_held_inputs_drive_the_states():
    A = np.pad(np.random.default_rng(0).standard_normal((4, 6)) * [1, 1, 1, 1, 100, 1], [(0, 2), (0, 0)])
    change = balancing(A, np.zeros((0, 6, 6)))
    assert np.abs(change.dynamics(A)).max() < 4 and np.abs(np.log2(change.T)).max() < 12
