"""LUTS (Luján et al., 2019) with a safety margin on its SNR estimate."""

from nbiot_gym.agents.paper.luts import Luts
from nbiot_gym.agents.policy import Setting, steps
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import check_snr_db


class LutsMargin(Luts):
    """Looks up the estimate less `margin_db`."""

    search = {"margin_db": steps(-12, 5, 0.1)}

    def __init__(self, setting: Setting, margin_db: float = 1.0) -> None:
        super().__init__(setting)
        self._margin_db = check_snr_db(margin_db, "margin_db")
        self._keep_arguments(margin_db)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Actions (n, 2) that meet the BLER target at the estimate less the margin."""
        return self.look_up(obs, obs.snr_db - self._margin_db)
