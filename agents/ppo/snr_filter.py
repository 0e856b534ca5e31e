"""A Gaussian belief about the true SNR and the estimate's bias, kept from estimates and ACKs.

Estimates track the SNR's changes but hide their own bias. ACKs reveal it: a block's transmissions bracket its
decoding threshold. Estimates enter as in a Kalman filter, and each bracket by matching moments. An obstacle is a
second hypothesis, merged with the first after each update.

The functions are pure. Their `xp` is NumPy, torch for the ONNX export, or `SCALARS` for a single observation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.luts.grants import flat_action
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import observation as ob
from nbiot_gym.sim.formulas import NEPERS_PER_DB

Values = Any  # float64, one for each episode

_BRACKET_SIGMAS = 4.0
_NODES = (np.arange(10)[:, None] + 0.5) / 10
_LEAST_VARIANCE_DB2 = 1e-4
_UNLIKELY = 1e-5
_RAYLEIGH_DB = 5.6  # the deviation of a Rayleigh fade
_PILOT_NOISE_DB = 1.0
_NO_ENERGY = 1e-12
_OPEN_END_DB = 200  # a lost block brackets the SNR from above alone
_SURPRISE_WEIGHT = 0.2


class Belief(NamedTuple):
    """The filter's memory, a value for each episode in every field. Means are in dB, variances in dB squared."""

    snr_db: Values
    bias_db: Values
    snr_variance: Values
    covariance: Values
    bias_variance: Values
    energy: Values  # of the current block's failed transmissions: the sum of 1 / threshold, linear
    surprise: Values  # recent brackets' mean offset from what was expected, in standard deviations
    blocked: Values  # the probability of the obstacle, whose loss `snr_db` leaves out
    heard: Values  # `energy`, with each transmission weighted by its estimated SNR


class _News(NamedTuple):
    """An observation under one hypothesis: its likelihood, and the moments of a standard normal given it."""

    likelihood: Values
    mean: Values
    variance: Values


def linear(xp: Any, decibels: Values) -> Values:
    """Decibels as a ratio of powers."""
    return xp.exp(decibels * NEPERS_PER_DB)


def threshold_db(xp: Any, energy: Values) -> Values:
    """The SNR at which this much energy decodes half of the blocks."""
    return xp.log(energy + _NO_ENERGY) / -NEPERS_PER_DB


def look_up(xp: Any, table: Any, index: Values) -> Values:
    """The entries of a flattened table, at indices given as floats near whole numbers."""
    return xp.take(xp.asarray(table, dtype=xp.float64), whole(xp, index))


def whole(xp: Any, values: Values) -> Any:
    """As int64, the nearest whole numbers to values that are not negative."""
    return xp.asarray(values + 0.5, dtype=xp.int64)


def by_field(xp: Any, rows: Any) -> Any:
    """From (n, fields) to what gives each field's `Values` by its index."""
    return xp.swapaxes(rows, 0, 1)


def flag(xp: Any, condition: Any) -> Values:
    """1 where it holds, and otherwise 0."""
    return xp.asarray(condition, dtype=xp.float64)


@dataclass(frozen=True)
class SnrFilter:
    """The filter's model of a scenario. Standard deviations are in dB."""

    prior_db: float
    prior_deviation_db: float
    drift_db: float
    bias_db: float
    noise_db: float
    obstacle_db: float
    obstacle_probability: float
    late: bool  # an estimate is of the block before
    fades: bool  # an estimate includes the fading of the last transmission

    @classmethod
    def of(cls, scenario: Scenario) -> "SnrFilter":
        """The model that a scenario's own statistics give. A range counts as its middle."""
        low_db, high_db = scenario.snr_range_db
        from_dmrs = scenario.snr_estimate == "dmrs"
        fading_db = _RAYLEIGH_DB / scenario.antennas**0.6 if scenario.fades else _PILOT_NOISE_DB
        return cls(
            prior_db=(low_db + high_db) / 2,
            prior_deviation_db=float(np.hypot((high_db - low_db) / 12**0.5, scenario.middle("shadowing_db"))),
            drift_db=scenario.shadowing_step_db,
            bias_db=scenario.middle("snr_bias_db"),
            noise_db=float(np.hypot(scenario.middle("snr_noise_db"), from_dmrs * fading_db)),
            obstacle_db=0.0 if scenario.has_own_snr or scenario.orbit else scenario.middle("obstacle_db"),
            obstacle_probability=scenario.middle("obstacle_probability"),
            late=scenario.feedback_delay > 0,
            fades=from_dmrs and scenario.fades,
        )

    @property
    def prior(self) -> Belief:
        """The belief before an episode's first estimate, as plain numbers."""
        return Belief(
            snr_db=self.prior_db,
            bias_db=0.0,
            snr_variance=self.prior_deviation_db**2 + 1,
            covariance=0.0,
            bias_variance=self.bias_db**2,
            energy=0.0,
            surprise=0.0,
            blocked=0.0,
            heard=0.0,
        )

    def likeliest_snr_db(self, xp: Any, belief: Belief) -> Values:
        """The believed SNR, less the obstacle's loss where the obstacle is likelier than not."""
        return belief.snr_db - self.obstacle_db * xp.round(belief.blocked)

    def update(self, xp: Any, ladder: Ladder, belief: Belief, obs: Any) -> Belief:
        """Take in the last transmission's outcome and the new estimate. `obs` is float64, (n, fields)."""
        fields = by_field(xp, obs)
        outcome = fields[ob.HISTORY + ob.OUTCOME]
        itbs, index = fields[ob.HISTORY + ob.ITBS], fields[ob.HISTORY + ob.REPETITION_INDEX]
        grant = whole(xp, flat_action(itbs, index, ladder.threshold_db.shape[1]) * ob.INDEX_SCALE)
        alone_db, combining_db, spread_db = (
            xp.take(xp.asarray(table), grant)
            for table in (ladder.threshold_db, ladder.combining_db, ladder.spread_db)
        )
        has_sent = abs(outcome)
        added = has_sent * linear(xp, -xp.where(belief.energy > 0, combining_db, alone_db))
        energy = belief.energy + added
        again = flag(xp, is_retransmission(fields[ob.TRANSMISSIONS]))
        block_ended = has_sent * (1 - again)
        estimate_db = ob.decibels(fields[ob.SNR])
        if self.late:  # the belief then runs a block behind, as the estimates do
            belief = self._drift(belief, block_ended)
        if not self.fades or self.bias_db:  # an unbiased estimate of the fade says all that an ACK would
            now_db, before_db = threshold_db(xp, energy), threshold_db(xp, belief.energy)
            acked = outcome > 0
            ends_db = xp.where(acked, now_db, now_db - _OPEN_END_DB), xp.where(acked, before_db, now_db)
            belief = self._bracket(xp, belief, ends_db, spread_db, block_ended)
        if not self.late:
            belief = self._drift(belief, block_ended)
        belief = belief._replace(energy=energy * again)
        if self.fades:  # the estimates within a block repeat one fade, so the last alone counts
            belief = belief._replace(heard=(belief.heard + added * linear(xp, estimate_db)) * again)
        return self._estimate(xp, belief, estimate_db, 1 - again if self.fades else 1.0)

    def _drift(self, belief: Belief, block_ended: Values) -> Belief:
        if self.obstacle_db:
            flipped = block_ended * self.obstacle_probability * (1 - 2 * belief.blocked)
            belief = belief._replace(blocked=belief.blocked + flipped)
        return belief._replace(
            snr_variance=belief.snr_variance + block_ended * self.drift_db**2 + _LEAST_VARIANCE_DB2,
            # Letting the bias wander a little keeps the filter open to a larger one than it expects.
            bias_variance=belief.bias_variance + block_ended * (self.bias_db / 30) ** 2,
        )

    def _estimate(self, xp: Any, belief: Belief, estimate_db: Values, weight: Values) -> Belief:
        with_snr = belief.snr_variance + belief.covariance
        with_bias = belief.bias_variance + belief.covariance
        deviation_db = xp.sqrt(with_snr + with_bias + (self.noise_db**2 + _LEAST_VARIANCE_DB2 / 100))

        def news(loss_db: float) -> _News:
            z = (estimate_db - belief.snr_db - belief.bias_db + loss_db) / deviation_db
            return _News(xp.exp(z * z * -0.5), z, 0.0)

        return self._condition(belief, (with_snr, with_bias), deviation_db, news, weight)[0]

    def _bracket(
        self, xp: Any, belief: Belief, ends_db: tuple[Values, Values], spread_db: Values, weight: Values
    ) -> Belief:
        """Where `weight` is 1, learn that the SNR lay between these two decoding thresholds of the block.

        They are the table's, from which a block's own deviate by `spread_db`.
        """
        deviation_db = xp.sqrt(belief.snr_variance + spread_db * spread_db)

        def news(loss_db: float) -> _News:
            low, high = (
                xp.clip((end - belief.snr_db + loss_db) / deviation_db, -_BRACKET_SIGMAS, _BRACKET_SIGMAS)
                for end in ends_db
            )
            z = low + (high - low) * xp.asarray(_NODES)
            density = xp.exp(z * z * -0.5)
            weighted = density * z
            total = xp.sum(density, axis=0)
            mean = xp.sum(weighted, axis=0) / total
            variance = xp.sum(weighted * z, axis=0) / total - mean * mean
            return _News(total * (high - low) / len(_NODES), mean, variance)

        belief, mean = self._condition(
            belief, (belief.snr_variance, belief.covariance), deviation_db, news, weight
        )
        return belief._replace(
            surprise=belief.surprise + weight * _SURPRISE_WEIGHT * (mean - belief.surprise)
        )

    def _condition(
        self,
        belief: Belief,
        covariances: tuple[Values, Values],
        deviation_db: Values,
        news: Callable[[float], _News],
        weight: Values,
    ) -> tuple[Belief, Values]:
        """The update for news about a quantity with these covariances with the SNR and the bias; and its mean."""
        likelihood, mean, variance = news(0.0)
        if self.obstacle_db:
            behind = news(self.obstacle_db)
            odds = belief.blocked * (behind.likelihood + _UNLIKELY)
            blocked = odds / (odds + (1 - belief.blocked) * (likelihood + _UNLIKELY))
            gap = behind.mean - mean
            mean = mean + blocked * gap
            variance = variance + blocked * (behind.variance - variance + (1 - blocked) * gap * gap)
            belief = belief._replace(blocked=belief.blocked + weight * (blocked - belief.blocked))
        shift = weight * mean / deviation_db
        shrink = weight * (1 - variance) / (deviation_db * deviation_db)
        with_snr, with_bias = covariances
        return belief._replace(
            snr_db=belief.snr_db + with_snr * shift,
            bias_db=belief.bias_db + with_bias * shift,
            snr_variance=belief.snr_variance - with_snr * with_snr * shrink,
            covariance=belief.covariance - with_snr * with_bias * shrink,
            bias_variance=belief.bias_variance - with_bias * with_bias * shrink,
        ), mean
