"""PPO's settings."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nbiot_gym.sim.inputs import Limits, tightest
from nbiot_gym.utils.checks import InputError, check_integer, check_keywords, check_number

GROUP_SIZE = 32  # environments that share a scenario, where the general agent trains
_MAX_ENVIRONMENTS = 100_000
_MAX_HIDDEN_UNITS = 2048  # a checkpoint of twice as many would be too large to open


@dataclass(frozen=True)
class Recipe:
    """How an agent is trained. The learning rate and the entropy bonus fall linearly to zero.

    The defaults are a specialist's. Those of the other kinds are in `training.kinds`.

    Attributes:
        steps: Environment steps, rounded up to whole rollouts of `environments * rollout_steps`.
        rollouts_per_checkpoint: Episodes start anew at each checkpoint, so a resumed run equals an unbroken one.
    """

    steps: int = 8_000_000
    environments: int = 512
    rollout_steps: int = 32
    minibatches: int = 8
    epochs: int = 3
    learning_rate: float = 3e-3
    gamma: float = 0.95
    gae_lambda: float = 0.6
    entropy_bonus: float = 0.02
    hidden_units: int = 64
    rollouts_per_checkpoint: int = 32

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(getattr(Recipe, name), int):
                check_integer(name, value, 1, 10**11)
            else:
                check_number(name, value, 0, 1)

    def with_values(self, values: Mapping[str, Any]) -> "Recipe":
        """A copy with a user's values. Refuses those that PPO could not follow to the letter."""
        check_keywords(values, list(vars(self)), "a recipe")
        recipe = dataclasses.replace(self, **values)
        batch_size, left_over = divmod(recipe.rollout_size, recipe.minibatches)
        if left_over or batch_size < 2:
            raise InputError(
                f"A rollout of {recipe.rollout_size:,} steps (environments={recipe.environments} times "
                f"rollout_steps={recipe.rollout_steps}) does not split into minibatches={recipe.minibatches} "
                "equal batches of 2 steps or more. Change one of the three."
            )
        # gamma=1 and gamma=1.0 are one recipe.
        typed = {name: type(getattr(Recipe, name))(value) for name, value in values.items()}
        return dataclasses.replace(self, **typed)

    def check_size(self, limits: Limits, group_size: int) -> None:
        """Refuse a network that is too large, or more environments than a training and these `limits` allow.

        The count that it advises is a multiple of `group_size`, and splits into the minibatches.
        """
        check_integer("hidden_units", self.hidden_units, 1, _MAX_HIDDEN_UNITS)
        reason, most = tightest(
            {f"the limit of a training is {_MAX_ENVIRONMENTS:,}": _MAX_ENVIRONMENTS, **limits}
        )
        if self.environments <= most:
            return
        multiple = math.lcm(group_size, self.minibatches // math.gcd(self.minibatches, self.rollout_steps))
        advice = f"--recipe environments={most - most % multiple}"
        if (most - most % multiple) * self.rollout_steps < 2 * self.minibatches:
            advice = f"--recipe environments={most - most % group_size} --recipe minibatches=1"
        raise InputError(
            f"{self.environments:,} environments are too many at once: {reason}. "
            f"Use {advice}, or the same in a Recipe."
        )

    @property
    def rollout_size(self) -> int:
        """Steps in one rollout, over all environments."""
        return self.environments * self.rollout_steps

    @property
    def rollouts(self) -> int:
        """How many rollouts it takes to reach `steps`."""
        return -(-self.steps // self.rollout_size)

    @property
    def total_steps(self) -> int:
        """`steps`, rounded up to whole rollouts."""
        return self.rollouts * self.rollout_size

    def rollouts_to_checkpoint(self, rollouts_done: int, close_early: bool = True) -> int:
        """With `close_early`, the first checkpoints are close together, where the curve is steep."""
        most = self.rollouts_per_checkpoint
        return min(max(1, rollouts_done // 2), most) if close_early else most

    def is_scored(self, steps: int, last_scored_steps: int) -> bool:
        """Whether a checkpoint gets a point on the learning curve. Scoring every early one would take too long."""
        far_enough = min(1.5 * last_scored_steps, self.rollouts_per_checkpoint * self.rollout_size)
        return steps - last_scored_steps >= far_enough or steps == self.total_steps

    def ppo_arguments(self) -> dict[str, Any]:
        """For `stable_baselines3.PPO`."""
        return {
            "n_steps": self.rollout_steps,
            "batch_size": max(2, self.rollout_size // self.minibatches),
            "n_epochs": self.epochs,
            "learning_rate": self.learning_rate,
            "gamma": self.gamma,
            "gae_lambda": self.gae_lambda,
            "ent_coef": self.entropy_bonus,
            # SB3's own epsilon, and Adam in one call.
            "policy_kwargs": {
                "net_arch": [self.hidden_units] * 2,
                "optimizer_kwargs": {"eps": 1e-5, "fused": True},
            },
            "device": "cpu",
        }
