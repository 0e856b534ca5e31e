"""The dynamics: grants, HARQ, reward and observation. Links and cells run the same functions of one transmission."""

import math
from typing import Any

import numpy as np

from nbiot_gym.luts import Grants
from nbiot_gym.luts.grants import NO_CELL, grant_ru
from nbiot_gym.radio import timing
from nbiot_gym.radio.transmission import is_retransmission
from nbiot_gym.scenarios import rewards
from nbiot_gym.scenarios.scenario import STEPS_PER_BLOCK, Scenario
from nbiot_gym.sim import observation as ob
from nbiot_gym.sim import snr_process
from nbiot_gym.sim.formulas import grant_cost, shannon_ru
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel
from nbiot_gym.utils.records import one_record, padded

EPISODE = np.dtype(
    [
        ("seed", np.uint64),
        ("key", np.uint64),
        ("reference_ru", np.float64),
        ("time_ms", np.float64),  # of the next grant
        ("block_ru", np.int64),
        ("snr", snr_process.STATE),
        ("number", np.int64),  # episodes begun since the seed was set
        ("steps", np.int32),
        ("block", np.int32),
        ("first_failed", np.uint8, (ob.BLER_WINDOW_BLOCKS,)),  # by a block's number modulo the window
        ("failure_count", np.uint8),  # their sum
        ("block_itbs", np.uint8),
        ("last_itbs", np.uint8),
    ],
    align=True,
)

INFO_KEYS = ("itbs", "nr", "ru", "ack", "lost", "attempt", "snr_db", "reference_ru")
OUTCOME = rewards.OUTCOME

_MOST_LEVELS = 16
_MOST_CELLS = 128
_MOST_REPETITION_COUNTS = 16

ACCEPTED = -1

_shannon_ru = inline(shannon_ru)
_grant_ru = inline(grant_ru)
_grant_cost = inline(grant_cost)
_with_pauses_ms = inline(timing.with_pauses_ms)


def info_keys_of(scenario: Scenario) -> tuple[str, ...]:
    """The time is left out where nothing depends on it, so that a block's info there is the same under any past."""
    timed = ("time_ms",) if scenario.follows_clock or scenario.reward == "time" else ()
    return (*INFO_KEYS, *timed, *(("elevation_deg", "blocks_unsent") if scenario.orbit else ()))


def rules_of(scenario: Scenario, grants: Grants, available: Bools, step_limit: int | None = None) -> Records:
    """The constants of a scenario, as one record. `available` marks the (cell, NR) that can be sent."""
    max_steps = STEPS_PER_BLOCK * scenario.blocks
    values: dict[str, Any] = snr_process.rules_of(scenario) | {
        "blocks": scenario.blocks,
        "max_steps": max_steps,
        "step_limit": step_limit or max_steps + 1,
        "transmission_limit": scenario.transmission_limit or max_steps + 1,
        "loss_penalty": scenario.loss_penalty,
        "grant_penalty": scenario.grant_penalty,
        "bits_per_ru_symbol": scenario.tbs / scenario.symbols_per_ru,
        "antennas": scenario.antennas,
        "ru_ms": scenario.ru_ms,
        "pause_ms": float(timing.pause_ms(scenario)),
        "lead_ms": float(timing.lead_ms(scenario) + scenario.k_offset_ms),
        "trail_ms": float(timing.trail_ms(scenario)),
        "levels": grants.shape[0],
        "repetition_counts": grants.shape[1],
        "lowest_itbs": grants.lowest_itbs,
        "cell_index": padded(grants.cell_index, (_MOST_LEVELS, _MOST_LEVELS)),
        "units": padded(grants.units, (_MOST_CELLS,)),
        "repetitions": padded(grants.repetitions, (_MOST_REPETITION_COUNTS,)),
        "available": padded(available.astype(np.uint8), (_MOST_CELLS, _MOST_REPETITION_COUNTS)),
    }
    return one_record(values)


@inline
def begin_episode(rules: Record, own: Record, trace_db: Floats, episode: Record, sent: Record) -> None:
    """Draw the next `EPISODE` and the `TRANSMISSION` of its first block. `own` is its record of `CONDITIONS`."""
    episode.key = rng.episode_key(episode.seed, episode.number)
    episode.number += 1
    episode.steps = episode.block = episode.failure_count = episode.time_ms = 0
    episode.first_failed[:] = 0
    sent.active = True
    snr_process.draw_episode(rules, own, episode.snr, episode.key)
    _start_block(rules, own, trace_db, episode, sent)
    set_reference(rules, episode, sent)


@inline
def write_first_observation(rules: Record, own: Record, episode: Record, sent: Record, obs: Floats32) -> None:
    """For an episode that has just begun."""
    obs[:] = 0
    obs[ob.BLER] = 1
    _observe(rules, own, episode, sent, obs)


@inline
def issue_grant(rules: Record, episode: Record, sent: Record, itbs: int, repetition_index: int) -> bool:
    """Turn an action into the grant that is sent, and tell whether the link has that grant."""
    # A block's first level fixes its size, which not every level has. Sums, since a branch would be mispredicted.
    again = is_retransmission(sent.attempt)
    first_itbs = again * episode.block_itbs + (1 - again) * max(itbs, rules.lowest_itbs)
    later_itbs = episode.last_itbs if rules.cell_index[first_itbs, itbs] == NO_CELL else itbs
    sent.itbs = itbs = again * later_itbs + (1 - again) * first_itbs
    sent.cell = rules.cell_index[first_itbs, itbs]
    sent.repetition_index = repetition_index
    sent.nr = rules.repetitions[repetition_index]
    return bool(rules.available[sent.cell, repetition_index])


@inline
def conclude_transmission(
    rules: Record,
    own: Record,
    trace_db: Floats,
    episode: Record,
    sent: Record,
    obs: Floats32,
    outcome: Record,
) -> None:
    """Act on the link's answer, and fill an `OUTCOME`. An episode that ends idles until it is begun again."""
    next_ms = episode.time_ms + rules.lead_ms + air_ms(rules, sent) + rules.trail_ms
    write_outcome(rules, episode, sent, next_ms, outcome)
    show_outcome(episode, episode.block, sent, obs[ob.SNR], obs)
    move_on(rules, own, trace_db, episode, sent, obs, outcome)


@inline
def air_ms(rules: Record, sent: Record) -> float:
    """How long a transmission takes, with its pauses."""
    return float(_with_pauses_ms(_grant_ru(rules.units[sent.cell], sent.nr) * rules.ru_ms, rules.pause_ms))


@inline
def show_outcome(episode: Record, block: int, sent: Record, seen_snr: float, obs: Floats32) -> None:
    """The station learns how a transmission of this block went. `seen_snr` was the observation's at its grant."""
    _add_to_history(sent, seen_snr, obs)
    if not is_retransmission(sent.attempt):
        obs[ob.BLER] = _recent_bler(episode, block, sent.ack)


@inline
def lose_the_rest(rules: Record, episode: Record, outcome: Record) -> None:
    """Before `move_on`: the link is gone, so this block is the last, and those after it are lost."""
    outcome.blocks_unsent = rules.blocks - episode.block - 1
    cut_short = not (outcome.ack or outcome.lost)
    outcome.lost |= cut_short
    outcome.cost += rules.loss_penalty * (outcome.blocks_unsent + cut_short)
    outcome.reward = -outcome.cost
    episode.block += outcome.blocks_unsent


@inline
def move_on(
    rules: Record,
    own: Record,
    trace_db: Floats,
    episode: Record,
    sent: Record,
    obs: Floats32,
    outcome: Record,
) -> None:
    """After an outcome: on to the next block or the next transmission, or to the episode's end."""
    if not is_retransmission(sent.attempt):
        episode.block_itbs = sent.itbs
    episode.last_itbs = sent.itbs

    if outcome.ack or outcome.lost:
        episode.block += 1
        _start_block(rules, own, trace_db, episode, sent)
    else:
        episode.block_ru += outcome.ru
        sent.attempt += 1
        sent.rv_index = (sent.rv_index + sent.nr) % 2  # the versions alternate with each repetition
    _observe(rules, own, episode, sent, obs)

    episode.steps += 1
    outcome.terminated = episode.block == rules.blocks
    timed_out = episode.steps == rules.step_limit  # as in Gymnasium's TimeLimit, even on a last step
    outcome.truncated = timed_out or (episode.steps == rules.max_steps and not outcome.terminated)
    sent.active = not (outcome.terminated or outcome.truncated)


@kernel
def begin_episodes(
    all_rules: Records,
    conditions: Records,
    traces_db: Floats,
    episodes: Records,
    sending: Records,
    rows: Ints,
) -> None:
    """`begin_episode` in these rows of a batch."""
    for row in rows:
        own, trace_db = conditions[place_in(conditions, row)], traces_db[place_in(traces_db, row)]
        begin_episode(all_rules[0], own, trace_db, episodes[row], sending[row])


@kernel
def write_first_observations(
    all_rules: Records,
    conditions: Records,
    episodes: Records,
    sending: Records,
    observations: Floats32,
    rows: Ints,
) -> None:
    """`write_first_observation` in these rows of a batch."""
    for row in rows:
        own = conditions[place_in(conditions, row)]
        write_first_observation(all_rules[0], own, episodes[row], sending[row], observations[row])


@kernel
def issue_grants(all_rules: Records, episodes: Records, sending: Records, actions: Ints) -> int:
    """`issue_grant` in the active rows of a batch. Returns the first row that is refused, or `ACCEPTED`."""
    rules = all_rules[0]
    for row in range(len(episodes)):
        itbs, repetition_index = actions[row, 0], actions[row, 1]
        if not (0 <= itbs < rules.levels and 0 <= repetition_index < rules.repetition_counts):
            return row
        if sending[row].active and not issue_grant(
            rules, episodes[row], sending[row], itbs, repetition_index
        ):
            return row
    return ACCEPTED


@kernel
def conclude_transmissions(
    all_rules: Records,
    conditions: Records,
    traces_db: Floats,
    episodes: Records,
    sending: Records,
    observations: Floats32,
    outcomes: Records,
) -> int:
    """`conclude_transmission` in the active rows of a batch. Returns how many episodes ended."""
    rules, ended = all_rules[0], 0
    for row in range(len(episodes)):
        sent = sending[row]
        if sent.active:
            own, trace_db = conditions[place_in(conditions, row)], traces_db[place_in(traces_db, row)]
            conclude_transmission(rules, own, trace_db, episodes[row], sent, observations[row], outcomes[row])
            ended += not sent.active
    for row in range(len(episodes)):  # a loop of its own, in which the processor overlaps the logarithms
        if not is_retransmission(sending[row].attempt):
            set_reference(rules, episodes[row], sending[row])
    return ended


@inline
def place_in(values: Array, row: int) -> int:
    """A row's index in one of the arrays of `Conditions`, which may have one entry for all."""
    return min(row, len(values) - 1)


@inline
def _start_block(rules: Record, own: Record, trace_db: Floats, episode: Record, sent: Record) -> None:
    block: Any = np.int64(episode.block)  # the usual type, so that what it is passed to compiles once
    sent.key = rng.block_key(episode.key, block)
    sent.snr_db = snr_process.block_snr_db(rules, own, trace_db, episode.snr, episode.key, block)
    sent.attempt = sent.rv_index = episode.block_ru = episode.block_itbs = 0


@inline
def set_reference(rules: Record, episode: Record, sent: Record) -> None:
    """The Shannon limit at the transmission's SNR."""
    episode.reference_ru = _shannon_ru(rules.bits_per_ru_symbol, rules.antennas, sent.snr_db)


@inline
def write_outcome(rules: Record, episode: Record, sent: Record, next_ms: float, outcome: Record) -> None:
    """Of a transmission whose `ack` is set, and after which the next grant can go out at `next_ms`."""
    outcome.duration_ms = next_ms - episode.time_ms
    outcome.time_ms = episode.time_ms = next_ms
    outcome.blocks_unsent = outcome.elevation_deg = 0
    outcome.stepped = True
    outcome.itbs = sent.itbs
    outcome.nr = sent.nr
    outcome.ru = _grant_ru(rules.units[sent.cell], sent.nr)
    outcome.attempt = sent.attempt + 1
    outcome.ack = sent.ack
    outcome.lost = not sent.ack and outcome.attempt >= rules.transmission_limit
    outcome.snr_db = sent.snr_db
    outcome.reference_ru = episode.reference_ru
    cost = _grant_cost(outcome.ru, episode.reference_ru, rules.grant_penalty)
    outcome.cost = cost + rules.loss_penalty * outcome.lost
    outcome.reward = -outcome.cost


@inline
def _add_to_history(sent: Record, seen_snr: float, obs: Floats32) -> None:
    for index in range(ob.SIZE - 1, ob.HISTORY + ob.ENTRY_SIZE - 1, -1):
        obs[np.uint32(index)] = obs[np.uint32(index - ob.ENTRY_SIZE)]  # unsigned, so that the copy vectorises
    obs[ob.HISTORY + ob.ITBS] = sent.itbs / ob.INDEX_SCALE
    obs[ob.HISTORY + ob.REPETITION_INDEX] = sent.repetition_index / ob.INDEX_SCALE
    obs[ob.HISTORY + ob.SEEN_SNR] = seen_snr
    obs[ob.HISTORY + ob.OUTCOME] = 1.0 if sent.ack else -1.0


@inline
def _recent_bler(episode: Record, block: int, ack: bool) -> float:
    """Count a block's first transmission, and give the share of those in the window that failed."""
    place, failed = block % ob.BLER_WINDOW_BLOCKS, int(not ack)
    episode.failure_count += failed - episode.first_failed[place]
    episode.first_failed[place] = failed
    return float(episode.failure_count / min(block + 1, ob.BLER_WINDOW_BLOCKS))


@inline
def _observe(rules: Record, own: Record, episode: Record, sent: Record, obs: Floats32) -> None:
    noise = rng.normal(snr_process.estimate_word(sent))
    estimate_db = snr_process.estimated_snr_db(rules, own, episode.snr, sent, noise)
    obs[ob.SNR] = (
        min(max(estimate_db, -ob.SNR_BOUND_DB), ob.SNR_BOUND_DB) - ob.SNR_CENTRE_DB
    ) / ob.SNR_SCALE_DB
    obs[ob.TRANSMISSIONS] = sent.attempt / ob.TRANSMISSIONS_SCALE
    obs[ob.BLOCK_RU] = math.log2(1.0 + episode.block_ru) / ob.LOG_RU_SCALE if episode.block_ru else 0.0
    obs[ob.BLOCK_ITBS] = episode.block_itbs / ob.INDEX_SCALE
    obs[ob.BLOCKS_LEFT] = (rules.blocks - episode.block) / ob.BLOCKS_SCALE
