"""Settings that never change."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.agents.access.policy import AccessPolicy
from nbiot_gym.cell import AccessObservation, CellScenario
from nbiot_gym.cell.kernels.steering import ACTION_COUNTS, SETTINGS
from nbiot_gym.cell.simulator import own_settings
from nbiot_gym.utils.arrays import Ints
from nbiot_gym.utils.checks import check_integer


class Static(AccessPolicy):
    """`static`, and with tuned values `best-static`. A part that is None keeps the scenario's own setting."""

    search: ClassVar[dict[str, Sequence[float]]] = {
        name: range(count) for name, count in zip(SETTINGS, ACTION_COUNTS, strict=True)
    }

    def __init__(
        self,
        scenario: CellScenario,
        open_classes: int | None = None,
        deepest_level: int | None = None,
        backoff: int | None = None,
        layout: int | None = None,
    ) -> None:
        super().__init__(scenario)
        given = zip(
            own_settings(scenario).items(), (open_classes, deepest_level, backoff, layout), strict=True
        )
        self.action = [
            own if value is None else check_integer(name, value, 0, len(self.search[name]) - 1)
            for (name, own), value in given
        ]

    @classmethod
    def untuned_values(cls, scenario: CellScenario) -> dict[str, Any]:
        """Where a search begins."""
        return own_settings(scenario)

    def act(self, obs: AccessObservation, state: dict[str, Any]) -> Ints:
        """It needs no state."""
        return np.tile(self.action, (len(obs.values), 1))
