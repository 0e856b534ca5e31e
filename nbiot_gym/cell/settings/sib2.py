"""SIB2-NB's settings (TS 36.331 6.7.3) as a cell's fields, and back."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from nbiot_gym.cell.settings import checks
from nbiot_gym.cell.settings.carrier import LEVELS
from nbiot_gym.cell.settings.sib2_text import Sib2Text
from nbiot_gym.utils.checks import InputError, check_choice, check_integer
from nbiot_gym.utils.file_reference import FileLike, announce

NRS_TO_CARRIER_DB = 10.8  # from one resource element to twelve
THRESHOLDS = "rsrp-ThresholdsPrachInfoList-r13"
MOST_THRESHOLD = 97

_THRESHOLD_ZERO_DBM = -141  # TS 36.133 9.1.4
_NRS_POWER = "nrs-Power-r13"
_FRACTIONS = {0: "zero", 0.125: "oneEighth", 0.25: "oneFourth", 0.375: "threeEighth", 0.5: "oneHalf"}

Word = str | int
Words = dict[str, Word | list[Word]]  # by SIB2's name, with a list for a setting that is by level


class _Setting(NamedTuple):
    """The field that a setting gives, and how SIB2 writes each of the field's values."""

    field: str
    word: Callable[[Any], Word]


_SETTINGS = {
    "nprach-Periodicity-r13": _Setting("nprach_period_ms", "ms{}".format),
    "nprach-StartTime-r13": _Setting("nprach_start_ms", "ms{}".format),
    "nprach-SubcarrierOffset-r13": _Setting("nprach_offset", "n{}".format),
    "nprach-NumSubcarriers-r13": _Setting("nprach_subcarriers", "n{}".format),
    "numRepetitionsPerPreambleAttempt-r13": _Setting("nprach_repetitions", "n{}".format),
    "maxNumPreambleAttemptCE-r13": _Setting("attempts_per_level", "n{}".format),
    "npdcch-NumRepetitions-RA-r13": _Setting("r_max", "r{}".format),
    "npdcch-StartSF-CSS-RA-r13": _Setting("search_space_factor", lambda g: f"v{g:g}".replace(".", "dot")),
    "npdcch-Offset-RA-r13": _Setting("search_space_offset", _FRACTIONS.__getitem__),
    "ra-ResponseWindowSize-r13": _Setting("response_window_periods", "pp{}".format),
    "mac-ContentionResolutionTimer-r13": _Setting("contention_periods", "pp{}".format),
    "ack-NACK-NumRepetitions-Msg4-r13": _Setting("ack_repetitions", "r{}".format),
    "nprach-CP-Length-r13": _Setting("preamble_format", ("us66dot7", "us266dot7").__getitem__),
    "preambleTransMax-CE-r13": _Setting("max_attempts", "n{}".format),
    "powerRampingStep": _Setting("power_step_db", "dB{}".format),
    "preambleInitialReceivedTargetPower": _Setting("preamble_target_dbm", "dBm{}".format),
    "deltaPreambleMsg3-r13": _Setting("msg3_offset_db", lambda offset_db: offset_db // 2),
    "p0-NominalNPUSCH-r13": _Setting("p0_dbm", int),
    "alpha-r13": _Setting("alpha", lambda alpha: f"al{alpha:g}".replace(".", "")),
}
# The parts of `downlink_gap`, which SIB2 may leave out.
_GAP: dict[str, Callable[[Any], Word]] = {
    "dl-GapThreshold-r13": "n{}".format,
    "dl-GapPeriodicity-r13": "sf{}".format,
    "dl-GapDurationCoeff-r13": _FRACTIONS.__getitem__,
}
_NAMES_OF_FIELDS = {setting.field: name for name, setting in _SETTINGS.items()} | {
    "level_edges_db": THRESHOLDS,
    "downlink_gap": "dl-Gap-r13",
    "downlink_dbm": _NRS_POWER,
}
# What bears on capacity and is not modelled, with what the cell does instead.
_UNMODELLED = {
    "nprach-SubcarrierMSG3-RangeStart-r13": "devices choose among all preambles, and send Msg3 on one tone",
    "nprach-NumCBRA-StartSubcarriers-r13": "no preambles are set aside",
    "t300-r13": "a device goes on until its attempts or its deadline run out",
    "pcch-Config-r13": "paging takes no subframes",
    "srs-SubframeConfig-r13": "LTE's sounding takes no symbols",
    "powerRampingParameters-v1450": "only the preambles of level 0 are ramped",
    "nprach-ParametersListFmt2-r15": "there are no preambles of format 2",
    "edt-Parameters-r15": "early data has no preambles of its own",
    "cp-EDT-r15": "whether devices use early data follows the field signalling",
    "tdd-Parameters-r15": "the carrier is FDD",
}


@dataclass(frozen=True)
class Sib2:
    """A SIB2-NB that has been read.

    Attributes:
        file: Its name.
        nrs_dbm: The reference signal's power.
        values: The fields of a cell that it sets, as pairs.
        unmodelled: Its settings that bear on capacity and are not modelled, each with what the cell does instead.
    """

    file: str
    nrs_dbm: int
    values: tuple[tuple[str, Any], ...]
    unmodelled: tuple[str, ...]

    @property
    def fields(self) -> dict[str, Any]:
        """`values`, by name."""
        return dict(self.values)


def read_sib2(given: FileLike | Sib2) -> Sib2:
    """From a file of Wireshark's text, or of ASN.1 value notation."""
    if isinstance(given, Sib2):
        return given
    text = Sib2Text.read(given)
    try:
        copies = {_sib2_of(one) for one in text.messages()}
    except InputError as error:
        raise InputError(f"{text.file}: {error}") from error
    if len(copies) > 1:
        raise InputError(f"{text.file} holds {len(copies)} different SIB2s. Keep that of your cell alone.")
    (sib2,) = copies
    levels = len(sib2.fields["nprach_repetitions"])
    names = ", ".join(one.partition(":")[0] for one in sib2.unmodelled)
    left_out = f" Not modelled: {names}." if names else ""
    announce(f"Read {sib2.file}: a SIB2 with {levels} coverage level{'s' * (levels > 1)}.{left_out}", [])
    return sib2


def _sib2_of(text: Sib2Text) -> Sib2:
    by_level = [name for name, setting in _SETTINGS.items() if setting.field in checks.CHOICES_BY_LEVEL]
    levels = max(len(text.values(name)) for name in by_level)
    if levels > LEVELS:
        raise InputError(
            f"nprach-ParametersList-r13 or a list beside it has {levels} entries. Keep 1 to {LEVELS}."
        )
    fields: dict[str, Any] = {"power_control": True, "downlink_gap": None}
    for name, (field, word) in _SETTINGS.items():
        legal = {word(value): value for value in checks.legal_values(field)}
        values = _legal(text, name, legal, max(levels, 1) if name in by_level else 1)
        fields[field] = values if name in by_level else values[0]
    checks.check_rising_repetitions(fields["nprach_repetitions"], _NAMES_OF_FIELDS["nprach_repetitions"])
    if any(map(text.has, ("dl-Gap-r13", *_GAP))):
        fields["downlink_gap"] = tuple(
            _legal(text, name, {word(value): value for value in choices}, 1)[0]
            for (name, word), choices in zip(_GAP.items(), checks.GAP_PARTS.values(), strict=True)
        )
    (nrs_dbm,) = _legal(text, _NRS_POWER, {value: value for value in range(-60, 51)}, 1)
    thresholds = _legal(text, THRESHOLDS, {value: value for value in range(MOST_THRESHOLD + 1)}, levels - 1)
    if [*thresholds] != sorted(thresholds, reverse=True):
        raise InputError(f"{THRESHOLDS} must fall, since level 1's comes first; got {[*thresholds]}.")
    fields["level_edges_db"] = tuple(edge_db(nrs_dbm, threshold) for threshold in thresholds)
    fields["downlink_dbm"] = round(nrs_dbm + NRS_TO_CARRIER_DB, 1)
    unmodelled = tuple(f"{name}: {instead}" for name, instead in _UNMODELLED.items() if text.has(name))
    return Sib2(text.file.name, nrs_dbm, tuple(fields.items()), unmodelled)


def _legal(text: Sib2Text, name: str, legal: Mapping[Any, Any], count: int) -> tuple[Any, ...]:
    """What the `count` words of a setting stand for."""
    words = text.values(name)
    if count and not words:
        raise InputError(
            f"{name} is missing. Give each SIB2 whole, in ASN.1 value notation or as Wireshark's plain text with all "
            "subtrees expanded. Other layouts, such as JSON, are not read."
        )
    if len(words) != count:
        raise InputError(
            f"{name} has {len(words)} value{'s' * (len(words) != 1)}, where the rest of SIB2 calls for {count}. "
            "Give the whole SIB2, with an entry for each coverage level, and one threshold fewer."
        )
    labels = [f"{name} (entry {entry + 1})" if count > 1 else name for entry in range(count)]
    if isinstance(min(legal), int):
        return tuple(
            legal[check_integer(label, word, min(legal), max(legal))]
            for label, word in zip(labels, words, strict=True)
        )
    spellings = {one.lower(): one for one in legal}
    return tuple(
        legal[check_choice(label, spellings.get(str(word).lower(), word), legal)]
        for label, word in zip(labels, words, strict=True)
    )


def edge_db(nrs_dbm: float, threshold: int) -> float:
    """The coupling loss at a threshold of RSRP."""
    return float(nrs_dbm - _THRESHOLD_ZERO_DBM - threshold)


def words_of(fields: Mapping[str, Any], nrs_dbm: float) -> Words:
    """The SIB2 of a cell's fields, in which those by level are tuples. A setting that is None is left out."""
    words: Words = {}
    if edges_db := fields["level_edges_db"]:
        words[THRESHOLDS] = [round(edge_db(nrs_dbm, 0) - one_db) for one_db in edges_db]
    for name, (field, word) in _SETTINGS.items():
        if (value := fields[field]) is not None:
            words[name] = [*map(word, value)] if field in checks.CHOICES_BY_LEVEL else word(value)
    words[_NRS_POWER] = math.floor(fields["downlink_dbm"] - NRS_TO_CARRIER_DB + 0.5)
    parts = zip(_GAP.items(), fields["downlink_gap"] or (), strict=False)
    return words | {name: word(value) for (name, word), value in parts}


def names_of(fields: Iterable[str]) -> list[str]:
    """What SIB2 calls these fields."""
    return [_NAMES_OF_FIELDS[field] for field in fields]


def with_sib2_names(message: str) -> str:
    """The message, followed by what SIB2 calls the fields that it names."""
    named = [
        f"{field} is {name}"
        for field, name in _NAMES_OF_FIELDS.items()
        if re.search(rf"\b{field}\b", message)
    ]
    return f"{message} In SIB2, {', '.join(named)}." if named else message
