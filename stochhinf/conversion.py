"""A plant's matrices from other descriptions of it: a python-control system, or a function of noisy parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import control
import numpy as np

from ._common.validation import Array, as_array, as_matrix, as_positive, as_square, split_inputs

_STEP = 1e-5  # Relative. A central difference is most accurate near the cube root of the spacing of numbers.


def split_statespace(sys: Any, controls: Any) -> tuple[tuple[Array, Array, Array], dict[str, Any]]:
    """Return (A, B1, B2) and the labels of a continuous-time system."""
    if not isinstance(sys, control.StateSpace):
        raise TypeError(f"sys must be a control.StateSpace; it is a {type(sys).__name__}. Convert it with control.ss.")
    if sys.isdtime(strict=True):
        raise ValueError(f"{sys.name!r} is a discrete-time system (dt = {sys.dt}); only continuous time is supported.")
    chosen, others = split_inputs(controls, sys.input_labels)
    labels = {"states": sys.state_labels, "inputs": [sys.input_labels[i] for i in chosen + others], "name": sys.name}
    return (sys.A, sys.B[:, chosen], sys.B[:, others]), labels


def linearize_noise(
    model: Callable[..., Any], nominal: Mapping[str, float], intensity: Mapping[str, float]
) -> tuple[Array, Array, Array, list[Array], list[Array]]:
    """Return A, B1, B2, and for each noisy parameter p its C = σ ∂A/∂p and D = σ ∂B1/∂p."""

    def matrices(**change: float) -> list[Array]:
        result = model(**{**nominal, **change})
        if not isinstance(result, (tuple, list)) or len(result) not in (2, 3):
            raise TypeError("model must return (A, B1) or (A, B1, B2).")
        A = as_square("A", result[0])
        B2 = result[2] if len(result) == 3 else A[:, :0]
        return [A, as_matrix("B1", result[1], len(A)), as_matrix("B2", B2, len(A))]

    C, D = [], []
    for name, strength in intensity.items():
        if name not in nominal:
            raise ValueError(f"intensity names {name!r}, which is not one of the parameters {list(nominal)}.")
        sigma = as_positive(f"intensity[{name!r}]", strength, zero=True)
        value = float(as_array(f"nominal[{name!r}]", nominal[name]))
        step = _STEP * (abs(value) or sigma or 1.0)
        above, below = matrices(**{name: value + step}), matrices(**{name: value - step})
        dA, dB1, dB2 = (sigma * (high - low) / (2 * step) for high, low in zip(above, below, strict=True))
        if np.any(dB2):
            raise ValueError(
                f"B2 depends on the noisy parameter {name!r}, but the noise cannot multiply the disturbance. Use the "
                "parameter's nominal value in B2."
            )
        C.append(dA)
        D.append(dB1)
    A, B1, B2 = matrices()
    return A, B1, B2, C, D
