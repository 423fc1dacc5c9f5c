"""Output feedback against python-control's hinfsyn, which needs slycot and knows no noise in the parameters."""

import control
import numpy as np

import stochhinf as sh

from timing import fastest

LARGEST_FOR_PEER = 40  # hinfsyn takes minutes beyond.


def generalized(n, rng):
    """Return a random plant with n/4 controls, disturbances and sensors; its cost is x'x + u'u."""
    m = max(1, n // 4)
    A, B1, B2, Cy = (rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, m, m, m))
    D = np.zeros((n + 2 * m, 3 * m))
    D[n:-m, -m:], D[-m:, m:-m] = np.eye(m), 0.1 * np.eye(m)
    return control.ss(A - np.eye(n) / 2, np.hstack([B2, 0 * B2, B1]), np.vstack([np.eye(n + m, n), Cy.T]), D), m


def compare(n):
    rng = np.random.default_rng(n)
    P, m = generalized(n, rng)
    C, D = (0.15 * rng.standard_normal((n, columns)) / np.sqrt(n) for columns in (n, m))
    levels = {}

    def ours(name, **noise):
        plant, cost = sh.from_generalized(P, m, m, **noise)
        levels[name] = sh.optimal_gamma(plant, cost)
        sh.ModelBasedPI(progress=False).solve(plant, cost.with_gamma(1.01 * levels[name]))

    quiet, noisy = fastest(lambda: ours("quiet")), fastest(lambda: ours("noisy", C=C, D=0.3 * D))
    found = f"n={n}: {quiet:.3g} s, with noise {noisy:.3g} s"
    if n <= LARGEST_FOR_PEER:
        peer = fastest(lambda: levels.update(peer=control.hinfsyn(P, m, m)[2]))
        found += f"; hinfsyn / ours: {peer / quiet:.3g}, {peer / noisy:.3g}"
        found += f"; our level / its: {levels['quiet'] / levels['peer']:.4f}"
    print(found, flush=True)


def run():
    for n in 4, 10, 20, 40, 100:
        compare(n)
