"""The whole chain for many blocks at once: payload, encoder, channel, soft combining and decoder."""

from collections.abc import Sequence

import numpy as np

from nbiot_gym.luts import Cell, Link
from nbiot_gym.phy.coding import tail_biting, turbo_decoder, turbo_encoder, viterbi
from nbiot_gym.phy.coding.crc import CRC_BITS, syndromes, write_crc
from nbiot_gym.phy.coding.qpp import permutation
from nbiot_gym.phy.simulation.awgn import AwgnChannel
from nbiot_gym.phy.simulation.symbol_channel import SymbolChannel
from nbiot_gym.phy.waveform.mapping import coded_length
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Bits, Floats32, Ints, Records, Words32
from nbiot_gym.utils.jit import kernel


@kernel
def _start_blocks(sent: Records, rows: Ints, syndrome: Words32, bits: Bits, soft: Floats32) -> None:
    """Draw the payloads of new blocks, and empty their soft buffers."""
    for row in rows:
        block = bits[row]
        key = rng.draw(sent[row].key, rng.PAYLOAD)
        for i in range(len(syndrome) - CRC_BITS):
            block[i] = (rng.word(key, i >> 6) >> np.uint64(i & 63)) & np.uint64(1)
        write_crc(block, syndrome)
        soft[row] = 0


class Transceiver:
    """The senders and the receiver for `count` blocks in flight, each with its own soft buffer.

    Args:
        measure_snr: Estimate each transmission's SNR from its pilots, even on a link that needs no pilots.
        precision: Of the turbo decoder's integers.
    """

    def __init__(
        self,
        link: Link,
        cells: Sequence[Cell],
        count: int,
        measure_snr: bool = False,
        precision: str = "int16",
    ) -> None:
        self._link = link
        self._precision = precision
        self._k = np.array([cell.tbs + CRC_BITS for cell in cells])
        plain = link.is_plain_awgn and not measure_snr
        self._channel = AwgnChannel(link, cells) if plain else SymbolChannel(link, cells, count)
        length = max(coded_length(link, cell) for cell in cells)
        self._bits, self._decoded = np.zeros((2, count, self._k.max()), dtype=np.uint8)
        self._coded = np.zeros((count, length), dtype=np.uint8)
        self._soft = np.zeros((count, length), dtype=np.float32)

    def transmit(self, sent: Records) -> None:
        """Carry out each active row of `sent`, an array of `TRANSMISSION`, and set its `ack`.

        A wrong block that passes the CRC, about two in a million failures, counts as a failure.
        """
        k_of_row = np.where(sent["active"], self._k[sent["cell"]], 0)
        for k in set(self._k.tolist()):
            rows = np.flatnonzero(k_of_row == k)
            if not len(rows):
                continue
            new_rows = rows[~is_retransmission(sent["attempt"][rows])]
            _start_blocks(sent, new_rows, syndromes(k), self._bits, self._soft)
            if self._link.downlink:
                tail_biting.encode_rows(self._bits, new_rows, k, self._coded)
                self._channel.receive(sent, rows, self._coded, self._soft)
                viterbi.decode_rows(self._soft, rows, self._decoded, k)
            else:
                turbo_encoder.encode_rows(self._bits, new_rows, permutation(k), self._coded)
                self._channel.receive(sent, rows, self._coded, self._soft)
                turbo_decoder.decode_rows(
                    self._soft, rows, self._decoded, k, self._link.receiver, precision=self._precision
                )
            sent["ack"][rows] = (self._bits[rows, :k] == self._decoded[rows, :k]).all(axis=1)
