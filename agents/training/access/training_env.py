"""Steered cells as PPO meets them: the guide's features, the truth for the critic, and a reward of little noise."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.access.agent import AccessAgent
from nbiot_gym.agents.access.guide import FEATURES, AccessGuide
from nbiot_gym.agents.access.large_bursts import with_large_bursts
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.access import truth
from nbiot_gym.agents.training.cell_groups import CellGroups
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.kernels import steering
from nbiot_gym.utils.arrays import Floats32, Ints

_ONE_IN = 4  # of the cells meets the whole range of bursts
_REWARD_SCALE = float(__import__("os").environ.get("SCALE", 10.0))
_HOLD = float(__import__("os").environ.get("HOLD", 0.005))


class AccessTrainingEnv(LearningEnv):
    """An episode is charged its `missed` at its end, and at each step a little for all that is not delivered."""

    def __init__(self, count: int, scenario: CellScenario) -> None:
        whole = count // _ONE_IN
        self._cells = CellGroups(
            SteeredCells, [(with_large_bursts(scenario), count - whole), (scenario, whole)]
        )
        self._guide = AccessGuide(scenario)
        self._results = np.zeros(count, steering.RESULT)
        self._infos: list[dict[str, Any]] = [{} for _ in range(count)]
        observed = spaces.Box(-np.inf, np.inf, (FEATURES + truth.FEATURES,), np.float32)
        super().__init__(count, observed, self._guide.action_space)

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> AccessAgent:
        """An agent of `Access-v0`."""
        return AccessAgent(layers, made_by)

    def reset(self) -> Floats32:
        """Start from `first_seed`."""
        self._cells.restart(self.first_seed)
        self._memory = self._guide.memory(self.num_envs)
        return self._observe()

    def step_async(self, actions: Ints) -> None:
        """Take an action for each cell."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """An ended episode starts anew at once."""
        self._cells.step(self._actions, self._results)
        ended = self._results["terminated"].copy()
        missed = 1 - np.concatenate([cells.state.carriers["earned"] for _, cells in self._cells])
        self._cells.start(ended)
        rewards = -_REWARD_SCALE * missed * np.where(ended, 1, _HOLD)
        return self._observe(), rewards.astype(np.float32), ended, self._infos

    def _observe(self) -> Floats32:
        features, self._memory = self._guide.observe(self._cells.observations, self._memory)
        hidden = np.empty((self.num_envs, truth.FEATURES), np.float32)
        for rows, cells in self._cells:
            truth.assess(cells.tables, cells.state, hidden[rows])
        return np.concatenate([features, hidden], axis=1)
