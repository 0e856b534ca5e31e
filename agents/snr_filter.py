"""A Gaussian belief about the true SNR and the estimate's bias, kept from estimates and ACKs.

Estimates track the SNR's changes but hide their own bias. ACKs reveal it: a block's transmissions bracket its
decoding threshold. Estimates enter as in a Kalman filter, and each bracket by matching moments.

The functions are pure and use only the array API of `xp`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym import observation as ob
from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.scenarios import Scenario

Values = Any  # float64, one for each episode

_BRACKET_SIGMAS = 4.0
_NODES = (np.arange(16) + 0.5) / 16
_LEAST_VARIANCE_DB2 = 1e-4
_NO_ENERGY = 1e-12
_SURPRISE_WEIGHT = 0.2


class Belief(NamedTuple):
    snr_db: Values
    bias_db: Values
    snr_variance: Values
    covariance: Values
    bias_variance: Values
    energy: Values  # of the current block's failed transmissions: the sum of 1 / threshold, linear
    surprise: Values  # recent brackets' mean offset from what was expected, in standard deviations


def threshold_db(xp: Any, energy: Values) -> Values:
    """The SNR at which this much energy decodes half of the blocks."""
    return -10 / np.log(10) * xp.log(energy + _NO_ENERGY)


def look_up(xp: Any, table: Any, index: Values) -> Values:
    return xp.take(xp.asarray(np.ravel(table).astype(np.float64)), xp.astype(xp.round(index), xp.int64))


@dataclass(frozen=True)
class SnrFilter:
    """The filter's model of a scenario. Standard deviations are in dB."""

    prior_db: float
    prior_deviation_db: float
    drift_db: float
    bias_db: float
    noise_db: float

    @classmethod
    def of(cls, scenario: Scenario) -> "SnrFilter":
        low_db, high_db = scenario.snr_range_db
        return cls(
            prior_db=(low_db + high_db) / 2,
            prior_deviation_db=float(np.hypot((high_db - low_db) / 12**0.5, scenario.shadowing_db)),
            drift_db=scenario.shadowing_db * (1 - scenario.shadowing_correlation**2) ** 0.5,
            bias_db=scenario.snr_bias_db,
            noise_db=scenario.snr_noise_db,
        )

    @property
    def prior(self) -> Belief:
        return Belief(self.prior_db, 0.0, self.prior_deviation_db**2 + 1, 0.0, self.bias_db**2, 0.0, 0.0)

    def update(self, xp: Any, ladder: Ladder, belief: Belief, obs: Any) -> Belief:
        """Take in the last transmission's outcome and the new estimate. `obs` is float64, (n, fields)."""
        outcome = obs[:, ob.HISTORY + ob.OUTCOME]
        itbs, index = (
            obs[:, ob.HISTORY + field] * ob.INDEX_SCALE for field in (ob.ITBS, ob.REPETITION_INDEX)
        )
        grant = itbs * ladder.threshold_db.shape[1] + index
        alone_db, combining_db = (look_up(xp, db, grant) for db in (ladder.threshold_db, ladder.combining_db))
        worth_db = xp.where(belief.energy > 0, combining_db, alone_db)
        energy = belief.energy + xp.abs(outcome) * xp.exp(worth_db * (-np.log(10) / 10))
        retransmitting = obs[:, ob.TRANSMISSIONS] > 0
        block_ended = xp.abs(outcome) * xp.astype(~retransmitting, xp.float64)
        now_db = threshold_db(xp, energy)
        bracket_db = (
            xp.where(outcome > 0, now_db, now_db - 200),
            xp.where(outcome > 0, threshold_db(xp, belief.energy), now_db),
        )
        belief = _bracket(xp, belief, bracket_db, look_up(xp, ladder.spread_db, grant), block_ended)
        belief = belief._replace(
            snr_variance=belief.snr_variance + block_ended * self.drift_db**2 + _LEAST_VARIANCE_DB2,
            # Letting the bias wander a little keeps the filter open to a larger one than it expects.
            bias_variance=belief.bias_variance + block_ended * (self.bias_db / 30) ** 2,
            energy=energy * xp.astype(retransmitting, xp.float64),
        )
        return self._estimate(belief, obs[:, ob.SNR] * ob.SNR_SCALE_DB + ob.SNR_CENTRE_DB)

    def _estimate(self, belief: Belief, estimate_db: Values) -> Belief:
        with_snr, with_bias = (
            belief.snr_variance + belief.covariance,
            belief.bias_variance + belief.covariance,
        )
        variance = with_snr + with_bias + self.noise_db**2 + _LEAST_VARIANCE_DB2 / 100
        error_db = estimate_db - belief.snr_db - belief.bias_db
        return _condition(belief, with_snr, with_bias, error_db / variance, 1 / variance)


def _condition(belief: Belief, with_snr: Values, with_bias: Values, shift: Values, shrink: Values) -> Belief:
    """The update for news about a quantity that has these covariances with the SNR and the bias."""
    return belief._replace(
        snr_db=belief.snr_db + with_snr * shift,
        bias_db=belief.bias_db + with_bias * shift,
        snr_variance=belief.snr_variance - with_snr * with_snr * shrink,
        covariance=belief.covariance - with_snr * with_bias * shrink,
        bias_variance=belief.bias_variance - with_bias * with_bias * shrink,
    )


def _bracket(
    xp: Any, belief: Belief, ends_db: tuple[Values, Values], spread_db: Values, weight: Values
) -> Belief:
    """Where `weight` is 1, learn that the SNR plus the block's luck lay between these ends."""
    variance = belief.snr_variance + spread_db * spread_db
    deviation_db = xp.sqrt(variance)
    low, high = (
        xp.clip((end - belief.snr_db) / deviation_db, -_BRACKET_SIGMAS, _BRACKET_SIGMAS) for end in ends_db
    )
    z = low[:, None] + (high - low)[:, None] * xp.asarray(_NODES)
    density = xp.exp(z * z * -0.5)
    total = xp.sum(density, axis=1)
    mean = xp.sum(density * z, axis=1) / total
    remaining = xp.sum(density * z * z, axis=1) / total - mean * mean
    shift, shrink = weight * mean / deviation_db, weight * (1 - remaining) / variance
    belief = _condition(belief, belief.snr_variance, belief.covariance, shift, shrink)
    return belief._replace(surprise=belief.surprise + weight * _SURPRISE_WEIGHT * (mean - belief.surprise))
