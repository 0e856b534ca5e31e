"""Which waiting device gets the next grant. Each scheduler ranks the slots, (n, 8), and the lowest wins."""

from collections.abc import Callable

import numpy as np

from nbiot_gym.agents.cell.outlook import Outlook
from nbiot_gym.utils.arrays import Floats, Ints

# The second argument is the number of each slot's last grant, or 0.
Scheduler = Callable[[Outlook, Ints], Floats]


def oldest(outlook: Outlook, last_grant: Ints) -> Floats:
    """First come, first served. Among classes of traffic, the earliest deadline."""
    return np.zeros(last_grant.shape)  # ties go to the first slot


def cheapest(outlook: Outlook, last_grant: Ints) -> Floats:
    """The report that needs the least time to finish."""
    return outlook.needed_ms


def round_robin(outlook: Outlook, last_grant: Ints) -> Floats:
    """The device that has gone longest without a grant, and before it any that has had none."""
    return last_grant.astype(np.float64)


def deadline(outlook: Outlook, last_grant: Ints) -> Floats:
    """The least slack: time left less time needed. The earliest deadline alone would be the oldest report."""
    return outlook.obs.time_left_ms - outlook.needed_ms


SCHEDULERS: dict[str, Scheduler] = {
    "oldest": oldest,
    "cheapest": cheapest,
    "round-robin": round_robin,
    "deadline": deadline,
}
