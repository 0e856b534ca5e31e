"""The CRCs of TS 36.212 5.1.1: 24A for data, and the constants of the DCI's 16 bits."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from nbiot_gym.phy.arrays import as_bits
from nbiot_gym.utils.arrays import Bits, Bools, Words32
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.jit import inline, kernel

CRC_BITS = 24
GENERATOR = 0x1864CFB
DCI_CRC_BITS = 16
DCI_GENERATOR = 0x11021


@cache
def syndromes(k: int, generator: int = GENERATOR) -> Words32:
    """The remainder that each bit of a block of `k` adds. A block passes when those of its ones XOR to 0."""
    remainders = [1]
    for _ in range(k - 1):
        shifted = remainders[-1] << 1
        remainders.append(min(shifted, shifted ^ generator))
    return np.array(remainders[::-1], dtype=np.uint32)


@inline
def write_crc(block: Bits, syndrome: Words32) -> None:
    """Set the last 24 bits of a block from those before them."""
    payload_bits = len(syndrome) - CRC_BITS
    remainder = np.uint32(0)
    for i in range(payload_bits):
        remainder = np.uint32(remainder ^ np.uint32(syndrome[i] * block[i]))
    for i in range(CRC_BITS):
        block[payload_bits + i] = (remainder >> (CRC_BITS - 1 - i)) & 1


@kernel
def _write_all(blocks: Bits, syndrome: Words32) -> None:
    for row in range(len(blocks)):
        write_crc(blocks[row], syndrome)


def attach_crc(bits: ArrayLike) -> Bits:
    """Append the CRC to each payload: bits (..., A) -> uint8 (..., A + 24)."""
    payload = as_bits(bits)
    k = payload.shape[-1] + CRC_BITS
    blocks = np.empty((*payload.shape[:-1], k), dtype=np.uint8)
    blocks[..., :-CRC_BITS] = payload
    _write_all(blocks.reshape(-1, k), syndromes(k))
    return blocks


def check_crc(bits: ArrayLike) -> Bools:
    """Whether each block's last 24 bits are the CRC of the rest: bits (..., K) -> bool (...)."""
    blocks = as_bits(bits)
    if blocks.shape[-1] <= CRC_BITS:
        raise InputError(f"A block with a CRC has more than {CRC_BITS} bits; got {blocks.shape[-1]}.")
    return np.asarray((attach_crc(blocks[..., :-CRC_BITS]) == blocks).all(axis=-1))
