import numpy as np
import pytest

from stochhinf.learning.outputs.basis import Basis


@pytest.mark.parametrize("basis", [Basis(0.0, 5), Basis(0.8, 6), Basis(0.5, 4, (0.8, 0.95))], ids=repr)
def test_the_filters_are_orthonormal_and_agree_in_every_form(basis):
    (F, g), impulses, z = basis.network, basis.filtered(np.eye(1, 1000)), np.exp(0.3j)
    assert impulses @ impulses.T == pytest.approx(np.eye(basis.terms))
    assert impulses[:, 4] == pytest.approx(F @ F @ F @ g)
    assert basis.response(np.array([z]))[0] == pytest.approx(impulses @ z ** -np.arange(1000.0))
    assert np.abs(impulses[:, basis.memory + 1 :]).max() < 1e-4


def test_a_resonator_gives_a_fading_cosine_and_sine_in_every_form():
    basis, k, z = Basis(0.5, 3, resonances=(0.96 * np.exp(0.2j),)), np.arange(999), np.exp(0.3j)
    (F, g), impulses = basis.network, basis.filtered(np.eye(1, 1000))
    assert impulses[3:, 1:] == pytest.approx(0.28 * 0.96**k * np.array([np.cos(0.2 * k), np.sin(0.2 * k)]))
    assert impulses[:, 4] == pytest.approx(F @ F @ F @ g)
    assert basis.response(np.array([z]))[0] == pytest.approx(impulses @ z ** -np.arange(1000.0))
