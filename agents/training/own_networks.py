"""Stable-Baselines3's policy around an actor and a critic that see different things."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn


class OwnNetworks(nn.Module, ABC):
    """In the place of SB3's `MlpExtractor`. The actor's outputs start at zero."""

    critic_units: ClassVar[int]

    def __init__(self, actor: list[nn.Module], critic_features: int) -> None:
        super().__init__()
        self.policy_net = nn.Sequential(*actor)
        self.value_net = nn.Sequential(*create_mlp(critic_features, 0, 2 * [self.critic_units], nn.SiLU))
        for parameter in self.policy_net[-1].parameters():
            nn.init.zeros_(parameter)

    def forward(self, seen: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Both halves."""
        return self.forward_actor(seen), self.forward_critic(seen)

    @abstractmethod
    def forward_actor(self, seen: torch.Tensor) -> torch.Tensor:
        """The logits of all choices."""

    @abstractmethod
    def forward_critic(self, seen: torch.Tensor) -> Any:
        """The last hidden layer of the critic."""


class OwnNetworksPolicy(ActorCriticPolicy):
    """A subclass gives `networks`, which makes them from the units of the actor's hidden layers."""

    networks: ClassVar[Any]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        with torch.random.fork_rng(devices=[]):  # its own networks are replaced, so they must draw nothing
            super().__init__(*arguments, **keywords)
        learning_rate = self.optimizer.defaults["lr"]
        networks = self.networks(list(self.net_arch))
        self.mlp_extractor = networks
        self.action_net = nn.Identity()
        self.value_net = nn.Linear(networks.critic_units, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), learning_rate, **self.optimizer_kwargs)
