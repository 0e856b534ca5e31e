"""The names that columns go by, and the units that headings state."""

import re
from functools import lru_cache

from nbiot_gym.utils.sheets.text import plain_name

SNR_NAMES = re.compile(
    r"(ul|dl|uplink|downlink|avg|mean|rx|n?rs|n|nb|nbiot|lte|npusch|measured)?"
    r"(snr|sinr|esn0|esno|signaltonoise(ratio)?)(in)?(db)?"
)
DEVICE_NAMES = re.compile(
    r"(end)?(dev(ice)?|ue|imei|imsi|iccid|msisdn|(dev)?eui|mac|node|meter|sensor|modem|module|terminal|serial|sn"
    r"|user|client|tracker|station|unit|thing|sim)(id(entifier)?|name|no|nr|num(ber)?|index|idx|serial|imei|eui"
    r"|addr(ess)?)?|id|c?rnti|direction|link"
)
_TIME_NAMES = re.compile(
    r"(utc|gps|unix|local|log|rx|sample|elapsed|relative|system|measurement|event|up)?"
    r"(date(and)?time|time(stamp)?|epoch|elapsed|ts)(utc|local|iso|unix|epoch)?(in)?s?"
    r"|(created|sent|received|recorded|measured|logged)(at|on)?|utc|seconds|millis|t|zeit(stempel)?|uhrzeit"
)
DATE_NAMES = re.compile(r"(utc|local)?(date|day|datum)(utc|local)?")
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}

_START = r"(?:(?<![a-z])|(?<=snr)|(?<=sinr)|(?<=tbs)|(?<=bler)|(?<=size))"
_TIMES = r"[x*\u00d7]"
_DECIBELS = r"(?:d ?b|decibels?)"
_SECOND = r"s(?:ecs?|econds?)?"
# The first that fits counts. An empty name stands for a unit that no column may have.
_UNITS = {
    "dbm": rf"dbm|dbw|db[u\u03bc]v|{_START}(?:mw|watts?)",
    "0.1db": rf"(?<![\d.,])(?:0?[.,]1|0[ p]?1|1/10(?:th)?) ?{_DECIBELS}(?: steps?| units?)?"
    rf"|{_START}(?:tenths?(?: of)?(?: an?)?(?: ?{_DECIBELS})?|cb|centibels?|ddb|deci ?db)"
    rf"|(?:db\W*)?{_TIMES} ?10(?![\d^.,-])(?:\W*db)?|db ?/? ?10(?!\d)|(?<![\d.,])10 ?{_TIMES}(?: ?db)?",
    "": rf"\d*[.,/]\d+ ?db|db ?/ ?\d+|db[ -]?hz|dbfs|(?:db ?)?(?:{_START}x|[*\u00d7]) ?\d[\d.,e^-]*"
    rf"|{_START}(?:hundredths?(?: of)?(?: a)?(?: db)?|centi ?db|[cm]db|q\d+"
    r"|log(?:2|10|(?= ?[()\]]| bler))|ln|k(?:ilo|i)?b(?:its?|ytes?)?)",
    "db": _DECIBELS,
    "linear": rf"{_START}(?:lin(?:ear)?(?: scale| ratio)?|w/w)|(?<=[(\[])(?:power )?ratio|^ratio$|(?<=nr )ratio",
    "permille": rf"\u2030|{_START}(?:per ?mill?e?|promille|per (?:1000|thousand))",
    "ppm": rf"{_START}ppm",
    "%": rf"%|{_START}(?:per ?cent(?:age)?|pct)",
    "bytes": rf"{_START}(?:bytes?|octets?)",
    "bits": rf"{_START}bits?",
}
_TIME_UNITS = {
    "": r"(?<![a-z\d])x?\d[\d.,/]* ?(?:[mun\u03bc]?s|sec|min|h)[a-z]*"
    r"|(?<![a-z])(?:ticks?|(?:sub)?frames?|slots?|tenths?)",
    "hh:mm:ss": r"(?<![a-z:])hh?:mm:ss[.,]?[a-z]*",
    "hh:mm": r"(?<![a-z:])hh?:mm",
    "mm:ss": r"(?<![a-z:])mm?:ss[.,]?[a-z]*|min:sec",
    "ms": rf"(?:{_START}m|milli ?){_SECOND}",
    "us": rf"(?:{_START}u|\u03bc|micro ?){_SECOND}",
    "ns": rf"(?:{_START}n|nano ?){_SECOND}",
    "s": r"(?<![a-z'])s(?=\W*$)|sec(?:ond)?s?",
    "min": rf"{_START}min(?:ute)?s?",
    "h": rf"(?<![a-z])h(?=\W*$)|{_START}(?:hrs?|hours?)",
    "days": rf"(?<![a-z])d(?=\W*$)|{_START}days|(?<=[(\[])day",
}
_BEFORE_A_TIME_UNIT = re.compile(
    r"(?<=[a-z])(?=[A-Z][a-z])|(?i:((?<=time|tamp|ival|psed)|(?<=^t))(?=[mun]s|min|h$))"
)
_BRACKETS = re.compile(r"(?<=\S)\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_NO_UNIT = re.compile("|0?1|count|index|fraction|na|none|utc|gmt|local|unix|epoch")
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])(rs[sr][ipq]|cqi|bler|mcs|time(?! series)|dbm|power|temp\w*)(?![a-z])|\S[,;]\S"
)


def split(heading: str, is_time: bool = False) -> tuple[str, str, bool]:
    """The plain name without its unit; the unit; and whether that surely is one, and no remark in brackets."""
    text = re.sub(r"[(\[]b[)\]]", "(bits)", re.sub(r"[(\[]B[)\]]", "(bytes)", heading.replace("_", " ")))
    text = _BEFORE_A_TIME_UNIT.sub(" ", text) if is_time else text
    # A % that opens a heading is a simulator's mark of a comment, unless it is that of a BLER.
    text = re.sub(r"^% ?(?=\w)(?!bl)", "", text.casefold().strip()).replace("%", "% ")
    for unit, spelling in (_TIME_UNITS if is_time else _UNITS).items():
        if found := re.search(rf"(?:(?<![a-z])in )?(?:{spelling})(?![a-z])", text):
            return plain_name(found.re.sub("", text)), unit or found[0], True
    remark = found[1] if (found := _BRACKETS.search(text)) else ""
    return (
        plain_name(_BRACKETS.sub("", text)),
        "" if _NO_UNIT.fullmatch(plain_name(remark)) else remark,
        False,
    )


def unit_in(cell: str, is_time: bool = False) -> str:
    """The unit in a text that holds nothing else."""
    return split(f"value ({cell.strip().strip('()[]')})", is_time)[1]


def fitting(header: list[str], names: re.Pattern[str] | str, is_time: bool = False) -> list[int]:
    """The columns with one of the `names`, or the one name; failing that, those that have it before a unit."""
    pattern = re.compile(re.escape(plain_name(names))) if isinstance(names, str) else names
    whole = [place for place, heading in enumerate(header) if pattern.fullmatch(plain_name(heading))]
    stems = [place for place, heading in enumerate(header) if pattern.fullmatch(split(heading, is_time)[0])]
    return sorted({*whole, *stems}) if is_time and not isinstance(names, str) else whole or stems


def time_columns(header: list[str]) -> list[int]:
    """Those named like a time, or else like a date. A `T` could be a temperature, so it comes last."""
    found = fitting(header, _TIME_NAMES, is_time=True)
    single = [place for place in found if split(header[place], True)[::2] == ("t", False)]
    named = [place for place in found if place not in single] or fitting(header, DATE_NAMES)
    return named + [place for place in single if not split(header[place], True)[1]]


@lru_cache
def is_unit(cell: str) -> bool:
    """Whether it is a unit and nothing else."""
    return any(split(cell, is_time)[::2] == ("", True) for is_time in (False, True))


def names_another(number: int, title: list[str]) -> bool:
    """Whether the row above a single column says that it holds something else, as a single word in a file does."""
    is_word = number and len(re.sub(r"[(\[].*", "", title[0]).split()) == 1
    return bool(is_word or len(title) > 1 or _OTHER_QUANTITY.search(title[0]))
