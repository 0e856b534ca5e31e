"""The kernels as the first release offered them.

Its `rules` also held the conditions of the SNR, which the present kernels take apart from them. A kernel reads a
record by its fields' names, so one record with the fields of both serves as either.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from nbiot_gym.links import table_link
from nbiot_gym.luts import Grants
from nbiot_gym.phy.coding import lanes, turbo_trellis
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim import harq, snr_process
from nbiot_gym.sim.conditions import Conditions
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Bools, Floats, Floats32, Ints, Keys, Records
from nbiot_gym.utils.files import PathLike
from nbiot_gym.utils.jit import Record, inline, kernel
from nbiot_gym.utils.records import one_record

QUEUE_LENGTH = 96


def _fields(records: Records) -> dict[str, Any]:
    return {name: records[name][0] for name in records.dtype.names or ()}


def settings(scenario: Scenario) -> dict[str, Any]:
    """What the functions of `snr_process` read as `rules`."""
    return _fields(Conditions(scenario, 1).values) | snr_process.rules_of(scenario)


def make_rules(
    scenario: Scenario, grants: Grants, available: Bools, step_limit: int | None = None
) -> Records:
    """The constants of a scenario, as one record."""
    return one_record(settings(scenario) | _fields(harq.rules_of(scenario, grants, available, step_limit)))


def load_scenario(path: PathLike) -> Scenario:
    """Now `make_scenario`."""
    return make_scenario(Path(path))


def make_scratch() -> tuple[Array, Array, Array]:
    """The last three arguments of `conclude`, which no longer uses them."""
    return np.zeros((2, QUEUE_LENGTH), np.uint32), np.zeros(QUEUE_LENGTH, np.uint64), np.zeros(QUEUE_LENGTH)


@kernel
def start_episodes(
    all_rules: Records, trace_db: Floats, episodes: Records, sending: Records, rows: Ints
) -> None:
    """Now `harq.begin_episodes`."""
    harq.begin_episodes(all_rules, all_rules, trace_db[None, :], episodes, sending, rows)


@kernel
def observe_first(
    all_rules: Records, episodes: Records, sending: Records, observations: Floats32, rows: Ints
) -> None:
    """Now `harq.write_first_observations`."""
    harq.write_first_observations(all_rules, all_rules, episodes, sending, observations, rows)


@kernel
def conclude(
    all_rules: Records,
    trace_db: Floats,
    episodes: Records,
    sending: Records,
    observations: Floats32,
    outcomes: Records,
    queues: Array,
    words: Array,
    noise: Array,
) -> int:
    """Now `harq.conclude_transmissions`."""
    return harq.conclude_transmissions(
        all_rules, all_rules, trace_db[None, :], episodes, sending, observations, outcomes
    )


@inline
def start_episode(rules: Record, snr: Record, episode_key: rng.Key) -> None:
    """Now `snr_process.draw_episode`."""
    snr_process.draw_episode(rules, rules, snr, episode_key)


@inline
def next_snr_db(rules: Record, trace_db: Floats, snr: Record, episode_key: rng.Key, block: int) -> float:
    """Now `snr_process.block_snr_db`."""
    return snr_process.block_snr_db(rules, rules, trace_db, snr, episode_key, block)


@inline
def estimate_db(rules: Record, snr: Record, sent: Record, noise: float) -> float:
    """Now `snr_process.estimated_snr_db`."""
    return snr_process.estimated_snr_db(rules, rules, snr, sent, noise)


@inline
def luck_place(luck: float) -> float:
    """Now `table_link.quantile_place`."""
    return table_link.quantile_place(luck)


@inline
def in_state_zero() -> turbo_trellis.States:
    """Now `turbo_trellis.at_either_end`, in int16."""
    return turbo_trellis.at_either_end(lanes.splat(0))


@inline
def write_normals(bits: Keys, out: Floats) -> None:
    """`rng.normal` of each word, (n,) into (n,)."""
    for i in range(len(bits)):
        out[i] = rng.normal(bits[i])


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, row: Any, offset_bytes: Any) -> Any:
    """It was only a hint to the processor, and now does nothing."""
    return types.void(array, row, offset_bytes), lambda *_: None
