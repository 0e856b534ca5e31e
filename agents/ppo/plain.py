"""PPO with no help but the block bonus: a network from the raw observation to the raw action."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.agent import warn_of_differences
from nbiot_gym.agents.ppo.network import Layers, NetworkPolicy, check_layers
from nbiot_gym.agents.ppo.stored import StoredAgent
from nbiot_gym.sim import observation
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Array, Ints, Records
from nbiot_gym.utils.files import Header


@dataclass(frozen=True, eq=False)
class PlainAgent(StoredAgent):
    """The actor of Stable-Baselines3's `MlpPolicy`, as plain arrays.

    Attributes:
        layers: Their outputs score each level, and then each repetition count.
        levels: How many of the outputs are levels.
    """

    kind = "plain agent"
    layers: Layers
    levels: int
    made_by: dict[str, Any]

    def _own_parts(self) -> tuple[Header, dict[str, Array]]:
        return {"levels": self.levels}, {}

    @classmethod
    def _from_parts(
        cls, layers: Layers, made_by: dict[str, Any], header: Header, arrays: Mapping[str, Array]
    ) -> Self:
        outputs = len(layers[-1][1])
        check_layers(layers, observation.SIZE, outputs)
        if not 0 < header["levels"] < outputs:
            raise ValueError("its network does not fit its actions")
        return cls(layers, int(header["levels"]), made_by)


class PlainPolicy(NetworkPolicy):
    """Runs a `PlainAgent`. On another link or a sparse table, it chooses among the grants that there are."""

    def __init__(self, setting: Setting, agent: PlainAgent) -> None:
        super().__init__(setting)
        self._keep_arguments(agent)
        warn_of_differences(agent.made_by, setting.scenario)
        self.agent = agent
        self._lacks_grants = not setting.usable.all()

    def act(self, obs: Observation, memory: Records, sample: bool = False) -> Ints:
        """The network's likeliest actions (n, 2), or with `sample` drawn ones."""
        with self.one_thread():
            logits = self.agent.logits(np, obs.values)
        grants = self.setting.grants
        by_level = logits[:, : self.agent.levels][:, : grants.shape[0]]
        by_count = logits[:, self.agent.levels :][:, : grants.shape[1]]
        scores = np.full((len(logits), *grants.shape), -np.inf)
        scores[:, : by_level.shape[1], : by_count.shape[1]] = by_level[:, :, None] + by_count[:, None]
        if self._lacks_grants:  # the environment refuses a grant that its table lacks
            scores = np.where(self.setting.allowed(obs), np.nan_to_num(scores), -np.inf)
        return grants.unflatten(self.choose(scores.reshape(len(logits), -1), memory, sample))
