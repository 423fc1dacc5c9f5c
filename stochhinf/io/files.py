"""What all formats share: paths, the limit on size, errors of parsers, and writing that cannot spoil a file."""

from __future__ import annotations

import errno
import importlib
import os
import shutil
import stat
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._common.types import PathLike

MAX_BYTES = 4 * 2**30  # Reading needs a few times as much memory.
_ZIPPED = (".npz", ".xlsx", ".xlsm")
_NO_MEMORY = ("out of memory", "error -4 while", "memory allocation failed")  # As pandas, zlib and HDF5 put it.


def as_path(path: PathLike) -> Path:
    """Return the path, with ~ for the home folder."""
    return Path(os.fsdecode(path)).expanduser()


def check_bytes(path: Path, size: float) -> None:
    """Refuse data that, unpacked, is past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{path}: with this file the data is {size / 2**30:.1f} GiB; the limit is {MAX_BYTES / 2**30:.0f} GiB. "
            "Take a part of the log, or thin it out."
        )


def unpacked_bytes(path: Path) -> int:
    """Return the size of a file, or of all that a zip archive holds."""
    size = path.stat().st_size
    if path.suffix.lower() in _ZIPPED and size <= MAX_BYTES and zipfile.is_zipfile(path):
        with reading(path, "zip"), zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    return size


def check_memory(path: Path, failure: Exception) -> None:
    """Raise a MemoryError if that is what a library's error means."""
    said = any(words in str(failure).lower() for words in _NO_MEMORY)
    if said or isinstance(failure, MemoryError) or getattr(failure, "errno", None) == errno.ENOMEM:
        raise MemoryError(f"{path}: there is not enough memory to read it. Take a part of the log.") from None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one error that names the file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, IsADirectoryError, ImportError):
        raise
    except Exception as failure:
        check_memory(path, failure)
        raise ValueError(f"{path}: not a readable {kind} file ({failure}). Save it again.") from None


def optional_library(path: Path, module: str, extra: str) -> Any:
    """Import the library of a format that is an extra."""
    try:
        return importlib.import_module(module)
    except ImportError as failure:
        library = module.partition(".")[0]
        raise ImportError(
            f"{path}: reading it needs {library}, which comes with the extra stochhinf[{extra}]. Install it with "
            f"'pip install {library}'."
        ) from failure


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is written in full. Permissions and links stay as they are."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist.")
    old = target.stat() if target.exists() else None
    if old:
        target.open("ab").close()  # A folder or a read-only file is refused, as by any other writing.
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        scratch.touch(0o600 if old else 0o666, exist_ok=False)
    except PermissionError:
        raise PermissionError(f"cannot write {path}: no file may be made in the folder {target.parent}.") from None
    try:
        yield scratch
        check_bytes(path, scratch.stat().st_size)
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if old and old.st_nlink > 1:  # A rename would part the file from its other names.
            shutil.copyfile(scratch, target)
            return
        if old:
            with suppress(OSError, AttributeError):  # Not everyone may give a file away, and Windows has no owners.
                os.chown(scratch, old.st_uid, old.st_gid)
            scratch.chmod(stat.S_IMODE(old.st_mode))
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
