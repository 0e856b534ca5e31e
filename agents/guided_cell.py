"""What `Guided` makes of a cell's environment, single or vector."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from nbiot_gym.agents.access.guide import AccessGuide
from nbiot_gym.agents.cell.guide import SchedulingGuide
from nbiot_gym.agents.guide import FEATURE_BOUND, Guide
from nbiot_gym.cell.settings.rewards import DEFAULT_REWARD
from nbiot_gym.scoring.kinds import ACCESS, CELL, EnvKind, kind_of
from nbiot_gym.utils.arrays import Bools, Floats, Floats32
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.unwrapping import (
    action_masks_of,
    cells_of,
    check_own_spaces,
    reward_wrapper_in,
)

GUIDES: dict[EnvKind, Any] = {CELL: SchedulingGuide, ACCESS: AccessGuide}


class _Guiding:
    """What both forms share.

    Attributes:
        guide: That of the environment's kind.
    """

    env: Any

    def _begin(self, count: int, bonus: None) -> "tuple[spaces.Box, spaces.Space[Any]]":
        """Gives the spaces of one environment."""
        if bonus is not None:
            raise InputError("bonus is paid for a link's blocks. In a cell, leave it out, or set reward=.")
        check_own_spaces(self.env)
        scenario = cells_of(self.env)[0].scenario
        self.guide: Guide = GUIDES[kind_of(scenario)](scenario)
        is_own = scenario.reward != DEFAULT_REWARD or scenario.energy_penalty
        self._keeps_reward = bool(is_own or reward_wrapper_in(self.env))
        self._before = self._memory = self.guide.memory(count)  # before the last observations, and after
        self._misses: Floats | None = None
        observed = spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (self.guide.features,), np.float32)
        return observed, self.guide.action_space

    def _expected_misses(self) -> Floats | None:
        if self._keeps_reward:
            return None
        each: list[Any] = [self.guide.expected_misses(cells) for cells in cells_of(self.env)]
        return None if each[0] is None else np.concatenate(each)

    def _features(self, observations: Floats32) -> Floats32:
        self._before = self._memory
        features, self._memory = self.guide.observe(observations, self._before)
        self._misses = self._expected_misses()
        return features

    def _reward(self, before: Floats, after: Floats, choices: Any, is_cut: Any) -> Floats:
        """A step limit may restart a cell before its state can be read, so such a step pays the price alone."""
        return np.where(is_cut, 0.0, before - after) - self.guide.prices(choices, self._before)

    def _masks(self) -> Bools:
        return self.guide.masks(self._memory, np.atleast_2d(action_masks_of(self.env)))


class GuidedCell(_Guiding, gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """`Guided` on one environment."""

    def __init__(self, env: Any, bonus: None = None) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        self.observation_space, self.action_space = self._begin(1, bonus)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode. Gives the features and the environment's info."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._follow(observation), info

    def step(self, action: Any) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        """Carry out the action that this choice stands for."""
        before = self._misses
        observation, reward, terminated, truncated, info = self.env.step(
            self.guide.actions(action, self._memory, ())[0]
        )
        features = self._follow(observation)
        if before is not None and self._misses is not None:
            reward = float(self._reward(before, self._misses, action, truncated and not terminated)[0])
        return features, reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """For each choice, whether it is carried out as asked."""
        return np.asarray(self._masks()[0])

    def _follow(self, observation: Floats32) -> Floats32:
        return np.asarray(self._features(observation[None])[0])


class VectorGuidedCell(_Guiding, VectorWrapper, gymnasium.utils.RecordConstructorArgs):
    """`Guided` on a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], bonus: None = None) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        VectorWrapper.__init__(self, env)
        self.single_observation_space, self.single_action_space = self._begin(self.num_envs, bonus)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._restarts_next_step = AutoresetMode(env.metadata["autoreset_mode"]) is AutoresetMode.NEXT_STEP
        self._restarting = np.zeros(self.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes anew: everywhere, or where `options["reset_mask"]` is True."""
        rows = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        observations, info = self.env.reset(seed=seed, options=options)
        self._restarting[rows] = False
        self._memory = self._before  # the other rows show the same observation again
        return self._features(observations), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Carry out the actions that these choices stand for. `final_obs` holds features too."""
        own_actions, before = self.guide.actions(actions, self._memory, (self.num_envs,)), self._misses
        observations, rewards, terminated, truncated, info = self.env.step(own_actions)
        features, after = self._features(observations), self._misses
        if "final_obs" in info:
            ended = info["_final_obs"]
            info = info | {"final_obs": self._last_features(info["final_obs"], ended)}
            if after is not None:
                after = np.where(ended, info["final_info"]["missed_connected"], after)
        if before is not None and after is not None:
            rewards = self._reward(before, after, actions, truncated & ~terminated)
            rewards[self._restarting] = 0.0
        self._restarting = (terminated | truncated) & self._restarts_next_step
        return features, rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """`GuidedCell.action_masks`, a row per environment."""
        return self._masks()

    def _last_features(self, final_obs: Any, ended: Bools) -> Any:
        features, _ = self.guide.observe(np.stack(final_obs[ended]), self._before[ended])
        final_obs = final_obs.copy()
        for row, last in zip(np.flatnonzero(ended), features, strict=True):
            final_obs[row] = last
        return final_obs
