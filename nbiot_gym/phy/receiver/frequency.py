"""Estimating a transmission's frequency offset from its pilots.

The phase holds within a window of the channel estimator, and is not trusted beyond it. So the pilots add up in phase
within a window, at each frequency of a grid, and the windows add their energy. The peak is the estimate.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.phy.receiver.channel_estimation import window_ends
from nbiot_gym.phy.waveform.slots import frame_of
from nbiot_gym.utils.arrays import Complex64, Complex128, Floats, Indices
from nbiot_gym.utils.jit import kernel

_POINTS_PER_BIN = 4  # a bin is 1 over the window's duration
_FEWEST_POINTS_A_SIDE = 2


class Search(NamedTuple):
    """The frequencies that a receiver tries."""

    offsets_hz: Floats
    turned_back: Complex64  # (slots of the longest window, offsets): what undoes each offset


@cache
def search_of(link: Link) -> Search:
    """Over the link's `searched_hz`, to either side."""
    frame = frame_of(link)
    window_slots = min(frame.window_slots, frame.segment_slots)
    bins = link.searched_hz * window_slots * frame.slot_ms / 1000
    points = 2 * max(math.ceil(_POINTS_PER_BIN * bins), _FEWEST_POINTS_A_SIDE) + 1
    offsets_hz = np.linspace(-link.searched_hz, link.searched_hz, points)
    times_s = np.arange(2 * window_slots) * frame.slot_ms / 1000  # a short burst may stretch its windows
    return Search(offsets_hz, np.exp(-2j * np.pi * np.outer(times_s, offsets_hz)).astype(np.complex64))


def empty_sums(search: Search) -> tuple[Complex64, Floats]:
    """Scratch space for `estimate_offset_hz`."""
    return np.zeros(len(search.offsets_hz), np.complex64), np.zeros(len(search.offsets_hz))


@kernel
def estimate_offset_hz(
    search: Search, pilots: Complex64, ends: Indices, scratch: tuple[Complex64, Floats]
) -> float:
    """From least-squares pilots (slots, antennas, pilot tones), and the `ends` of their windows."""
    sums, energy = scratch
    energy[:] = 0
    for window in range(len(ends) - 1):
        own = pilots[ends[window] : ends[window + 1]]
        for antenna in range(pilots.shape[1]):
            for tone in range(pilots.shape[2]):
                sums[:] = 0
                for slot in range(len(own)):
                    pilot, turned_back = own[slot, antenna, tone], search.turned_back[slot]
                    for point in range(len(sums)):
                        sums[point] += pilot * turned_back[point]
                for point in range(len(sums)):
                    energy[point] += sums[point].real ** 2 + sums[point].imag ** 2
    peak = 0
    for point in range(len(energy)):
        peak = point if energy[point] > energy[peak] else peak
    if peak in (0, len(energy) - 1):
        return float(search.offsets_hz[peak])
    # The top of a parabola through the peak and its neighbours.
    below, above = energy[peak] - energy[peak - 1], energy[peak] - energy[peak + 1]
    step_hz = search.offsets_hz[1] - search.offsets_hz[0]
    return float(search.offsets_hz[peak] + step_hz * (below - above) / (2 * (below + above)))


def offset_in(pilots: Complex128, link: Link) -> float:
    """`estimate_offset_hz` on one transmission's pilots."""
    search, ends = search_of(link), window_ends(link, len(pilots))
    return estimate_offset_hz(search, np.ascontiguousarray(pilots, np.complex64), ends, empty_sums(search))
