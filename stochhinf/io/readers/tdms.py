"""National Instruments' TDMS files, through npTDMS."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._common.validation import check_size
from ..channels import Catalogue, Channel, Timebase
from ..clock import SECONDS
from ..files import optional_library, reading
from ..request import Request
from ..table import Table
from ..tabulation import tabulate

SUFFIXES = (".tdms",)


def read(path: Path, request: Request) -> list[Table]:
    """Return the log. A channel's path is its group and its name, and its values are scaled as the file says."""
    nptdms = optional_library(path, "nptdms", "tdms")
    with path.open("rb") as stream:
        with reading(path, "TDMS"):
            found = [one for group in nptdms.TdmsFile.open(stream).groups() for one in group.channels()]
        channels = [
            Channel(
                (one.group_name, one.name),
                partial(_values, path, one),
                _timebase(one),
                str(one.properties.get("unit_string", "")),
            )
            for one in found
        ]
        return tabulate(Catalogue(str(path), channels), request)


def _values(path: Path, channel: Any) -> Array:
    check_size(str(path), len(channel))
    with reading(path, "TDMS"):
        return np.asarray(channel[:])


def _timebase(channel: Any) -> Timebase | None:
    """Return that of a waveform, unless its x-axis is no time."""
    properties = channel.properties
    unit, start = str(properties.get("wf_xunit_string") or "s").strip().lower(), properties.get("wf_start_time")
    if "wf_increment" not in properties or unit not in SECONDS:
        return None

    def times() -> Array:
        return np.asarray(properties.get("wf_start_offset", 0.0) + properties["wf_increment"] * np.arange(len(channel)))

    return Timebase(times, unit, start if isinstance(start, np.datetime64) else None, may_count=True)
