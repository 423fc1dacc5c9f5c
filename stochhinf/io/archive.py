"""Named arrays and a JSON header in one .npz or .mat file: versioned, written atomically, and never pickled."""

from __future__ import annotations

import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._common.validation import Array, PathLike

MAX_BYTES = 4 * 2**30  # Reading needs a few times as much memory.
_MAT_HEADER_BYTES = 128
ARCHIVES = (".npz", ".mat")
HEADER = "stochhinf"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once it has been written in full."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def check_bytes(paths: list[Path]) -> None:
    """Refuse files that together, unpacked, are past the limit."""
    total = 0
    for path in paths:
        size = path.stat().st_size
        if path.suffix.lower() in (".npz", ".xlsx", ".xlsm") and size <= MAX_BYTES and zipfile.is_zipfile(path):
            with reading(path, "zip"), zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
        total += size
        if total > MAX_BYTES:
            raise ValueError(
                f"{path}: with this file the data is {total / 2**30:.1f} GiB; the limit is {MAX_BYTES / 2**30:.0f} "
                "GiB. Read a part of the log, or thin it out."
            )


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one error that names the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as failure:
        raise ValueError(f"{path}: not a readable {kind} file ({failure}). Save it again.") from None


def read_variables(path: Path) -> dict[str, Any]:
    """Return all variables of a .npz or .mat file."""
    check_bytes([path])
    with path.open("rb") as file:
        start = file.read(_MAT_HEADER_BYTES)
        file.seek(0)
        if path.suffix.lower() == ".npz":
            with reading(path, ".npz"):
                if not start.startswith(b"PK"):
                    raise ValueError("it is not a zip archive")
                with np.load(file, allow_pickle=False) as archive:
                    return {name: _member(archive, name) for name in archive.files}
        if start.startswith((b"MATLAB 7.3", b"\x89HDF")):
            raise ValueError(
                f"{path}: MAT files of version 7.3 (HDF5) are not read. In MATLAB, load it and resave it with "
                "save('name.mat', '-v7')."
            )
        with reading(path, ".mat"):
            variables = scipy.io.loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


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
    path = Path(path)
    if path.suffix.lower() not in ARCHIVES:
        raise ValueError(f"the file name must end in .npz or .mat; it is {path.name!r}.")
    return path


def write_archive(path: PathLike, kind: str, version: int, fields: dict[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write `arrays` under their names, and `fields` in the header."""
    path = as_archive(path)
    # MAT files forget axes of length one or zero, so the header keeps the shapes.
    shapes = {name: array.shape for name, array in arrays.items()}
    header = json.dumps({"kind": kind, "version": version, "shapes": shapes, **fields})
    variables: dict[str, Any] = {HEADER: header, **arrays}
    with replacing(path) as scratch, scratch.open("xb") as file:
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
        raise ValueError(f"{path}: holds a {found}, not a {kind}.")
    check_version(path, number, version)
    with reading(path, kind):
        return header, {
            name: np.array(variables[name], float).reshape(shape) for name, shape in header["shapes"].items()
        }


def check_version(path: Path, found: int, known: int) -> None:
    """Refuse a file from a later release."""
    if found > known:
        raise ValueError(f"{path}: has format version {found}; this release reads up to {known}. Upgrade stochhinf.")
