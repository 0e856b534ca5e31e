"""The values that each field of a cell may have. The choices are those of TS 36.331 6.7.3."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbiot_gym.cell.settings.carrier import (
    BACKOFFS_MS,
    LEVELS,
    MAX_COUPLING_LOSS_DB,
    MAX_TRANSMISSIONS,
    TONES,
)
from nbiot_gym.cell.settings.modem import checked_modem
from nbiot_gym.cell.settings.rewards import checked_reward
from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.luts.control_link import CONTROL_CHANNELS, NPRACH_SUBCARRIERS, ControlLink
from nbiot_gym.luts.grants import check_payload
from nbiot_gym.luts.link import CHOICES as LINK_CHOICES
from nbiot_gym.luts.qos import check_bler_target
from nbiot_gym.utils.checks import (
    InputError,
    check_choice,
    check_finite,
    check_flag,
    check_integer,
    check_number,
)
from nbiot_gym.utils.file_reference import FileReference

MAX_REPORTS = 1_000_000
MAX_BLOCKS = 1000  # of a report
MAX_RATE_PER_S = 10_000.0
MAX_DEADLINE_S = 3600.0
MAX_ARRIVAL_S = 1e8
NPRACH_PERIODS_MS = (40, 80, 160, 240, 320, 640, 1280, 2560)
NPRACH_STARTS_MS = (8, 16, 32, 64, 128, 256, 512, 1024)
NPRACH_OFFSETS = (0, 12, 24, 36, 2, 18, 34)
MAX_DEVICES = 10_000_000_000
# The fields that hold a user's own values, and the range of those.
LISTS = {
    "coupling_losses_db": (0, MAX_COUPLING_LOSS_DB),
    "rsrp_dbm": (-180, -10),
    "arrivals_s": (0, MAX_ARRIVAL_S),
}
# The fields that may be a range, from which each episode draws, and that the options of `reset` fix for one.
EPISODE_FIELDS = (
    "reports",
    "rate_per_s",
    "duration_s",
    "burst_reports",
    "burst_s",
    "burst_start_s",
    "deadline_s",
)

_RANGES = {
    "rate_per_s": (0.01, MAX_RATE_PER_S),
    "burst_s": (0.001, MAX_ARRIVAL_S),
    "burst_start_s": (0, MAX_ARRIVAL_S),
    "duration_s": (0.001, MAX_ARRIVAL_S),
    "deadline_s": (0.001, MAX_DEADLINE_S),
    "energy_penalty": (0, 1e6),
    "coverage_db": (0, MAX_COUPLING_LOSS_DB),
    "device_dbm": (0, 33),
    "noise_figure_db": (0, 20),
    "device_noise_figure_db": (0, 20),
    "diversity_gain_db": (0, 20),
    "implementation_loss_db": (0, 20),
    "downlink_dbm": (-50, 61),
    "control_margin_db": (0, 40),
    "snr_bias_db": (0, 20),
    "snr_noise_db": (0, 20),
    "rsrp_error_db": (0, 20),
    "inactivity_s": (0, MAX_DEADLINE_S),
    "retry_s": (0, MAX_DEADLINE_S),
}
_WHOLE_RANGES = {
    "reports": (1, MAX_REPORTS),
    "burst_reports": (1, MAX_REPORTS),
    "devices": (1, MAX_DEVICES),
    "blocks": (1, MAX_BLOCKS),
    "max_transmissions": (1, MAX_TRANSMISSIONS),
    "p0_dbm": (-126, 24),
}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "control": ("ideal", "simulated"),
    "operation_mode": LINK_CHOICES["operation_mode"],
    "signalling": ("none", "connection", "early-data"),
    "preamble_format": (0, 1),
    "max_attempts": (3, 4, 5, 6, 7, 8, 10, 20, 50, 100, 200),
    "backoff_ms": BACKOFFS_MS,
    "preamble_target_dbm": tuple(range(-120, -89, 2)),
    "power_step_db": (0, 2, 4, 6),
    "msg3_offset_db": tuple(range(-2, 13, 2)),
    "alpha": (0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1),
}
CHOICES_BY_LEVEL: dict[str, tuple[Any, ...]] = {
    "nprach_period_ms": NPRACH_PERIODS_MS,
    "nprach_repetitions": CONTROL_CHANNELS["nprach"].repetitions,
    "nprach_subcarriers": NPRACH_SUBCARRIERS,
    "nprach_start_ms": NPRACH_STARTS_MS,
    "nprach_offset": NPRACH_OFFSETS,
    "attempts_per_level": (3, 4, 5, 6, 7, 8, 10),
    "r_max": CONTROL_CHANNELS["npdcch"].repetitions,
    "search_space_factor": (1.5, 2, 4, 8, 16, 32, 48, 64),
    "search_space_offset": (0, 0.125, 0.25, 0.375),
    "response_window_periods": (2, 3, 4, 5, 6, 7, 8, 10),
    "contention_periods": (1, 2, 3, 4, 8, 16, 32, 64),
    "ack_repetitions": CONTROL_CHANNELS["ack"].repetitions,
    "subcarrier_khz": (15, 3.75),
}
_ALWAYS_BY_LEVEL = ("nprach_period_ms", "nprach_repetitions")  # the others keep a single number as one
_EDGES_DB = (-20, 200)  # all that SIB2's thresholds and powers can give
GAP_PARTS = {
    "least R_max": (32, 64, 128, 256),
    "period in ms": (64, 128, 256, 512),
    "share": (0.125, 0.25, 0.375, 0.5),
}


def legal_values(name: str) -> Sequence[Any]:
    """Those of a field that has few, or of each level of it."""
    if name in _WHOLE_RANGES:
        return range(_WHOLE_RANGES[name][0], _WHOLE_RANGES[name][1] + 1)
    return (_CHOICES | CHOICES_BY_LEVEL)[name]


def checked(name: str, given: Any, levels: int = LEVELS) -> Any:
    """A field's value in the form that a scenario with this many coverage levels keeps."""
    if name == "signalling" and given is None:  # which is what --set and TOML files make of the word
        return "none"
    if name in EPISODE_FIELDS and isinstance(given, tuple | list | np.ndarray):
        return _range(name, given)
    if name in _RANGES:
        return check_number(name, given, *_RANGES[name])
    if name in _WHOLE_RANGES:
        return check_integer(name, given, *_WHOLE_RANGES[name])
    if name in _CHOICES:
        return check_choice(name, given, _CHOICES[name])
    if name in CHOICES_BY_LEVEL:
        return _by_level(name, given, levels)
    return _OTHERS[name](name, given)


def _range(name: str, given: Any) -> tuple[Any, ...]:
    is_pair = np.asarray(given, dtype=object).shape == (2,)
    ends = tuple(checked(name, end) for end in given) if is_pair else ()
    if not ends or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number or a pair (low, high), low first; got {given!r:.200}.")
    return ends


def _by_level(name: str, given: Any, levels: int) -> Any:
    if not isinstance(given, tuple | list):
        value = check_choice(name, given, CHOICES_BY_LEVEL[name])
        return levels * (value,) if name in _ALWAYS_BY_LEVEL else value
    if len(given) != levels:
        count = ("a list of one", "two", "three")[levels - 1]
        raise InputError(
            f"{name} must be one number, or {count}, one for each coverage level; got {given!r}."
        )
    return tuple(check_choice(name, value, CHOICES_BY_LEVEL[name]) for value in given)


def check_rising_repetitions(repetitions: tuple[int, ...], name: str = "nprach_repetitions") -> None:
    """TS 36.331 6.7.3.2."""
    if not (np.diff(repetitions) > 0).all():
        legal = ", ".join(map(str, CHOICES_BY_LEVEL["nprach_repetitions"]))
        raise InputError(
            f"{name} must rise with the coverage level; got {repetitions}. Give each level one of {legal}, "
            "in that order."
        )


def _edges(name: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, tuple | list) and len(given) < LEVELS:
        edges_db = [check_number(name, value, *_EDGES_DB) for value in given]
        if edges_db == sorted(edges_db):
            return tuple(edges_db)
    raise InputError(
        f"{name} must be a pair (low, high) in dB, low first, or a shorter list for fewer levels; got {given!r}."
    )


def _rising_pair(name: str, given: Any) -> tuple[float, float]:
    if isinstance(given, tuple | list) and len(given) == 2:
        low_db, high_db = (check_number(name, value, 0, MAX_COUPLING_LOSS_DB) for value in given)
        if low_db <= high_db:
            return low_db, high_db
    raise InputError(f"{name} must be a pair (low, high) in dB, low first; got {given!r}.")


def _loss_or_pair(name: str, given: Any) -> float | tuple[float, float]:
    is_pair = isinstance(given, tuple | list)
    return _rising_pair(name, given) if is_pair else check_number(name, given, 0, MAX_COUPLING_LOSS_DB)


def _normal(name: str, given: Any) -> tuple[float, float]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{name} must be (mean, deviation) or None; got {given!r}.")
    return (
        check_number(f"The mean of {name}", given[0], 0, MAX_COUPLING_LOSS_DB),
        check_number(f"The deviation of {name}", given[1], 0.01, 50),
    )


def _gap(name: str, given: Any) -> tuple[Any, ...]:
    if not isinstance(given, tuple | list) or len(given) != len(GAP_PARTS):
        raise InputError(
            f"{name} must be ({', '.join(GAP_PARTS)}), such as (128, 128, 0.25), or None; got {given!r}."
        )
    return tuple(
        check_choice(f"The {part} of {name}", value, choices)
        for (part, choices), value in zip(GAP_PARTS.items(), given, strict=True)
    )


def _own_values(name: str, given: Any) -> tuple[float, ...]:
    least, most = LISTS[name]
    if isinstance(given, str | os.PathLike | Mapping):
        from nbiot_gym.cell.settings import own_files

        if name == "arrivals_s":
            given = own_files.read_arrivals_s(given, MAX_REPORTS)
        elif name == "rsrp_dbm":
            given = own_files.read_rsrp_dbm(given, least, most, MAX_REPORTS)
        else:
            given = own_files.read_coupling_losses_db(given, most, MAX_REPORTS)
    if isinstance(given, Sequence) and len(given) > MAX_REPORTS:
        raise InputError(f"{name} has {len(given):,} values, and the limit is {MAX_REPORTS:,}. Give fewer.")
    values = check_finite(name, given)
    if values.ndim != 1 or not 1 <= len(values) <= MAX_REPORTS:
        raise InputError(
            f"{name} must be a list of 1 to {MAX_REPORTS:,} numbers; got the shape {values.shape}."
        )
    if (outside := (values < least) | (values > most)).any():
        raise InputError(
            f"{name} must lie from {least:g} to {most:g}; entry {outside.argmax() + 1} is {values[outside][0]:g}."
        )
    return tuple(values.tolist())


def _uplink_table(name: str, given: Any) -> BlerTable:
    """The user's curves, as a table of the plain link of as many tones."""
    if not isinstance(given, BlerTable | str | os.PathLike | Mapping | FileReference):
        raise InputError(f"{name} must be a path, a file reference, a BlerTable or None; got {given!r}.")
    table = given if isinstance(given, BlerTable) else BlerTable.load(given)
    if table.link.downlink or isinstance(table.link, ControlLink):
        raise InputError(
            f"{name} is the uplink's table, but {table.name} is not one of NPUSCH. Give one that is."
        )
    plain = Link(tones=1 if table.link.tones == 1 else TONES)
    if table.link.antennas > 1 or not table.link.is_plain_awgn:
        warnings.warn(
            f"The table {table.name} already holds what diversity_gain_db or implementation_loss_db stand for "
            f"({table.link.differences(plain)}). Both still apply, so set to 0 what it would count twice.",
            stacklevel=1,
        )
    return table if table.link == plain else BlerTable(table.curves, plain, table.made_by, name=table.name)


_OTHERS: dict[str, Any] = {
    "name": lambda _, given: str(given),
    "tbs": lambda _, given: check_payload(Link(), given),
    "bler_target": lambda _, given: check_bler_target(given),
    "modem": lambda _, given: checked_modem(given),
    "level_edges_db": _edges,
    "coupling_loss_db": _loss_or_pair,
    "coupling_loss_normal_db": _normal,
    "downlink_gap": _gap,
    "lut": _uplink_table,
    "reward": lambda _, given: checked_reward(given),
    "anchor": check_flag,
    "power_control": check_flag,
} | dict.fromkeys(LISTS, _own_values)
