"""The files that `TrajectoryData.save` writes."""

from __future__ import annotations

import csv
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd
import scipy.io

from .._common.types import Array, PathLike
from ..data.samples import Samples
from .archive import ARCHIVES, HEADER, check_version, open_archive, read_variables, write_archive
from .cells import EXACT_PARSING
from .files import as_path, reading, replacing

Log = tuple[Samples, list[str], list[str], str | None]

# Format 2 adds the ramps of interpolated inputs, and format 3 is the log of a discrete plant, which has no ramps. A log
# with neither is written as format 1.
KIND, VERSION = "TrajectoryData", 3
_WITH_RAMPS, _DISCRETE = 2, 3
_FIRST_LINE = re.compile(rb"# stochhinf TrajectoryData version=(\d+) states=(\d+) controls=(\d+)(?: name=(\S*))?\r?\n")
_LONGEST_LINE = 65536  # A binary file may have no line end at all.
# A spreadsheet would run a cell that starts with one of these; an apostrophe before it keeps it text.
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")


def write(path: PathLike, log: Log) -> None:
    """Write a log in the format that its suffix names."""
    (samples, states, inputs, name), path = log, as_path(path)
    n, m, version = samples.n, samples.m, _DISCRETE if samples.discrete else 1
    if samples.ramps is not None:
        version = _WITH_RAMPS
    if path.suffix.lower() in ARCHIVES:
        arrays = {"t": samples.t, "x": samples.z[:n], "u": samples.z[n : n + m], "v": samples.z[n + m :]}
        fields = {"states": states, "inputs": inputs, "name": name}
        if samples.ramps is not None:
            arrays["ramps"] = samples.ramps
        write_archive(path, KIND, version, fields, {**arrays, "lengths": samples.lengths})
    elif path.suffix.lower() == ".csv":
        columns, labels = samples.z, states + inputs
        if samples.ramps is not None:
            columns, labels = np.vstack([columns, samples.ramps]), labels + [f"ramp of {label}" for label in inputs]
        frame = pd.DataFrame(columns.T)
        frame.insert(0, "t", samples.t)
        frame.insert(0, "run", np.repeat(np.arange(len(samples.lengths)), samples.lengths))
        named = "" if name is None else f" name={quote(name, safe='')}"
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            file.write(f"# stochhinf {KIND} version={version} states={n} controls={m}{named}\n")
            labels = ["'" + label if label.lstrip(" ").startswith(_FORMULA) else label for label in labels]
            csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(["run", "t", *labels])
            frame.to_csv(file, header=False, index=False, lineterminator="\n")
    else:
        raise ValueError(f"the file name must end in .npz, .mat or .csv; it is {path.name!r}.")


def is_saved_archive(path: Path) -> bool:
    """Tell whether this package wrote a .npz or .mat file, without reading its arrays."""
    # Whatever is wrong with a damaged file, its reader says so.
    with suppress(Exception):
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                return f"{HEADER}.npy" in archive.namelist()
        if path.suffix.lower() == ".mat":
            return any(name == HEADER for name, *_ in scipy.io.whosmat(path))
    return False


def from_archive(path: Path) -> Log:
    """Return the log in a saved .npz or .mat file."""
    header, arrays = open_archive(path, read_variables(path), KIND, VERSION)
    with reading(path, KIND):
        z = np.vstack([arrays["x"], arrays["u"], arrays["v"]])
        lengths, n, m = arrays["lengths"].astype(int), len(arrays["x"]), len(arrays["u"])
        samples = _checked(arrays["t"], z, lengths, n, m, arrays.get("ramps"), header["version"])
        return samples, header["states"], header["inputs"], header["name"]


def from_csv(path: Path) -> Log | None:
    """Return the log in a saved CSV file, or None if `write` did not write it."""
    with path.open("rb") as raw:
        first = _FIRST_LINE.match(raw.readline(_LONGEST_LINE))
    if first is None:
        return None
    version, n, m = map(int, first.groups()[:3])
    check_version(path, version, VERSION)
    with reading(path, KIND), path.open(encoding="utf-8", newline="") as file:
        file.readline()
        labels = [label.removeprefix("'") for label in next(csv.reader(iter(file.readline, "")))[2:]]
        run, t, *z = pd.read_csv(file, header=None, dtype=float, **EXACT_PARSING).to_numpy().T
        lengths = np.diff(np.flatnonzero(np.diff(run, prepend=-1, append=-1)))
        name = None if first[4] is None else unquote(first[4].decode())
        count = (len(z) + n) // 2 if version == _WITH_RAMPS else len(z)
        ramps = np.array(z[count:]) if version == _WITH_RAMPS else None
        samples = _checked(t.copy(), np.array(z[:count]), lengths, n, m, ramps, version)
        return samples, labels[:n], labels[n:count], name


def _checked(t: Array, z: Array, lengths: Array, n: int, m: int, ramps: Array | None, version: int) -> Samples:
    bounds = np.append(0, np.cumsum(lengths))
    if not (lengths.min() > 1 and bounds[-1] == len(t) == z.shape[1] and np.isfinite(z).all() and n + m <= len(z)):
        raise ValueError("its runs are incomplete")
    if not (np.delete(np.diff(t), bounds[1:-1] - 1) > 0).all():
        raise ValueError("its times do not increase")
    if ramps is not None and not (ramps.shape == z[n:].shape and np.isfinite(ramps).all()):
        raise ValueError("its ramps do not match its inputs")
    return Samples(t, z, bounds, n, m, ramps, version == _DISCRETE)
