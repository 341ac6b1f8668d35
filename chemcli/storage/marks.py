"""How the files that chemcli made are recognised, those of earlier releases too."""

from __future__ import annotations

import struct
from pathlib import Path

from chemcli.errors import InputError
from chemcli.storage.storage import read_attributes
from chemcli.version import __version__

PNG_METADATA = {"Software": f"chemcli {__version__}"}
FITTED_HEADER = "# Fitted by `chemcli fit`"

# Up to 1.1.0 a PNG had no mark. It is known by Matplotlib's, with 170 dpi and the width of one of our layouts.
_OLD_RESOLUTION = b"pHYs" + struct.pack(">IIB", 6693, 6693, 1)
_OLD_WIDTHS = (884, 952, 561, 1122, 1683, 2244, 951, 1682)  # older versions of Matplotlib round two of them down


def head(path: Path, size: int = 4096) -> bytes:
    """Empty if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def is_own_picture(path: Path) -> bool:
    start = head(path, 256)
    if not start.startswith(b"\x89PNG"):
        return False
    return b"tEXtSoftware\0chemcli " in start or (
        b"tEXtSoftware\0Matplotlib " in start
        and _OLD_RESOLUTION in start
        and int.from_bytes(start[16:20]) in _OLD_WIDTHS
    )


def is_own_result(path: Path) -> bool:
    try:
        read_attributes(path)
    except InputError:
        return False
    return True


def is_own_fitted_config(path: Path) -> bool:
    return head(path).startswith(FITTED_HEADER.encode())


def is_own_script(path: Path) -> bool:
    return path.is_file() and b" -m chemcli run " in head(path, 1 << 20)


def is_own_vtk(path: Path) -> bool:
    """pyevtk takes no mark, so this goes by its encoding and by our arrays' names."""
    start = head(path, 16384)
    array = b'Name="density"' if path.suffix == ".vti" else b'Name="time"'
    return b'<AppendedData encoding="raw">' in start and array in start
