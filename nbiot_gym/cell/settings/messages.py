"""Which format the station gives each message, by the coupling loss that it has heard; and how that format fails."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nbiot_gym.cell.settings import carrier, downlink, formats
from nbiot_gym.cell.settings.carrier import GRANT, LEVELS, LOSS_POINTS, LOSSES_DB, MESSAGES, MSG2, TONES
from nbiot_gym.cell.settings.coverage import coverage_db, level_of, worst_of_levels_db
from nbiot_gym.cell.settings.formats import Format
from nbiot_gym.cell.settings.scenario import MSG3_BITS, AccessScenario, CellScenario
from nbiot_gym.utils.arrays import Ints
from nbiot_gym.utils.records import padded

_ANSWER_BITS = 56  # in Msg2, for each preamble
_BACKOFF_BITS = 8  # in Msg2, unless there is no backoff
_MSG4_BITS = 160
_EARLY_MSG4_BITS = 80
_STATUS_BITS = 24
_ACCEPT_BITS = 112
_RELEASE_BITS = 40
_BEYOND_COVERAGE_DB = 3  # no message is sized for more loss than that, however many were missed
_MOST_FORMATS = 256
_CAPTURE_DB = 10.0  # nearer than this, two devices on a preamble can give the delay of neither
_LONG_PREAMBLE_REPETITIONS = 64
_WINDOW_DELAYS_MS = (3, 40)  # from a preamble's end until Msg2 may start; the second after a long preamble


class _Numbering:
    """Gives each format a number, by which the kernels know it."""

    def __init__(self, most_db: float) -> None:
        self._most_db = most_db
        self._numbers: dict[Format, int] = {}
        self._stronger: dict[int, int] = {}

    def number(self, one: Format) -> int:
        return self._numbers.setdefault(one._replace(reach_db=0), len(self._numbers))

    def by_loss(self, options: Sequence[Format], losses_db: Any) -> Ints:
        """The number of the shortest option for each loss. After a miss, one of twice the length takes its place."""
        options = options[: int(formats.shortest(options, self._most_db)) + 1]
        numbers = np.array([self.number(one) for one in options])
        lengths = np.array([one.length for one in options])
        doubled = np.minimum(np.searchsorted(lengths, 2 * lengths), len(options) - 1)
        for number, stronger in zip(numbers.tolist(), numbers[doubled].tolist(), strict=True):
            self._stronger.setdefault(number, stronger)
        return np.asarray(numbers[formats.shortest(options, losses_db)])

    def rules(self) -> dict[str, Any]:
        failure = np.zeros((_MOST_FORMATS, LOSS_POINTS), np.float32)
        for one, number in self._numbers.items():
            failure[number] = one.curve.bler(one.snr_db - LOSSES_DB) if one.curve else 0
        columns = {
            "length": [one.length for one in self._numbers],
            "repetitions": [one.repetitions for one in self._numbers],
            "stronger": [self._stronger.get(number, number) for number in self._numbers.values()],
        }
        return {name: padded(np.array(values), (_MOST_FORMATS,)) for name, values in columns.items()} | {
            "failure": failure
        }


def _dcis(scenario: CellScenario, level: int) -> list[Format]:
    """The candidates of a level's search space."""
    r_max = downlink.r_max(scenario)[level]
    return [one for one in formats.of_dci(scenario) if r_max // downlink.CANDIDATES <= one.length <= r_max]


def control_repetitions(scenario: CellScenario, coupling_loss_db: float) -> int:
    """Of a DCI to a device that has measured this loss, and that the station has heard at it."""
    dcis = _dcis(scenario, int(level_of(scenario.level_edges_db, coupling_loss_db)))
    return dcis[formats.shortest(dcis, coupling_loss_db)].length


def _ack(scenario: CellScenario, level: int) -> Format:
    acks = formats.of_ack(scenario, scenario.by_level("subcarrier_khz")[level])
    if scenario.ack_repetitions is not None:
        return acks[scenario.by_level("ack_repetitions")[level]]
    if not scenario.is_simulated:
        return acks[scenario.by_level("nprach_repetitions")[level]]
    options = [*acks.values()]
    return options[formats.shortest(options, worst_of_levels_db(scenario)[level])]


def rules_of(scenario: CellScenario) -> dict[str, Any]:
    """What `kernels.messages` and `kernels.random_access` read.

    `format` is by (message, level, heard loss), and `msg2_format` by (preambles answered, level, heard loss).
    `length`, `repetitions` and `stronger` are by format, and `failure` by (format, true loss).
    """
    worst_db, is_simulated = worst_of_levels_db(scenario), scenario.is_simulated
    numbering = _Numbering(coverage_db(scenario) + _BEYOND_COVERAGE_DB if is_simulated else worst_db[-1])
    backoff_bits = _BACKOFF_BITS * (scenario.backoff_ms > 0 or isinstance(scenario, AccessScenario))
    most_answers = min((formats.most_downlink_bits(scenario) - backoff_bits) // _ANSWER_BITS, TONES)
    msg2s = [
        formats.of_downlink(scenario, backoff_bits + _ANSWER_BITS * (more + 1))
        for more in range(most_answers)
    ]
    downlink_bits = {
        carrier.MSG4: _EARLY_MSG4_BITS if scenario.sends_early else _MSG4_BITS,
        carrier.STATUS: _STATUS_BITS,
        carrier.ACCEPT: _ACCEPT_BITS,
        carrier.RELEASE: _RELEASE_BITS,
    }
    chosen = np.zeros((len(MESSAGES), LEVELS, LOSS_POINTS), np.uint8)
    msg2_chosen = np.zeros((TONES + 1, LEVELS, LOSS_POINTS), np.uint8)
    for message, bits in downlink_bits.items():
        chosen[message] = numbering.by_loss(formats.of_downlink(scenario, bits), LOSSES_DB)
    numbering.by_loss(
        formats.of_dci(scenario), LOSSES_DB
    )  # so that a level's longest has the next as its stronger
    for level, spacing_khz in enumerate(scenario.by_level("subcarrier_khz")):
        # An ideal station learns nothing from a preamble, and serves its device as the worst of its level.
        unknown_db = LOSSES_DB if is_simulated else worst_db[level]
        dcis, msg3s = _dcis(scenario, level), formats.of_uplink(scenario, scenario.msg3_bits, spacing_khz)
        chosen[MSG2 + GRANT : carrier.ACK : carrier.NEXT, level] = numbering.by_loss(dcis, LOSSES_DB)
        chosen[MSG2 + GRANT, level] = numbering.by_loss(dcis, unknown_db)
        for answers, options in enumerate(msg2s, 1):
            msg2_chosen[answers, level] = numbering.by_loss(options, unknown_db)
        chosen[carrier.MSG3, level] = numbering.by_loss(msg3s, unknown_db)
        statuses = formats.of_uplink(scenario, MSG3_BITS, spacing_khz)
        chosen[carrier.UL_STATUS, level] = numbering.by_loss(statuses, LOSSES_DB)
        chosen[carrier.ACK, level] = numbering.number(_ack(scenario, level))
        chosen[carrier.PREAMBLES, level] = numbering.number(formats.of_preamble(scenario)[level])
    return numbering.rules() | {
        "format": chosen,
        "msg2_format": msg2_chosen,
        "most_answers": most_answers,
        "error_share": float(is_simulated),  # of the estimate's errors, in the loss that the station hears
        "snr_noise_db": scenario.snr_noise_db,
        "msg3_sends": carrier.MOST_SENDS if is_simulated else 1,
        "capture_ratio": 10 ** (_CAPTURE_DB / 10) if is_simulated else np.inf,
        "window_delay_ms": [
            _WINDOW_DELAYS_MS[int(nr >= _LONG_PREAMBLE_REPETITIONS)]
            for nr in scenario.by_level("nprach_repetitions")
        ],
    }
