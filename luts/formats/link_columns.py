"""The link that a spreadsheet's own columns name."""

import dataclasses
import re
from typing import Any

from nbiot_gym.luts.control_link import CONTROL_CHANNELS
from nbiot_gym.luts.link import CHOICES, Link
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.sheets import headings, numbers
from nbiot_gym.utils.sheets.sheet import Sheet
from nbiot_gym.utils.sheets.text import plain_name

_COUNT = "(n|num|no|nr|number)?(of)?"
_FIELDS = {
    field: re.compile(pattern)
    for field, pattern in {
        "direction": r"(link)?dir(ection)?|link|uldl|phy(sical)?channel",
        "tones": rf"{_COUNT}(tones?|subcarriers?)(count)?|nsc(ru)?",
        "spacing_khz": r"((subcarrier|tone|sc)?spacing|scs|deltaf)(k?hz)?",
        "channel": r"(channel|fading|propagation)(model|type|profile)?",
        "doppler_hz": r"(max)?(doppler(shift|freq(uency)?|spread)?|fd)(hz)?",
        "antennas": rf"{_COUNT}(rx|receive)?ant(ennas?|s)?(count)?|n(um)?rx",
        "channel_estimation": r"(channel)?estimat(ion|or)|chest|csi",
        "estimation_ms": r"estimation(window)?ms|estimationwindow",
        "receiver": r"receiver|decoder",
    }.items()
}
_OPERATION_MODE = re.compile(r"(operation|deployment)mode")
_OTHER_NAMES = re.compile(
    r"(n|num|rx)?(channel|direction|tones|subcarriers|spacing|doppler|antennas|receiver|decoder|estimation)\w*"
)
_WORDS: dict[str, dict[str, Any]] = {
    "direction": dict.fromkeys(("ul", "up", "npusch", "npuschformat1"), "uplink")
    | dict.fromkeys(("dl", "down", "npdsch"), "downlink"),
    "operation_mode": dict.fromkeys(("inband", "inbandsamepci", "inbanddifferentpci"), "in-band")
    | {"guardband": "standalone"},
    "tones": {"single": 1, "singletone": 1},
    "channel_estimation": {"perfect": "ideal", "nrs": "dmrs", "pilots": "dmrs"},
}
_SCALES: dict[str, dict[str, float]] = {
    "tones": {"": 1, "tone": 1, "tones": 1},
    "antennas": {"": 1, "rx": 1},
    "spacing_khz": {"": 1, "khz": 1, "hz": 1e-3},
    "doppler_hz": {"": 1, "hz": 1},
    "estimation_ms": {"": 1, "ms": 1},
}


def link_of(sheet: Sheet, given: Link) -> Link:
    """`given`, with what the file says. Refuses a clash with a field that is not at its default."""
    stated: dict[str, Any] = {}
    for index, heading in enumerate(sheet.header):
        name = headings.split(heading)[0]
        field = next((field for field, pattern in _FIELDS.items() if pattern.fullmatch(name)), None)
        is_device = name != "id" and headings.DEVICE_NAMES.fullmatch(name)
        if not (field or is_device or _OTHER_NAMES.fullmatch(name)):
            continue
        _add_column(sheet, index, field, stated)
    if stated.get("direction", given.direction) == "downlink":  # the uplink is the same in every mode
        for index, heading in enumerate(sheet.header):
            if _OPERATION_MODE.fullmatch(headings.split(heading)[0]):
                _add_column(sheet, index, "operation_mode", stated)
    for field, value in stated.items():
        if getattr(given, field) not in (value, getattr(Link, field)):
            cause = f"it is for {field}={value!r}, not {getattr(given, field)!r}."
            raise sheet.error(f"{cause} Set that field to match, or leave it out.")
    try:
        return dataclasses.replace(given.link, **stated)
    except InputError as error:
        raise sheet.error(f"it names a link that is not supported: {error}") from error


def _add_column(sheet: Sheet, column: int, field: str | None, stated: dict[str, Any]) -> None:
    text = sheet.constant(column, "a table is for one link and one receiver")
    for key, value in (_fields(sheet, column, field, text) if field and text else {}).items():
        if stated.setdefault(key, value) != value:
            raise sheet.error(f"two columns disagree on {key}. Remove one.", sheet.layout.row)


def _fields(sheet: Sheet, column: int, field: str, text: str) -> dict[str, Any]:
    word, heading = plain_name(text), sheet.header[column]
    if field == "direction" and word in CONTROL_CHANNELS:
        raise sheet.error(f"it is for the control channel {word}, whose tables load only from .npz or .json.")
    for candidate in (field, "direction") if field == "channel" else (field,):  # NPUSCH is a channel too
        value = _WORDS.get(candidate, {}).get(word, word)
        if value in CHOICES.get(candidate, ()):
            return {candidate: value}
    if field == "channel" and (
        found := re.fullmatch(r"(epa|eva|etu)[ _-]?(\d+(\.\d+)?) ?(hz)?", text.lower())
    ):
        return {"channel": found[1], "doppler_hz": float(found[2])}
    if field in _SCALES and (quantity := numbers.quantity(text)):
        in_name = re.search(r"k?hz$", plain_name(heading))
        unit = quantity[1] or numbers.stated_unit(sheet, column) or (in_name[0] if in_name else "")
        if unit in _SCALES[field]:
            number = round(quantity[0] * _SCALES[field][unit], 9)
            return {field: int(number) if float(number).is_integer() else number}
    if field == "receiver":  # a user's own receiver is what such a table is for
        sheet.note(f"{heading!r} is {text!r}, which the bit-true link lacks. Only the table link follows it.")
        return {}
    choices = f" Write one of: {', '.join(map(str, CHOICES[field]))}." if field in CHOICES else ""
    raise sheet.error(
        f"{heading!r} holds {text!r}, which is no known {field}.{choices} "
        "If the column means something else, rename it."
    )
