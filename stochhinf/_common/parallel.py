"""Long work: an ordered map over any executor, and a progress bar that short work never shows."""

from __future__ import annotations

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

T = TypeVar("T")

QUIET_SECONDS = 3.0  # Shorter work shows no bar.
_IN_FLIGHT = 64  # Tasks; enough to keep a small cluster busy.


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
    """Yield results in the order of `items`, so that sums over them do not depend on the workers.

    `Executor.map` submits everything at once; a bounded queue keeps memory independent of the number of items.
    """
    if executor is None:
        yield from map(function, items)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor; it is a {type(executor).__name__}.")
    pending: deque[Future[T]] = deque()
    try:
        for item in items:
            pending.append(executor.submit(function, item))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
