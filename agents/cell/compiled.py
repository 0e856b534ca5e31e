"""The rule that `plan` follows within the kernel, as a policy."""

from typing import Any

import numpy as np

from nbiot_gym.agents.cell.policy import CellPolicy
from nbiot_gym.cell import CellObservation, CellScenario
from nbiot_gym.cell.kernels import rule
from nbiot_gym.utils.arrays import Ints
from nbiot_gym.utils.checks import check_snr_db


class CompiledRule(CellPolicy):
    """`compiled`: the earliest deadline first, on one tone, with LUTS's grant.

    Args:
        margin_db: Taken off the estimate of the SNR.
    """

    def __init__(self, scenario: CellScenario, margin_db: float = rule.MARGIN_DB) -> None:
        super().__init__(scenario)
        self._grants = rule.grants_of(scenario, check_snr_db(margin_db, "margin_db"))[0]

    def act(self, obs: CellObservation, state: dict[str, Any]) -> Ints:
        """It needs no state."""
        actions = np.zeros((len(obs.values), len(self.action_parts)), np.int64)
        rule.choose_all(self._grants, np.array(obs.link.values[:, rule.SLOT], np.float32, order="C"), actions)
        return actions
