"""A column's numbers, and their unit."""

import re
from collections.abc import Sequence

import pandas as pd

from nbiot_gym.utils.decibels import UNIT_NAMES
from nbiot_gym.utils.file_reference import listed
from nbiot_gym.utils.sheets import headings, layout
from nbiot_gym.utils.sheets.sheet import Column, Sheet

_GROUPING = {".": "[,' \u2019]", ",": "[.' \u2019]"}  # by decimal mark
_BEFORE_THE_UNIT = r"^.*\d[.,]? ?"
_UNIT_COLUMN = re.compile("(si?nr|time|loss)?units?")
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


def read(sheet: Sheet, column: int, kind: str = "") -> Column:
    """A column's numbers, with NaN for a gap. Refuses 1.125 if it could be 1125.

    Their `kind` helps: "small" ones are below a thousand, "times" are in order, and "counted" ones are whole.
    """
    cells, separator = sheet.take(column), sheet.layout.grid.delimiter
    found = by_mark(cells)
    if mark := sheet.source.keys.get("decimal"):
        sheet.refuse(
            found[mark].isna() & found.notna().any(axis=1),
            cells,
            f'{{}} is no number with decimal="{mark}". Mend it.',
        )
        return found[str(mark)]
    ways = {mark: found[mark].fillna(found[other]) for mark, other in (".,", ",.")}
    if not (is_open := (ways["."] - ways[","]).abs() > 0).any() or kind == "small":
        return ways["."].where(ways["."].abs() <= ways[","].abs(), ways[","])
    others = [
        by_mark(other) for _, other in sheet.cells.head(1000).items() if separator and other.nunique() > 1
    ]
    usual, written = "," if separator == ";" else ".", "." if "." in cells[is_open].iloc[0] else ","
    # 0 beside 80.000 is what no format with decimals writes.
    is_uneven = cells.str.isdigit().any() and cells[is_open].str.endswith("0").any()
    for marks in (  # from the best evidence to the weakest
        _marks_shown(found),
        ["."] if written == "." and separator in (",", "") else [],
        _marks_shown(pd.concat([found, *others])),
        [mark for mark in ways if "times" in kind and is_ordered(ways[mark])],
        [usual] if "counted" in kind or (written == usual and not is_uneven) else [],
    ):
        if len(marks) == 1:
            return ways[marks[0]]
    row = cells.index[is_open][0]
    raise sheet.error(
        f"{cells[row]!r} could be {ways['.'][row]:g} or {ways[','][row]:g}.", row, decimal=written
    )


def _marks_shown(found: pd.DataFrame) -> list[str]:
    return [mark for mark, other in (".,", ",.") if (found[mark].notna() & found[other].isna()).any()]


def is_ordered(values: Column) -> bool:
    """Whether they never turn round."""
    return values.dropna().is_monotonic_increasing or values.dropna().is_monotonic_decreasing


def ratios(sheet: Sheet, column: int, known: Sequence[str] = (*UNIT_NAMES,)) -> tuple[Column, str]:
    """The reference's column of SNRs or losses, scaled; and their unit, if anyone states it."""
    unit = unit_of(sheet, column, known)
    is_db = unit in ("", "db")
    values = read(sheet, column, "small" if is_db and "scale" not in sheet.source.keys else "")
    in_cells = cell_units(sheet, column, values, ["db"] * is_db)
    return scaled(sheet, values), unit or in_cells.max()


def scaled(sheet: Sheet, values: Column) -> Column:
    """Times the reference's `scale`, plus its `offset`."""
    return values * float(sheet.source.keys.get("scale", 1)) + float(sheet.source.keys.get("offset", -0.0))


def cell_units(sheet: Sheet, column: int, values: Column, known: Sequence[str]) -> Column:
    """The unit that follows each of the values: one of `known`, or none."""
    cells = sheet.cells[column]
    written = cells.str.replace(_BEFORE_THE_UNIT, "", regex=True).where(values.notna(), "")
    units = written.map({text: headings.unit_in(text, "s" in known) or text for text in written.unique()})
    sheet.refuse(
        ~units.isin(["", *known]), cells, f"{{}} has the wrong unit. Use {' or '.join(known) or 'none'}."
    )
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
    if keys.keys() & {"scale", "offset"}:  # which convert what we cannot, and may or may not convert the rest
        stated &= set() if given else {*known}
        stated, doubts = (set(), stated) if "scale" in keys else (stated, set())
        given = given or (known[0] if doubts | stated <= {known[0]} else "")
    if wrong := stated - {*known}:
        cause = (
            f"the unit of {name} is {min(wrong)!r}{', a power' * ('dbm' in wrong)}, not {' or '.join(known)}."
        )
        raise sheet.error(f"{cause} Give another column, or convert it with the keys scale and offset.")
    if given and stated and given not in stated:
        field = "trace_unit or unit" if sheet.source.field == "snr_trace" else "unit"
        raise sheet.error(f"the file gives {name} in {min(stated)}, not {given}. Leave {field} out.")
    if not given and (len(stated) > 1 or (not stated and doubts - {known[0]})):
        cause = f"the unit of {name} is in doubt, since the file speaks of {listed(sorted(stated | doubts))}."
        raise sheet.error(cause, unit=min((stated | doubts) & {*known}, default=known[0]))
    return given or min(stated, default="")


def _units_in_file(sheet: Sheet, column: int, known: Sequence[str]) -> tuple[set[str], set[str]]:
    """Those that the file states for a column, and those that may be remarks, or about another column."""
    is_time, titles, first = "s" in known, sheet.layout.titles, [*sheet.cells.iloc[0]]
    _, in_heading, is_sure = headings.split(sheet.header[column] or "".join(titles[-1:]), is_time)
    remark = "" if is_sure or not sheet.header[column] else in_heading
    stated = {in_heading if is_sure else "", stated_unit(sheet, column, is_time)} - {remark}
    doubts = {headings.split(text, is_time)[1] for text in _ABOUT_THE_VALUES.findall("\n".join(titles))} & {
        *known
    }
    for place in headings.fitting(sheet.header, _UNIT_COLUMN):
        if headings.split(first[place], is_time)[::2] == ("", True):
            is_ours = not layout.count_values(first[min(place, column) + 1 : max(place, column)])
            (stated if is_ours else doubts).add(
                headings.unit_in(sheet.constant(place, "a column has one unit"), is_time)
            )
    if remark and "column" in sheet.source.keys and not is_time and "unit" not in sheet.source.keys:
        sheet.note(
            f"{remark!r} is no unit that is known, so it is taken for a remark. If it is one, give unit."
        )
    else:
        doubts.add(remark)
    return stated - {""}, doubts - {""}
