"""What a base station has heard of its random access, as a float32 vector."""

from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.cell.kernels import steering
from nbiot_gym.cell.settings.carrier import LEVELS, STEPS_PER_SIB2
from nbiot_gym.cell.settings.checks import MAX_REPORTS
from nbiot_gym.sim.observation import counted
from nbiot_gym.utils.arrays import Bools, Floats32, Ints
from nbiot_gym.utils.checks import InputError

_MOST_LOAD = 4096.0  # a step can book far more than its own time


class AccessObservation:
    """Names the fields of one observation of `Access-v0` or of a batch, in physical units.

    It has an entry of 36 numbers for each of the last 8 steps, the newest first. Those before the episode are zeros,
    but for the scenario's own settings at its start. A count is (..., 8, 3), by step and by the level that a device
    uses, and is stored as count / 32.

    | Index in an entry | Field | Meaning |
    |---|---|---|
    | 0 to 2 | `heard` | Preambles that were detected. Several devices on one count once |
    | 3 to 5 | `answered` | Preambles that a Msg2 answered |
    | 6 to 8 | `msg3_decoded` | |
    | 9 to 11 | `msg3_failed` | Each transmission that was granted and not decoded, whatever the cause |
    | 12 to 14 | `delivered` | Reports |
    | 15 to 17 | `preambles` | Those that NPRACH offered |
    | 18 to 20 | `awaiting_msg2` | The queues at the step's end: heard preambles |
    | 21 to 23 | `contending` | Devices that wait for Msg4, or for another grant for Msg3 |
    | 24 to 26 | `connected` | Devices with data to send |
    | 27 to 29 | `releasing` | Devices that wait for a status or their release |
    | 30, 31 | `uplink_load`, `downlink_load` | The time booked within the step, as a share of what a step has |
    | 32 to 35 | `settings` | The four parts of the action that were in force at its end, over 8 |

    Index 288 is `steps_to_change`, over 8.
    """

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values)
        shape = self.values.shape
        if shape[-1:] != (steering.SIZE,):
            raise InputError(
                f"An observation of Access-v0 is {steering.SIZE} numbers; got an array of shape {shape}."
            )
        self.entries = self.values[..., : steering.STEPS_TO_CHANGE].reshape(*shape[:-1], steering.HISTORY, -1)

    def _by_level(self, name: str) -> Ints:
        first = LEVELS * steering.BY_LEVEL.index(name)
        return counted(self.entries[..., first : first + LEVELS], steering.COUNT_SCALE)

    @property
    def heard(self) -> Ints:
        """Preambles that were detected."""
        return self._by_level("heard")

    @property
    def answered(self) -> Ints:
        """Preambles that a Msg2 answered."""
        return self._by_level("answered")

    @property
    def msg3_decoded(self) -> Ints:
        """Msg3s that were decoded."""
        return self._by_level("msg3_decoded")

    @property
    def msg3_failed(self) -> Ints:
        """Msg3s that were granted and not decoded."""
        return self._by_level("msg3_failed")

    @property
    def delivered(self) -> Ints:
        """Reports that became whole in time."""
        return self._by_level("delivered")

    @property
    def preambles(self) -> Ints:
        """Those that NPRACH offered, over all its occasions."""
        return self._by_level("preambles")

    @property
    def awaiting_msg2(self) -> Ints:
        """Heard preambles that have no answer yet."""
        return self._by_level("awaiting_msg2")

    @property
    def contending(self) -> Ints:
        """Devices that wait for Msg4, or for another grant for Msg3."""
        return self._by_level("contending")

    @property
    def connected(self) -> Ints:
        """Devices with data to send."""
        return self._by_level("connected")

    @property
    def releasing(self) -> Ints:
        """Devices that wait for a status or their release."""
        return self._by_level("releasing")

    @property
    def uplink_load(self) -> Floats32:
        """(..., 8). It is over 1 if a step books far ahead."""
        return self.entries[..., steering.UPLINK_LOAD]

    @property
    def downlink_load(self) -> Floats32:
        """(..., 8), likewise."""
        return self.entries[..., steering.DOWNLINK_LOAD]

    @property
    def settings(self) -> Ints:
        """[open classes, deepest level, backoff, layout] as they were in force, (..., 8, 4)."""
        return counted(self.entries[..., steering.FIRST_SETTING :], steering.INDEX_SCALE)

    @property
    def steps_to_change(self) -> Ints:
        """Until the layout is read: 0 if that of the next action is."""
        return counted(self.values[..., steering.STEPS_TO_CHANGE], steering.INDEX_SCALE)

    @property
    def is_first(self) -> Bools:
        """Whether it is an episode's first, so that a policy's memory must start anew."""
        return np.asarray(~self.entries[..., 1, :].any(axis=-1) & (self.steps_to_change == 0))


def observation_space() -> spaces.Box:
    """The same bounds in every scenario, so that an agent can move between them."""
    counts = steering.UPLINK_LOAD * [MAX_REPORTS / steering.COUNT_SCALE]
    settings = [(count - 1) / steering.INDEX_SCALE for count in steering.ACTION_COUNTS]
    high = steering.HISTORY * [*counts, _MOST_LOAD, _MOST_LOAD, *settings] + [
        STEPS_PER_SIB2 / steering.INDEX_SCALE
    ]
    return spaces.Box(np.zeros(len(high), np.float32), np.array(high, np.float32), dtype=np.float32)
