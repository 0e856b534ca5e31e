"""What an observation shows of the SNR, worked out from the table. Nothing here is learned."""

from typing import Any, NamedTuple

from nbiot_gym.agents.general.knowledge import GRID, Knowledge, pick
from nbiot_gym.agents.ppo.snr_filter import Values, flag, linear, threshold_db
from nbiot_gym.luts.grants import flat_action
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.sim import observation as ob


class Clues(NamedTuple):
    """One value of each for each environment. Flags are 0 or 1."""

    starts: Values  # nothing has been sent in this episode
    again: Values  # the next transmission is a retransmission
    acked: Values
    nacked: Values
    was_again: Values  # the last transmission was a retransmission
    estimate_db: Values
    change_db: Values  # of the estimate, since the last transmission
    reached_db: Values  # the SNR that the last block's transmissions so far would just decode at
    reached_before_db: Values  # the same without the last of them
    spread_db: Values  # of that threshold, from block to block
    fades: Values
    headroom_db: Values  # of the estimate, above the most robust rung
    blocks_left: Values


def read_clues(xp: Any, knowledge: Knowledge, obs: Any, energy: Values) -> tuple[Clues, Values]:
    """The clues in float64 observations (n, 38), and the new `energy`.

    `energy` is that of the current block's failed transmissions: the sum of 1 / threshold, linear.
    """
    outcome = obs[:, ob.HISTORY + ob.OUTCOME]
    has_sent = xp.abs(outcome)
    energy = energy * has_sent
    grant = (
        flat_action(obs[:, ob.HISTORY + ob.ITBS], obs[:, ob.HISTORY + ob.REPETITION_INDEX], GRID)
        * ob.INDEX_SCALE
    )
    was_again = energy > 0
    worth_db = xp.where(
        was_again, pick(xp, knowledge.combining_db, grant), pick(xp, knowledge.threshold_db, grant)
    )
    energy_now = energy + has_sent * linear(xp, -worth_db)
    again = flag(xp, is_retransmission(obs[:, ob.TRANSMISSIONS]))
    estimate_db = ob.decibels(obs[:, ob.SNR])
    clues = Clues(
        starts=1 - has_sent,
        again=again,
        acked=xp.clip(outcome, 0.0, 1.0),
        nacked=xp.clip(-outcome, 0.0, 1.0),
        was_again=flag(xp, was_again),
        estimate_db=estimate_db,
        change_db=(obs[:, ob.SNR] - obs[:, ob.HISTORY + ob.SEEN_SNR]) * ob.SNR_SCALE_DB * has_sent,
        reached_db=threshold_db(xp, energy_now),
        reached_before_db=threshold_db(xp, energy),
        spread_db=pick(xp, knowledge.spread_db, grant),
        fades=xp.broadcast_to(xp.asarray(knowledge.fades), again.shape),
        headroom_db=estimate_db - xp.asarray(knowledge.rung_db[:, -1]),
        blocks_left=obs[:, ob.BLOCKS_LEFT] * ob.BLOCKS_SCALE,
    )
    return clues, energy_now * again
