"""The variables of a MAT file of version 7.3, which is HDF5 with MATLAB's attributes.

Only an attribute tells an object from an array of integers, and an array of structures from a structure of cells. The
libraries that read such files drop the attributes, so the file is walked here, with h5py.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from .._common.types import Array

OBJECT = object()  # Stands for a timeseries, a table or another object, which only MATLAB can read.


def unpacked_size(path: Path) -> int:
    """Return the bytes of all arrays."""
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sum(sizes)


def read_hdf5(path: Path) -> dict[str, Any]:
    """Return them as `matlab.read_mat` does. They have no order, and come by their names."""
    import h5py

    known: dict[Any, Any] = {}  # Many references may lead to one array.

    def members(group: Any) -> dict[str, Any]:
        names = (name for name in sorted(group) if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in names if not name.startswith("#")}

    def value(node: Any) -> Any:
        if node.id not in known:
            known[node.id] = convert(node)
        return known[node.id]

    def convert(node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            return OBJECT
        if "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.attrs:
            return np.zeros(0)
        if isinstance(node, h5py.Group):
            nodes = members(node)
            fields = {name: value(field) for name, field in nodes.items()}
            if nodes and all(_holds_elements(field) for field in nodes.values()):
                columns = (
                    own if field.size != 1 else [own]
                    for own, field in zip(fields.values(), nodes.values(), strict=True)
                )
                return [dict(zip(fields, element, strict=True)) for element in zip(*columns, strict=True)]
            return fields
        if h5py.check_ref_dtype(node.dtype):
            elements = [value(node.file[reference]) for reference in node[()].ravel()]
            return elements[0] if len(elements) == 1 else elements
        return _array(np.asarray(node[()]), node.attrs.get("MATLAB_class", b""))

    with h5py.File(path, "r") as file:
        return {name: value(node) for name, node in members(file).items()}


def _holds_elements(field: Any) -> bool:
    """A field of an array of structures has a reference for each element, and unlike a cell no class."""
    return getattr(field, "dtype", None) == np.dtype(object) and "MATLAB_class" not in field.attrs


def _array(stored: Array, kind: Any) -> Any:
    """HDF5 has the axes in the opposite order."""
    array = stored.T.squeeze()
    if array.dtype.names == ("real", "imag"):
        array = array["real"] + 1j * array["imag"]
    if kind in (b"char", "char"):
        rows = ["".join(map(chr, row)) for row in np.atleast_2d(array).tolist()]
        return rows[0] if len(rows) == 1 else np.array(rows)
    return array.item() if array.size == 1 else array
