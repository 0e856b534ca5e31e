"""A discount that varies from step to step. By the step, needless grants would push all later costs further away."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import RolloutBuffer

from nbiot_gym.utils.arrays import Array, Bools, Floats

_LEAST_DEVIATION = 0.05  # added to a group's, so that a group with equal advantages is not blown up


@dataclass
class Discount:
    """How an environment's rewards are discounted.

    Attributes:
        critic_lambda: The critic's own, in place of the actor's `gae_lambda`.
        group_size: Advantages are scaled in groups of this many environments, so that the noisiest do not
            drown the others.
        periods: The environment appends, for each step, how many times `gamma` applies in each of its rows.
    """

    critic_lambda: float | None = None
    group_size: int | None = None
    periods: list[Array] = field(default_factory=list)

    def ppo_arguments(self) -> dict[str, Any]:
        """What makes PPO use it."""
        return {"rollout_buffer_class": _Buffer, "rollout_buffer_kwargs": {"discount": self}}


class _Buffer(RolloutBuffer):
    def __init__(self, *arguments: Any, discount: Discount, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._discount = discount

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Bools) -> None:
        """Generalised advantage estimation (Schulman et al., 2016), with a discount for each step."""
        discount = self._discount
        goes_on = 1 - np.concatenate([self.episode_starts[1:], dones[None]])
        factors = goes_on * self.gamma ** np.array(discount.periods, dtype=np.float64)
        discount.periods.clear()
        next_values = np.concatenate([self.values[1:], last_values.numpy().reshape(1, -1)])
        errors = self.rewards + factors * next_values - self.values
        self.advantages[:] = _sums_ahead(errors, factors * self.gae_lambda)
        if discount.critic_lambda is None:
            self.returns[:] = self.values + self.advantages
        else:
            self.returns[:] = self.values + _sums_ahead(errors, factors * discount.critic_lambda)
        if discount.group_size:
            by_group = self.advantages.reshape(self.buffer_size, -1, discount.group_size)
            by_group /= by_group.std(axis=(0, 2), keepdims=True) + _LEAST_DEVIATION


def _sums_ahead(errors: Floats, factors: Floats) -> Floats:
    """Each step's error, plus its factor times the sum of the next step."""
    sums = errors.copy()
    for step in reversed(range(len(errors) - 1)):
        sums[step] += factors[step] * sums[step + 1]
    return sums
