"""A column of numbers, durations, times of day or dates, as seconds."""

import re

import pandas as pd

from nbiot_gym.utils.sheets import dates, headings, numbers
from nbiot_gym.utils.sheets.dates import DATE, DAY_S
from nbiot_gym.utils.sheets.headings import SECONDS
from nbiot_gym.utils.sheets.sheet import Column, Sheet
from nbiot_gym.utils.sheets.text import plain_name

SPREADSHEET_DAYS = (36_526, 55_153)  # from 2000 to 2050
_LAST_HHMMSS = 240_000  # no time of day is a greater number
_OTHER_DAYS = ((730_486, 748_749), (2_451_544, 2_469_808))  # MATLAB's and Julian dates, from 2000 to 2050
UNIX_S = (1e9, 4e9)  # from 2001 to 2096
CLOCK = r"\d+:\d\d?(?::\d\d?)?(?:\.\d+)?"
_DURATION = (
    rf"{CLOCK}|\d+ DAYS?,? {CLOCK}|P(?:\d+D)?T(?:\d+H)?(?:\d+M)?(?:[\d.]+S)?|(?:\d+ ?(?:H|MIN|M|S) ?)+"
)
_COMPACT_DATE = r"20\d\d(?:0\d|1[012])[0-3]\d(?:\d{4}|\d{6})?"
_RESPELLINGS = {  # of what dateutil refuses, guesses, or takes for a zone
    "(\\d+)\u5e74(\\d+)\u6708(\\d+)\u65e5": r"\1-\2-\3",
    r"^(\d\d)(\d\d)(\d\d) ": r"\1.\2.\3 ",
    rf"^(\D*(?:{DATE}|\d{{8}}))[-_:/T ](\d\d)[-.]?(\d\d)[-.]?(\d\d)($|\D)": r"\1 \2:\3:\4\5",
    rf"^(\D*(?:{DATE}|\d{{8}}))(?:[-_/,]| @ | 00:00:00 )(\d\d?:)": r"\1 \2",
    rf"^(\D*(?:{DATE}|\d{{8}})):(\d\d:\d\d:\d\d(?:$|\D))": r"\1 \2",
    r"(\d:\d\d:\d\d)(?:,(\d+)|:(\d\d\d))": r"\1.\2\3",
}
_DATE_ALONE = re.compile(rf"(?=.*(\d{{4}}|[/-]))({DATE})( 00:00:00)?")  # and no version such as 1.2.3
_ZONE_NAMES = re.compile(r"tz.*|.*zone(name)?|(utc|gmt)?offset")
_ZONE = re.compile(r"[A-Z]{2,3}T|UTC.*|[+-]\d\d:?\d\d|Z")


def read(sheet: Sheet, column: int, for_order: bool = False) -> tuple[Column, str]:
    """The seconds, with NaN for a gap; and the numbers' unit, or else "durations", "times of day" or "dates".

    With `for_order`, only the order of the times matters, and the reference's unit is another column's.
    """
    texts = sheet.take(column).str.upper().str.strip("#' []")
    sample = texts[texts != ""].head(1000)
    given = "" if for_order else headings.unit_in(sheet.source.keys.get("unit", ""), is_time=True)
    unit = given or numbers.stated_unit(sheet, column, is_time=True)
    are_numbers = numbers.by_mark(sample).count().max() >= len(sample) / 2
    if are_numbers and (unit or not sample.str.fullmatch(_COMPACT_DATE).all()):
        sheet.source.refuse("the times are numbers", "dayfirst", "timezone")
        unit = unit if for_order else numbers.unit_of(sheet, column, [*SECONDS])
        are_ticks = unit in ("ms", "us", "ns") or sample.str.endswith("MS").all()
        values = numbers.read(sheet, column, "order" if for_order else "ticks" if are_ticks else "times")
        units = numbers.cell_units(sheet, column, values, [*SECONDS]).replace("", unit)
        values = values if for_order else numbers.scaled(sheet, values)
        return values * units.map(SECONDS).astype(float).fillna(1), units.iloc[0]
    if not for_order:
        sheet.source.refuse("the times are no numbers", "scale", "offset", "" if ":" in given else "unit")
    has_dates = any(sample.str.contains(DATE)) and not all(sample.str.fullmatch(r"\d\d?[.-]\d\d[.-]\d\d"))
    has_zone = all(sample.str.contains(r"(?:Z|UTC|[+-]\d\d:?\d\d)$")) or "utc" in sheet.header[column].lower()
    before = [] if has_dates else _date_columns(sheet, column, for_order)
    sheet.join([*before, column, *([] if has_zone else _zone_columns(sheet))], column)
    texts = sheet.cells[column].str.upper().str.strip("#' []")
    for written, plain in _RESPELLINGS.items():
        texts = texts.str.replace(written, plain, regex=True)
    is_clock = texts[sample.index].str.fullmatch(rf"{CLOCK}[ A-Z.]*(?:[+-][\d:]+)?").mean() >= 0.5
    is_duration = texts[sample.index].str.fullmatch(_DURATION).mean() >= 0.5
    if not (is_clock or is_duration):
        return dates.read(sheet, texts, for_order), "dates"
    sheet.source.refuse("the times have no dates", "dayfirst", "timezone")
    unit = unit or ("hh:mm" if for_order else "s" if "elapsed" in sheet.header[column].lower() else "")
    if not is_duration:  # with AM, PM or a zone
        return _past_midnight(dates.read(sheet, dates.ANY_DAY + texts, for_order)), "times of day"
    seconds = _durations(sheet, texts, unit)
    return (_past_midnight(seconds), "times of day") if is_clock else (seconds, "durations")


def read_all(sheet: Sheet, column: int) -> tuple[Column, str]:
    """`read`, where every row must have a time."""
    seconds, unit = read(sheet, column)
    sheet.refuse(
        seconds.isna(), sheet.cells[column], "{} is no time. Write a number, or 2024-03-01 10:05:00."
    )
    return seconds, unit


def check_numbers(sheet: Sheet, column: int, seconds: Column, unit: str) -> None:
    """Refuse numbers that may not be what they seem. `seconds` and `unit` are what `read_all` gave."""
    if unit not in ("", *SECONDS):
        return
    spans = [SPREADSHEET_DAYS, *(_OTHER_DAYS if (seconds % 1).any() else ())]
    if not unit and any(seconds.between(*span).all() for span in spans):
        cause = 'the times could be dates, as a spreadsheet counts them in "days", or seconds, "s".'
        raise sheet.error(cause, unit="days")
    if not unit and sheet.cells[column].str.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-5]\d").all():
        raise sheet.error("the times could be hhmmss, which needs colons, or seconds.", unit="s")
    for smaller in ("ms", "us", "ns"):
        if not unit and UNIX_S[0] <= seconds.iloc[0] * SECONDS[smaller] <= UNIX_S[1]:
            cause = f"the times are too large for seconds, and the heading is not like time_{smaller}."
            raise sheet.error(cause, unit=smaller)
    if seconds.iloc[0] > UNIX_S[1] and unit != "days":
        raise sheet.error(f"the first time is too large for a Unix time in {unit or 's'}. Check the unit.")
    could_restart = seconds.max() < _LAST_HHMMSS and "column" not in sheet.source.keys
    for place in headings.fitting(sheet.header, headings.DATE_NAMES):
        if could_restart and place != column and sheet.cells[place].nunique() > 1:
            cause = f"{sheet.header[place]!r} changes, so the times could begin anew each day. If so, join the two."
            raise sheet.error(f"{cause} If not, name the column.", column=sheet.header[column])


def _date_columns(sheet: Sheet, column: int, for_order: bool) -> list[int]:
    """Those that hold the dates of a column of times of day, if they change or the reference needs them."""
    names, keys, cells = [plain_name(name) for name in sheet.header], sheet.source.keys, sheet.cells
    if {"year", "month", "day"} <= {*names}:
        return [names.index(name) for name in ("year", "month", "day")]
    is_needed = keys.keys() & {"timezone", "dayfirst"}
    telling = [n for n in range(len(names)) if n != column and (is_needed or cells[n].nunique() > 1)]
    shaped = [n for n in telling if _DATE_ALONE.fullmatch(cells[n].iloc[0])]
    named = [n for n in telling if headings.DATE_NAMES.fullmatch(names[n])]
    paired = [n for n in telling if names[n] == names[column].replace("time", "date")]
    if found := paired or [n for n in named if n in shaped] or named:
        texts = cells[found[0]].replace("", None).ffill().fillna("")  # as under a merged cell
        if (days := pd.to_numeric(texts, errors="coerce")).between(*SPREADSHEET_DAYS).all():
            texts = pd.to_datetime(days, unit="D", origin="1899-12-30").dt.strftime("%Y-%m-%d")
        cells[found[0]] = texts
        return found[:1]
    found = [n for n in shaped if _could_rise(cells[n])][:1]  # unlike, say, the dates of installing
    if found and not for_order and "column" not in keys:
        both = [sheet.header[found[0]], sheet.header[column]]
        raise sheet.error(f'{both[0]!r} could hold the dates. If not, give column="{both[1]}".', column=both)
    return found if for_order else []


def _could_rise(texts: Column) -> bool:
    ways = (pd.to_datetime(texts, errors="coerce", format="mixed", dayfirst=first) for first in (True, False))
    return any(way.is_monotonic_increasing for way in ways)


def _zone_columns(sheet: Sheet) -> list[int]:
    """That of AM and PM, and that of a zone that changes."""
    halves = [n for n in sheet.unused if sheet.cells[n].str.fullmatch("(?i)[AP]M").all()]
    for place in headings.fitting(sheet.header, _ZONE_NAMES):
        name, cells = sheet.header[place], sheet.cells[place]
        if cells.nunique() == 1:
            continue
        if _ZONE.fullmatch(cells.iloc[0]):
            return [*halves[:1], place]
        if re.match("(?i)utc|gmt|tz|time", name) and "timezone" not in sheet.source.keys:
            raise sheet.error(f"{name!r} changes, but is not like +01:00.", timezone="Europe/Berlin")
    return halves[:1]


def _durations(sheet: Sheet, texts: Column, unit: str) -> Column:
    is_short = texts.str.fullmatch(r"\d+:\d\d?(?:\.\d+)?")
    if unit not in ("hh:mm", "h", "mm:ss", "min"):
        is_open = is_short & (texts.str.contains(r"\.|^(?:2[4-9]|[3-9]\d|\d{3,}):") | (unit == "s"))
        sheet.refuse(is_open, texts, '{} could have the unit "hh:mm" or "mm:ss".', unit="mm:ss")
    full = texts.mask(is_short, "0:" + texts if unit in ("mm:ss", "min") else texts + ":00")
    full = full.where(full.str.startswith("P"), full.str.lower())  # as pandas takes them
    return dates.duration_s(full.where(texts.str.fullmatch(_DURATION)))


def _past_midnight(seconds: Column) -> Column:
    """A clock that falls by over half a day has passed midnight. So has one that rises, if the newest is first."""
    known = seconds.dropna()
    forward, backward = (DAY_S * (sign * known.diff() > DAY_S / 2).cumsum() for sign in (-1, 1))
    ways = [known + forward, known - backward, known + forward - backward]
    is_one_day = known.max() - known.min() < DAY_S
    return next(filter(numbers.is_ordered, ways), ways[-1]).reindex(seconds.index) if is_one_day else seconds
