"""The `Controller` of a system that a user has made, of whose states nothing is known."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg

from .._common.types import TINY, Array
from ..linalg.basics import combinations, diagonal_blocks, inverse, norm, with_zeros
from ..linalg.coordinates import Coordinates
from .augmentation import without_errors
from .controller import Controller, behind_integrators
from .plant import Plant

_HIDDEN = 1e-12  # A direction that a product with A adds below this share of its terms is round-off.
_LEAK = 1e-12  # A pole below this share of the drift is an integrator that round-off has moved.
_MATCH = 1e-9  # It is one of the plant's if its input is that error, up to this share.


def realization(numerators: Any, denominators: Any) -> Controller:
    """Return a minimal realisation of a proper transfer matrix; python-control needs slycot for that.

    Each entry gets its controllable canonical form, and Kalman's decomposition then drops the states that are too many
    (Kailath, Linear Systems, 1980, chapters 2 and 6). One that is left over would be an unstable mode of every loop.
    """
    D, parts = np.zeros((len(numerators), len(numerators[0]))), []
    for i, j in np.ndindex(*D.shape):
        top, bottom = (np.trim_zeros(np.asarray(X[i][j], float), "f") for X in (numerators, denominators))
        top, bottom, n = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0], len(bottom) - 1
        D[i, j], A = top[0], np.eye(n, k=-1)
        A[:1] = -bottom[1:]
        B, C = np.eye(n, 1) * np.eye(1, D.shape[1], j), np.eye(len(D), 1, -i) * (top[1:] - top[0] * bottom[1:])
        parts.append((A, B, C))
    drifts, inputs, outputs = zip(*parts, strict=True)
    system = Controller(reduce(diagonal_blocks, drifts), np.vstack(inputs), np.hstack(outputs), D)
    system = system.transformed(_balancing(system.A, system))
    for dual in False, True:
        basis = _reached(system.A.T, system.C.T) if dual else _reached(system.A, system.B)
        if basis.shape[1] < len(basis):
            system = system.transformed(Coordinates(basis, basis.T))
    return system


def _balancing(A: Array, system: Controller) -> Coordinates:
    """Return LAPACK's balancing of [A B; C 0], with each input and output as large as the fastest pole."""
    B, C = (np.abs(X) / (np.abs(X).max(axis=0, initial=0) + TINY) for X in (system.B, system.C.T))
    rate = np.abs(np.linalg.eigvals(A)).max(initial=0) or 1.0
    whole = np.block([[A / rate, B.sum(axis=1)[:, None]], [C.sum(axis=1), 0]])
    return Coordinates.scaling(scipy.linalg.lapack.dgebal(whole, scale=1, permute=0)[3][:-1])


def _reached(A: Array, B: Array) -> Array:
    """Return an orthonormal basis of the controllable subspace, by Arnoldi's method."""
    basis, waiting = np.zeros((len(A), 0)), [(column, norm(column)) for column in B.T]
    for vector, terms in waiting:
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if norm(vector) > _HIDDEN * terms and basis.shape[1] < len(A):
            basis = np.column_stack([basis, vector / norm(vector)])
            waiting.append((A @ basis[:, -1], norm(A)))
    return basis


def on_the_errors(plant: Plant, system: Controller) -> Controller:
    """Give references to a system that has none: it reads each tracked output less its reference."""
    inputs = np.hstack([np.eye(system.D.shape[1]), -np.linalg.pinv(plant.reading)])
    return system._replace(B=system.B @ inputs, D=system.D @ inputs)


def with_integrals_as_states(plant: Plant, system: Controller, any_reading: bool = False) -> Controller:
    """Return a system on (y, r) in states whose first are the plant's integrals, on which the cost is stated.

    A sum T ξ of its states is an integral if it obeys the same equation, which is linear in T, up to round-off. Where
    there is no such sum, a monitor is added. With `any_reading` it is the controller's own affair how it measures the
    output, and the sum need only integrate the reference.
    """
    (r, q), (A, B, _, _), step = plant.reading.shape, system[:4], float(system.dt or 1)
    change = A - bool(system.dt) * np.eye(len(A))
    units = _balancing(change, system)
    left, leaks, _ = np.linalg.svd(units.dynamics(change))
    integrators = left.T[leaks <= _LEAK * (leaks.max(initial=0) + bool(system.dt))]
    exact = without_errors(plant).measurement[:, : 0 if any_reading else None]
    B, wanted = (
        units.inputs(np.hstack([B[:, :q] @ exact, B[:, q:]])),
        step * np.hstack([plant.reading @ exact, -np.eye(r)]),
    )
    entries = integrators @ B
    T, held = combinations(
        np.where(np.abs(entries) > _MATCH * np.abs(B).max(axis=0, initial=0), entries, 0.0), wanted, _MATCH
    )
    T, system = T @ integrators, system.transformed(units)
    if held.any():
        others = np.sort(scipy.linalg.qr(T[held], mode="r", pivoting=True)[1][held.sum() :])
        S = np.vstack([T[held], np.eye(len(A))[others]])
        system = system.transformed(Coordinates(inverse(S), S))
    unread = system._replace(B=with_zeros(system.B, q, r), D=with_zeros(system.D, q, r))
    both = behind_integrators(plant, unread)
    first = np.where(held, r + np.cumsum(held) - 1, np.arange(r))
    kept = both.only(np.concatenate([first, np.arange(r + held.sum(), len(both.A))]))
    roles = ["integrator" if found else "monitor" for found in held]
    return kept._replace(labels=both.labels[:r] + kept.labels[r:], roles=(*roles, *kept.roles[r:]))
