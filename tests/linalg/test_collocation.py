import numpy as np
import pytest
import scipy.linalg

from stochhinf.linalg.collocation import NODES, StiffPart, collocate

import oracles


def test_riccati_step_is_the_tangent():
    changes = collocate(lambda X: 1 + X * X, np.zeros((1, 1)), step=0.5, pace=1.0, stiff=None)
    np.testing.assert_allclose(changes[:, 0, 0], np.tan(0.5 * NODES), rtol=1e-9)


@pytest.mark.parametrize("F", [[[-1, 1], [0, -1e6]], [[-1, 1], [0, -1]]], ids=["stiff", "defective"])
def test_long_step_ends_at_the_exponential(F):
    F, G, start = np.array(F, float), np.array([[[0.3, 0], [0, 0]]]), np.eye(2)
    changes = collocate(
        lambda X: F.T @ X + X @ F + G[0].T @ X @ G[0], start, step=2.0, pace=1.0, stiff=StiffPart(F, G, 2.0)
    )
    exact = scipy.linalg.expm(2 * oracles.generator(F, G)) @ start.ravel()
    np.testing.assert_allclose((start + changes[-1]).ravel(), exact, atol=1e-5)
