"""The networks of the cell's agent: an actor that the slots share, and a critic that sees the truth."""

from typing import Any

import torch
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn
from torch.nn.functional import logsigmoid

from nbiot_gym.agents.cell import encoding, offers, truth
from nbiot_gym.agents.training.own_networks import OwnNetworks, OwnNetworksPolicy
from nbiot_gym.cell.kernels.layout import SLOTS

_NEVER = -40.0  # the logit of an empty slot's options; at far less, denormal numbers slow torch down


class _Networks(OwnNetworks):
    critic_units = 64

    def __init__(self, units: list[int]) -> None:
        super().__init__(create_mlp(offers.FEATURES, encoding.OUTPUTS, units, nn.Tanh), truth.FEATURES)

    def forward_actor(self, seen: torch.Tensor) -> torch.Tensor:
        slots = seen[:, : offers.SIZE].view(len(seen), SLOTS, offers.ROW_SIZE)
        cell, slot = slots[..., offers.OCCUPIED].nonzero(as_tuple=True)
        rows = slots[cell, slot]
        serve, release, by_offer = encoding.preferences(
            torch, rows, self.policy_net(rows[:, : offers.FEATURES])
        )
        granted = logsigmoid(-release)[:, None] + by_offer.T.contiguous().log_softmax(0).T
        options = torch.cat([granted, logsigmoid(release)[:, None]], dim=1).clamp(min=_NEVER / 2)
        logits = torch.full((len(slots) * SLOTS, encoding.OPTIONS), _NEVER)
        return logits.index_copy(0, cell * SLOTS + slot, serve[:, None] + options).view(len(slots), -1)

    def forward_critic(self, seen: torch.Tensor) -> Any:
        return self.value_net(seen[:, offers.SIZE :])


class SlotPolicy(OwnNetworksPolicy):
    """At first, it plays the rule."""

    networks = _Networks
