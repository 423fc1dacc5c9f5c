import numpy as np

from stochhinf.linalg.coordinates import Coordinates, balancing, cascade, links, whitening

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
