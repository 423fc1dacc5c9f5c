"""A time column, as numbers in some unit, clock times or stamps, read as seconds."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._common.validation import Array
from .cells import Locator, as_text

_UNITS = {
    1.0: ("s", "sec", "secs", "second", "seconds"),
    1e-3: ("ms", "msec", "millis", "millisecond", "milliseconds"),
    1e-6: ("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"),
    1e-9: ("ns", "nsec", "nanosecond", "nanoseconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86400.0: ("d", "day", "days"),
}
UNIT_NAMES = {name for names in _UNITS.values() for name in names}
_FIRST_CELLS = 200  # These show what kind of time a column holds.
# A spreadsheet's count of days from 1998 to 2064, in steps of about a minute or less, is no likely count of seconds.
_SERIAL_DAYS, _SERIAL_STEP = (36_000, 60_000), 9e-4
_LATEST_SECONDS = 1e11  # As seconds since 1970, this is the year 5138.
_SAME_TIME = 1e-6  # Seconds; two readings of the dates that differ by less agree.
_CLOCK = r"(?:(\d+):)?(\d{1,2}):(\d{2}(?:\.\d*)?)\s*([AaPp][Mm])?"
_DATE_FIRST = re.compile(r"\d{1,2}([/.\-])\d{1,2}\1\d{2,4}")


def in_seconds(values: Array, name: str, unit: str, source: str) -> Array:
    """Convert numbers in the column's unit, or in the one that ends its name, as in 'time_ms'."""
    words = re.split(r"[\s_/]+", name.strip())
    unit = (unit or (words[-1] if len(words) > 1 else "")).strip("[]() ").lower()
    factor = next((factor for factor, names in _UNITS.items() if unit in names), 1.0)
    first = values[np.isfinite(values)][:_FIRST_CELLS]
    if unit not in UNIT_NAMES and len(first) > 1:
        serial = _SERIAL_DAYS[0] < first[0] < _SERIAL_DAYS[1] and np.median(np.diff(first)) < _SERIAL_STEP
        if serial or first[0] > _LATEST_SECONDS:
            guess = ("a spreadsheet's count of days", "d") if serial else ("a count of milliseconds or less", "ms")
            raise ValueError(
                f"{source}, column {name!r}: the time {first[0]:.15g} has no unit, and looks like {guess[0]}, not "
                f"seconds. Put the unit in the header, as in '{name} ({guess[1]})' or '{name} (s)', or give dt=."
            )
    return values * factor if factor >= 1 else values / round(1 / factor)


def is_stamped(column: pd.Series) -> bool:
    """Tell whether a column holds clock times or dates, not plain numbers."""
    if column.dtype.kind in "biufMm":
        return column.dtype.kind in "Mm"
    text = as_text(column.iloc[:_FIRST_CELLS])
    return bool(text.str.contains(r"\d:\d|\d[-/.]\w+[-/.]\d").sum() * 2 > (text != "").sum())


def stamps_in_seconds(column: pd.Series, time_format: str | None, where: Locator) -> Array:
    """Return the seconds since the first stamp, NaN where the cell is empty."""
    if column.dtype.kind in "Mm":
        return _elapsed(column)
    text = as_text(column)
    filled = (text != "").to_numpy(bool)
    if not filled.any():
        return np.full(len(text), np.nan)
    if time_format is not None:
        readings = [_elapsed(pd.to_datetime(text, format=time_format, errors="coerce", utc=True))]
    elif text.str.match(r"\d+ days? ").any():
        readings = [_elapsed(pd.to_timedelta(text, errors="coerce"))]
    else:
        text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
        first = text.iloc[int(filled.argmax())]
        readings = [_clock(text, where)] if re.fullmatch(_CLOCK, first) else _dates(text, first)
    unread = [np.isnan(seconds) & filled for seconds in readings]
    whole = [seconds for seconds, failed in zip(readings, unread, strict=True) if not failed.any()]
    if not whole:
        k = max(int(failed.argmax()) for failed in unread)
        raise ValueError(f"{where(k)}: {text.iloc[k]!r:.60} is not a time; correct the cell, or give time_format=.")
    differ = np.flatnonzero(np.abs(whole[0] - whole[-1]) > _SAME_TIME)
    if differ.size:
        raise ValueError(
            f"{where(differ[0])}: in {text.iloc[differ[0]]!r} the day or the month could come first. Give "
            "time_format=, such as '%d/%m/%Y %H:%M:%S'."
        )
    return whole[0]


def _elapsed(stamps: pd.Series) -> Array:
    known = stamps.dropna()
    if known.empty:
        return np.full(len(stamps), np.nan)
    return ((stamps - known.iloc[0]) / pd.Timedelta(seconds=1)).to_numpy(float, na_value=np.nan)


def _clock(text: pd.Series, where: Locator) -> Array:
    parts = text.str.extract(f"^{_CLOCK}$")
    hours, minutes, seconds = (pd.to_numeric(parts[i]).to_numpy(float, na_value=np.nan) for i in range(3))
    short = np.isnan(hours) & ~np.isnan(seconds)
    if short.any() and not text.str.contains(".", regex=False).any():
        raise ValueError(
            f"{where(int(short.argmax()))}: {text.iloc[int(short.argmax())]!r} could be hours and minutes, or minutes "
            "and seconds. Give time_format='%H:%M' or '%M:%S'."
        )
    half = parts[3].fillna("").astype(str).str.lower().to_numpy(str)
    hours = np.nan_to_num(np.where(half == "", hours, hours % 12 + 12 * (half == "pm")))
    whole, known = 3600 * hours + 60 * minutes, np.flatnonzero(~np.isnan(seconds))
    # Only a step from the last minutes of the dial to its first is midnight; any other step back stays an error.
    dial = 3600 if short.any() else 86400
    whole[known[1:]] += dial * np.cumsum(np.diff(whole[known]) < -dial * 23 / 24)
    return (whole - whole[known[0]]) + (seconds - seconds[known[0]])


def _dates(text: pd.Series, first: str) -> list[Array]:
    """Return the stamps under each reading that their form allows."""
    if re.match(r"\d{4}-\d\d-\d\d", first) and not first.upper().endswith(("M", "UTC")):
        return [_elapsed(pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True))]
    # Whole seconds often lack their fraction, and one format must fit every row.
    text = text.str.replace(r"(\d:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)
    first, readings = text[text != ""].iloc[0], []
    for dayfirst in (False, True) if _DATE_FIRST.match(first) else (False,):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            layout = guess_datetime_format(first, dayfirst=dayfirst) or "mixed"
        readings.append(_elapsed(pd.to_datetime(text, format=layout, dayfirst=dayfirst, errors="coerce", utc=True)))
    return readings
