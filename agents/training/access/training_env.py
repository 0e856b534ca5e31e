"""Steered cells as PPO meets them: the guide's features, the truth for the critic, and a reward of little noise."""

import os
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.access.agent import AccessAgent
from nbiot_gym.agents.access.guide import FEATURES, AccessGuide
from nbiot_gym.agents.access.large_bursts import with_large_bursts
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.access import truth
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.kernels import steering
from nbiot_gym.utils.arrays import Bools, Floats32, Ints

_ONE_IN = 4  # of the cells meets the whole range of bursts
_REWARD_SCALE = float(os.environ.get("SCALE", 10.0))
_HOLD = float(os.environ.get("HOLD", 0.005))


class AccessTrainingEnv(LearningEnv):
    """An episode is charged its `missed` at its end, and at each step a little for all that is not delivered."""

    def __init__(self, count: int, scenario: CellScenario) -> None:
        self._cells, self._guide = SteeredCells(scenario, count), AccessGuide(scenario)
        self._large = with_large_bursts(scenario)
        self._results = np.zeros(count, steering.RESULT)
        self._infos: list[dict[str, Any]] = [{} for _ in range(count)]
        observed = spaces.Box(-np.inf, np.inf, (FEATURES + truth.FEATURES,), np.float32)
        super().__init__(count, observed, self._guide.action_space)

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> AccessAgent:
        """An agent of `Access-v0`."""
        return AccessAgent(layers, made_by)

    def reset(self) -> Floats32:
        """Start from `first_seed`."""
        self._cells.seed(np.arange(self.num_envs), range(self.first_seed, self.first_seed + self.num_envs))
        self._memory = self._guide.memory(self.num_envs)
        self._start(np.ones(self.num_envs, dtype=bool))
        return self._observe()

    def step_async(self, actions: Ints) -> None:
        """Take an action for each cell."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """An ended episode starts anew at once."""
        self._cells.step(self._cells.checked_actions(self._actions, self._actions.shape), self._results)
        ended = self._results["terminated"].copy()
        missed = 1 - self._cells.state.carriers["earned"]
        self._start(ended)
        rewards = -_REWARD_SCALE * missed * np.where(ended, 1, _HOLD)
        return self._observe(), rewards.astype(np.float32), ended, self._infos

    def _start(self, chosen: Bools) -> None:
        is_large = np.arange(self.num_envs) % _ONE_IN > 0
        for rows, scenario in ((chosen & is_large, self._large), (chosen & ~is_large, self._cells.scenario)):
            if rows.any():
                options = self._cells.checked_options({}, np.flatnonzero(rows))
                options.scenarios, options._are_any = [(scenario, slice(None))], True
                self._cells.start(np.flatnonzero(rows), options)

    def _observe(self) -> Floats32:
        features, self._memory = self._guide.observe(self._cells.observations, self._memory)
        hidden = np.empty((self.num_envs, truth.FEATURES), np.float32)
        truth.assess(self._cells.tables, self._cells.state, hidden, np.empty(self.num_envs))
        return np.concatenate([features, hidden], axis=1)
