"""The variables of a .npz or .mat file, with the structures of Simulink and of dSPACE ControlDesk."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..archive import ARCHIVES, read_variables
from ..channels import Catalogue, Channel, Timebase
from ..clock import SECONDS
from ..hdf5_matlab import OBJECT
from ..matlab import is_hdf5
from ..request import TIME_NAMES, Request
from ..table import Table
from ..tabulation import as_signals, tabulate

SUFFIXES = ARCHIVES
_OBJECTS = (
    " MATLAB's timeseries, table and Dataset objects cannot be read: save plain arrays, or choose Simulink's format "
    "'Structure With Time'."
)
Names = tuple[str, ...]


class _Variables(Catalogue):
    """Positions count the columns of all arrays of the usual length, in the file's order, with only the first time."""

    is_ordered = True

    def columns(self) -> list[tuple[Names, int | None]]:
        plain = [one for one in self.channels if not one.run] or self.channels
        arrays = {one.path: one.values for one in plain}
        if len(arrays) > 1 and not self.is_ordered:
            raise ValueError(f"{self.source}: a MAT file of version 7.3 keeps no order. Give names, not positions.")
        repeated = [path for path in arrays if path[-1] == "time"][1:]
        clocks = [array.size for path, array in arrays.items() if path[-1].lower() in TIME_NAMES and array.ndim == 1]
        length = (clocks or Counter(max(array.shape) for array in arrays.values()).most_common(1)[0])[0]
        found = [(path, as_signals(array, length, 0)) for path, array in arrays.items() if path not in repeated]
        return [(path, i) for path, signals in found if signals is not None for i in range(len(signals))]


def read(path: Path, request: Request) -> list[Table]:
    """Return the runs. By default x, u and v are the signals."""
    found = list(_channels(read_variables(path), (), ()))
    channels, advice = [one for one in found if one], _OBJECTS if None in found else ""
    if not channels:
        raise ValueError(f"{path}: holds no numeric arrays.{advice}")
    catalogue = _Variables(str(path), channels, advice)
    catalogue.is_ordered = not is_hdf5(path)
    for some in [one for one in channels if not one.run], channels:
        names = {name for one in some for name in one.path[-1 - one.is_alone :]}
        if {"x", "u"} <= names:
            request = request.with_defaults(["x"], ["u"], ["v"] if "v" in names else [])
    if advice and not request.states:
        raise catalogue.missing("x")
    return tabulate(catalogue, request)


def _channels(value: Any, path: Names, run: tuple[int, ...]) -> Iterator[Channel | None]:
    """Yield each array, and None for each object. The elements of an array of structures or of cells are runs."""
    if value is OBJECT:
        yield None
    elif isinstance(value, np.ndarray) and value.dtype.names:
        yield from _channels({name: value[name] for name in value.dtype.names}, path, run)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcMmUS" and value.size > 1:
        yield Channel(path, lambda: np.char.decode(value, "latin-1") if value.dtype.kind == "S" else value, run=run)
    elif isinstance(value, list) and _are_samples(value):
        for name, first in value[0].items():
            if all(np.shape(one[name]) == np.shape(first) for one in value) and np.ndim(first) < 2:
                yield from _channels(np.array([one[name] for one in value]), (*path, name), run)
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
        for channel in _channels(values, (*path, label), run):
            yield channel and replace(channel, is_alone=len(signals) == 1 and bool(path))


def _controldesk(
    rasters: list[dict[str, Any]], signals: list[dict[str, Any]], path: Names, run: tuple[int, ...]
) -> Iterator[Channel]:
    """Each signal names its place in the model, and the raster that has its times."""
    for signal in signals:
        names = re.findall(r'"([^"]*)"|([^/"]+)', f"{_text(signal.get('Path'))}/{_text(signal['Name'])}")
        index, clock = _raster_of(signal, rasters), None
        if index is not None:
            unit = _text(rasters[index].get("Unit")).strip().lower()
            clock = Timebase(partial(np.atleast_1d, rasters[index]["Data"]), unit if unit in SECONDS else "s")
        yield Channel(
            (*path, *map("".join, names)), partial(np.atleast_1d, signal["Data"]), clock, run=run, group=index
        )


def _raster_of(signal: dict[str, Any], rasters: list[dict[str, Any]]) -> int | None:
    """Go by its number; or by its name, if only one raster has that."""
    index, name = signal.get("XIndex"), _text(signal.get("Raster"))
    if isinstance(index, Real):
        return int(float(index)) - 1 if 1 <= float(index) <= len(rasters) else None
    named = [
        i
        for i, one in enumerate(rasters)
        if len(rasters) == 1 or name in (_text(one.get("Name")), _text(one.get("Raster")))
    ]
    return named[0] if len(named) == 1 and (name or len(rasters) == 1) else None


def _are_samples(elements: list[Any]) -> bool:
    """Tell whether each structure is one instant, and not a run: it has a single time, and these increase."""
    for name in ("time", "t", "timestamp"):
        if len(elements) > 1 and _have(elements, name) and all(isinstance(one[name], Real) for one in elements):
            sizes = {np.size(field) for one in elements for field in one.values() if isinstance(field, np.ndarray)}
            return bool(max(sizes, default=1) < len(elements) and (np.diff([one[name] for one in elements]) > 0).all())
    return False


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _have(value: Any, *fields: str) -> bool:
    """Tell whether it is a structure, or an array of them, with these fields."""
    return bool(_listed(value)) and all(isinstance(one, dict) and set(fields) <= set(one) for one in _listed(value))


def _text(value: Any) -> str:
    return value if isinstance(value, str) else ""
