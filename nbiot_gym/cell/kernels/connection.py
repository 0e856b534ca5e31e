"""A connected device. Its report is an episode of `NPUSCH-v0`, stepped by that environment's own functions."""

from nbiot_gym.cell.kernels import messages, power, queues, release, state, traffic, uplink
from nbiot_gym.cell.kernels.state import NOBODY, Cell
from nbiot_gym.cell.settings.carrier import (
    DATA,
    MOST_SENDS,
    ONE_SUBCARRIER,
    ONE_TONE,
    THREE_TONES,
    WIDTH_TONES,
)
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.links import table_link
from nbiot_gym.luts.grants import NO_CELL, grant_ru
from nbiot_gym.radio import timing
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.sim import harq
from nbiot_gym.utils.jit import Record, inline, kernel

_grant_ru = inline(grant_ru)


@inline
def _show_snr(rules: Record, report: Record, episode: Record) -> None:
    """The estimates follow the SNR on one tone or subcarrier at full power, as far as the station can tell it."""
    snr_db = rules.snr_at_no_loss_db[rules.single_width[report.level]] - report.shown_loss_db
    episode.snr.mean_db = episode.snr.reported_db = snr_db


@inline
def connect(tables: Tables, cell: Cell, device: int, time_ms: int) -> None:
    """Give a device a connection, and its first estimate."""
    carrier, report = cell.carrier, cell.reports[device]
    index = carrier.free_connection
    if index == NOBODY:
        index = carrier.connections_made
        carrier.connections_made += 1
    else:
        carrier.free_connection = cell.connections[index].next_free
    carrier.connected[report.level] += 1
    report.connection = index
    report.connected_ms = time_ms
    connection = cell.connections[index]
    connection.block.progress = connection.last_width = 0
    episode, sent, conditions = connection.episode, connection.sent, tables.conditions[0]
    episode.seed, episode.number = traffic.device_word(carrier, device, traffic.HARQ, 0), 0
    one_tone = tables.harq_rules[report.traffic, 0]
    harq.begin_episode(one_tone, conditions, tables.no_trace_db, episode, sent)
    episode.snr.bias_db = report.bias_db
    _show_snr(cell.rules, report, episode)
    harq.write_first_observation(one_tone, conditions, episode, sent, connection.observation)


@inline
def await_grant(cell: Cell, device: int) -> None:
    """The policy can now choose this device."""
    report = cell.reports[device]
    cell.connections[report.connection].control_repetitions = cell.rules.length[
        messages.dci_for(cell.rules, report)
    ]
    queues.join_waiting(cell, device)


@kernel
def end(cell: Cell, device: int, ready_ms: int) -> None:
    """A report has its fate. Free its connection, if it has one, and release the device."""
    carrier, report = cell.carrier, cell.reports[device]
    if report.connection != NOBODY:
        cell.connections[report.connection].next_free = carrier.free_connection
        carrier.free_connection = report.connection
        carrier.connected[report.level] -= 1
        report.connection = NOBODY
    release.begin(cell, device, ready_ms)


@inline
def _one_tone_itbs(one_tone: Record, episode: Record, sent: Record, itbs: int) -> int:
    """One tone has fewer levels. A retransmission that cannot take the last one used takes the block's first."""
    itbs = min(itbs, one_tone.levels - 1)
    if (
        is_retransmission(sent.attempt)
        and episode.last_itbs >= one_tone.levels
        and one_tone.cell_index[episode.block_itbs, itbs] == NO_CELL
    ):
        return int(episode.block_itbs)
    return itbs


@inline
def _decode(tables: Tables, cell: Cell, report: Record, width: int, apparent_db: float) -> None:
    """The station receives a transmission of the grant that was issued, and fills `carrier.outcome`."""
    connection, harq_rules = (
        cell.connections[report.connection],
        tables.harq_rules[report.traffic, int(width > ONE_TONE)],
    )
    episode, sent = connection.episode, connection.sent
    connection.history_db[sent.attempt] = sent.snr_db = cell.rules.snr_at_no_loss_db[width] - apparent_db
    noted = connection.history[sent.attempt]
    noted[0], noted[1], noted[2] = width, sent.cell, sent.repetition_index
    thresholds_db = tables.thresholds_db[tables.first_cell[report.traffic, int(width > ONE_TONE)] :]
    table_link.transmit(sent, thresholds_db, tables.log_nr, table_link.SECOND_CHANCE, connection.block)
    _show_snr(cell.rules, report, episode)
    harq.conclude_transmission(
        harq_rules,
        tables.conditions[0],
        tables.no_trace_db,
        episode,
        sent,
        connection.observation,
        cell.carrier.outcome,
    )


@inline
def _send_grant(tables: Tables, cell: Cell, device: int, width: int) -> tuple[bool, int, int, int]:
    """Gives whether the device takes it; and the widest width up to this one that it reaches, its place and start."""
    rules, carrier, report = cell.rules, cell.carrier, cell.reports[device]
    narrowest, reach_ms = rules.single_width[report.level], uplink.SOONEST_REACH_MS
    if cell.connections[report.connection].episode.block_itbs >= tables.harq_rules[report.traffic, 0].levels:
        narrowest, reach_ms = THREE_TONES, uplink.REACH_MS  # the block began at a level that one tone lacks
    has_grant, grant_end_ms = messages.send_grant(
        cell, device, uplink.in_reach_ms(rules, carrier, narrowest, reach_ms)
    )
    width = narrowest if narrowest == ONE_SUBCARRIER else max(width, narrowest)
    while True:
        place, start_ms = uplink.earliest_place(
            rules, cell.nprach, carrier, width, grant_end_ms, uplink.SOONEST_DATA_MS
        )
        if place != NOBODY:
            return has_grant, width, place, start_ms
        width -= 1


@inline
def grant(tables: Tables, cell: Cell, device: int, action: tuple[int, int, int], result: Record) -> None:
    """Send a device a grant of (width, I_TBS, index of NR), and book its transmission.

    A device that misses the grant sends nothing. The station notices the silence, and its block stays as it was.
    """
    rules, report, outcome = cell.rules, cell.reports[device], cell.carrier.outcome
    connection, (width, itbs, repetition_index) = cell.connections[report.connection], action
    has_grant, width, place, start_ms = _send_grant(tables, cell, device, width)
    harq_rules, sent = tables.harq_rules[report.traffic, int(width > ONE_TONE)], connection.sent
    if width <= ONE_TONE:
        itbs = _one_tone_itbs(harq_rules, connection.episode, sent, itbs)
    harq.issue_grant(harq_rules, connection.episode, sent, itbs, repetition_index)
    connection.last_width = max(width, ONE_TONE)
    result.tones, result.itbs, result.nr = WIDTH_TONES[width], sent.itbs, sent.nr
    result.ru = _grant_ru(harq_rules.units[sent.cell], sent.nr)
    length_ms = result.ru * rules.ru_ms[width]
    end_ms = uplink.book(cell.nprach, cell.carrier, place, width, start_ms, length_ms)

    report.misses = 0 if has_grant else report.misses + 1
    alarm = state.LOSES if report.misses == MOST_SENDS else state.READY
    if has_grant:
        apparent_db = messages.transmit(
            cell, device, DATA, place, width, result.nr, length_ms, start_ms, end_ms
        )
        power.hear(
            cell,
            device,
            DATA,
            apparent_db - power.known_reduction_db(rules, report, DATA, place, width, result.nr),
        )
        _decode(tables, cell, report, width, apparent_db)
        state.log(cell, DATA, device, report.level, start_ms, length_ms, place, width, not outcome.ack)
        report.ru += result.ru
        cell.carrier.ru += result.ru
        report.transmissions += 1
        alarm = state.LOSES if outcome.lost else state.COMPLETES if outcome.terminated else state.READY
    state.set_alarm(cell, device, end_ms + timing.TURNAROUND_MS * (alarm == state.READY), alarm)
