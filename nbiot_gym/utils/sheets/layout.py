"""Where a file's table is: under the row that names our columns, with the separator that shows those names."""

import re
from collections.abc import Callable, Iterator
from itertools import islice, pairwise, takewhile
from typing import NamedTuple

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.sheets import headings
from nbiot_gym.utils.sheets.grids import HEADING_WITHIN_ROWS, SPACES, Grid

_VALUE = re.compile(
    r"['\[]?[-+]? ?[.,]?\d[^,;|]*(,\d[^,;|]*)*|\w{3,9},? [\w, ]+\d,? \d+:\d\d[^,;|]*|PT?\d[\w.]*"
)
_GAP = re.compile(r"(?i)[-+]?(nan|inf|n/?a|null|none|#\S+|[\d.,]+\S*|[-?]*|\S+ (-\d|\d+[.,]\d)\S*)")

Fit = Callable[[list[str]], int]  # how well a row suits as the heading; 0 for not at all
Head = list[tuple[int, list[str]]]  # the first rows that are not blank


class Layout(NamedTuple):
    """A heading, its row of units if it has one, the text above it, and the row after which the values begin."""

    grid: Grid
    row: int
    header: list[str]
    units: list[str]
    titles: list[str]
    rank: tuple[int, ...]


def count_values(cells: list[str]) -> int:
    """How many look like a number or a time."""
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def is_skipped(row: list[str], width: int) -> bool:
    """A blank row or a comment. Not a full row of data, such as that of the meter #7, nor an error such as #N/A."""
    if not row or not row[0].startswith("#"):
        return not "".join(row).strip()
    is_data = len(row) == width > 1 and (row[0][1:2].isdigit() or count_values(row))
    return not (is_data or re.fullmatch(r"#[A-Z/0]+[!?]?|#+", row[0]))


def find(grids: list[Grid], fit: Fit, bare: bool = False) -> Layout | None:
    """The heading that fits best. With `bare`, a single column needs none. Refuses a tie of two worksheets."""
    found: list[Layout] = []
    for grid in grids:
        rows = islice(grid.rows(), HEADING_WITHIN_ROWS + 1)
        head = [(number, [*map(str.strip, row)]) for number, row in rows if "".join(row).strip()]
        found += [*_headed(grid, head, fit), *(_bare(grid, head) if bare else ())]
    best = max(found, key=lambda one: one.rank, default=None)
    rivals = {one.grid for one in found if best and one.rank[0] == best.rank[0] and not one.grid.delimiter}
    if len(names := sorted({grid.name for grid in rivals})) > 1:
        raise InputError(f"Several worksheets could be meant. Give one of: {', '.join(names)}.")
    return best if len(rivals) < 2 else None


def _headed(grid: Grid, head: Head, fit: Fit) -> Iterator[Layout]:
    """A title can look like a heading, but has no rows of values of its width right under it."""
    # Sentences have spaces too, so those separators rank lower.
    spaces = ["", *SPACES].index(grid.delimiter) if grid.delimiter in SPACES else 0
    for place, (number, row) in enumerate(head):
        header = row[bool(spaces) and row[0] in ("#", "%") : _width(row)]
        if not fit(header) or (number and 2 * count_values(header) >= len(header)):
            continue
        after = [(n, cells) for n, cells in head[place + 1 :] if not is_skipped(cells, len(header))]
        last, units = after.pop(0) if _starts_with_units([cells for _, cells in after]) else (number, [])
        body = takewhile(lambda cells: count_values(cells) or not fit(cells), (cells for _, cells in after))
        counts = [count_values(cells) * (_width(cells) <= len(header) <= len(cells)) for cells in body]
        full = [count >= max(1, bool(spaces) * len(header) / 4) for count in counts]
        rank = (2 * fit(header) * any(full), any(full[:1]), sum(full) > 1, -spaces, -number, len(header))
        if any(full) or not spaces:
            titles = [" ".join(cells) for _, cells in head[:place]]
            yield Layout(grid, last, header, units, titles, (*rank, sum(counts)))


def _starts_with_units(rows: list[list[str]]) -> bool:
    """0.1 dB is a unit if the numbers under it have none. Fewer dashes than a table's columns may be a gap."""
    first, second = (rows[n] if n < len(rows) else [] for n in (0, 1))
    steps = [cell for cell in first if re.fullmatch(r"(?i)0[.,]\d+ ?db", cell)]
    has_values = count_values(first) > len(steps) * (bool(second) and "db" not in "".join(second).lower())
    has_values |= any(re.search(r"\d", cell) and not headings.is_unit(cell) for cell in first)
    return not has_values and (any(map(headings.is_unit, first)) or first.count("-") >= 5)


def _bare(grid: Grid, head: Head) -> Iterator[Layout]:
    """One value a row, perhaps under titles. What could be a gap is no title."""
    rows = [(number, row[: _width(row)]) for number, row in head if not is_skipped(row, 1)]
    starts = (n for n, row in rows if n and (count_values(row[:1]) or _GAP.fullmatch(row[0])))
    first = next(starts, 1)
    above, body = [one for one in rows if one[0] < first], [row for n, row in rows if n >= first]
    counters = [int(row[0].split(",")[0]) for row in body if re.fullmatch(r"\d{1,9},\d+", row[0])]
    is_numbered = len(counters) > 3 and all(a < b for a, b in pairwise(counters))  # so there are two columns
    is_single = all(len(row) == 1 for row in body) and grid.delimiter not in SPACES and not is_numbered
    count = sum(map(count_values, body))
    if is_single and count and not (above and headings.names_another(*above[-1])):
        yield Layout(grid, first - 1, [""], [], [" ".join(row) for n, row in head if n < first], (1, count))


def _width(row: list[str]) -> int:
    return max(place for place, cell in enumerate(row, 1) if cell)
