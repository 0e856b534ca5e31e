"""The records of a cell, and the few operations that all its parts share."""

from typing import NamedTuple

import numpy as np

from nbiot_gym.cell.kernels.nprach import Nprach
from nbiot_gym.cell.settings.carrier import (
    ACCESS_CLASSES,
    LEVELS,
    MAX_TRANSMISSIONS,
    STEP_MS,
    SUBCARRIERS,
    TONES,
)
from nbiot_gym.cell.settings.loads import LOAD
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.cell.settings.traffic import MAX_CLASSES
from nbiot_gym.links import table_link
from nbiot_gym.radio.transmission import TRANSMISSION
from nbiot_gym.sim import harq
from nbiot_gym.sim import observation as link_ob
from nbiot_gym.utils.arrays import Ints, Ints32, Records
from nbiot_gym.utils.jit import Record, inline, pasted

NOBODY = -1
NEVER_MS = 2**38
MOST_BOOKINGS = 32  # of the downlink, that have not ended

FATES = ("pending", "delivered", "no access", "block lost", "released", "late", "out of coverage")
PENDING, DELIVERED, NO_ACCESS, BLOCK_LOST, RELEASED, LATE, OUT_OF_COVERAGE = range(len(FATES))

# What happens to a device at its next alarm. At `IS_QUEUED`, the station is ready to send its next message.
# `BEGINS` and `ATTEMPTS` put off what depends on a SIB14 or a SIB2 that the station has yet to choose.
BEGINS, ATTEMPTS, PREAMBLE_ENDS, IS_QUEUED, CONNECTS, READY, GIVES_UP, COMPLETES, LOSES = range(9)
_FATES_AT = {GIVES_UP: NO_ACCESS, COMPLETES: DELIVERED, LOSES: BLOCK_LOST}
FATE_AT_ALARM = tuple(_FATES_AT.get(alarm, PENDING) for alarm in range(LOSES + 1))

# What the station counts for each level, in the step in which it ends on the air.
COUNTED = ("heard", "answered", "msg3_decoded", "msg3_failed", "delivered")
PREAMBLE_HEARD, PREAMBLE_ANSWERED, MSG3_DECODED, MSG3_FAILED, REPORT_DELIVERED = range(len(COUNTED))
COUNTED_STEPS = 16  # how far ahead it keeps counts. What is booked for later counts in the last of them

# Each level has these queues for the station's own messages, which it serves in this order. In the last, data
# waits until the statuses and releases before it have been sent.
FOR_MSG2, FOR_CONTENTION, FOR_RELEASE, FOR_DATA = range(QUEUES := 4)

# What procedures pass on is int64, since numba compiles a function anew for each type of its arguments.
REPORT = np.dtype(
    [
        # The truth.
        ("coupling_loss_db", np.float64),
        ("energy_mj", np.float64),
        ("arrival_ms", np.int64),
        ("deadline_ms", np.int64),  # the time at which it is late
        ("preamble_ms", np.int64),  # the start of its latest
        ("connected_ms", np.int64),
        ("end_ms", np.int64),
        ("asleep_ms", np.int64),
        ("alarm_ms", np.int64),  # of its latest alarm, which may be over
        ("listening_ms", np.int64),  # since when it has expected a grant
        ("due_ms", np.int64),  # when it stops waiting for Msg2 or Msg4
        ("rsrp_error_db", np.float64),  # added to the loss that the device measures
        ("bias_db", np.float64),  # of the station's estimates
        ("shown_loss_db", np.float64),  # what the station would have heard without errors
        # What the station knows. It sizes a message from nothing else.
        ("heard_loss_db", np.float64),
        ("headroom_loss_db", np.float64),  # the most that the device has measured, by its report in Msg3
        ("ticket", np.int64),  # its turn in a queue
        ("level", np.int64),
        ("message", np.int64),  # the one that it is at
        ("misses", np.int64),  # of that message
        # Counts and links.
        ("traffic", np.uint8),  # its class
        ("in_burst", np.bool_),
        ("access_class", np.uint8),
        ("deepest_level", np.uint8),  # to which this access may move up
        ("fate", np.uint8),
        ("alarm", np.uint8),
        ("tries", np.uint8),  # preambles since its access began, or began again
        ("unanswered", np.uint8),  # of those, at this level
        ("transmissions", np.int16),
        ("attempts", np.int32),
        ("transmit_ms", np.int32),
        ("receive_ms", np.int32),
        ("ru", np.int32),
        ("backoff_ms", np.int32),  # as the last Msg2 that it decoded told it
        ("next_in_queue", np.int64),
        ("next_on_preamble", np.int64),
        ("connection", np.int32),
        ("next_in_class", np.int32),  # the next to arrive, or the number of reports
    ],
    align=True,
)

# What is kept for a connected device: its episode of `NPUSCH-v0`. Freed ones are used again.
CONNECTION = np.dtype(
    [
        ("episode", harq.EPISODE),
        ("sent", TRANSMISSION),
        ("block", table_link.BLOCK),
        ("observation", np.float32, (link_ob.SIZE,)),
        ("next_free", np.int32),
        ("control_repetitions", np.int16),
        ("last_width", np.uint8),
        # For a fork: its block's widths, cells and indices of NR, and the SNRs.
        ("history", np.uint8, (MAX_TRANSMISSIONS, 3)),
        ("history_db", np.float32, (MAX_TRANSMISSIONS,)),
    ],
    align=True,
)

# A cell's totals so far, which `Cells.usage` describes.
USAGE = (
    "now_ms",
    "delivered",
    "missed",
    "preambles",
    "collided",
    "uplink_subcarrier_ms",
    "downlink_ms",
    "control_taken_ms",
)
_COUNTERS = (
    *USAGE,
    "latency_ms",  # of the delivered reports
    "missed_connected",  # the missed reports whose devices had connected
    "ru",
    "steps_left",  # until it is truncated; with no limit it counts down from 0
    "room",  # for reports, when the episode began
    "reports",
    "arrived",
    "hour_ms",  # a time at which all classes that report on the hour do so
    "alarms",
    "waiting",
    "first_waiting",  # where the circular queue `Cell.waiting` starts
    "asleep",
    "queued",
    "tickets",
    "bookings",
    "connections_made",
    "logged",
)
# The settings of random access. Where no policy steers it, they are the scenario's for ever.
_STEERING = (
    "steps",
    "until_ms",  # the clock stops there, and SIB14 is known up to it
    "layout_until_ms",  # SIB2 likewise
    "open_classes",
    "first_open_class",
    "deepest_level",
    "backoff",  # its index
    "layout_before",  # these three make a `Nprach`
    "layout_after",
    "layout_change_ms",
    "shown_uplink_ms",  # the totals at the last observation
    "shown_downlink_ms",
)
CARRIER = np.dtype(
    [
        ("seed", np.uint64),
        ("number", np.int64),  # episodes begun since the seed was set
        ("key", np.uint64),
        ("reward", np.float64),  # since the last step
        ("earned", np.float64),  # all of `Access-v0`'s rewards
        ("energy_mj", np.float64),
        *((name, np.int64) for name in (*_COUNTERS, *_STEERING)),
        ("load", LOAD),
        ("reports_by_level", np.int64, (LEVELS,)),  # these two by true coupling loss
        ("delivered_by_level", np.int64, (LEVELS,)),
        ("connected", np.int64, (LEVELS,)),
        ("heard_in_queue", np.int64, (QUEUES, LEVELS)),
        ("oldest", np.int64, (MAX_CLASSES,)),  # in each class, every report before this one has a fate
        ("drawn", np.int64, (MAX_CLASSES,)),  # while reports are drawn: how many each class has had
        ("coming_ms", np.float64, (MAX_CLASSES,)),  # and for one on the hour, when its next comes
        ("free_connection", np.int32),
        ("running", np.bool_),
        ("level_free_ms", np.int64, (LEVELS,)),  # when the station may book each level's next DCI
        ("queue_first", np.int64, (QUEUES, LEVELS)),
        ("queue_last", np.int32, (QUEUES, LEVELS)),
        ("outcome", harq.OUTCOME),  # of the last grant for data
        ("tone_free_ms", np.int64, (TONES,)),  # the latest of its subcarriers'
        ("subcarrier_free_ms", np.int64, (SUBCARRIERS,)),
        (
            "booked",
            np.int64,
            (MOST_BOOKINGS, 3),
        ),  # each downlink message's start, end and pattern of subframes
        ("preamble_leader", np.int64, (LEVELS, SUBCARRIERS)),  # the first device that chose it
        ("preamble_end_ms", np.int64, (LEVELS, SUBCARRIERS)),  # of the occasion on which it did
        ("barred_first", np.int64, (ACCESS_CLASSES, LEVELS)),
        ("counts", np.int32, (COUNTED_STEPS, len(COUNTED), LEVELS)),  # by step, in a circle
    ],
    align=True,
)

# One message on the air. `length_ms` leaves out its gaps, which `events` works out. `place` is a first subcarrier.
# An entry of `PREAMBLES` has no length: from its start on, the layout of NPRACH is its `place`.
LOGGED = np.dtype(
    [("start_ms", np.int64), ("length_ms", np.int32), ("device", np.int32), ("failed", np.bool_)]
    + [(name, np.uint8) for name in ("message", "level", "place", "width")],
    align=True,
)


class Batch(NamedTuple):
    """The arrays of `Cell`, for many cells: each has one more axis in front."""

    carriers: Records
    reports: Records
    alarms: Ints
    waiting: Ints32
    connections: Records
    log: Records


class Cell(NamedTuple):
    """One cell, as its procedures see it.

    Attributes:
        rules: The record of `Tables.rules`.
        nprach: Its layouts.
        carrier: A `CARRIER`.
        reports: A `REPORT` for each device, in order of arrival. The episode has the first `carrier.reports`.
        alarms: A binary heap of each device's next event, see `set_alarm`.
        waiting: The devices that can take a grant for data, by deadline, in a circular queue.
        connections: An array of `CONNECTION`.
        log: An array of `LOGGED`, which is empty unless events are logged.
    """

    rules: Record
    nprach: Nprach
    carrier: Record
    reports: Records
    alarms: Ints
    waiting: Ints32
    connections: Records
    log: Records


@pasted
def one_cell(tables: Tables, batch: Batch, row: int) -> Cell:
    """A row of a batch."""
    carrier = batch.carriers[row]
    return Cell(
        tables.rules[0],
        Nprach(
            tables.nprach[carrier.layout_before],
            tables.nprach[carrier.layout_after],
            carrier.layout_change_ms,
        ),
        carrier,
        batch.reports[row],
        batch.alarms[row],
        batch.waiting[row],
        batch.connections[row],
        batch.log[row],
    )


_DEVICE_BITS = 24


@inline
def heap_push(heap: Ints, size: int, value: int) -> None:
    """Add to a binary heap that holds `size` values."""
    place = size
    while place > 0 and heap[(place - 1) >> 1] > value:
        heap[place] = heap[(place - 1) >> 1]
        place = (place - 1) >> 1
    heap[place] = value


@inline
def heap_pop(heap: Ints, size: int) -> int:
    """Take the least from a binary heap that holds `size` values."""
    least, moved = heap[0], heap[size - 1]
    place, child = 0, 1
    while child < size - 1:
        child += (child + 1 < size - 1) and heap[child + 1] < heap[child]
        if heap[child] >= moved:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = moved
    return int(least)


@inline
def set_alarm(cell: Cell, device: int, time_ms: int, alarm: int) -> None:
    """A device has one alarm at a time. Time and device share a number, so that the heap sorts by time."""
    carrier = cell.carrier
    cell.reports[device].alarm = alarm
    cell.reports[device].alarm_ms = time_ms
    heap_push(cell.alarms, carrier.alarms, (time_ms << _DEVICE_BITS) + device)
    carrier.alarms += 1


@inline
def alarm_ms_at(cell: Cell, place: int) -> int:
    """The time of the alarm at this place in the heap."""
    return int(cell.alarms[place] >> _DEVICE_BITS)


@inline
def next_alarm_ms(cell: Cell) -> int:
    """When the earliest alarm is due."""
    return alarm_ms_at(cell, 0) if cell.carrier.alarms else NEVER_MS


@inline
def take_alarm(cell: Cell) -> int:
    """Remove the earliest alarm, and give its device."""
    carrier = cell.carrier
    packed = heap_pop(cell.alarms, carrier.alarms)
    carrier.alarms -= 1
    return packed & ((1 << _DEVICE_BITS) - 1)


@inline
def count(cell: Cell, counted: int, level: int, time_ms: int) -> None:
    """The station will know of one more of `COUNTED` at that time."""
    carrier = cell.carrier
    step = min((time_ms + STEP_MS - 1) // STEP_MS, carrier.steps + COUNTED_STEPS - 1)
    carrier.counts[step % COUNTED_STEPS, counted, level] += 1


@inline
def log(
    cell: Cell,
    message: int,
    device: int,
    level: int,
    start_ms: int,
    length_ms: int,
    place: int,
    width: int,
    failed: bool,
) -> None:
    """Note a message, if events are logged."""
    if len(cell.log):
        entry = cell.log[cell.carrier.logged]
        entry.message = message
        entry.device = device
        entry.level = level
        entry.start_ms = start_ms
        entry.length_ms = length_ms
        entry.place = place
        entry.width = width
        entry.failed = failed
        cell.carrier.logged += 1
