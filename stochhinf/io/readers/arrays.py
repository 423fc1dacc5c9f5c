"""The variables of a .npz or .mat file, with the structures of Simulink and of dSPACE ControlDesk."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..archive import ARCHIVES, read_variables
from ..channels import Catalogue, Channel
from ..matlab import OBJECT
from ..request import Request
from ..table import Table
from ..tabulation import tabulate

SUFFIXES = ARCHIVES
_OBJECTS = (
    " MATLAB's timeseries, table and Dataset objects cannot be read: save plain arrays, or choose Simulink's format "
    "'Structure With Time'."
)
Names = tuple[str, ...]


def read(path: Path, request: Request) -> list[Table]:
    """Return the runs. By default x, u and v are the signals."""
    found = list(_channels(read_variables(path), (), ()))
    channels, advice = [one for one in found if one], _OBJECTS if None in found else ""
    if not channels:
        raise ValueError(f"{path}: holds no numeric arrays.{advice}")
    catalogue, names = Catalogue(str(path), channels, advice), {channel.path[-1] for channel in channels}
    if {"x", "u"} <= names:
        request = request.with_defaults(["x"], ["u"], ["v"] if "v" in names else [])
    if advice and not request.states:
        raise catalogue.missing("x")
    return tabulate(catalogue, request)


def _channels(value: Any, path: Names, run: tuple[int, ...]) -> Iterator[Channel | None]:
    """Yield each array, and None for each object. The elements of an array of structures or of cells are runs."""
    if value is OBJECT:
        yield None
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcMmU" and value.size > 1:
        yield Channel(path, lambda: value, run=run)
    elif isinstance(value, list):
        for i, element in enumerate(value):
            yield from _channels(element, path, (*run, i))
    elif isinstance(value, dict) and _have(value.get("X"), "Data") and _have(value.get("Y"), "Name", "Data"):
        yield from _controldesk(_listed(value["X"]), _listed(value["Y"]), path, run)
    elif isinstance(value, dict):
        for name, field in value.items():
            if name == "signals" and _have(field, "values"):
                yield from _simulink(_listed(field), path, run)
            else:
                yield from _channels(field, (*path, name), run)


def _simulink(signals: list[dict[str, Any]], path: Names, run: tuple[int, ...]) -> Iterator[Channel | None]:
    """A signal goes by its label, or else by its structure's name. A matrix has time last, and gives its columns."""
    for i, signal in enumerate(signals):
        values, owner = signal["values"], path[-1] if path else "signals"
        label = _text(signal.get("label")).strip("<>") or owner + (str(i + 1) if len(signals) > 1 else "")
        if np.ndim(values) > 2:
            values = values.reshape(-1, values.shape[-1], order="F").T
        yield from _channels(values, (*path, label), run)


def _controldesk(
    rasters: list[dict[str, Any]], signals: list[dict[str, Any]], path: Names, run: tuple[int, ...]
) -> Iterator[Channel]:
    """Each signal names its place in the model, and the raster that has its times."""
    for signal in signals:
        names = re.findall(r'"([^"]*)"|([^/"]+)', f"{_text(signal.get('Path'))}/{_text(signal['Name'])}")
        index = signal.get("XIndex", 1)
        times = rasters[int(index) - 1]["Data"] if np.size(index) == 1 and 1 <= index <= len(rasters) else None
        yield Channel(
            (*path, *map("".join, names)),
            partial(np.atleast_1d, signal["Data"]),
            None if times is None else partial(np.atleast_1d, times),
            run=run,
        )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _have(value: Any, *fields: str) -> bool:
    """Tell whether it is a structure, or an array of them, with these fields."""
    return bool(_listed(value)) and all(isinstance(one, dict) and set(fields) <= set(one) for one in _listed(value))


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""
