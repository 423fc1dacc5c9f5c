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
from .models import Realisation
from .regression import Line, Predictor

_UNDAMPED = 0.3  # A mode is a line if it decays by less than this exponent over the predictor's reach.
_BY_CHANCE = 1e-4  # An effect of the inputs that is less likely than this is real.
# A weak effect could hide in chance. So beside the line the effect must be so many standard errors of that at it; or
# else the line must keep its size over the whole log, for so many periods, which no mode that noise drives would.
_DIP, _PERIODS = 4, 50
_RANK = 1e-9  # Conditions that repeat others to this share are left out.


def with_lines(predictor: Predictor, controls: int, known: Sequence[Line] = ()) -> Predictor:
    """Return the predictor under the condition that no input reaches its lines, or those `known` from another."""
    lines = list(known) or _lines_of(predictor, controls)
    return _conditioned(predictor, lines) if lines else predictor


def _lines_of(predictor: Predictor, controls: int) -> list[Line]:
    poles = np.linalg.eigvals(Realisation(predictor, controls).whole(predictor.coefficients[None]).A[0]).astype(complex)
    lines = []
    for pole in poles[poles.imag >= 0]:
        rate = _UNDAMPED / max(predictor.basis.reach(np.exp(1j * np.angle(pole))), 1)
        if abs(abs(pole) - 1) < rate:
            at_pole = predictor.polynomial(predictor.coefficients, np.array([pole]))[0]
            at_pole = at_pole if pole.imag else at_pole.real
            mix = np.linalg.svd(at_pole[:, : len(at_pole)])[0][:, -1].conj()
            line = Line(complex(pole / max(abs(pole), 1)), mix, rate)
            if _is_unreached(predictor, line) and (_is_hum(predictor, pole) or _dips(predictor, line, controls)):
                lines.append(line)
    return lines


def _effects(predictor: Predictor, coefficients: Array, line: Line, z: complex) -> Array:
    """Return how each signal enters the line's mix of the errors, at the point z."""
    return np.asarray(line.mix @ predictor.polynomial(coefficients, np.array([z]))[..., 0, :, :])


def _chance(predictor: Predictor, line: Line) -> Array:
    """Return how far those effects at the line are off in each resample."""
    others = _effects(predictor, predictor.coefficients + predictor.deviations, line, line.z)
    return np.asarray(others - _effects(predictor, predictor.coefficients, line, line.z))


def _is_unreached(predictor: Predictor, line: Line) -> bool:
    value, errors = _parts(_effects(predictor, predictor.coefficients, line, line.z)), _parts(_chance(predictor, line))
    distance = value @ np.linalg.pinv(errors.T @ errors / len(errors), _RANK, hermitian=True) @ value
    return bool(distance < chdtri(np.linalg.matrix_rank(errors), _BY_CHANCE))


def _is_hum(predictor: Predictor, pole: complex) -> bool:
    periods = predictor.samples * np.angle(pole) / (2 * np.pi)
    return bool(periods > _PERIODS and predictor.samples * abs(abs(pole) - 1) < 1)


def _dips(predictor: Predictor, line: Line, controls: int) -> bool:
    width, u = np.pi * line.rate / _UNDAMPED, slice(len(line.mix), len(line.mix) + controls)
    beside = [_effects(predictor, predictor.coefficients, line, line.z * np.exp(1j * side)) for side in (-width, width)]
    return bool((np.abs(beside).min(axis=0) > _DIP * _chance(predictor, line).std(axis=0))[u].any())


def _parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def _conditioned(predictor: Predictor, lines: list[Line]) -> Predictor:
    """Move the coefficients and each resample, as little as their covariance allows, until no signal moves a line."""
    (q, size), signals = predictor.coefficients.shape, predictor.terms(predictor.coefficients).shape[-1]
    conditions, targets = [], []
    for z, mix, _ in lines:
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
        lines=tuple(lines),
    )
