"""Named arrays and a JSON header in one .npz or .mat file: versioned, written atomically, and never pickled."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._common.types import Array, PathLike, frozen
from .._common.validation import as_array
from .files import as_path, check_bytes, reading, replacing, unpacked_bytes
from .matlab import read_mat

ARCHIVES = (".npz", ".mat")
HEADER = "stochhinf"


def read_variables(path: Path) -> dict[str, Any]:
    """Return all variables of a .npz or .mat file."""
    if path.suffix.lower() == ".mat":
        return read_mat(path)
    check_bytes(path, unpacked_bytes(path))
    with path.open("rb") as file, reading(path, ".npz"):
        if file.read(2) != b"PK":
            raise ValueError("it is not a zip archive")
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            return {name: _member(archive, name) for name in archive.files}


def _member(archive: Any, name: str) -> Any:
    """Return an array of a .npz file; one that needs pickle stays closed, and spoils only a read that asks for it."""
    try:
        return archive[name]
    except ValueError as failure:
        if "pickle" not in str(failure):
            raise
        return f"{name} holds pickled objects, which are never read"


def as_archive(path: PathLike) -> Path:
    """Return the path of a .npz or .mat file."""
    path = as_path(path)
    if path.suffix.lower() not in ARCHIVES:
        raise ValueError(f"the file name must end in .npz or .mat; it is {path.name!r}.")
    return path


def write_archive(path: PathLike, kind: str, version: int, fields: dict[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write the `arrays` that are not None under their names, and `fields` in the header."""
    path, arrays = as_archive(path), {name: np.asarray(X, float) for name, X in arrays.items() if X is not None}
    # MAT files forget axes of length one or zero, so the header keeps the shapes.
    shapes = {name: array.shape for name, array in arrays.items()}
    header = json.dumps({"kind": kind, "version": version, "shapes": shapes, **fields})
    variables: dict[str, Any] = {HEADER: header, **arrays}
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **variables)
        else:
            scipy.io.savemat(file, variables)


def open_archive(
    path: Path, variables: dict[str, Any], kind: str, version: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the header and the arrays of a file that `write_archive` wrote."""
    if HEADER not in variables:
        raise ValueError(f"{path}: not a file that {kind}.save wrote; it has no {HEADER!r} header.")
    with reading(path, kind):
        header = json.loads(str(variables[HEADER]))
        found, number = header["kind"], int(header["version"])
    if found != kind:
        raise ValueError(f"{path}: holds {_with_article(found)}, not {_with_article(kind)}.")
    check_version(path, number, version)
    with reading(path, kind):
        return header, {
            name: np.array(variables[name], float).reshape(shape) for name, shape in header["shapes"].items()
        }


def kind_of(path: PathLike) -> object:
    """Return what a file says that it holds, or None if it says nothing."""
    variables = read_variables(as_archive(path))
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        return json.loads(str(variables[HEADER]))["kind"]
    return None


def shaped(name: str, arrays: Mapping[str, Array], shape: tuple[int, ...]) -> Array:
    """Return one of those arrays, which must be finite and have this shape."""
    if arrays[name].shape != shape:
        raise ValueError(f"{name} must have shape {shape}; it has shape {arrays[name].shape}.")
    return frozen(as_array(name, arrays[name]))


def check_version(path: Path, found: int, known: int) -> None:
    """Refuse a file from a later release."""
    if found > known:
        raise ValueError(f"{path}: has format version {found}; this release reads up to {known}. Upgrade stochhinf.")


def _with_article(name: object) -> str:
    return f"an {name}" if str(name).startswith(tuple("AEIOU")) else f"a {name}"
