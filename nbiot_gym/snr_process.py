"""The true SNR from block to block, and the base station's estimate of it."""

import math
from typing import Any

import numpy as np

from nbiot_gym import rng
from nbiot_gym.jit import Record, inline
from nbiot_gym.scenarios import Scenario

STATE = np.dtype([(name, np.float64) for name in ("mean_db", "shadow_db", "bias_db")], align=True)


def settings(scenario: Scenario) -> dict[str, Any]:
    """What the functions below read as `rules`."""
    low_db, high_db = scenario.snr_range_db
    return {
        "low_db": low_db,
        "high_db": high_db,
        "shadowing_db": scenario.shadowing_db,
        "shadowing_correlation": scenario.shadowing_correlation,
        "shadowing_step_db": scenario.shadowing_db * math.sqrt(1 - scenario.shadowing_correlation**2),
        "from_dmrs": scenario.snr_estimate == "dmrs",
        "snr_bias_db": scenario.snr_bias_db,
        "snr_noise_db": scenario.snr_noise_db,
    }


@inline
def start_episode(rules: Record, snr: Record, episode_key: rng.Key) -> None:
    place = rng.uniform(rng.word(episode_key, rng.MEAN_SNR))
    snr.mean_db = rules.low_db + (rules.high_db - rules.low_db) * place
    snr.bias_db = rules.snr_bias_db * rng.normal(rng.word(episode_key, rng.BIAS))


@inline
def next_snr_db(rules: Record, snr: Record, block: int, block_key: rng.Key) -> float:
    """Move on to this block, and give its true SNR."""
    innovation = rng.normal(rng.draw(block_key, rng.SHADOWING))
    if block == 0:
        snr.shadow_db = rules.shadowing_db * innovation
    else:
        snr.shadow_db = rules.shadowing_correlation * snr.shadow_db + rules.shadowing_step_db * innovation
    return float(snr.mean_db + snr.shadow_db)


@inline
def estimate_db(rules: Record, snr: Record, sent: Record) -> float:
    """What the base station believes before the transmission `sent`."""
    noise_db = rules.snr_noise_db * rng.normal(rng.draw(sent.key, rng.ESTIMATE, sent.attempt))
    return float((sent.measured_db if rules.from_dmrs else sent.snr_db) + snr.bias_db + noise_db)
