"""A user's coupling losses, RSRPs and arrival times. The rows of all devices count, as they stand."""

import re

from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.decibels import UNIT_NAMES, to_db
from nbiot_gym.utils.file_reference import FileLike, FileReference, announce, listed
from nbiot_gym.utils.sheets import headings, numbers, times
from nbiot_gym.utils.sheets.dates import DATE
from nbiot_gym.utils.sheets.grids import MAX_ROWS
from nbiot_gym.utils.sheets.sheet import Column, Sheet, open_sheet

_LOSS_NAMES = re.compile(r"(couplingloss(es)?|m?cl)(in)?(db)?")
_RSRP_NAMES = re.compile(r"(avg|mean|median|serving|nb|nbiot|lte)?(n?rsrp|signalpower)(in)?(dbm)?")
_ARRIVAL_NAMES = re.compile(
    r"(arrival(s|times?)?|arrived(at)?|time(stamp)?|datetime)(utc)?|t([mun]?s|sec|min|h)"
)
_SETTING_NAMES = re.compile(r".*(bytes|bits|size|payload|tbs|blocks|deadline|priority|class|count|reports).*")
_HAS_A_CLOCK = re.compile(rf"(?<![\w:]){times.CLOCK}(?![\w:])|\dT\d\d:")


def read_coupling_losses_db(path: FileLike, most_db: float, most_rows: int = MAX_ROWS) -> Floats:
    """The column `coupling_loss_db`, or a file's only one."""
    source = FileReference.of("coupling_losses_db", path)
    source.refuse("losses have no dates", "dayfirst", "timezone")
    needs = "a column of coupling losses, such as coupling_loss_db"
    sheet = open_sheet(source, "file of coupling losses", _has_losses, needs, "coupling_loss_db", most_rows)
    column = sheet.chosen(headings.fitting(sheet.header, _LOSS_NAMES), "coupling loss")
    values, unit = numbers.ratios(sheet, column)
    cells, losses_db = sheet.cells[column], to_db(values, unit)
    sheet.refuse(values.isna(), cells, "there is a gap: {} is no loss. Mend or remove the row.")
    fix = "Give an RSRP as rsrp_dbm."
    cause = f"a coupling loss lies from 0 to {most_db:g} dB; got {{}}. {fix}"
    sheet.refuse(~losses_db.between(0, most_db), cells, cause)
    return _announced(sheet, column, losses_db, f"in {UNIT_NAMES[unit or 'db']}", "dB")


def read_rsrp_dbm(path: FileLike, least_dbm: float, most_dbm: float, most_rows: int = MAX_ROWS) -> Floats:
    """The column `rsrp_dbm`, or a file's only one."""
    source = FileReference.of("rsrp_dbm", path)
    source.refuse("a survey's dates are not read", "dayfirst", "timezone")
    needs = "a column of RSRP, such as rsrp_dbm (an RSSI, an RSRQ or an SNR will not do)"
    sheet = open_sheet(
        source, "survey", lambda row: bool(headings.fitting(row, _RSRP_NAMES)), needs, "rsrp_dbm", most_rows
    )
    column = sheet.chosen(headings.fitting(sheet.header, _RSRP_NAMES), "RSRP")
    units = ["dbm", "db"]  # many a log says dB for dBm
    numbers.unit_of(sheet, column, units)
    values = numbers.read(sheet, column, "any" if "scale" in source.keys else "below 1000")
    numbers.cell_units(sheet, column, values, units)
    cells, rsrp_dbm = sheet.cells[column], numbers.scaled(sheet, values)
    lowest = (least_dbm - source.keys.get("offset", 0)) / (source.keys.get("scale") or 1)
    no_signal = f"For a place without signal, write {lowest:g}: it is then out of coverage."
    sheet.refuse(
        values.isna(), cells, f"there is a gap: {{}} is no RSRP. Mend or remove the row. {no_signal}"
    )
    is_outside, keys = ~rsrp_dbm.between(least_dbm, most_dbm), {}
    cause = f"an RSRP lies from {least_dbm:g} to {most_dbm:g} dBm; got {{}}."
    if is_outside.mean() <= 0.5 or source.keys.keys() & {"scale", "offset"}:
        cause += f" {no_signal}"
    elif rsrp_dbm.median() < least_dbm:
        cause, keys = f"{cause} These could be tenths of a dBm.", {"scale": 0.1}
    else:
        cause += " If the signs are missing, give scale=-1. For the index that AT+CESQ gives, offset=-140.5."
    sheet.refuse(is_outside, cells, cause, **keys)
    return _announced(sheet, column, rsrp_dbm, "in dBm", "dBm")


def read_arrivals_s(path: FileLike, most_rows: int = MAX_ROWS) -> Floats:
    """The column `arrival_s` or `time`, or a file's only one. Dates and times of day count from the first."""
    source = FileReference.of("arrivals_s", path)
    needs = "a column of arrival times, such as arrival_s, time_ms or timestamp"
    sheet = open_sheet(
        source, "file of arrivals", lambda row: bool(_named_times(row)), needs, "timestamp", most_rows
    )
    column = sheet.chosen(_candidates(sheet), "time")
    seconds, unit = times.read_all(sheet, column)
    cells, first_s = sheet.cells[column], seconds.iloc[0]
    fix = "Sort the rows by time. If the clocks changed, write each time with its offset."
    sheet.refuse(seconds.diff() < 0, cells, f"the time goes back, to {{}}. {fix}")
    times.check_numbers(sheet, column, seconds, unit)
    details = f"in {unit or 's'}" if unit in ("", *headings.SECONDS) else f"as {unit}"
    if first_s >= times.UNIX_S[0] or unit in ("dates", "times of day"):
        seconds, details = seconds - first_s, f"{details} from the first"
    return _announced(sheet, column, seconds, details, "s")


def _has_losses(header: list[str]) -> bool:
    return bool(headings.fitting(header, _LOSS_NAMES))


def _named_times(header: list[str]) -> list[int]:
    return headings.fitting(header, _ARRIVAL_NAMES, is_time=True) or headings.time_columns(header)


def _candidates(sheet: Sheet) -> list[int]:
    """Short of a plain name for the arrivals, any column of times could be theirs. So could a `T`."""
    if plain := headings.fitting(sheet.header, _ARRIVAL_NAMES, is_time=True):
        return plain
    first = dict(enumerate(sheet.cells.iloc[0]))
    clocks = [place for place, cell in first.items() if _HAS_A_CLOCK.search(cell)]
    dates = [place for place, cell in first.items() if re.fullmatch(DATE, cell)]
    named = [place for place in headings.time_columns(sheet.header) if not (clocks and place in dates)]
    return [*dict.fromkeys([*(clocks or dates), *named])]


def _announced(sheet: Sheet, column: int, values: Column, details: str, unit: str) -> Floats:
    unused = [*sheet.unused.values()]
    if headings.fitting(unused, _SETTING_NAMES):
        sheet.note(
            f"{sheet.source.field} takes one column, so these are not used: {listed(unused, 30)}. "
            "A report has the size and the deadline of its scenario, or of its class of traffic."
        )
    span = f"{values.min():,.10g} to {values.max():,.10g} {unit}"
    announce(sheet.summary(len(values), column, f"{details}: {span}"), sheet.notes)
    return values.to_numpy()
