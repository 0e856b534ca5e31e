"""Cells as PPO meets them: the agent's choices, the truth for its critic, and a miss charged when it is caused."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.cell import encoding, offers, truth
from nbiot_gym.agents.cell.agent import CellAgent
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.cell.loads import scenarios_to_play
from nbiot_gym.agents.training.cell_groups import CellGroups
from nbiot_gym.agents.training.discounting import Discount
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.kernels import clock
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.utils.arrays import Floats32, Ints

_WARM_UP_STEPS = 256


class CellTrainingEnv(LearningEnv):
    """The reward is the fall in expected misses: those so far, plus the risk of each live report.

    Over an episode that adds up to minus its misses and a constant, so the best policy is unchanged.
    `gamma` is the discount for a second. The critic learns from whole rollouts.
    """

    def __init__(self, count: int, scenario: CellScenario) -> None:
        played = scenarios_to_play(scenario)[:count]
        counts = np.diff(np.linspace(0, count, len(played) + 1).astype(int)).tolist()
        self._cells = CellGroups(Cells, zip(played, counts, strict=True))
        self._encoding = encoding.CellEncoding(scenario)
        self._results = np.zeros(count, clock.RESULT)
        self._infos: list[dict[str, Any]] = [{} for _ in range(count)]
        self._discount = Discount(critic_lambda=1.0)
        observed = spaces.Box(-np.inf, np.inf, (offers.SIZE + truth.FEATURES,), np.float32)
        super().__init__(count, observed, spaces.Discrete(encoding.CHOICES))

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> CellAgent:
        """A cell's agent."""
        return CellAgent(layers, made_by)

    def ppo_arguments(self) -> dict[str, Any]:
        """The discount by time."""
        return self._discount.ppo_arguments()

    def reset(self) -> Floats32:
        """Start from `first_seed`. The rule plays each cell for a random while, so that they are out of step."""
        self._cells.restart(self.first_seed)
        restarts = np.random.default_rng(self.first_seed).integers(_WARM_UP_STEPS, size=self.num_envs)
        for step in range(_WARM_UP_STEPS):
            self._play(encoding.choose(self._describe(), None))
            self._cells.start((restarts == step) | self._results["terminated"])
        return self._observe()

    def step_async(self, actions: Ints) -> None:
        """Take a choice for each cell."""
        self._choices = actions

    def step_wait(self) -> VecEnvStepReturn:
        """An ended episode starts anew at once."""
        misses, time_ms = self._misses, self._time_ms
        self._play(self._choices)
        ended = self._results["terminated"].copy()
        self._cells.start(ended)
        described = self._observe()
        self._discount.periods.append((self._results["time_ms"] - time_ms) / 1000)
        rewards = misses - np.where(ended, self._results["missed"], self._misses)
        return described, rewards.astype(np.float32), ended, self._infos

    def _play(self, choices: Ints) -> None:
        self._cells.step(encoding.actions_of(choices, self._offered), self._results)

    def _describe(self) -> Floats32:
        described, self._offered = self._encoding.describe(self._cells.observations, truth.FEATURES)
        return described

    def _observe(self) -> Floats32:
        described, self._misses = self._describe(), np.empty(self.num_envs)
        for rows, cells in self._cells:
            truth.assess(
                self._encoding.known,
                cells.tables,
                cells.state,
                described[rows],
                offers.SIZE,
                self._misses[rows],
                connected_only=False,
            )
        self._time_ms = np.concatenate([cells.now_ms for _, cells in self._cells])
        return described
