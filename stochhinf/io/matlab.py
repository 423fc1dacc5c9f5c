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
from .hdf5_matlab import OBJECT, read_hdf5, unpacked_size

_HEADER_BYTES, _TAG_BYTES, _COMPRESSED = 128, 8, 15  # From MathWorks' "MAT-File Format".
_HDF5_VERSION = (b"\x00\x02IM", b"\x02\x00MI")  # The version 0x0200 and the mark of the byte order, in either order.
_PEEK_BYTES = 1024  # Of a compressed variable; they hold its first tag.


def read_mat(path: Path) -> dict[str, Any]:
    """Return all variables, after a check of their unpacked size."""
    hdf5 = is_hdf5(path)
    with reading(path, ".mat"):
        size = unpacked_size(path) if hdf5 else _unpacked_bytes(path)
    check_bytes(path, size)
    with reading(path, ".mat"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # scipy warns of objects, which are named where they are asked for.
        if hdf5:
            return read_hdf5(path)
        variables = _plain(scipy.io.loadmat(path, appendmat=False, squeeze_me=True, struct_as_record=False))
    return {name: value for name, value in variables.items() if name[:2] != "__"}


def is_hdf5(path: Path) -> bool:
    """Tell whether it is of version 7.3, by the last bytes of its header. The title before them is free text."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    return head[_HEADER_BYTES - 4 :] in _HDF5_VERSION and all(head[:4])  # Version 4 has no header, and a zero there.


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
