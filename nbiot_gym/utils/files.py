"""Stored files: written atomically, stamped with a kind and a format version, read without unpickling."""

import io
import json
import os
import platform
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.checks import InputError, MissingFileError

PathLike = str | os.PathLike[str]
Header = dict[str, Any]

FORMAT_VERSION = 1
MAX_STORED_BYTES = 256 * 2**20
_HEADER_KEY = "header"
_FIXES = dict.fromkeys(("nbiot-gym agent", "nbiot-gym learned table"), "Give it as a policy.")
DRAFT_PREFIX = ".draft-"
_UNREADABLE = (ValueError, EOFError, MemoryError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error)


def expanded(path: PathLike) -> Path:
    """Unlike `Path.expanduser`, this leaves a name such as ~data as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def existing_file(path: PathLike, what: str) -> Path:
    """The path with ~ expanded, if a file is there. `what` names the file in the error."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The {what} must be given as a path; got {path!r}.")
    file = expanded(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the path of the {what} file itself.")
    if not file.is_file():
        raise MissingFileError(f"There is no {what} at {file}. Check the path.")
    return file


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    """Raise an `InputError` if `path` is a folder, or if it exists and `overwrite` is off."""
    path = expanded(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or replace it with --overwrite (overwrite=True)."
        )


def refuse_used_folder(folder: Path, overwrite: bool) -> None:
    """Raise an `InputError` if `folder` is a file, or holds more than drafts and `overwrite` is off."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder as --out.")
    if (
        not overwrite
        and folder.exists()
        and any(not f.name.startswith(DRAFT_PREFIX) for f in folder.iterdir())
    ):
        raise InputError(f"{folder} is not empty. Choose another --out, or write into it with --overwrite.")


def write_atomically(path: Path, content: bytes | str) -> None:
    """After a kill or a full disk, `path` holds all of the old content or all of the new."""
    path = expanded(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{DRAFT_PREFIX}{secrets.token_hex(6)}")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def versions(*packages: str) -> dict[str, str]:
    """The versions that a stored file records."""
    names = ("nbiot-gym", "numpy", "numba", "gymnasium", *packages)
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in names}


def stamped(kind: str, header: Mapping[str, Any]) -> Header:
    """The header with the file's kind and format version in front."""
    return {"format": f"nbiot-gym {kind}", "format_version": FORMAT_VERSION, **header}


def check_stamp(header: object, kind: str, file: Path) -> Header:
    """The header, if it is of this kind and of a format version that this release reads."""
    found = header.get("format") if isinstance(header, dict) else None
    if not isinstance(header, dict) or found != f"nbiot-gym {kind}":
        instead = f"it holds an {found}" if found else "another program wrote it"
        raise InputError(
            f"{file} is not an nbiot-gym {kind}: {instead}. {_FIXES.get(str(found), 'Check the path.')}"
        )
    version = header.get("format_version")
    if not isinstance(version, int) or version < 1:
        raise damaged(file, kind, KeyError("a format version"))
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file} has format version {version}, newer than this release reads ({FORMAT_VERSION}). "
            "Upgrade nbiot-gym."
        )
    return header


def save_json(path: Path, kind: str, header: Mapping[str, Any]) -> None:
    """Write a stamped header as JSON, atomically, replacing any file at `path`."""
    write_atomically(path, json.dumps(stamped(kind, header), indent=2) + "\n")


def _number(constant: str) -> float:
    if constant == "NaN":
        raise ValueError("it holds NaN, which is not finite")
    return float(constant)


def load_json(path: PathLike, kind: str) -> Header:
    """Read what `save_json` wrote. Refuses a damaged file, and one of another kind."""
    file = existing_file(path, kind)
    try:
        if file.stat().st_size > MAX_STORED_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_STORED_BYTES >> 20} MiB")
        header = json.loads(file.read_bytes(), parse_constant=_number)
    except (ValueError, RecursionError) as error:
        raise damaged(file, kind, error) from error
    return check_stamp(header, kind, file)


def save_arrays(path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """An .npz file of plain arrays, with the header as JSON text."""
    content = io.BytesIO()
    members: dict[str, Any] = {_HEADER_KEY: np.array(json.dumps(stamped(kind, header))), **arrays}
    np.savez_compressed(content, allow_pickle=False, **members)
    write_atomically(path, content.getvalue())


class StoredArrays(NamedTuple):
    """An .npz file that has been read. Its header is sound only once `check_stamp` has passed it."""

    file: Path
    header: object
    arrays: dict[str, Array]

    def holds(self, kind: str) -> bool:
        """Whether it is stamped as of this kind."""
        return isinstance(self.header, dict) and self.header.get("format") == f"nbiot-gym {kind}"


def holds(path: PathLike, kind: str) -> bool:
    """Whether this is a whole .npz file of that kind."""
    try:
        load_arrays(path, kind)
    except InputError:
        return False
    return True


def load_arrays(path: PathLike, kind: str) -> tuple[Header, dict[str, Array]]:
    """The header and the arrays that `save_arrays` wrote. Refuses a damaged file, and one of another kind."""
    file, header, arrays = read_arrays(path, kind)
    return check_stamp(header, kind, file), arrays


def read_arrays(path: PathLike, what: str) -> StoredArrays:
    """What `save_arrays` wrote, of whatever kind. `what` names a missing or damaged file in the error."""
    file = existing_file(path, what)
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_STORED_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {MAX_STORED_BYTES >> 20} MiB")
        with np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored) if _HEADER_KEY in stored else {}
        header = json.loads(str(arrays.pop(_HEADER_KEY, "null")), parse_constant=_number)
        for name, values in arrays.items():
            if np.asarray(values).dtype.kind not in "biuf" or np.isnan(values).any():
                raise ValueError(f"its {name} holds values that are not finite numbers")
    except PermissionError:
        raise
    except _UNREADABLE as error:
        raise damaged(file, what, error) from error
    return StoredArrays(file, header, arrays)


def damaged(file: PathLike, kind: str, cause: Exception) -> InputError:
    """The error to raise for a file that `cause` kept from being read."""
    reason = f"it lacks {cause}" if isinstance(cause, KeyError) else str(cause).rstrip(".")
    return InputError(
        f"{file} is truncated, damaged or no nbiot-gym {kind} ({reason}). Copy or make it again."
    )
