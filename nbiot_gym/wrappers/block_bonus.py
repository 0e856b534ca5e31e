"""A bonus for each finished block."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from nbiot_gym.utils.arrays import Bools
from nbiot_gym.utils.checks import InputError, check_number
from nbiot_gym.wrappers.cost_estimate import typical_cost
from nbiot_gym.wrappers.two_forms import TwoForms
from nbiot_gym.wrappers.unwrapping import action_masks_of, layers_of, reward_wrapper_in, simulator_of

_MOST_BONUS = 1e12


def finished_blocks(info: dict[str, Any], count: int) -> Bools:
    """From a vector step's info, booleans (count,): where a block was delivered or lost."""
    finished = (info["ack"] | info["lost"]) & info["_ack"] if "ack" in info else np.zeros(count, dtype=bool)
    return finished | finished_blocks(info["final_info"], count) if "final_info" in info else finished


def _unsent_blocks(info: dict[str, Any]) -> Any:
    """From a single or a vector step's info: the blocks that were left when a satellite set."""
    return info.get("blocks_unsent", 0) + (_unsent_blocks(info["final_info"]) if "final_info" in info else 0)


def _name_of(wrapper: Any) -> str:
    return type(wrapper).__name__.removeprefix("Vector")


def _bonus_for(env: Any, bonus: float | None) -> float:
    scenario = simulator_of(env).scenario
    for layer in layers_of(env):
        if isinstance(layer, BlockBonus | VectorBlockBonus):
            raise InputError(
                f"{_name_of(layer)} pays the bonus already. Use one of BlockBonus and Guided, once; "
                "either takes bonus=."
            )
    if bonus is None and (layer := reward_wrapper_in(env)):
        raise InputError(
            f"The default bonus suits the scenario's own reward, which {_name_of(layer)} changes. "
            f"Apply {_name_of(layer)} last, or give bonus=."
        )
    return (
        typical_cost(scenario) if bonus is None else check_number("bonus", bonus, -_MOST_BONUS, _MOST_BONUS)
    )


class VectorBlockBonus(VectorWrapper, gymnasium.utils.RecordConstructorArgs):
    """What `BlockBonus` makes of a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], bonus: float | None = None) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, bonus=bonus)
        VectorWrapper.__init__(self, env)
        self.bonus = _bonus_for(env, bonus)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """The environments' step, with the bonus in the rewards."""
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        rewards = rewards + self.bonus * (finished_blocks(info, self.num_envs) + _unsent_blocks(info))
        return observations, rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Those of the environments beneath, a row for each."""
        return action_masks_of(self.env)


class BlockBonus(TwoForms, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Adds a constant to the reward whenever a block is delivered or lost.

    Every raw reward is a cost, so a learner that discounts gains by stalling: each retransmission pushes all later
    costs a step further away. With a bonus of about the mean cost, the future is worth about nothing, and so is
    delaying it. Every episode has the same number of blocks, so the best policy stays the same.

    Args:
        env: A single or a vector environment.
        bonus: None means `typical_cost` of the scenario. The attribute `bonus` holds the value in use.
    """

    wraps_vectors = True
    vector_form = VectorBlockBonus

    def __init__(self, env: Any, bonus: float | None = None) -> None:
        self._check_single(env)
        gymnasium.utils.RecordConstructorArgs.__init__(self, bonus=bonus)
        gymnasium.Wrapper.__init__(self, env)
        self.bonus = _bonus_for(env, bonus)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """The environment's step, with the bonus in the reward."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = float(reward) + self.bonus * ((info["ack"] or info["lost"]) + _unsent_blocks(info))
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Those of the environment beneath."""
        return action_masks_of(self.env)
