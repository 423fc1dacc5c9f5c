"""Lightly damped modes that ring for longer than an ARX model remembers.

Beside a zero, such a mode hardly shows in the next sample, and yet a loop with a high gain there can be unstable. It
leaves errors that correlate with the past signals in a narrow band (Ljung, System Identification, 1999, section 16.6).
A resonator at that frequency, as in Kautz's basis, then takes two terms where lags would take hundreds.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ...linalg.basics import square_root
from .arx import fit_predictor
from .basis import Basis
from .record import Record

_MOST = 3  # Each adds two states for each output.
_RINGING = np.array([8, 32, 128])  # The time constants that are tried fit so many times into a run.
_BY_CHANCE = 1e-3  # That of finding one in a log that has none.


def resonances_of(basis: Basis, record: Record, tick: Callable[[], None]) -> tuple[complex, ...]:
    """Return the poles of the resonators whose outputs explain what a model with this basis misses."""
    size, rates = 2 * len(record), _RINGING / record.run_length
    angles, signals = 2 * np.pi * np.fft.rfftfreq(size), np.fft.rfft(record.s, size)
    # The transform of a correlation that fades with its lag is the correlation with a resonator at each frequency.
    fading = np.exp(-rates[:, None, None] * np.arange(len(record)))
    powers = 2 * np.fft.rfft(fading * np.fft.irfft(np.abs(signals) ** 2)[:, : len(record)], size).real
    powers = (powers - (record.s**2).sum(axis=1)[:, None]) / (2 * rates[:, None, None])
    ringing = (angles > rates[:, None, None]) & (angles < np.pi - rates[:, None, None])
    for _ in range(_MOST):
        predictor, errors = fit_predictor(basis, record, tick), np.zeros((record.q, 1, len(record)))
        index, missed = predictor.missed(record)
        errors[:, 0, index] = np.linalg.solve(square_root(predictor.errors), missed)
        crossed = np.fft.irfft(np.fft.rfft(errors, size) * signals.conj())[:, None, :, 1 : 1 + len(record)]
        gains = 2 * (np.abs(np.fft.rfft(fading * crossed, size)) ** 2).sum(axis=0) / powers * ringing
        i, _, j = np.unravel_index(gains.argmax(), gains.shape)
        if gains.max() < chdtri(2 * record.q, _BY_CHANCE / len(record)):
            break
        basis = replace(basis, resonances=(*basis.resonances, complex(np.exp(1j * angles[j] - rates[i]))))
    return basis.resonances
