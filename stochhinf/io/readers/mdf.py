"""ASAM's MDF files, through asammdf."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._common.validation import check_size
from ..channels import Catalogue, Channel
from ..files import optional_library, reading
from ..request import Request
from ..table import Table
from ..tabulation import tabulate

SUFFIXES = (".mf4", ".mdf")
_TIME = 1  # The sync_type of a master channel that counts seconds, and not an angle, a distance or the samples.


def read(path: Path, request: Request) -> list[Table]:
    """Return the log. A channel's path is its group and its name, and its values are the physical ones."""
    asammdf = optional_library(path, "asammdf", "mdf")
    with path.open("rb") as stream:
        with reading(path, "MDF"):
            file = asammdf.MDF(stream)
        with file:
            return tabulate(Catalogue(str(path), list(_channels(path, file))), request)


def _channels(path: Path, file: Any) -> Iterator[Channel]:
    for number, group in enumerate(file.groups):
        master = file.masters_db.get(number)
        timed = master is not None and getattr(group.channels[master], "sync_type", _TIME) == _TIME
        name = getattr(group.channel_group, "acq_name", "") or f"group {number}"
        for index, channel in enumerate(group.channels):
            yield _channel(path, file, (number, index), (name, channel.name), timed)


def _channel(path: Path, file: Any, place: tuple[int, int], names: tuple[str, str], timed: bool) -> Channel:
    @cache
    def signal() -> Any:
        check_size(str(path), file.groups[place[0]].channel_group.cycles_nr)
        with reading(path, "MDF"):
            found = file.get(None, *place, ignore_invalidation_bits=True)
            named = found.samples.dtype.kind in "SUO"  # A switch whose values have names gives its codes.
            return file.get(None, *place, raw=True, ignore_invalidation_bits=True) if named else found

    def values() -> Array:
        """Samples that are marked as invalid count as empty."""
        samples, invalid = signal().samples, signal().invalidation_bits
        if samples.dtype.kind not in "biuf":
            raise ValueError(f"{path}: {names[1]!r} holds text or records, and not numbers.")
        return np.asarray(samples if invalid is None else np.where(np.asarray(invalid, bool), np.nan, samples.T))

    unit = "s" if timed and file.masters_db[place[0]] == place[1] else ""
    return Channel(names, values, (lambda: np.asarray(signal().timestamps)) if timed else None, unit)
