"""Access barring by SIB14 (TS 36.331 5.3.3.14): by a device's access class, and by the RSRP that it measures.

A barred device reads SIB14 once in each step, at a moment of its own, and starts when it finds its way open.
"""

from nbiot_gym.cell.kernels import state
from nbiot_gym.cell.kernels.state import NOBODY, PENDING, Cell
from nbiot_gym.cell.settings.carrier import ACCESS_CLASSES, LEVELS, STEP_MS
from nbiot_gym.utils.jit import Record, inline


@inline
def is_barred(carrier: Record, access_class: int, level: int) -> bool:
    """Whether a device of this class that would start at this level may not."""
    turn = (access_class - carrier.first_open_class) % ACCESS_CLASSES
    return bool(turn >= carrier.open_classes or level > carrier.deepest_level)


@inline
def hold(cell: Cell, device: int, time_ms: int) -> None:
    """The device has found itself barred."""
    report, first = cell.reports[device], cell.carrier.barred_first
    report.alarm_ms, report.next_in_queue = time_ms, first[report.access_class, report.level]
    first[report.access_class, report.level] = device


@inline
def announce(cell: Cell, open_classes: int, deepest_level: int) -> None:
    """SIB14 for the step that begins now. The classes take turns, from the one after the last that was open."""
    carrier = cell.carrier
    carrier.first_open_class = (carrier.first_open_class + carrier.open_classes) % ACCESS_CLASSES
    carrier.open_classes, carrier.deepest_level = open_classes, deepest_level
    for access_class in range(ACCESS_CLASSES):
        for level in range(LEVELS):
            if not is_barred(carrier, access_class, level):
                _release(cell, carrier.barred_first[access_class, level])
                carrier.barred_first[access_class, level] = NOBODY


@inline
def _release(cell: Cell, device: int) -> None:
    first_ms = cell.carrier.now_ms + 1
    while device != NOBODY:
        report = cell.reports[device]
        if report.fate == PENDING:
            state.set_alarm(cell, device, first_ms + (report.alarm_ms - first_ms) % STEP_MS, state.BEGINS)
        device = report.next_in_queue
