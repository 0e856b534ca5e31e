"""The networks of the agent of `Access-v0`: an actor on what the station hears, and a critic that sees the truth."""

from typing import Any

import numpy as np
import torch
from scipy.linalg import block_diag
from stable_baselines3.common.torch_layers import create_mlp
from torch import nn

from nbiot_gym.agents.access import choices
from nbiot_gym.agents.access.guide import FEATURES, READS_LAYOUT
from nbiot_gym.agents.training.access import truth
from nbiot_gym.agents.training.own_networks import OwnNetworks, OwnNetworksPolicy
from nbiot_gym.cell.settings.carrier import LAYOUTS
from nbiot_gym.utils.arrays import Floats

# How likely each opening and deepest level is at first, whatever is observed. Backoffs and layouts are all alike.
# A burst that has been let in cannot be barred again, so with equal chances the agent would never see barring pay.
_FIRST_CHANCES = (0.6, 0.27, 0.08, 0.04, 0.01), (0.1, 0.1, 0.8), np.ones(sum(choices.COUNTS[2:]))
_IS_ORDERED = (True, False, True, False)
_SMOOTHING = 1.5  # in values of a part


def _basis(count: int, is_ordered: bool) -> Floats:
    """The scores that each output adds to a part's values. Where those have an order, neighbours learn together."""
    if not is_ordered:
        return 2 * np.eye(count)
    values, place = np.arange(count), np.linspace(-1, 1, count)
    bumps = np.exp(-(((values[:, None] - values) / _SMOOTHING) ** 2) / 2)
    return np.vstack([np.eye(count), bumps / 2, 2 * place, 2 * place**2])


BASIS = block_diag(*map(_basis, choices.COUNTS, _IS_ORDERED))


class _Networks(OwnNetworks):
    critic_units = 128

    def __init__(self, units: list[int]) -> None:
        super().__init__(create_mlp(FEATURES, len(BASIS), units, nn.Tanh), FEATURES + truth.FEATURES)
        first_outputs, *_ = np.linalg.lstsq(BASIS.T, np.log(np.concatenate(_FIRST_CHANCES)), rcond=None)
        self.policy_net[-1].bias = nn.Parameter(torch.tensor(first_outputs, dtype=torch.float32))
        self._basis = torch.tensor(BASIS, dtype=torch.float32)

    def forward_actor(self, seen: torch.Tensor) -> torch.Tensor:
        """A layout that is not read gets equal scores, so that it adds no noise to the gradient."""
        scores = self.policy_net(seen[:, :FEATURES]) @ self._basis
        return torch.cat([scores[:, :-LAYOUTS], scores[:, -LAYOUTS:] * seen[:, READS_LAYOUT, None]], dim=1)

    def forward_critic(self, seen: torch.Tensor) -> Any:
        return self.value_net(seen)


class SteeringPolicy(OwnNetworksPolicy):
    """At first, what it chooses does not depend on what it sees."""

    networks = _Networks
