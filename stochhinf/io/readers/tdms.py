"""National Instruments' TDMS files, through npTDMS."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._common.validation import check_size
from ..channels import Catalogue, Channel
from ..clock import SECONDS
from ..files import optional_library, reading
from ..request import Request
from ..table import Table
from ..tabulation import tabulate

SUFFIXES = (".tdms",)
_NO_DATE = np.datetime64("1905-01-01")  # LabVIEW counts from 1904, and writes that date where there is none.


def read(path: Path, request: Request) -> list[Table]:
    """Return the log. A channel's path is its group and its name, and its values are scaled as the file says."""
    nptdms = optional_library(path, "nptdms", "tdms")
    with path.open("rb") as stream:
        with reading(path, "TDMS"):
            found = [one for group in nptdms.TdmsFile.open(stream).groups() for one in group.channels()]
        origin = min((start for start in map(_start, found) if start is not None), default=None)
        channels = [
            Channel(
                (one.group_name, one.name),
                partial(_values, path, one),
                partial(_times, one, origin) if "wf_increment" in one.properties and _unit(one) in SECONDS else None,
                str(one.properties.get("unit_string", "")),
            )
            for one in found
        ]
        return tabulate(Catalogue(str(path), channels), request)


def _values(path: Path, channel: Any) -> Array:
    check_size(str(path), len(channel))
    with reading(path, "TDMS"):
        return np.asarray(channel[:])


def _unit(channel: Any) -> str:
    return str(channel.properties.get("wf_xunit_string") or "s").strip().lower()


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _NO_DATE else None


def _times(channel: Any, origin: Any) -> Array:
    """Waveforms that started at different times are put on one clock."""
    start, properties = _start(channel), channel.properties
    late = 0.0 if start is None else (start - origin) / np.timedelta64(1, "s")
    own = properties.get("wf_start_offset", 0.0) + properties["wf_increment"] * np.arange(len(channel))
    return np.asarray(late + SECONDS[_unit(channel)] * own)
