"""The uplink: which tones a grant can reach, and how long a transmission takes there (TS 36.211 10.1.3.6).

A transmission's place is its first subcarrier of 3.75 kHz, whatever its width.
"""

from nbiot_gym.cell.kernels.nprach import Nprach, clear_ms
from nbiot_gym.cell.kernels.state import NEVER_MS, NOBODY
from nbiot_gym.cell.settings.carrier import (
    GROUPS,
    ONE_SUBCARRIER,
    SUBCARRIERS_PER_TONE,
    THREE_TONES,
    WIDTH_SUBCARRIERS,
    WIDTH_TONES,
)
from nbiot_gym.cell.settings.uplink import ACK_DELAYS_MS, ACK_PLACES
from nbiot_gym.radio.timing import BURST_MS, GRANT_MS, GRANT_TO_UPLINK_MS, PAUSE_MS
from nbiot_gym.utils.jit import Record, inline, kernel

SOONEST_DATA_MS = GRANT_TO_UPLINK_MS  # k0 is this or 16, 32 or 64 (TS 36.213 table 16.5.1-1)
SOONEST_MSG3_MS = 12  # from the end of Msg2, likewise (TS 36.213 16.3.3)
REACH_MS = 64  # the longest delay: a grant cannot name tones that are taken for longer
SOONEST_REACH_MS = REACH_MS + GRANT_MS  # from now, of a grant that is sent at once


@inline
def group(place: int, width: int) -> int:
    """The index into `GROUPS`."""
    return place // 12 if width <= THREE_TONES else 4 + place // 24 if width == THREE_TONES + 1 else 6


@inline
def _clear_ms(nprach: Nprach, place: int, width: int, time_ms: int) -> int:
    row = group(place, width) if width >= THREE_TONES else len(GROUPS) + place // SUBCARRIERS_PER_TONE
    return clear_ms(nprach, row, time_ms)


@inline
def _free_ms(carrier: Record, place: int, width: int) -> int:
    if width == ONE_SUBCARRIER:
        return int(carrier.subcarrier_free_ms[place])
    first_tone, free_ms = place // SUBCARRIERS_PER_TONE, 0
    for tone in range(first_tone, first_tone + WIDTH_TONES[width]):
        free_ms = max(free_ms, carrier.tone_free_ms[tone])
    return free_ms


@kernel
def in_reach_ms(rules: Record, carrier: Record, width: int, reach_ms: int) -> int:
    """When a place of this width is first free within `reach_ms`: now at the soonest."""
    from_ms = NEVER_MS
    for index in range(rules.place_counts[width]):
        from_ms = min(from_ms, _free_ms(carrier, rules.places[width, index], width) - reach_ms)
        if from_ms <= carrier.now_ms:
            return int(carrier.now_ms)
    return from_ms


@kernel
def count_free(rules: Record, carrier: Record, width: int, by_ms: int) -> int:
    """The places of this width that are free by then."""
    count = 0
    for index in range(rules.place_counts[width]):
        count += _free_ms(carrier, rules.places[width, index], width) <= by_ms
    return count


@kernel
def earliest_place(
    rules: Record, nprach: Nprach, carrier: Record, width: int, grant_end_ms: int, soonest_ms: int
) -> tuple[int, int]:
    """The place that can start soonest, and the start that the grant names. `NOBODY` if none is in reach."""
    best_place, best_start_ms, best_heard_ms = NOBODY, 0, NEVER_MS
    for index in range(rules.place_counts[width]):
        place = rules.places[width, index]
        wait_ms = _free_ms(carrier, place, width) - grant_end_ms
        if wait_ms > REACH_MS:
            continue
        delay_ms = REACH_MS
        for shorter_ms in (32, 16, soonest_ms):
            delay_ms = shorter_ms if shorter_ms >= wait_ms else delay_ms
        start_ms = grant_end_ms + delay_ms
        heard_ms = start_ms - min(_clear_ms(nprach, place, width, start_ms), 0)
        if heard_ms < best_heard_ms:
            best_place, best_start_ms, best_heard_ms = place, start_ms, heard_ms
        if heard_ms == grant_end_ms + soonest_ms:
            break
    return best_place, best_start_ms


@inline
def ack_place(carrier: Record, width: int, block_end_ms: int) -> tuple[int, int]:
    """The place and the start of the soonest ACK that a DCI can name. `NOBODY` if all are taken."""
    for delay in range(ACK_DELAYS_MS.shape[1]):
        start_ms = block_end_ms + ACK_DELAYS_MS[width, delay]
        for index in range(ACK_PLACES.shape[1]):
            if _free_ms(carrier, ACK_PLACES[width, index], width) <= start_ms:
                return int(ACK_PLACES[width, index]), int(start_ms)
    return NOBODY, 0


@inline
def next_stretch(
    nprach: Nprach, place: int, width: int, start_ms: int, from_ms: int, left_ms: int
) -> tuple[int, int]:
    """The next unbroken stretch, from `from_ms` on, of a transmission that was granted `start_ms`.

    What meets NPRACH is postponed. The pauses keep their rhythm regardless.
    """
    while True:
        into_cycle_ms = (from_ms - start_ms) % (BURST_MS + PAUSE_MS)
        clear_for_ms = _clear_ms(nprach, place, width, from_ms)
        if into_cycle_ms >= BURST_MS:
            from_ms += BURST_MS + PAUSE_MS - into_cycle_ms
        elif clear_for_ms < 0:
            from_ms -= clear_for_ms
        else:
            return from_ms, from_ms + min(left_ms, BURST_MS - into_cycle_ms, clear_for_ms)


@inline
def transmission_end_ms(nprach: Nprach, place: int, width: int, start_ms: int, length_ms: int) -> int:
    """When `length_ms` of sending are over, with the pauses and the gaps for NPRACH."""
    end_ms, left_ms = start_ms, length_ms
    while left_ms:
        from_ms, end_ms = next_stretch(nprach, place, width, start_ms, end_ms, left_ms)
        left_ms -= end_ms - from_ms
    return end_ms


@kernel
def book(nprach: Nprach, carrier: Record, place: int, width: int, start_ms: int, length_ms: int) -> int:
    """Take this place for `length_ms` of sending, and give the transmission's end."""
    end_ms = transmission_end_ms(nprach, place, width, start_ms, length_ms)
    for subcarrier in range(place, place + WIDTH_SUBCARRIERS[width]):
        tone = subcarrier // SUBCARRIERS_PER_TONE
        carrier.subcarrier_free_ms[subcarrier] = end_ms
        carrier.tone_free_ms[tone] = max(carrier.tone_free_ms[tone], end_ms)
    carrier.uplink_subcarrier_ms += WIDTH_SUBCARRIERS[width] * (end_ms - start_ms)
    return end_ms
