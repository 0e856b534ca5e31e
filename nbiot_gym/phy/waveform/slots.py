"""A transmission in time: the order of repeated slots, its pauses, and its pilots.

TS 36.211 10.1.3.6 and 10.2.3.4. A transmission is a series of codewords. Each is scrambled anew, has the next
redundancy version, and is sent as `copies` identical copies, interleaved in runs of `run_slots` slots.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.luts.link import DATA_SYMBOLS_PER_SLOT
from nbiot_gym.phy.waveform import subframe
from nbiot_gym.radio import timing
from nbiot_gym.utils.arrays import Floats, Indices, Ints
from nbiot_gym.utils.jit import inline, kernel

_NEGLIGIBLE_AGEING = 0.002  # 27 dB down, far below the noise at which any grant decodes


class Frame(NamedTuple):
    """A link's constants, in the form that kernels take."""

    downlink: bool
    tones: int
    antennas: int  # the channels to follow: one for each receive antenna and each port
    slots_per_ru: int
    slot_ms: float
    run_slots: int
    burst_slots: int
    pause_ms: float
    round_gap_ms: float  # between a block's transmissions
    window_slots: int
    pilots_per_slot: int  # on each tone that has any
    pilot_tones: int
    doppler_hz: float  # 0 without fading
    ageing: float  # the power of the estimate's error from fading within a window, over the signal's
    ports: int = 1
    segment_slots: int = 0  # over which the phase holds: a segment, or else a burst


@cache
def frame_of(link: Link) -> Frame:
    """Work out a link's slot timing and pilot layout for the kernels."""
    window_slots = max(1, round(link.window_ms / link.slot_ms))
    turn_per_slot = 2 * np.pi * link.doppler_hz * link.slot_ms / 1000
    ageing = min(turn_per_slot**2 * (window_slots**2 - 1) / 24, 1.0)
    matters = link.fades and link.channel_estimation == "dmrs" and ageing > _NEGLIGIBLE_AGEING
    return Frame(
        downlink=link.downlink,
        tones=link.subcarriers,
        antennas=link.antennas * link.ports,
        slots_per_ru=link.slots_per_ru,
        slot_ms=link.slot_ms,
        run_slots=1 if link.downlink else 2,
        burst_slots=round(timing.BURST_MS / link.slot_ms),
        pause_ms=float(timing.pause_ms(link)),
        round_gap_ms=float(timing.overhead_ms(link)),
        window_slots=window_slots,
        pilots_per_slot=2 if link.downlink else 1,
        pilot_tones=len(pilot_tones(link)),
        doppler_hz=link.doppler_hz * link.fades,
        ageing=ageing if matters else 0.0,
        ports=link.ports,
        segment_slots=round((link.segment_ms or timing.BURST_MS) / link.slot_ms),
    )


def pilot_tones(link: Link) -> Ints:
    """The tones that carry pilots, rising, from 0 at the lowest allocated one."""
    return np.unique(subframe.nrs_elements(0).tones) if link.downlink else np.arange(link.tones)


def data_tones(link: Link) -> Ints:
    """The tone of each data symbol of a slot, in the order in which they are filled."""
    if not link.downlink:
        return np.tile(np.arange(link.tones), DATA_SYMBOLS_PER_SLOT)
    return subframe.data_elements(link).tones


@inline
def copies(frame: Frame, nr: int) -> int:
    """How many of `nr` repetitions are identical copies of one codeword: 1, 2 or 4."""
    if frame.downlink:
        return min(nr, 4)
    return 1 if frame.tones == 1 else min(4, (nr + 1) // 2)


@inline
def slot_start_ms(frame: Frame, slot: int) -> float:
    """From the start of a transmission to the start of this slot, pauses included."""
    return slot * frame.slot_ms + (slot // frame.burst_slots) * frame.pause_ms


@inline
def is_gap(frame: Frame, slot: int) -> bool:
    """Whether the device leaves this slot out to start a new segment. After a pause it has no need to."""
    return slot % frame.segment_slots == 0 and slot % frame.burst_slots != 0


@inline
def next_start_ms(frame: Frame, slots: int) -> float:
    """From the start of a transmission of this many slots to the start of its retransmission."""
    return slot_start_ms(frame, slots - 1) + frame.slot_ms + frame.round_gap_ms


@kernel
def plan_slots(frame: Frame, codeword_slots: int, nr: int, content: Indices, starts_ms: Floats) -> int:
    """Fill in which slot of its codeword each slot carries, and when it starts. Returns the codewords."""
    repeat = copies(frame, nr)
    slot = 0
    for _ in range(nr // repeat):
        for run in range(0, codeword_slots, frame.run_slots):
            for _ in range(repeat):
                for offset in range(frame.run_slots):
                    content[slot] = run + offset
                    slot += 1
    for burst in range(0, slot, frame.burst_slots):
        burst_ms = slot_start_ms(frame, burst)
        for offset in range(min(frame.burst_slots, slot - burst)):
            starts_ms[burst + offset] = burst_ms + offset * frame.slot_ms
    return nr // repeat
