import mpmath
import numpy as np
import pytest

from stochhinf.linalg.chebyshev import Basis, Polynomial, TooWideError

FUNCTIONS = {
    "quotient": lambda x, y, f: (x + y * 2) / (x * y + 3),
    "cube": lambda x, y, f: (x - y) ** 3,
    "root": lambda x, y, f: (x + y + 1) ** 0.5,
    "inverse square": lambda x, y, f: (-x - 1) ** -2,
    "exp": lambda x, y, f: f.exp(x * y),
    "log": lambda x, y, f: f.log(x + y * y),
    "waves": lambda x, y, f: f.sin(x * 4) * f.cos(x - y),
}


def value(polynomial, point):
    return np.tensordot(polynomial.basis.values(point[None])[0, : len(polynomial.terms)], polynomial.terms, 1)


@pytest.mark.parametrize("degree", [1, 4, 12])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_lies_within_its_enclosure(name, degree):
    basis, low, high = Basis(2, degree), np.array([1.0, -0.25]), np.array([1.5, 0.5])
    found = FUNCTIONS[name](*(Polynomial.variable(basis, i, low[i], high[i]) for i in range(2)), Polynomial)
    for point in np.vstack([[[-1, -1], [1, 1], [-1, 1]], np.random.default_rng(0).uniform(-1, 1, (20, 2))]):
        with mpmath.workdps(40):
            x, y = (a + (b - a) * (mpmath.mpf(t) + 1) / 2 for a, b, t in zip(low, high, point, strict=True))
            exact = float(FUNCTIONS[name](x, y, mpmath))
        assert abs(value(found, point) - exact) <= found.radius + 1e-14
        assert abs(found.range.mid - exact) <= found.range.error()
    assert degree < 12 or found.radius < 1e-6


def test_a_product_of_matrices_covers_what_its_degree_drops_and_the_radii_of_its_factors():
    rng, basis = np.random.default_rng(1), Basis(3, 3)
    A, B = (Polynomial(basis, rng.random((20, *shape)), rng.random(shape) / 10) for shape in ((2, 3), (3, 4)))
    T = np.array([[1, 1e3], [1e-3, 2]])
    product, solved = A @ B, A.solved(T)
    for point in np.vstack([np.ones(3), rng.uniform(-1, 1, (30, 3))]):
        a, b = (value(X, point) + X.radius for X in (A, B))
        assert (abs(a @ b - value(product, point)) <= product.radius * (1 + 1e-12)).all()
        assert (abs(np.linalg.solve(T, a) - value(solved, point)) <= solved.radius * (1 + 1e-12)).all()


def test_interpolation_gives_a_polynomial_back():
    basis = Basis(3, 5)
    own = Polynomial(basis, np.random.default_rng(2).standard_normal((len(basis.orders), 1, 1)))
    np.testing.assert_allclose(basis.interpolation[1] @ own.at_nodes(basis).ravel(), own.terms.ravel(), atol=1e-10)


@pytest.mark.parametrize("function", [lambda x: x**-1, lambda x: x**0.5, Polynomial.log])
def test_a_function_is_not_enclosed_across_its_singularity(function):
    with pytest.raises(TooWideError):
        function(Polynomial.variable(Basis(1, 8), 0, -0.01, 1))
