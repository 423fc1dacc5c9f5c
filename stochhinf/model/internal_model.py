"""The integrators and resonators that a controller holds so that it follows a reference without a lasting error.

That is the internal model principle of Francis and Wonham (Automatica 12, 1976). An integrator has the slope e. A
resonator has two states, the convolutions of e with cos ωt and with sin ωt.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from .._common.types import Array
from .._common.validation import as_array

INTEGRATOR = (0.0,)  # The frequencies of a plant that follows steps alone.


def as_frequencies(value: Any) -> tuple[float, ...]:
    """Return distinct frequencies that are not negative."""
    frequencies = as_array("frequencies", value)
    if frequencies.ndim > 1 or not 0 < frequencies.size == len(np.unique(frequencies)) or frequencies.min() < 0:
        raise ValueError(
            f"frequencies must be a list of different numbers in rad/s, with 0 for an integrator and none below it; it "
            f"is {value!r:.60}."
        )
    return tuple(frequencies.ravel().tolist())


def internal_model(frequencies: Sequence[float], outputs: Sequence[str]) -> tuple[Array, Array, list[str]]:
    """Return A, the matrix by which the outputs' errors enter, and the names of the states, output by output."""
    A = scipy.linalg.block_diag(*([[0, -w], [w, 0]] if w else 0.0 for w in frequencies))
    numbers = np.cumsum(np.array(frequencies) > 0)
    stems = [
        stem for w, k in zip(frequencies, numbers, strict=True) for stem in ((f"cos{k}", f"sin{k}") if w else ("int",))
    ]
    B, each = np.array([[float(not stem.startswith("sin"))] for stem in stems]), np.eye(len(outputs))
    return np.kron(each, A) + 0.0, np.kron(each, B), [f"{stem}_{output}" for output in outputs for stem in stems]


def held(A: Array, step: float) -> tuple[Array, Array]:
    """Return exp(A h) and its integral over the step h, in states of any units.

    A² is diagonal, so these closed forms hold. They keep the poles on the unit circle, and an integrator exact.
    """
    angles = step * np.sqrt(-(A * A.T).sum(axis=1))
    if angles.max(initial=0) >= math.pi:
        raise ValueError(
            "each of the frequencies of with_integrators must lie below the Nyquist frequency, π over the sample time; "
            f"the highest is {angles.max() / math.pi:.4g} times that. Sample faster, or leave it out."
        )
    whole, half = (np.sinc(angles / turn) for turn in (math.pi, 2 * math.pi))
    return np.diag(np.cos(angles)) + step * whole * A, step * np.diag(whole) + (step * half) ** 2 / 2 * A


def unheld(stepped: Array, step: float) -> Array:
    """Undo `held`: return A for exp(A h)."""
    turn = stepped - np.diag(stepped.diagonal())
    angles = np.arctan2(np.sqrt(-(turn * turn.T).sum(axis=1)), stepped.diagonal())
    return np.asarray(turn / (step * np.sinc(angles / math.pi)))


def blocks(A: Array) -> list[Array]:
    """Return the states of each integrator and of each resonator, for A or for exp(A h)."""
    return np.split(np.arange(len(A)), np.flatnonzero(A.diagonal(1) == 0) + 1)
