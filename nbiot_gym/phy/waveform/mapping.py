"""Which coded bit each rail of each symbol carries: rate matching, channel interleaver and constellation.

A symbol has two rails, I and Q, each +-1/sqrt(2). QPSK puts a bit on each; BPSK puts the same bit on both
(TS 36.211 7.1).
"""

import numpy as np

from nbiot_gym.luts import Cell, Link
from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.luts.link import SLOT_PERIODS
from nbiot_gym.phy.coding.crc import CRC_BITS, DCI_CRC_BITS
from nbiot_gym.phy.coding.rate_matching import REDUNDANCY_VERSIONS, tail_biting_positions, turbo_positions
from nbiot_gym.phy.coding.scrambling import gold_sequence, scrambling_seed
from nbiot_gym.phy.coding.turbo_encoder import TAIL
from nbiot_gym.utils.arrays import Floats32, Ints

FRAME_MS = 10
MAX_CELL_ID = 503
MAX_RNTI = 2**16 - 1


def block_bits(link: Link, cell: Cell) -> int:
    """The bits that are encoded: a block or a DCI, and its CRC."""
    return cell.tbs + (DCI_CRC_BITS if isinstance(link, ControlLink) else CRC_BITS)


def coded_length(link: Link, cell: Cell) -> int:
    """The bits in a block's three coded streams together, before rate matching."""
    return 3 * (block_bits(link, cell) + (0 if link.downlink else TAIL))


def channel_interleave(bits: Ints, link: Link, bits_per_symbol: int) -> Ints:
    """Within each RU, time first (TS 36.212 5.2.2.8). With one tone it changes nothing."""
    by_tone = bits.reshape(-1, link.tones, link.symbols_per_ru // link.tones, bits_per_symbol)
    return by_tone.swapaxes(1, 2).ravel()


def rail_positions(link: Link, cell: Cell, rv_index: int) -> Ints:
    """For each rail of one repetition, its bit's position in the three coded streams laid end to end."""
    k, bits_per_symbol = block_bits(link, cell), link.bits_per_symbol(cell.itbs)
    e = cell.units * link.symbols_per_ru * bits_per_symbol
    if link.downlink:
        return tail_biting_positions(k, e)
    positions = channel_interleave(
        turbo_positions(k, e, REDUNDANCY_VERSIONS[rv_index]), link, bits_per_symbol
    )
    return np.repeat(positions, 2 // bits_per_symbol)


def rail_scrambling(
    link: Link, bits_per_symbol: int, rails: int, start_ms: float, rnti: int, cell_id: int
) -> Floats32:
    """The signs, float32, of a codeword that starts this long after the start of an even frame."""
    frame, in_frame_ms = divmod(start_ms, FRAME_MS)
    slot = int(in_frame_ms / (SLOT_PERIODS / link.spacing_khz))
    if isinstance(link, ControlLink) and link.downlink:  # NPDCCH's seed has neither (10.2.5.2)
        rnti = frame = 0
    bits = gold_sequence(scrambling_seed(rnti, cell_id, int(frame), slot), rails * bits_per_symbol // 2)
    return np.repeat(1 - 2 * bits.astype(np.float32), 2 // bits_per_symbol)
