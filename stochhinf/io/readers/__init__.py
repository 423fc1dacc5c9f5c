"""One file for each format. To add a format, add a file here with these two names; nothing else changes.
Every file here is taken for a reader, so shared helpers go one folder up.

SUFFIXES                        the file endings that it reads, in lower case
read(path, request) -> Table    the file as named columns; or a list of tables, each with runs of its own

text        tables of text, which also takes every ending that no other reader claims
workbook    Excel's workbooks
arrays      the variables of .npz and .mat files
labview     LabVIEW's .lvm files
parquet, tdms, mdf  those formats, each through a library that is an extra
"""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable
from pathlib import Path

from ..request import Request
from ..table import Table

Reader = Callable[[Path, Request], Table | list[Table]]


def by_suffix() -> dict[str, Reader]:
    """Return the reader of each file ending."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return {suffix: module.read for module in modules for suffix in module.SUFFIXES}
