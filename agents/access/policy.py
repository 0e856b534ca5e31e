"""What the policies of `Access-v0` share."""

from abc import abstractmethod
from typing import Any

from nbiot_gym.agents.cell.policy import InACell
from nbiot_gym.cell import AccessObservation
from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.kernels import steering
from nbiot_gym.scoring.kinds import ACCESS
from nbiot_gym.utils.arrays import Floats32, Ints


class AccessPolicy(InACell):
    """A policy that acts on a batch of observations of `Access-v0`.

    Its state is a dict that `act` changes in place. A loop may drop it, if the policy serves one batch alone.
    """

    observation_size = steering.SIZE
    action_parts = SteeredCells.action_parts
    env_kind = ACCESS
    observation_type = AccessObservation

    @abstractmethod
    def act(self, obs: AccessObservation, state: dict[str, Any]) -> Ints:
        """Actions (n, 4) for n observations. `state` is empty at first, and `obs.is_first` marks a new episode."""

    def _is_unchanged(self, values: Floats32) -> bool:
        settings = AccessObservation(values).entries[..., steering.FIRST_SETTING :] * steering.INDEX_SCALE
        return bool(
            (values >= 0).all() and (settings % 1 == 0).all() and (settings < steering.ACTION_COUNTS).all()
        )
