"""The variables of a .npz or .mat file, laid out as a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._common.display import listing
from ..._common.validation import Array
from ..archive import ARCHIVES, read_variables
from ..request import Request, matches
from ..table import Table

SUFFIXES = ARCHIVES
_RUN = "(path)"


def read(path: Path, request: Request) -> Table:
    """Return the variables as columns. By default x, u and v are the signals, and their paths the runs."""
    roles: dict[str, Any] = {}
    arrays: dict[str, Array] = {}
    for name, value in _leaves(read_variables(path), ""):
        if name == "time" and name in arrays and not np.array_equal(arrays[name], value):
            raise ValueError(f"{path}: its structures have different time vectors. Log all signals at one sample time.")
        while name in arrays and name != "time":
            name += "'"
        arrays[name] = value
    if not arrays:
        raise ValueError(
            f"{path}: holds no numeric arrays. MATLAB's timeseries, table and Dataset objects cannot be read: save "
            "plain arrays, or choose Simulink's format 'Structure With Time'."
        )
    names = list(arrays)
    if not request.states and {"x", "u"} <= set(names):
        roles = {"states": ("x",), "controls": ("u",), "disturbances": ("v",) if "v" in names else ()}
        request = replace(request, **roles)
    asked = [
        names[i]
        for name in request.names
        for i in matches(re.sub(r"\[\d+\]$", "", name), names) or matches(name, names)
    ]
    clock = [names[i] for name in ("time", "tout", "t") for i in matches(name, names) if request.time is None]
    vectors = [arrays[name].size for name in clock + asked if max(arrays[name].shape) == arrays[name].size]
    longest = Counter(max(array.shape) for array in map(arrays.get, asked or names) if array is not None)
    times = vectors[0] if vectors else longest.most_common(1)[0][0]
    # MAT files drop axes of length one, so beside a (signal, path, time) array, (path, time) is a single signal.
    paths = max((a.shape[1] for a in arrays.values() if a.ndim == 3 and a.shape[2] == times), default=1)
    inputs = [names[i] for name in request.controls + request.disturbances for i in matches(str(name), names)]
    columns: dict[str, Array] = {}
    for name, array in arrays.items():
        if name in inputs and array.shape[-1] == times - 1:  # The last sample of an input never acts.
            array = np.concatenate([array, array[..., -1:]], axis=-1)
        signals = _as_signals(array, times, paths)
        if signals is None and name in asked:
            raise ValueError(f"{path}: {name!r} has shape {array.shape}, which does not fit {times} samples.")
        for i, signal in enumerate(() if signals is None else signals):
            columns[name if signals is None or len(signals) == 1 else f"{name}[{i}]"] = signal
    if not columns:
        raise ValueError(f"{path}: none of its variables {listing(names)} is a signal of {times} samples.")
    if paths > 1:
        columns[_RUN], roles["run"] = np.arange(paths)[:, None], _RUN
    frame = pd.DataFrame(
        {k: np.broadcast_to(signal, (paths, times)).ravel() for k, signal in enumerate(columns.values())}
    )
    frame.index += 1
    return Table(str(path), list(columns), [frame], roles=roles)


def _leaves(structure: dict[str, Any], owner: str) -> Iterator[tuple[str, Array]]:
    """Yield the arrays of nested structures; a Simulink signal goes by its label, else by its structure's name."""
    for name, value in structure.items():
        if name == "signals" and isinstance(value, (dict, list)):
            signals = [signal for signal in ([value] if isinstance(value, dict) else value) if isinstance(signal, dict)]
            for i, signal in enumerate(signals):
                label = signal.get("label")
                fallback = owner + (str(i + 1) if len(signals) > 1 else "")
                yield from _leaves(
                    {label if isinstance(label, str) and label else fallback: signal.get("values")}, owner
                )
        elif isinstance(value, dict):
            yield from _leaves(value, name)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcMmU" and value.size > 1:
            yield name, value


def _as_signals(array: Array, times: int, paths: int) -> Array | None:
    """Return an array as (signal, path, time), with time along whichever axis has the right length."""
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.ndim == 2 and paths > 1 and array.shape == (paths, times):
        return array[None]
    if array.ndim == 2 and len(array) == times:
        array = array.T
    if array.shape[-1] != times or array.ndim > 3 or (array.ndim == 3 and array.shape[1] not in (1, paths)):
        return None
    return array if array.ndim == 3 else array.reshape(-1, 1, times)
