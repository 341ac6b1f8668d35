"""The walker runs or reference solutions that the current slice of work has finished.

With them a checkpoint can fall inside a long slice. It holds the state at the slice's start and this journal, and a
resume repeats the slice from both.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from chemcli.arrays import Array

WORK_BETWEEN_PAUSES = 3e7  # walkers × model time, and not seconds, so that all ranks pause together
_KEY_BYTES = 16


class Journal:
    def __init__(self) -> None:
        self._entries: dict[bytes, Array] = {}
        self._pause: Callable[[], None] | None = None
        self._work = 0.0
        self.has_grown = False  # in this slice. If not, a stop would gain nothing on the last one

    @contextmanager
    def keeping(self, saved: dict[str, Any], pause: Callable[[], None]) -> Iterator[None]:
        """Around one slice. `pause` is called now and then, and may write a checkpoint or raise."""
        if saved:
            values = np.split(saved["values"], saved["ends"][:-1])
            self._entries = {key.tobytes(): entry for key, entry in zip(saved["keys"], values, strict=True)}
        self._pause = pause
        self._work = 0.0
        self.has_grown = False
        try:
            yield
        finally:
            self._entries = {}
            self._pause = None

    def recall(self, inputs: list[Array], run: Callable[[], Array], work: float) -> Array:
        """The flattened result of `run`, which must depend on nothing but `inputs` and the config."""
        if self._pause is None:
            return run().ravel()
        key = hashlib.sha256(b"".join(hashlib.sha256(item.tobytes()).digest() for item in inputs)).digest()[:_KEY_BYTES]
        if key not in self._entries:
            self._entries[key] = run().ravel()
            self.has_grown = True
            self.count(work)
        return self._entries[key]

    def count(self, work: float) -> None:
        """Note some work, and pause if enough has been done. A long run calls this as it goes."""
        self._work += work
        if self._pause is not None and self._work >= WORK_BETWEEN_PAUSES:
            self._work = 0.0
            self._pause()

    def save(self) -> dict[str, Any]:
        entries = list(self._entries.values())
        if not entries:
            return {}
        return {
            "keys": np.frombuffer(b"".join(self._entries), np.uint8).reshape(-1, _KEY_BYTES),
            "ends": np.cumsum([entry.size for entry in entries]),
            "values": np.concatenate(entries),
        }
