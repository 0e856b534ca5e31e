"""A step of `Access-v0`: the settings that begin it, and what the station has heard by its end.

Between the two, `clock.play` runs the cell under the compiled rule.
"""

import numpy as np

from nbiot_gym.cell.kernels import barring, nprach, state
from nbiot_gym.cell.kernels.state import COUNTED, COUNTED_STEPS, FOR_CONTENTION, FOR_MSG2, FOR_RELEASE, Cell
from nbiot_gym.cell.settings.carrier import (
    ACCESS_CLASSES,
    BACKOFFS_MS,
    GROUPS,
    LAYOUTS,
    LEVELS,
    PREAMBLES,
    STEP_MS,
    STEPS_PER_SIB2,
    SUBCARRIERS,
)
from nbiot_gym.cell.settings.downlink import WITHOUT_GAPS
from nbiot_gym.cell.settings.tables import Tables
from nbiot_gym.utils.arrays import Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel

SETTINGS = ("open_classes", "deepest_level", "backoff", "layout")
ACTION_COUNTS = (ACCESS_CLASSES + 1, LEVELS, len(BACKOFFS_MS), LAYOUTS)
INFO_KEYS = ("delivered", "missed", "time_ms", *SETTINGS)
RESULT = np.dtype(
    [("reward", np.float64)]
    + [(name, np.int64) for name in INFO_KEYS]
    + [(name, np.bool_) for name in ("terminated", "truncated", "stepped")],
    align=True,
)

# An observation has an entry for each of the last steps, the newest first. An entry begins with these, by level.
BY_LEVEL = (*COUNTED, "preambles", "awaiting_msg2", "contending", "connected", "releasing")
_PREAMBLES, _AWAITING_MSG2, _CONTENDING, _CONNECTED, _RELEASING = range(len(COUNTED), len(BY_LEVEL))
UPLINK_LOAD, DOWNLINK_LOAD, FIRST_SETTING = range(len(BY_LEVEL) * LEVELS, len(BY_LEVEL) * LEVELS + 3)
ENTRY_SIZE = FIRST_SETTING + len(SETTINGS)
HISTORY = 8
STEPS_TO_CHANGE = HISTORY * ENTRY_SIZE
SIZE = STEPS_TO_CHANGE + 1
# Powers of two, so that whole numbers come back exactly.
COUNT_SCALE = 32.0
INDEX_SCALE = 8.0

_ALL_TONES = len(GROUPS) - 1


@inline
def report_worth(carrier: Record, level: int) -> float:
    """What a report adds to the mean share delivered, over the levels that have reports. `level` is by true loss."""
    levels = 0
    for count in carrier.reports_by_level:
        levels += count > 0
    return float(1 / (levels * carrier.reports_by_level[level])) if carrier.reports_by_level[level] else 0.0


@inline
def _earned(carrier: Record) -> float:
    earned = 0.0
    for level in range(LEVELS):
        earned += carrier.delivered_by_level[level] * report_worth(carrier, level)
    return earned


@inline
def _change_layout(tables: Tables, cell: Cell, layout: int) -> None:
    """It takes over once all that was booked around the old one has been sent, and between two occasions."""
    carrier = cell.carrier
    if layout == carrier.layout_after or carrier.layout_change_ms > carrier.now_ms:
        return
    change_ms = carrier.now_ms + 1
    for free_ms in carrier.tone_free_ms:
        change_ms = max(change_ms, free_ms)
    # The two may never be clear at once. The old one comes last, since devices are sending on its occasion.
    for each in (layout, carrier.layout_after, layout, carrier.layout_after):
        change_ms -= min(nprach.clear_ms(nprach.unchanging(tables.nprach[each]), _ALL_TONES, change_ms), 0)
    carrier.layout_before, carrier.layout_after = carrier.layout_after, layout
    carrier.layout_change_ms = change_ms
    state.log(cell, PREAMBLES, state.NOBODY, 0, change_ms, 0, layout, 0, False)


@kernel
def begin_steps(tables: Tables, batch: state.Batch, actions: Ints) -> None:
    """Put each running cell's action in force, and let its clock run for one step."""
    for row in range(len(actions)):
        cell, action = state.one_cell(tables, batch, row), actions[row]
        carrier = cell.carrier
        if not carrier.running:
            continue
        carrier.earned = _earned(carrier)  # anew, since a fork has other reports to come
        barring.announce(cell, action[0], action[1])
        carrier.backoff = action[2]
        if carrier.steps % STEPS_PER_SIB2 == 0:
            _change_layout(tables, cell, action[3])
            carrier.layout_until_ms = (carrier.steps + STEPS_PER_SIB2) * STEP_MS
        carrier.steps += 1
        carrier.until_ms = carrier.steps * STEP_MS


@inline
def _preambles_offered(cell: Cell, level: int, end_ms: int) -> int:
    """On the occasions that have ended within the step."""
    length_ms, offered = cell.nprach.after.length_ms[level], 0
    start_ms = nprach.next_occasion_ms(cell.nprach, level, max(end_ms - STEP_MS - length_ms + 1, 0))
    while start_ms + length_ms <= end_ms:
        offered += nprach.preambles(cell.nprach, level, start_ms)
        start_ms = nprach.next_occasion_ms(cell.nprach, level, start_ms + 1)
    return offered


@inline
def _observe(cell: Cell, result: Record, obs: Floats32) -> None:
    carrier, counts = cell.carrier, cell.carrier.counts[cell.carrier.steps % COUNTED_STEPS]
    for index in range(STEPS_TO_CHANGE - 1, ENTRY_SIZE - 1, -1):
        obs[index] = obs[index - ENTRY_SIZE]
    for level in range(LEVELS):
        for counted in range(len(COUNTED)):
            obs[counted * LEVELS + level], counts[counted, level] = counts[counted, level] / COUNT_SCALE, 0
        offered = _preambles_offered(cell, level, result.time_ms) if level < cell.nprach.after.levels else 0
        obs[_PREAMBLES * LEVELS + level] = offered / COUNT_SCALE
        obs[_AWAITING_MSG2 * LEVELS + level] = carrier.heard_in_queue[FOR_MSG2, level] / COUNT_SCALE
        obs[_CONTENDING * LEVELS + level] = carrier.heard_in_queue[FOR_CONTENTION, level] / COUNT_SCALE
        obs[_CONNECTED * LEVELS + level] = carrier.connected[level] / COUNT_SCALE
        obs[_RELEASING * LEVELS + level] = carrier.heard_in_queue[FOR_RELEASE, level] / COUNT_SCALE
    obs[UPLINK_LOAD] = (carrier.uplink_subcarrier_ms - carrier.shown_uplink_ms) / (SUBCARRIERS * STEP_MS)
    obs[DOWNLINK_LOAD] = (carrier.downlink_ms - carrier.shown_downlink_ms) / cell.rules.valid_count[
        WITHOUT_GAPS
    ]
    carrier.shown_uplink_ms, carrier.shown_downlink_ms = carrier.uplink_subcarrier_ms, carrier.downlink_ms
    for place, setting in enumerate(
        (result.open_classes, result.deepest_level, result.backoff, result.layout)
    ):
        obs[FIRST_SETTING + place] = setting / INDEX_SCALE
    obs[STEPS_TO_CHANGE] = -carrier.steps % STEPS_PER_SIB2 / INDEX_SCALE


@kernel
def end_steps(
    tables: Tables, batch: state.Batch, played: Records, observations: Floats32, results: Records
) -> None:
    """From the `clock.RESULT`s of a step, fill its observations and its `RESULT`s."""
    for row in range(len(played)):
        if not played[row].stepped:
            continue
        cell, result = state.one_cell(tables, batch, row), results[row]
        carrier, earned = cell.carrier, _earned(cell.carrier)
        result.reward, carrier.earned = earned - carrier.earned, earned
        result.delivered, result.missed = carrier.delivered, carrier.missed
        result.time_ms = carrier.steps * STEP_MS
        result.open_classes, result.deepest_level = carrier.open_classes, carrier.deepest_level
        result.backoff = carrier.backoff
        is_changed = carrier.layout_change_ms <= result.time_ms
        result.layout = carrier.layout_after if is_changed else carrier.layout_before
        result.terminated, result.truncated = played[row].terminated, played[row].truncated
        result.stepped = True
        _observe(cell, result, observations[row])
