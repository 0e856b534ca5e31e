"""A device's own account: the time and the energy that it spends, its report's fate, and its going to sleep."""

from nbiot_gym.cell.kernels import state, traffic
from nbiot_gym.cell.kernels.state import DELIVERED, LATE, NEVER_MS, NOBODY, OUT_OF_COVERAGE, Cell
from nbiot_gym.cell.settings.carrier import DATA, MSG3
from nbiot_gym.radio.energy import energy_mj
from nbiot_gym.utils.jit import Record, inline, kernel

_energy_mj = inline(energy_mj)


@inline
def is_awake(report: Record) -> bool:
    """Of a report that has arrived."""
    return bool(report.asleep_ms == NOBODY)


@inline
def is_covered(rules: Record, report: Record) -> bool:
    """Whether the station can hear the device at all."""
    return bool(report.coupling_loss_db <= rules.coverage_db)


@inline
def _spend(
    cell: Cell, report: Record, transmit_ms: int, receive_ms: int, wait_ms: int, transmit_mw: float
) -> None:
    if is_awake(report):
        rules = cell.rules
        spent_mj = _energy_mj(transmit_ms, receive_ms, wait_ms, transmit_mw, rules.receive_mw, rules.wait_mw)
        report.energy_mj += spent_mj
        cell.carrier.energy_mj += spent_mj
        report.transmit_ms += transmit_ms
        report.receive_ms += receive_ms
        cell.carrier.reward -= rules.penalty_per_mj * spent_mj


@inline
def transmit(cell: Cell, report: Record, length_ms: int, pauses_ms: int, apparent_db: float) -> None:
    """Charge a transmission at the power that gives this apparent loss. In its pauses the device receives."""
    below_full_db = apparent_db - report.coupling_loss_db
    amplifier_mw = cell.rules.amplifier_mw * (10 ** (-below_full_db / 10) if below_full_db else 1.0)
    _spend(cell, report, length_ms, pauses_ms, 0, cell.rules.transmit_mw + amplifier_mw)


@inline
def receive(cell: Cell, report: Record, length_ms: int) -> None:
    """Charge this much receiving."""
    _spend(cell, report, 0, length_ms, 0, 0.0)


@inline
def stop_listening(cell: Cell, report: Record, time_ms: int) -> None:
    """Charge the search spaces that it has monitored since `listening_ms`."""
    listened_ms = max(time_ms - report.listening_ms, 0)
    receive(cell, report, round(cell.rules.monitored_share[report.level] * listened_ms))
    report.listening_ms = NEVER_MS


@kernel
def sleep(cell: Cell, report: Record, time_ms: int) -> None:
    """Close its account. All the time in which it neither sent nor received, it waited."""
    if is_awake(report):
        stop_listening(cell, report, time_ms)
        _spend(
            cell,
            report,
            0,
            0,
            max(time_ms - report.arrival_ms - report.transmit_ms - report.receive_ms, 0),
            0.0,
        )
        report.asleep_ms = time_ms
        cell.carrier.asleep += 1


@kernel
def finish(cell: Cell, report: Record, time_ms: int, fate: int) -> None:
    """Give a pending report its fate. Whatever comes after its deadline makes it late."""
    rules, carrier = cell.rules, cell.carrier
    if time_ms > report.deadline_ms:
        fate = LATE
    report.fate = fate if is_covered(rules, report) else OUT_OF_COVERAGE
    report.end_ms = min(time_ms, report.deadline_ms)
    awaits_release = report.message == DATA and rules.releases
    awaits_msg4 = report.message == MSG3 and fate == DELIVERED
    if not (awaits_release or awaits_msg4):
        sleep(cell, report, report.end_ms)
    if fate == DELIVERED:
        carrier.delivered += 1
        carrier.delivered_by_level[traffic.level_at(rules, report.coupling_loss_db)] += 1
        carrier.latency_ms += time_ms - report.arrival_ms
        carrier.reward += 1 - 0.5 * (time_ms - report.arrival_ms) / (report.deadline_ms - report.arrival_ms)
        state.count(cell, state.REPORT_DELIVERED, report.level, time_ms)
    else:
        carrier.missed += 1
        carrier.missed_connected += report.connected_ms != state.NOBODY
