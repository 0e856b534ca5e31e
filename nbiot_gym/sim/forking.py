"""What the forks of a link and of a cell share: new keys, and a block's luck drawn anew in mid-HARQ."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Keys, Records

MOST_TRIES = {"table": 200_000, "bit": 5000}  # by `phy`: some seconds
ESTIMATE_TOLERANCE_DB = 0.5

_FORK_STREAM = np.uint64(2**64 - 4)  # apart from all that an episode, a block or a device draws


class KeptFutureWarning(UserWarning):
    """A fork shares part of its future with the original, so a planner on it knows more than a base station."""


def warn_of_kept_future(message: str) -> None:
    """Give a `KeptFutureWarning`."""
    warnings.warn(message, KeptFutureWarning, stacklevel=1)


def forked(keys: Any, seed: int) -> Keys:
    """New keys for a fork. They depend on the old ones, so no seed gives a fork the future of its original."""
    return rng.words(rng.words(keys, _FORK_STREAM), np.uint64(seed))


def redrawn_block_key(
    failed: Records,
    transmitters: Sequence[Callable[[Records], None]],
    seed: int,
    most_tries: int,
    keeps_estimate: bool = False,
) -> rng.Key:
    """A key for a block in flight, drawn from those under which its transmissions so far all fail.

    The block is sent again under one key after another, so the link is left with the combining of the key found.

    Args:
        failed: Those transmissions in order, as an array of `TRANSMISSION` with the block's present key.
        transmitters: For each, the link's `transmit`.
        keeps_estimate: The last must also be measured much as it was, since that tells of the fading to come.
    """
    again = failed.copy()

    def fits(key: rng.Key) -> bool:
        again["key"] = key
        for number, transmit in enumerate(transmitters):
            transmit(again[number : number + 1])
            if again["ack"][number]:
                return False
        error_db = abs(again["measured_db"][-1] - failed["measured_db"][-1])
        return not keeps_estimate or bool(error_db <= ESTIMATE_TOLERANCE_DB)

    own_key = failed["key"][-1]
    stream = forked(own_key, seed)[()]
    for number in range(most_tries):
        if fits(key := np.uint64(rng.word(stream, number))):
            return key
    warn_of_kept_future(
        f"A block has had such rare luck that {most_tries:,} draws did not repeat it. This fork keeps the rest "
        "of that block's luck, and draws all else anew."
    )
    fits(own_key)
    return own_key
