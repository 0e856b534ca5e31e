"""Open-loop power control (TS 36.213 16.2), and what the station can tell from the power that arrives.

A transmission's apparent loss is the coupling loss at which a device at full power would arrive as loud.
"""

from nbiot_gym.cell.kernels import traffic, uplink
from nbiot_gym.cell.kernels.state import Cell
from nbiot_gym.cell.settings.carrier import ONE_TONE, PREAMBLES
from nbiot_gym.cell.settings.uplink import UNKNOWN_DB, controlled_loss_db
from nbiot_gym.utils import rng
from nbiot_gym.utils.jit import Record, inline

_MOST_CONTROLLED_REPETITIONS = 2  # with more, a device sends at full power
_controlled_loss_db = inline(controlled_loss_db)


@inline
def _apparent_db(
    rules: Record, message: int, place: int, width: int, repetitions: int, loss_db: float, error_db: float
) -> float:
    at_full_db = loss_db + (rules.reduction_db[uplink.group(place, width)] if width > ONE_TONE else 0.0)
    if repetitions > _MOST_CONTROLLED_REPETITIONS:
        return float(at_full_db)
    target_dbm = rules.target_dbm[message] + rules.width_db[width]
    controlled_db = _controlled_loss_db(rules.device_dbm, target_dbm, rules.alpha[message], loss_db, error_db)
    return float(max(at_full_db, controlled_db))


@inline
def apparent_loss_db(
    rules: Record, report: Record, message: int, place: int, width: int, repetitions: int
) -> float:
    """Of a transmission on NPUSCH."""
    return _apparent_db(
        rules, message, place, width, repetitions, report.coupling_loss_db, report.rsrp_error_db
    )


@inline
def preamble_loss_db(rules: Record, report: Record) -> float:
    """The apparent loss of a preamble. Those of level 0 get louder with each try, and the others have full power."""
    if report.level > 0:
        return float(report.coupling_loss_db)
    arriving_dbm = (
        rules.target_dbm[PREAMBLES] + rules.power_step_db * (report.tries - 1) + report.rsrp_error_db
    )
    return float(max(report.coupling_loss_db, rules.device_dbm - arriving_dbm))


@inline
def report_headroom(rules: Record, report: Record) -> None:
    """Msg3 tells in which of four ranges the loss lies that the device has measured."""
    report.headroom_loss_db = UNKNOWN_DB
    for edge_db in rules.headroom_loss_db[report.level]:
        if report.coupling_loss_db + report.rsrp_error_db <= edge_db:
            report.headroom_loss_db = min(report.headroom_loss_db, edge_db)


@inline
def known_reduction_db(
    rules: Record, report: Record, message: int, place: int, width: int, repetitions: int
) -> float:
    """How far below its full power the station knows that a device sends, from its headroom."""
    most_db = report.headroom_loss_db
    return _apparent_db(rules, message, place, width, repetitions, most_db, 0.0) - float(most_db)


@inline
def hear(cell: Cell, device: int, message: int, shown_loss_db: float) -> None:
    """The station estimates a device's loss from a transmission: its apparent loss, less the known reduction."""
    rules, report = cell.rules, cell.reports[device]
    index = report.attempts + (report.transmissions << 32)
    noise = rng.normal(traffic.device_word(cell.carrier, device, traffic.ESTIMATE + message, index))
    report.shown_loss_db = shown_loss_db
    estimate_db = shown_loss_db - report.bias_db - rules.snr_noise_db * noise
    report.heard_loss_db = rules.error_share * estimate_db + (1 - rules.error_share) * report.coupling_loss_db
