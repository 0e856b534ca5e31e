"""A column of numbers, durations, times of day or dates, as seconds."""

import re
from datetime import datetime, tzinfo
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from dateutil import parser, tz

from nbiot_gym.utils.sheets import headings, numbers
from nbiot_gym.utils.sheets.headings import SECONDS
from nbiot_gym.utils.sheets.sheet import Column, Sheet

DAY_S = SECONDS["days"]
CLOCK = r"\d+:\d\d?(?::\d\d?)?(?:\.\d+)?"
DATE = r"\d{1,4}[ ./-](?:\d\d?|[A-Za-z]{3,9})[ ./-]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
_DURATION = rf"{CLOCK}|\d+ DAYS?,? {CLOCK}|P[\dT].*[DHMS]|(?:[\d.]+ ?[A-Z]+ ?)+"
_COMPACT_DATE = r"20\d\d(?:0\d|1[012])[0-3]\d(?:\d{4}|\d{6})?"
_OPEN_ORDER = re.compile(r"(?<![\d:.])(\d\d?)([./ -])\d\d?\2\d{2,4}(?![\d:])")
_MODEM = re.compile(r"\d\d/\d\d/\d\d,[\d:]+[+-]\d\d?")  # TS 27.007: the year first, and quarters of an hour
_ZONE_NAMES = re.compile("tz|(time)?zone(name)?|(utc|tz)offset")
_NO_DATE = datetime(1904, 1, 1)


def read(sheet: Sheet, column: int, for_order: bool = False) -> tuple[Column, str]:
    """The seconds, with NaN for a gap; and the numbers' unit, or else "durations", "times of day" or "dates".

    With `for_order`, only the order of the times matters, and the reference's unit is another column's.
    """
    texts = sheet.take(column).str.upper().str.lstrip("#' ")
    sample = texts[texts != ""].head(1000)
    unit = headings.unit_in("" if for_order else sheet.source.keys.get("unit", ""), is_time=True)
    unit = unit or numbers.stated_unit(sheet, column, is_time=True)
    are_numbers = numbers.by_mark(sample).count().max() >= len(sample) / 2
    if are_numbers and (unit or not sample.str.fullmatch(_COMPACT_DATE).all()):
        sheet.source.refuse("the times are numbers", "dayfirst", "timezone")
        unit = unit if for_order else numbers.unit_of(sheet, column, [*SECONDS])
        is_count = for_order or (unit in ("ms", "us", "ns") and sheet.layout.grid.delimiter == ",")
        values = numbers.read(sheet, column, "counted times" if is_count else "times")
        units = numbers.cell_units(sheet, column, values, [*SECONDS]).replace("", unit)
        values = values if for_order else numbers.scaled(sheet, values)
        return values * units.map(SECONDS).astype(float).fillna(1), units.iloc[0]
    texts = texts.str.replace(r"(\d:\d\d)(?:,|(:\d\d)[,:])(\d+)", r"\1\2.\3", regex=True)
    if not sample.str.contains(DATE).any():
        texts = _beside(sheet, column, headings.DATE_NAMES, DATE) + " " + texts
    texts = (texts + " " + _beside(sheet, column, _ZONE_NAMES, "(?!)")).str.strip()
    is_clock = texts[sample.index].str.fullmatch(rf"{CLOCK}[ A-Z.]*(?:[+-][\d:]+)?").mean() >= 0.5
    is_duration = texts[sample.index].str.fullmatch(_DURATION).mean() >= 0.5
    if is_clock or is_duration:
        sheet.source.refuse("the times have no dates", "dayfirst", "timezone")
    if not for_order:
        sheet.source.refuse("the times are no numbers", "scale", "offset", *["unit"] * (not is_duration))
    if is_duration:
        seconds = _durations(sheet, texts, unit or "hh:mm" * for_order)
    else:
        seconds = _dates(sheet, "2000-01-01 " * int(is_clock) + texts, for_order)
    return (
        (_past_midnight(seconds), "times of day")
        if is_clock
        else (seconds, "durations" if is_duration else "dates")
    )


def _beside(sheet: Sheet, column: int, names: re.Pattern[str], shape: str) -> Any:
    """The column of the times' dates or zones, by its name or else its shape, if it matters."""
    shaped = {n for n, cell in enumerate(sheet.cells.iloc[0]) if re.fullmatch(f"({shape})( 00:00:00)?", cell)}
    paired = headings.fitting(sheet.header, re.sub("(?i)time", "date", sheet.header[column]))
    is_asked_for = sheet.source.keys.keys() & {"timezone", "dayfirst"}
    found = {*(shaped & {*paired} or headings.fitting(sheet.header, names) or shaped)} - {column}
    if len(found := {n for n in found if is_asked_for or sheet.cells[n].nunique() > 1}) > 1:
        raise sheet.error(
            f"{' and '.join(sheet.header[n] for n in found)} could go with the times. Keep one."
        )
    return sheet.take(min(found)).str.upper().str.removesuffix(" 00:00:00") if found else ""


def _seconds(texts: Column) -> Column:
    return pd.to_timedelta(texts, errors="coerce") / pd.Timedelta(seconds=1)


def _durations(sheet: Sheet, texts: Column, unit: str) -> Column:
    is_short = texts.str.fullmatch(r"\d+:\d\d?(?:\.\d+)?")
    if unit not in ("hh:mm", "h", "mm:ss", "min"):
        is_open = is_short & texts.str.contains(r"\.|^(?:2[4-9]|[3-9]\d|\d{3,}):")
        sheet.refuse(is_open, texts, '{} is no time of day. Is its unit "hh:mm" or "mm:ss"?', unit="mm:ss")
    full = texts.mask(is_short, "0:" + texts if unit in ("mm:ss", "min") else texts + ":00")
    return _seconds(
        full.where(full.str.startswith("P"), full.str.lower()).where(texts.str.fullmatch(_DURATION))
    )


def _past_midnight(seconds: Column) -> Column:
    """A clock that falls by over half a day has passed midnight. So has one that rises, if the newest is first."""
    known = seconds.dropna()
    forward, backward = (DAY_S * (sign * known.diff() > DAY_S / 2).cumsum() for sign in (-1, 1))
    ways = [known + forward, known - backward, known + forward - backward]
    is_one_day = known.max() - known.min() < DAY_S
    return next(filter(numbers.is_ordered, ways), ways[-1]).reindex(seconds.index) if is_one_day else seconds


def _dates(sheet: Sheet, texts: Column, for_order: bool) -> Column:
    # dateutil is slow, and a log has far fewer hours than rows. So it gets no minutes and no seconds.
    hours = texts.str.replace(r"^(.*?\d):\d\d?(?::[\d.]+)?", r"\1:00", regex=True)
    rest = texts.str.replace(r"^.*?\d(:\d\d?(?::[\d.]+)?).*|.*", r"0\1:0:0", regex=True)
    rest_s = _seconds(rest.str.replace(r"^(0:\d+:[\d.]+).*", r"\1", regex=True))
    dayfirst = sheet.source.keys.get("dayfirst")
    orders = ["day"] * (dayfirst is not False) + ["month", "year"] * (not dayfirst)
    ways, zones = {}, set[str | None]()
    for order in orders if any(map(_OPEN_ORDER.search, hours.unique())) else ["day"]:
        ways[order] = (
            hours.map({text: _unix_s(sheet, text, order, zones) for text in hours.unique()}) + rest_s
        )
    ranks = {
        order: (way.count(), numbers.is_ordered(way) if for_order else way.dropna().is_monotonic_increasing)
        for order, way in ways.items()
    }
    order, *others = (order for order in ways if ranks[order] == max(ranks.values()))
    gist = {order: way.rank() if for_order else (way - way.min()).round(3) for order, way in ways.items()}
    if dayfirst is None and not all(gist[order].equals(gist[other]) for other in others):
        raise sheet.error("the times depend on whether day or month comes first.", dayfirst=order == "day")
    given, names = sheet.source.keys.get("timezone"), zones - {"", None}
    if (names - _abbreviations(given)) if given else (len(zones) > 1 and not (for_order and ranks[order][1])):
        fitting = (zone for zone in sorted(available_timezones()) if names and names <= _abbreviations(zone))
        example = min(fitting, key=lambda zone: zone not in names, default="UTC")
        raise sheet.error(
            f"the times are {'not in that zone' if given else 'in several zones'}.", timezone=example
        )
    return ways[order].astype(float)


def _unix_s(sheet: Sheet, text: str, order: str, zones: set[str | None]) -> float:
    """NaN unless the date is whole and can begin with `order`. `zones` gets the zone's name, or None for an offset."""

    def zone(name: str | None, offset_s: int | None) -> tzinfo | int | None:
        zones.add(name or "" if offset_s is None else None)
        local = tz.gettz(sheet.source.keys.get("timezone", "UTC"))
        return local if offset_s is None else offset_s // 4 if _MODEM.fullmatch(text) else offset_s

    part = (first := _OPEN_ORDER.search(text)) and ("year" if _MODEM.fullmatch(text) else order)
    try:
        signed = re.sub(r"(UTC|GMT)(?=[+-])", "", text)  # or dateutil would turn the sign round
        moment = parser.parse(
            signed, default=_NO_DATE, dayfirst=part == "day", yearfirst=part == "year", tzinfos=zone
        )
    except (ValueError, OverflowError):
        return np.nan
    if moment.year == _NO_DATE.year or (first and getattr(moment, str(part)) % 100 != int(first[1])):
        return np.nan
    if tz.datetime_ambiguous(moment) and str(moment.tzname()) not in text:
        raise sheet.error(
            f"the hour {text} comes twice, as the clocks go back. Write each time with its offset."
        )
    return moment.timestamp()


def _abbreviations(zone: str) -> set[str | None]:
    return {datetime(2025, month, 1, tzinfo=tz.gettz(zone)).tzname() for month in (1, 7)}
