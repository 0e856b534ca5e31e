"""No adaptation: one grant for all. It has no source but the action space."""

import numpy as np

from nbiot_gym.agents.policy import Policy, Setting, steps
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import InputError, check_snr_db


class Fixed(Policy):
    """Sends (`itbs`, `nr`), or by default the grant that LUTS would pick at `design_snr_db`."""

    search = {"design_snr_db": (*steps(-28, -8, 0.5), -5.0, -2.0, 1.0, 4.0)}

    def __init__(
        self, setting: Setting, design_snr_db: float = -20.0, itbs: int | None = None, nr: int | None = None
    ) -> None:
        super().__init__(setting)
        self._keep_arguments(design_snr_db, itbs, nr)
        table = setting.table
        tbs = setting.scenario.tbs
        if itbs is None and nr is None:
            chosen = table.select(tbs, check_snr_db(design_snr_db, "design_snr_db"))
            itbs = chosen.itbs
            nr = chosen.nr
        else:
            self.overruled = ("design_snr_db",)
        if itbs is None or nr is None:
            raise InputError("A fixed grant needs both itbs and nr. Give the two, or neither.")
        table.curve(tbs, itbs, nr)  # refuses a grant that the table lacks
        self._action = setting.actions(itbs, nr)

    def act(self, obs: Observation, memory: Records) -> Ints:
        """The same action (n, 2) for every observation."""
        return np.tile(self._action, (len(memory), 1))
