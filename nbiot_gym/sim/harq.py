"""The dynamics: grants, HARQ, reward and observation. One environment and a vector of them run these kernels."""

import math
from functools import cache
from typing import Any

import numpy as np

from nbiot_gym.luts import Grants
from nbiot_gym.luts.grants import NO_CELL, grant_ru
from nbiot_gym.scenarios import rewards
from nbiot_gym.scenarios.scenario import STEPS_PER_BLOCK, Scenario
from nbiot_gym.sim import observation as ob
from nbiot_gym.sim import snr_process
from nbiot_gym.sim.formulas import grant_cost, shannon_ru
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints, Records
from nbiot_gym.utils.jit import Record, inline, kernel, prefetch
from nbiot_gym.utils.memory import move, on_stack
from nbiot_gym.utils.records import one_record, padded

EPISODE = np.dtype(
    [
        ("seed", np.uint64),
        ("key", np.uint64),
        ("reference_ru", np.float64),
        ("block_ru", np.int64),
        ("snr", snr_process.STATE),
        ("number", np.int64),  # episodes begun since the seed was set
        ("steps", np.int32),
        ("block", np.int32),
        ("first_failures", np.uint16),  # a bit for each recent block, the newest lowest
        ("failure_count", np.uint8),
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
_TABULATED_RU = 4096
_CACHE_LINE_BYTES = 64
_OBSERVATION_LINES = 3
_EPISODE_LINES = 2

ACCEPTED = -1
QUEUE_LENGTH = 96  # rows whose state stays in the first cache from one pass to the next


def make_rules(
    scenario: Scenario, grants: Grants, available: Bools, step_limit: int | None = None
) -> Records:
    """The constants of a scenario, as one record. `available` marks the (cell, NR) that can be sent."""
    max_steps = STEPS_PER_BLOCK * scenario.blocks
    cell_index = padded(grants.cell_index, (_MOST_LEVELS, _MOST_LEVELS))
    values: dict[str, Any] = snr_process.settings(scenario) | {
        "blocks": scenario.blocks,
        "max_steps": max_steps,
        "step_limit": step_limit or max_steps + 1,
        "transmission_limit": scenario.transmission_limit or max_steps + 1,
        "loss_penalty": scenario.loss_penalty,
        "grant_penalty": scenario.grant_penalty,
        "bits_per_ru_symbol": scenario.tbs / scenario.symbols_per_ru,
        "antennas": scenario.antennas,
        "levels": grants.shape[0],
        "repetition_counts": grants.shape[1],
        "lowest_itbs": grants.lowest_itbs,
        "cell_index": cell_index,
        "sent_as": _sent_as(cell_index, grants.lowest_itbs),
        "units": padded(grants.units, (_MOST_CELLS,)),
        "repetitions": padded(grants.repetitions, (_MOST_REPETITION_COUNTS,)),
        "available": padded(available.astype(np.uint8), (_MOST_CELLS, _MOST_REPETITION_COUNTS)),
        "stored_ru": _stored_ru_table(),
    }
    return one_record(values)


def _sent_as(cell_index: Ints, lowest_itbs: int) -> Array:
    """The (I_TBS, cell) that is sent, by (kind of block, I_TBS last used, I_TBS asked for).

    The kind is 0 for a new block, and otherwise 1 + its first I_TBS. A table has no branch to mispredict.
    """
    first, last, asked = np.indices((_MOST_LEVELS,) * 3)
    new = np.maximum(asked[:1], lowest_itbs)
    again = np.where(cell_index[first, asked] == NO_CELL, last, asked)
    itbs = np.concatenate([new, again])
    return np.stack([itbs, cell_index[np.concatenate([new, first]), itbs]], axis=-1).astype(np.uint8)


def _stored_ru(ru: int) -> float:
    return math.log2(1.0 + ru) / ob.LOG_RU_SCALE


@cache
def _stored_ru_table() -> Floats32:
    """A look-up is quicker than a logarithm. Python and the kernels call the same C function, so the bits agree."""
    return np.array([_stored_ru(ru) for ru in range(_TABULATED_RU)], dtype=np.float32)


def make_scratch() -> tuple[()]:
    """For callers that end the arguments of `conclude` with `*make_scratch()`. It now needs none."""
    return ()


_shannon_ru = inline(shannon_ru)
_grant_ru = inline(grant_ru)
_grant_cost = inline(grant_cost)
_untabulated_ru = inline(_stored_ru)


@inline
def _place(length: int, row: Any) -> Any:
    """A row's index in one of the arrays of `Conditions`, which may have one entry for all."""
    return np.uint64(np.minimum(np.int64(row), length - 1))


@inline
def _block(episode: Record) -> Any:
    """As int64, so that the functions it is passed to compile for one type only."""
    return np.int64(episode.block)


@inline
def _set_key(episode: Record, sent: Record) -> rng.Key:
    """Give the next block its key. Returns the word of the Gaussian that `_start_block` takes."""
    sent.key = rng.block_key(episode.key, _block(episode))
    return snr_process.shadowing_word(sent.key)


@inline
def _start_block(
    rules: Record, own: Record, trace_db: Floats, episode: Record, sent: Record, innovation: float
) -> None:
    sent.snr_db = snr_process.moved_snr_db(
        rules, own, trace_db, episode.snr, episode.key, _block(episode), sent.key, innovation
    )
    sent.attempt = sent.rv_index = episode.block_ru = episode.block_itbs = 0


@inline
def _set_reference(rules: Record, episode: Record, sent: Record) -> None:
    episode.reference_ru = _shannon_ru(rules.bits_per_ru_symbol, rules.antennas, sent.snr_db)


@inline
def _ratio(count: Any, scale: Any) -> Any:
    """Divided in float32, which is quicker than rounding a float64 quotient and gives the same bits."""
    return np.float32(count) / np.float32(scale)


@inline
def _observe(rules: Record, own: Record, episode: Record, sent: Record, noise: float, obs: Floats32) -> None:
    estimate_db = min(
        max(snr_process.estimate_db(rules, own, episode.snr, sent, noise), -ob.SNR_BOUND_DB), ob.SNR_BOUND_DB
    )
    obs[ob.SNR] = (estimate_db - ob.SNR_CENTRE_DB) / ob.SNR_SCALE_DB
    obs[ob.TRANSMISSIONS] = _ratio(sent.attempt, ob.TRANSMISSIONS_SCALE)
    ru = np.uint64(episode.block_ru)
    obs[ob.BLOCK_RU] = (
        rules.stored_ru[ru]
        if ru < np.uint64(_TABULATED_RU)
        else np.float32(_untabulated_ru(episode.block_ru))
    )
    obs[ob.BLOCK_ITBS] = _ratio(episode.block_itbs, ob.INDEX_SCALE)
    obs[ob.BLOCKS_LEFT] = _ratio(rules.blocks - episode.block, ob.BLOCKS_SCALE)


@inline
def _remember(episode: Record, sent: Record, obs: Floats32) -> None:
    """Enter a transmission in the observation's history."""
    move(obs, ob.HISTORY, ob.HISTORY + ob.ENTRY_SIZE, (ob.HISTORY_LENGTH - 1) * ob.ENTRY_SIZE)
    obs[ob.HISTORY + ob.ITBS] = _ratio(sent.itbs, ob.INDEX_SCALE)
    obs[ob.HISTORY + ob.REPETITION_INDEX] = _ratio(sent.repetition_index, ob.INDEX_SCALE)
    obs[ob.HISTORY + ob.SEEN_SNR] = obs[ob.SNR]
    obs[ob.HISTORY + ob.OUTCOME] = 1.0 if sent.ack else -1.0
    is_first = sent.attempt == 0
    failed = is_first & ~sent.ack
    # A first transmission shifts the window by one block; a retransmission adds and shifts by 0.
    oldest_failed = (episode.first_failures >> (ob.BLER_WINDOW_BLOCKS - 1)) & 1
    episode.failure_count += failed - is_first * oldest_failed
    episode.first_failures = (episode.first_failures << is_first) + failed
    obs[ob.BLER] = _ratio(episode.failure_count, min(episode.block + 1, ob.BLER_WINDOW_BLOCKS))


@kernel
def start_episodes(
    all_rules: Records,
    conditions: Records,
    traces_db: Floats,
    episodes: Records,
    sending: Records,
    rows: Ints,
) -> None:
    """Draw these rows' next episodes and first blocks, into arrays of `EPISODE` and `TRANSMISSION`."""
    rules = all_rules[0]
    for row in rows:
        episode, sent = episodes[row], sending[row]
        episode.key = rng.episode_key(episode.seed, episode.number)
        episode.number += 1
        episode.steps = episode.block = episode.first_failures = episode.failure_count = 0
        sent.active = True
        own = conditions[_place(len(conditions), row)]
        snr_process.start_episode(rules, own, episode.snr, episode.key)
        innovation = rng.normal(_set_key(episode, sent))
        _start_block(rules, own, traces_db[_place(len(traces_db), row)], episode, sent, innovation)
        _set_reference(rules, episode, sent)


@kernel
def observe_first(
    all_rules: Records,
    conditions: Records,
    episodes: Records,
    sending: Records,
    observations: Floats32,
    rows: Ints,
) -> None:
    """The first observation of episodes that have just started."""
    for row in rows:
        obs, sent = observations[row], sending[row]
        obs[:] = 0
        obs[ob.BLER] = 1
        noise = rng.normal(snr_process.estimate_word(sent))
        _observe(all_rules[0], conditions[_place(len(conditions), row)], episodes[row], sent, noise, obs)


@kernel
def issue_grants(all_rules: Records, episodes: Records, sending: Records, actions: Ints) -> int:
    """Turn actions into the grants that are sent. Returns the first row that is refused, or `ACCEPTED`."""
    rules = all_rules[0]
    for row in range(len(episodes)):
        episode, sent = episodes[row], sending[row]
        itbs, repetition_index = actions[row, 0], actions[row, 1]
        if not (0 <= itbs < rules.levels and 0 <= repetition_index < rules.repetition_counts):
            return row
        if not sent.active:
            continue
        kind = np.uint64(episode.block_itbs + min(sent.attempt, 1))  # a new block's `block_itbs` is 0
        grant = rules.sent_as[kind, episode.last_itbs, itbs]
        sent.itbs, sent.cell = grant[0], grant[1]
        sent.repetition_index = repetition_index
        sent.nr = rules.repetitions[repetition_index]
        if not rules.available[sent.cell, repetition_index]:
            return row
    return ACCEPTED


@inline
def _settle(rules: Record, episode: Record, sent: Record, outcome: Record) -> bool:
    """Write a transmission's outcome, and count it to its block. Returns whether the block has ended."""
    # Fields are read first, since after any write to a record the compiler has to read them again.
    itbs, nr, ack, attempt = sent.itbs, sent.nr, sent.ack, sent.attempt + 1
    ru, reference_ru = _grant_ru(rules.units[sent.cell], nr), episode.reference_ru
    is_last = attempt >= rules.transmission_limit
    lost, block_ended = is_last & ~ack, is_last | ack
    block, steps = episode.block + block_ended, episode.steps + 1
    terminated = block == rules.blocks
    timed_out = steps == rules.step_limit  # as in Gymnasium's TimeLimit, even on a last step
    outcome.truncated = timed_out | ((steps == rules.max_steps) & ~terminated)
    outcome.terminated = terminated
    outcome.cost = cost = _grant_cost(ru, reference_ru, rules.grant_penalty) + rules.loss_penalty * lost
    outcome.reward = -cost
    outcome.itbs = itbs
    outcome.nr = nr
    outcome.ru = ru
    outcome.attempt = attempt
    outcome.ack = ack
    outcome.lost = lost
    outcome.stepped = True
    outcome.snr_db = sent.snr_db
    outcome.reference_ru = reference_ru
    episode.block_itbs += itbs * (attempt == 1)
    episode.last_itbs = itbs
    episode.block_ru += ru
    episode.block = block
    episode.steps = steps
    sent.attempt = attempt
    sent.rv_index ^= nr & 1  # versions alternate, so an odd NR flips the next one
    return bool(block_ended)


@inline
def _fetch(episodes: Records, sending: Records, observations: Floats32, outcomes: Records, row: int) -> None:
    """With more environments than the caches hold, the next rows' state arrives while these are worked on."""
    for line in range(_OBSERVATION_LINES):
        prefetch(observations, row, _CACHE_LINE_BYTES * line)
    for line in range(_EPISODE_LINES):
        prefetch(episodes, row, _CACHE_LINE_BYTES * line)
    prefetch(sending, row, 0)
    prefetch(outcomes, row, 0)


@kernel
def conclude(
    all_rules: Records,
    conditions: Records,
    traces_db: Floats,
    episodes: Records,
    sending: Records,
    observations: Floats32,
    outcomes: Records,
) -> int:
    """Act on the link's answers. Returns how many episodes ended; they idle until they are started again.

    New blocks go into a queue, and not through a branch that an ACK would make the processor mispredict.
    Rows are counted unsigned, which spares numba the test for negative indices.
    """
    rules, new_blocks = all_rules[0], on_stack(QUEUE_LENGTH, np.uint32)
    words, noise = on_stack(QUEUE_LENGTH, np.uint64), on_stack(QUEUE_LENGTH, np.float64)
    ended = 0
    row: Any
    for first in range(0, len(episodes), QUEUE_LENGTH):
        count = min(QUEUE_LENGTH, len(episodes) - first)
        rows = range(np.uint64(first), np.uint64(first + count))
        for row in rows:
            if sending[row].active:
                _remember(episodes[row], sending[row], observations[row])
        new = np.uint64(0)
        for row in rows:
            if sending[row].active:
                new_blocks[new] = row  # it stays in the queue only if that grows
                new += np.uint64(_settle(rules, episodes[row], sending[row], outcomes[row]))
        for i in range(new):
            words[i] = _set_key(episodes[new_blocks[i]], sending[new_blocks[i]])
        rng.write_normals(words[:new], noise)
        for i in range(new):
            row = new_blocks[i]
            own, trace_db = conditions[_place(len(conditions), row)], traces_db[_place(len(traces_db), row)]
            _start_block(rules, own, trace_db, episodes[row], sending[row], noise[i])
        for i in range(new):
            _set_reference(rules, episodes[new_blocks[i]], sending[new_blocks[i]])
        for i in range(count):
            words[i] = snr_process.estimate_word(sending[np.uint64(first + i)])
        rng.write_normals(words[:count], noise)
        for i in range(count):
            row = np.uint64(first + i)
            _fetch(episodes, sending, observations, outcomes, first + i + QUEUE_LENGTH)
            if sending[row].active:
                _observe(
                    rules,
                    conditions[_place(len(conditions), row)],
                    episodes[row],
                    sending[row],
                    noise[i],
                    observations[row],
                )
                if outcomes[row].terminated | outcomes[row].truncated:
                    sending[row].active = False
                    ended += 1
    return ended
