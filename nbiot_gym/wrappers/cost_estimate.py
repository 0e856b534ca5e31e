"""About what a block costs a good policy, from a short simulation."""

import warnings
from functools import lru_cache

import numpy as np

from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.utils.checks import InputError

# Each rule adds these to the SNR: for a block's first transmission, and for its later ones.
_OPTIMISM_DB = np.array([(0.0, 6.0), (-1.0, 6.0), (-2.0, 3.0), (2.0, 3.0), (-4.0, 0.0)])
_EPISODES = 64
_STEPS = 128
_UNKNOWN_DB = 1000.0


@lru_cache(maxsize=64)
def typical_cost(scenario: Scenario) -> float:
    """Minus the scenario's reward per block, for the best of a few simple rules that know the SNR.

    The rules play fixed seeds on the table link. The figure sizes a bonus, and is no score.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller's own environment has given them
        try:
            quick = scenario.replace(phy="table", snr_estimate="direct", exact_bler=False)
            envs = NbiotVectorEnv(len(_OPTIMISM_DB) * _EPISODES, quick)
        except InputError as error:
            raise InputError(
                f"The default bonus needs a BLER table. Give bonus=, or a table: {error}"
            ) from error
    simulator = envs.simulator
    threshold_db = np.nan_to_num(
        simulator.table.required_snr_db(scenario.tbs, 0.5).ravel(), posinf=_UNKNOWN_DB
    )
    ru = simulator.grants.first_ru.ravel()
    # Of the grants that decode, the cheapest; failing that, the most robust.
    rank_if_decodes = ru + threshold_db / (4 * _UNKNOWN_DB)
    rank_if_not = ru.max() + _UNKNOWN_DB + threshold_db
    first_db, later_db = np.repeat(_OPTIMISM_DB, _EPISODES, axis=0).T
    cost, blocks = np.zeros((2, envs.num_envs))
    again = np.zeros(envs.num_envs, dtype=bool)
    envs.reset(seed=list(range(_EPISODES)) * len(_OPTIMISM_DB))
    for _ in range(_STEPS):
        hoped_db = simulator.true_snr_db + np.where(again, later_db, first_db)
        rank = np.where(threshold_db <= hoped_db[:, None], rank_if_decodes, rank_if_not)
        rank[~simulator.grant_masks().reshape(rank.shape)] = np.inf
        _, rewards, _, _, info = envs.step(simulator.grants.unflatten(rank.argmin(axis=1)))
        finished = info["ack"] | info["lost"]
        again = info["_ack"] & ~finished
        cost -= rewards
        blocks += finished
    cost, blocks = (values.reshape(-1, _EPISODES).sum(axis=1) for values in (cost, blocks))
    return float((cost / np.maximum(blocks, 1)).min())
