"""Drift, offsets that differ between runs, and hum: disturbances that never die out.

A predictor takes each for an undamped mode that the inputs hardly reach. Chance would make half of its resamples grow
there, whatever the controller. So where the log shows that no input reaches such a mode, every resample is told so.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._common.types import Array
from .arx import Predictor, UndampedMode
from .realisation import observer_form

_UNDAMPED = 0.3  # A mode is undamped if it decays by less than this exponent over the predictor's reach.
_BY_CHANCE = 1e-4  # An effect of the inputs that is less likely than this is real.
_RANK = 1e-9  # Conditions that repeat others to this share are left out.


def with_undamped_modes(predictor: Predictor, known: Sequence[UndampedMode] = ()) -> Predictor:
    """Return it under the condition that no input reaches its undamped modes, or those `known` from another."""
    modes = list(known) or _modes_of(predictor)
    return _conditioned(predictor, modes) if modes else predictor


def _modes_of(predictor: Predictor) -> list[UndampedMode]:
    poles = np.linalg.eigvals(observer_form(predictor)[0]).astype(complex)
    modes = []
    for pole in poles[poles.imag >= 0]:
        rate = _UNDAMPED / max(predictor.basis.reach(np.exp(1j * np.angle(pole))), 1)
        if abs(abs(pole) - 1) < rate:
            at_pole = predictor.polynomial(predictor.coefficients, np.array([pole]))[0]
            at_pole = at_pole if pole.imag else at_pole.real
            mix = np.linalg.svd(at_pole[:, : len(at_pole)])[0][:, -1].conj()
            mode = UndampedMode(complex(pole / max(abs(pole), 1)), mix, rate)
            if _is_unreached(predictor, mode):
                modes.append(mode)
    return modes


def _is_unreached(predictor: Predictor, mode: UndampedMode) -> bool:
    """Tell whether chance explains how each signal enters the mode's mix of the errors, at its frequency."""
    effects = _parts(mode.mix @ predictor.polynomial(predictor.stack, np.array([mode.z]))[:, 0])
    value, errors = effects[0], effects[1:] - effects[0]
    distance = value @ np.linalg.pinv(errors.T @ errors / len(errors), _RANK, hermitian=True) @ value
    return bool(distance < chdtri(np.linalg.matrix_rank(errors), _BY_CHANCE))


def _parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def _conditioned(predictor: Predictor, modes: list[UndampedMode]) -> Predictor:
    """Move the coefficients and each resample, as little as their covariance allows, until no signal moves a mode."""
    (q, size), signals = predictor.coefficients.shape, predictor.terms(predictor.coefficients).shape[-1]
    conditions, targets = [], []
    for z, mix, _ in modes:
        regressors = np.pad(np.kron(predictor.basis.response(np.array([z])), np.eye(signals)), [(0, 0), (1, 0)])
        rows, target = mix[:, None] * regressors[:, None], mix @ np.eye(q, signals)
        conditions += [*rows.real, *rows.imag] if z.imag else [*rows.real]
        targets += [*target.real, *target.imag] if z.imag else [*target.real]
    rows = np.reshape(conditions, (-1, q * size))
    moves = (predictor.errors @ np.array(conditions) @ np.linalg.inv(predictor.precision)).reshape(rows.shape)
    units = 1 / np.sqrt(np.einsum("ij,ij->i", rows, moves))
    gain = units[:, None] * np.linalg.pinv(units[:, None] * rows @ moves.T * units, _RANK) * units @ moves
    coefficients, deviations = predictor.coefficients.ravel(), predictor.deviations.reshape(-1, q * size)
    return replace(
        predictor,
        coefficients=(coefficients - (rows @ coefficients - targets) @ gain).reshape(q, size),
        deviations=(deviations - deviations @ rows.T @ gain).reshape(-1, q, size),
        undamped=tuple(modes),
    )
