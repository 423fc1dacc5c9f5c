"""From paths or a data frame to one log: each file goes to its reader, and what was cut out is reported once."""

from __future__ import annotations

import glob
import math
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import pandas as pd

from .._common.types import PathLike
from .._common.validation import check_size, check_type
from ..data.samples import Samples
from ..errors import warn
from . import readers, saved_log
from .cells import native
from .clock import SECONDS
from .files import as_path, check_bytes, unpacked_bytes
from .request import Request
from .runs import Losses, extract
from .table import Table

_NEVER_READ = (".xls", ".ods", ".pkl", ".pickle")  # As text these would give a puzzling error, and pickles run code.
_SAME_STEP = 1e-3  # A dt that is given for a saved log may differ from its own by this share.
_DIGITS = 20  # Numbers in file names are padded to this length, so that they sort by value.


def read_files(where: PathLike | Iterable[PathLike], request: Request) -> saved_log.Log:
    """Return the runs of all files, with the labels of the first."""
    paths = [
        path
        for entry in ([where] if isinstance(where, (str, bytes, os.PathLike)) else where)
        for path in _expand(entry)
    ]
    if not paths:
        raise ValueError("path is an empty list; give at least one file.")
    for path, size in zip(paths, accumulate(map(unpacked_bytes, paths)), strict=True):
        check_bytes(path, size)
    losses, count = Losses(), 0
    logs: list[saved_log.Log] = []
    for path in paths:
        logs.append(_read(path, request, losses))
        sizes = [(log[0].n, log[0].m, len(log[0].z)) for log in (logs[0], logs[-1])]
        if sizes[0] != sizes[1]:
            raise ValueError(f"{path}: has the signals {logs[-1][1] + logs[-1][2]}, unlike {paths[0]}.")
        count += logs[-1][0].z.size + logs[-1][0].t.size
        check_size("the log", count)
    samples = Samples.join([log[0] for log in logs])
    _report(losses, samples)
    return samples, *logs[0][1:]


def read_frame(frame: pd.DataFrame, request: Request) -> saved_log.Log:
    """Return the runs of a data frame."""
    check_type("frame", frame, pd.DataFrame)
    header = [str(name) for name in frame.columns]
    body = frame.set_axis(range(len(header)), axis=1).reset_index(drop=True)
    for i in range(len(header)):
        body[i] = native(body[i])
    for level, name in enumerate(frame.index.names):
        values = native(frame.index.get_level_values(level))
        name = "time" if name is None and values.dtype.kind in "Mm" else name
        if name is not None and str(name) not in header:
            body[len(header)] = values
            header.append(str(name))
    losses = Losses()
    log = _log([Table("the data frame", header, [body])], request, losses)
    _report(losses, log[0])
    return log


def _expand(entry: PathLike) -> list[Path]:
    """Return the file, the logs in the folder, or the matches of the pattern, with run2 before run10."""
    path = as_path(entry)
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
    own = None
    if not request.states:
        own = saved_log.from_csv(path)
    elif (request.time, request.run, request.dt) == (None, None, None) and request.by_name:
        with suppress(ValueError):  # It may have been edited since, and is then a table like any other.
            own = saved_log.from_csv(path)
    if own:
        return _chosen(path, own, request)
    tables = known.get(suffix, known[".txt"])(path, request)
    return _log([tables] if isinstance(tables, Table) else tables, request, losses)


def _chosen(path: Path, own: saved_log.Log, request: Request) -> saved_log.Log:
    """Return the signals of a saved log that are asked for."""
    samples, states, inputs, name = own
    other_step = request.dt is not None and not math.isclose(request.dt, samples.sample_time, rel_tol=_SAME_STEP)
    if other_step or SECONDS[request.time_unit or "s"] != 1:
        raise ValueError(f"{path}: is a saved log, with its own times in seconds. Leave out dt= and time_unit=.")
    if not (request.states or request.controls or request.disturbances):
        return own
    labels = states + inputs
    chosen = request.with_defaults(states, inputs[: samples.m], inputs[samples.m :]).select(
        str(path), [*labels, "run", "t"]
    )
    if max(chosen.signals) >= len(labels):
        raise ValueError(f"{path}: 'run' and 't' are not signals; the signals are {labels}.")
    names = [labels[i] for i in chosen.signals]
    return samples.signals(chosen.signals, chosen.n, chosen.m), names[: chosen.n], names[chosen.n :], name


def _log(tables: list[Table], request: Request, losses: Losses) -> saved_log.Log:
    parts = [extract(table, replace(request, **table.roles), losses) for table in tables]
    for table, (_, names) in zip(tables, parts, strict=True):
        if names != parts[0][1]:
            raise ValueError(f"{table.source}: has the signals {names}, unlike the first run.")
    samples = Samples.join([samples for samples, _ in parts])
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
