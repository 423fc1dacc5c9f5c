"""Trajectories to and from python-control's `TimeResponseData`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control
import numpy as np

from .._common.types import Array
from .._common.validation import check_type, split_inputs


def to_response(t: Array, z: Array, states: Sequence[str], inputs: Sequence[str], name: str | None) -> Any:
    """Return z, of shape (signal, path, time), with the states as outputs too."""
    n, paths = len(states), z.shape[1]
    # With several traces, plot() needs both their labels and their types.
    traces = {"trace_labels": [f"path {i}" for i in range(paths)], "trace_types": ["forced"] * paths}
    z, traces = (z, traces) if paths > 1 else (z[:, 0], {})
    labels = {"output_labels": list(states), "state_labels": list(states), "input_labels": list(inputs)}
    return control.TimeResponseData(
        t.copy(),
        z[:n],
        z[:n],
        z[n:],
        issiso=False,
        sysname=name or "data",
        title=name or "Trajectories",
        **labels,
        **traces,
    )


def from_response(response: Any, controls: Any) -> tuple[tuple[Array, Array, Array, Array], dict[str, Any]]:
    """Return (t, x, u, v) and the labels of a response."""
    check_type("response", response, control.TimeResponseData)
    if response.x is None or response.u is None:
        raise ValueError("response must hold both states and inputs, as that of control.forced_response does.")
    x = np.asarray(response.x)
    u = np.reshape(response.u, (response.ninputs, *x.shape[1:]))
    names = response.input_labels or [f"u[{i}]" for i in range(len(u))]
    chosen, others = split_inputs(controls, names)
    labels = {"states": response.state_labels, "inputs": [names[i] for i in chosen + others], "name": response.sysname}
    return (response.t, x, u[chosen], u[others]), labels
