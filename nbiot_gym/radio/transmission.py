"""What the HARQ loop asks of a link, and what the link answers. Read by the numba kernels of both."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

TRANSMISSION = np.dtype(
    [
        ("key", np.uint64),  # of the block: every draw of the link comes from it
        ("snr_db", np.float64),
        ("fade_db", np.float32),  # the table link adds this to `snr_db`
        ("measured_db", np.float32),  # the SNR that the receiver estimated from the pilots
        ("attempt", np.int32),  # transmissions of this block before this one
        ("nr", np.int16),
        ("cell", np.uint8),  # index into the link's cells
        ("itbs", np.uint8),
        ("repetition_index", np.uint8),
        ("rv_index", np.uint8),  # 0 or 1: the first repetition carries redundancy version 0 or 2
        ("active", np.bool_),  # links skip the other rows
        ("ack", np.bool_),  # the answer
    ],
    align=True,
)


@register_jitable  # type: ignore[untyped-decorator]
def is_retransmission(attempt: Any) -> Any:
    """From the count of a block's earlier transmissions. Numbers or arrays of any library; kernels call it too."""
    return attempt > 0
