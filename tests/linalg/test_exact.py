"""Products with inverses, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from stochhinf.linalg import exact
from stochhinf.linalg.exact import PRODUCT_ERROR, Inverse, product

rational = np.frompyfunc(Fraction, 1, 1)


def rational_inverse(S):
    rows = np.hstack([rational(S), rational(np.eye(len(S)))])
    for k in range(len(S)):
        rows[k] /= rows[k, k]
        others = np.arange(len(S)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, len(S) :]


def assert_within_bound(found, wanted):
    error = np.abs(rational(found) - wanted).astype(float)
    assert (error <= np.finfo(float).eps * np.abs(found) + PRODUCT_ERROR * np.abs(found).max()).all()


def skewed(seed, condition, n=5):
    """Return states of this condition number, and a drift that is well scaled in them, so that much cancels."""
    rng = np.random.default_rng(seed)
    U, V = np.linalg.qr(rng.standard_normal((2, n, n)))[0]
    S = U * np.geomspace(1, condition, n) @ V
    return S, np.linalg.solve(S, rng.standard_normal((n, n)) @ S)


@pytest.mark.parametrize("condition", [1, 1e4, 1e8, 1e15])
@pytest.mark.parametrize("seed", range(3))
def test_change_of_states_has_only_the_rounding_of_its_result(seed, condition):
    S, A = skewed(seed, condition)
    T, Q = rational_inverse(S), S.T @ S
    assert_within_bound(product(S, A, Inverse(S)), rational(S) @ rational(A) @ T)
    assert_within_bound(product(Inverse(S), form=Q), T.T @ rational(Q) @ T)


def test_256_bits_are_spent_only_where_they_are_needed_and_asked_for(monkeypatch):
    uses, context = [], exact.extended_precision
    monkeypatch.setattr(exact, "extended_precision", lambda: uses.append(1) or context())
    for condition, sure, total in (1e3, True, 0), (1e15, False, 0), (1e15, True, 1):
        S, A = skewed(0, condition)
        product(S, A, Inverse(S), sure=sure)
        assert len(uses) == total
