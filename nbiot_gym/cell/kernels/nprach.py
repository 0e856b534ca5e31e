"""NPRACH over time: a cell's layout, and the one that takes over from it when SIB2 changes (TS 36.331 5.2.1.3)."""

from typing import NamedTuple

import numpy as np

from nbiot_gym.cell.settings.nprach import CYCLE_MS
from nbiot_gym.utils.jit import Record, inline, pasted


class Nprach(NamedTuple):
    """Two records of `Tables.nprach`. They have the same levels, and preambles of the same lengths."""

    before: Record
    after: Record
    change_ms: int


@pasted
def unchanging(layout: Record) -> Nprach:
    """Of a cell that has one layout."""
    return Nprach(layout, layout, np.int64(0))  # type: ignore[arg-type]


@inline
def clear_ms(nprach: Nprach, row: int, time_ms: int) -> int:
    """How long the tones of this row of `clear_ms` are sure to stay clear, or if negative to stay taken."""
    within_ms = np.uint64(time_ms) % np.uint64(CYCLE_MS)
    if time_ms >= nprach.change_ms:
        return int(nprach.after.clear_ms[row, within_ms])
    left_ms = nprach.change_ms - time_ms
    return int(max(min(nprach.before.clear_ms[row, within_ms], left_ms), -left_ms))


@inline
def next_occasion_ms(nprach: Nprach, level: int, earliest_ms: int) -> int:
    """The start of the next occasion that a level's devices can use."""
    if earliest_ms < nprach.change_ms:
        start_ms = earliest_ms + nprach.before.wait_ms[level, earliest_ms % CYCLE_MS]
        if start_ms < nprach.change_ms:
            return int(start_ms)
        earliest_ms = nprach.change_ms
    return int(earliest_ms + nprach.after.wait_ms[level, earliest_ms % CYCLE_MS])


@inline
def preambles(nprach: Nprach, level: int, start_ms: int) -> int:
    """Those of the level's occasion that starts then."""
    if start_ms < nprach.change_ms:
        return int(nprach.before.preambles[level])
    return int(nprach.after.preambles[level])


@inline
def next_start_ms(layout: Record, level: int, earliest_ms: int) -> int:
    """When a level's NPRACH next starts in this layout, whether or not its devices can use that occasion."""
    return int(earliest_ms + (layout.start_ms[level] - earliest_ms) % layout.period_ms[level])


@inline
def phase_ms(layout: Record, level: int, until_nprach_ms: int) -> int:
    """The time within a level's period, given how long it is until `next_start_ms`."""
    return int((layout.start_ms[level] - until_nprach_ms) % layout.period_ms[level])
