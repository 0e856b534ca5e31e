"""What the general agent's PPO network sees, and what its choices mean.

Both are relative to the anchor, the rung that would just decode at the believed SNR. The gaps and prices of the
rungs around it are among the features, so one network serves any ladder.
"""

from typing import Any

import numpy as np

from nbiot_gym.agents.general.knowledge import MOST_RUNGS, Knowledge, pick
from nbiot_gym.agents.ppo.encoding import (
    FEATURE_BOUND,
    anchor_rung,
    base_rung,
    chosen_rung,
    observed_block_row,
)
from nbiot_gym.agents.ppo.snr_filter import Values, flag, threshold_db
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.sim import observation as ob

FEATURES = 31
TIMED_FEATURES = 34  # under a satellite, where the channel may change while the agent sends or waits
_MARGIN_RUNGS = (-2, -1, 0, 1, 2, 4)
_PRICE_RUNGS = (-1, 0, 1, 2)
_LOG_RU_PER_RUNG = 0.23  # of a ladder with 1 dB a rung


def describe(
    xp: Any, knowledge: Knowledge, obs: Any, quantiles_db: Any, energy: Values, is_timed: bool = False
) -> tuple[Any, Values]:
    """From float64 observations, the tracker's quantiles and the block's energy: float32 features (n,
    `FEATURES` or `TIMED_FEATURES`), and the rung that each row's choices count from."""
    lowest_db, low_db, median_db, high_db, highest_db = quantiles_db.T
    spent_db = threshold_db(xp, energy)
    level_db = xp.minimum(median_db, spent_db)  # a block that failed with energy to spare is the better guide
    anchor = anchor_rung(xp, knowledge.between_db, level_db)
    again = flag(xp, is_retransmission(obs[:, ob.TRANSMISSIONS]))
    chances = xp.asarray(knowledge.transmission_limit) - obs[:, ob.TRANSMISSIONS] * ob.TRANSMISSIONS_SCALE
    log_reference = knowledge.log_reference_at(xp, median_db)
    top_rung = xp.asarray(knowledge.top_rung)
    rules = (
        knowledge.fades * 2,
        np.clip(np.log2((knowledge.loss_penalty + 1) / 9), -3.2, 3.2),
        np.clip(np.log2((knowledge.grant_penalty + 0.1) / 0.3), -2, 3),
    )

    def at(table: Any, rungs_up: Any) -> Values:
        return pick(xp, table, knowledge.on_ladder(xp, anchor + rungs_up))

    columns = [
        *(xp.log(width + 0.1) for width in (low_db - lowest_db, median_db - low_db)),
        *(xp.log(width + 0.1) for width in (high_db - median_db, highest_db - high_db)),
        (median_db - lowest_db) / 2 - 1,
        *(2 * xp.asinh(level_db - at(knowledge.rung_db, up) - up) for up in _MARGIN_RUNGS),
        *(
            3 * (at(knowledge.rung_log_ru, up) - log_reference - _LOG_RU_PER_RUNG * up) - 1
            for up in _PRICE_RUNGS
        ),
        2 * xp.log(at(knowledge.rung_spread_db, 0)) + 2,
        xp.clip((level_db - at(knowledge.rung_db, top_rung)) / 3, -3.0, 3.0) - 2,
        xp.clip((level_db - at(knowledge.rung_db, -top_rung)) / 3, -2.0, 4.0) + 2,
        xp.clip((top_rung - anchor) / 3, 0.0, 3.0) - 2.5,
        xp.clip(anchor / 4, 0.0, 4.0) - 3,
        again * 2 - 1,
        flag(xp, chances == 1) * 2 - 1,
        flag(xp, chances == 2) * 2 - 1,
        xp.clip(chances / 4, 1.0, 4.0) - 1,
        again * 2 * xp.asinh(median_db - spent_db),
        again * (median_db - spent_db) / 4,
        again * xp.asinh(low_db - spent_db),
        *(xp.broadcast_to(xp.asarray(rule), again.shape) for rule in rules),
        xp.clip(obs[:, ob.BLOCKS_LEFT] * (ob.BLOCKS_SCALE / 8), 0.0, 2.0) - 2,
    ]
    if is_timed:
        waits = np.log(knowledge.wait_ms / 100), np.log1p(knowledge.late_ms / 100)
        columns.append(at(knowledge.rung_log_ru, 0) + xp.asarray(np.log(knowledge.ru_ms / 300)))
        columns += [xp.broadcast_to(xp.asarray(wait), again.shape) for wait in waits]
        anchor = xp.where(again > 0, anchor, xp.minimum(anchor, xp.asarray(knowledge.waiting_rung)))
    features = xp.clip(xp.stack(columns, axis=1), -FEATURE_BOUND, FEATURE_BOUND)
    return xp.asarray(features, dtype=xp.float32), base_rung(anchor, again)


def actions_of(xp: Any, knowledge: Knowledge, obs: Any, base: Values, choices: Any) -> Any:
    """The int64 actions (n, 2) that these choices stand for."""
    place = observed_block_row(xp, obs) * MOST_RUNGS + knowledge.on_ladder(xp, chosen_rung(xp, base, choices))
    halves = [pick(xp, half, place) for half in (knowledge.itbs, knowledge.repetition_index)]
    return xp.asarray(xp.stack(halves, axis=1), dtype=xp.int64)
