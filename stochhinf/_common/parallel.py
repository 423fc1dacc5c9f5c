"""Long work: an ordered map over any executor, and a progress bar that short work never shows."""

from __future__ import annotations

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .types import Array

T = TypeVar("T")

QUIET_SECONDS = 3.0  # Shorter work shows no bar.
_IN_FLIGHT = 64  # Tasks; enough to keep a small cluster busy.
_LIGHT_BYTES = 9_000_000  # Dask warns of a task with over 10 MB.
_ROOM_BYTES = 120_000_000  # The heap that a task may reuse. What is not used costs nothing.
_BLOCK_BYTES = 120_000  # Below the size that glibc maps separately.


class Progress:
    """A tqdm bar: always (`show` True), never (False), or once the work has taken a while and is watched (None)."""

    def __init__(self, show: bool | None, label: str, total: int | None = None) -> None:
        if sys.stderr is None or (show is None and not _is_watched(sys.stderr)):
            show = False
        self._due = time.monotonic() + (QUIET_SECONDS if show is None else 0 if show else float("inf"))
        self._label, self._total, self._done = label, total, 0
        self._bar: Any = None

    def tick(self) -> None:
        """Count one step."""
        self._done += 1
        if self._bar is not None:
            self._bar.update()
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._label, total=self._total, initial=self._done, leave=False)

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_watched(stream: Any) -> bool:
    """Tell whether it is a terminal or a notebook's, and not a file or a pipe."""
    try:
        return type(stream).__module__.startswith("ipykernel") or bool(stream.isatty())
    except (AttributeError, ValueError):  # It is no real stream, or it is closed.
        return False


def ordered_map(function: Callable[[Any], T], items: Iterable[Any], executor: Executor | None) -> Iterator[T]:
    """Yield results in the order of `items`, so that sums over them do not depend on the workers."""
    return in_order((partial(function, item) for item in items), executor)


def in_order(tasks: Iterable[Callable[[], T]], executor: Executor | None) -> Iterator[T]:
    """Yield the result of each task.

    `Executor.map` submits everything at once; a bounded queue keeps memory independent of the number of tasks.
    """
    if executor is None:
        yield from (task() for task in tasks)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor; it is a {type(executor).__name__}.")
    pending: deque[Future[T]] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(_with_room, task))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def if_light(executor: Executor | None, *arrays: Array) -> Executor | None:
    """Return the executor for a single task, unless the arrays that it needs are too large to be worth sending."""
    return executor if sum(array.nbytes for array in arrays) <= _LIGHT_BYTES else None


def _with_room(task: Callable[[], T]) -> T:
    """Run a task on a worker, and let it reuse the memory that it frees.

    Dask tells the C library to hand freed memory back to the system at once. Every temporary array then starts on new
    pages, and the work takes over twice as long. Only the top of the heap is handed back, though: so small blocks grow
    the heap, and all but the last are freed again.
    """
    blocks = _ROOM_BYTES // _BLOCK_BYTES if "MALLOC_TRIM_THRESHOLD_" in os.environ else 0
    top = [np.empty(_BLOCK_BYTES, np.uint8) for _ in range(blocks)][-1:]
    try:
        return task()
    finally:
        top.clear()
