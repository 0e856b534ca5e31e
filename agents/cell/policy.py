"""What the policies of a cell share."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.agents.base import BasePolicy, foreign_state
from nbiot_gym.cell import CellObservation, CellScenario
from nbiot_gym.cell.kernels import layout
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.luts import BlerTable
from nbiot_gym.scoring.kinds import CELL, kind_of
from nbiot_gym.utils.arrays import Floats32, Ints
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.file_reference import FileLike
from nbiot_gym.wrappers.unwrapping import scenario_of


class InACell(BasePolicy):
    """What the policies of both environments of a cell share: the scenario, and a dict as their state.

    Attributes:
        observation_type: What `act` gets.
    """

    observation_type: ClassVar[type]

    def __init__(self, scenario: CellScenario) -> None:
        self.scenario = scenario
        self._last_state: dict[str, Any] = {}

    @classmethod
    def setting_of(cls, env: Any, lut: BlerTable | FileLike | None = None) -> CellScenario:
        """The cell's scenario."""
        scenario = scenario_of(env)
        if not isinstance(scenario, CellScenario) or kind_of(scenario) is not cls.env_kind:
            raise cls.misplaced(cls.__name__, kind_of(scenario))
        if lut is not None:
            raise InputError(
                "A cell's policies believe the cell's own table. Give lut to the cell, and leave it out here."
            )
        return scenario

    @abstractmethod
    def act(self, obs: Any, state: dict[str, Any]) -> Ints:
        """Actions (n, 4) for n observations. `state` is empty at first."""

    def _predict_batch(
        self, values: Floats32, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Ints, dict[str, Any]]:
        count = len(values)
        if state is None:
            state = self._last_state if self._last_state.get("count") == count else {}
        if not isinstance(state, dict) or state.setdefault("count", count) != count:
            raise foreign_state(count)
        self._last_state = state
        return self._checked_actions(self.act(self.observation_type(values), state), count), state


class CellPolicy(InACell):
    """A policy that acts on a batch of observations of `Cell-v0`.

    Its state is a dict that `act` changes in place. A loop may drop it, if the policy serves one batch alone.
    """

    observation_size = layout.SIZE
    action_parts = Cells.action_parts
    env_kind = CELL
    observation_type = CellObservation

    @abstractmethod
    def act(self, obs: CellObservation, state: dict[str, Any]) -> Ints:
        """Actions (n, 4) for n observations. `state` is empty at first."""

    def _is_unchanged(self, values: Floats32) -> bool:
        return bool(np.isin(CellObservation(values).slots[..., layout.OCCUPIED], (0, 1)).all())
