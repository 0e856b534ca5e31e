"""The one reader behind traces and tables: it finds the header, then gives the numbers below it."""

import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from nbiot_gym.luts import cells
from nbiot_gym.luts.checks import SNR_LIMIT_DB, InputError
from nbiot_gym.luts.files import PathLike, existing_file
from nbiot_gym.luts.text_files import plain_name, plain_text, read_quantity

MAX_ROWS = 5_000_000
SNR_NAMES = re.compile(r"(ul|dl|uplink|downlink|avg|mean|rx|rs|measured)?(snr|sinr|esn0|esno)(in)?(db)?")

_HEADER_WITHIN_ROWS = 200
_SUMMARY = re.compile(r"(grand|sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|std|stdev")
_UNIT = re.compile(r"[(\[]?(db|%|bits?)[)\]]?", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


@dataclass(frozen=True)
class Sheet:
    """Rows under a header. A bare column has the header `[""]` in row 0."""

    reading: cells.Reading
    header_row: int
    header: Sequence[str]
    units: Sequence[str] = ()  # a row of them under the header

    @property
    def names(self) -> list[str]:
        return [plain_name(name) for name in self.header]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.reading.name}, row {row}: {cause}")

    def column(self, pattern: re.Pattern[str], what: str, fix: str = "Rename or remove one.") -> int | None:
        """The one column whose plain name fits."""
        found = [index for index, name in enumerate(self.names) if pattern.fullmatch(name)]
        if len(found) > 1:
            listed = " and ".join(repr(self.header[index]) for index in found)
            raise self.error(self.header_row, f"{listed} could each be the {what} column. {fix}")
        return found[0] if found else None

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Without blank rows, comments and repeats of the header; each as wide as the header."""
        width, count, first_name = len(self.header), 0, self.header[0]
        blank_row, warned = 0, False
        for number, row in self.reading.rows():
            if number <= self.header_row + bool(self.units):
                continue
            if _is_blank(row):
                blank_row = blank_row or (number if not any(map(plain_text, row)) else 0)
                continue
            if blank_row and width == 1 and not warned:
                warned = True
                message = f"{self.reading.name}, row {blank_row}: blank rows are skipped. Fill in any that is a gap."
                warnings.warn(message, stacklevel=1)
            if row[0][:1].isalpha() and _SUMMARY.fullmatch(plain_name(row[0])):
                raise self.error(
                    number, f"{row[0].strip()!r} marks a summary, which is no measurement. Remove that row."
                )
            if (
                row[0].strip(" \ufeff") == first_name != ""
                and [plain_name(c) for c in row[:width]] == self.names
            ):
                continue
            if len(row) != width:
                row = self._fitted(number, row)
            if (count := count + 1) > MAX_ROWS:
                raise self.error(
                    number, f"there are more than the limit of {MAX_ROWS:,} rows. Split the file."
                )
            yield number, row
        if not count:
            raise InputError(f"{self.reading.name} has no rows of numbers. Check that it was saved whole.")

    def _fitted(self, number: int, row: list[str]) -> list[str]:
        width, delimiter = len(self.header), self.reading.delimiter
        if any(cell.strip() for cell in row[width:]) and delimiter:
            fix = (
                "With decimal commas, separate columns by semicolons."
                if delimiter == ","
                else "Check that row."
            )
            raise self.error(number, f"it has {len(row)} cells, and the header {width}. {fix}")
        if len(row) < width and delimiter:
            raise self.error(
                number, f"it has {len(row)} of the header's {width} cells. Complete or remove it."
            )
        return (row + [""] * width)[:width]

    def number(
        self, row: int, column: int, text: str, units: Sequence[str] = (), is_count: bool = False
    ) -> float:
        """A cell's value. If "%" is among the units, a cell or a header that has it means hundredths."""
        if not is_count and "%" not in units and _PLAIN_NUMBER.fullmatch(text):
            return float(text)
        name = repr(self.header[column]) if self.header[column] else "the column"
        quantity = read_quantity(text, is_count)
        if quantity is None:
            found = f"holds {plain_text(text)[:40]!r}, which is no number" if plain_text(text) else "is empty"
            raise self.error(row, f"there is a gap: {name} {found}. Fill it in, or remove the row.")
        value, unit = quantity
        if unit and unit not in units:
            raise self.error(
                row, f"{text.strip()!r} has the wrong unit for {name}. Use {' or '.join(units) or 'none'}."
            )
        if is_count and not (value.is_integer() and 0 <= value < 2**53):
            raise self.error(row, f"{name} must be a whole number, 0 or above; got {text.strip()!r}.")
        heading = self.header[column] + "".join(self.units[column : column + 1])
        if unit == "%" or ("%" in units and re.search("%|percent|pct", heading, re.IGNORECASE)):
            return float(Decimal(repr(value)).scaleb(-2))
        return value

    def snr_db(self, row: int, column: int, text: str) -> float:
        value = self.number(row, column, text, ("db",))
        if abs(value) > SNR_LIMIT_DB:
            raise self.error(
                row,
                f"an SNR of {value:g} dB is beyond {SNR_LIMIT_DB:g} dB. "
                "If it marks a gap, remove the row; if it is in other units, convert it.",
            )
        return value


def _is_blank(row: list[str]) -> bool:
    """Also true of a comment, but not of a spreadsheet's error such as #N/A."""
    if row and row[0][:1] in "-0123456789" and row[0]:
        return False
    first = plain_text(row[0]) if row else ""
    return not any(map(plain_text, row)) or (
        first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?|#+", first)
    )


def open_sheet(
    path: PathLike, what: str, fit: Callable[[list[str]], int], needs: str, bare_column: bool = False
) -> Sheet:
    """Find the delimiter or worksheet, and the header.

    Args:
        path: With `#NAME` after it, that worksheet.
        fit: How well a row's plain names suit as the header; 0 for not at all.
        needs: What to tell a user whose file has no such row.
        bare_column: Whether one column of numbers may go without a header.
    """
    worksheet = None
    if isinstance(path, str | os.PathLike) and not os.path.lexists(path) and ".xlsx#" in str(path).lower():
        path, _, worksheet = str(path).rpartition("#")
    file = existing_file(path, what)
    heads = {reading: _head(reading) for reading in cells.readings(file, worksheet)}
    found = [best for reading, head in heads.items() if (best := _best_header(reading, head, fit))]
    if not found and bare_column:
        found = [
            ((1, sum(read_quantity(row[0]) is not None for _, row in head)), sheet)
            for reading, head in heads.items()
            if (sheet := _bare_column(reading, head))
        ]
    if not found:
        widest = max((row for head in heads.values() for _, row in head[:5]), key=len, default=None)
        seen = (
            f"Its first rows hold: {', '.join(repr(cell[:30]) for cell in widest[:12])}."
            if widest
            else "It is empty."
        )
        raise InputError(f"{file} has no header row with {needs} {seen}")
    rank, sheet = max(found, key=lambda pair: pair[0])
    rivals = [other.reading.name for its, other in found if its[0] == rank[0] and not other.reading.delimiter]
    if len(rivals) > 1:
        raise InputError(f"Several worksheets could hold the {what}. Give one of: {', '.join(rivals)}.")
    return sheet


Head = list[tuple[int, list[str]]]


def _head(reading: cells.Reading) -> Head:
    head: Head = []
    try:
        head.extend(
            (n, row)
            for n, row in itertools.islice(reading.rows(), _HEADER_WITHIN_ROWS)
            if any(map(plain_text, row))
        )
    except InputError:
        if not head:  # otherwise it may come from a wrong delimiter; the right one will meet it again
            raise
    return head


def _trimmed(row: list[str]) -> list[str]:
    return [plain_text(cell) for cell in row[: max(i for i, cell in enumerate(row) if plain_text(cell)) + 1]]


def _best_header(
    reading: cells.Reading, head: Head, fit: Callable[[list[str]], int]
) -> tuple[tuple[int, ...], Sheet] | None:
    """A title can look like a header, so one with numbers below it and more columns counts for more."""
    best = None
    for place, (number, row) in enumerate(head):
        header = _trimmed(row)
        is_number = [read_quantity(cell) is not None for cell in header]
        if (score := fit([plain_name(cell) for cell in header])) and sum(is_number) < len(header) / 2:
            below = next((row for _, row in head[place + 1 :] if not _is_blank(row)), [])
            if len(header) > 1 == len(below) and reading.delimiter:
                continue  # a title above a single column
            has_numbers, units = any(map(read_quantity, below)), []
            if (
                not has_numbers
                and any(_UNIT.fullmatch(plain_text(c)) for c in below)
                and head[place + 1][0] == number + 1
            ):
                has_numbers, units = True, below
            rank = (
                score,
                has_numbers,
                len(_trimmed(below)) == len(header) if below else 0,
                reading.delimiter != cells.SPACES,
                len(header),
            )
            if best is None or rank > best[0]:
                best = rank, Sheet(reading, number, header, units)
            if has_numbers and len(below) >= len(header):
                break
    return best


def _bare_column(reading: cells.Reading, head: Head) -> Sheet | None:
    """One number a row, perhaps under titles. Read with tabs as the delimiter, a comma is a decimal mark."""
    rows = [(number, _trimmed(row)) for number, row in head if not _is_blank(row)]
    first = next((place for place, (_, row) in enumerate(rows) if read_quantity(row[0])), None)
    if first is None or any(len(row) > 1 for _, row in rows[first:]) or reading.delimiter == cells.SPACES:
        return None
    values = [row[0] for _, row in rows[first:]]
    # Titles are words. Anything else above the first number may be a gap, and must not be passed over.
    if any(_looks_like_a_value(row) for _, row in rows[:first]):
        first = next(place for place, (_, row) in enumerate(rows) if _looks_like_a_value(row))
    counters = [int(value.partition(",")[0]) for value in values if re.fullmatch(r"\d{1,9},\d+", value)]
    if len(counters) > 3 and all(b - a == 1 for a, b in itertools.pairwise(counters)):
        return None  # a row number and a second column
    if first and not _is_title_of_snrs(rows[first - 1][1]):
        return None
    return Sheet(reading, rows[first][0] - 1, [""])


def _looks_like_a_value(row: list[str]) -> bool:
    return bool(
        re.fullmatch(
            r"[-+]?(nan|inf|n/?a|null|none|#\S+|[\d.,]+\S*|[-?]*|\S+ -\d\S*|\S+ \d+[.,]\d+)",
            row[0],
            re.IGNORECASE,
        )
    )


def _is_title_of_snrs(row: list[str]) -> bool:
    """A single word above the numbers names them as something else, such as RSRP; a sentence is a title."""
    return len(row) == 1 and len(re.sub(r"[(\[].*", "", row[0]).split()) > 1
