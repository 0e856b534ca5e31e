"""Random access (TS 36.321 5.1): a preamble, the answer Msg2, the device's Msg3, and Msg4, which connects it.

Devices that chose one preamble form a chain behind its leader, whose record also holds what the station knows of
them. They share each Msg3, and learn of that only from Msg4 or from their contention timers.
"""

import numpy as np

from nbiot_gym.cell.kernels import barring, downlink, messages, nprach, power, queues, state, traffic, uplink
from nbiot_gym.cell.kernels import device as own
from nbiot_gym.cell.kernels.state import DELIVERED, FOR_MSG2, NEVER_MS, NOBODY, PENDING, Cell
from nbiot_gym.cell.settings.carrier import BACKOFFS_MS, DATA, GRANT, MOST_SENDS, MSG2, MSG3, MSG4, PREAMBLES
from nbiot_gym.cell.settings.uplink import UNKNOWN_DB
from nbiot_gym.radio import timing
from nbiot_gym.utils import rng
from nbiot_gym.utils.jit import inline, kernel

_READY_AGAIN_MS = 12  # after a failed attempt


@inline
def attempt(cell: Cell, device: int, earliest_ms: int) -> None:
    """The device will send a preamble on the next occasion."""
    report, known_until_ms = cell.reports[device], cell.carrier.layout_until_ms
    report.message, report.misses = MSG2, 0
    start_ms = nprach.next_occasion_ms(cell.nprach, report.level, earliest_ms)
    if start_ms > known_until_ms:
        state.set_alarm(cell, device, max(earliest_ms, known_until_ms + 1), state.ATTEMPTS)
    else:
        end_ms = start_ms + cell.nprach.after.length_ms[report.level]
        state.set_alarm(cell, device, end_ms, state.PREAMBLE_ENDS)


@kernel
def begin(cell: Cell, device: int, time_ms: int) -> None:
    """Start an access, unless the device is barred. Once it has started, no barring stops it."""
    carrier, report = cell.carrier, cell.reports[device]
    report.level, report.message = traffic.first_level(cell.rules, report), MSG2
    report.tries = report.unanswered = report.backoff_ms = 0
    if time_ms > carrier.until_ms:
        state.set_alarm(cell, device, time_ms, state.BEGINS)
    elif barring.is_barred(carrier, report.access_class, report.level):
        barring.hold(cell, device, time_ms)
    else:
        report.deepest_level = min(carrier.deepest_level, cell.nprach.after.levels - 1)
        attempt(cell, device, time_ms)


@inline
def wake(cell: Cell, device: int) -> None:
    """A report has arrived. Its device wakes, finds the cell, reads its system information, and begins."""
    report = cell.reports[device]
    wake_ms = min(
        cell.rules.wake_ms[traffic.loss_point(report.coupling_loss_db)],
        report.deadline_ms - report.arrival_ms,
    )
    report.listening_ms = NEVER_MS
    own.receive(cell, report, wake_ms)
    begin(cell, device, report.arrival_ms + wake_ms)


@kernel
def _fail(cell: Cell, device: int, known_ms: int) -> None:
    """An attempt has failed, as the device knows at `known_ms`. Only an unanswered one can move it up a level."""
    rules, report = cell.rules, cell.reports[device]
    if not own.is_awake(report):
        return
    deadline_ms = report.deadline_ms if report.fate == PENDING else NEVER_MS
    own.stop_listening(cell, report, min(known_ms, report.due_ms, deadline_ms))
    if report.tries < rules.max_attempts:
        report.unanswered += report.message == MSG2
        if (
            report.unanswered == rules.attempts_per_level[report.level]
            and report.level < report.deepest_level
        ):
            report.level, report.unanswered = report.level + 1, 0
        share = rng.uniform(traffic.device_word(cell.carrier, device, traffic.BACKOFF, report.attempts))
        attempt(cell, device, known_ms + _READY_AGAIN_MS + int(share * report.backoff_ms))
    elif report.fate == PENDING and known_ms + rules.retry_ms < deadline_ms:
        begin(cell, device, known_ms + max(rules.retry_ms, _READY_AGAIN_MS))
    else:
        state.set_alarm(cell, device, known_ms, state.GIVES_UP)


@kernel
def _time_out(cell: Cell, device: int) -> None:
    """This device, and those behind it in its chain, wait in vain until they are due."""
    while device != NOBODY:
        _fail(cell, device, max(cell.reports[device].due_ms, cell.carrier.now_ms))
        device = cell.reports[device].next_on_preamble


@kernel
def send_preamble(cell: Cell, device: int, end_ms: int) -> None:
    """The first device on a preamble leads it into the queue for Msg2. The station hears the loudest."""
    rules, carrier, report = cell.rules, cell.carrier, cell.reports[device]
    level, length_ms = report.level, cell.nprach.after.length_ms[report.level]
    share = rng.uniform(traffic.device_word(carrier, device, traffic.PREAMBLE, report.attempts))
    preamble = int(share * nprach.preambles(cell.nprach, level, end_ms - length_ms))
    number = messages.format_for(rules, PREAMBLES, level, 0.0, 0)
    report.attempts += 1
    report.tries += 1
    report.preamble_ms = end_ms - length_ms
    report.listening_ms = end_ms + rules.window_delay_ms[level]
    report.due_ms = report.listening_ms + rules.window_ms[level]
    report.next_on_preamble, report.heard_loss_db = NOBODY, UNKNOWN_DB
    loss_db = power.preamble_loss_db(rules, report)
    own.transmit(cell, report, rules.length[number], length_ms - rules.length[number], loss_db)
    if not own.is_covered(rules, report):
        _fail(cell, device, report.due_ms)
        return
    carrier.preambles += 1
    if messages.gets_through(cell, device, traffic.DECODING + PREAMBLES, number, loss_db):
        power.hear(cell, device, PREAMBLES, loss_db)
    if carrier.preamble_end_ms[level, preamble] == end_ms:
        leader = cell.reports[carrier.preamble_leader[level, preamble]]
        carrier.collided += 1 + (leader.next_on_preamble == NOBODY)
        if queues.is_heard(report) and not queues.is_heard(leader):
            carrier.heard_in_queue[FOR_MSG2, level] += 1
            state.count(cell, state.PREAMBLE_HEARD, level, end_ms)
        leader.heard_loss_db = min(leader.heard_loss_db, report.heard_loss_db)
        report.next_on_preamble = leader.next_on_preamble
        leader.next_on_preamble = device
    else:
        carrier.preamble_end_ms[level, preamble] = end_ms
        carrier.preamble_leader[level, preamble] = device
        queues.enqueue(cell, device)
        if queues.is_heard(report):
            state.count(cell, state.PREAMBLE_HEARD, level, end_ms)


@inline
def _heard_preambles(cell: Cell, leader: int) -> tuple[int, float]:
    """From this one on, as many of its occasion's as one Msg2 can answer; and the most loss among them."""
    count, worst_db, due_ms = 0, 0.0, cell.reports[leader].due_ms
    while leader != NOBODY and cell.reports[leader].due_ms == due_ms and count < cell.rules.most_answers:
        if queues.is_heard(cell.reports[leader]):
            count, worst_db = count + 1, max(worst_db, cell.reports[leader].heard_loss_db)
        leader = cell.reports[leader].next_in_queue
    return count, worst_db


@inline
def _answers_that_fit(cell: Cell, level: int, heard: int, point: int, dci: int, earliest_ms: int) -> int:
    """As many as there are tones for within the reach of the soonest Msg2, and at least one."""
    rules, answers = cell.rules, 1
    while answers < heard:
        dci_ms = downlink.candidate_ms(rules, level, rules.length[dci], earliest_ms)
        start_ms = downlink.shared_start_ms(
            rules, level, downlink.end_ms(rules, level, dci_ms, rules.length[dci]), 0
        )
        end_ms = downlink.end_ms(
            rules, level, start_ms, rules.length[rules.msg2_format[answers + 1, level, point]]
        )
        if (
            uplink.count_free(rules, cell.carrier, rules.single_width[level], end_ms + uplink.REACH_MS)
            <= answers
        ):
            break
        answers += 1
    return answers


@inline
def _announce_backoff(cell: Cell, leader: int, dci: int, block: int) -> None:
    """Each device of the occasion that decodes a Msg2 takes its backoff, whichever preambles it answers."""
    due_ms = cell.reports[leader].due_ms
    while leader != NOBODY and cell.reports[leader].due_ms == due_ms:
        device = leader
        while device != NOBODY:
            if messages.decodes(cell, device, MSG2 + GRANT, dci) and messages.decodes(
                cell, device, MSG2, block
            ):
                cell.reports[device].backoff_ms = BACKOFFS_MS[cell.carrier.backoff]
            device = cell.reports[device].next_on_preamble
        leader = cell.reports[leader].next_in_queue


@kernel
def send_msg2(cell: Cell, level: int) -> None:
    """Answer some preambles of the level's oldest occasion, or drop the first if its window has no room."""
    rules, carrier = cell.rules, cell.carrier
    first = int(carrier.queue_first[FOR_MSG2, level])
    due_ms, (heard, worst_db) = cell.reports[first].due_ms, _heard_preambles(cell, first)
    earliest_ms, point = max(carrier.now_ms, due_ms - rules.window_ms[level]), traffic.loss_point(worst_db)
    dci = messages.format_for(rules, MSG2 + GRANT, level, worst_db, 0)
    answers = _answers_that_fit(cell, level, heard, point, dci, earliest_ms)
    block = int(np.int64(rules.msg2_format[answers, level, point]))
    dci_ms, block_ms = messages.find_room(rules, carrier, level, dci, block, earliest_ms, due_ms, False)
    if not heard or dci_ms == NEVER_MS:
        _time_out(cell, queues.dequeue(cell, FOR_MSG2, level))
        return
    downlink.book_dci(cell, level, dci_ms, rules.length[dci])
    end_ms = downlink.book(rules, carrier, level, block_ms, rules.length[block])
    logged = carrier.logged
    messages.log_downlink(cell, MSG2 + GRANT, NOBODY, level, dci_ms, dci, False)
    messages.log_downlink(cell, MSG2, NOBODY, level, block_ms, block, False)
    _announce_backoff(cell, first, dci, block)
    while answers:
        leader = queues.dequeue(cell, FOR_MSG2, level)
        if not queues.is_heard(cell.reports[leader]):
            _time_out(cell, leader)
            continue
        answers -= 1
        state.count(cell, state.PREAMBLE_ANSWERED, level, end_ms)
        heard_loss_db, senders, device = cell.reports[leader].heard_loss_db, NOBODY, leader
        while device != NOBODY:
            report, following = cell.reports[device], cell.reports[device].next_on_preamble
            has_grant = messages.takes_grant(cell, device, MSG2, dci, dci_ms)
            if has_grant and messages.takes_block(cell, device, MSG2, block):
                report.next_on_preamble, senders = senders, device
            else:
                if len(cell.log):
                    cell.log[logged].failed |= not has_grant
                    cell.log[logged + 1].failed = True
                report.listening_ms = min(report.listening_ms, end_ms)
                _fail(cell, device, max(due_ms, end_ms))
            device = following
        _send_msg3(cell, senders, level, heard_loss_db, 0, end_ms, uplink.SOONEST_MSG3_MS)


@kernel
def _send_msg3(
    cell: Cell,
    senders: int,
    level: int,
    heard_loss_db: float,
    misses: int,
    grant_end_ms: int,
    soonest_ms: int,
) -> None:
    """Book a Msg3, which this chain of devices sends. If there are none, the station hears nothing and gives up."""
    rules, width = cell.rules, cell.rules.single_width[level]
    number = messages.format_for(rules, MSG3, level, heard_loss_db, misses)
    length_ms, repetitions = rules.length[number], rules.repetitions[number]
    place, start_ms = uplink.earliest_place(rules, cell.nprach, cell.carrier, width, grant_end_ms, soonest_ms)
    end_ms = uplink.book(cell.nprach, cell.carrier, place, width, start_ms, length_ms)
    if senders == NOBODY:
        state.count(cell, state.MSG3_FAILED, level, end_ms)
        return
    loudest, loudest_db, device = senders, UNKNOWN_DB, senders
    while device != NOBODY:
        report = cell.reports[device]
        report.message, report.misses, report.heard_loss_db = MSG3, misses, heard_loss_db
        report.due_ms = end_ms - 1 + rules.contention_ms[level]  # from Msg3's last subframe
        loss_db = messages.transmit(
            cell, device, MSG3, place, width, repetitions, length_ms, start_ms, end_ms
        )
        report.shown_loss_db = loss_db
        if loss_db < loudest_db:
            loudest, loudest_db = device, loss_db
        device = report.next_on_preamble
    stands_out, report = _put_first(cell, senders, loudest), cell.reports[loudest]
    is_decoded = stands_out and messages.gets_through(
        cell, loudest, traffic.MSG3_DECODING, number, loudest_db
    )
    state.log(
        cell,
        MSG3,
        loudest if stands_out else NOBODY,
        level,
        start_ms,
        length_ms,
        place,
        width,
        not is_decoded,
    )
    state.count(cell, state.MSG3_DECODED if is_decoded else state.MSG3_FAILED, level, end_ms)
    if is_decoded:
        power.report_headroom(rules, report)
        power.hear(
            cell,
            loudest,
            MSG3,
            loudest_db - power.known_reduction_db(rules, report, MSG3, place, width, repetitions),
        )
        if rules.sends_early:
            state.set_alarm(cell, loudest, end_ms, state.COMPLETES)
        else:
            await_msg4(cell, loudest, end_ms)
    elif misses + 1 < rules.msg3_sends:
        report.misses += 1
        state.set_alarm(cell, loudest, end_ms + timing.TURNAROUND_MS, state.IS_QUEUED)
    else:
        _time_out(cell, loudest)


@inline
def _put_first(cell: Cell, leader: int, loudest: int) -> bool:
    """Make the loudest device of a chain its leader, and tell whether it is far enough above the rest to be decoded."""
    first, rest, interference = cell.reports[loudest], NOBODY, 0.0
    while leader != NOBODY:
        report, following = cell.reports[leader], cell.reports[leader].next_on_preamble
        if leader != loudest:
            interference += 10 ** ((first.shown_loss_db - report.shown_loss_db) / 10)
            report.next_on_preamble, rest = rest, leader
        leader = following
    first.next_on_preamble = rest
    return rest == NOBODY or interference * cell.rules.capture_ratio <= 1


@inline
def await_msg4(cell: Cell, device: int, msg3_end_ms: int) -> None:
    """The station has decoded this device's Msg3."""
    cell.reports[device].message, cell.reports[device].misses = MSG4, 0
    state.set_alarm(cell, device, msg3_end_ms + timing.TURNAROUND_MS, state.IS_QUEUED)


@kernel
def resend_msg3(cell: Cell, leader: int) -> None:
    """Ask a chain for its Msg3 again, if the grant can come before their timers run out."""
    rules, first = cell.rules, cell.reports[leader]
    level, misses, heard_loss_db, dci = (
        first.level,
        first.misses,
        first.heard_loss_db,
        messages.dci_for(rules, first),
    )
    dci_ms = downlink.free_candidate_ms(rules, cell.carrier, level, rules.length[dci], cell.carrier.now_ms)
    if downlink.end_ms(rules, level, dci_ms, rules.length[dci]) > first.due_ms:
        _time_out(cell, leader)
        return
    end_ms = downlink.book_dci(cell, level, dci_ms, rules.length[dci])
    addressed = leader if first.next_on_preamble == NOBODY else NOBODY
    senders, device, is_missed = NOBODY, leader, False
    while device != NOBODY:
        report, following = cell.reports[device], cell.reports[device].next_on_preamble
        report.misses = misses
        if messages.takes_grant(cell, device, MSG3, dci, dci_ms):
            report.next_on_preamble, senders = senders, device
        else:
            is_missed = True
            _fail(cell, device, report.due_ms)
        device = following
    messages.log_downlink(cell, MSG3 + GRANT, addressed, level, dci_ms, dci, is_missed)
    _send_msg3(cell, senders, level, heard_loss_db, misses, end_ms, uplink.SOONEST_DATA_MS)


@kernel
def send_msg4(cell: Cell, device: int) -> None:
    """Name the winner, if it still waits. Those of its chain who decode that have lost at once."""
    rules, report = cell.rules, cell.reports[device]
    level, dci = report.level, messages.dci_for(rules, report)
    block = messages.format_for(rules, MSG4, level, report.heard_loss_db, report.misses)
    dci_ms, block_ms = messages.find_room(
        rules, cell.carrier, level, dci, block, cell.carrier.now_ms, report.due_ms, rules.books_acks
    )
    if dci_ms == NEVER_MS or report.fate not in (PENDING, DELIVERED):
        _time_out(cell, device)
        return
    loser, report.next_on_preamble = report.next_on_preamble, NOBODY
    while loser != NOBODY:
        knows = messages.takes_grant(cell, loser, MSG4, dci, dci_ms) and messages.takes_block(
            cell, loser, MSG4, block
        )
        end_ms = downlink.end_ms(rules, level, block_ms, rules.length[block])
        cell.reports[loser].listening_ms = min(cell.reports[loser].listening_ms, end_ms)
        _fail(cell, loser, end_ms if knows else max(report.due_ms, end_ms))
        loser = cell.reports[loser].next_on_preamble
    is_acknowledged, ready_ms = messages.send_downlink(
        cell, device, dci, block, dci_ms, block_ms, rules.sends_early
    )
    report.misses = 0 if is_acknowledged else report.misses + 1
    if report.misses == MOST_SENDS:
        _fail(cell, device, max(report.due_ms, ready_ms))
    elif not is_acknowledged:
        state.set_alarm(cell, device, ready_ms, state.IS_QUEUED)
    elif not rules.sends_early:
        report.message = DATA
        state.set_alarm(cell, device, ready_ms, state.CONNECTS)
