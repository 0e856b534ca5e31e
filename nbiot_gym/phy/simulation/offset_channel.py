"""A frequency offset and the gaps between segments, and what the receiver makes of the channel under them.

The receiver searches each slot's pilots for the offset, so their noise is drawn slot by slot. No estimate uses the
phase of another window. So phases count from the middle of their window, and a jump at a new segment needs no draw.
"""

import math
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.phy.receiver import frequency
from nbiot_gym.phy.receiver.channel_estimation import Smoother, estimate_channel
from nbiot_gym.phy.simulation.slot_fading import SlotPlan
from nbiot_gym.phy.waveform import slots
from nbiot_gym.phy.waveform.slots import Frame
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Complex64, Floats, Indices
from nbiot_gym.utils.jit import Record, inline, kernel

_RAIL_DEVIATION = math.sqrt(0.5)
_TURN = 2.0**32  # as `rng.phasor` counts angles


class Offset(NamedTuple):
    """A link's offset, and scratch space for its longest transmission."""

    offset_hz: float
    is_told_channel: bool
    search: frequency.Search
    sums: tuple[Complex64, Floats]
    pilots: Complex64  # (slots, antennas, tones)
    heard_ends: Indices  # the `ends` of the windows, had the gaps been cut out


def offset_of(link: Link, most_slots: int) -> Offset:
    """For transmissions of fewer slots than this."""
    search = frequency.search_of(link)
    return Offset(
        offset_hz=link.frequency_offset_hz,
        is_told_channel=link.channel_estimation == "ideal",
        search=search,
        sums=frequency.empty_sums(search),
        pilots=np.zeros((most_slots, link.antennas, link.subcarriers), np.complex64),
        heard_ends=np.zeros(most_slots, np.uint32),
    )


@inline
def _turn(frame: Frame, ends: Indices, offset_hz: float, values: Complex64) -> None:
    """Shift `values` (slots, antennas, tones) in frequency, about the middle of each window."""
    for window in range(len(ends) - 1):
        first, stop = np.int64(ends[window]), np.int64(ends[window + 1])
        for slot in range(first, stop):
            turns = offset_hz * (slot - (first + stop - 1) / 2) * frame.slot_ms / 1000
            cosine, sine = rng.phasor(np.int64(turns * _TURN))
            for antenna in range(frame.antennas):
                for tone in range(frame.tones):
                    values[slot, antenna, tone] *= np.complex64(complex(cosine, sine))


@inline
def _send_pilots(
    frame: Frame, offset: Offset, key: rng.Key, plan: SlotPlan, count: int, channel: Record
) -> None:
    """Give each slot its own row of the channel, with zeros in a gap, and write the pilots that arrive."""
    for slot in range(count - 1, -1, -1):  # backwards, since no slot's row lies after it
        is_sent = not slots.is_gap(frame, slot)
        for antenna in range(frame.antennas):
            for tone in range(frame.tones):
                gain = channel.response[plan.held_as[slot], antenna, tone] * np.float32(is_sent)
                channel.response[slot, antenna, tone] = channel.estimate[slot, antenna, tone] = gain
                drawn = (slot * frame.antennas + antenna) * frame.tones + tone
                real, imaginary = rng.normal_pair(rng.word(key, drawn))
                # Noise looks the same at any phase, so it can be added before the offset.
                offset.pilots[slot, antenna, tone] = gain + is_sent * _RAIL_DEVIATION * complex(
                    real, imaginary
                )
        plan.held_as[slot] = slot


@inline
def _average(frame: Frame, offset: Offset, ends: Indices, means: Complex64) -> None:
    """Each window's mean pilots, and `heard_ends`."""
    for window in range(len(means)):
        heard = ends[window + 1] - ends[window] - slots.is_gap(frame, ends[window])
        offset.heard_ends[window + 1] = offset.heard_ends[window] + heard
        for antenna in range(frame.antennas):
            for tone in range(frame.tones):
                total = 0j
                for slot in range(ends[window], ends[window + 1]):
                    total += offset.pilots[slot, antenna, tone]
                means[window, antenna, tone] = total / max(heard, 1)


@kernel
def follow_channel(
    frame: Frame,
    smoother: Smoother,
    offset: Offset,
    key: rng.Key,
    plan: SlotPlan,
    windows: int,
    channel: Record,
) -> float:
    """Put the gaps, and what the receiver leaves of the offset, into a transmission's `channel.response`.

    Fills `channel.estimate` and `plan.believed_as` with what the receiver believes, and returns its linear SNR.
    """
    ends, count = plan.ends[: windows + 1], int(plan.ends[windows])
    _send_pilots(frame, offset, key, plan, count, channel)
    if offset.offset_hz:
        _turn(frame, ends, offset.offset_hz, offset.pilots)
        found_hz = frequency.estimate_offset_hz(offset.search, offset.pilots, ends, offset.sums)
        _turn(frame, ends, -found_hz, offset.pilots)
        _turn(frame, ends, offset.offset_hz - found_hz, channel.response)
    means = channel.means[:windows]
    _average(frame, offset, ends, means)
    # A receiver that is told the channel keeps it, and only measures the SNR.
    estimate = offset.pilots if offset.is_told_channel else channel.estimate
    snr = estimate_channel(frame, smoother, means, offset.heard_ends, estimate)
    channel.estimate[count] = 0  # for the gaps
    for window in range(windows):
        for slot in range(ends[window], ends[window + 1]):
            believed = slot if offset.is_told_channel else window
            plan.believed_as[slot] = count if slots.is_gap(frame, slot) else believed
    return snr
