"""What training alone may know of a cell: how likely its live reports are to be missed, and the work ahead."""

import math

from nbiot_gym.agents.cell import offers
from nbiot_gym.cell.kernels import queues, state
from nbiot_gym.cell.kernels.inspection import PendingReport, oldest_open, pending_report
from nbiot_gym.cell.kernels.state import PENDING, Cell
from nbiot_gym.cell.settings.carrier import TONES
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.utils.arrays import Floats, Floats32, Records
from nbiot_gym.utils.jit import Record, inline, kernel

# Each report is shared between the two of these slacks that its own lies between.
_SLACKS_MS = (-1000.0, 0.0, 700.0, 1600.0, 3000.0, 5000.0, 8000.0, 11_000.0, 15_000.0)
_SLACKS_DEADLINE_MS = 10_000  # under a longer deadline, they stretch in proportion
_BINS = len(_SLACKS_MS) - 1  # the last slack takes no share, so that coming reports fade in

# The critic's features: these for each bin of slack, and then the cell's totals.
_REPORTS, _TONE_TIME, _CONTROL_TIME, _UNCONNECTED_REPORTS, _UNCONNECTED_TONE_TIME = range(_BIN_SIZE := 5)
(
    _RISK,
    _BOOKED,
    _CLEAN_BOOKED,  # of the tones without NPRACH
    _BACKLOG,  # booked, or needed by connected devices
    _CONTROL_BACKLOG,
    _WAITING,
    _ANSWERING,
    _PHASE_SINE,  # within NPRACH's period
    _PHASE_COSINE,
    _CONNECTED,
) = range(_BINS * _BIN_SIZE, FEATURES := _BINS * _BIN_SIZE + 10)

_LOOKAHEAD_MS = 8000
_ROUND_MS = 100.0  # the waits around a block, under load
_ACCESS_MS = 500.0  # from a preamble to the connection
_LEAST_TOP_UP = 0.1


@inline
def _work_ms(known: Record, rules: Record, report: PendingReport) -> float:
    """The time on one tone that a report still needs."""
    blocks = float(report.blocks_left)
    if report.is_retransmission:
        blocks = blocks - 1 + max(1 - report.progress, 0.0) + _LEAST_TOP_UP
    return blocks * offers.block_ms(known, rules, report.snr_db, report.ru_ms)


@inline
def _add_to_bins(slack_ms: float, is_connected: bool, work_ms: float, subframes: int, out: Floats32) -> None:
    slack_ms, below = min(max(slack_ms, _SLACKS_MS[0]), _SLACKS_MS[-1]), 0
    while slack_ms > _SLACKS_MS[below + 1]:
        below += 1
    upper = (slack_ms - _SLACKS_MS[below]) / (_SLACKS_MS[below + 1] - _SLACKS_MS[below])
    for place in range(below, min(below + 2, _BINS)):
        share, features = upper if place > below else 1 - upper, out[place * _BIN_SIZE :]
        if is_connected:
            features[_REPORTS] += share / 4
            features[_TONE_TIME] += share * work_ms / 4000
            features[_CONTROL_TIME] += share * subframes / 100
        else:
            features[_UNCONNECTED_REPORTS] += share / 4
            features[_UNCONNECTED_TONE_TIME] += share * work_ms / 4000


@inline
def _assess(known: Record, tables: Tables, cell: Cell, out: Floats32, connected_only: bool) -> float:
    carrier = cell.carrier
    now_ms, risks, connected_ms, control = carrier.now_ms, 0.0, 0.0, 0.0
    for device in range(oldest_open(cell), carrier.reports):
        if cell.reports[device].arrival_ms > now_ms + _LOOKAHEAD_MS:
            break
        if cell.reports[device].fate != PENDING:
            continue
        report = pending_report(tables, cell, device)
        if connected_only and not report.is_connected:
            continue
        left_ms = float(report.deadline_ms - report.ready_ms)
        if report.is_decided:
            risks += not report.is_complete or left_ms < 0
            continue
        if not report.has_arrived:
            left_ms -= _ACCESS_MS  # about as long again, for the wait until a preamble
        if report.needs_access:
            left_ms -= _ACCESS_MS
        work_ms, subframes = (
            _work_ms(known, cell.rules, report),
            report.blocks_left * report.control_repetitions,
        )
        needed_ms = work_ms + report.blocks_left * _ROUND_MS
        if report.has_arrived:
            risks += offers.late_risk(left_ms, needed_ms)
        if report.is_connected:
            connected_ms += work_ms
            control += subframes
        stretch = max(carrier.load.deadline_ms[cell.reports[device].traffic] / _SLACKS_DEADLINE_MS, 1.0)
        _add_to_bins((left_ms - needed_ms) / stretch, report.is_connected, work_ms, subframes, out)
    booked_ms = clean_ms = 0.0
    for tone in range(TONES):
        wait_ms = max(carrier.tone_free_ms[tone] - now_ms, 0)
        booked_ms += wait_ms
        clean_ms += min(wait_ms, 300) * (not known.has_nprach[tone])
    phase = 2 * math.pi * now_ms / cell.nprach.after.period_ms[known.slowest_level]
    out[_RISK] = risks / 2
    out[_BOOKED] = booked_ms / 4000
    out[_CLEAN_BOOKED] = clean_ms / 1500
    out[_BACKLOG] = (booked_ms + connected_ms) / 10_000
    out[_CONTROL_BACKLOG] = control / 300
    out[_WAITING] = carrier.waiting / 8
    out[_ANSWERING] = queues.answering(carrier) / 4
    out[_PHASE_SINE] = math.sin(phase) / 2
    out[_PHASE_COSINE] = math.cos(phase) / 2
    out[_CONNECTED] = queues.connected(carrier) / 16
    return float((carrier.missed_connected if connected_only else carrier.missed) + risks)


@kernel
def assess(
    all_known: Records,
    tables: Tables,
    batch: state.Batch,
    out: Floats32,
    first: int,
    misses: Floats,
    connected_only: bool,
) -> None:
    """Write the critic's features from the column `first` on in `out`, where it must be zero.

    Args:
        misses: Gets each cell's misses so far, plus those to be expected of its live reports.
        connected_only: Leave out the reports whose devices have not connected.
    """
    for row in range(len(out)):
        cell = state.one_cell(tables, batch, row)
        misses[row] = _assess(all_known[0], tables, cell, out[row, first:], connected_only)
