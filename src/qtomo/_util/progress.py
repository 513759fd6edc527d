"""A line of progress for long runs, shown only on a terminal."""

import sys
import time
from typing import Self

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS = 0.2


class Progress:
    """Call it with the amount done. Runs shorter than a second show nothing."""

    def __init__(self, what: str, total: int | None = None) -> None:
        self._what, self._total = what, total
        self._began = time.monotonic()
        self._next = self._began + _QUIET_SECONDS
        self._width = 0

    def __call__(self, done: int) -> None:
        now = time.monotonic()
        if now < self._next or sys.stderr is None or not sys.stderr.isatty():
            return
        share = "" if self._total is None else f" of {self._total}"
        line = f"qtomo: {done}{share} {self._what}, {now - self._began:.0f} s"
        print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
        self._next, self._width = now + _REDRAW_SECONDS, len(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
