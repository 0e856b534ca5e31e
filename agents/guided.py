"""What the shipped agents are given, as a wrapper for any algorithm."""

from contextlib import suppress
from typing import Any, SupportsFloat

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from nbiot_gym.agents.guided_cell import GuidedCell, VectorGuidedCell
from nbiot_gym.agents.policy import Setting, has_possible_counts
from nbiot_gym.agents.ppo.encoding import CHOICES, FEATURE_BOUND, FEATURES, Encoding
from nbiot_gym.agents.ppo.scalars import SCALARS
from nbiot_gym.utils.arrays import Bools, Floats, Floats32, Ints
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.block_bonus import BlockBonus, VectorBlockBonus
from nbiot_gym.wrappers.two_forms import checked_numbers
from nbiot_gym.wrappers.unwrapping import check_own_spaces, is_cell

_CHOICE = "An action of Guided"


def _encoding_of(env: Any, given: Encoding | None = None) -> Encoding:
    check_own_spaces(env)
    return given or Encoding.of(Setting.of(env))


def _observe(xp: Any, encoding: Encoding, obs: Floats32, memory: Floats) -> tuple[Floats32, Any, Floats]:
    if has_possible_counts(obs):
        # The last grant may not exist, or a number may be huge or not finite.
        with suppress(IndexError, ValueError, OverflowError):
            return encoding.observe(xp, obs, memory)
    raise InputError("This observation is impossible, so a wrapper has changed it. Apply Guided first.")


def _feature_space() -> spaces.Box:
    return spaces.Box(-FEATURE_BOUND, FEATURE_BOUND, (FEATURES,), np.float32)


class VectorGuided(VectorBlockBonus):
    """What `Guided` makes of a vector environment. `encoding` replaces the scenario's own."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], bonus: float | None = None, encoding: Encoding | None = None
    ) -> None:
        super().__init__(env, bonus)
        self._encoding = _encoding_of(env, encoding)
        # The filter's memory before the last observations, and after them.
        self._before = self._memory = np.tile(self._encoding.snr_filter.prior, (self.num_envs, 1))
        self._base = np.zeros(self.num_envs)
        self._restarts_next_step = AutoresetMode(env.metadata["autoreset_mode"]) is AutoresetMode.NEXT_STEP
        self._ended = np.zeros(self.num_envs, dtype=bool)
        self.single_observation_space = _feature_space()
        self.single_action_space = spaces.Discrete(CHOICES)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start episodes and beliefs anew: everywhere, or where `options["reset_mask"]` is True."""
        rows = (options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool))
        observations, info = self.env.reset(seed=seed, options=options)
        self._ended[rows] = False
        self._memory = self._before  # the other rows show the same observation again
        return self._follow(observations, np.flatnonzero(rows)), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Send the grants that these choices (n,) stand for. `final_obs` holds features too."""
        choices = checked_numbers(_CHOICE, actions, CHOICES, (self.num_envs,))
        grants = self._encoding.actions(np, self._base, choices)
        observations, rewards, terminated, truncated, info = super().step(grants)
        if "final_obs" in info:
            (ended,) = info["_final_obs"].nonzero()
            features = self._follow(observations, ended, info["final_obs"][ended])
            info = info | {"final_obs": info["final_obs"].copy()}
            for row, last in zip(ended, features[self.num_envs :], strict=True):
                info["final_obs"][row] = last
        else:
            features = self._follow(observations, self._ended.nonzero()[0])
        if self._restarts_next_step:
            self._ended = terminated | truncated
        return features[: self.num_envs], rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """`Guided.action_masks`, a row per environment."""
        return self._encoding.masks(self._base)

    def _follow(self, observations: Floats32, restarted: Ints, last: Any = ()) -> Floats32:
        """Features after a step. Those of `last`, the restarted rows' final observations, come at the end."""
        count, before = self.num_envs, self._memory
        if len(last):  # in the same call, since a few more rows cost far less than another call
            observations = np.concatenate([observations, list(last)])
            before = np.concatenate([before, before[restarted]])
        if len(restarted):
            before[restarted] = self._encoding.snr_filter.prior
        features, base, memory = _observe(np, self._encoding, observations, before)
        self._before, self._base, self._memory = before[:count], base[:count], memory[:count]
        return features


class Guided(BlockBonus):
    """The help that the shipped agents have: a belief to see, a rung to choose, and `BlockBonus`'s bonus.

    The observation is a `Box` of 18 features from a filter, which tracks the SNR from estimates and ACKs. The filter
    is told the scenario's statistics, and never the true SNR. The action is `Discrete(24)`: 0 sends the cheapest
    grant, and the others are rungs of the `Ladder`, rising, around the one that would just decode at the believed SNR.

    On `Cell-v0`, the observation is 56 features of each of the four devices with the least slack. The action is
    `Discrete(28)`: `7 * device + option`, for one of six grants from the cheapest to the safest, or a release. The
    reward is the fall in connected devices' expected misses, less a price on grants that may fail, unless you have
    chosen a reward.

    On `Access-v0`, the observation is 88 features, with an estimate of the backlog. Actions and rewards are unchanged.

    Args:
        env: A single or a vector environment, with its own observations and actions.
        bonus: As in `BlockBonus`. For a link alone.
    """

    wraps_vectors = True
    vector_form = VectorGuided

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """A cell has forms of its own."""
        if not is_cell(env):
            return super().__new__(cls, env, *arguments, **keywords)
        if cls is not Guided:
            raise InputError(
                f"{cls.__name__} extends Guided on a link. For a cell, write a wrapper around Guided(env)."
            )
        return (VectorGuidedCell if isinstance(env, VectorEnv) else GuidedCell)(env, *arguments, **keywords)

    def __init__(self, env: Any, bonus: float | None = None) -> None:
        super().__init__(env, bonus)
        self._encoding = _encoding_of(env)
        self._memory, self._base = np.array(self._encoding.snr_filter.prior), 0.0
        self.observation_space = _feature_space()
        self.action_space = spaces.Discrete(CHOICES)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode and its belief. Gives the features (18,) and the environment's info."""
        observation, info = self.env.reset(seed=seed, options=options)
        return self._follow(observation, np.array(self._encoding.snr_filter.prior)), info

    def step(self, action: Any) -> tuple[Floats32, SupportsFloat, bool, bool, dict[str, Any]]:
        """Send the grant that this choice stands for."""
        grant = self._encoding.actions(SCALARS, self._base, int(checked_numbers(_CHOICE, action, CHOICES)))
        observation, reward, terminated, truncated, info = super().step(grant)
        return self._follow(observation, self._memory), reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """For each choice, whether it is sent as asked. One beyond the ladder's end becomes that end."""
        return self._encoding.masks(self._base)

    def _follow(self, observation: Floats32, memory: Floats) -> Floats32:
        features, self._base, self._memory = _observe(SCALARS, self._encoding, observation, memory)
        return features
