"""A column of numbers, durations, times of day or dates, as seconds."""

import re
from datetime import datetime, tzinfo
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from dateutil import parser, tz

from nbiot_gym.utils.file_reference import listed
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
_ZONE = re.compile(r"[A-Z]{2,3}T|UTC.*|[+-]\d.*|Z")
_DAY_ZERO = "1899-12-30"  # of a spreadsheet
_NO_DATE = datetime(1904, 1, 1)


def read(sheet: Sheet, column: int, for_order: bool = False) -> tuple[Column, str]:
    """The seconds, with NaN for a gap; and the numbers' unit, or else "durations", "times of day" or "dates".

    With `for_order`, only the order of the times matters, and the reference's unit is another column's.
    """
    texts = sheet.take(column).str.upper().str.lstrip("#' ")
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
    texts = texts.str.replace(r"(\d:\d\d)(?:,|(:\d\d)[,:])(\d+)", r"\1\2.\3", regex=True)
    texts = _joined(sheet, column, texts, has_dates=any(sample.str.contains(DATE)))
    is_clock = texts[sample.index].str.fullmatch(rf"{CLOCK}[ A-Z.]*(?:[+-][\d:]+)?").mean() >= 0.5
    is_duration = texts[sample.index].str.fullmatch(_DURATION).mean() >= 0.5
    if not (is_clock or is_duration):
        return _dates(sheet, texts, for_order), "dates"
    sheet.source.refuse("the times have no dates", "dayfirst", "timezone")
    unit = unit or ("hh:mm" if for_order else "s" if "elapsed" in sheet.header[column].lower() else "")
    seconds = (
        _durations(sheet, texts, unit) if is_duration else _dates(sheet, "2000-01-01 " + texts, for_order)
    )
    return (_past_midnight(seconds), "times of day") if is_clock else (seconds, "durations")


def _joined(sheet: Sheet, column: int, texts: Column, has_dates: bool) -> Column:
    """With the date and the zone from the columns beside them, if those change or the reference needs them."""
    first, is_asked_for = [*sheet.cells.iloc[0]], sheet.source.keys.keys() & {"timezone", "dayfirst"}
    telling = {n for n in range(len(first)) if is_asked_for or sheet.cells[n].nunique() > 1} - {column}
    shaped = {n for n in telling if re.fullmatch(rf"(?=.*\d{{4}})({DATE})( 00:00:00)?", first[n])}
    named = telling & {*headings.fitting(sheet.header, headings.DATE_NAMES)}
    paired = {*headings.fitting(sheet.header, re.sub("(?i)time", "date", sheet.header[column]))}
    if not has_dates and (found := shaped & paired or shaped & named or named or shaped):
        if len(found) > 1:
            raise sheet.error(f"{listed(sheet.header[n] for n in found)} could be the dates. Keep one.")
        dates = sheet.take(min(found)).str.upper().str.removesuffix(" 00:00:00")
        if dates.str.fullmatch(r"\d{1,5}").all():
            dates = pd.to_datetime(dates.astype(int), unit="D", origin=_DAY_ZERO).dt.strftime("%Y-%m-%d")
        texts = dates + " " + texts
    zones = [
        n for n in headings.fitting(sheet.header, _ZONE_NAMES) if n in telling and _ZONE.fullmatch(first[n])
    ]
    return texts + " " + sheet.take(zones[0]) if zones else texts


def _seconds(texts: Column) -> Column:
    distinct = texts.unique()
    return texts.map(
        pd.Series(pd.to_timedelta(distinct, errors="coerce") / pd.Timedelta(seconds=1), distinct)
    )


def _durations(sheet: Sheet, texts: Column, unit: str) -> Column:
    is_short = texts.str.fullmatch(r"\d+:\d\d?(?:\.\d+)?")
    if unit not in ("hh:mm", "h", "mm:ss", "min"):
        is_open = is_short & (texts.str.contains(r"\.|^(?:2[4-9]|[3-9]\d|\d{3,}):") | (unit == "s"))
        sheet.refuse(is_open, texts, '{} could have the unit "hh:mm" or "mm:ss".', unit="mm:ss")
    full = texts.mask(is_short, "0:" + texts if unit in ("mm:ss", "min") else texts + ":00")
    full = full.where(full.str.startswith("P"), full.str.lower())  # as pandas takes them
    return _seconds(full.where(texts.str.fullmatch(_DURATION)))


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
        unix_s = {text: _unix_s(sheet, text, order, zones) for text in hours.unique()}
        ways[order] = hours.map(unix_s) + rest_s
    ranks = {order: (way.count(), numbers.is_ordered(way, for_order)) for order, way in ways.items()}
    order, *others = (order for order in ways if ranks[order] == max(ranks.values()))
    gist = {order: way.rank() if for_order else (way - way.min()).round(3) for order, way in ways.items()}
    is_usable = for_order or ways[order].notna().all()
    if dayfirst is None and is_usable and not all(gist[order].equals(gist[other]) for other in others):
        raise sheet.error("the times depend on whether day or month comes first.", dayfirst=order == "day")
    given, names = sheet.source.keys.get("timezone"), zones - {"", None}
    if (names - _abbreviations(given)) if given else (len(zones) > 1 and not (for_order and ranks[order][1])):
        fitting = (zone for zone in sorted(available_timezones()) if names and names <= _abbreviations(zone))
        example = min(fitting, key=lambda zone: zone not in names, default="UTC")
        cause = "the times are not in that zone." if given else "the times are in several zones."
        raise sheet.error(cause, timezone=example)
    return ways[order].astype(float)


def _unix_s(sheet: Sheet, text: str, order: str, zones: set[str | None]) -> float:
    """NaN unless the date is whole and can begin with `order`. `zones` gets the zone's name, or None for an offset."""

    def zone(name: str | None, offset_s: int | None) -> tzinfo | int | None:
        zones.add(name or "" if offset_s is None else None)
        local = tz.gettz(sheet.source.keys.get("timezone", "UTC"))
        return local if offset_s is None else offset_s // 4 if _MODEM.fullmatch(text) else offset_s

    part = (first := _OPEN_ORDER.search(text)) and ("year" if _MODEM.fullmatch(text) else order)
    signed = re.sub(r"(UTC|GMT)(?=[+-])", "", text.replace(",", " "))  # or dateutil turns the sign round
    info = parser.parserinfo(dayfirst=part == "day", yearfirst=part == "year")
    try:
        moment = parser.parse(signed, info, default=_NO_DATE, tzinfos=zone)
    except (ValueError, OverflowError):
        return np.nan
    if moment.year == _NO_DATE.year or (first and getattr(moment, str(part)) % 100 != int(first[1])):
        return np.nan
    if tz.datetime_ambiguous(moment) and str(moment.tzname()) not in text:
        raise sheet.error(f"the hour {text} comes twice in that zone. Write each time with its offset.")
    return moment.timestamp()


def _abbreviations(zone: str) -> set[str | None]:
    return {datetime(2025, month, 1, tzinfo=tz.gettz(zone)).tzname() for month in (1, 7)}
