"""Cells as people type them, read as numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._common.types import Array

Locator = Callable[[int], str]

# Before pandas 3.1 the default parser could be off in the last digit; since then it is exact, and the option is going.
EXACT_PARSING = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", "-", "--"}
COMMENT_MARKS = ("#", "%", "//", "!")
# A spreadsheet's error in any language, such as #DIV/0!, #NAME? or #NV. It is a missing value, and starts no comment.
CELL_ERROR = r"#(?:[¡¿]?[A-ZÀ-ÝА-Я][A-ZÀ-ÝА-Я/0_.]+[!?]|N/?[ADV]\b|N/B\b|Н/Д)"
_NO_VALUE = re.compile(rf"{CELL_ERROR}|Err:\d{{3}}|-?1\.#(?:IND|QNAN)0*")  # The last are older C libraries' NaN.

_LONGEST_STAMP = 40  # A longer cell is a sentence that happens to end in a time.
_VOTING_CELLS = 5000  # Enough to prove the decimal mark, if any cell does.
_NUMBER = re.compile(r"[+\-−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eEdD][+\-−]?\d+)?%?")
_STAMP = re.compile(r"(.*\D)?\d{1,2}:\d\d(:\d\d)?([.,]\d+)? ?([AaPp][Mm]|Z|UTC|[+-]\d\d:?\d\d)?|\d+[-/.]\d+[-/.]\d+")
_GROUPED = r"[+\-]?[1-9]\d{{0,2}}({}\d{{3}})+"


def native(array: Any) -> Any:
    """Return an array, a column or an index in this machine's byte order, the only one that pandas works on."""
    return array if getattr(array.dtype, "isnative", True) else array.astype(array.dtype.newbyteorder("="))


def is_comment(cell: str) -> bool:
    """Tell whether the first cell of a row makes it a comment."""
    return cell.lstrip().startswith(COMMENT_MARKS) and not is_missing(cell.strip())


def is_missing(cell: str) -> bool:
    """Tell whether a trimmed cell stands for no value."""
    return cell.lower() in MISSING or bool(_NO_VALUE.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time, as opposed to a name, a unit or nothing."""
    cell = cell.strip()
    return bool(_NUMBER.fullmatch(cell) or (len(cell) < _LONGEST_STAMP and _STAMP.fullmatch(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the cells prove, or None: 1,234 and 1.234 could each be a thousand."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        cell = cell.strip().replace("−", "-")
        mark = max(votes, key=cell.rfind)
        if (
            cell.count(mark) == 1
            and _NUMBER.fullmatch(cell)
            and not re.fullmatch(_GROUPED.format(re.escape(mark)), cell)
        ):
            votes[mark] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def as_text(column: pd.Series) -> pd.Series:
    """Return the cells as trimmed text, empty where they are missing."""
    text = column.astype(object).where(column.notna(), "").astype(str).str.strip()
    return text.where(~(text.str.lower().isin(MISSING) | text.str.fullmatch(_NO_VALUE.pattern)), "")


def as_numbers(column: pd.Series, decimal: str | None, where: Locator) -> Array:
    """Return a column as floats, NaN where it is empty; anything else that is no number is an error."""
    if column.dtype.kind in "biuf":
        values = column.to_numpy(float, na_value=np.nan)
    else:
        values = np.full(len(column), np.nan)
        cells = column.to_numpy(object)
        typed = np.array([isinstance(cell, (int, float, np.integer, np.floating)) for cell in cells], bool)
        values[typed] = cells[typed]
        rest = np.flatnonzero(~typed)
        values[rest] = _parse(as_text(column.iloc[rest]), decimal, lambda k: where(rest[k]))
    infinite = np.flatnonzero(np.isinf(values))
    if infinite.size:
        raise ValueError(f"{where(infinite[0])}: the value is infinite. Correct the cell, or empty it.")
    return values


def _parse(typed: pd.Series, decimal: str | None, where: Locator) -> Array:
    text = typed.str.replace("−", "-").str.replace("(?<=\\d)['’ \u00a0\u202f](?=\\d{3})|^'", "", regex=True)
    decimal = decimal or decimal_mark(text[:_VOTING_CELLS])
    if decimal is None:
        unsure = np.flatnonzero(text.str.fullmatch(r"[+\-]?[1-9]\d{0,2},\d{3}").to_numpy(bool))
        if unsure.size:
            raise ValueError(
                f"{where(unsure[0])}: in {typed.iloc[unsure[0]]!r} the comma could mark decimals or thousands. Give "
                "decimal=',' or decimal='.'."
            )
    mark, group = (",", ".") if decimal == "," else (".", ",")
    grouped = text.str.fullmatch(_GROUPED.format(re.escape(group)) + rf"({re.escape(mark)}\d*)?").to_numpy(bool)
    text = text.where(~grouped, text.str.replace(group, "", regex=False))
    digits = re.escape(mark)
    valid = text.str.fullmatch(rf"([+\-]?([0-9]+{digits}?[0-9]*|{digits}[0-9]+)([eEdD][+\-]?[0-9]+)?)?").to_numpy(bool)
    if not valid.all():
        k = int(np.argmin(valid))
        hint = f" with the decimal mark {mark!r}; give decimal=, or" if group in typed.iloc[k] else ";"
        raise ValueError(f"{where(k)}: {typed.iloc[k]!r:.60} is not a number{hint} correct or empty the cell.")
    text = text.str.replace(mark, ".", regex=False).str.replace("[dD]", "e", regex=True)
    return text.where(text != "", "nan").to_numpy(object).astype(float)
