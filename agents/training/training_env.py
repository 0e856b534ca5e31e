"""One scenario of a link as our PPO meets it: through `Guided` for a specialist, or raw for the plain agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.guided import VectorGuided
from nbiot_gym.agents.ppo.agent import Agent
from nbiot_gym.agents.ppo.encoding import Encoding
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.ppo.plain import PlainAgent
from nbiot_gym.agents.sb3.vec_env import Sb3VecEnv
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.utils.arrays import Array, Floats32
from nbiot_gym.utils.stored_values import check_array
from nbiot_gym.wrappers.block_bonus import BlockBonus, finished_blocks


class _InMeanCosts(VectorWrapper):
    """Rewards in units of `mean_cost`. Keeps the environment's own rewards (n,), and their sums."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self.mean_cost = 1.0
        self.cost = self.blocks = 0.0

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self.rewards = rewards.astype(np.float32)
        self.cost -= float(self.rewards.sum())
        self.blocks += int(np.count_nonzero(finished_blocks(info, self.num_envs)))
        return observations, self.rewards / abs(self.mean_cost), terminated, truncated, info


class TrainingEnv(Sb3VecEnv, LearningEnv):
    """`Guided` on `count` environments, with a bonus that follows the agent's own mean cost.

    Rewards are in units of the bonus, so that they are about 1.
    The return in an ended episode's info is the environment's own, without the bonus.
    """

    def __init__(self, count: int, scenario: Scenario, encoding: Encoding) -> None:
        def guided(envs: VectorEnv[Any, Any, Any]) -> VectorGuided:
            self._scaled = _InMeanCosts(envs)
            self._guided = VectorGuided(self._scaled, 1.0, encoding)
            return self._guided

        super().__init__(count, scenario, wrapper=guided)
        self._encoding = encoding
        self._returns = np.zeros(count, np.float32)

    @property
    def block_bonus(self) -> float:
        """The bonus, in the units of the scenario's reward. It is negative if that pays more than it charges."""
        return self._scaled.mean_cost

    @block_bonus.setter
    def block_bonus(self, bonus: float) -> None:
        self._scaled.mean_cost = bonus
        self._guided.bonus = float(np.sign(bonus))

    def update_bonus(self) -> None:
        """Set the bonus to the mean cost since the last call."""
        scaled = self._scaled
        if scaled.blocks and scaled.cost:
            self.block_bonus = scaled.cost / scaled.blocks
        scaled.cost = scaled.blocks = 0.0

    def end_rollout(self, learning_rate: float) -> dict[str, float]:
        """The bonus follows the agent."""
        self.update_bonus()
        return {}

    def state(self) -> dict[str, Array]:
        """The bonus."""
        return {"block_bonus": np.array(self.block_bonus)}

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """The bonus."""
        check_array("block_bonus", arrays["block_bonus"], ())
        self.block_bonus = float(arrays["block_bonus"])

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> Agent:
        """A specialist."""
        return Agent(layers, self._encoding, made_by)

    def reset(self) -> Floats32:
        """Start episodes and beliefs anew. Gives features (n, `FEATURES`)."""
        self._returns[:] = 0
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Features (n, `FEATURES`), scaled rewards with the bonus (n,), dones (n,) and infos."""
        features, rewards, dones, infos = super().step_wait()
        self._returns += self._scaled.rewards
        for row in dones.nonzero()[0].tolist():
            infos[row]["episode"] = {"r": self._returns[row]}
            self._returns[row] = 0
        return features, rewards, dones, infos

    def _infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        """Episodes that go on share one empty info, which PPO only reads. A dict each costs more than their step."""
        return [{}] * self.num_envs


class PlainEnv(Sb3VecEnv, LearningEnv):
    """The raw observation and actions with `BlockBonus`, as a user's script would train on them."""

    def __init__(self, count: int, scenario: Scenario) -> None:
        super().__init__(count, scenario, step_info=False, wrapper=BlockBonus)

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> PlainAgent:
        """A plain agent."""
        return PlainAgent(layers, self.simulator.grants.shape[0], made_by)
