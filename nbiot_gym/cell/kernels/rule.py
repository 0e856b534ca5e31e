"""The compiled rule: the earliest deadline goes first, on one tone, with LUTS's grant under a margin.

It reads what `Cell-v0` shows of a device. So the clock can follow it within an episode, and a policy from outside.
"""

from functools import lru_cache

import numpy as np

from nbiot_gym.cell.settings.carrier import ONE_TONE
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.settings.uplink import one_tone_table
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.luts.tbs import NPUSCH_TBS
from nbiot_gym.sim import observation as link_ob
from nbiot_gym.utils.arrays import Bytes, Floats32, Ints
from nbiot_gym.utils.jit import inline, kernel

SLOT = 0
# On tuning episodes, 2 to 4 dB serve `deep` alike, and `town` hardly cares. More than 2 costs where the uplink is full.
MARGIN_DB = 2.0
_STEP_DB = 0.125
_SNRS_DB = np.arange(-40, 30, _STEP_DB)
_decibels = inline(link_ob.decibels)


def grants_of(scenario: CellScenario, margin_db: float = MARGIN_DB) -> Bytes:
    """The I_TBS and log2 NR by (class of traffic, block, estimated SNR).

    The block is 0 for a new one, and otherwise 1 more than the I_TBS at which it was first sent.
    """
    table = one_tone_table(scenario)
    return np.array(
        [_of_size(table, bits, scenario.bler_target, margin_db) for bits in scenario.block_bits_by_class]
    )


@lru_cache(maxsize=64)
def _of_size(table: BlerTable, bits: int, bler_target: float, margin_db: float) -> Bytes:
    grants = Grants(table.link, bits)
    # Another policy may have begun a block at a level that one tone lacks.
    firsts = np.clip(range(len(NPUSCH_TBS)), grants.lowest_itbs, grants.shape[0] - 1)
    by_block = []
    for first_itbs in (None, *grants.same_size_itbs[firsts].tolist()):
        schedule = table.schedule(bits, bler_target, first_itbs)
        actions = np.column_stack([schedule.itbs, np.searchsorted(grants.repetitions, schedule.nr)])
        by_block.append(actions[schedule.index(_SNRS_DB - margin_db)])
    return np.array(by_block, np.uint8)


@inline
def _bounded(value: float, count: int) -> int:
    """An index, whatever numbers a user has passed as an observation."""
    return int(min(value, count - 1)) if value > 0 else 0


@inline
def choose(grants: Bytes, known: Floats32, action: Ints) -> None:
    """Write the action for the device in `SLOT`, from the grants of its class and its observation of the link."""
    first_itbs = _bounded(known[link_ob.BLOCK_ITBS] * link_ob.INDEX_SCALE, len(NPUSCH_TBS))
    block = 1 + first_itbs if known[link_ob.TRANSMISSIONS] > 0 else 0
    point = _bounded((_decibels(known[link_ob.SNR]) - _SNRS_DB[0]) / _STEP_DB, len(_SNRS_DB))
    action[0], action[1], action[2], action[3] = (
        SLOT,
        ONE_TONE,
        grants[block, point, 0],
        grants[block, point, 1],
    )


@kernel
def choose_all(grants: Bytes, known: Floats32, actions: Ints) -> None:
    """`choose` for each row."""
    for row in range(len(known)):
        choose(grants, known[row], actions[row])
