"""Downlink control information: its formats (TS 36.212 6.4.3) and its coding (5.3.3)."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.luts.control_link import DCI_BITS
from nbiot_gym.phy.coding.crc import DCI_CRC_BITS, DCI_GENERATOR, syndromes
from nbiot_gym.utils.arrays import Bits
from nbiot_gym.utils.checks import check_integer

BLOCK_BITS = DCI_BITS + DCI_CRC_BITS


def _index(bits: int) -> Any:
    return field(default=0, metadata={"bits": bits})


def _as_bits(numbers: Any, bits: int) -> Bits:
    """Each number's bits along a new last axis, the highest first."""
    return np.asarray(np.asarray(numbers)[..., None] >> np.arange(bits)[::-1] & 1, dtype=np.uint8)


@dataclass(frozen=True, kw_only=True)
class Dci:
    """A format's fields are in the order sent. Each is an index, and only its width is checked."""

    flag: ClassVar[int]

    def __post_init__(self) -> None:
        for one in fields(self):
            value = check_integer(one.name, getattr(self, one.name), 0, 2 ** one.metadata["bits"] - 1)
            object.__setattr__(self, one.name, value)

    @property
    def bits(self) -> Bits:
        """The 23 bits: the format's flag, and then each field from its highest bit."""
        parts = [_as_bits(getattr(self, one.name), one.metadata["bits"]) for one in fields(self)]
        return np.concatenate([_as_bits(self.flag, 1), *parts])


@dataclass(frozen=True, kw_only=True)
class DciN0(Dci):
    """Format N0, a grant for NPUSCH. TS 36.213 16.5.1 gives the meaning of each index.

    Attributes:
        i_sc: The tones.
        i_ru: The RUs of a repetition.
        i_delay: The time from the DCI to the data.
        i_mcs: The modulation and coding level.
        rv: 0 or 1, for redundancy version 0 or 2.
        i_rep: The repetitions of the data.
        ndi: Changes with each new block.
        dci_repetition: The repetitions of the DCI itself.
    """

    flag = 0
    i_sc: int = _index(6)
    i_ru: int = _index(3)
    i_delay: int = _index(2)
    i_mcs: int = _index(4)
    rv: int = _index(1)
    i_rep: int = _index(3)
    ndi: int = _index(1)
    dci_repetition: int = _index(2)


@dataclass(frozen=True, kw_only=True)
class DciN1(Dci):
    """Format N1, an assignment of NPDSCH (TS 36.213 16.4.1). `DciN0` describes the fields that both have.

    Attributes:
        order: 1 orders the device to start random access, and the bits after it then mean something else.
        i_sf: The subframes of a repetition.
        ack_resource: The tone and the delay of the device's ACK.
    """

    flag = 1
    order: int = _index(1)
    i_delay: int = _index(3)
    i_sf: int = _index(3)
    i_mcs: int = _index(4)
    i_rep: int = _index(4)
    ndi: int = _index(1)
    ack_resource: int = _index(4)
    dci_repetition: int = _index(2)


def attach_masked_crc(bits: Bits, rnti: int) -> Bits:
    """Append the CRC, XORed with the device's RNTI: (..., 23) -> (..., 39)."""
    remainder = np.bitwise_xor.reduce(bits * syndromes(BLOCK_BITS, DCI_GENERATOR)[:DCI_BITS], axis=-1)
    return np.concatenate([bits, _as_bits(remainder ^ rnti, DCI_CRC_BITS)], axis=-1)


def read_dci(block: Bits, rnti: int) -> DciN0 | DciN1 | None:
    """The DCI in 39 decoded bits, or None unless their CRC passes under this RNTI."""
    if (attach_masked_crc(block[:DCI_BITS], rnti) != block).any():
        return None
    dci_format = DciN1 if block[0] == DciN1.flag else DciN0
    values, start = {}, 1
    for one in fields(dci_format):
        end = start + one.metadata["bits"]
        values[one.name] = int("".join(map(str, block[start:end])), 2)
        start = end
    return dci_format(**values)
