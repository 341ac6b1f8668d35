"""Threads that mostly run Python take turns, and overlap only where one of them is in a long kernel.

Left alone, they would pass the global interpreter lock back and forth at every short compiled call. Each such switch
costs more than the call, and two threads are then no quicker than one.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager


class InterpreterTurns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holder: int | None = None

    def _take(self) -> None:
        self._lock.acquire()
        self._holder = threading.get_ident()

    def _give_up(self) -> None:
        self._holder = None
        self._lock.release()

    @contextmanager
    def taken(self) -> Iterator[None]:
        self._take()
        try:
            yield
        finally:
            self._give_up()

    @contextmanager
    def passed_on(self) -> Iterator[None]:
        """For a kernel. It does nothing in a thread that has not taken a turn."""
        if self._holder != threading.get_ident():
            yield
            return
        self._give_up()
        try:
            yield
        finally:
            self._take()
