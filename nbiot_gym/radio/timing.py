"""How long transmissions and HARQ rounds take: the shortest delays of TS 36.213 16.4 to 16.6, one process."""

from typing import Any

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.luts.control_link import control_link

BURST_MS = 256  # the uplink pauses after this long (TS 36.211 10.1.3.6)
PAUSE_MS = 40
GRANT_MS = 1  # one NPDCCH subframe; its repetitions are not modelled
ACK_MS = round(control_link("ack").ru_ms)  # NPUSCH format 2, which answers the downlink
TURNAROUND_MS = 3
HALF_DUPLEX_MS = 1  # after sending, until the device can listen
GRANT_TO_DOWNLINK_MS = 4
GRANT_TO_UPLINK_MS = 8
DOWNLINK_TO_ACK_MS = 12


def pause_ms(link: Link) -> int:
    """The gap after each `BURST_MS` of a transmission. The downlink has none."""
    return 0 if link.downlink else PAUSE_MS


def air_time_ms(link: Link, ru: Any) -> Any:
    """From the first to the last symbol of a transmission of this many RUs, its pauses included."""
    return with_pauses_ms(ru * link.ru_ms, pause_ms(link))


def with_pauses_ms(active_ms: Any, each_pause_ms: Any) -> Any:
    """`air_time_ms` on plain numbers, which the kernels compile."""
    return active_ms + each_pause_ms * np.maximum(np.ceil(active_ms / BURST_MS) - 1, 0)


def lead_ms(link: Link) -> int:
    """From the start of a grant to the start of its transmission."""
    return GRANT_MS + (GRANT_TO_DOWNLINK_MS if link.downlink else GRANT_TO_UPLINK_MS)


def trail_ms(link: Link) -> int:
    """From the end of a transmission to the start of the next grant."""
    return (DOWNLINK_TO_ACK_MS + ACK_MS if link.downlink else 0) + TURNAROUND_MS


def overhead_ms(link: Link) -> int:
    """What a HARQ round on the ground takes beside its transmission."""
    return lead_ms(link) + trail_ms(link)
