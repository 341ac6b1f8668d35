"""Files that are either whole or untouched, with one writer at a time."""

from __future__ import annotations

import fcntl
import glob
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from chemcli.errors import InputError, RunError


def _hidden(path: Path, suffix: str) -> Path:
    """A name beside `path` that is never too long."""
    return path.with_name(f".chemcli-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:12]}.{suffix}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to. Once that is safely on disk it takes the place of `path`."""
    path = Path(os.path.realpath(path))
    draft = _hidden(path, f"{secrets.token_hex(4)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            draft.touch(0o600)  # the file that it replaces may be private
        yield draft
        with draft.open("rb+") as file:
            _inherit_access(draft, path)
            os.fsync(file.fileno())
        draft.replace(path)
        with suppress(OSError):  # not every file system can sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    except OSError as error:
        kept = "what it held before is kept. " if os.path.exists(path) else ""
        remedy = "Free some space, or choose another place with -o"
        raise RunError(f"{path}: cannot be written ({error.strerror or error}); {kept}{remedy}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _inherit_access(draft: Path, old: Path) -> None:
    """Who may read and write, as far as this user and this file system allow."""
    with suppress(OSError):
        os.chown(draft, -1, old.stat().st_gid)
        os.chown(draft, old.stat().st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, draft)  # the mode and any access control list, but the old times too
        os.utime(draft)


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Be the only writer of `path`, having found out now whether it can be written at all."""
    real = Path(os.path.realpath(path))
    lock = _hidden(real, "lock")
    try:
        real.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            real.stat()  # fails on a name that is too long
        handle, stale = _lock(lock)
    except BlockingIOError:
        raise InputError(
            "is being written by another job; wait for it, or choose another -o", place=str(path)
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}); choose another place with -o", place=str(path)
        ) from None
    try:
        for draft in glob.glob(glob.escape(str(_hidden(real, ""))) + "*.tmp") if stale else ():
            with suppress(OSError):
                os.unlink(draft)
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(handle)


def _lock(lock: Path) -> tuple[int, bool]:
    """The open lock, and whether a killed writer left it behind, and so perhaps a draft too."""
    while True:
        left_behind = lock.exists()
        handle = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(handle)
            raise
        except OSError:  # no locks on this file system; renaming still keeps the file whole
            return handle, False
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(handle), lock.stat()):
                return handle, left_behind
        os.close(handle)  # its holder removed it just now


def is_claimed(path: Path) -> bool:
    try:
        with _hidden(Path(os.path.realpath(path)), "lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
