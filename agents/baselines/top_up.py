"""OLLA (Sampath et al., 1997) on a smoothed SNR, with small retransmissions. The combination is our own."""

from nbiot_gym.agents.baselines.olla import OuterLoop
from nbiot_gym.agents.baselines.smoothed import Smoothed
from nbiot_gym.agents.policy import Setting
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Records


class TopUp(Smoothed):
    """Takes the parameters of `OuterLoop` and of `Smoothed`."""

    memory = (*Smoothed.memory, *OuterLoop.memory)
    search = dict(OuterLoop.search) | Smoothed.search

    def __init__(
        self,
        setting: Setting,
        target: float = 0.3,
        margin_db: float = 0.3,
        step_db: float = 0.2,
        early_step_db: float = 2.5,
        limit_db: float = 6.0,
        **shared: float,
    ) -> None:
        super().__init__(setting, **shared)
        self._loop = OuterLoop(target, margin_db, step_db, early_step_db, limit_db)
        self._keep_arguments(target, margin_db, step_db, early_step_db, limit_db, **shared)

    def margin_db(self, obs: Observation, memory: Records) -> Floats:
        """The outer loop's margin in dB after the last outcome, (n,)."""
        ru = self.setting.grants.first_ru[tuple(obs.last_action.T)]
        return self._loop.update(
            self.first_outcome(obs, memory),
            memory,
            ru <= self.ladder.ru[0],
            self.sent_nothing_safer(obs, memory),
        )
