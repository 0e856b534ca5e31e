"""Letting `luts-online` fill its table over many devices."""

from typing import Any

import numpy as np

from nbiot_gym.agents import Setting
from nbiot_gym.agents.paper.luts_online import LutsOnline
from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.luts import BlerTable
from nbiot_gym.luts.learned import NO_GRANT, ROW_WIDTH_DB, LearnedTable
from nbiot_gym.scenarios.lookup import pinned
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.playing import MAX_EPISODES, episode_seeds, play
from nbiot_gym.utils.checks import check_integer
from nbiot_gym.utils.file_reference import FileLike

_DEVICES_AT_ONCE = 20


def learn_online(
    scenario: Scenario, devices: int, seed: int, lut: BlerTable | FileLike | None = None
) -> tuple[LearnedTable, list[dict[str, Any]]]:
    """The table after this many devices, an episode each, and how it came to agree with the link's own."""
    scenario = pinned(scenario)
    seeds = episode_seeds(check_integer("devices", devices, 1, MAX_EPISODES), seed, "train")
    envs = NbiotVectorEnv(1, scenario)
    policy = LutsOnline(Setting.of(envs, lut))
    low_db, high_db = scenario.snr_range_db
    snrs_db = np.arange(low_db, high_db + ROW_WIDTH_DB / 2, ROW_WIDTH_DB)
    schedule = envs.simulator.table.schedule(scenario.tbs, scenario.bler_target)
    right_ru = schedule.ru[schedule.index(snrs_db)]
    progress: list[dict[str, Any]] = []
    for start in range(0, devices, _DEVICES_AT_ONCE):
        batch = seeds[start : start + _DEVICES_AT_ONCE]
        sent = np.concatenate([outcomes for _, outcomes in play(policy, scenario, batch, separate=False)])
        entry, _ = policy.table.look_up(snrs_db)
        agrees = (entry != NO_GRANT) & (policy.table.ru[entry] == right_ru)
        bler = 1 - sent["ack"][sent["attempt"] == 1].mean()
        progress.append(
            {"devices": start + len(batch), "rows_right": float(agrees.mean()), "bler": float(bler)}
        )
    return policy.table, progress
