"""State-space models of an ARX model and its replicates: with all their states, or with the fewest that do.

The states are the predictions of all later outputs, and the principal ones are kept, as in predictor-based subspace
identification (Chiuso, Automatica 43, 2007). B is then fitted to the long model's response, and the order is the least
that lies within its error band, as in Zhu's asymptotic method (J. Process Control 8, 1998).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._common.types import Array
from ...linalg.basics import square_root
from ...linalg.response import frequency_response
from ..resamples import Models
from .arx import Predictor
from .noise import Noise

_NEGLIGIBLE = 1e-9  # A state that is weaker than the strongest by this factor is round-off.
_INDEPENDENT = 1e-3  # The states that are kept must show every mix of the outputs by this share.
_JUDGES = 30  # The replicates that give the error band.
_BAND = 1.2  # In standard errors, the fourth root of the mean fourth power of a normal error: what chance gives.
_OF_INPUTS = 0.03  # Beyond that, the response to the inputs may be off by this share,
_OF_ERRORS = 0.2  # and that to the innovations by this one, which only shapes the observer.


def observer_form(predictor: Predictor) -> tuple[Array, Array, Array]:
    """Return A, B and C of x⁺ = A x + B (e, u, v) and y = C x + e. The states are in units of the errors e."""
    base, inputs, C = _parts(predictor, predictor.coefficients)
    return base + inputs[:, : len(C)] @ C, inputs, C


def _parts(predictor: Predictor, coefficients: Array) -> tuple[Array, Array, Array]:
    """Return those of x⁺ = A x + B (y, u, v), for a stack of coefficients. Undamped modes are made to decay slowly."""
    (F, g), unit = predictor.basis.network, square_root(predictor.errors)
    inputs = predictor.terms(np.linalg.solve(unit, coefficients)).swapaxes(-3, -2)
    rows: list[Array] = []
    rates: list[float] = []
    for z, mix, rate in predictor.undamped:
        row = np.kron(predictor.basis.response(np.array([z]))[0], mix @ unit)
        parts = [row.real, row.imag] if z.imag else [row.real]
        rows, rates = rows + parts, rates + [rate] * len(parts)
    # The inputs do not reach these states, so this leaves their effect as it is.
    states = np.reshape(rows, (-1, len(F) * len(unit)))
    damped = np.eye(states.shape[1]) - np.linalg.pinv(states) * rates @ states
    inputs = inputs.reshape(*coefficients.shape[:-2], len(damped), -1)
    return damped @ np.kron(F.T, np.eye(len(unit))), damped @ inputs, np.kron(g, unit)


def models_of(predictor: Predictor, controls: int, noises: Sequence[Noise], rng: np.random.Generator) -> Models:
    """Return the long models on s = (x, u, v, e) for the scaled signals, where e is white. Their `states` give y.

    A noise that enters as e does gets a state, which holds it for one sample.
    """
    (base, inputs, C), unit = _parts(predictor, predictor.stack), square_root(predictor.errors)
    (q, n), k = C.shape, inputs.shape[2]
    through = np.array([noise.direction for noise in noises if noise.control is None]).reshape(-1, q).T
    C, more = np.hstack([C, unit @ through]), through.shape[1]
    x, given, e = np.split(np.eye(n + more + k), [n + more, n + more + k - q])
    inputs, own = np.pad(inputs, [(0, 0), (0, more), (0, 0)]), iter(np.eye(n + more)[n:])
    entries, sizes = np.zeros((len(inputs), len(noises), n + more, 1)), np.zeros((len(noises), x.shape[1]))
    for j, noise in enumerate(noises):
        variances = np.append(1, 1 + noise.stderr * rng.standard_normal(len(inputs) - 1)).clip(0)
        entry = next(own) if noise.control is None else inputs[:, :, q + noise.control]
        entries[:, j, :, 0] = np.sqrt(variances)[:, None] * entry
        sizes[j] = noise.size @ np.vstack([C @ x, given[:controls]])
    return Models(np.pad(base, (0, more)) @ x, np.vstack([C @ x + unit @ e, given]), inputs, entries, sizes, C)


class Reduction(NamedTuple):
    """Orthonormal columns for the `states` that are kept, and the `correction` to their B for those that are not."""

    states: Array
    correction: Array

    def of(self, predictor: Predictor) -> tuple[Array, Array, Array]:
        """Return the `observer_form` in these states."""
        A, B, C = observer_form(predictor)
        return self.states.T @ A @ self.states, self.states.T @ B + self.correction, C @ self.states

    def cut_down(self, long: Models) -> tuple[Models, Array]:
        """Return the estimate in these states and those of its noises, and the map to them from all states."""
        first, more = long.part(slice(1)), len(long.base) - len(self.states)
        into = scipy.linalg.block_diag(self.states.T, np.eye(more))
        s = scipy.linalg.block_diag(into.T, np.eye(long.base.shape[1] - len(long.base)))
        inputs = into @ first.coefficients + np.pad(self.correction, [(0, more), (0, 0)])
        noises = into @ first.entries, first.sizes @ s
        return Models(into @ first.base @ s, first.signals @ s, inputs, *noises, first.states @ into.T), into


def reduction(predictor: Predictor, order: int | None, angles: Array) -> tuple[Reduction, bool]:
    """Return that to so many states, or to the fewest that do at these frequencies; and whether it does."""
    (A, B, C), directions = observer_form(predictor), _principal(predictor)
    (q, k), outputs = (len(C), B.shape[1]), scipy.linalg.orth(C.T)
    z = np.exp(1j * np.append(angles, np.abs(np.angle(np.linalg.eigvals(A))).clip(angles[0])))
    long = frequency_response(A, B, C, z)
    # The ARX model takes these signals to (e, 0, 0). That is linear in its coefficients, even at a resonance.
    signals = np.concatenate([long, np.zeros((len(z), k - q, k))], axis=1) + np.eye(k)
    white = np.linalg.solve(square_root(predictor.errors), predictor.polynomial(predictor.stack[: 1 + _JUDGES], z))
    spread, denominator = np.linalg.norm(((white[1:] - white[0]) @ signals).std(axis=0), axis=1), white[0, :, :, :q]
    sizes = np.linalg.norm(denominator @ signals[:, :q], axis=1)
    weights = 1 / (_BAND * spread + np.where(np.arange(k) < q, _OF_ERRORS, _OF_INPUTS) * sizes)[:, None]
    for count in [order] if order else range(1, 1 + directions.shape[1]):
        # The principal states get whatever they lack to show each output.
        mixes, shown, _ = np.linalg.svd(outputs.T @ directions[:, :count])
        lacking = outputs @ mixes[:, np.count_nonzero(shown > _INDEPENDENT) :]
        states = np.linalg.qr(np.hstack([directions[:, :count], lacking]))[0]
        effects = denominator @ frequency_response(states.T @ A @ states, np.eye(states.shape[1]), C @ states, z)
        missed, correction = denominator @ long - effects @ (states.T @ B), np.zeros((states.shape[1], k))
        for j in range(q, k):
            rows = np.vstack(list(np.dstack([effects, missed[..., j]]) * weights[..., [j]]))
            rows = np.vstack([rows.real, rows.imag])
            correction[:, j] = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
        distances = np.linalg.norm((missed - effects @ correction) * weights, axis=1)
        if within := bool(np.mean(distances**4, axis=0).max() <= 1):
            break
    return Reduction(states, correction), within


def _principal(predictor: Predictor) -> Array:
    """Return the directions in which the states varied over the log, from the most to the least."""
    (F, g), size, q = predictor.basis.network, predictor.size, len(predictor.errors)
    # This tensor turns a term's coefficient into each state's share of each regressor.
    shares, power = np.eye(len(F))[:, :, None] * g, F.T
    for _ in range((predictor.samples if predictor.basis.resonances else predictor.basis.memory).bit_length() + 1):
        shares, power = shares + power @ shares @ power, power @ power
    inputs = _parts(predictor, predictor.coefficients)[1].reshape(len(F), q, -1)
    moments = predictor.products[:size, :size] / predictor.samples
    states = np.tensordot(shares, inputs, (0, 0)).swapaxes(1, 2).reshape(-1, size - 1)
    root = square_root(moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]))
    directions, strengths, _ = np.linalg.svd(states @ root, full_matrices=False)
    return np.asarray(directions[:, : max(1, np.count_nonzero(strengths > _NEGLIGIBLE * strengths[0]))])
