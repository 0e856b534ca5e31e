"""The uplink: where a transmission of each width may lie, and at what power it is sent (TS 36.213 16.2)."""

from typing import Any

import numpy as np

from nbiot_gym.cell.settings import budget
from nbiot_gym.cell.settings.carrier import (
    DATA,
    GROUPS,
    MESSAGES,
    MSG3,
    ONE_SUBCARRIER,
    ONE_TONE,
    PREAMBLES,
    SUBCARRIERS,
    SUBCARRIERS_PER_TONE,
    TONES,
    UL_STATUS,
    WIDTH_SUBCARRIERS,
    WIDTH_TONES,
)
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.radio.timing import DOWNLINK_TO_ACK_MS
from nbiot_gym.utils.arrays import Floats, Ints
from nbiot_gym.utils.records import padded

UNKNOWN_DB = 1e3  # a loss or a power beyond all that occur
# The first subcarriers and the delays that a DCI can name for an ACK, at 3.75 kHz and at 15 (TS 36.213 16.4.2).
ACK_PLACES = np.array([range(38, 46), [0, 4, 8, 12] * 2])
ACK_DELAYS_MS = DOWNLINK_TO_ACK_MS + np.array([(0, 8, 8, 8), (0, 2, 4, 5)])

_KEPT_FOR_ACKS = {ONE_SUBCARRIER: 10, ONE_TONE: 0}  # a tone that no single device's data holds for long
# Single tones are given in these orders, which leave for last those that ACKs and NPRACH use.
_TONE_ORDERS = {
    ONE_SUBCARRIER: (8, 7, 6, 5, 4, 3, 2, 1, 0, 9, 10, 11),
    ONE_TONE: (4, 5, 3, 2, 1, 6, 7, 8, 0, 9, 10, 11),
}
# By `GROUPS`, what a device may take off its power; at 14 dBm, and above (TS 36.101 6.2.3F).
_REDUCTIONS_DB = ((0.5, 0.5, 0.5, 0.5, 1, 1, 1.5), (0.5, 0, 0, 0.5, 1, 1, 2))
_LOWEST_CLASS_DBM = 14
_HEADROOM_EDGES_DB = ((11, 8, 5), (6, -2, -10), (6, -2, -10))  # of the report in Msg3, by level


def single_widths(scenario: CellScenario) -> Ints:
    """By level, the width of all that is sent on a single tone or subcarrier."""
    return np.where(scenario.by_level("subcarrier_khz") == Link.spacing_khz, ONE_TONE, ONE_SUBCARRIER)


def books_acks(scenario: CellScenario) -> bool:
    """Whether an ACK takes a tone. In an ideal cell without signalling, it takes only time and energy."""
    return scenario.is_simulated or scenario.signalling != "none"


def _reductions_db(scenario: CellScenario) -> Floats:
    return np.asarray(
        np.multiply(_REDUCTIONS_DB[scenario.device_dbm > _LOWEST_CLASS_DBM], scenario.power_control)
    )


def spreading_db(scenario: CellScenario) -> Floats:
    """By the action's width, the most that it takes off the SNR of a single tone."""
    most_db = {
        tones: reduction_db for (_, tones), reduction_db in zip(GROUPS, _reductions_db(scenario), strict=True)
    }
    return np.array([10 * np.log10(tones) + most_db.get(tones, 0) for tones in WIDTH_TONES])


def rules_of(scenario: CellScenario) -> dict[str, Any]:
    """What `kernels.uplink` and `kernels.power` read."""
    tones = WIDTH_SUBCARRIERS / SUBCARRIERS_PER_TONE
    links = [Link(spacing_khz=3.75), *(Link(tones=int(count)) for count in WIDTH_TONES[ONE_TONE:])]
    places = [_places(scenario, width) for width in range(len(links))]
    return _power(scenario) | {
        "single_width": single_widths(scenario),
        "books_acks": books_acks(scenario),
        "places": [padded(one, (SUBCARRIERS,)) for one in places],
        "place_counts": [len(one) for one in places],
        "ru_ms": [int(link.ru_ms) for link in links],
        "width_db": 10 * np.log10(tones),
        "snr_at_no_loss_db": [budget.uplink_snr_db(scenario, 0.0, count) for count in tones],
    }


def _places(scenario: CellScenario, width: int) -> Ints:
    """The first subcarriers that data of this width can have. Of two that can start together, the earlier wins."""
    places = np.arange(0, SUBCARRIERS, WIDTH_SUBCARRIERS[width])
    if not books_acks(scenario) or width not in _TONE_ORDERS:
        return places
    kept = [_KEPT_FOR_ACKS[single] for single in single_widths(scenario)]
    return np.asarray(
        places.reshape(TONES, -1)[[tone for tone in _TONE_ORDERS[width] if tone not in kept]].ravel()
    )


def _power(scenario: CellScenario) -> dict[str, Any]:
    """By message, the power at which it is meant to arrive on one tone, and the share of the loss that is made up."""
    targets_dbm, alphas = np.full(len(MESSAGES), float(scenario.p0_dbm)), np.ones(len(MESSAGES))
    targets_dbm[MSG3] = scenario.preamble_target_dbm + scenario.msg3_offset_db
    targets_dbm[PREAMBLES] = scenario.preamble_target_dbm - 10 * np.log10(scenario.nprach_repetitions[0])
    alphas[[DATA, UL_STATUS]] = scenario.alpha
    return {
        "device_dbm": scenario.device_dbm,
        "target_dbm": targets_dbm if scenario.power_control else np.full(len(MESSAGES), UNKNOWN_DB),
        "alpha": alphas,
        "power_step_db": scenario.power_step_db,
        "reduction_db": _reductions_db(scenario),
        "headroom_loss_db": _headroom_losses_db(scenario),
    }


def _headroom_losses_db(scenario: CellScenario) -> Floats:
    """By level, the measured losses at which the reported headroom changes, rising."""
    room_db = scenario.device_dbm - scenario.p0_dbm - np.array(_HEADROOM_EDGES_DB)
    return np.asarray(room_db / scenario.alpha if scenario.alpha else np.full(room_db.shape, UNKNOWN_DB))


def controlled_loss_db(
    device_dbm: float, target_dbm: float, alpha: float, loss_db: float, error_db: float
) -> float:
    """The loss at which full power would arrive as loud as power control asks. `error_db` is the device's own."""
    arriving_dbm = target_dbm + alpha * error_db + (alpha - 1) * loss_db
    return device_dbm - arriving_dbm


def one_tone_table(scenario: CellScenario) -> BlerTable:
    """The error rates of a report's blocks on one tone."""
    return BlerTable.for_link(scenario.link_scenario().link, scenario.own_table(1))
