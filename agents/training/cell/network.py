"""The networks of the cell's agent: an actor that the slots share, and a critic that sees the truth."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn
from torch.nn.functional import logsigmoid

from nbiot_gym.agents.cell import encoding, offers, truth
from nbiot_gym.cell.kernels.layout import SLOTS

_NEVER = -40.0  # the logit of an empty slot's options; at far less, denormal numbers slow torch down
_CRITIC_UNITS = 64


class _Networks(nn.Module):
    """In the place of SB3's `MlpExtractor`. The actor's half gives the logits of all choices."""

    def __init__(self, units: list[int]) -> None:
        super().__init__()
        self.policy_net = nn.Sequential(*create_mlp(offers.FEATURES, encoding.OUTPUTS, units, nn.Tanh))
        self.value_net = nn.Sequential(*create_mlp(truth.FEATURES, 0, 2 * [_CRITIC_UNITS], nn.SiLU))
        for parameter in self.policy_net[-1].parameters():
            nn.init.zeros_(parameter)  # so that training starts from the rule

    def forward(self, described: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(described), self.forward_critic(described)

    def forward_actor(self, described: torch.Tensor) -> torch.Tensor:
        slots = described[:, : offers.SIZE].view(len(described), SLOTS, offers.ROW_SIZE)
        cell, slot = slots[..., offers.OCCUPIED].nonzero(as_tuple=True)
        rows = slots[cell, slot]
        serve, release, by_offer = encoding.preferences(
            torch, rows, self.policy_net(rows[:, : offers.FEATURES])
        )
        granted = logsigmoid(-release)[:, None] + by_offer.T.contiguous().log_softmax(0).T
        options = torch.cat([granted, logsigmoid(release)[:, None]], dim=1).clamp(min=_NEVER / 2)
        logits = torch.full((len(slots) * SLOTS, encoding.OPTIONS), _NEVER)
        return logits.index_copy(0, cell * SLOTS + slot, serve[:, None] + options).view(len(slots), -1)

    def forward_critic(self, described: torch.Tensor) -> torch.Tensor:
        return self.value_net(described[:, offers.SIZE :])  # type: ignore[no-any-return]


class SlotPolicy(ActorCriticPolicy):
    """Stable-Baselines3's policy around those networks."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        with torch.random.fork_rng(devices=[]):  # its own networks are replaced, so they must draw nothing
            super().__init__(*arguments, **keywords)
        learning_rate = self.optimizer.defaults["lr"]
        self.mlp_extractor = _Networks(list(self.net_arch))  # type: ignore[assignment,arg-type]
        self.action_net = nn.Identity()
        self.value_net = nn.Linear(_CRITIC_UNITS, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), learning_rate, **self.optimizer_kwargs)
