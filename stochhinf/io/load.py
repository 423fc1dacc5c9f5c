"""From paths or a data frame to one log: each file goes to its reader, and what was cut out is reported once."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from .._common.validation import PathLike, check_size, check_type
from ..data.samples import Samples
from ..errors import warn
from . import readers, saved_log
from .archive import check_bytes
from .request import Request
from .runs import Losses, extract
from .table import Table

_NEVER_READ = (".xls", ".ods", ".pkl", ".pickle")  # As text these would give a puzzling error, and pickles run code.
_DIGITS = 20  # Numbers in file names are padded to this length, so that they sort by value.


def read_files(where: PathLike | Iterable[PathLike], request: Request) -> saved_log.Log:
    """Return the runs of all files, with the labels of the first."""
    paths = [path for entry in ([where] if isinstance(where, (str, os.PathLike)) else where) for path in _expand(entry)]
    if not paths:
        raise ValueError("path is an empty list; give at least one file.")
    check_bytes(paths)
    losses = Losses()
    logs: list[saved_log.Log] = []
    for path in paths:
        logs.append(_read(path, request, losses))
        sizes = [(log[0].n, log[0].m, len(log[0].z)) for log in (logs[0], logs[-1])]
        if sizes[0] != sizes[1]:
            raise ValueError(f"{path}: has the signals {logs[-1][1] + logs[-1][2]}, unlike {paths[0]}.")
    check_size("the log", sum(log[0].z.size + log[0].t.size for log in logs))
    samples = Samples.join([log[0] for log in logs])
    _report(losses, samples)
    return samples, *logs[0][1:]


def read_frame(frame: pd.DataFrame, request: Request) -> saved_log.Log:
    """Return the runs of a data frame."""
    check_type("frame", frame, pd.DataFrame)
    header = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(header)), axis=1).reset_index(drop=True)
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        name = "time" if name is None and values.dtype.kind in "Mm" else name
        if name is not None and str(name) not in header:
            body[len(header)] = values
            header.append(str(name))
    losses = Losses()
    log = _log(Table("the data frame", header, [body]), request, losses)
    _report(losses, log[0])
    return log


def _expand(entry: PathLike) -> list[Path]:
    """Return the file, the logs in the folder, or the matches of the pattern, with run2 before run10."""
    path = Path(entry).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        known = readers.by_suffix()
        found = [file for file in path.iterdir() if file.suffix.lower() in known]
        found = [file for file in found if not file.name.startswith((".", "~$"))]
    else:
        found = [Path(name) for name in glob.glob(str(path))]
    found = [file for file in found if file.is_file()]
    if not found:
        raise FileNotFoundError(f"{path}: no log file is there.")
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(_DIGITS), str(file)))


def _read(path: Path, request: Request, losses: Losses) -> saved_log.Log:
    suffix, known = path.suffix.lower(), readers.by_suffix()
    if suffix in _NEVER_READ and suffix not in known:
        raise ValueError(f"{path}: {suffix} files are not read; save the log as .xlsx or CSV.")
    if saved_log.is_saved_archive(path):
        return _chosen(path, saved_log.from_archive(path), request)
    own = None if request.states else saved_log.from_csv(path)
    return own or _log(known.get(suffix, known[".txt"])(path, request), request, losses)


def _chosen(path: Path, own: saved_log.Log, request: Request) -> saved_log.Log:
    """Return the signals of a saved log that are asked for."""
    if not request.states:
        return own
    samples, labels = own[0], own[1] + own[2]
    chosen = request.select(str(path), [*labels, "run", "t"])
    if max(chosen.signals) >= len(labels):
        raise ValueError(f"{path}: 'run' and 't' are not signals; the signals are {labels}.")
    names = [labels[i] for i in chosen.signals]
    samples = samples.signals(chosen.signals, chosen.n, chosen.m)
    return samples, names[: chosen.n], names[chosen.n :], own[3]


def _log(table: Table, request: Request, losses: Losses) -> saved_log.Log:
    samples, names = extract(table, replace(request, **table.roles), losses)
    names = [name if names.count(name) == 1 else f"{name} {k}" for k, name in enumerate(names)]
    return samples, names[: samples.n], names[samples.n :], None


def _report(losses: Losses, samples: Samples) -> None:
    if losses.empty or losses.gaps or losses.lone:
        first = f" The first is at {losses.first}." if losses.first else ""
        lone = f" {losses.lone} samples left on their own were dropped." if losses.lone else ""
        warn(
            f"{losses.empty} empty cells and {losses.gaps} gaps in time split the log, which now has "
            f"{len(samples.lengths)} runs; nothing was filled in.{first}{lone}"
        )
