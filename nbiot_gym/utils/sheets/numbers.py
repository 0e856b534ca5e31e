"""A column's numbers, and their unit."""

import re
from collections.abc import Sequence
from typing import Literal

import pandas as pd

from nbiot_gym.utils.decibels import UNIT_NAMES
from nbiot_gym.utils.file_reference import listed
from nbiot_gym.utils.sheets import headings, layout
from nbiot_gym.utils.sheets.sheet import Column, Sheet

# Times are in order. Ticks are times in ms or less, and rarely have decimals. Of some, only the order matters.
Kind = Literal["any", "below 1000", "counts", "times", "ticks", "order"]

_GROUPING = {".": "[,' \u2019]", ",": "[.' \u2019]"}  # by decimal mark
_BEFORE_THE_UNIT = r"^.*\d[.,]? ?"
_UNIT_COLUMN = re.compile("(si?nr|time|loss)?units?|uom|einheit")
_ABOUT_THE_VALUES = re.compile(r"(?i)(?:si?nr|values?|units?|time\w*|arrivals?|loss\w*)\b(.{0,30})")


def by_mark(cells: Column) -> pd.DataFrame:
    """The cells' numbers, in a column for each decimal mark. NaN where a cell is no number with that mark."""
    digits = cells.str.replace(r"^(?:'|([+-]) )| ?[^\d .,+-]\D*$", r"\1", regex=True)
    found = {}
    for mark, group in _GROUPING.items():
        number = rf"[+-]?((\d+|[1-9]\d?\d?({group}\d\d\d)+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
        plain = digits.where(digits.str.fullmatch(number)).str.replace(group, "", regex=True)
        found[mark] = plain.str.replace(",", ".").astype("double[pyarrow]").astype(float)
    return pd.DataFrame(found)


def quantity(text: str, is_count: bool = False) -> tuple[float, str] | None:
    """One text's number and its unit in small letters, if it has one. 1.125 is 1125 only in a count."""
    found = by_mark(pd.Series([text.strip()], dtype="str")).iloc[0].dropna()
    unit = re.sub(_BEFORE_THE_UNIT, "", text.strip()).casefold()
    return (float((max if is_count else min)(found, key=abs)), unit) if len(found) else None


def read(sheet: Sheet, column: int, kind: Kind = "any") -> Column:
    """A column's numbers, with NaN for a gap. Refuses 1.125 if it could be 1125, for numbers of this `kind`."""
    cells, separator = sheet.take(column), sheet.layout.grid.delimiter
    found = by_mark(cells)
    if mark := str(sheet.source.keys.get("decimal", "")):
        is_other = found[mark].isna() & found.notna().any(axis=1)
        sheet.refuse(is_other, cells, f'{{}} is no number with decimal="{mark}". Mend the row.')
        return found[mark]
    ways = {mark: found[mark].fillna(found[other]) for mark, other in (".,", ",.")}
    if not (is_open := (ways["."] - ways[","]).abs() > 0).any() or kind == "below 1000":
        return ways["."].where(ways["."].abs() <= ways[","].abs(), ways[","])
    row, usual = cells.index[is_open][0], "," if separator == ";" else "."
    written = "." if "." in cells[row] else ","
    varying = [one for _, one in sheet.cells.head(1000).items() if separator and one.nunique() > 1]
    # No format with decimals writes 0 beside 80.000.
    is_uneven = any(cells.str.fullmatch(r"\d+\D*")) and any(cells[is_open].str.contains(r"0\D*$"))
    signs_of_thousands = [kind == "ticks", is_uneven, separator == ","]
    is_usual = not is_uneven if written == usual else sum(signs_of_thousands) >= 2
    for marks in (  # from the best evidence to the weakest
        _marks_shown(found),
        ["."] if written == "." and separator in (",", "") else [],
        _marks_shown(pd.concat([found, *map(by_mark, varying)])),
        [
            mark
            for mark in ways
            if kind in ("times", "ticks", "order") and is_ordered(ways[mark], kind == "order")
        ],
        [usual] if is_usual or kind in ("counts", "order") else [],
    ):
        if len(marks) == 1:
            return ways[marks[0]]
    cause = f"{cells[row]!r} could be {ways['.'][row]:g} or {ways[','][row]:g}."
    raise sheet.error(cause, row, decimal=written)


def _marks_shown(found: pd.DataFrame) -> list[str]:
    return [mark for mark, other in (".,", ",.") if (found[mark].notna() & found[other].isna()).any()]


def is_ordered(values: Column, may_fall: bool = True) -> bool:
    """Whether they never fall, or else, if they may, never rise."""
    return values.dropna().is_monotonic_increasing or (may_fall and values.dropna().is_monotonic_decreasing)


def ratios(sheet: Sheet, column: int) -> tuple[Column, str]:
    """The reference's column of SNRs or losses, scaled; and their unit, if anyone states it."""
    is_db = (unit := unit_of(sheet, column, [*UNIT_NAMES])) in ("", "db")
    values = read(sheet, column, "below 1000" if is_db and "scale" not in sheet.source.keys else "any")
    if not sheet.header[column] and [*(sheet.cells[column].head(2) == "0")] == [True, False]:
        sheet.note(
            "0 is read as a value. If it is a heading, as pandas writes one, name the column.",
            values.index[0],
        )
    if sheet.source.keys.keys() & {"scale", "offset"}:
        return scaled(sheet, values), unit
    return values, cell_units(sheet, column, values, ["db"] if is_db else []).max() or unit


def scaled(sheet: Sheet, values: Column) -> Column:
    """Times the reference's `scale`, plus its `offset`."""
    return values * float(sheet.source.keys.get("scale", 1)) + float(sheet.source.keys.get("offset", -0.0))


def cell_units(sheet: Sheet, column: int, values: Column, known: Sequence[str]) -> Column:
    """The unit that follows each of the values: one of `known`, or none."""
    cells = sheet.cells[column]
    written = cells.str.replace(_BEFORE_THE_UNIT, "", regex=True).where(values.notna(), "")
    units = written.map({text: headings.unit_in(text, "s" in known) or text for text in written.unique()})
    fix = f"Use {' or '.join(known) or 'none'}."
    sheet.refuse(~units.isin(["", *known]), cells, "{} has the wrong unit. " + fix)
    return units


def stated_unit(sheet: Sheet, column: int, is_time: bool = False) -> str:
    """What the row of units says, or else the heading."""
    under = "".join(sheet.layout.units[column : column + 1])
    return headings.unit_in(under, is_time) or headings.split(sheet.header[column], is_time)[1]


def unit_of(sheet: Sheet, column: int, known: Sequence[str]) -> str:
    """The unit of the reference's column, once scaled: one of `known`, whose first is the usual one, or none."""
    keys, name = sheet.source.keys, repr(sheet.header[column] or "the column")
    given = headings.unit_in(keys.get("unit", ""), "s" in known)
    if "unit" in keys and given not in known:
        raise sheet.error(f"unit must be one of {', '.join(known)}; got {keys['unit']!r}.")
    stated, doubts = _units_in_file(sheet, column, known)
    if keys.keys() & {"scale", "offset"}:  # which convert any unit that we cannot
        known_ones = set() if given else stated & {*known}
        # A scale may or may not convert a unit that we know too.
        stated, doubts = (set(), known_ones) if "scale" in keys else (known_ones, set())
        given = given or (known[0] if known_ones <= {known[0]} else "")
    if wrong := min(stated - {*known}, default=""):
        cause = f"the unit of {name} is {wrong!r}{', a power' * (wrong == 'dbm')}, not {' or '.join(known)}."
        raise sheet.error(f"{cause} Give another column, or convert it with the keys scale and offset.")
    if given and stated and given not in stated:
        field = "trace_unit or unit" if sheet.source.field == "snr_trace" else "unit"
        raise sheet.error(f"the file gives {name} in {min(stated)}, not {given}. Leave {field} out.")
    if not given and (len(stated) > 1 or (not stated and doubts - {known[0]})):
        cause = f"the unit of {name} is in doubt, since the file speaks of {listed(sorted(stated | doubts))}."
        cause += f" The units are {', '.join(known)}; for any other, give a scale."
        raise sheet.error(cause, unit=min((stated | doubts) & {*known}, default=known[0]))
    return given or min(stated, default="")


def _units_in_file(sheet: Sheet, column: int, known: Sequence[str]) -> tuple[set[str], set[str]]:
    """Those that the file states for a column, and those that may be remarks, or about another column."""
    is_time, titles, first = "s" in known, sheet.layout.titles, [*sheet.cells.iloc[0]]
    name, in_heading, is_sure = headings.split(sheet.header[column] or "".join(titles[-1:]), is_time)
    is_sure &= bool(name) or in_heading in known  # "tick" alone is a name
    remark = "" if is_sure or not sheet.header[column] else in_heading
    stated = {in_heading if is_sure else "", stated_unit(sheet, column, is_time)} - {remark}
    said = _ABOUT_THE_VALUES.findall("\n".join(titles))
    doubts = {headings.split(text, is_time)[1] for text in said} & {*known}
    for place in headings.fitting(sheet.header, _UNIT_COLUMN):
        if headings.split(first[place], is_time)[::2] == ("", True):
            unit = headings.unit_in(sheet.constant(place, "a column has one unit"), is_time)
            between = first[min(place, column) + 1 : max(place, column)]
            (doubts if layout.count_values(between) else stated).add(unit)
    if remark and not is_time and sheet.source.keys.keys() & {"column", "unit"} == {"column"}:
        sheet.note(f"{remark!r} is no unit that is known, so the values are read as dB. If not, give unit.")
        remark = ""
    return stated - {""}, (doubts | {remark}) - {""}
