"""Claiming the place that work writes to: checked before the work, and locked against a second writer.

A function writes `with writing_file(path, overwrite) as file:`. A command writes
`out = hold(writing_file(out, overwrite))`, which keeps the claim until the command ends.
"""

import errno
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError

T = TypeVar("T")

LOCK_NAME = f"{files.DRAFT_PREFIX}lock"  # a draft, so the one that a kill leaves makes no folder look used
_MAX_NAME_BYTES = 255


class BusyError(InputError):
    """Another command is writing to the same place."""


class _Held(threading.local):
    def __init__(self) -> None:
        self.locks: set[str] = set()
        self.commands: list[ExitStack] = []


_HELD = _Held()


@contextmanager
def command_scope() -> Iterator[None]:
    """What `hold` is given inside this block lasts until its end."""
    with ExitStack() as stack:
        _HELD.commands.append(stack)
        try:
            yield
        finally:
            _HELD.commands.pop()


def hold(claim: AbstractContextManager[T]) -> T:
    """Keep a claim until the running command ends. Outside a command, only make its checks."""
    if _HELD.commands:
        return _HELD.commands[-1].enter_context(claim)
    with claim as claimed:
        return claimed


def checked_path(path: files.PathLike) -> Path:
    """The path with ~ expanded, if a file system can hold its names."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"The place to write to must be a path; got {path!r}.")
    place = files.expanded(path)
    for name in place.parts:
        if len(os.fsencode(name)) > _MAX_NAME_BYTES:
            raise InputError(
                f"The name {name[:30]}... is too long. Give one of at most {_MAX_NAME_BYTES} bytes."
            )
    return place


@contextmanager
def writing_file(path: files.PathLike, overwrite: bool) -> Iterator[Path]:
    """Yields the path, with ~ expanded, as this thread's alone. An existing file needs `overwrite`."""
    file = checked_path(path)
    files.refuse_overwrite(file, overwrite)
    digest = hashlib.sha256(os.fsencode(file.name)).hexdigest()[:12]
    with _locked(file, file.parent / f"{LOCK_NAME}-{digest}"):
        files.refuse_overwrite(file, overwrite)  # another writer may have ended just now
        yield file


@contextmanager
def writing_folder(path: files.PathLike) -> Iterator[Path]:
    """Yields the folder, with ~ expanded, as this thread's alone. A new one that stays empty is removed."""
    folder = checked_path(path)
    files.refuse_used_folder(folder, overwrite=True)
    with _locked(folder, folder / LOCK_NAME):
        yield folder


def check_writable(folder: Path) -> None:
    """Refuse a folder that exists and takes no new file."""
    if folder.is_dir() and not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(
            f"Cannot write in {folder}: it is read-only. Choose another --out, or allow writing."
        )


def _check_lockable(folder: Path) -> None:
    """Refuse a file system without `flock`, which filelock would mostly report as a lock that another holds."""
    if sys.platform == "win32":
        return
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=files.DRAFT_PREFIX) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP):
                raise
            raise InputError(
                f"Cannot write in {folder}: its file system has no locks (flock), so two commands could overwrite "
                "each other's work. Choose an --out on a local disk, or mount this one with locks."
            ) from error


@contextmanager
def _locked(place: Path, lock_file: Path) -> Iterator[None]:
    """The system drops the lock when its process ends, however it ends. Its holder may take it again."""
    from filelock import FileLock, Timeout

    key = os.path.realpath(lock_file)
    if key in _HELD.locks:
        yield
        return
    with ExitStack() as undo:
        try:
            for folder in reversed(lock_file.parents):
                if not folder.is_dir():
                    if folder.exists():
                        raise InputError(f"Cannot write {place}: {folder} is a file. Choose another --out.")
                    folder.mkdir(exist_ok=True)
                    undo.callback(remove_if_empty, folder)
            check_writable(lock_file.parent)
            _check_lockable(lock_file.parent)
            with lock_file.open("ab") as before:
                undo.enter_context(FileLock(key, timeout=0))
                # A holder that ends removes the file, and a lock on a removed file would keep nobody out.
                if not (lock_file.exists() and os.path.samestat(os.fstat(before.fileno()), lock_file.stat())):
                    raise Timeout(key)
        except Timeout:
            raise BusyError(
                f"Another command is writing to {place}. Wait for it to end, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write {place}: {error.strerror or error}. Choose another --out."
            ) from error
        undo.callback(_remove_lock_file, Path(key))  # while it is held, so that it is nobody else's
        _HELD.locks.add(key)
        undo.callback(_HELD.locks.remove, key)
        yield


def _remove_lock_file(file: Path) -> None:
    with suppress(OSError):  # Windows keeps an open file; there the library removes it
        file.unlink()


def remove_if_empty(folder: Path) -> None:
    """Does nothing to a folder that holds anything, or that is not there."""
    with suppress(OSError):
        folder.rmdir()
