"""Any kind of file as rows of text, within the limits."""

import csv
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileReference
from nbiot_gym.utils.files import existing_file
from nbiot_gym.utils.sheets.headings import is_unit
from nbiot_gym.utils.sheets.text import encoding_in, plain_text

MAX_FILE_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**29  # unpacked
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 1000
MAX_CELLS = 100_000_000  # of a Parquet file
MAX_ROWS = 5_000_000
HEADING_WITHIN_ROWS = 200
SPACES = {"  ": r"  \s*", " ": r" \s*", " but in a date": r" \s*(?!\d\d?:\d\d)"}  # from the surest separator
_SEPARATORS = ("\t", ";", ",", "|", *SPACES)
_TEXT_FIX = 'Check its quotes, or give its encoding, such as encoding="latin-1".'

Rows = Iterator[tuple[int, list[str]]]  # each with its number: from 1, or 0 for the names of arrays


class Grid(NamedTuple):
    """One way to see a file: a worksheet, its arrays of one length, or its text under one separator."""

    name: str
    delimiter: str
    rows: Callable[[], Rows]
    length: int = 0


def check_rows(name: object, rows: int, most: int) -> None:
    """Refuse more than `most` rows."""
    if rows > most:
        raise InputError(f"{name} has more than the limit of {most:,} rows. Split the file.")


def grids(source: FileReference, what: str, most_rows: int = MAX_ROWS) -> list[Grid]:
    """Each way to see a file. `what` names it in errors, and `#NAME` after its path picks a worksheet."""
    path, worksheet = os.fspath(source), ""
    if ".xlsx#" in path.lower() and not os.path.lexists(path):
        path, _, worksheet = path.rpartition("#")
    if (file := existing_file(path, what)).stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{file} is larger than the limit of {MAX_FILE_BYTES >> 20:,} MiB. Split it.")
    data = file.read_bytes()
    if data.startswith((b"\xd0\xcf\x11\xe0", b"MATLAB 7.3", b"\x1f\x8b")) or file.suffix.lower() == ".npz":
        raise InputError(f"{file} is of a kind that is not read. Save it as CSV, xlsx, .npy or MATLAB's -v7.")
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY", b"MATLAB 5.0", b"PAR1\x15")):
        source.refuse("the file is no text", "encoding")
        with _library_errors(file), warnings.catch_warnings(action="ignore"):  # about styles and objects
            is_workbook = data.startswith(b"PK")
            return _worksheets(file, data, worksheet, most_rows) if is_workbook else _arrays(file, data[:4])
    length = 1 + (data.rstrip().count(b"\n") or data.rstrip().count(b"\r"))
    check_rows(file, length - HEADING_WITHIN_ROWS, most_rows)
    encoding = source.keys.get("encoding") or encoding_in(data)
    half = MAX_LINE_CHARACTERS // 2  # a row that is too long covers such a stretch, and few files have one
    if any(b"\n" not in data[start : start + half] for start in range(0, len(data) - half + 1, half)):
        with _library_errors(file, _TEXT_FIX), file.open(encoding=encoding) as text:
            if MAX_LINE_CHARACTERS in map(len, iter(partial(text.readline, MAX_LINE_CHARACTERS), "")):
                raise InputError(f"{file} has a row of {MAX_LINE_CHARACTERS:,} characters or more. Split it.")
    return [Grid(str(file), one, partial(_text_rows, file, encoding, one), length) for one in _SEPARATORS]


@contextmanager
def _library_errors(file: Path, fix: str = "Save it again.") -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their parsers raise
        raise InputError(f"{file} is truncated or cannot be read ({error}). {fix}") from error


def _text_rows(file: Path, encoding: str, separator: str) -> Rows:
    with _library_errors(file, _TEXT_FIX), file.open(encoding=encoding) as text:
        lines: Iterator[str] = map(plain_text, text)
        if separator in SPACES:  # a unit stays with what stands before it
            spaces = re.compile(SPACES[separator] + r"(?![(\[%]|d[Bb]\b|\s)")
            lines, separator = (spaces.sub("\t", line.strip()) for line in lines), "\t"
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        yield from ((reader.line_num, row) for row in reader)


def _worksheets(file: Path, data: bytes, wanted: str, most_rows: int) -> list[Grid]:
    from openpyxl import load_workbook

    def rows(title: str) -> Rows:
        with _library_errors(file):
            for number, cells in enumerate(zip(*(book[title].iter_rows() for book in books), strict=True), 1):
                yield number, [_shown(*pair) for pair in zip(*cells, strict=True)][:MAX_COLUMNS]

    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"{file} unpacks to over {MAX_WORKBOOK_BYTES >> 20} MiB. Save it as CSV.")
        parts = [
            archive.read(name) for name in archive.namelist() if re.search(r"worksheets/\w+\.xml$", name)
        ]
    length = min(part.count(b"</c></row>") for part in parts)  # openpyxl counts a million in a minute
    check_rows(file, length - HEADING_WITHIN_ROWS, most_rows)
    kinds = [True, False] if any(b"</f>" in part for part in parts) else [True]  # values, and formulas
    books = [load_workbook(BytesIO(data), read_only=True, data_only=kind) for kind in kinds]
    for sheet in (sheet for book in books for sheet in book.worksheets):
        sheet.reset_dimensions()  # some programs state them wrongly
    titles = [sheet.title for sheet in books[0].worksheets if wanted or sheet.sheet_state == "visible"]
    if not (chosen := [title for title in titles if wanted.lower() in ("", title.lower())]):
        raise InputError(f"{file} has no worksheet {wanted!r}. It has: {', '.join(titles)}.")
    return [Grid(f"{file}#{title}", "", partial(rows, title), length) for title in chosen]


def _shown(cell: Any, formula: Any = None) -> str:
    """As the spreadsheet shows it, with every digit. A formula that was never calculated is no blank."""
    value = formula.value if cell.value is None and formula and cell.data_type == "n" else cell.value
    if not isinstance(value, int | float):
        return "" if value is None else _text(value)
    if "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return " ".join([str(value), *filter(is_unit, re.findall(r'" ?(.*?)"$', cell.number_format))])


def _text(value: Any) -> str:
    is_duration = isinstance(value, timedelta | np.timedelta64)
    return f"{np.timedelta64(value) / np.timedelta64(1, 's')} s" if is_duration else plain_text(str(value))


def _arrays(file: Path, mark: bytes) -> list[Grid]:
    from pyarrow import parquet
    from scipy.io import loadmat

    def rows(length: int) -> Rows:
        # A single value, such as a unit, holds for every row.
        group = {name: np.broadcast_to(one, length) for name, one in found if one.shape in ((), (length,))}
        yield 0, [_text(name) or "value" for name in group]
        yield from enumerate(([*map(_text, row)] for row in zip(*group.values(), strict=True)), 1)

    if mark == b"PAR1":
        stored = parquet.read_metadata(file)
        check_rows(file, stored.num_rows, min(MAX_ROWS, MAX_CELLS // stored.num_columns))
        frame = parquet.read_table(file).to_pandas(ignore_metadata=True, integer_object_nulls=True)
        found = [*_vectors("", dict(frame.rename(columns={"__index_level_0__": "index"})))]
    else:
        found = [*_vectors("", loadmat(file, simplify_cells=True) if mark == b"MATL" else np.load(file))]
        short = [name.rpartition(".")[2] for name, _ in found]
        found = [
            (s if short.count(s) == 1 else name, one) for s, (name, one) in zip(short, found, strict=True)
        ]
    return [Grid(str(file), "", partial(rows, n), n) for n in {len(one) for _, one in found if one.ndim}]


def _vectors(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each vector or single value in structs and records, and a matrix's columns as NAME:1, NAME:2 and so on."""
    if isinstance(value, list) and value and isinstance(value[0], dict):  # an array of structs
        value = {field: [item[field] for item in value] for field in value[0]}
    if fields := list(value) if isinstance(value, dict) else np.asarray(value).dtype.names:
        for field in (field for field in fields if not field.startswith("__")):
            yield from _vectors(f"{name}.{field}" if name else field, value[field])
    elif max((values := np.asarray(value)).shape, default=1) == values.size:
        yield name, values.reshape(-1) if values.ndim or not name else values
    elif values.ndim == 2:
        lines = (values if len(values) < len(values.T) else values.T)[:MAX_COLUMNS]
        yield from ((f"{name or 'column'}:{number}", line) for number, line in enumerate(lines, 1))
