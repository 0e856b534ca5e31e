"""Many DCIs at once, through the channel and the receiver of NPDSCH."""

import numpy as np

from nbiot_gym.luts.control_link import DCI_BITS, ControlLink
from nbiot_gym.phy.coding.tail_biting import tail_biting_encode
from nbiot_gym.phy.coding.viterbi import viterbi_decode
from nbiot_gym.phy.control.dci import attach_masked_crc
from nbiot_gym.phy.simulation.bler import first_transmissions
from nbiot_gym.phy.simulation.symbol_channel import SymbolChannel
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Keys

_RNTI = 0xACE1  # any would do


class NpdcchTrials:
    """Sends random DCIs of both formats, up to `count` at a time."""

    def __init__(self, link: ControlLink, repetitions: int, count: int) -> None:
        self._repetitions = repetitions
        self._channel = SymbolChannel(link, [link.cell], count)

    def misses(self, keys: Keys, snr_db: float) -> int:
        """How many are not decoded to the very bits that were sent."""
        bits = rng.words(keys, rng.PAYLOAD)[:, None] >> np.arange(DCI_BITS, dtype=np.uint64) & 1
        blocks = attach_masked_crc(bits.astype(np.uint8), _RNTI)
        coded = tail_biting_encode(blocks)
        soft = np.zeros(coded.shape, dtype=np.float32)
        sent, rows = first_transmissions(keys, self._repetitions, snr_db), np.arange(len(keys))
        self._channel.receive(sent, rows, coded.reshape(len(keys), -1), soft.reshape(len(keys), -1))
        return int((viterbi_decode(soft, threads=1) != blocks).any(axis=1).sum())
