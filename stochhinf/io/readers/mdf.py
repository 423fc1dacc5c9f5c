"""ASAM's MDF files, through asammdf."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._common.types import Array
from ..._common.validation import check_size
from ..channels import Catalogue, Channel, Timebase
from ..files import optional_library, reading
from ..request import Request
from ..table import Table
from ..tabulation import tabulate

SUFFIXES = (".mf4", ".mdf")
_TIME = 1  # The sync_type of a master channel that counts seconds, and not an angle, a distance or the samples.
_ALL_INVALID = 1  # The flag of a channel none of whose values is valid.
_PROBE = np.array([1.0, 2.0])  # A conversion that leaves these as they are is no scale.
# The names that tables of CAN signals give to the code for "signal not available".
_UNAVAILABLE = re.compile(rb"(signal[ _]?)?(s?n/?a|not[ _]?available|unavailable|invalid)", re.IGNORECASE)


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
    block = file.groups[place[0]].channels[place[1]]

    @cache
    def signal(raw: bool = False) -> Any:
        check_size(str(path), file.groups[place[0]].channel_group.cycles_nr)
        with reading(path, "MDF"):
            return file.get(None, *place, raw=raw, ignore_invalidation_bits=True)

    def values() -> Array:
        """Samples that are flagged or coded as unavailable count as empty."""
        samples, bits = signal().samples, signal().invalidation_bits
        empty = np.asarray(False if bits is None else bits, bool) | bool(getattr(block, "flags", 0) & _ALL_INVALID)
        has_text = samples.dtype.kind in "SUO" or (samples.dtype.kind == "f" and np.isnan(samples).any())
        if (
            has_text
            and getattr(block.conversion, "referenced_blocks", None)
            and signal(True).samples.dtype.kind in "iuf"
        ):
            with reading(path, "MDF"):
                samples = _with_named_codes(block.conversion, samples, signal(True).samples)
        if samples.dtype.kind not in "biuf":
            raise ValueError(f"{path}: {names[1]!r} holds text or records, and not numbers.")
        return np.asarray(np.where(empty, np.nan, samples.T) if empty.any() else samples)

    unit = "s" if timed and file.masters_db[place[0]] == place[1] else ""
    clock = Timebase(lambda: np.asarray(signal().timestamps)) if timed else None
    return Channel(names, values, clock, unit, group=place[0])


def _with_named_codes(conversion: Any, physical: Array, raw: Array) -> Array:
    """Return the values of a channel that has names for some codes.

    A name stands for its code, as a switch's does. It stands for no value if it says so, or if others are scaled.
    """
    named = np.isnan(physical) if physical.dtype.kind == "f" else np.ones(raw.shape, bool)
    codes, which = np.unique(raw[named], return_inverse=True)
    meanings = [conversion.convert(codes[i : i + 1])[0] for i in range(len(codes))]
    inner = (own for own in conversion.referenced_blocks.values() if hasattr(own, "convert"))
    probes = (own.convert(_PROBE) for own in inner)
    is_scaled = any(found.dtype.kind in "iuf" and not np.array_equal(found, _PROBE) for found in probes)
    values = [
        own if not isinstance(own, bytes) else np.nan if is_scaled or _UNAVAILABLE.fullmatch(own.strip()) else code
        for own, code in zip(meanings, codes, strict=True)
    ]
    found = physical.astype(float) if physical.dtype.kind == "f" else np.empty(raw.shape)
    found[named] = np.array(values, float)[which]
    return found
