"""Matrices that users give as functions of time."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import control

from ._common.validation import check_function


def is_function(value: Any) -> bool:
    """Tell whether a matrix, or one in a list of noises, is a function. A system of python-control is none."""
    parts = value if isinstance(value, (list, tuple)) else [value]
    return any(callable(part) and not isinstance(part, control.InputOutputSystem) for part in parts)


def at_time(name: str, value: Any, time: float) -> Any:
    """Return a matrix, or a list of them, with each function called."""
    if not is_function(value):
        return value
    if not callable(value):
        return [at_time(name, part, time) for part in value]
    if not time:
        check_function(name, value, ["t"])
    return value(time)


def as_argument(time: float, dt: float | bool) -> float:
    """Return a time as a function gets it. The number of a step is an int, so that it can be an index."""
    return int(time) if dt is True and float(time).is_integer() else float(time)


@contextmanager
def naming_the_time(time: float) -> Iterator[None]:
    """Add the time to the message of a matrix that is refused."""
    try:
        yield
    except ValueError as refusal:
        if refusal.args and isinstance(refusal.args[0], str):
            refusal.args = (f"at t = {time:.6g}, {refusal.args[0]}", *refusal.args[1:])
        raise
