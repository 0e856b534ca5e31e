"""Making and playing cells in tests."""

import gymnasium as gym
import numpy as np
from cell_audit import Episode
from numpy.lib.recfunctions import append_fields

from nbiot_gym.cell.settings.downlink import r_max

CELL_ID = "nbiot_gym:nbiot_gym/Cell-v0"
ACCESS_ID = "nbiot_gym:nbiot_gym/Access-v0"
SMALL_BURST = {"burst_reports": 60, "burst_s": 4, "burst_start_s": 3, "duration_s": 20, "deadline_s": 40}
STEADY = [0, 1, 10, 4]  # the oldest device, on one tone, at I_TBS 10 with 16 repetitions


def make_cell(**fields):
    return gym.make(CELL_ID, **fields).unwrapped


def make_cells(count, **fields):
    return gym.make_vec(CELL_ID, count, **fields)


def make_access(**fields):
    return gym.make(ACCESS_ID, **fields).unwrapped


def random_settings(seed):
    rng = np.random.default_rng(seed)
    while True:
        yield rng.integers([11, 3, 13, 8])


def random_actions(seed, most_repetition_index=7):
    """Any action at all, but seldom a release."""
    rng = np.random.default_rng(seed)
    while True:
        width = rng.integers(1, 5) * (rng.random() > 0.03)
        yield np.array([rng.integers(8), width, rng.integers(14), rng.integers(most_repetition_index + 1)])


def play(env, actions, seed=0):
    """One episode, as the audit takes it."""
    infos, rewards, ended = [env.reset(seed=seed)[1]], [], False
    while not ended:
        observation, reward, ended, _, info = env.step(next(actions))
        assert observation in env.observation_space
        infos.append(info)
        rewards.append(reward)
    scenario = env.scenario
    events = env.events() if env.simulator.log_events else None
    return Episode(scenario, r_max(scenario).tolist(), events, env.reports(), infos, rewards)


def reports_of_many(count, action=STEADY, **fields):
    """The reports of the first episode of each of `count` cells, (count, reports), and the cells."""
    envs = make_cells(count, **fields)
    envs.reset(seed=0)
    cells, results = envs.simulator, np.zeros(count, envs.outcome_dtype)
    while cells.running.any():
        cells.step(np.tile(action, (count, 1)), results)
    return np.stack([envs.reports(row) for row in range(count)]), cells


def lone(**fields):
    """The fields of one device in `town`, with all the time that it needs."""
    alone = {"reports": 1, "rate_per_s": 0.01, "deadline_s": 120, "coupling_loss_normal_db": None}
    return {"scenario": "town"} | alone | fields


def messages_of(events):
    """A row for each message, in the order of their booking, with its last end and its `length_ms` on the air."""
    sent = events[events["kind"] != "nprach"]
    _, first, numbers = np.unique(sent["number"], return_index=True, return_inverse=True)
    lengths_ms = np.bincount(numbers, sent["end_ms"] - sent["start_ms"]).astype(int)
    messages = append_fields(sent[first], "length_ms", lengths_ms, usemask=False)
    np.maximum.at(messages["end_ms"], numbers, sent["end_ms"])
    return messages
