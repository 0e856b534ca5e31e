"""The channel that each slot of a transmission meets, for the simulations that work per symbol."""

import math
from typing import NamedTuple

import numpy as np

from nbiot_gym.phy.waveform import fading
from nbiot_gym.phy.waveform.slots import Frame
from nbiot_gym.utils.arrays import Complex64, Floats, Indices
from nbiot_gym.utils.jit import inline

_HOLD_DOPPLER_PERIODS = 0.004  # the channel is evaluated this often: it turns by at most 1.5 degrees


class SlotPlan(NamedTuple):
    """A transmission in time. All but `ends` have an entry for each slot."""

    content: Indices  # which slot of its codeword it carries
    starts_ms: Floats
    held_as: Indices  # its row of the true channel
    believed_as: Indices  # its row of the channel that the receiver believes
    ends: Indices  # of the estimator's windows


def empty_plan(size: int) -> SlotPlan:
    """Space for a transmission of fewer slots than this."""
    content, held_as, believed_as, ends = np.zeros((4, size), np.uint32)
    return SlotPlan(content, np.zeros(size), held_as, believed_as, ends)


@inline
def fade_slots(
    frame: Frame,
    tap_responses: Complex64,
    paths: fading.Paths,
    amplitude: float,
    start_ms: float,
    starts_ms: Floats,
    held_as: Indices,
    response: Complex64,
) -> None:
    """Slot i meets the channel `response[held_as[i]]`, which is (antennas, tones)."""
    hold = int(min(1000 * _HOLD_DOPPLER_PERIODS / (frame.doppler_hz * frame.slot_ms), frame.burst_slots))
    hold = 1 << int(math.log2(max(hold, 1)))  # a power of two, so that none spans a pause
    for index, first in enumerate(range(0, len(starts_ms), hold)):
        last = min(first + hold, len(starts_ms)) - 1
        middle_ms = start_ms + (starts_ms[first] + starts_ms[last] + frame.slot_ms) / 2
        fading.write_response(paths, tap_responses, middle_ms, response[index])
        for antenna in range(frame.antennas):
            for tone in range(frame.tones):
                response[index, antenna, tone] *= np.float32(amplitude)
        held_as[first : last + 1] = index
