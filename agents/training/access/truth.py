"""What training alone may know of a steered cell: the true backlog, the time that it has, and the certain misses."""

import math

from nbiot_gym.cell.kernels import messages, state, traffic
from nbiot_gym.cell.kernels.state import DELIVERED, NOBODY, PENDING, Cell
from nbiot_gym.cell.kernels.steering import report_worth
from nbiot_gym.cell.settings.carrier import DATA, GRANT, LEVELS, STEP_MS
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.utils.arrays import Floats, Floats32
from nbiot_gym.utils.jit import Record, inline, kernel

# Devices that back off are counted by their wait, and by the time that then remains: within each of these, or more.
_SPANS = (1 / 40, 1 / 16, 1 / 8, 1 / 4, 1 / 2)  # of the deadline
(
    _REPORTS,
    _TO_COME,
    _SINCE_BURST,
    _BURST_LENGTH,
    _TIME_LEFT,
    _NEEDED_RATE,
    _SHORTFALL,
    _AT_RISK,  # of a backoff that ends too late, should the next attempt fail without a Msg2
    _OUT_OF_TIME,  # open, with the shortest span left
    _SPARE_TIME,
    _FIRST_STAGE,  # the work of the devices that have yet to connect, are connected, and wait for their release
) = range(11)
# By level: that work, and the reports that are barred, back off, or are being served.
_FIRST_WORK, _FIRST_BARRED, _FIRST_AWAY, _FIRST_SERVED, _FIRST_WAIT = range(
    _FIRST_STAGE + 3, _FIRST_STAGE + 3 + 5 * LEVELS, LEVELS
)
_FIRST_SLACK = _FIRST_WAIT + len(_SPANS) + 1
FEATURES = _FIRST_SLACK + len(_SPANS) + 1

_MANY = 2000.0  # reports
_RATE_PER_MS = 0.023  # about what a cell delivers
_GRANTS_LEFT = (27, 14, 7)  # in each stage, about the downlink time to come, in units of the device's grant
_BURST_MEAN = 3 / 7


@inline
def _span(share: float) -> int:
    span = 0
    for end in _SPANS:
        span += share > end
    return span


@inline
def _add_work(cell: Cell, report: Record, has_arrived: bool, out: Floats32) -> None:
    """The downlink time that an awake device still needs, as a share of the deadline."""
    rules = cell.rules
    level = report.level if has_arrived else traffic.first_level(rules, report)
    grant_ms = rules.length[messages.format_for(rules, DATA + GRANT, level, report.coupling_loss_db, 0)]
    stage = 2 if report.fate != PENDING else int(report.connection != NOBODY)
    work = grant_ms * _GRANTS_LEFT[stage] / cell.carrier.load.deadline_ms[0]
    out[_FIRST_STAGE + stage] += 2 * work
    out[_FIRST_WORK + level] += 3 * work


@inline
def _add_report(carrier: Record, report: Record, level: int, worth: float, out: Floats32) -> None:
    """One that has arrived, and may yet be delivered."""
    deadline_ms, wait_ms = carrier.load.deadline_ms[report.traffic], report.alarm_ms - carrier.now_ms
    slack_ms = report.deadline_ms - max(report.alarm_ms, carrier.now_ms)
    out[_OUT_OF_TIME] += 10 * worth * (report.deadline_ms - carrier.now_ms < _SPANS[1] * deadline_ms)
    if report.connection == NOBODY and wait_ms > STEP_MS:
        out[_FIRST_AWAY + level] += 6 * worth
        out[_FIRST_WAIT + _span(wait_ms / deadline_ms)] += 2 / _MANY
        out[_FIRST_SLACK + _span(slack_ms / deadline_ms)] += 10 * worth
        out[_AT_RISK] += 10 * worth * max(1 - slack_ms / (report.backoff_ms + 1), 0.0)
    elif not report.tries:
        out[_FIRST_BARRED + level] += 6 * worth
    else:
        out[_FIRST_SERVED + level] += 12 * worth


@inline
def _assess(cell: Cell, out: Floats32) -> float:
    carrier, load, lost, hopeful = cell.carrier, cell.carrier.load, 0.0, 0
    worths = (report_worth(carrier, 0), report_worth(carrier, 1), report_worth(carrier, 2))
    for device in range(carrier.reports):
        report = cell.reports[device]
        if report.asleep_ms == NOBODY:
            _add_work(cell, report, device < carrier.arrived, out)
        if report.fate == DELIVERED or device >= carrier.arrived:
            continue
        level = traffic.level_at(cell.rules, report.coupling_loss_db)
        if report.fate != PENDING or report.alarm_ms > report.deadline_ms:
            lost += worths[level]
        else:
            hopeful += 1
            _add_report(carrier, report, level, worths[level], out)
    to_come, deadline_ms = carrier.reports - carrier.arrived, load.deadline_ms[0]
    left_ms = load.burst_start_ms + _BURST_MEAN * load.burst_ms + deadline_ms - carrier.now_ms
    out[_REPORTS] = carrier.reports / _MANY - 3
    out[_TO_COME] = to_come / _MANY
    out[_SINCE_BURST] = math.asinh(15 * (carrier.now_ms - load.burst_start_ms) / deadline_ms) / 2
    out[_BURST_LENGTH] = 5 * load.burst_ms / deadline_ms
    out[_TIME_LEFT] = max(2 * left_ms / deadline_ms, -1.0)
    out[_NEEDED_RATE] = math.asinh((hopeful + to_come) / max(left_ms, _SPANS[0] * deadline_ms) / _RATE_PER_MS)
    out[_SHORTFALL] = math.asinh(4 * (hopeful + to_come - _RATE_PER_MS * max(left_ms, 0)) / _MANY)
    work = (out[_FIRST_STAGE] + out[_FIRST_STAGE + 1] + out[_FIRST_STAGE + 2]) / 2
    out[_SPARE_TIME] = math.asinh(10 * (left_ms / deadline_ms - work)) / 2
    return lost


@kernel
def assess(tables: Tables, batch: state.Batch, out: Floats32, lost: Floats) -> None:
    """Write the critic's features into `out`, which must be zero.

    Args:
        lost: Gets each cell's `missed` so far, with the reports whose devices will back off past their deadlines.
    """
    for row in range(len(out)):
        lost[row] = _assess(state.one_cell(tables, batch, row), out[row])
