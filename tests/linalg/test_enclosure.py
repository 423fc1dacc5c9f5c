from fractions import Fraction

import numpy as np
import pytest

from stochhinf.linalg.enclosure import Coarse, Compensated, Enclosure
from stochhinf.linalg.precision import extended_precision, to_extended

exact = np.frompyfunc(lambda x: Fraction(*map(int, x.as_integer_ratio())), 1, 1)


@pytest.mark.parametrize(
    ("make", "digits"),
    [(Coarse, 13), (Enclosure, 13), (Compensated, 24), (lambda X: Enclosure(to_extended(X)), 70)],
    ids=["coarse", "plain", "compensated", "wide"],
)
@pytest.mark.parametrize("spread", [0, 8])
def test_rational_result_is_inside_and_the_radius_is_small(make, digits, spread):
    rng = np.random.default_rng(spread)
    A, B = rng.standard_normal((2, 9, 9)) * 10 ** rng.uniform(-spread, spread, (2, 9, 9))
    C = np.linalg.inv(A)
    with extended_precision():
        found = (make(A) @ make(C) @ make(B) - make(B)).T.scaled(0.1) + make(0 * A)
        found = found[:4].above(found[4:6], found[6:])
    wanted = (exact(A) @ exact(C) @ exact(B) - exact(B)).T * Fraction(0.1)
    centre = exact(found.mid) + exact(getattr(found, "low", 0 * A))
    assert (np.abs(centre - wanted) <= exact(found.radius)).all()
    assert found.radius.max() < 10.0**-digits * (np.abs(A) @ np.abs(C) @ np.abs(B)).max() * 10**spread


def test_definiteness_must_hold_for_every_matrix_inside():
    nearly = np.array([[1, 1], [1, 1 + 1e-9]])
    assert Enclosure(nearly).is_positive() and Enclosure(nearly, np.full((2, 2), 1e-11)).is_positive()
    assert not Enclosure(nearly, np.full((2, 2), 1e-9)).is_positive()
    assert not Enclosure(np.array([[1, 1], [1, 1 + 3e-16]])).is_positive()
    assert not Enclosure(np.full((1, 1), np.nan)).is_positive()
