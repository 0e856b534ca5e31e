"""Monte Carlo estimates of BLER on the bit-true link."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiot_gym.luts import Cell, Link
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.luts.link import LINK_FIELDS
from nbiot_gym.phy.coding.turbo_decoder import PRECISIONS
from nbiot_gym.phy.simulation.transceiver import Transceiver
from nbiot_gym.radio.transmission import TRANSMISSION
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Keys, Records
from nbiot_gym.utils.checks import (
    InputError,
    check_choice,
    check_integer,
    check_keywords,
    check_seed,
    check_snr_db,
)
from nbiot_gym.utils.statistics import proportion_interval
from nbiot_gym.utils.threads import in_threads, scratch

MAX_BLOCKS = 10**10
_CHUNK_BITS = 2**19  # enough to keep the decoder's lanes full, and small enough to stay in cache
_SIMULATION_STREAM = 2**64 - 2  # apart from the episodes of the same seed


@dataclass(frozen=True)
class BlerEstimate:
    """`errors` failed blocks out of `blocks`."""

    errors: int
    blocks: int

    @property
    def bler(self) -> float:
        """The fraction of blocks that failed."""
        return self.errors / self.blocks

    @property
    def ci95(self) -> tuple[float, float]:
        """The exact (Clopper-Pearson) 95% confidence interval."""
        low, high = proportion_interval(self.errors, self.blocks)
        return float(low), float(high)


def trial_keys(seed: int, numbers: range) -> Keys:
    """The key of each of these blocks or trials, from which all its draws come."""
    return rng.words(
        rng.words(rng.words(0, seed), _SIMULATION_STREAM), np.arange(numbers.start, numbers.stop)
    )


def first_transmissions(keys: Keys, nr: int, snr_db: float) -> Records:
    """An array of `TRANSMISSION` that sends a new block for each key, at the link's first cell."""
    sent = np.zeros(len(keys), dtype=TRANSMISSION)
    sent["key"], sent["snr_db"], sent["nr"], sent["active"] = keys, snr_db, nr, True
    return sent


def count_errors(
    link: Link,
    cell: Cell,
    nr: int,
    snr_db: float,
    seed: int,
    blocks: range,
    threads: int | None = 1,
    precision: str = "int16",
) -> int:
    """Failures among these blocks. A block's fate depends on the seed and its number alone."""
    chunk = min(2048, max(256, _CHUNK_BITS // cell.tbs))

    def count(start: int, stop: int) -> int:
        sent = first_transmissions(trial_keys(seed, blocks[start:stop]), nr, snr_db)
        scratch(Transceiver, link, (cell,), chunk, False, precision).transmit(sent)
        return len(sent) - int(np.count_nonzero(sent["ack"]))

    return in_threads(count, len(blocks), chunk, threads)


def warn_of_idle_fields(link: Link) -> None:
    """For each field that was changed in vain, such as `doppler_hz` where `channel` was forgotten."""
    for name, reason in link.idle_fields.items():
        if getattr(link, name) not in (getattr(Link, name), 0):
            warnings.warn(f"{name} has no effect, since {reason}.", stacklevel=3)


def simulate_bler(
    tbs: int = 256,
    itbs: int = 1,
    nr: int = 128,
    snr_db: float = -24,
    blocks: int = 10_000,
    seed: int = 0,
    receiver: str = "scaled",
    channel_estimation: str = "ideal",
    *,
    threads: int | None = None,
    precision: str = "int16",
    **link_fields: Any,
) -> BlerEstimate:
    """Send random blocks once each through the whole chain, and count those that fail.

    Args:
        tbs: Payload bits, padded to the smallest transport block of this level that holds them.
        snr_db: Es/N0 per modulation symbol and antenna.
        threads: By default NUMBA_NUM_THREADS, or every core. The result does not depend on it.
        precision: As for `turbo_decode`, so the downlink has only "int16".
        link_fields: Any other field of `Link`.
    """
    check_keywords(link_fields, LINK_FIELDS, "a link")
    link = Link(receiver=receiver, channel_estimation=channel_estimation, **link_fields)
    warn_of_idle_fields(link)
    cell = cell_for(link, tbs, itbs)
    nr = check_choice("nr", nr, link.repetitions)
    blocks = check_integer("blocks", blocks, 1, MAX_BLOCKS)
    precision = check_choice("precision", precision, PRECISIONS)
    if link.downlink and precision != "int16":
        raise InputError(
            f"precision {precision} is for the uplink's turbo decoder. On the downlink, use int16."
        )
    errors = count_errors(
        link, cell, nr, check_snr_db(snr_db), check_seed(seed), range(blocks), threads, precision
    )
    return BlerEstimate(errors, blocks)
