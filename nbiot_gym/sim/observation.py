"""What the base station knows, as a float32 vector. The numba kernels write it by these indices."""

from typing import Any, cast

import numpy as np
from gymnasium import spaces

from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.scenarios.scenario import MAX_BLOCKS, STEPS_PER_BLOCK
from nbiot_gym.utils.arrays import Array, Bools, Floats, Ints

SNR, BLER, TRANSMISSIONS, BLOCK_RU, BLOCK_ITBS, BLOCKS_LEFT, HISTORY = range(7)
ITBS, REPETITION_INDEX, SEEN_SNR, OUTCOME = range(4)  # within an entry of the history
ENTRY_SIZE = 4
HISTORY_LENGTH = 8
SIZE = HISTORY + HISTORY_LENGTH * ENTRY_SIZE
BLER_WINDOW_BLOCKS = 10

SNR_CENTRE_DB = -16.0
SNR_SCALE_DB = 8.0
SNR_BOUND_DB = 200.0
INDEX_SCALE = 8.0
TRANSMISSIONS_SCALE = 4.0
LOG_RU_SCALE = 8.0
BLOCKS_SCALE = 128.0
_INDEX_BOUND = 16
_LOG_RU_BOUND = 48


def decibels(stored: Any) -> Any:
    """An SNR in dB, from the value that an observation stores. Numbers or arrays of any library."""
    return stored * SNR_SCALE_DB + SNR_CENTRE_DB


def counted(stored: Array, scale: float) -> Ints:
    """Whole numbers, from the values that an observation stores on this scale."""
    return np.asarray(np.rint(stored * scale), dtype=np.int64)


class Observation:
    """Names the fields of one observation or a batch, in physical units. `NbiotEnv` lists how each is stored.

    The history holds the last 8 transmissions, newest first. An unused entry is all zeros.
    """

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values)

    def _whole(self, index: int | slice, scale: float) -> Ints:
        return counted(self.values[..., index], scale)

    def _decibels(self, index: int | slice) -> Floats:
        return cast(Floats, decibels(np.asarray(self.values[..., index], dtype=np.float64)))

    @property
    def snr_db(self) -> Floats:
        """The estimated SNR."""
        return self._decibels(SNR)

    @property
    def bler(self) -> Floats:
        """The share of the last 10 blocks whose first transmission failed; 1 before any block."""
        return np.asarray(self.values[..., BLER], dtype=np.float64)

    @property
    def transmissions(self) -> Ints:
        """Failed transmissions of the current block; 0 for a new block."""
        return self._whole(TRANSMISSIONS, TRANSMISSIONS_SCALE)

    @property
    def is_new_block(self) -> Bools:
        """Whether the next grant starts a block, because the one before was delivered or lost."""
        return np.asarray(~is_retransmission(self.transmissions))

    @property
    def last_outcome(self) -> Ints:
        """Of the newest transmission: 1 for ACK, -1 for NACK, 0 if none has arrived in this episode."""
        return self._whole(HISTORY + OUTCOME, 1)

    @property
    def block_ru(self) -> Ints:
        """RUs spent on the current block."""
        log_ru = np.asarray(self.values[..., BLOCK_RU], dtype=np.float64) * LOG_RU_SCALE
        return np.asarray(np.rint(2**log_ru - 1), dtype=np.int64)

    @property
    def block_itbs(self) -> Ints:
        """I_TBS of the current block's first transmission, which fixed its size; 0 for a new block."""
        return self._whole(BLOCK_ITBS, INDEX_SCALE)

    @property
    def blocks_left(self) -> Ints:
        """The current block included."""
        return self._whole(BLOCKS_LEFT, BLOCKS_SCALE)

    @property
    def history_itbs(self) -> Ints:
        """I_TBS of the last transmissions as sent, newest first, (..., 8)."""
        return self._whole(_in_history(ITBS), INDEX_SCALE)

    @property
    def history_repetition_index(self) -> Ints:
        """The second half of the action as sent: log2 NR on the uplink."""
        return self._whole(_in_history(REPETITION_INDEX), INDEX_SCALE)

    @property
    def last_action(self) -> Ints:
        """The newest transmission's action as sent, (..., 2)."""
        return self._whole(slice(HISTORY + ITBS, HISTORY + REPETITION_INDEX + 1), INDEX_SCALE)

    @property
    def history_snr_db(self) -> Floats:
        """The estimate at the time of each grant."""
        return self._decibels(_in_history(SEEN_SNR))

    @property
    def history_outcome(self) -> Ints:
        """1 for ACK, -1 for NACK, 0 for an unused entry."""
        return self._whole(_in_history(OUTCOME), 1)


def _in_history(field: int) -> slice:
    return slice(HISTORY + field, None, ENTRY_SIZE)


def observation_space() -> spaces.Box:
    """The same bounds in every scenario, so that an agent can move between them."""
    snr = [(bound - SNR_CENTRE_DB) / SNR_SCALE_DB for bound in (-SNR_BOUND_DB, SNR_BOUND_DB)]
    index = [0, _INDEX_BOUND / INDEX_SCALE]
    transmissions = [0, MAX_BLOCKS * STEPS_PER_BLOCK / TRANSMISSIONS_SCALE]
    bounds = [
        snr,
        [0, 1],
        transmissions,
        [0, _LOG_RU_BOUND / LOG_RU_SCALE],
        index,
        [0, MAX_BLOCKS / BLOCKS_SCALE],
    ]
    low, high = np.array(bounds + HISTORY_LENGTH * [index, index, snr, [-1, 1]], dtype=np.float32).T
    return spaces.Box(low, high, dtype=np.float32)
