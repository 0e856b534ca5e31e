"""What the critic alone sees of a steered cell: the true backlog, and how much time it has."""

import math

from nbiot_gym.cell.kernels import queues, state
from nbiot_gym.cell.kernels.state import Cell
from nbiot_gym.cell.kernels.steering import report_worth
from nbiot_gym.cell.settings.carrier import LEVELS
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.utils.arrays import Floats32
from nbiot_gym.utils.jit import inline, kernel

# Devices in random access are counted by how soon they act again: within each of these, or later.
_SOON_MS = (2500, 10_000, 30_000, 60_000, 120_000, 240_000)
(
    _UNDELIVERED,  # the mean over levels of the share, and then each level's
    _REPORTS,
    _TO_COME,
    _BARRED,
    _CONNECTED,
    _MISSED,
    _SINCE_BURST,
    _BURST_LENGTH,
    _TIME_LEFT,
    _NEEDED_RATE,
    _SHORTFALL,
    _TOO_LATE,
    _FIRST_OPEN,
) = range(13)
_FIRST_SOON = _FIRST_OPEN + LEVELS
FEATURES = _FIRST_SOON + len(_SOON_MS) + 1

_THOUSANDS = 2000.0
_RATE_PER_MS = 0.02  # about what a cell delivers
_BURST_MEAN = 3 / 7


@inline
def _assess(cell: Cell, out: Floats32) -> None:
    carrier, load, undelivered = cell.carrier, cell.carrier.load, 0.0
    for level in range(LEVELS):
        share = (carrier.reports_by_level[level] - carrier.delivered_by_level[level]) * report_worth(
            carrier, level
        )
        out[_FIRST_OPEN + level] = 3 * share
        undelivered += share
    deadline_ms = load.deadline_ms[0]
    left_ms = load.burst_start_ms + _BURST_MEAN * load.burst_ms + deadline_ms - carrier.now_ms
    out[_FIRST_SOON:FEATURES] = too_late = 0
    for place in range(carrier.alarms):
        wait_ms, span = state.alarm_ms_at(cell, place) - carrier.now_ms, 0
        for soon_ms in _SOON_MS:
            span += wait_ms > soon_ms
        out[_FIRST_SOON + span] += 2 / _THOUSANDS
        too_late += wait_ms > max(left_ms, _SOON_MS[1])
    open_reports = carrier.reports - carrier.delivered - carrier.missed
    to_come = carrier.reports - carrier.arrived
    out[_UNDELIVERED] = undelivered
    out[_REPORTS] = carrier.reports / _THOUSANDS - 3
    out[_TO_COME] = to_come / _THOUSANDS
    out[_BARRED] = (
        max(open_reports - to_come - carrier.alarms - carrier.queued - carrier.waiting, 0) / _THOUSANDS
    )
    out[_CONNECTED] = 2 * queues.connected(carrier) / _THOUSANDS
    out[_MISSED] = 5 * carrier.missed / carrier.reports
    out[_SINCE_BURST] = math.asinh((carrier.now_ms - load.burst_start_ms) / 20_000) / 2
    out[_BURST_LENGTH] = 5 * load.burst_ms / deadline_ms
    out[_TIME_LEFT] = max(2 * left_ms / deadline_ms, -1.0)
    out[_NEEDED_RATE] = math.asinh(open_reports / max(left_ms, _SOON_MS[1]) / _RATE_PER_MS)
    out[_SHORTFALL] = math.asinh((open_reports - _RATE_PER_MS * max(left_ms, 0)) / 500)
    out[_TOO_LATE] = math.asinh(50 * too_late / carrier.reports)


@kernel
def assess(tables: Tables, batch: state.Batch, out: Floats32) -> None:
    """Write the critic's features into `out`."""
    for row in range(len(out)):
        _assess(state.one_cell(tables, batch, row), out[row])
