"""What a cell's base station knows, as a float32 vector."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.cell.kernels import layout
from nbiot_gym.cell.kernels.uplink import SOONEST_REACH_MS
from nbiot_gym.cell.settings.carrier import LEVELS, TONES, WIDTH_TONES
from nbiot_gym.cell.settings.checks import MAX_DEADLINE_S, MAX_REPORTS
from nbiot_gym.luts.tbs import NPDSCH_REPETITIONS
from nbiot_gym.sim import observation as link_ob
from nbiot_gym.sim.observation import Observation, counted
from nbiot_gym.utils.arrays import Bools, Ints
from nbiot_gym.utils.checks import InputError

_LONGEST_BOOKING_MS = 2**22


class CellObservation:
    """Names the fields of one observation of `Cell-v0` or of a batch, in physical units.

    Eight slots of 44 numbers come first, the earliest deadline's in front. An empty slot is all zeros.

    | Index in a slot | Field | Stored as |
    |---|---|---|
    | 0 to 37 | `link`: the device's `Observation`, with SNRs for one tone or subcarrier | as in `NPUSCH-v0` |
    | 38 | `occupied` | 1 or 0 |
    | 39 | `level`, of coverage: 0, 1 or 2 | level / 2 |
    | 40 | `time_left_ms`, to the deadline | ms / 8192 |
    | 41 | `control_repetitions`, that a grant to it takes | count / 32 |
    | 42 | `last_width`, or 0 before its first grant | width / 4 |
    | 43 | `connection`: its number for as long as it is connected | number / 64 |

    | Index | Field | Stored as |
    |---|---|---|
    | 352 to 363 | `tone_free_ms` | ms / 1024 |
    | 364 to 366 | `next_nprach_ms`, of each level | ms / 1024 |
    | 367, 368, 369 | `waiting`, `sending`, `answering` | count / 16 |
    """

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values)
        shape = self.values.shape
        if shape[-1:] != (layout.SIZE,):
            raise InputError(
                f"An observation of Cell-v0 is {layout.SIZE} numbers; got an array of shape {shape}."
            )
        self.slots = self.values[..., : layout.TONE_FREE].reshape(*shape[:-1], layout.SLOTS, layout.SLOT_SIZE)

    @property
    def link(self) -> Observation:
        """What `NPUSCH-v0` would show of each slot's device. Its fields have the shape (..., 8)."""
        return Observation(self.slots[..., : link_ob.SIZE])

    @property
    def occupied(self) -> Bools:
        """Whether each slot holds a device, (..., 8)."""
        return np.asarray(self.slots[..., layout.OCCUPIED] > 0)

    @property
    def level(self) -> Ints:
        """Each slot's coverage level, (..., 8). 2 is the deepest."""
        return counted(self.slots[..., layout.LEVEL], layout.LEVEL_SCALE)

    @property
    def time_left_ms(self) -> Ints:
        """Until each slot's deadline, (..., 8)."""
        return counted(self.slots[..., layout.TIME_LEFT], layout.TIME_LEFT_SCALE_MS)

    @property
    def control_repetitions(self) -> Ints:
        """The downlink subframes that a grant to each slot takes, (..., 8)."""
        return counted(self.slots[..., layout.CONTROL], layout.CONTROL_SCALE)

    @property
    def last_width(self) -> Ints:
        """The width of each slot's last grant, from 1 to 4, or 0 before its first, (..., 8)."""
        return counted(self.slots[..., layout.LAST_WIDTH], layout.WIDTH_SCALE)

    @property
    def connection(self) -> Ints:
        """A number by which to remember each slot's device, (..., 8). A later device gets it again."""
        return counted(self.slots[..., layout.CONNECTION], layout.CONNECTION_SCALE)

    @property
    def tone_free_ms(self) -> Ints:
        """How long until each tone is wholly free, (..., 12)."""
        return counted(self.values[..., layout.TONE_FREE : layout.NEXT_NPRACH], layout.TIME_SCALE_MS)

    @property
    def next_nprach_ms(self) -> Ints:
        """How long until each level's next NPRACH starts, (..., 3)."""
        return counted(self.values[..., layout.NEXT_NPRACH : layout.WAITING], layout.TIME_SCALE_MS)

    @property
    def waiting(self) -> Ints:
        """Devices that could take a grant now, shown in a slot or not."""
        return counted(self.values[..., layout.WAITING], layout.QUEUE_SCALE)

    @property
    def sending(self) -> Ints:
        """Connected devices that have a grant."""
        return counted(self.values[..., layout.SENDING], layout.QUEUE_SCALE)

    @property
    def answering(self) -> Ints:
        """Those that wait for the station's own messages, or behind them. With ideal control it is 0 at a decision."""
        return counted(self.values[..., layout.ANSWERING], layout.QUEUE_SCALE)

    @property
    def widest(self) -> Ints:
        """The widest width that is in reach of a grant to any slot."""
        return widest_in_reach(self.tone_free_ms)


def widest_in_reach(tone_free_ms: Ints) -> Ints:
    """For waits (..., 12), the widest width with a group that even the soonest grant reaches; at least 1."""
    in_reach = tone_free_ms <= SOONEST_REACH_MS
    groups = (in_reach.reshape(*in_reach.shape[:-1], TONES // tones, tones) for tones in WIDTH_TONES[2:])
    return np.asarray(1 + sum(group.all(axis=-1).any(axis=-1).astype(np.int64) for group in groups))


def observation_space() -> spaces.Box:
    """The same bounds in every scenario, so that an agent can move between them."""
    link = link_ob.observation_space()
    own_high = [
        1,
        (LEVELS - 1) / layout.LEVEL_SCALE,
        1000 * MAX_DEADLINE_S / layout.TIME_LEFT_SCALE_MS,
        NPDSCH_REPETITIONS[-1] / layout.CONTROL_SCALE,
        (len(WIDTH_TONES) - 1) / layout.WIDTH_SCALE,
        MAX_REPORTS / layout.CONNECTION_SCALE,
    ]
    times_high = (TONES + LEVELS) * [_LONGEST_BOOKING_MS / layout.TIME_SCALE_MS]
    cell_high = times_high + 3 * [MAX_REPORTS / layout.QUEUE_SCALE]
    low = layout.SLOTS * [*link.low, *np.zeros(len(own_high))] + len(cell_high) * [0]
    high = layout.SLOTS * [*link.high, *own_high] + cell_high
    return spaces.Box(np.array(low, np.float32), np.array(high, np.float32), dtype=np.float32)
