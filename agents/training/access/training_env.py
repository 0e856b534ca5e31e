"""Steered cells as PPO meets them: the guide's features, the truth for the critic, and a miss charged when certain."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.access import backlog, choices
from nbiot_gym.agents.access.agent import AccessAgent
from nbiot_gym.agents.access.guide import FEATURES, AccessGuide
from nbiot_gym.agents.access.large_bursts import with_large_bursts
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.access import truth
from nbiot_gym.agents.training.access.network import BASIS
from nbiot_gym.agents.training.cell_groups import CellGroups
from nbiot_gym.agents.training.discounting import Discount
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.cell import AccessObservation, CellScenario
from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.kernels import steering
from nbiot_gym.utils.arrays import Floats32, Ints

REWARD_SCALE = 30.0  # so that the returns of a good policy are near 1
_ONE_IN = 8  # of the cells meets the whole range of bursts, and the others the large ones
# Of its miss, what an open report costs at each choice. Without it, nothing speaks for opening a class in time.
_WAITING_COST = 0.001


class AccessTrainingEnv(LearningEnv):
    """A step is one choice of the agent, and so four steps of `Access-v0`."""

    def __init__(self, count: int, scenario: CellScenario) -> None:
        whole = count // _ONE_IN
        counts = [(with_large_bursts(scenario), count - whole), (scenario, whole)]
        self._cells = CellGroups(SteeredCells, counts)
        self._guide, self._deadline_s = AccessGuide(scenario), scenario.most("deadline_s")
        self._results = np.zeros(count, steering.RESULT)
        self._infos: list[dict[str, Any]] = [{} for _ in range(count)]
        self._discount = Discount(critic_lambda=0.9)
        observed = spaces.Box(-np.inf, np.inf, (FEATURES + truth.FEATURES,), np.float32)
        super().__init__(count, observed, spaces.MultiDiscrete(list(choices.COUNTS)))

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> AccessAgent:
        """Its last layer gives the scores themselves, rounded as its file will hold them."""
        *hidden, last = layers
        weight, bias = ((part @ BASIS).astype(np.float32).astype(np.float64) for part in last)
        return AccessAgent([*hidden, (weight, bias)], made_by)

    def ppo_arguments(self) -> dict[str, Any]:
        """The critic looks further ahead than the actor."""
        return self._discount.ppo_arguments()

    def reset(self) -> Floats32:
        """Start from `first_seed`."""
        self._cells.restart(self.first_seed)
        self._memory = self._guide.memory(self.num_envs)
        return self._observe()

    def step_async(self, actions: Ints) -> None:
        """Take a choice for each cell."""
        self._choices = actions

    def step_wait(self) -> VecEnvStepReturn:
        """An ended episode starts anew at once."""
        for step in range(choices.STEPS):
            if step:
                self._memory = backlog.updated(self._memory, AccessObservation(self._cells.observations))
            self._cells.step(choices.actions_of(self._choices, step, self._deadline_s), self._results)
        ended, lost_before = self._results["terminated"].copy(), self._lost
        undelivered = 1 - np.concatenate([cells.state.carriers["earned"] for _, cells in self._cells])
        self._cells.start(ended)
        observed = self._observe()
        lost = np.where(ended, undelivered, self._lost)
        rewards = REWARD_SCALE * (lost_before - lost - _WAITING_COST * (undelivered - lost))
        self._discount.periods.append(np.ones(self.num_envs))
        return observed, rewards.astype(np.float32), ended, self._infos

    def _observe(self) -> Floats32:
        features, self._memory = self._guide.observe(self._cells.observations, self._memory)
        hidden, self._lost = np.zeros((self.num_envs, truth.FEATURES), np.float32), np.empty(self.num_envs)
        for rows, cells in self._cells:
            truth.assess(cells.tables, cells.state, hidden[rows], self._lost[rows])
        return np.concatenate([features, hidden], axis=1)
