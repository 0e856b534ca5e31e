"""The rows of a CSV, TSV or xlsx file, as text."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from nbiot_gym.luts.checks import InputError
from nbiot_gym.luts.text_files import encoding_of

MAX_FILE_BYTES = 2**30
MAX_WORKBOOK_BYTES = 2**29  # unpacked
MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 1000

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SEPARATOR_LINE = re.compile(r'"?sep=.?"?\s*', re.IGNORECASE)

Rows = Iterator[tuple[int, list[str]]]  # each with its number, from 1


class Reading(NamedTuple):
    """One way to read a file: a worksheet, or its text with one delimiter."""

    name: str
    delimiter: str
    rows: Callable[[], Rows]


def readings(file: Path, worksheet: str | None) -> list[Reading]:
    if file.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{file} is larger than the limit of {MAX_FILE_BYTES >> 20:,} MiB. Split it.")
    with file.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{file} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        return _worksheets(file, worksheet)
    encoding = encoding_of(file)
    return [Reading(str(file), d, partial(_text_rows, file, encoding, d)) for d in _DELIMITERS]


def _lines(file: Path, encoding: str) -> Iterator[str]:
    with file.open(encoding=encoding, errors="replace") as text:
        for number in itertools.count(1):
            if not (line := text.readline(MAX_LINE_CHARACTERS)):
                return
            if len(line) == MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{file}, row {number} is over {MAX_LINE_CHARACTERS:,} characters. Put a value in each row."
                )
            yield "\n" if number == 1 and _SEPARATOR_LINE.fullmatch(line) else line


def _text_rows(file: Path, encoding: str, delimiter: str) -> Rows:
    lines = _lines(file, encoding)
    if delimiter == SPACES:  # a unit stays with the number or the name before it
        yield from enumerate((re.split(r"\s+(?![(\[%]|d[Bb]\b|\s)", line.strip()) for line in lines), 1)
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{file}, row {reader.line_num}: {error}. Check the quotes up to there.") from error


def _worksheets(file: Path, wanted: str | None) -> list[Reading]:
    import openpyxl

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{file} is truncated, damaged or no xlsx workbook ({error}). Save it again.")

    def open_book() -> Any:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{file} unpacks to over {MAX_WORKBOOK_BYTES >> 20} MiB. Save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            return openpyxl.load_workbook(io.BytesIO(file.read_bytes()), read_only=True, data_only=True)

    def rows(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # some programs state them wrongly
        try:
            for number, cells in enumerate(sheet.iter_rows(), 1):
                yield number, [_cell_text(cell) for cell in cells[:MAX_COLUMNS]]
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise unreadable(error) from error

    try:
        sheets = open_book().worksheets
    except InputError:
        raise
    except Exception as error:
        raise unreadable(error) from error
    chosen = [
        s
        for s in sheets
        if (s.title.casefold() == wanted.casefold() if wanted else s.sheet_state == "visible")
    ]
    if not chosen:
        raise InputError(f"{file} has no worksheet {wanted!r}. It has: {', '.join(s.title for s in sheets)}.")
    return [Reading(f"{file}#{sheet.title}", "", partial(rows, sheet)) for sheet in chosen]


def _cell_text(cell: Any) -> str:
    """As the spreadsheet shows it, but with every digit."""
    if isinstance(cell.value, int | float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{Decimal(repr(cell.value)).scaleb(2):f}%"
    if isinstance(cell.value, float):
        return repr(cell.value).removesuffix(".0")
    return "" if cell.value is None else str(cell.value)
