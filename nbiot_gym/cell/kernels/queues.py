"""Who waits for the station: for one of its own messages, or for the policy's grant."""

import numpy as np

from nbiot_gym.cell.kernels.state import FOR_CONTENTION, FOR_DATA, FOR_MSG2, FOR_RELEASE, NOBODY, QUEUES, Cell
from nbiot_gym.cell.settings.carrier import DATA, LEVELS, MSG2
from nbiot_gym.cell.settings.uplink import UNKNOWN_DB
from nbiot_gym.utils.jit import Record, inline


@inline
def is_heard(report: Record) -> bool:
    """A preamble that the station has missed keeps a place in the queue, from which its device hears each Msg2."""
    return bool(report.heard_loss_db < UNKNOWN_DB)


@inline
def enqueue(cell: Cell, device: int) -> None:
    """For the station's message that the device is at. Msg2s go by when they are due, and the others in turn."""
    carrier, report = cell.carrier, cell.reports[device]
    queue = FOR_MSG2 if report.message == MSG2 else FOR_CONTENTION if report.message < DATA else FOR_RELEASE
    queue = FOR_DATA if report.message == DATA else queue
    report.next_in_queue = NOBODY
    report.ticket = report.due_ms if queue == FOR_MSG2 else carrier.tickets
    if carrier.queue_first[queue, report.level] == NOBODY:
        carrier.queue_first[queue, report.level] = device
    else:
        cell.reports[carrier.queue_last[queue, report.level]].next_in_queue = device
    carrier.queue_last[queue, report.level] = device
    carrier.tickets += 1
    carrier.queued += 1
    carrier.heard_in_queue[queue, report.level] += is_heard(report)


@inline
def dequeue(cell: Cell, queue: int, level: int) -> int:
    """Take the first device of a queue."""
    carrier = cell.carrier
    device = carrier.queue_first[queue, level]
    carrier.queue_first[queue, level] = cell.reports[device].next_in_queue
    carrier.queued -= 1
    carrier.heard_in_queue[queue, level] -= is_heard(cell.reports[device])
    return int(device)


@inline
def answering(carrier: Record) -> int:
    """The devices in the station's queues that it has heard."""
    count = 0
    for queue in range(QUEUES):
        for level in range(LEVELS):
            count += carrier.heard_in_queue[queue, level]
    return count


@inline
def connected(carrier: Record) -> int:
    """The devices that have a connection for data."""
    return int(carrier.connected[0] + carrier.connected[1] + carrier.connected[2])


@inline
def _queue_index(cell: Cell, place: int) -> int:
    index = cell.carrier.first_waiting + place
    return int(index - cell.carrier.room * (index >= cell.carrier.room))


@inline
def waiting_device(cell: Cell, place: int) -> int:
    """The waiting device at this place. The one with the earliest deadline is at 0."""
    return int(np.int64(cell.waiting[_queue_index(cell, place)]))


@inline
def _goes_before(cell: Cell, device: int, other: int) -> bool:
    """Devices are numbered by arrival, so of two reports with one deadline the older goes first."""
    own_ms, other_ms = cell.reports[device].deadline_ms, cell.reports[other].deadline_ms
    return bool(own_ms < other_ms or (own_ms == other_ms and device < other))


@inline
def _place_for(cell: Cell, device: int) -> int:
    """By bisection, since a look at another device's deadline is slow where thousands wait."""
    low, high = 0, cell.carrier.waiting
    while low < high:
        middle = (low + high) >> 1
        if _goes_before(cell, device, waiting_device(cell, middle)):
            high = middle
        else:
            low = middle + 1
    return low


@inline
def join_waiting(cell: Cell, device: int) -> None:
    """The earliest deadline stays in front.

    A new device belongs near the back, and one that has just sent near the front. Making room from the nearer
    end keeps the work from growing with the queue.
    """
    carrier, place = cell.carrier, _place_for(cell, device)
    if place < carrier.waiting >> 1:
        carrier.first_waiting = _queue_index(cell, carrier.room - 1)
        for before in range(place):
            cell.waiting[_queue_index(cell, before)] = waiting_device(cell, before + 1)
    else:
        for behind in range(carrier.waiting, place, -1):
            cell.waiting[_queue_index(cell, behind)] = waiting_device(cell, behind - 1)
    cell.waiting[_queue_index(cell, place)] = device
    carrier.waiting += 1


@inline
def leave_waiting(cell: Cell, slot: int) -> int:
    """Take the device in this slot."""
    carrier, device = cell.carrier, waiting_device(cell, slot)
    for place in range(slot, 0, -1):
        cell.waiting[_queue_index(cell, place)] = waiting_device(cell, place - 1)
    carrier.first_waiting = _queue_index(cell, 1)
    carrier.waiting -= 1
    return device
