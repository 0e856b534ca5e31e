"""The networks of the agent of `Access-v0`: an actor on what the station hears, and a critic that sees the truth."""

from typing import Any

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from nbiot_gym.agents.access.guide import FEATURES, READS_LAYOUT
from nbiot_gym.agents.training.access import truth
from nbiot_gym.agents.training.own_networks import OwnNetworks, OwnNetworksPolicy
from nbiot_gym.cell.kernels.steering import ACTION_COUNTS
from nbiot_gym.cell.settings.carrier import LAYOUTS


class _Networks(OwnNetworks):
    critic_units = 128

    def __init__(self, units: list[int]) -> None:
        actor = create_mlp(FEATURES, sum(ACTION_COUNTS), units, nn.Tanh)
        super().__init__(actor, FEATURES + truth.FEATURES)

    def forward_actor(self, seen: torch.Tensor) -> torch.Tensor:
        """A layout that is not read gets equal scores, so that it adds no noise to the gradient."""
        scores = self.policy_net(seen[:, :FEATURES])
        return torch.cat([scores[:, :-LAYOUTS], scores[:, -LAYOUTS:] * seen[:, READS_LAYOUT, None]], dim=1)

    def forward_critic(self, seen: torch.Tensor) -> Any:
        return self.value_net(seen)


class SteeringPolicy(OwnNetworksPolicy):
    """At first, it finds all actions equally likely."""

    networks = _Networks
