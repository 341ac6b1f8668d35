"""Images and arrays, as values indexed by x, y and perhaps z."""

from __future__ import annotations

import io
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from chemcli import limits
from chemcli.arrays import Array
from chemcli.config.text import read_bytes
from chemcli.errors import InputError, shorten

_ARRAY = b"\x93NUMPY"
_SIGNATURES = (_ARRAY, b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\xff\xd8\xff", b"GIF8")
_GREY_MODES = ("1", "L", "I", "F", "I;16", "I;16L", "I;16B")


def is_picture(path: Path) -> bool:
    """By its content. A file that cannot be read is left for the reader of tables to complain of."""
    try:
        with path.open("rb") as file:
            return file.read(8).startswith(_SIGNATURES)
    except (OSError, ValueError):
        return False


def read_picture(path: Path, colour_as_brightness: bool = False) -> Array:
    """An image is seen as on a screen: x runs to the right, y upward, and z through its pages."""
    data = read_bytes(path, limits.INPUT_BYTES)
    try:
        values = _array(data) if data.startswith(_ARRAY) else _image(data, colour_as_brightness)
    except InputError as error:
        raise InputError(str(error), place=str(path)) from None
    except Exception as error:  # each format's decoder has failures of its own
        message = f"is not a sound PNG, TIFF, JPEG or .npy file ({shorten(str(error))}); save it as one"
        raise InputError(message, place=str(path)) from None
    if not (np.abs(values) < 1e100).all():
        raise InputError("holds values that are not finite; fill them in", place=str(path))
    return values


def _check_size(pixels: int) -> None:
    if not 0 < pixels <= limits.PIXELS:
        raise InputError(f"has {pixels} values, and the limit is {limits.PIXELS}; crop it or bin it")


def _array(data: bytes) -> Array:
    file = io.BytesIO(data)
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biuf" or not 1 <= len(shape) <= 3:
        raise InputError("is not an array of real numbers with one to three axes; save one with numpy.save")
    _check_size(math.prod(shape))
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False), float)


def _image(data: bytes, colour_as_brightness: bool) -> Array:
    from PIL import Image, ImageOps, ImageSequence

    pages: list[Array] = []
    with (
        warnings.catch_warnings(action="ignore"),
        Image.open(io.BytesIO(data), formats=["PNG", "TIFF", "JPEG", "GIF"]) as image,
    ):
        for page in ImageSequence.Iterator(image):
            _check_size(page.width * page.height * (len(pages) + 1))
            pages.append(_grey(ImageOps.exif_transpose(page), colour_as_brightness)[::-1].T)
    return pages[0] if len(pages) == 1 else np.stack(pages, axis=-1)


def _grey(page: Any, colour_as_brightness: bool) -> Array:
    if page.mode in _GREY_MODES:
        return np.asarray(page, float)
    channels = np.asarray(page.convert("RGBA"))
    colours = channels[..., :3]
    if channels[..., 3].min() < 255:
        raise InputError("has transparent pixels, whose value is in doubt; flatten it onto black or white")
    if not colour_as_brightness and np.ptp(colours, axis=-1).any():
        raise InputError("is in colour, which has no single value; save the channel that you mean, in grey")
    return np.asarray(colours.mean(axis=-1))
