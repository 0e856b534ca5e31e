"""The reader of 0.1.0, which went cell by cell, on the present one."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from nbiot_gym.utils.checks import InputError, check_snr_db
from nbiot_gym.utils.file_reference import FileReference
from nbiot_gym.utils.files import PathLike
from nbiot_gym.utils.sheets import grids, headings, layout, numbers, sheet
from nbiot_gym.utils.sheets import text as texts

Head = layout.Head


class Reading(NamedTuple):
    """A worksheet, or a file's text under one delimiter."""

    name: str
    delimiter: str
    rows: Callable[[], grids.Rows]


@dataclasses.dataclass(frozen=True)
class Sheet:
    """Rows under a header. A bare column has the header `[""]`."""

    reading: Reading
    header_row: int
    header: Sequence[str]
    units: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """The header's cells as small letters and digits alone."""
        return [texts.plain_name(name) for name in self.header]

    def error(self, row: int, cause: str) -> InputError:
        """The error to raise, naming the file and the row."""
        return InputError(f"{self.reading.name}, row {row}: {cause}")

    def column(self, pattern: re.Pattern[str], what: str, fix: str = "Rename or remove one.") -> int | None:
        """The one column whose plain name fits."""
        if len(found := headings.fitting([*self.header], pattern)) > 1:
            raise self.error(self.header_row, f"several could be the {what} column. {fix}")
        return found[0] if found else None

    def rows(self) -> grids.Rows:
        """Without blank rows, comments and repeats of the header."""
        last = self.header_row + bool(self.units)
        found = layout.Layout(grids.Grid(*self.reading), last, [*self.header], [*self.units], [], ())
        cells = sheet.Sheet(FileReference.of("file", self.reading.name), found).cells
        return zip(cells.index, cells.to_numpy().tolist(), strict=True)

    def number(
        self, row: int, column: int, text: str, units: Sequence[str] = (), is_count: bool = False
    ) -> float:
        """A cell's value. If "%" is among the units, a cell or a header that has it means hundredths."""
        found = read_quantity(
            text, is_count and not re.search(r",0+$" if self.reading.delimiter == ";" else r"\.0+$", text)
        )
        if not found or found[1] not in ("", *units) or (is_count and (found[0] % 1 or found[0] < 0)):
            raise self.error(
                row, f"{text!r} is no number for {self.header[column]!r}. Mend or remove the row."
            )
        heading = " ".join([self.header[column], *self.units[column : column + 1], found[1]])
        is_percent = "%" in units and headings.split(heading)[1] == "%"
        return float(Decimal(repr(found[0])).scaleb(-2 * is_percent))

    def snr_db(self, row: int, column: int, text: str) -> float:
        """A cell's SNR in dB."""
        if headings.unit_in("".join(self.units[column : column + 1])) not in ("", "db"):
            raise self.error(self.header_row + 1, "the SNR is not in dB. Convert it.")
        return check_snr_db(
            self.number(row, column, text, ("db",)), f"{self.reading.name}, row {row}: the SNR"
        )


def open_sheet(
    path: PathLike, what: str, fit: Callable[[list[str]], int], needs: str, bare_column: bool = False
) -> Sheet:
    """Find the delimiter or worksheet, and the header, whose plain names `fit` rates."""
    ways = grids.grids(FileReference.of(what, path), what)
    if not (found := layout.find(ways, lambda row: fit([*map(texts.plain_name, row)]), bare_column)):
        raise InputError(f"{path} has no header row with {needs}")
    return Sheet(Reading(*found.grid[:3]), found.row - bool(found.units), found.header, found.units)


def readings(file: Path, worksheet: str | None) -> list[Reading]:
    """The ways to read a file."""
    source = FileReference.of("file", f"{file}#{worksheet}" if worksheet else file)
    return [Reading(*grid[:3]) for grid in grids.grids(source, "file") if len(grid.delimiter) < 3]


def looseness(delimiter: str) -> int:
    """Spaces also occur within cells, so they are the last resort."""
    return {"  ": 1, " ": 2}.get(delimiter, 0)


def is_blank(row: list[str]) -> bool:
    """Also true of a comment."""
    return layout.is_skipped([*map(plain_text, row)], width=0)


def encoding_of(file: Path) -> str:
    """The encoding of a text file."""
    return texts.encoding_in(file.read_bytes())


def plain_text(text: str) -> str:
    """Without typographic minus signs, odd spaces and invisible marks, and stripped."""
    return texts.plain_text(text).strip()


def read_quantity(text: str, is_count: bool = False) -> tuple[float, str] | None:
    """A number and its unit in small letters; None if the text is no number."""
    return numbers.quantity(plain_text(text), is_count)
