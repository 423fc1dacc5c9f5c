"""How a system that a user has made, of whose states nothing is known, fits a plant with integrators."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._common.types import Array
from ..linalg.basics import combinations, fastest_pole, inverse, norm, with_zeros
from ..linalg.coordinates import Coordinates, equilibration, system_balancing
from .augmentation import without_errors
from .controller import Controller, behind_integrators
from .internal_model import blocks
from .plant import Plant

_LEAK = 1e-12  # A pole below this share of the drift is an integrator that round-off has moved.
_MATCH = 1e-9  # It is one of the plant's if its input is that error, up to this share.
_MIXED = ((1.0, 1.0), (1.0, -1.0))  # The sum and the difference of a resonator's two states.


def on_the_errors(plant: Plant, system: Controller) -> Controller:
    """Give references to a system that has none: it reads each tracked output less its reference."""
    exact, eye = without_errors(plant).measurement, np.eye(plant.references)
    # A sensor of the tracked outputs alone moves with their references. What that leaves open is shared out.
    moved, follows = combinations((tracked := plant.tracked) @ exact, exact, _MATCH)
    moved, units = moved * follows[:, None], equilibration(tracked.T @ tracked).T
    moved += units[:, None] * np.linalg.pinv(tracked * units) @ (eye - tracked @ moved)
    inputs = np.hstack([np.eye(len(exact)), -moved])
    return system._replace(B=system.B @ inputs, D=system.D @ inputs)


def with_integrals_as_states(plant: Plant, system: Controller, any_reading: bool = False) -> Controller:
    """Return a system on (y, r) in states whose first are the plant's integrals, on which the cost is stated.

    A sum T ξ of its states is an integral if it obeys the same equation, which is linear in T, up to round-off. Where
    there is no such sum, a monitor is added. With `any_reading` the system may weight the reference otherwise, or
    else, as a last resort, measure the output otherwise.
    """
    (r, q), t, (A, B, _, _), step = plant.reading.shape, plant.references, system[:4], float(system.dt or 1)
    (theirs, integral), exact = plant.integrators(system.dt), without_errors(plant).measurement
    change, turn = (X - bool(system.dt) * np.eye(len(X)) for X in (A, theirs))
    # The poles of a system of integrators are only round-off. Its zeros and the plant then show what is slow.
    own = norm(system.C @ B) / norm(system.D) if system.D.any() else 0.0
    rate = max(fastest_pole(change), own, (0 if plant.dt else step) * fastest_pole(plant.A))
    units = system_balancing(change, B, system.C, rate)
    change, B = units.dynamics(change), units.inputs(np.hstack([B[:, :q] @ exact, B[:, q:]]))
    wanted = integral @ np.hstack([plant.reading @ exact, -plant.following])
    # For each integrator or resonator, the rows T with T change = turn T, side by side where there are two.
    modes = []
    for states in blocks(theirs):
        eye = np.eye(len(states))
        left, leaks, _ = np.linalg.svd(np.kron(eye, change) - np.kron(turn[states][:, states].T, np.eye(len(A))))
        sums = left.T[leaks <= _LEAK * (leaks.max(initial=rate) + bool(system.dt))]
        modes.append((states, sums.reshape(len(sums), len(states), len(A))))
    tried = (slice(None), slice(-t), slice(-t, None))[: 3 if any_reading else 1]
    T, held = max((_matched(modes, B[:, on], wanted[:, on]) for on in tried), key=lambda fit: fit[1].sum())
    system = system.transformed(units)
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


def _matched(modes: list[tuple[Array, Array]], B: Array, wanted: Array) -> tuple[Array, Array]:
    """Return the combination T of each mode's sums with T B = `wanted`, and for which states there is one."""
    T, held = np.zeros((len(wanted), len(B))), np.zeros(len(wanted), bool)
    for states, sums in modes:
        entries = np.where(np.abs(sums @ B) > _MATCH * np.abs(B).max(axis=0, initial=0), sums @ B, 0.0)
        # A resonator's second state gets no input directly, and a zero can only be met up to the size of the first.
        mix = np.array([[1.0]] if len(states) == 1 else _MIXED)
        rows, target = (mix @ entries).reshape(len(sums), wanted[states].size), (mix @ wanted[states]).reshape(1, -1)
        weights, held[states] = combinations(rows, target, _MATCH)
        T[states] = np.tensordot(weights[0], sums, 1)
    return T, held
