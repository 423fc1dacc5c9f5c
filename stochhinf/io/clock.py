"""A time column, as numbers in some unit, clock times or stamps, read as seconds."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._common.types import Array
from ..errors import warn
from .cells import Locator, as_text

_UNITS = {
    1.0: ("s", "sec", "secs", "second", "seconds"),
    1e-3: ("ms", "msec", "msecs", "milli", "millis", "millisec", "millisecs", "millisecond", "milliseconds"),
    1e-6: ("us", "µs", "μs", "usec", "usecs", "micros", "microsec", "microsecs", "microsecond", "microseconds"),
    1e-9: ("ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecond", "nanoseconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86400.0: ("d", "day", "days"),
}
SECONDS = {name: factor for factor, names in _UNITS.items() for name in names}
_WORD = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-zµμ]+|[A-Z]")  # Of time_ms, TimeUS, elapsedMillis or millis().
_TICK = re.compile(r"^\d+(?:\.\d+)?\s*")  # As in the unit 10 ms.
_FIRST_CELLS = 200  # These show what kind of time a column holds.
# The days from 1998 to 2064, as spreadsheets and MATLAB count them, are no likely seconds in steps of under a minute.
_SERIAL_DAYS, _SERIAL_STEP = ((36_000, 60_000), (730_000, 754_000)), 9e-4
_EPOCH_SECONDS, _LATEST_SECONDS = (9e8, 3e9), 1e11  # Seconds since 1970: from 1998 to 2065, and the year 5138.
_DAY = 86400
# Whole numbers are unlikely seconds if they step by so many and not by minutes; if they step by so many with jitter; or
# if they step by that many for so many seconds.
_LONG_STEP, _JITTERING_STEP, _LONG_LOG = 100, 4, 2 * _DAY
_SAME_TIME = 1e-6  # Seconds; two readings of the dates that differ by less agree.
_CLOCK = r"(?:(\d+):)?(\d{1,2}):(\d{2}(?:\.\d*)?)\s*([AaPp][Mm])?"
_DATE_FIRST = re.compile(r"\d{1,2}([/.\-])\d{1,2}\1\d{2,4}")
_WIDEST_DATE = datetime(2000, 12, 28, 23, 59, 59)


def unit_of(name: str, stated: str, header: Sequence[str] = ()) -> str | None:
    """Return the unit of time that is stated for a column, or that its name ends in or is known for."""
    if "%time" in header and any(other.startswith("field") for other in header) and name.endswith(("%time", ".stamp")):
        return "ns"
    words, stated = [word.lower() for word in _WORD.findall(name)], stated.strip("[](). ").lower()
    # Alone, a letter or two is a variable's name and no unit. SecOfDay counts seconds.
    ending = words[-1] if len(words) > 1 or (words and len(words[0]) > 2) else ""
    ending = words[-3] if len(words) > 2 and words[-2] == "of" else ending
    return next((unit for unit in (stated, ending) if _TICK.sub("", unit) in SECONDS), None)


def in_seconds(values: Array, unit: str | None, place: str) -> Array:
    """Convert numbers in a unit, such as 'ms' or '10 ms'. Without one they are seconds, unless that is implausible."""
    if unit is None:
        _check_plausible(values, place)
        return values
    tick, factor = _TICK.match(unit), SECONDS[_TICK.sub("", unit)]
    values = values * float(tick[0]) if tick else values
    if factor == 1:
        return values
    return values * factor if factor > 1 else values / round(1 / factor)


def _check_plausible(values: Array, place: str) -> None:
    first = values[:_FIRST_CELLS][np.isfinite(values[:_FIRST_CELLS])]
    steps = np.diff(first)[np.diff(first) > 0]
    if not steps.size:
        return
    step, advice = float(np.median(steps)), "Give time_unit=, such as {}, or 's' if they are seconds."
    days = any(low < first[0] < high for low, high in _SERIAL_DAYS) and step < _SERIAL_STEP
    if days or first[0] > _LATEST_SECONDS:
        guess, units = ("a count of days", "'d'") if days else ("a count of milliseconds or less", "'ms' or 'us'")
        raise ValueError(
            f"{place}: the time {first[0]:.15g} has no unit, and looks like {guess}. {advice.format(units)} For a "
            "date in digits, give time_format=."
        )
    counted = (first % 1 == 0).all() and (step % 60 != 0 or step % 1000 == 0)
    if _EPOCH_SECONDS[0] < first[0] < _EPOCH_SECONDS[1] and step < _LONG_STEP:
        return
    doubtful = step >= _JITTERING_STEP and (
        np.gcd.reduce(steps.astype(int)) < step / 2 or step * len(values) > _LONG_LOG
    )
    if counted and (step >= _LONG_STEP or doubtful):
        advice = advice.format("'ms' or 'us'")
        warn(f"{place}: the time has no unit, and steps of {step:.6g} s are unlikely. {advice}")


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
        text = _with_all_digits(text, column, time_format, where)
        readings = [_elapsed(pd.to_datetime(text, format=time_format, errors="coerce", utc=True))]
        if "%H" in time_format and not re.search("%[djcxF]", time_format):
            readings = [_past_midnight(readings[0], _DAY)]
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
            f"{where(differ[0])}: in {text.iloc[differ[0]]!r} the day or the month could come first, or the year. Give "
            "time_format=, such as '%d/%m/%Y %H:%M:%S'."
        )
    return whole[0]


def _with_all_digits(text: pd.Series, column: pd.Series, time_format: str, where: Locator) -> pd.Series:
    """Give stamps of digits alone the zeros that they lose as numbers: 10500 is 01:05:00, and not 10:50:0."""
    whole, dot, _ = _WIDEST_DATE.strftime(time_format).partition(".")
    if not whole.isdigit() or whole != _WIDEST_DATE.strftime(time_format.partition(".")[0].replace("%f", "")):
        return text
    if column.dtype.kind == "f" and np.spacing(column.abs().max()) > (_SAME_TIME if dot else 1):
        raise ValueError(
            f"{where(0)}: the stamps are held as numbers, which lack their last digits. Store them as text."
        )
    parts = text.str.extract(r"^(\d+)(?:\.(\d*))?$")
    fraction = parts[1].fillna("").str.rstrip("0")
    fraction = "." + fraction.str.ljust(1, "0") if dot else fraction.where(fraction == "", "." + fraction)
    return (parts[0].str.zfill(len(whole)) + fraction).where(parts[0].notna(), text)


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
    whole = _past_midnight(whole, 3600 if short.any() else _DAY)
    return (whole - whole[known[0]]) + (seconds - seconds[known[0]])


def _past_midnight(seconds: Array, dial: int) -> Array:
    """Only a step from the last minutes of the dial to its first is midnight; any other step back stays an error."""
    known, seconds = np.flatnonzero(~np.isnan(seconds)), seconds.copy()
    seconds[known[1:]] += dial * np.cumsum(np.diff(seconds[known]) < -dial * 23 / 24)
    return seconds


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
    if re.match(r"\d\d([/.\-])\d\d\1\d\d(?!\d)", first):
        # The year could come first too. That is in question only where it makes the log shorter.
        other = _elapsed(pd.to_datetime(text, format="mixed", yearfirst=True, errors="coerce", utc=True))
        if (np.isnan(other) == (text == "")).all() and np.nanmax(np.abs(other)) < np.nanmax(np.abs(readings)):
            readings += [other] if np.nanmin(other) >= 0 else []
    return readings
