"""Measured SNR traces: one device's SNRs from a log, in the order of time, and with the gaps dealt with."""

import re
import shlex
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from nbiot_gym.scenarios import trace_times
from nbiot_gym.scenarios.own_snr import GAPS, ORDERS, check_unit
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import SNR_LIMIT_DB, InputError, check_choice
from nbiot_gym.utils.decibels import UNIT_NAMES, to_db
from nbiot_gym.utils.file_reference import TIME_KEYS, FileLike, FileReference, announce, listed
from nbiot_gym.utils.files import expanded
from nbiot_gym.utils.sheets import headings, numbers, times
from nbiot_gym.utils.sheets.sheet import Column, Sheet, labels, open_sheet
from nbiot_gym.utils.sheets.text import plain_name

_POWER_NAMES = re.compile(r".*(power|pwr|rsrp|rssi|rscp|rxlev|signal).*")
_LINK_NAMES = re.compile(r"(n|num)?(tones|subcarriers|antennas)|(subcarrier)?spacing(khz)?")
_POWER_IN_TENTHS = (-1700, -250)  # no power in dBm is this low
_USUAL_DB = (-45, 50)  # no modem reports an SNR outside this
_NO_READING = (99, 99.9, 127, 128, 255, 999, 999.9, 9999, 99999, 32767, 32768, 65535, 2**31 - 1, 2**31)
_SKIP = 'trace_gaps="skip" (--trace-gaps skip)'
_AS_WRITTEN = 'To play the rows as they stand, set trace_order="file" (--trace-order file).'


class Trace(NamedTuple):
    """A file's SNRs, read-only; one line on how they were read; and what to warn of.

    `lasts_ms` is how long each SNR holds. It is empty unless the file was read for a clock.
    """

    snr_db: Floats
    summary: str
    notes: list[str]
    lasts_ms: Floats = np.zeros(0)


def read_trace(
    path: FileLike,
    column: str | None = None,
    unit: str | None = None,
    device: str | None = None,
    gaps: str = "refuse",
    order: str = "time",
) -> Floats:
    """The SNRs in dB, read-only, from a path or a file reference.

    The arguments are a scenario's `snr_column`, `trace_unit`, `trace_device`, `trace_gaps` and `trace_order`.
    Whatever is done to the rows, such as sorting them, gives a warning.
    """
    trace = load_trace(path, column, unit, device, gaps, order)
    announce(trace.summary, trace.notes)
    return trace.snr_db


def load_trace(
    path: FileLike,
    column: str | None,
    unit: str | None,
    device: str | None,
    gaps: str,
    order: str,
    clock: bool = False,
) -> Trace:
    """As `read_trace`, but in silence. An unchanged file is parsed once."""
    keys = dict(FileReference.of("snr_trace", path).keys)
    for field, key, value in (("snr_column", "column", column), ("trace_unit", "unit", check_unit(unit))):
        if value is not None and plain_name(str(keys.setdefault(key, value))) != plain_name(str(value)):
            raise InputError(
                f"{field} is {value!r}, but snr_trace's {key} is {keys[key]!r}. Leave {field} out."
            )
    source = FileReference.of("snr_trace", keys)
    choices = (
        None if device is None else str(device),
        check_choice("trace_gaps", gaps, GAPS),
        check_choice("trace_order", order, ORDERS),
        clock,
    )
    if not clock:
        source.refuse("trace_clock is off", *TIME_KEYS.values())
    if not expanded(source).is_file():
        return _read.__wrapped__(source, *choices)
    status = expanded(source).stat()
    return _read(source, *choices, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _read(
    source: FileReference, device: str | None, gaps: str, order: str, clock: bool, version: object = None
) -> Trace:
    needs = "an SNR column, such as sinr or snr"
    sheet = open_sheet(
        source, "SNR trace", lambda row: bool(headings.fitting(row, headings.SNR_NAMES)), needs, "snr"
    )
    column = sheet.chosen(headings.fitting(sheet.header, headings.SNR_NAMES), "SNR")
    if device is None or device.lower() != "all":
        _keep_one_device(sheet, column, device)
    snr_db, unit = _snr_db(sheet, column, gaps)
    seconds = trace_times.read(sheet, column) if clock else None
    rows = _played_rows(sheet, column, order) if seconds is None else _by_time(sheet, seconds, "")
    snr_db = _without_gaps(sheet, snr_db[rows], gaps)
    lasts_ms = np.zeros(0)
    if seconds is not None:
        lasts_ms = trace_times.lasts_ms(sheet, seconds[snr_db.index])
        snr_db, lasts_ms = snr_db[lasts_ms > 0], lasts_ms[lasts_ms > 0]
    for place in headings.fitting(sheet.header, _LINK_NAMES):
        sheet.note(
            f"a trace gives SNRs alone, so {sheet.header[place]!r} sets nothing. Set the scenario's link to match."
        )
    trace_db = snr_db.to_numpy(copy=True)
    trace_db.flags.writeable = False
    details = f"in {UNIT_NAMES[unit or 'db']}: {trace_db.min():.1f} to {trace_db.max():.1f} dB"
    details += f", over {lasts_ms.sum() / 1000:,.10g} s" * clock
    return Trace(
        trace_db,
        sheet.summary(len(trace_db), column, details + f", of the device {device}" * bool(device)),
        sheet.notes,
        lasts_ms,
    )


def _keep_one_device(sheet: Sheet, column: int, device: str | None) -> None:
    """Rows of several devices would form one false channel."""
    names = {place: plain_name(name) for place, name in enumerate(sheet.header) if place != column}
    places = [place for place, name in names.items() if headings.DEVICE_NAMES.fullmatch(name)]
    mixable = [n for n in places if n in sheet.unused and not headings.is_unit(sheet.cells[n].iloc[0])]
    if device:
        _keep_rows_of(sheet, places, device)
    for place in mixable:
        cells, heading = (cells := sheet.cells[place])[cells != ""], sheet.header[place]
        count = labels(cells).nunique()
        if count < 2 or (names[place] == "id" and count == len(sheet.cells)):  # which then numbers the rows
            continue
        if count == len(sheet.cells) > 2 or names[place].endswith("rnti"):  # each access gives a new RNTI
            sheet.note(f"{heading!r} has {count:,} values, whose rows are played as one device's.")
            continue
        one = str(device if cells.isin([device]).any() else cells.iloc[0])
        flag = f"--trace-device {shlex.quote(one)} plays one, and " * (len(places) == 1 and not device)
        cause = f"it mixes {count:,} devices or links: {heading!r} holds {listed(cells)}."
        raise sheet.error(f"{cause} {flag}--trace-device all plays every row.", where={heading: one})


def _keep_rows_of(sheet: Sheet, places: list[int], device: str) -> None:
    """Those that hold the device in any of these columns, or each of its parts between commas."""
    if not places:
        raise sheet.error("it has no device column. Name one device, or leave trace_device out.")
    held = pd.DataFrame({place: labels(sheet.take(place)) for place in places})
    whole, *parts = labels([device, *device.split(",")])
    kept = held.eq(whole).any(axis=1) | np.all([held.eq(part).any(axis=1) for part in parts], axis=0)
    if not kept.any():
        raise sheet.error(
            f"it has no rows of the device {device!r}. It has: {listed(sheet.cells[places].stack())}."
        )
    for place in places:
        if held[place][kept].isin(parts).any() and held[place].eq("").any():
            sheet.note(f"rows with an empty {sheet.header[place]!r} are left out.")
    sheet.cells = sheet.cells[kept]


def _snr_db(sheet: Sheet, column: int, gaps: str) -> tuple[Column, str]:
    """With NaN for a gap."""
    values, unit = numbers.ratios(sheet, column)
    cells, snr_db = sheet.cells[column], to_db(values, unit)
    is_beyond = values.notna() & ~(snr_db.abs() <= SNR_LIMIT_DB)
    is_gap = values.isna()
    if is_beyond.any():
        is_gap |= is_beyond & numbers.by_mark(cells).abs().isin(_NO_READING).any(axis=1)
    cause = f"an SNR of {{}} is not within {SNR_LIMIT_DB:g} dB. If it marks a gap, empty the cell and set {_SKIP}."
    if not unit and values[~is_gap].abs().max() <= 10 * SNR_LIMIT_DB:
        sheet.refuse(is_beyond & ~is_gap, cells, f"{cause} Modems log tenths of a dB.", unit="0.1db")
    sheet.refuse(is_beyond & ~is_gap, cells, f"{cause} Otherwise, check the unit.")
    if gaps == "refuse":
        sheet.refuse(
            is_gap, cells, f'there is a gap: {{}} is no SNR. Mend the row, or set {_SKIP} or "fill".'
        )
    if not unit:
        _check_not_tenths(sheet, values[~is_gap])
    return snr_db.mask(is_gap), unit


def _check_not_tenths(sheet: Sheet, values: Column) -> None:
    """Modems log whole tenths of a dB, and small ones pass for dB."""
    if (values % 1).any():
        return
    other = 'Their unit is "0.1db" if so, and "db" if not.'
    for place in headings.fitting(sheet.header, _POWER_NAMES):
        powers = numbers.by_mark(sheet.cells[place].head(200)).max(axis=1)
        in_tenths = powers[powers.between(*_POWER_IN_TENTHS) & (powers != -999)]
        if len(in_tenths) > powers.between(_POWER_IN_TENTHS[1], 0, "neither").sum():
            cause = f"the SNRs are probably in tenths of a dB, like {sheet.header[place]!r} beside them."
            raise sheet.error(f"{cause} {other}", unit="0.1db")
    cause = f"whole numbers from {values.min():g} to {values.max():g} are probably tenths of a dB. {other}"
    if (unusual := (~values.between(*_USUAL_DB)).sum()) > 1:
        raise sheet.error(cause, unit="0.1db")
    if unusual:
        sheet.note(f"it is read as dB, but {cause}")


def _played_rows(sheet: Sheet, column: int, order: str) -> "pd.Index[int]":
    """The numbers of the rows, from first to last."""
    rows = sheet.cells.index
    found = [place for place in headings.time_columns(sheet.header) if place != column]
    if order == "file" or not found or sheet.cells[found[0]].eq("").all():
        sheet.source.refuse("the rows are played as they stand", "dayfirst", "timezone")
        return rows
    known = times.read(sheet, found[0], for_order=True)[0].dropna() if len(rows) > 1 else rows.to_series()
    if known.empty:
        raise sheet.error(f"its times cannot be read. Write numbers, or 2024-03-01 10:05:00. {_AS_WRITTEN}")
    if len(unread := rows.difference(known.index)):
        cause = f"no time can be read in {len(unread):,} of its rows, first in row {unread[0]}."
        if not known.is_monotonic_increasing:
            raise sheet.error(f"the rows are out of order, and {cause} Mend those. {_AS_WRITTEN}")
        sheet.note(f"{cause} They keep their places; remove any that is no measurement.")
    in_order = _by_time(sheet, known, f" {_AS_WRITTEN}")
    return rows if known.is_monotonic_increasing else in_order


def _by_time(sheet: Sheet, known: Column, other_way: str) -> "pd.Index[int]":
    """The rows of these times, earliest first. `other_way` ends a message, with how to leave them as they stand."""
    if known.is_monotonic_increasing:
        if repeats := known.duplicated().sum():
            sheet.note(f"{repeats:,} rows have the time of the row before. Check that they are one device's.")
        return known.index
    if not (known.is_unique or known.is_monotonic_decreasing):
        raise sheet.error(
            f"its times go back and repeat, as when logs are joined. Split the file.{other_way}"
        )
    sheet.note(f"the rows are out of order, so they are sorted by time.{other_way}")
    return known[::-1].sort_values(kind="stable").index


def _without_gaps(sheet: Sheet, snr_db: Column, gaps: str) -> Column:
    if gaps != "refuse" and (blank_rows := sheet.take_blank_rows()):
        snr_db = snr_db.reindex(snr_db.index.union(blank_rows))
    if not snr_db.count():
        raise sheet.error("every row is a gap. Check the column.")
    if len(missing := snr_db.index[snr_db.isna()]):
        done = "skipped" if gaps == "skip" else "filled with the value before"
        sheet.note(f"gaps are {done}: {len(missing):,} of {len(snr_db):,} rows, from row {missing.min()}.")
    return snr_db.ffill().bfill() if gaps == "fill" else snr_db.dropna()
