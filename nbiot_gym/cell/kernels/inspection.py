"""A view of a cell's reports, for code outside the simulator such as a critic in training.

It tells the truth, which a base station does not know. So it is not for a policy.
"""

from typing import NamedTuple

from nbiot_gym.cell.kernels import messages, state
from nbiot_gym.cell.kernels.state import NOBODY, Cell
from nbiot_gym.cell.settings.carrier import DATA, GRANT
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.utils.jit import inline


class PendingReport(NamedTuple):
    """A report that has no fate yet.

    Attributes:
        needs_access: Its device has yet to get an answer to a preamble.
        is_decided: Nothing more will be sent for it, and at `ready_ms` it gets its fate.
        is_complete: Its last block has been decoded, or will be by `ready_ms`.
        ready_ms: When it arrives, or when what its device is doing ends. Now, if the device waits.
        snr_db: On one tone or subcarrier, at full power.
        ru_ms: The time that an RU takes there.
        control_repetitions: The downlink subframes that a grant to it takes.
        blocks_left: The current block included.
        is_retransmission: The current block has been sent, and has failed.
        progress: In that case, the share of what decodes the block that the receiver has combined.
    """

    has_arrived: bool
    needs_access: bool
    is_connected: bool
    is_decided: bool
    is_complete: bool
    ready_ms: int
    deadline_ms: int
    snr_db: float
    ru_ms: int
    control_repetitions: int
    blocks_left: int
    is_retransmission: bool
    progress: float


@inline
def oldest_open(cell: Cell) -> int:
    """Every report before this one has a fate."""
    oldest = int(cell.carrier.reports)
    for traffic in range(cell.rules.classes):
        oldest = min(oldest, cell.carrier.oldest[traffic])
    return oldest


@inline
def pending_report(tables: Tables, cell: Cell, device: int) -> PendingReport:
    """At a decision, a report whose fate is `PENDING`."""
    rules, carrier, report = tables.rules[0], cell.carrier, cell.reports[device]
    has_arrived, index = device < carrier.arrived, report.connection
    is_connected = index != NOBODY
    width = rules.single_width[report.level]
    dci = messages.format_for(rules, DATA + GRANT, report.level, report.coupling_loss_db, 0)
    return PendingReport(
        has_arrived=has_arrived,
        needs_access=not has_arrived or report.alarm == state.PREAMBLE_ENDS,
        is_connected=is_connected,
        is_decided=has_arrived and state.FATE_AT_ALARM[report.alarm] != state.PENDING,
        is_complete=has_arrived and report.alarm == state.COMPLETES,
        ready_ms=max(report.alarm_ms, carrier.now_ms) if has_arrived else report.arrival_ms,
        deadline_ms=report.deadline_ms,
        snr_db=rules.snr_at_no_loss_db[width] - report.coupling_loss_db,
        ru_ms=rules.ru_ms[width],
        control_repetitions=rules.length[dci],
        blocks_left=tables.harq_rules[report.traffic, 0].blocks
        - (cell.connections[index].episode.block if is_connected else 0),
        is_retransmission=is_connected and is_retransmission(cell.connections[index].sent.attempt),
        progress=cell.connections[index].block.progress if is_connected else 0.0,
    )
