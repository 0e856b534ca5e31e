"""The trained agent of `Access-v0`: its file, and its policy, which needs no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nbiot_gym.agents.access import choices
from nbiot_gym.agents.access.guide import FEATURES, AccessGuide
from nbiot_gym.agents.access.policy import AccessPolicy
from nbiot_gym.agents.differences import differences_from
from nbiot_gym.agents.ppo.agent import warn_of_mismatch
from nbiot_gym.agents.ppo.network import Layers, NetworkPolicy, check_layers
from nbiot_gym.agents.ppo.stored import StoredAgent
from nbiot_gym.cell import AccessObservation, CellScenario
from nbiot_gym.utils.arrays import Array, Ints
from nbiot_gym.utils.files import Header


@dataclass(frozen=True, eq=False)
class AccessAgent(StoredAgent):
    """One small network.

    Attributes:
        layers: From the guide's features to a score for each value of each part of a choice in turn.
    """

    kind = "access agent"
    layers: Layers
    made_by: dict[str, Any]

    @classmethod
    def _from_parts(
        cls, layers: Layers, made_by: dict[str, Any], header: Header, arrays: Mapping[str, Array]
    ) -> Self:
        check_layers(layers, FEATURES, sum(choices.COUNTS))
        return cls(layers, made_by)


class AccessAgentPolicy(AccessPolicy):
    """Runs an `AccessAgent`, and always takes the likeliest value of each part."""

    def __init__(self, scenario: CellScenario, agent: AccessAgent) -> None:
        super().__init__(scenario)
        self.agent = agent
        self._guide = AccessGuide(scenario)
        differences = differences_from(agent.made_by["scenario"], scenario, "reward")
        warn_of_mismatch(differences, "one from cell train")

    def act(self, obs: AccessObservation, state: dict[str, Any]) -> Ints:
        """`state` keeps the estimate of the backlog, and the last choices."""
        before = state.get("backlog", self._guide.memory(len(obs.values)))
        features, state["backlog"] = self._guide.observe(obs.values, before)
        with NetworkPolicy.one_thread():
            scores = self.agent.logits(np, features)
        parts = np.split(scores, np.cumsum(choices.COUNTS[:-1]), axis=1)
        best = np.column_stack([part.argmax(axis=1) for part in parts])
        steps_since = choices.steps_since_choice(obs)
        state["choices"] = np.where(steps_since[:, None], state.get("choices", best), best)
        return choices.actions_of(state["choices"], steps_since, self.scenario.most("deadline_s"))
