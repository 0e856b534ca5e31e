"""A recurrent network that follows the SNR, and says how sure it is.

It keeps a few levels in dB beside the state of a GRU. The GRU sees mostly differences between levels, so what it
has learned at one SNR holds at any other, and it sets the gains by which the levels move: a Kalman filter that
finds its own noise and drift. It is trained on the true SNR, which it never sees afterwards.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.agents.general.clues import Clues
from nbiot_gym.agents.ppo.snr_filter import Values
from nbiot_gym.utils.statistics import PROBIT_TO_LOGIT

QUANTILES = (0.03, 0.2, 0.5, 0.8, 0.97)
INPUTS = 22
_SIGMAS_BETWEEN_INNER_QUANTILES = 1.68
_EXACT_DB = 0.02  # a change smaller than this tells that the estimate has no noise


class Levels(NamedTuple):
    """What the tracker keeps in dB."""

    smoothed_db: Values  # the estimate without its noise
    slow_db: Values  # its long-run mean, to which a quickly changing SNR returns
    bias_db: Values
    median_db: Values  # of the SNR that the last transmission was expected to meet
    deviation_db: Values


class _Gains(NamedTuple):
    """The GRU's outputs, each unbounded."""

    smoothing: Values
    smoothed_shift: Values
    slow_smoothing: Values
    bias_gain: Values
    bias_shift: Values
    reversion: Values
    median_shift: Values
    far_below: Values
    below: Values
    above: Values
    far_above: Values


def weight_shapes(units: int) -> dict[str, tuple[int, ...]]:
    """The weights of a tracker whose GRU has this many units."""
    return {
        "entry_weight": (INPUTS, units),
        "entry_bias": (units,),
        "input_weight": (units, 3 * units),
        "state_weight": (units, 3 * units),
        "gate_bias": (3 * units,),
        "output_weight": (2 * units, len(_Gains._fields)),
        "output_bias": (len(_Gains._fields),),
    }


def track(
    xp: Any, weights: Mapping[str, Any], clues: Clues, levels: Levels, state: Any
) -> tuple[Any, Levels, Any]:
    """One step. Gives the `QUANTILES` (n, 5) of the SNR that the next transmission meets, in dB, the new levels,
    and the GRU's new state (n, units). Where an episode starts, the old ones count for nothing."""
    goes_on = 1 - clues.starts
    smoothed_db = goes_on * levels.smoothed_db + clues.starts * clues.estimate_db
    slow_db = goes_on * levels.slow_db + clues.starts * clues.estimate_db
    bias_db = goes_on * levels.bias_db
    news_db = clues.estimate_db - smoothed_db
    inputs, surprise = _inputs(xp, clues, levels, news_db, smoothed_db - slow_db, bias_db)

    entered = xp.tanh(inputs @ weights["entry_weight"] + weights["entry_bias"])
    state = _gru(xp, weights, entered, state * goes_on[:, None])
    outputs = xp.concat([state, entered], axis=1) @ weights["output_weight"] + weights["output_bias"]
    gains = _Gains(*outputs.T)

    smoothed_db = smoothed_db + 1.1 * _sigmoid(xp, gains.smoothing) * news_db + gains.smoothed_shift / 2
    slow_db = slow_db + _sigmoid(xp, gains.slow_smoothing - 2) * (smoothed_db - slow_db)
    bias_db = 0.999 * bias_db - 4 * _sigmoid(xp, gains.bias_gain - 3) * surprise + gains.bias_shift / 20
    median_db = (
        smoothed_db
        - bias_db
        + _sigmoid(xp, gains.reversion - 3) * (slow_db - smoothed_db)
        + gains.median_shift
    )
    low_db, high_db = median_db - _width_db(xp, gains.below), median_db + _width_db(xp, gains.above)
    lowest_db, highest_db = low_db - _width_db(xp, gains.far_below), high_db + _width_db(xp, gains.far_above)
    deviation_db = (high_db - low_db) / _SIGMAS_BETWEEN_INNER_QUANTILES
    quantiles_db = xp.stack([lowest_db, low_db, median_db, high_db, highest_db], axis=1)
    return quantiles_db, Levels(smoothed_db, slow_db, bias_db, median_db, deviation_db), state


def _inputs(
    xp: Any, clues: Clues, levels: Levels, news_db: Values, swing_db: Values, bias_db: Values
) -> tuple[Any, Values]:
    """What the GRU sees, and how much better than expected the last transmission did, from -1 to 1."""
    margin_db = levels.median_db - clues.reached_db
    margin_before_db = levels.median_db - clues.reached_before_db
    slope = PROBIT_TO_LOGIT / xp.sqrt(
        levels.deviation_db * levels.deviation_db + clues.spread_db * clues.spread_db
    )
    would_pass, would_have_passed = _sigmoid(xp, slope * margin_db), _sigmoid(xp, slope * margin_before_db)
    surprise = clues.acked * (1 - would_pass) - clues.nacked * (would_pass - would_have_passed)
    columns = [
        clues.starts,
        clues.again,
        clues.acked,
        clues.was_again,
        clues.fades,
        clues.spread_db,
        xp.clip(clues.headroom_db / 6 - 1.5, -3.0, 3.0),
        xp.clip(clues.blocks_left / 4, 0.0, 2.0) - 2,
        news_db,
        xp.abs(news_db),
        news_db / 4,
        clues.change_db,
        xp.abs(clues.change_db),
        _EXACT_DB / (xp.abs(clues.change_db) + _EXACT_DB),
        swing_db / 2,
        bias_db / 2,
        clues.acked * margin_db,
        clues.nacked * margin_db,
        clues.was_again * margin_before_db,
        3 * surprise,
        4 * (1 - clues.starts) * would_pass * (1 - would_pass),
        (1 - clues.starts) * levels.deviation_db,
    ]
    return xp.asinh(xp.stack(columns, axis=1)), surprise  # small differences stay, and jumps shrink


def _gru(xp: Any, weights: Mapping[str, Any], entered: Any, state: Any) -> Any:
    """A gated recurrent unit, after Cho et al. (2014). Written out, since it must run without torch."""
    from_input = xp.hsplit(entered @ weights["input_weight"] + weights["gate_bias"], 3)
    from_state = xp.hsplit(state @ weights["state_weight"], 3)
    reset, keep = (_sigmoid(xp, from_input[gate] + from_state[gate]) for gate in (0, 1))
    candidate = xp.tanh(from_input[2] + reset * from_state[2])
    return candidate + keep * (state - candidate)


def _sigmoid(xp: Any, values: Any) -> Any:
    """The logistic function, which NumPy lacks. Torch's own is far quicker to differentiate than the formula."""
    return 1 / (1 + np.exp(-np.clip(values, -60, 60))) if xp is np else xp.sigmoid(values)


def _width_db(xp: Any, output: Values) -> Values:
    return xp.exp(xp.clip(output, -4.0, 3.0))
