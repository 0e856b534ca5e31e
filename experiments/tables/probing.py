"""Sending a fixed sequence of grants to many blocks, to see what HARQ makes of it."""

from collections.abc import Sequence

import numpy as np

from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.luts.tbs import NPDSCH_REPETITIONS
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.sim import harq
from nbiot_gym.utils.arrays import Floats

Action = tuple[int, int]
_BLOCKS_AT_ONCE = 4000  # so that memory does not grow with the blocks


def action_of(itbs: int, nr: int) -> Action:
    """The action that asks for this grant: I_TBS, and the place of NR among the repetitions."""
    return itbs, NPDSCH_REPETITIONS.index(nr)  # the uplink's are the first of these


def still_failing(
    scenario: Scenario, actions: Sequence[Action], blocks: int, seed: int, **fitted: float
) -> Floats:
    """The share of blocks that have not decoded after each of these transmissions.

    Args:
        fitted: Parameters of the table link, in place of the shipped ones.
    """
    failing = np.zeros(len(actions))
    for first in range(0, blocks, _BLOCKS_AT_ONCE):
        count = min(_BLOCKS_AT_ONCE, blocks - first)
        envs = NbiotVectorEnv(count, scenario, blocks=1, mode="ack", max_transmissions=None)
        simulator, outcomes = envs.simulator, np.zeros(count, dtype=harq.OUTCOME)
        vars(simulator.link_model).update(fitted)
        envs.reset(seed=first_episode_seed(seed, "tune") + first)
        for index, action in enumerate(actions):
            simulator.step(np.tile(action, (count, 1)), outcomes)
            failing[index] += simulator.running.sum()
    return failing / blocks


def conditional_blers(shares: Floats) -> Floats:
    """From `still_failing` to the BLERs of equation 1."""
    before = np.insert(shares, 0, 1.0)[:-1]
    return np.asarray(shares / np.where(before > 0, before, 1))
