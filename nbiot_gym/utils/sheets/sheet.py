"""The cells under a heading. `numbers` and `times` read a column of them."""

import difflib
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import dropwhile, islice
from typing import Any, TypeAlias

import pandas as pd

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileReference, listed
from nbiot_gym.utils.sheets import grids, headings, layout
from nbiot_gym.utils.sheets.text import plain_name, plain_text

Column: TypeAlias = "pd.Series[Any]"  # by the number of the file's row

_CHUNK_ROWS = 20_000
_SUMMARY = (
    r"(?i)((grand|overall|si?nr)[ _]|sub)?(totals?|sum|summary|count|mean|average|avg|median|m(in|ax)(imum)?"
    r"|std|st\.? ?dev|standard deviation|variance|overall|mittelwert|summe)"
)
_REST_OF_A_LABEL = (
    r"(([\W\d_]|si?nr|bler|db|values?|rows?|all|dev|in)*|\W*\(.*\)\W*| (of|over|for|across) .*)"
)


class Sheet:
    """The rows that a reference's `where` picks, as text in `cells`, by the row's number and the column's place."""

    def __init__(self, source: FileReference, found: layout.Layout) -> None:
        self.source, self.layout, self.header = source, found, found.header
        self.notes: list[str] = []
        self.shown = [*self.header]  # what a summary calls the columns
        self.unused = {place: name for place, name in enumerate(self.header) if name}
        self.blank_rows: list[int] = []  # between the values of a single column, where they could be gaps
        rows = self._full_rows()
        chunks = iter(lambda: dict(islice(rows, _CHUNK_ROWS)), {})
        if not (frames := [pd.DataFrame([*chunk.values()], [*chunk], dtype="str") for chunk in chunks]):
            raise self.error("it has no rows of numbers. Check that it was saved whole.")
        self.cells: pd.DataFrame = pd.concat(frames).apply(lambda cells: cells.str.strip())
        self.blank_rows = [row for row in self.blank_rows if self.cells.index[0] < row < self.cells.index[-1]]
        if self.blank_rows:
            self.notes.append(self._blank_rows_note())
        for name, wanted in source.keys.get("where", {}).items():
            cells = self.take(self.named(str(name)))
            wanted = wanted if isinstance(wanted, list | tuple) else [wanted]
            held, asked = labels(cells), labels(wanted)
            if not wanted or not asked.isin(held).all():
                raise self.error(f"{name!r} lacks one of: {listed(wanted)}. It has: {listed(cells)}.")
            self.cells = self.cells[held.isin(asked)]
        for place, cells in self.cells.items():
            is_among_values = place == 0 and layout.count_values([cells.iloc[0]])
            marks = cells.str.fullmatch(_SUMMARY + (r"\b.*" if is_among_values else _REST_OF_A_LABEL))
            self.refuse(
                marks & ~marks.iloc[0], cells, "{} marks a summary, which is no measurement. Remove it."
            )

    def _blank_rows_note(self) -> str:
        return str(self.error("blank rows are skipped. Fill in any that is a gap.", self.blank_rows[0]))

    def take_blank_rows(self) -> list[int]:
        """Their numbers, for a reader that treats them as gaps. They then no longer count as skipped."""
        if self.blank_rows:
            self.notes.remove(self._blank_rows_note())
        return self.blank_rows

    def _full_rows(self) -> Iterator[tuple[int, list[str]]]:
        names, separator = [plain_name(name) for name in self.header], self.layout.grid.delimiter
        width, previous = len(names), self.layout.row
        for number, row in dropwhile(lambda one: one[0] <= self.layout.row, self.layout.grid.rows()):
            if number > previous + 1:  # a remark of several lines is fine, unless more would do as rows
                lines = [line.split(separator) for line in separator.join(row).splitlines()]
                if any(len(line) >= width and layout.count_values(line) for line in lines[1:]):
                    raise self.error("a quote opens here, and takes in other rows. Close it.", previous + 1)
            previous = number
            if layout.is_skipped(row, width):
                self.blank_rows += [number] * (width == 1 and not "".join(row).strip())
            elif separator and (len(row) < width or "".join(row[width:]).strip()):
                fix = "Mend it" if len(row) < width else "With decimal commas, separate cells by semicolons"
                raise self.error(f"it has {len(row)} cells, and the heading {width}. {fix}.", number)
            elif not (
                names[0] and row[0].strip() == self.header[0] and [*map(plain_name, row[:width])] == names
            ):
                if row[0].startswith("# ") and not self.notes:
                    self.note("it starts with #, but is a full row, so it is read.", number)
                yield number, (row + [""] * width)[:width]

    def error(self, cause: str, row: int = 0, **keys: Any) -> InputError:
        """The error to raise. It names the file, any row, and the reference with the `keys` that settle it."""
        fix = f" {self.source.advice(**keys)}" if keys else ""
        return InputError(f"{self.layout.grid.name}{f', row {row}' if row else ''}: {cause}{fix}")

    def refuse(self, wrong: Column, cells: Column, cause: str, **keys: Any) -> None:
        """Raise an error at the first wrong row, whose cell takes the place of {} in the cause."""
        if len(rows := cells.index[wrong]):
            raise self.error(cause.replace("{}", repr(cells[rows[0]][:40]), 1), rows[0], **keys)

    def note(self, text: str, row: int = 0) -> None:
        """Record what a user should be warned of."""
        self.notes.append(str(self.error(text, row)))

    def take(self, column: int) -> Column:
        """A column's cells, which then counts as used."""
        self.unused.pop(column, None)
        return self.cells[column]

    def named(self, name: str) -> int:
        """The column of this name, in any spelling."""
        found = [self.header.index(name)] if self.header.count(name) == 1 else _named(self.header, name)
        if len(found) != 1:
            raise self.error(f"{len(found)} columns are named {name!r}. It has: {listed(self.header, 30)}.")
        return found[0]

    def summary(self, rows: int, column: int, details: str) -> str:
        """One line on what was read."""
        return self.source.summary(rows, self.shown[column], details, [*self.unused.values()])

    def chosen(self, candidates: list[int], what: str) -> int:
        """The column that the reference names, or else the only candidate, or the only one."""
        if given := self.source.keys.get("column"):
            places = [self.named(str(name)) for name in (given if isinstance(given, list) else [given])]
            return self.join(places, places[-1])
        if len(names := [self.header[place] for place in candidates]) > 1:
            cause = f"{' and '.join(map(repr, names))} could each be the {what} column."
            if names.count(names[0]) > 1:
                raise self.error(f"{cause} Rename one.", self.layout.row)
            raise self.error(cause, self.layout.row, column=names[0])
        return candidates[0] if candidates else 0

    def join(self, places: list[int], column: int) -> int:
        """Put these columns, with spaces between them, in the place of one."""
        self.cells[column] = reduce(lambda left, right: left + " " + right, map(self.take, places))
        self.shown[column] = " + ".join(self.header[place] for place in places)
        return column

    def constant(self, column: int, reason: str) -> str:
        """What a column holds wherever it is not empty. Refuses a change, with the `where` that avoids it."""
        cells = (cells := self.take(column))[cells != ""]
        first, name = "".join(cells.iloc[:1]), self.header[column]
        compared = labels(cells)
        changes = compared != "".join(compared.iloc[:1])
        self.refuse(changes, cells, f"{name!r} changes to {{}}, but {reason}.", where={name: first})
        return first


def open_sheet(
    source: FileReference,
    what: str,
    fit: layout.Fit,
    needs: str,
    usual_name: str | None,
    most_rows: int = grids.MAX_ROWS,
) -> Sheet:
    """The table with the reference's column, or else the one that `fit` prefers. Errors say what it `needs`.

    `usual_name` is that of the one column to read, which may stand alone. It is None where several are needed.
    """
    name = given[-1] if isinstance(given := source.keys.get("column"), list) else given
    if name is not None and not plain_name(str(name)):
        raise InputError(f"In {source.field}, column must be one name; got {given!r}.")
    most_unpicked = grids.MAX_ROWS if "where" in source.keys else most_rows
    ways = grids.grids(source, what, most_unpicked)
    fit = (lambda row: bool(_named(row, str(name)))) if name else fit
    if found := layout.find(ways, fit, bare=bool(usual_name) and not name):
        grids.check_rows(found.grid.name, found.grid.length - found.row, most_unpicked)
        grids.check_rows(found.grid.name, len((sheet := Sheet(source, found)).cells), most_rows)
        return sheet
    groups = [ways] if any(way.delimiter for way in ways) else [[way] for way in ways]
    tables = [table for group in groups if (table := layout.find(group, bool)) and table.rank[0]]
    names = [heading for table in tables for heading in table.header if heading]
    others = [
        one for one in names if not (headings.DEVICE_NAMES.fullmatch(plain_name(one)) or fit(one.split()))
    ]
    fix = f"Name each column, within the first {grids.HEADING_WITHIN_ROWS} rows, and check that it is not empty."
    if others and usual_name:
        fix = source.advice(column=difflib.get_close_matches(str(name or usual_name), others, 1, 0)[0])
    needs = f"the column {name!r}" if name else needs
    raise InputError(
        f"{source} has no header row with {needs}. It holds {listed(names, 30) or 'none'}. {fix}"
    )


def _named(header: list[str], name: str) -> list[int]:
    return headings.fitting(header, name) or headings.fitting(header, name, is_time=True)


def labels(cells: "Column | Sequence[Any]") -> Column:
    """In the form in which they are compared: "#007" is 7.0, and "UL" is "ul"."""
    texts = (
        cells
        if isinstance(cells, pd.Series)
        else pd.Series([plain_text(str(one)) for one in cells], dtype="str")
    )
    texts = texts.str.lower().str.strip().str.lstrip("#' ")
    return texts.str.replace(r"^0*(\d+)(?:[.,]0+)?$", r"\1", regex=True).str.replace(",", ".")
