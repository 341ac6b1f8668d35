"""A compiled C function that can be stored and loaded. numba's own cache cannot hold one made at run time."""

from __future__ import annotations

import contextlib
import os
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_PARTS = ("symbol", "object", "bitcode")


@dataclass(frozen=True)
class MachineCode:
    library: Any
    symbol: str

    @classmethod
    def of(cls, cfunc: Any) -> MachineCode:
        return cls(cfunc._library, cfunc.native_name)

    @property
    def address(self) -> int:
        return int(self.library.get_pointer_to_function(self.symbol))

    def store(self, path: Path) -> None:
        """A full disk costs the next run a compilation, and nothing else."""
        if self.library.has_dynamic_globals:  # addresses that are good for this process only
            return
        _, _, code = self.library.serialize_using_object_code()
        with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft = Path(folder) / path.name
            with zipfile.ZipFile(draft, "w") as archive:  # for its checksums
                for name, content in zip(_PARTS, (self.symbol, *code), strict=True):
                    archive.writestr(name, content)
            os.replace(draft, path)

    @classmethod
    def load(cls, path: Path) -> MachineCode | None:
        """None if it is missing or damaged."""
        try:
            with zipfile.ZipFile(path) as archive:
                symbol, *code = (archive.read(name) for name in _PARTS)
        except (OSError, KeyError, zipfile.BadZipFile):
            return None
        with global_compiler_lock:
            context = cpu_target.target_context
            rtsys.initialize(context)
            library = context.codegen().unserialize_library((path.name, "object", tuple(code)))
        return cls(library, symbol.decode())
