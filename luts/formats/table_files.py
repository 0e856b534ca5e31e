"""A BLER table's own file: an .npz with a row per measured point."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.luts.curve import Curve
from nbiot_gym.luts.link import Link
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileLike, FileReference
from nbiot_gym.utils.stored_values import check_array

CurveKey = tuple[int, int, int]  # transport block size, I_TBS, NR

KIND = "BLER table"
UNFINISHED = "unfinished"  # in `made_by`, while a build is under way
CHECKPOINT_SUFFIX = ".partial.npz"
_STATIC = "static_"
_COLUMNS = ("tbs", "itbs", "nr", "snr_db", "bler", "blocks")


def check_suffix(file: Path) -> None:
    """Refuse a name that does not end in .npz."""
    if file.suffix.lower() != ".npz":
        named = file / "table.npz" if file.name in ("", "..") else file.with_suffix(".npz")
        raise InputError(f"A table is stored as .npz: name it {named}.")


def is_stored(path: files.PathLike) -> bool:
    """Whether it is named like one of our own files, and not like a user's spreadsheet."""
    return Path(path).suffix.lower() in (".npz", ".json")


def to_columns(curves: Mapping[CurveKey, Curve]) -> dict[str, Array]:
    """The columns tbs, itbs, nr, snr_db, bler, errors and blocks, each (points,)."""
    keys = np.repeat(list(curves), [len(curve.snr_db) for curve in curves.values()], axis=0)
    return {
        "tbs": keys[:, 0],
        "itbs": keys[:, 1],
        "nr": keys[:, 2],
        "snr_db": np.concatenate([curve.snr_db for curve in curves.values()]),
        "bler": np.concatenate([curve.measured_bler for curve in curves.values()]),
        "errors": np.concatenate([curve.errors for curve in curves.values()]),
        "blocks": np.concatenate([curve.blocks for curve in curves.values()]),
    }


def to_rows(curves: Mapping[CurveKey, Curve]) -> list[dict[str, Any]]:
    """A dictionary for each point, with the keys of `to_columns` and plain Python numbers."""
    columns = {name: values.tolist() for name, values in to_columns(curves).items()}
    return [dict(zip(columns, point, strict=True)) for point in zip(*columns.values(), strict=True)]


def from_columns(columns: Mapping[str, Array]) -> dict[CurveKey, Curve]:
    """Group points, in any order, into curves. Raises `ValueError` for an SNR or a BLER out of range."""
    for name in _COLUMNS:
        check_array(name, columns[name], (np.size(columns["snr_db"]),))
    if (columns["blocks"] < 0).any():
        raise ValueError("a count of blocks is negative")
    order = np.lexsort([columns[name] for name in ("snr_db", "nr", "itbs", "tbs")])
    tbs, itbs, nr, snr_db, bler, blocks = (columns[name][order] for name in _COLUMNS)
    if not (np.isfinite(snr_db).all() and ((bler >= 0) & (bler <= 1)).all()):
        raise ValueError("an SNR or a BLER is out of range")
    keys = np.stack([tbs, itbs, nr], axis=1)
    starts = [0, *(np.flatnonzero(np.diff(keys, axis=0).any(axis=1)) + 1).tolist()]
    return {
        tuple(keys[start].tolist()): Curve(snr_db[start:end], bler[start:end], blocks[start:end])
        for start, end in zip(starts, [*starts[1:], len(keys)], strict=True)
    }


class Stored(NamedTuple):
    """What a file holds. `static` is empty unless the link fades and carries data."""

    curves: Mapping[CurveKey, Curve]
    link: Link
    made_by: Mapping[str, Any]
    static: Mapping[CurveKey, Curve]


def write(file: Path, table: Stored) -> None:
    """Write the table as .npz, atomically, replacing any file there."""
    arrays = to_columns(table.curves)
    if table.static:
        arrays |= {_STATIC + name: values for name, values in to_columns(table.static).items()}
    files.save_arrays(file, KIND, {"link": dataclasses.asdict(table.link), "made_by": table.made_by}, arrays)


def write_json(file: Path, table: Stored) -> None:
    """Write the table as JSON with an object for each point, atomically, replacing any file there."""
    points = {"points": to_rows(table.curves), "static_points": to_rows(table.static) if table.static else []}
    files.save_json(file, KIND, {"link": dataclasses.asdict(table.link), "made_by": table.made_by, **points})


def read(path: FileLike, link: Link, tbs: int | None = None, unfinished: bool = False) -> Stored:
    """Read a table from .npz, JSON or a user's file. `link` and `tbs` stand in where the last names none.

    A build's work in progress is refused, unless `unfinished` is set.
    """
    path = FileReference.of("lut", path)
    if not is_stored(path):
        from nbiot_gym.luts.formats.table_import import read_table

        columns, link = read_table(path, link, tbs)
        return Stored(from_columns(columns), link, {"imported_from": Path(path).name}, {})
    path.refuse("the table is a stored one", *path.keys.keys() - {"file"})
    is_npz = Path(path).suffix.lower() == ".npz"
    header, arrays = files.load_arrays(path, KIND) if is_npz else (files.load_json(path, KIND), {})
    try:
        for key, prefix in (("points", ""), ("static_points", _STATIC)):
            if header.get(key):
                arrays |= {
                    prefix + name: np.array([point[name] for point in header[key]]) for name in _COLUMNS
                }
        static = {
            name.removeprefix(_STATIC): values for name, values in arrays.items() if name.startswith(_STATIC)
        }
        link = (ControlLink if "control" in header["link"] else Link)(**header["link"])
        made_by = dict(header["made_by"])
        stored = Stored(from_columns(arrays), link, made_by, from_columns(static) if static else {})
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise files.damaged(path, KIND, error) from error
    # Release 0.1.0 marked work in progress by its name alone.
    is_checkpoint = made_by.get(UNFINISHED) or (
        str(path).endswith(CHECKPOINT_SUFFIX) and "max_blocks" in made_by
    )
    if is_checkpoint and not unfinished:
        raise InputError(
            f"{path} is from a build that was cut short, so it lacks curves and blocks. "
            f"Finish it, with the same --out as before: {made_by.get('command')}"
        )
    return stored
