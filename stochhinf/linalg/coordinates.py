"""Every change of the states. Results must not depend on the user's units, nor round-off on a skewed choice of axes.

`balancing` scales the states, which is exact, and is where every computation starts. `whitening` also rotates them, so
that a given quadratic form becomes about the identity; it is for forms that are huge along an oblique direction.
`cascade` splits a loop into stages that can be judged one by one.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from .._common.types import TINY, Array
from .basics import BreakdownError, column_sums, identity, norm, positive, square_root, symmetric
from .lyapunov import lyapunov
from .precision import rounded

_REWEIGHTINGS = 3  # After these an entry of round-off has lost its pull.
_TINY_ENTRY = -4.0  # An entry counts for less below two to this power.
_MAX_SWEEPS = 300  # Scales need only be roughly right, so a search that is cut short will do.
_MAX_NEWTON_STEPS = 30  # Likewise.
_RATE_SWEEPS = 20  # The typical rate is then kept. In a chain with two sources it would feed on itself without end.
_WORTH_BALANCING = 10  # Below an imbalance of two to this power, the states are left alone.
_BALANCED = 0.3  # The search ends below two to this power.
_SHARED = 0.01  # Or once the steps of linked states agree to this power of two.
_DAMPING = 0.2  # All states move at once, and a scale acts with up to its fourth power.
_WIDEST_SCALE = 1e30  # Fourth powers of the scales must not overflow.
_RIDGE = 1e-9  # A common factor on all scales changes nothing, so their equations are singular without it.
_MATTERS = 1e-6  # A Newton step changes the logarithm of a weight above this share by one at most,
_LONGEST_STEP = 10  # and that of any other by so much.
_RESOLVED = 1e-13  # Eigenvalues below this share of the largest are round-off.
_LEAST_HANKEL = 1e-14  # So is a Hankel singular value below this share.
_SKEWED = 1e-2  # A loop is skewed if its typical eigenvalue is below this share of its typical row.
_ROUGH = 1e-3  # The accuracy of a Lyapunov function that only gives axes.


class Coordinates(NamedTuple):
    """The states y with x = T y and y = S x. A vector stands for a diagonal matrix."""

    T: Array
    S: Array

    @classmethod
    def scaling(cls, d: Array) -> Coordinates:
        """Return the states x / d."""
        return cls(d, 1 / d)

    @property
    def inverse(self) -> Coordinates:
        """The way back."""
        return Coordinates(self.S, self.T)

    @property
    def is_identity(self) -> bool:
        """Whether this is a scaling that changes nothing."""
        return self.T.ndim == 1 and set(self.T.tolist()) == {1.0}

    def then(self, other: Coordinates) -> Coordinates:
        """Return this change followed by another."""
        return Coordinates(other.outputs(self.matrices().T), other.inputs(self.matrices().S))

    def matrices(self) -> Coordinates:
        """Return the same change with T and S as matrices."""
        return Coordinates(np.diag(self.T), np.diag(self.S)) if self.T.ndim == 1 else self

    def inputs(self, B: Array) -> Array:
        """Return S B, for a matrix or a stack of them that acts on dx."""
        return B * self.S[:, None] if self.S.ndim == 1 else self.S @ B

    def outputs(self, K: Array) -> Array:
        """Return K T, for a matrix or a stack of them that reads x."""
        return K * self.T if self.T.ndim == 1 else K @ self.T

    def dynamics(self, A: Array) -> Array:
        """Return S A T."""
        return self.inputs(self.outputs(A))

    def form(self, P: Array) -> Array:
        """Return T'P T."""
        return P * self.T * self.T[:, None] if self.T.ndim == 1 else symmetric(self.T.T @ P @ self.T)


class Links(NamedTuple):
    """A matrix whose entries lead from the signals `sources` to the `targets`, per unit of time to this `power`."""

    matrix: Array
    targets: Array
    sources: Array
    power: float


def log_scaling(links: Sequence[Links], signals: int) -> tuple[Array, float]:
    """Return the units of so many signals, and that of time, in which all entries that are not zero are nearest to 1.

    That is a least-squares problem in their logarithms (Curtis and Reid, J. Inst. Math. Appl. 10, 1972), so the scaled
    entries are the same whatever units they came in. Entries that stay tiny, as round-off does, get less weight.
    """
    parts = []
    for X, targets, sources, power in links:
        i, j = np.nonzero(X)
        parts.append([np.log2(np.abs(X[i, j])), targets[i], sources[j], np.full(len(i), power)])
    logarithms, targets, sources, powers = (np.concatenate(part) for part in zip(*parts, strict=True))
    ones = np.ones(len(powers))
    # Each entry is changed by three unknowns: those of its source, of its target and of time.
    unknowns, effect = np.array([sources, targets, np.full(len(ones), signals)], int), np.array([ones, -ones, powers])
    weights, size = ones, signals + 1
    pairs = (size * unknowns[:, None] + unknowns).ravel()
    for _ in range(_REWEIGHTINGS):
        weighted = effect * weights
        normal = np.bincount(pairs, (weighted[:, None] * effect).ravel(), size * size).reshape(size, size)
        right = np.bincount(unknowns.ravel(), (weighted * logarithms).ravel(), size)
        solution = np.linalg.solve(normal + _RIDGE * identity(size), -right)
        weights = (_TINY_ENTRY / np.minimum(logarithms + (effect * solution[unknowns]).sum(axis=0), _TINY_ENTRY)) ** 2
    units = np.exp2(solution.clip(-math.log2(_WIDEST_SCALE), math.log2(_WIDEST_SCALE)))
    return units[:-1], float(units[-1])


def balancing(A: Array, C: Array, G: Array | None = None, Q: Array | None = None) -> Coordinates:
    """Return a scaling by powers of two under which each state drives as much as it is driven.

    A and the stacked C couple the states to each other, G is how the inputs drive them and Q how the cost sees them.
    This is Osborne's balancing (J. ACM 7, 1960) of the Hamiltonian matrix, kept symplectic, on all states at once.
    """
    n = len(A)
    drift, noise, coupled = A * A, column_sums((C * C).reshape(len(C), n * n)).reshape(n, n) ** 2, 1 - identity(n)
    inputs, weight = (0 * coupled if X is None else X * X for X in (G, Q))
    square, both = np.ones(n), (drift + noise) * coupled
    if _are_alike((both + inputs).dot(square).tolist(), square.dot(both + weight).tolist()):
        return Coordinates(square, square)
    own, typical = drift.diagonal() + noise.diagonal(), 1.0
    drift.flat[:: n + 1] = noise.flat[:: n + 1] = 0
    for sweep in range(_MAX_SWEEPS):
        inverse = 1 / square
        driven = inverse * (drift @ square + inputs @ inverse + inverse * (noise @ square**2))
        drives = square * (inverse @ drift + weight @ square + square * (inverse**2 @ noise))
        product = driven * drives
        if not product.all():
            # A state coupled one way only has no balance: bring that coupling to the plant's typical rate.
            rates = np.sqrt(product) + own
            if sweep < _RATE_SWEEPS and rates.any():
                typical = statistics.median(rates[rates > 0].tolist())
            driven, drives = np.where(driven > 0, driven, typical), np.where(drives > 0, drives, typical)
        step = np.log2(driven / drives)
        worst = np.abs(step).max()
        if not math.isfinite(worst) or worst < (_BALANCED if sweep else _WORTH_BALANCING):
            break
        # Without inputs and weights, a step that all linked states share changes nothing.
        if G is None and Q is None and np.abs(step - step[:, None])[both > 0].max(initial=0) < _SHARED:
            break
        square = (square * np.exp2(_DAMPING * step)).clip(_WIDEST_SCALE**-2, _WIDEST_SCALE**2)
    return Coordinates.scaling(power_of_two(np.sqrt(square)) if sweep else square)


def _are_alike(driven: list[float], drives: list[float]) -> bool:
    limit = 2.0**_WORTH_BALANCING
    return all(a < limit * b and b < limit * a for a, b in zip(driven, drives, strict=True))


def stage_balancing(A: Array, C: Array) -> Coordinates:
    """Return the scaling that minimises the norm of one stage of a cascade, by Newton's method.

    A long chain that is stronger in one direction looks balanced to each state alone, so `balancing` leaves it as it
    is. Its eigenvalues are then far more sensitive than they need be.
    """
    first = balancing(A, C)
    A, noise = first.dynamics(A), (first.dynamics(C) ** 2).sum(axis=0)
    weights, logarithms = A * A + noise * (np.abs(A).max() + noise.max()), np.zeros(len(A))
    np.fill_diagonal(weights, 0)
    for _ in range(_MAX_NEWTON_STEPS if weights.any() else 0):
        both = weights + weights.T
        hessian = np.diag(both.sum(axis=1) * (1 + _RIDGE) + TINY) - both
        step = np.linalg.solve(hessian, weights.sum(axis=1) - weights.sum(axis=0))
        step -= step.mean()
        if not np.abs(step).max() > _BALANCED * math.log(2):
            break
        change = np.where(weights > 0, step - step[:, None], 0)
        share = 1 / max(1.0, change[weights > _MATTERS * weights.max()].max(), change.max() / _LONGEST_STEP)
        weights, logarithms = weights * np.exp(share * change), logarithms + share * step
    further = np.exp(logarithms / 2).clip(_WIDEST_SCALE**-3, _WIDEST_SCALE**3)
    return Coordinates.scaling(first.T * power_of_two(further))


def system_balancing(A: Array, B: Array, C: Array, rate: float) -> Coordinates:
    """Return LAPACK's balancing of [A B; C 0], with each input and output as large as the `rate`."""
    B, C = (np.abs(X) / (np.abs(X).max(axis=0, initial=0) + TINY) for X in (B, C.T))
    whole = np.block([[A / (rate or 1.0), B.sum(axis=1)[:, None]], [C.sum(axis=1), 0]])
    return Coordinates.scaling(scipy.linalg.lapack.dgebal(whole, scale=1, permute=0)[3][:-1])


def equilibration(P: Array) -> Coordinates:
    """Return the scaling under which the diagonal of P is about 1, where it is not zero."""
    return Coordinates.scaling(power_of_two(positive(np.abs(P.diagonal())) ** -0.5))


def whitening(P: Array, floor: float = 0.0) -> Coordinates:
    """Return the states in which |P| is about the identity, as far as it is above `floor`."""
    values, vectors = np.linalg.eigh(rounded(P))
    floor = max(floor, _RESOLVED * np.abs(values).max(), TINY)
    large = np.flatnonzero(np.abs(values) > floor)[::-1]
    # The other axes are turned as little as possible, so that fast and slow states stay apart.
    order = scipy.linalg.qr(vectors[:, large].T, mode="r", pivoting=True)[1] if large.size else np.arange(len(P))
    axes = np.linalg.qr(vectors[order][:, large], mode="complete")[0][np.argsort(order)]
    d = power_of_two(np.append(np.abs(values[large]), np.full(len(P) - len(large), floor)) ** -0.5)
    return Coordinates(axes * d, (axes / d).T)


def elimination(P: Array, floor: float = 0.0) -> Coordinates:
    """Return the states of Cholesky's factorisation with pivoting, in which P is about the identity above `floor`.

    Each is a state plus some of those that have a smaller value. Unlike a rotation, that never adds a slow state to a
    fast one.
    """
    P, S, sizes = rounded(P).copy(), np.eye(len(P)), np.maximum(floor, _RESOLVED * np.abs(P.diagonal())) + TINY
    left = np.ones(len(P), bool)
    while (candidates := np.where(left & (P.diagonal() > sizes), P.diagonal(), 0.0)).any():
        i = candidates.argmax()
        S[i], sizes[i] = left * P[i] / P[i, i], P[i, i]
        P -= sizes[i] * np.outer(S[i], S[i])
        left[i] = False
    d = power_of_two(sizes**-0.5)
    return Coordinates(np.linalg.inv(S) * d, S / d[:, None])


def balanced_truncation(reachability: Array, observability: Array) -> tuple[Coordinates, Array]:
    """Return the states in which both Gramians are diagonal and equal, and that diagonal: the Hankel singular values.

    The first states matter most. This is the square-root method (Tombs and Postlethwaite, Int. J. Control 46, 1987).
    """
    reached, seen = square_root(symmetric(reachability)), square_root(symmetric(observability))
    left, values, right = np.linalg.svd(seen @ reached)
    scale = values.clip(_LEAST_HANKEL * values[0] + TINY) ** -0.5
    return Coordinates(reached @ right.T * scale, scale[:, None] * left.T @ seen), values


def cascade(coupled: Array) -> list[Array]:
    """Return the stages: the groups of states that drive each other, where `coupled` marks the direct links."""
    if coupled.all():
        return [np.arange(len(coupled))]
    count, group = connected_components(coupled, connection="strong")
    return [np.flatnonzero(group == i) for i in range(count)]


def links(A: Array, C: Array) -> Array:
    """Mark at [i, j] where the state j drives the state i."""
    return (A != 0) | C.any(axis=0)


def downstream(coupled: Array, sources: Any) -> Array:
    """Mark the states that the marked `sources` drive, directly or not, and the sources themselves."""
    reached = latest = sources
    while latest.any():
        latest = coupled[:, latest].any(axis=1) & ~reached
        reached = reached | latest
    return reached


def stages(A: Array, C: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the states of each stage, with its drift and noise in coordinates that suit its eigenvalues."""
    for states in cascade(links(A, C)):
        drift, noise = A[states][:, states], C[:, states][:, :, states]
        change = stage_balancing(drift, noise)
        drift, noise = change.dynamics(drift), change.dynamics(noise)
        X = _skewed_lyapunov_function(drift, noise)
        if X is not None:
            change = whitening(X)
            drift, noise = change.dynamics(drift), change.dynamics(noise)
        yield states, drift, noise


def _skewed_lyapunov_function(A: Array, C: Array) -> Array | None:
    """Return a Lyapunov function if a high gain has made the loop's entries far larger than most of its eigenvalues."""
    row = (norm(A) + norm(C) ** 2 + TINY) / math.sqrt(len(A))
    if len(A) < 2 or np.linalg.slogdet(A)[1] >= len(A) * math.log(_SKEWED * row):
        return None
    try:
        return lyapunov(A, C).solve(identity(len(A)), _ROUGH)
    except BreakdownError:
        return None


def power_of_two(x: Array) -> Array:
    """Return the nearest power of two."""
    return np.exp2(np.rint(np.log2(x)))
