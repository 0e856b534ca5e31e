"""The formats in which each message but data can be sent: how long each is, what it needs, and how it fails."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.cell.settings import budget
from nbiot_gym.cell.settings.carrier import LOSS_STEP_DB
from nbiot_gym.cell.settings.scenario import MSG3_BITS, CellScenario
from nbiot_gym.luts import BlerTable, ControlTable, Curve, Link
from nbiot_gym.luts.control_link import MISSED_TARGET, control_link
from nbiot_gym.luts.shipped import fading_control_link
from nbiot_gym.utils.arrays import Ints

_IDEAL_BLER = 0.1  # at which ideal control reads the AWGN table, after `control_margin_db` is taken off
# The bits and I_TBS of the block that stands for a DCI: 40 bits with its CRC, in one subframe.
_IDEAL_DCI = (16, 0)
_FADING_ITBS = 4  # of the downlink's tables under fading
_MSG3_LEVELS = (0, 1, 6)  # those at which it takes 4, 3 or 1 RUs (TS 36.213 table 16.3.3-1)
# Up to each size in bits, the RUs that a Msg3 with early data can have (TS 36.213 16.3.3).
_EARLY_UNITS = {584: (3, 4, 5, 6, 8), 680: (3, 4, 5, 8, 10), 1000: (4, 5, 6, 8, 10)}
_DEVIATIONS = 5  # how far an estimate's error is followed


class Format(NamedTuple):
    """One way to send a message.

    Attributes:
        length: In subframes on the downlink, and in ms on the uplink.
        repetitions: 0 for an ideal NPDSCH message, so that those of one length are one format, and none is a DCI's.
        reach_db: The highest coupling loss, as the station has heard it, for which it is good enough.
        curve: Its failures by SNR, or None if it never fails.
        snr_db: The SNR on that curve at a coupling loss of 0 dB.
    """

    length: int
    repetitions: int
    reach_db: float
    curve: Curve | None
    snr_db: float


def shortest(formats: Sequence[Format], coupling_loss_db: Any) -> Ints:
    """For each loss, the index of the first format that reaches it, or else of the last."""
    reaches_db = [one.reach_db for one in formats]
    return np.asarray(np.minimum(np.searchsorted(reaches_db, coupling_loss_db), len(formats) - 1))


def _worth_sending(formats: Iterable[Format]) -> list[Format]:
    """By length, without those that reach no further than a shorter one."""
    kept: list[Format] = []
    for one in sorted(formats, key=lambda one: one.length):
        if not kept or one.reach_db > kept[-1].reach_db:
            kept.append(one)
    return kept


@lru_cache(maxsize=4096)
def _needed_db(curve: Curve, target: float, deviation_db: float) -> float:
    """The estimated SNR from which this share fails, if the estimate has a Gaussian error."""
    if deviation_db < LOSS_STEP_DB:
        return float(curve.required_snr_db(target))
    errors_db = np.arange(-_DEVIATIONS * deviation_db, _DEVIATIONS * deviation_db, LOSS_STEP_DB)
    weights = np.exp(-0.5 * (errors_db / deviation_db) ** 2)
    snrs_db = np.arange(
        curve.snr_db[0] + errors_db[0], curve.snr_db[-1] + 2 * errors_db[-1] + 1, LOSS_STEP_DB
    )
    is_enough = np.correlate(curve.bler(snrs_db), weights / weights.sum()) <= target
    return float(snrs_db[is_enough.argmax()] - errors_db[0]) if is_enough.any() else math.inf


def _fallible(length: int, repetitions: int, curve: Curve, snr_db: float, deviation_db: float) -> Format:
    return Format(length, repetitions, snr_db - _needed_db(curve, MISSED_TARGET, deviation_db), curve, snr_db)


def _ideal(scenario: CellScenario, subframes: int, repetitions: int, curve: Curve) -> Format:
    reach_db = budget.downlink_snr_db(scenario, scenario.control_margin_db) - _needed_db(
        curve, _IDEAL_BLER, 0.0
    )
    return Format(subframes, repetitions, reach_db, None, 0.0)


def _awgn_downlink(scenario: CellScenario) -> BlerTable:
    return BlerTable.shipped(direction="downlink", operation_mode=scenario.operation_mode)


def _control_curves(control: str, **fields: Any) -> dict[int, Curve]:
    return ControlTable.shipped(control, **fields).curves


def of_dci(scenario: CellScenario) -> list[Format]:
    """One for each number of repetitions."""
    curves = _control_curves("npdcch", operation_mode=scenario.operation_mode)
    if not scenario.is_simulated:
        return [_ideal(scenario, nr, nr, _awgn_downlink(scenario).curve(*_IDEAL_DCI, nr)) for nr in curves]
    snr_db = budget.downlink_snr_db(scenario, 0.0)
    return [_fallible(nr, nr, curve, snr_db, scenario.heard_error_db) for nr, curve in curves.items()]


def _fading_downlink(scenario: CellScenario) -> BlerTable:
    return BlerTable.for_link(fading_control_link("npdcch", operation_mode=scenario.operation_mode).data_link)


def most_downlink_bits(scenario: CellScenario) -> int:
    """The largest block that `of_downlink` has formats for."""
    table = _fading_downlink(scenario) if scenario.is_simulated else _awgn_downlink(scenario)
    return max(tbs for tbs, _, _ in table.curves)


def of_downlink(scenario: CellScenario, bits: int) -> list[Format]:
    """Of an NPDSCH message."""
    if not scenario.is_simulated:
        return _worth_sending(
            _ideal(scenario, one.ru, 0, one.curve) for one in _awgn_downlink(scenario).options(bits)
        )
    snr_db = budget.downlink_snr_db(scenario, 0.0)
    return _worth_sending(
        _fallible(one.ru, one.nr, one.curve, snr_db, scenario.heard_error_db)
        for one in _fading_downlink(scenario).options(bits)
        if one.itbs == _FADING_ITBS
    )


def of_uplink(scenario: CellScenario, bits: int, spacing_khz: float) -> list[Format]:
    """Of Msg3 and its like, on a single tone or subcarrier."""
    table, link = BlerTable.shipped(), Link(spacing_khz=spacing_khz)
    if own := scenario.own_table(1):
        table = own.filled_from(table)
    if bits == MSG3_BITS:
        options = [one for one in table.options(bits) if one.itbs in _MSG3_LEVELS]
    else:
        units = next(units for most, units in _EARLY_UNITS.items() if bits <= most)
        options = [one for one in table.options(bits) if one.ru // one.nr in units]
    snr_db = budget.uplink_snr_db(scenario, 0.0, budget.single_tones(link))
    return _worth_sending(
        _fallible(int(one.ru * link.ru_ms), one.nr, one.curve, snr_db, scenario.heard_error_db)
        for one in options
    )


def _of_detector(scenario: CellScenario, control: str, **fields: Any) -> dict[int, Format]:
    link = control_link(control, **fields)
    snr_db = budget.antenna_snr_db(scenario, 0.0, budget.single_tones(link))
    formats = {
        nr: _fallible(math.ceil(round(nr * link.ru_ms, 6)), nr, curve, snr_db, 0.0)
        for nr, curve in _control_curves(control, **fields).items()
    }
    return formats if scenario.is_simulated else {nr: one._replace(curve=None) for nr, one in formats.items()}


def of_preamble(scenario: CellScenario) -> list[Format]:
    """Each level's."""
    formats = _of_detector(scenario, "nprach", preamble_format=scenario.preamble_format)
    return [formats[repetitions] for repetitions in scenario.by_level("nprach_repetitions")]


def of_ack(scenario: CellScenario, spacing_khz: float) -> dict[int, Format]:
    """By repetitions."""
    return _of_detector(scenario, "ack", spacing_khz=spacing_khz)
