"""A downlink subframe of 14 symbols on 12 tones: where data and pilots lie (TS 36.211 10.2.3.4 and 10.2.6)."""

import math
from typing import NamedTuple

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.phy.coding.scrambling import gold_sequence
from nbiot_gym.phy.waveform.sc_fdma import SYMBOLS_PER_SLOT
from nbiot_gym.utils.arrays import Complex128, Ints

SHAPE = (14, 12)
_NRS_SYMBOLS = np.array([5, 6, 12, 13])
_NRS_SKIPPED_BITS = 218  # the sequence is LTE's, taken at the middle of the widest carrier
# An LTE carrier as the requirements of TS 36.101 8.12 set it up: its control region, and pilots of four ports.
_LTE_CONTROL_SYMBOLS = 3
_CRS_SYMBOLS = (0, 1, 4, 7, 8, 11)


class Elements(NamedTuple):
    """Resource elements in the order in which they are filled. It indexes an array of `SHAPE`."""

    symbols: Ints
    tones: Ints


def nrs_elements(port: int, cell_id: int = 0) -> Elements:
    """The 8 pilots of a port: on the same four tones in both slots."""
    lower = (3 * (_NRS_SYMBOLS % SYMBOLS_PER_SLOT - 5 + port) + cell_id) % 6
    return Elements(np.repeat(_NRS_SYMBOLS, 2), np.stack([lower, lower + 6], axis=1).ravel())


def nrs(subframe: int, cell_id: int) -> Complex128:
    """The values of those 8 pilots, which both ports share, in this subframe of a frame."""
    seeds = 1024 * (7 * (2 * subframe + 1) + _NRS_SYMBOLS + 1) * (2 * cell_id + 1) + 2 * cell_id + 1
    bits = np.concatenate([gold_sequence(seed, _NRS_SKIPPED_BITS + 4)[-4:] for seed in seeds])
    return ((1.0 - 2 * bits) / math.sqrt(2)).view(np.complex128)


def data_elements(link: Link, cell_id: int = 0) -> Elements:
    """What the pilots and LTE leave for NPDCCH or NPDSCH, tones first."""
    is_free = np.ones(SHAPE, dtype=bool)
    for port in range(link.ports):
        is_free[nrs_elements(port, cell_id)] = False
    if link.in_band:
        is_free[:_LTE_CONTROL_SYMBOLS] = False
        is_free[_CRS_SYMBOLS, cell_id % 3 :: 3] = False
    return Elements(*np.nonzero(is_free))
