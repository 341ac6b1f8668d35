"""A run's seconds, by activity."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Stopwatch:
    """Each moment counts once: as compiling, or else for the innermost activity."""

    def __init__(self, seconds: dict[str, float]) -> None:
        self.seconds = seconds
        self.compiling = 0.0
        self.compiled = 0
        self._activities: list[str] = []
        self._booked = 0.0

    def note_compiling(self, seconds: float, functions: int) -> None:
        self.compiling = self.compiling + seconds
        self.compiled = self.compiled + functions

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        self._book()
        self._activities.append(activity)
        try:
            yield
        finally:
            self._book()
            self._activities.pop()

    def _book(self) -> None:
        now = time.perf_counter() - self.compiling
        for activity in self._activities[-1:]:
            self.seconds[activity] = self.seconds.get(activity, 0.0) + max(now - self._booked, 1e-9)
        self._booked = now
