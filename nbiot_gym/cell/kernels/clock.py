"""Time in a cell: starting an episode, carrying out a decision, and running on to the next."""

import numpy as np

from nbiot_gym.cell.kernels import (
    connection,
    nprach,
    queues,
    random_access,
    release,
    rule,
    state,
    traffic,
    uplink,
)
from nbiot_gym.cell.kernels import device as own
from nbiot_gym.cell.kernels import layout as ob
from nbiot_gym.cell.kernels.state import (
    FOR_DATA,
    FOR_MSG2,
    FOR_RELEASE,
    NEVER_MS,
    NOBODY,
    PENDING,
    QUEUES,
    Cell,
)
from nbiot_gym.cell.settings.carrier import DATA, LEVELS, MSG2, MSG3, MSG4, TONES, UL_STATUS, WIDTH_TONES
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.luts.tbs import NPUSCH_REPETITIONS, NPUSCH_TBS
from nbiot_gym.radio import timing
from nbiot_gym.sim import observation as link_ob
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bytes, Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel, pasted

INFO_KEYS = ("delivered", "missed", "missed_connected", "time_ms", "device", "tones", "itbs", "nr", "ru")
RESULT = np.dtype(
    [("reward", np.float64)]
    + [(name, np.int64) for name in INFO_KEYS]
    + [(name, np.bool_) for name in ("terminated", "truncated", "stepped")],
    align=True,
)
ACTION_COUNTS = (ob.SLOTS, len(WIDTH_TONES), len(NPUSCH_TBS), len(NPUSCH_REPETITIONS))
REFUSED = -1


@inline
def _handle_alarm(tables: Tables, cell: Cell) -> None:
    """Act on the earliest alarm."""
    time_ms, device = state.next_alarm_ms(cell), state.take_alarm(cell)
    report = cell.reports[device]
    alarm = report.alarm
    if report.fate == PENDING:
        fate = state.LATE if time_ms > report.deadline_ms else state.FATE_AT_ALARM[alarm]
        if fate != PENDING:
            own.finish(cell, report, time_ms, fate)
        if fate == state.DELIVERED and report.message == MSG3:
            report.connected_ms = time_ms
    if alarm == state.IS_QUEUED:
        queues.enqueue(cell, device)
    elif report.message == DATA and report.fate != PENDING:
        connection.end(cell, device, time_ms + timing.TURNAROUND_MS)
    elif report.message == DATA:
        if alarm == state.CONNECTS:
            connection.connect(tables, cell, device, time_ms)
        # A policy may book a level's search space ahead, again and again. That must not starve its releases.
        if cell.carrier.queue_first[FOR_RELEASE, report.level] == NOBODY:
            connection.await_grant(cell, device)
        else:
            queues.enqueue(cell, device)
    elif alarm == state.COMPLETES:
        random_access.await_msg4(cell, device, time_ms)
    elif alarm == state.GIVES_UP:
        own.sleep(cell, report, time_ms)
    elif not own.is_awake(report):
        return
    elif alarm == state.BEGINS:
        random_access.begin(cell, device, time_ms)
    elif alarm == state.ATTEMPTS:
        random_access.attempt(cell, device, time_ms)
    else:
        random_access.send_preamble(cell, device, time_ms)


@inline
def _expire(cell: Cell, traffic_class: int) -> int:
    """Make a class's reports late whose deadlines have come. Gives its next deadline."""
    carrier = cell.carrier
    while carrier.oldest[traffic_class] < carrier.arrived:
        report = cell.reports[carrier.oldest[traffic_class]]
        if report.fate == PENDING:
            if carrier.now_ms < report.deadline_ms:
                return int(report.deadline_ms)
            own.finish(cell, report, carrier.now_ms, state.LATE)
        carrier.oldest[traffic_class] = report.next_in_class
    return NEVER_MS


@inline
def _catch_up(tables: Tables, cell: Cell) -> int:
    """Let all happen that is due by now: arrivals, alarms and deadlines. Gives the time of the next of them."""
    rules, carrier, reports = cell.rules, cell.carrier, cell.reports
    while carrier.arrived < carrier.reports and reports[carrier.arrived].arrival_ms <= carrier.now_ms:
        random_access.wake(cell, carrier.arrived)
        carrier.arrived += 1
    while state.next_alarm_ms(cell) <= carrier.now_ms:
        _handle_alarm(tables, cell)
    next_ms = NEVER_MS
    for traffic_class in range(rules.classes):
        next_ms = min(next_ms, _expire(cell, traffic_class))
    while carrier.waiting and reports[queues.waiting_device(cell, 0)].fate != PENDING:
        connection.end(cell, queues.leave_waiting(cell, 0), carrier.now_ms)
    if carrier.arrived < carrier.reports:
        next_ms = min(next_ms, reports[carrier.arrived].arrival_ms)
    return min(next_ms, state.next_alarm_ms(cell))


@inline
def _tone_in_reach_ms(cell: Cell, level: int) -> int:
    return uplink.in_reach_ms(
        cell.rules, cell.carrier, cell.rules.single_width[level], uplink.SOONEST_REACH_MS
    )


@inline
def _next_to_serve(cell: Cell) -> tuple[int, int, int]:
    """The queue and the level that the station serves now. Or else `NOBODY` twice, and when it can serve one."""
    carrier, next_ms = cell.carrier, NEVER_MS
    for queue in range(QUEUES):
        chosen, least_ticket = NOBODY, 0
        for level in range(LEVELS):
            if carrier.queue_first[queue, level] == NOBODY:
                continue
            report, ready_ms = cell.reports[carrier.queue_first[queue, level]], carrier.level_free_ms[level]
            if report.message in (MSG2, MSG3, UL_STATUS):
                ready_ms = max(ready_ms, min(_tone_in_reach_ms(cell, level), report.due_ms))
            next_ms = min(next_ms, ready_ms)
            if ready_ms <= carrier.now_ms and (chosen == NOBODY or report.ticket < least_ticket):
                chosen, least_ticket = level, report.ticket
        if chosen != NOBODY:
            return queue, chosen, next_ms
    return NOBODY, NOBODY, next_ms


@pasted
def _serve(cell: Cell, queue: int, level: int) -> None:
    if queue == FOR_MSG2:
        random_access.send_msg2(cell, level)
        return
    device = queues.dequeue(cell, queue, level)
    if queue == FOR_RELEASE:
        release.send_next(cell, device)
    elif queue == FOR_DATA and cell.reports[device].fate == PENDING:
        connection.await_grant(cell, device)
    elif queue == FOR_DATA:
        connection.end(cell, device, cell.carrier.now_ms)
    elif cell.reports[device].message == MSG4:
        random_access.send_msg4(cell, device)
    else:
        random_access.resend_msg3(cell, device)


@inline
def _decision_ms(cell: Cell) -> int:
    """When one of the devices that the policy sees can get a grant."""
    soonest_ms = NEVER_MS
    for slot in range(min(cell.carrier.waiting, ob.SLOTS)):
        level = int(cell.reports[queues.waiting_device(cell, slot)].level)
        soonest_ms = min(soonest_ms, max(cell.carrier.level_free_ms[level], _tone_in_reach_ms(cell, level)))
        if soonest_ms <= cell.carrier.now_ms:
            break
    return soonest_ms


@inline
def _is_over(cell: Cell) -> bool:
    return bool(cell.carrier.delivered + cell.carrier.missed == cell.carrier.asleep == cell.carrier.reports)


@pasted
def _run_to_decision(tables: Tables, cell: Cell) -> bool:
    """Run until a waiting device can get a grant. False if `until_ms` or the episode's end comes first.

    The station's own messages go first.
    """
    carrier = cell.carrier
    while True:
        next_ms = _catch_up(tables, cell)
        if _is_over(cell):
            return False
        if carrier.delivered + carrier.missed == carrier.reports:  # only releases are left
            carrier.until_ms = carrier.layout_until_ms = NEVER_MS
        free_ms = min(carrier.level_free_ms[0], carrier.level_free_ms[1], carrier.level_free_ms[2])
        if carrier.now_ms < free_ms:
            next_ms = free_ms
        else:
            if carrier.queued:
                queue, level, ready_ms = _next_to_serve(cell)
                if queue != NOBODY:
                    _serve(cell, queue, level)
                    continue
                next_ms = min(next_ms, ready_ms)
            next_ms = min(next_ms, _decision_ms(cell))
            if next_ms <= carrier.now_ms:
                return True
        if carrier.now_ms == carrier.until_ms:
            return False
        carrier.now_ms = min(next_ms, carrier.until_ms)


@inline
def _observe(cell: Cell, obs: Floats32) -> None:
    carrier = cell.carrier
    shown = min(carrier.waiting, ob.SLOTS)
    for slot in range(shown):
        report = cell.reports[queues.waiting_device(cell, slot)]
        shown_slot, known = (
            obs[slot * ob.SLOT_SIZE : (slot + 1) * ob.SLOT_SIZE],
            cell.connections[report.connection].observation,
        )
        for field in range(link_ob.SIZE):
            shown_slot[field] = known[field]
        shown_slot[ob.OCCUPIED] = 1
        shown_slot[ob.LEVEL] = report.level / ob.LEVEL_SCALE
        shown_slot[ob.TIME_LEFT] = (report.deadline_ms - carrier.now_ms) / ob.TIME_LEFT_SCALE_MS
        repetitions = cell.connections[report.connection].control_repetitions
        shown_slot[ob.CONTROL] = repetitions / ob.CONTROL_SCALE
        shown_slot[ob.LAST_WIDTH] = cell.connections[report.connection].last_width / ob.WIDTH_SCALE
        shown_slot[ob.CONNECTION] = report.connection / ob.CONNECTION_SCALE
    obs[shown * ob.SLOT_SIZE : ob.TONE_FREE] = 0
    for tone in range(TONES):
        obs[ob.TONE_FREE + tone] = max(carrier.tone_free_ms[tone] - carrier.now_ms, 0) / ob.TIME_SCALE_MS
    for level in range(LEVELS):
        obs[ob.NEXT_NPRACH + level] = (
            nprach.next_start_ms(cell.nprach.after, level, carrier.now_ms) - carrier.now_ms
        ) / ob.TIME_SCALE_MS
    obs[ob.WAITING] = carrier.waiting / ob.QUEUE_SCALE
    obs[ob.SENDING] = (queues.connected(carrier) - carrier.waiting) / ob.QUEUE_SCALE
    obs[ob.ANSWERING] = queues.answering(carrier) / ob.QUEUE_SCALE


@kernel
def start_episodes(tables: Tables, batch: state.Batch, rows: Ints) -> None:
    """Draw these rows' next episodes. `play` then runs each to its first decision."""
    for row in rows:
        cell = state.one_cell(tables, batch, row)
        carrier = cell.carrier
        carrier.key = rng.episode_key(carrier.seed, carrier.number)
        carrier.number += 1
        traffic.draw_reports(tables, cell, carrier.now_ms, cell.alarms)  # there are no alarms yet


@kernel
def play(
    tables: Tables,
    batch: state.Batch,
    rows: Ints,
    actions: Ints,
    observations: Floats32,
    results: Records,
    rule_grants: Bytes,
) -> int:
    """Run these rows to their next decisions. With actions (n, 4), carry those out first, and fill `RESULT`s.

    With the grants of a `rule` for each class, that rule writes the actions, and plays on to `until_ms` or the end.
    Gives how many episodes ended. If an action lies outside the action space it gives `REFUSED`, and nothing moves.
    Resets, steps and the rule share this kernel, so that the procedures are compiled once.
    """
    for row in range(len(actions)):
        for head in range(len(ACTION_COUNTS)):
            if not 0 <= actions[row, head] < ACTION_COUNTS[head]:
                return REFUSED
    ended = 0
    for row in rows:
        cell = state.one_cell(tables, batch, row)
        if not cell.carrier.running:
            continue
        is_due = len(actions) > 0 and not len(rule_grants)
        while True:
            if is_due:
                _decide(tables, cell, actions[row], results[row])
            is_due = _run_to_decision(tables, cell)
            if not (is_due and len(rule_grants)):
                break
            report = cell.reports[queues.waiting_device(cell, rule.SLOT)]
            known = cell.connections[report.connection].observation
            rule.choose(rule_grants[report.traffic], known, actions[row])
        if len(actions):
            _end_step(cell, results[row])
        ended += not cell.carrier.running
        _observe(cell, observations[row])
    return ended


@inline
def _end_step(cell: Cell, result: Record) -> None:
    carrier = cell.carrier
    result.reward = carrier.reward
    result.delivered = carrier.delivered
    result.missed = carrier.missed
    result.missed_connected = carrier.missed_connected
    result.time_ms = carrier.now_ms
    result.terminated = _is_over(cell)
    carrier.steps_left -= 1
    result.truncated = carrier.steps_left == 0
    result.stepped = True
    carrier.reward = 0
    carrier.running = not (result.terminated or result.truncated)


@inline
def _decide(tables: Tables, cell: Cell, action: Ints, result: Record) -> None:
    carrier = cell.carrier
    result.tones = result.itbs = result.nr = result.ru = 0
    if not carrier.waiting:  # the episode ended without a decision
        result.device = NOBODY
        return
    device = result.device = queues.leave_waiting(cell, action[0] if action[0] < carrier.waiting else 0)
    if action[1] == 0:
        own.finish(cell, cell.reports[device], carrier.now_ms, state.RELEASED)
        connection.end(cell, device, carrier.now_ms)
    else:
        connection.grant(tables, cell, device, (action[1], action[2], action[3]), result)
