"""A column of dates as Unix times, by dateutil, which is kept from guessing."""

import re
from datetime import datetime, time, tzinfo
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from dateutil import parser, tz

from nbiot_gym.utils.file_reference import listed
from nbiot_gym.utils.sheets import numbers
from nbiot_gym.utils.sheets.headings import SECONDS
from nbiot_gym.utils.sheets.sheet import Column, Sheet

DAY_S = SECONDS["days"]
DATE = r"\d{1,4}[ ./-](?:\d\d?|[A-Za-z]{3,9})[ ./-]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
_OPEN_ORDER = re.compile(r"(?<![\d:.])(\d\d?)([./ -])\d\d?\2\d{2,4}(?![\d:])")
_MODEM = re.compile(r"\d\d/\d\d/\d\d [\d:]+[+-]\d\d?")  # TS 27.007: the year first, and quarters of an hour
ANY_DAY = "1999-01-01 "  # for times of day
_NO_DATE = datetime(1904, 1, 1)


def duration_s(texts: Column) -> Column:
    """Durations as pandas reads them, with NaN for any other text."""
    distinct = texts.unique()
    seconds = pd.to_timedelta(distinct, errors="coerce") / pd.Timedelta(seconds=1)
    return texts.map(pd.Series(seconds, distinct))


def read(sheet: Sheet, texts: Column, for_order: bool) -> Column:
    """NaN where a text is no date. Refuses two readings that differ: with `for_order`, in their order."""
    # dateutil is slow, and a log has far fewer hours than rows. So it gets no minutes and no seconds.
    hours = texts.str.replace(r"^(.*?\d):\d\d?(?::[\d.]+)?", r"\1:00", regex=True)
    rest = texts.str.replace(r"^.*?\d(:\d\d?(?::[\d.]+)?).*|.*", r"0\1:0:0", regex=True)
    rest_s = duration_s(rest.str.replace(r"^(0:\d+:[\d.]+).*", r"\1", regex=True))
    hours, rest_s = hours.str.replace("24:00", "00:00"), rest_s + DAY_S * hours.str.contains("24:00")
    dayfirst = sheet.source.keys.get("dayfirst")
    orders = ["day"] * (dayfirst is not False) + ["month", "year"] * (not dayfirst)
    distinct_hours = hours.unique()
    ways, zones = {}, set[str | None]()
    are_open = {bool(_OPEN_ORDER.search(text)) for text in distinct_hours if re.search(DATE, text)}
    if len(are_open) > 1:  # as when a spreadsheet converts those that fit its own order
        raise sheet.error("its dates are written in two ways. Write them all as 2024-03-01.")
    for order in orders if True in are_open else ["day"]:
        unix_s = {text: _unix_s(sheet, text, order, zones) for text in distinct_hours}
        ways[order] = hours.map(unix_s) + rest_s
    ranks = {order: (way.count(), numbers.is_ordered(way, for_order)) for order, way in ways.items()}
    order, *others = (order for order in ways if ranks[order] == max(ranks.values()))
    gist = {order: way.rank() if for_order else (way - way.min()).round(3) for order, way in ways.items()}
    is_usable = for_order or ways[order].notna().all()
    if dayfirst is None and is_usable and not all(gist[order].equals(gist[other]) for other in others):
        raise sheet.error("the times depend on whether day or month comes first.", dayfirst=order == "day")
    if "timezone" in sheet.source.keys or not (for_order and ranks[order][1]):
        _check_zones(sheet, zones, has_dates=not texts.str.startswith(ANY_DAY).all())
    return ways[order].astype(float)


def _check_zones(sheet: Sheet, zones: set[str | None], has_dates: bool) -> None:
    """A name such as CEST has a meaning only within the reference's zone. One name throughout needs none."""
    given, names = sheet.source.keys.get("timezone"), zones - {"", None}
    if names <= _abbreviations(given) if given else len(zones) < 2:
        return
    fitting = (zone for zone in sorted(available_timezones()) if names and names <= _abbreviations(zone))
    example = min(fitting, key=lambda zone: zone not in names, default=None if names else "UTC")
    if not (example and has_dates):
        raise sheet.error(f"the zones {listed(names)} are in doubt. Write dates with their offsets.")
    raise sheet.error(
        f"the times are {'not in that zone' if given else 'in several zones'}.", timezone=example
    )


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
        unix_s = moment.timestamp()
    except (ValueError, OverflowError):
        return np.nan
    has_odd_clock = not re.search(r":|\d{8}T?\d{4}", text) and (moment.time() != time() or None in zones)
    is_in_order = not first or getattr(moment, str(part)) % 100 == int(first[1])
    if moment.year == _NO_DATE.year or not is_in_order or has_odd_clock:
        return np.nan
    if tz.datetime_ambiguous(moment) and str(moment.tzname()) not in text:
        raise sheet.error(f"the hour {text} comes twice in that zone. Write each time with its offset.")
    return unix_s


def _abbreviations(zone: str) -> set[str | None]:
    return {datetime(2025, month, 1, tzinfo=tz.gettz(zone)).tzname() for month in (1, 7)}
