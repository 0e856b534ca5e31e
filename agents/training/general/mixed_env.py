"""Many scenarios side by side as one Stable-Baselines3 `VecEnv`, seen through the tracker."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents.general import decision
from nbiot_gym.agents.general.agent import TRACKER_UNITS, GeneralAgent
from nbiot_gym.agents.general.clues import read_clues
from nbiot_gym.agents.general.knowledge import Knowledge
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import CHOICES, FEATURE_BOUND
from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.discounting import Discount
from nbiot_gym.agents.training.general.curriculum import draw_satellites, draw_scenarios
from nbiot_gym.agents.training.general.tracker_learner import TrackerLearner
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.agents.training.recipe import GROUP_SIZE
from nbiot_gym.agents.training.torch_state import module_state, restore_module
from nbiot_gym.envs import NbiotVectorEnv
from nbiot_gym.sim import harq
from nbiot_gym.utils.arrays import Array, Floats32, Ints

_USUAL_COST = 3.0  # given back for each block, which keeps rewards near 0 and of size 1
_TRACKER_RATE_FACTOR = 2.0  # on PPO's learning rate: the true SNR is a far cleaner signal than the reward
_TRACKER_PREFIX = "tracker/"


@dataclass
class _Rollout:
    """What the tracker learns from: its memory at the start, and an entry for each step."""

    first_memory: torch.Tensor
    clues: list[torch.Tensor] = field(default_factory=list)
    met_db: list[torch.Tensor] = field(default_factory=list)


class MixedEnv(LearningEnv):
    """Each `reset` draws new scenarios; an episode that ends is followed by another of its scenario.

    `gamma` is the discount for a block, so that stalling gains nothing whatever a scenario's blocks cost. A constant
    bonus does that for one scenario only. The tracker learns here too, from the true SNR.

    With `in_orbit` the scenarios are satellites'.
    """

    _rollout: _Rollout

    def __init__(self, count: int, in_orbit: bool = False) -> None:
        self._in_orbit = in_orbit
        size = decision.TIMED_FEATURES if in_orbit else decision.FEATURES
        features = spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (size,), np.float32)
        super().__init__(count, features, spaces.Discrete(CHOICES))
        self._tracker = TrackerLearner(TRACKER_UNITS)
        self._discount = Discount(group_size=GROUP_SIZE)
        self._rows = [slice(first, first + GROUP_SIZE) for first in range(0, count, GROUP_SIZE)]
        self._infos: list[dict[str, Any]] = [{} for _ in range(count)]

    def agent(self, layers: Layers, made_by: dict[str, Any]) -> GeneralAgent:
        """A general agent, with a copy of the tracker's weights."""
        weights = {name: values.detach().numpy().copy() for name, values in self._tracker.weights.items()}
        return GeneralAgent(weights, layers, made_by)

    def ppo_arguments(self) -> dict[str, Any]:
        """The discount by the block."""
        return self._discount.ppo_arguments()

    def end_rollout(self, learning_rate: float) -> dict[str, float]:
        """Train the tracker on the SNRs that the rollout met."""
        rollout = self._rollout
        self._rollout = _Rollout(self._memory_before)
        clues, met_db = torch.stack(rollout.clues), torch.stack(rollout.met_db)
        error_db = self._tracker.learn(
            clues, rollout.first_memory, met_db, _TRACKER_RATE_FACTOR * learning_rate
        )
        return {"train/snr_error_db": error_db}

    def state(self) -> dict[str, Array]:
        """The tracker's."""
        return module_state(self._tracker, self._tracker.optimizer, _TRACKER_PREFIX)

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """The tracker's."""
        restore_module(self._tracker, self._tracker.optimizer, arrays, _TRACKER_PREFIX)

    def reset(self) -> Floats32:
        """Draw a scenario for each group, and begin its first episodes with an empty memory."""
        draw = draw_satellites if self._in_orbit else draw_scenarios
        scenarios = draw(np.random.default_rng(self.first_seed), len(self._rows))
        self._groups = [NbiotVectorEnv(GROUP_SIZE, scenario) for scenario in scenarios]
        self._knowledge = Knowledge.stack(
            [Knowledge.of(Setting.of(envs)) for envs in self._groups], GROUP_SIZE
        )
        for envs, rows in zip(self._groups, self._rows, strict=True):
            envs.reset(seed=self.first_seed + rows.start)
        self._energy = np.zeros(self.num_envs)
        self._memory = torch.zeros(self.num_envs, self._tracker.memory_size)
        features = self._observe()
        self._rollout = _Rollout(self._memory_before)
        return features

    def _observe(self) -> Floats32:
        self._obs = np.concatenate([envs.simulator.observations for envs in self._groups], dtype=np.float64)
        clues, self._energy = read_clues(np, self._knowledge, self._obs, self._energy)
        self._clues, self._memory_before = torch.from_numpy(np.array(clues, dtype=np.float32)), self._memory
        with torch.no_grad():
            quantiles_db, self._memory = self._tracker.follow(self._clues[None], self._memory)
        believed_db = quantiles_db[0].numpy().astype(np.float64)
        features, self._base = decision.describe(
            np, self._knowledge, self._obs, believed_db, self._energy, self._in_orbit
        )
        return np.asarray(features)

    def step_async(self, actions: Ints) -> None:
        """Take a choice of rung for each environment."""
        self._actions = decision.actions_of(np, self._knowledge, self._obs, self._base, actions)

    def step_wait(self) -> VecEnvStepReturn:
        """Send the grants, and note what the tracker should have said."""
        outcomes, fade_db = np.empty(self.num_envs, dtype=harq.OUTCOME), np.empty(self.num_envs)
        for envs, rows in zip(self._groups, self._rows, strict=True):
            simulator = envs.simulator
            simulator.step(self._actions[rows], outcomes[rows])
            fade_db[rows] = simulator.last_fade_db
            if simulator.ended:
                simulator.start(np.flatnonzero(~simulator.running))
        finished = outcomes["ack"] | outcomes["lost"]
        self._rollout.clues.append(self._clues)
        self._rollout.met_db.append(torch.from_numpy((outcomes["snr_db"] + fade_db).astype(np.float32)))
        self._discount.periods.append(finished)
        # The agent does not see when its satellite sets, so the blocks that are then left would only be noise.
        own_rewards = outcomes["reward"] + outcomes["blocks_unsent"] * self._knowledge.loss_penalty
        rewards = (own_rewards / _USUAL_COST + finished).astype(np.float32)
        return self._observe(), rewards, outcomes["terminated"] | outcomes["truncated"], self._infos
