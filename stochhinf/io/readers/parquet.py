"""Parquet tables, through pyarrow."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..._common.validation import check_size
from ..files import optional_library, reading
from ..request import Request
from ..table import Table

SUFFIXES = (".parquet", ".pq")
_BATCH_ROWS = 2**18
_INDEX = "__index_level_0__"  # The column in which pandas saves an index without a name.


def read(path: Path, request: Request) -> Table:
    """Open the table; only the columns that are asked for are unpacked."""
    parquet = optional_library(path, "pyarrow.parquet", "parquet")
    with reading(path, "Parquet"), parquet.ParquetFile(path) as file:
        fields, rows = list(file.schema_arrow), file.metadata.num_rows
        ranges = _ranges(file.schema_arrow.pandas_metadata or {}, rows)
    timed = [field.name == _INDEX and str(field.type).startswith(("timestamp", "duration")) for field in fields]
    header = ["time" if is_time else field.name for field, is_time in zip(fields, timed, strict=True)]
    ranges = {name: index for name, index in ranges.items() if name not in header}
    header += ranges
    wanted = request.select(str(path), header).columns
    check_size(str(path), rows * len(wanted))

    def chunks() -> Iterator[pd.DataFrame]:
        with reading(path, "Parquet"), parquet.ParquetFile(path) as file:
            stored = [i for i in wanted if i < len(fields)]
            row, names = 1, [fields[i].name for i in stored]
            for batch in file.iter_batches(_BATCH_ROWS, columns=names):
                frame = batch.select(names).to_pandas(ignore_metadata=True).set_axis(stored, axis=1)
                for i in wanted[len(stored) :]:
                    frame[i] = pd.RangeIndex.from_range(ranges[header[i]][row - 1 : row - 1 + len(frame)])
                yield frame.set_axis(range(row, row + len(frame)))
                row += len(frame)

    return Table(str(path), header, chunks())


def _ranges(metadata: dict[str, Any], rows: int) -> dict[str, range]:
    """Return any named index of evenly spaced whole numbers. pandas saves that as its ends, and not as a column."""
    kept = (own for own in metadata.get("index_columns", ()) if isinstance(own, dict) and own["name"] is not None)
    ranges = {str(own["name"]): range(own["start"], own["stop"], own["step"]) for own in kept}
    return {name: index for name, index in ranges.items() if len(index) == rows}
