"""The true SNR from block to block, and the base station's estimate of it."""

from typing import Any

import numpy as np

from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.utils.jit import Record, inline, kernel

_PATH = np.dtype([("shadow_db", np.float64), ("blocked", np.bool_)], align=True)

# Draws depend on the block's number alone, so a late report is a second copy of the path that runs behind.
STATE = np.dtype(
    [
        ("mean_db", np.float64),
        ("bias_db", np.float64),
        ("reported_db", np.float64),
        ("first_row", np.int32),
        ("replayed_blocks", np.int32),  # the SNRs of blocks before this one are read from the trace
        ("now", _PATH),
        ("late", _PATH),
    ],
    align=True,
)


def _start_rows(scenario: Scenario) -> int:
    """How many rows of a trace an episode may start at. It wraps around only if it is shorter than an episode."""
    rows = len(scenario.trace_db)
    if scenario.trace_start == "first":
        return 1
    return rows - scenario.blocks + 1 if rows >= scenario.blocks and not scenario.trace_clock else rows


def rules_of(scenario: Scenario) -> dict[str, Any]:
    """What the functions below read as `rules`. `own` is the episode's record of `CONDITIONS`."""
    return {
        "feedback_delay": scenario.feedback_delay,
        "start_rows": _start_rows(scenario),
        "replayed_blocks": (scenario.blocks + 1) * scenario.has_own_snr,
        "follows_clock": scenario.follows_clock,
        "from_dmrs": scenario.snr_estimate == "dmrs",
    }


@inline
def draw_episode(rules: Record, own: Record, snr: Record, episode_key: rng.Key) -> None:
    """Draw an episode's mean SNR, first row of the trace and bias into its `STATE`."""
    place = rng.uniform(rng.word(episode_key, rng.MEAN_SNR))
    snr.mean_db = own.low_db + (own.high_db - own.low_db) * place
    snr.first_row = int(rng.uniform(rng.word(episode_key, rng.TRACE_START)) * rules.start_rows)
    snr.replayed_blocks = rules.replayed_blocks
    snr.bias_db = draw_bias_db(own, episode_key)


@inline
def draw_bias_db(own: Record, episode_key: rng.Key) -> float:
    """The bias of an episode's estimates."""
    return float(own.snr_bias_db * rng.normal(rng.word(episode_key, rng.BIAS)))


@inline
def _advance_db(
    own: Record, trace_db: Floats, snr: Record, path: Record, episode_key: rng.Key, block: int
) -> float:
    if block < snr.replayed_blocks:
        return float(trace_db[(snr.first_row + block) % len(trace_db)])
    block_key = rng.block_key(episode_key, block)
    innovation = rng.normal(rng.draw(block_key, rng.SHADOWING))
    if block == 0:
        path.shadow_db = own.shadowing_db * innovation
        path.blocked = False
    else:
        path.shadow_db = own.shadowing_correlation * path.shadow_db + own.shadowing_step_db * innovation
        path.blocked ^= rng.uniform(rng.draw(block_key, rng.OBSTACLE)) < own.obstacle_probability
    return float(snr.mean_db + path.shadow_db - own.obstacle_db * path.blocked)


@inline
def block_snr_db(
    rules: Record, own: Record, trace_db: Floats, snr: Record, episode_key: rng.Key, block: int
) -> float:
    """Move on to this block, and give its true SNR."""
    if rules.follows_clock:  # and not the blocks: `clock.py` has set it
        return float(snr.reported_db)
    snr_db = _advance_db(own, trace_db, snr, snr.now, episode_key, block)
    if rules.feedback_delay == 0 or block == 0:
        snr.reported_db = snr_db
    elif block >= rules.feedback_delay:
        snr.reported_db = _advance_db(own, trace_db, snr, snr.late, episode_key, block - rules.feedback_delay)
    return snr_db


@kernel
def record_unreported(
    all_rules: Records, conditions: Records, trace_db: Floats, episodes: Records, recorded_db: Floats
) -> None:
    """Before an episode's key changes, keep the SNRs that its late reports have yet to tell.

    `recorded_db` has room for just those, and must then take the place of `trace_db`.
    """
    episode = episodes[0]
    snr, now = episode.snr, np.int64(episode.block)
    for block in range(max(now - all_rules[0].feedback_delay + 1, 0), now + 1):
        recorded_db[block % len(recorded_db)] = _advance_db(
            conditions[0], trace_db, snr, snr.late, episode.key, block
        )
    snr.replayed_blocks = now + 1


@inline
def estimate_word(sent: Record) -> rng.Key:
    """The random word behind the noise of the estimate before this transmission."""
    return rng.draw(sent.key, rng.ESTIMATE, sent.attempt)


@inline
def estimated_snr_db(rules: Record, own: Record, snr: Record, sent: Record, noise: float) -> float:
    """What the base station believes before the transmission `sent`, given the Gaussian of its `estimate_word`."""
    noise_db = own.snr_noise_db * noise
    return float((sent.measured_db if rules.from_dmrs else snr.reported_db) + snr.bias_db + noise_db)
