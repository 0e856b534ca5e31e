"""BLER tables from users' files, with columns in any order, such as the two layouts of the authors."""

import itertools
import re
from collections import Counter
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nbiot_gym.luts.formats.link_columns import link_of
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.luts.link import Link
from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.checks import SNR_LIMIT_DB, InputError, check_choice
from nbiot_gym.utils.decibels import UNIT_NAMES, to_db
from nbiot_gym.utils.file_reference import FileLike, FileReference, announce
from nbiot_gym.utils.sheets import headings, numbers
from nbiot_gym.utils.sheets.sheet import Column, Sheet, open_sheet

_PATTERNS = {"snr": headings.SNR_NAMES} | {
    name: re.compile(pattern)
    for name, pattern in {
        "tbs": r"(tbs|tbsize|transportblocksize|payload(size)?)(bits?)?",
        "itbs": r"itbs|tbsindex",
        "mcs": r"i?mcs",
        "nr": r"nr|nrep|reps?|repetitions?",
        "irep": r"irep|rep(etition)?s?(index|idx)",
        "bler": r"(bler|blockerrorrate)(in)?(pct|percent)?",
        "errors": r"(n|num|block)?errors",
        "blocks": r"(n|num|total)?blocks",
    }.items()
}
# Powers of ten from the unit to a fraction.
_RATE_EXPONENTS = {"%": -2, "permille": -3, "ppm": -6, "linear": 0}
_UNITS = {"tbs": ("bits", "bytes"), "bler": tuple(_RATE_EXPONENTS)}
_NEEDS = "the columns tbs, itbs, nr, snr and bler"
_PERCENT_IN_A_TITLE = re.compile(r"(?i)bler(?: is)?(?: in)?[ (\[]+(%|percent)")
_ROUNDING = 0.005  # a BLER written with two decimals is this near to errors / blocks
_NOISE = 0.05  # a rise in BLER that sampling can explain

Point = tuple[int, int, int, float]  # transport block size, I_TBS, NR, SNR


class _Measured(NamedTuple):
    bler: float
    blocks: int  # 0 where the file does not say
    row: int


def _fit(header: list[str]) -> int:
    known = sum(bool(headings.fitting(header, pattern)) for pattern in _PATTERNS.values())
    return known if known > 1 else 0


def read_columns(path: FileLike, link: Link, tbs: int | None = None) -> dict[str, Array]:
    """The points of a table. `tbs` stands in for a missing column."""
    return read_table(path, link, tbs)[0]


def read_table(path: FileLike, link: Link, tbs: int | None = None) -> tuple[dict[str, Array], Link]:
    """As `read_columns`, and the link, in which the file's own columns take the place of defaults.

    A reference's `column`, `unit`, `scale` and `offset` are those of the SNR.
    """
    source = FileReference.of("lut", path)
    source.refuse("a table has no dates", "dayfirst", "timezone")
    sheet = open_sheet(source, "BLER table", _fit, _NEEDS, usual_name=None)
    columns = _columns(sheet, tbs)
    snr_column = columns.pop("snr")
    snrs_db, unit = _snrs_db(sheet, snr_column)
    rows = pd.DataFrame({name: _values(sheet, name, column) for name, column in columns.items()})
    link = link_of(sheet, link)
    points: dict[Point, _Measured] = {}
    for number, snr_db, row in zip(rows.index, snrs_db, rows.to_dict("records"), strict=True):
        counts = {str(name): int(value) for name, value in row.items() if name != "bler" and value == value}
        point = (*_grant(sheet, number, link, {"tbs": tbs or 0} | counts), snr_db)
        measured = _Measured(_bler(sheet, number, row.get("bler"), counts), counts.get("blocks", 0), number)
        if (earlier := points.setdefault(point, measured))[:2] != measured[:2]:
            cause = f"it conflicts with row {earlier.row}, which has the same grant and SNR. Keep one."
            raise sheet.error(cause, number)
    _check_falling(sheet, points)
    curves = Counter(point[:3] for point in points)
    if single := sum(length == 1 for length in curves.values()):
        sheet.note(
            f"{single} of {len(curves)} grants have a single point, so their BLER at other SNRs is a guess. "
            "A list of chosen grants is no set of BLER curves: measure each grant at several SNRs."
        )
    span = f"{snrs_db.min():.1f} to {snrs_db.max():.1f} dB, in {len(curves):,} BLER curves"
    announce(sheet.summary(len(rows), snr_column, f"in {UNIT_NAMES[unit]}: {span}"), sheet.notes)
    values = zip(*((*point, *measured[:2]) for point, measured in points.items()), strict=True)
    names = ("tbs", "itbs", "nr", "snr_db", "bler", "blocks")
    return dict(zip(names, map(np.array, values), strict=True)), link


def _columns(sheet: Sheet, tbs: int | None) -> dict[str, int]:
    found = {name: headings.fitting(sheet.header, pattern) for name, pattern in _PATTERNS.items()}
    if found["snr"] or "column" in sheet.source.keys:
        found["snr"] = [sheet.chosen(found["snr"], "SNR")]
    if found["itbs"]:
        found["mcs"] = []
    if tbs is not None and found["tbs"]:
        raise sheet.error("the file has a tbs column. Leave --tbs out.", sheet.layout.row)
    stand_ins = {
        "tbs": tbs,
        "itbs": found["mcs"],
        "nr": found["irep"],
        "bler": found["errors"] and found["blocks"],
    }
    for name, places in found.items():
        if len(places) > 1:
            both = " and ".join(repr(sheet.header[place]) for place in places)
            raise sheet.error(
                f"{both} could each be the {name} column. Rename or remove one.", sheet.layout.row
            )
        if name in (*stand_ins, "snr") and not places and not stand_ins.get(name):
            fixes = {
                "tbs": "For a table of one size, use `nbiot-gym lut import --tbs`.",
                "snr": "If it has another name, give that as the column of a file reference.",
            }
            cause = f"there is no column {name!r}. A table needs {_NEEDS}. {fixes.get(name, '')}"
            raise sheet.error(cause.strip(), sheet.layout.row)
    return {name: places[0] for name, places in found.items() if places}


def _snrs_db(sheet: Sheet, column: int) -> tuple[Column, str]:
    """A column of SNRs without a gap, and the unit that it had."""
    values, unit = numbers.ratios(sheet, column)
    sheet.refuse(values.isna(), sheet.cells[column], "there is a gap: {} is no SNR. Mend or remove the row.")
    snrs_db = to_db(values, unit)
    cause = f"{{}} is no SNR within {SNR_LIMIT_DB:g} dB. If it marks a gap, remove the row, or else give its unit."
    sheet.refuse(~(snrs_db.abs() <= SNR_LIMIT_DB), sheet.cells[column], cause)
    return snrs_db, unit or "db"


def _values(sheet: Sheet, name: str, column: int) -> Column:
    """A BLER as a fraction, a size in bits, or a count. Only the counts of errors and blocks may be empty."""
    cells, heading, known = sheet.cells[column], sheet.header[column], _UNITS.get(name, ())
    if (unit := numbers.stated_unit(sheet, column)) and unit not in known:
        fix = f"Head it with one of: {', '.join(known)}." if known else "Give plain numbers."
        raise sheet.error(f"{heading!r} has the unit {unit!r}. {fix}", sheet.layout.row)
    beside = [*sheet.cells.iloc[0], *_PERCENT_IN_A_TITLE.findall(" ".join(sheet.layout.titles))]
    if name == "bler" and not unit and "%" not in cells.iloc[0] and {"%", "percent"} & {*beside}:
        raise sheet.error("the file speaks of percent. Name the column 'BLER (%)' or 'BLER (linear)'.")
    values = numbers.read(sheet, column, "below 1000" if name == "bler" and unit != "ppm" else "counts")
    is_gap = values.isna() & ((cells != "") | (name not in ("errors", "blocks")))
    sheet.refuse(is_gap, cells, f"there is a gap: {heading!r} holds {{}}. Mend or remove the row.")
    units = numbers.cell_units(sheet, column, values, known).replace("", unit)
    if name == "bler":
        return values.combine(units, _as_fraction)
    is_count = values.isna() | ((values % 1 == 0) & values.between(0, 2**53))
    sheet.refuse(~is_count, cells, f"{heading!r} must be a whole number, 0 or above; got {{}}.")
    return values.mask(units == "bytes", 8 * values)


def _as_fraction(value: Any, unit: Any) -> float:
    """In decimal, so that 0.7% is the very number 0.007."""
    return float(Decimal(str(value)).scaleb(_RATE_EXPONENTS.get(unit, 0)))


def _grant(sheet: Sheet, number: int, link: Link, counts: dict[str, int]) -> tuple[int, int, int]:
    try:
        # Swapping two levels is its own inverse, so `mcs` also leads back from I_MCS.
        cell = cell_for(link, counts["tbs"], counts["itbs"] if "itbs" in counts else link.mcs(counts["mcs"]))
        if "irep" in counts:
            nr = link.repetitions[check_choice("irep", counts["irep"], range(len(link.repetitions)))]
            if counts.setdefault("nr", nr) != nr:
                raise InputError(f"irep {counts['irep']} means {nr} repetitions, but nr is {counts['nr']}.")
        return cell.tbs, cell.itbs, check_choice("nr", counts["nr"], link.repetitions)
    except InputError as error:
        cause = f"{error} If the table is for another link, give that link's fields."
        raise sheet.error(cause, number) from error


def _bler(sheet: Sheet, number: int, bler: float | None, counts: dict[str, int]) -> float:
    fix = "For percent, name the column 'BLER (%)'."
    if bler is not None and not 0 <= bler <= 1:
        raise sheet.error(f"a BLER of {bler:g} is not from 0 to 1. {fix}", number)
    if "errors" not in counts or not counts.get("blocks"):
        if bler is None:
            raise sheet.error("errors and blocks must be filled in, since there is no bler column.", number)
        return bler
    if (counted := counts["errors"] / counts["blocks"]) > 1:
        raise sheet.error("there are more errors than blocks. Check the two columns.", number)
    if bler is not None and abs(bler - counted) > _ROUNDING + 1e-9:
        raise sheet.error(f"the BLER is {bler:g}, but errors / blocks is {counted:g}. {fix}", number)
    return counted


def _check_falling(sheet: Sheet, points: dict[Point, _Measured]) -> None:
    """Noise is pooled later. A curve that ends higher than it begins is no BLER."""
    for _, curve in itertools.groupby(sorted(points.items()), key=lambda item: item[0][:3]):
        measured = [values for _, values in curve]
        if measured[-1].bler > measured[0].bler + _NOISE:
            raise sheet.error(
                "this grant's BLER is higher here than at its lowest SNR. "
                "Check the SNR's sign, and that the column is not a success rate.",
                measured[-1].row,
            )
