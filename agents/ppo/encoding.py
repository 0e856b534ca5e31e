"""What a PPO agent sees, and what its choices mean.

Both are relative to the anchor: the rung of the ladder that would just decode at the believed SNR. One lesson,
such as "start a rung above it, then top up", then holds at every SNR. Stored agents depend on these exact
features: a change needs a new format version.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nbiot_gym.agents.ladder import Ladder, block_row
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.snr_filter import Belief, SnrFilter, Values, by_field, flag, threshold_db, whole
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import observation as ob
from nbiot_gym.utils.arrays import Bools, Floats

FEATURES = 18
FEATURE_BOUND = 5.0
CHOICES = 24  # 0 gives the block up on the lowest rung; the others count rungs from the anchor
_CHOICE_AT_ANCHOR = 8
_CHOICE_AT_ANCHOR_AGAIN = 15  # retransmissions are mostly far smaller than first transmissions
_NO_LIMIT = 1e9
_BLOCK_STRIDE = 1000  # on a ladder of several sizes, a base rung also carries its `block_row` times this


def finite_transmission_limit(scenario: Scenario) -> float:
    """The scenario's limit, or a number that no block reaches if it has none."""
    return float(scenario.transmission_limit or _NO_LIMIT)


def anchor_rung(xp: Any, between_db: Floats, snr_db: Values) -> Values:
    """`Ladder.nearest_rung` in a form that ONNX has. `between_db` has a row for each episode, or one for all."""
    return xp.sum(flag(xp, snr_db < xp.asarray(between_db.T)), axis=0)


def base_rung(anchor: Values, again: Values) -> Values:
    """The rung that choices count from. `again` is 1 in a retransmission, and otherwise 0."""
    return anchor - _CHOICE_AT_ANCHOR - again * (_CHOICE_AT_ANCHOR_AGAIN - _CHOICE_AT_ANCHOR)


def chosen_rung(xp: Any, base: Values, choices: Any) -> Values:
    """The rung that each choice asks for, which may lie beyond the ladder's ends."""
    return xp.where(choices > 0, base + choices, 0.0)


def observed_block_row(xp: Any, obs: Any) -> Values:
    """For float64 observations, the row of `Ladder.actions_by_block` that applies."""
    fields = by_field(xp, obs)
    again = flag(xp, is_retransmission(fields[ob.TRANSMISSIONS]))
    return block_row(again, fields[ob.BLOCK_ITBS] * ob.INDEX_SCALE)


def _block_and_rung(xp: Any, base: Values) -> tuple[Values, Values]:
    block = xp.round(base / _BLOCK_STRIDE)
    return block, base - _BLOCK_STRIDE * block


@dataclass(frozen=True, eq=False)
class Encoding:
    """Observations to features and choices to actions, as pure functions with the `xp` of `snr_filter`."""

    ladder: Ladder
    snr_filter: SnrFilter
    transmission_limit: float

    @classmethod
    def of(cls, setting: Setting) -> "Encoding":
        """The encoding for a new agent in this setting."""
        scenario = setting.scenario
        return cls(Ladder.of(setting), SnrFilter.of(scenario), finite_transmission_limit(scenario))

    def observe(self, xp: Any, obs: Any, memory: Any) -> tuple[Any, Values, Any]:
        """From observations and the filter's memory: float32 features, each row's base rung, the new memory."""
        obs = xp.asarray(obs, dtype=xp.float64)
        fields = by_field(xp, obs)
        belief = self.snr_filter.update(xp, self.ladder, Belief(*by_field(xp, memory)), obs)
        snr_db = self.snr_filter.likeliest_snr_db(xp, belief)
        spent_db = threshold_db(xp, belief.energy)
        # A block that has failed with more energy than it should need is a better guide than the belief.
        level_db = xp.minimum(snr_db, spent_db)
        anchor = anchor_rung(xp, self.ladder.between_db[None], level_db)
        again = flag(xp, is_retransmission(fields[ob.TRANSMISSIONS]))
        chances = self.transmission_limit - fields[ob.TRANSMISSIONS] * ob.TRANSMISSIONS_SCALE
        estimate_error_db = ob.decibels(fields[ob.SNR]) - snr_db - belief.bias_db
        place = whole(xp, anchor)
        margin_db = {up: level_db - xp.take(xp.asarray(db), place) for up, db in self._around_db.items()}
        spare_db = again * (snr_db - spent_db)
        columns = [
            (snr_db - self.snr_filter.prior_db) / 6,
            xp.sqrt(belief.snr_variance) * 2 - 1,
            margin_db[0] * 2,
            (margin_db[1] - 1) * 2,
            (margin_db[2] - 2) * 2,
            (margin_db[-1] + 1) * 2,
            xp.clip((level_db - float(self.ladder.rung_db[-1])) / 3, -4.0, 2.0) - 2,
            again * 2 - 1,
            flag(xp, chances == 1) * 2 - 1,
            flag(xp, chances == 2) * 2 - 1,
            spare_db,
            spare_db / 4,
            estimate_error_db / max(1.0, self.snr_filter.noise_db),
            belief.surprise * 2,
            belief.blocked * (1 - belief.blocked) * 8,
            again * threshold_db(xp, belief.heard) * (self.snr_filter.fades / 3),
            xp.clip(fields[ob.BLOCKS_LEFT] * (ob.BLOCKS_SCALE / 4), 0.0, 2.0) - 2,
            xp.clip(anchor / 4, 0.0, 4.0) - 3,
        ]
        features = xp.asarray(xp.stack(columns, axis=1).clip(-FEATURE_BOUND, FEATURE_BOUND), dtype=xp.float32)
        base = base_rung(anchor, again)
        if self.ladder.again_actions is not None:
            base = base + _BLOCK_STRIDE * observed_block_row(xp, obs)
        return features, base, xp.stack(list(belief), axis=1)

    def actions(self, xp: Any, base: Values, choices: Any) -> Any:
        """The int64 actions (n, 2) that these choices stand for."""
        block, base = _block_and_rung(xp, base)
        rung = self._on_ladder(xp, chosen_rung(xp, base, choices))
        return xp.asarray(self.ladder.actions_by_block)[whole(xp, block), whole(xp, rung)]

    def masks(self, base: Values) -> Bools:
        """Booleans (..., `CHOICES`): giving up, and the choices that lie on the ladder."""
        rungs = chosen_rung(np, _block_and_rung(np, base)[1][..., None], np.arange(CHOICES))
        return np.asarray(rungs == self._on_ladder(np, rungs))

    @cached_property
    def _around_db(self) -> dict[int, Floats]:
        """By a number of rungs up, the threshold that far from each anchor."""
        rungs = np.arange(len(self.ladder.ru))
        return {up: self.ladder.rung_db.take(rungs + up, mode="clip") for up in (-1, 0, 1, 2)}

    def _on_ladder(self, xp: Any, rung: Values) -> Values:
        return xp.clip(rung, 0.0, len(self.ladder.ru) - 1.0)
