"""LUTS, the lookup-table strategy of Luján et al. (2019), algorithm 3."""

import numpy as np

from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Ints, Records


class Luts(Policy):
    """For every transmission, the cheapest grant that meets the BLER target at the estimated SNR."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        setting.table.options(setting.scenario.tbs)  # refuses a table with nothing for this size

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2) that meet the BLER target if the estimate is right."""
        return self.look_up(obs, obs.snr_db)

    def look_up(self, obs: Observation, snr_db: Floats) -> Ints:
        """`BlerTable.select` at these SNRs. A retransmission chooses among grants of its block's size."""
        table = self.setting.table
        scenario = self.setting.scenario
        first_itbs = np.where(obs.is_new_block, -1, self.setting.grants.same_size_itbs[obs.block_itbs])
        actions = np.empty((len(snr_db), 2), dtype=np.int64)
        for first in set(first_itbs.tolist()):
            schedule = table.schedule(scenario.tbs, scenario.bler_target, None if first < 0 else first)
            rows = first_itbs == first
            actions[rows] = self.setting.actions(schedule.itbs, schedule.nr)[schedule.index(snr_db[rows])]
        return actions
