"""The variables of a MAT file of any version: a structure as a dict, and an array of structures or cells as a list."""

from __future__ import annotations

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from scipy.io.matlab import MatlabOpaque, mat_struct

from .files import check_bytes, reading

OBJECT = object()  # Stands for a timeseries, a table or another object, which only MATLAB can read.
_HEADER_BYTES, _TAG_BYTES, _COMPRESSED = 128, 8, 15  # From MathWorks' "MAT-File Format".
_PEEK_BYTES = 1024  # Of a compressed variable; they hold its first tag.


def read_mat(path: Path) -> dict[str, Any]:
    """Return all variables, after a check of their unpacked size."""
    hdf5 = is_hdf5(path)
    with reading(path, ".mat"):
        size, objects = _survey_hdf5(path) if hdf5 else (_unpacked_bytes(path), [])
    check_bytes(path, size)
    with reading(path, ".mat"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Both libraries warn of objects, which are named where they are asked for.
        if hdf5:
            import pymatreader

            variables = _by_element(pymatreader.read_mat(path, ignore_fields=["#subsystem#", *objects]))
        else:
            variables = _plain(scipy.io.loadmat(path, appendmat=False, squeeze_me=True, struct_as_record=False))
    return {name: value for name, value in variables.items() if name[:2] != "__"} | dict.fromkeys(objects, OBJECT)


def is_hdf5(path: Path) -> bool:
    """Tell whether it is of version 7.3."""
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES).startswith(b"MATLAB 7.3")


def _unpacked_bytes(path: Path) -> int:
    """Add up the sizes that the variables state in their tags. Version 4 has none, and is never compressed."""
    start, total = _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and file.seek(start) and len(tag := file.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, size = struct.unpack(order, tag)
            if kind == _COMPRESSED:
                inner = zlib.decompressobj().decompress(file.read(_PEEK_BYTES), _TAG_BYTES)
                total += struct.unpack(order, inner)[1] - size
            start += _TAG_BYTES + size
    return total


def _survey_hdf5(path: Path) -> tuple[int, list[str]]:
    """Return the unpacked size, and the names of the objects."""
    import h5py

    sizes, objects = [], []

    def note(name: str, node: Any) -> None:
        sizes.append(getattr(node, "nbytes", 0))
        if "MATLAB_object_decode" in node.attrs and not name.startswith("#"):
            objects.append(name.rpartition("/")[2])

    with h5py.File(path, "r") as file:
        file.visititems(note)
    return sum(sizes), objects


def _plain(value: Any) -> Any:
    """Convert what scipy returns."""
    if isinstance(value, MatlabOpaque):
        return OBJECT
    if isinstance(value, (dict, mat_struct)):
        fields = value if isinstance(value, dict) else vars(value)
        return {name: _plain(field) for name, field in fields.items() if name != "_fieldnames"}
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_plain(element) for element in value.ravel("F")]
    return value


def _by_element(value: Any, top: bool = True) -> Any:
    """Convert what pymatreader returns: fields in no order, and an array of structures as a structure of lists."""
    if isinstance(value, list):
        return [_by_element(element, False) for element in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _by_element(value[name], False) for name in sorted(value)}
    lengths = {len(field) if isinstance(field, list) else 0 for field in value.values()}
    if top or len(lengths) != 1 or not any(lengths):
        return fields
    return [dict(zip(fields, element, strict=True)) for element in zip(*fields.values(), strict=True)]
