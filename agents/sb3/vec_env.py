"""The native vector environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from nbiot_gym.envs.batch import BatchEnv
from nbiot_gym.scoring.kinds import AnyScenario, kind_named
from nbiot_gym.utils.arrays import Floats32, Ints, Pixels
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.files import PathLike
from nbiot_gym.wrappers.unwrapping import action_masks_of


def _wrapped(native: BatchEnv, wrapper: Callable[[Any], Any]) -> VectorEnv[Floats32, Any, Any]:
    advice = (
        "wrapper must take and give a vector environment, as Guided, BlockBonus and FlatActions do. "
        "For a wrapper of single environments, use SB3's make_vec_env(..., wrapper_class=)."
    )
    try:
        envs = wrapper(native)
    except (TypeError, AssertionError) as error:  # how Gymnasium's single wrappers refuse, by version
        raise InputError(f"{error}. {advice}") from error
    if not isinstance(envs, VectorEnv):
        raise InputError(f"Got {envs!r}. {advice}")
    return envs


class Sb3VecEnv(VecEnv):
    """`num_envs` environments for any SB3 algorithm. Wrap it in `VecMonitor` to log episode rewards.

    Args:
        scenario: It says which environment is meant: a link, `Cell-v0` or `Access-v0`.
        step_info: Whether each step's info holds the environment's keys. Leaving them out is faster.
        wrapper: A function that wraps the native vector environment, such as `Guided`.
        fields: Any field of the scenario.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: AnyScenario | PathLike = "basement",
        step_info: bool = True,
        wrapper: Callable[[Any], Any] | None = None,
        **fields: Any,
    ) -> None:
        self.native = kind_named(scenario).make_envs(num_envs, scenario, AutoresetMode.SAME_STEP, **fields)
        self.simulator = self.native.simulator
        self.num_envs = self.native.num_envs
        self._step_info = step_info
        self._envs: Any = self.native if wrapper is None else _wrapped(self.native, wrapper)
        super().__init__(self.num_envs, self._envs.single_observation_space, self._envs.single_action_space)
        self._next_seeds: list[int] | None = None
        self.set_options()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """At the next `reset`, environment i starts from `seed + i`. None draws a seed."""
        first = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        self._next_seeds = [first + row for row in range(self.num_envs)]
        return self._next_seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Options for the next `reset`: one dict, or a list with one for each environment."""
        self._next_options = deepcopy(
            options if isinstance(options, list) else [options or {}] * self.num_envs
        )

    def reset(self) -> Floats32:
        """Start every episode anew, with what `seed` and `set_options` gave. Gives a row of observations each."""
        seeds, each = self._next_seeds, self._next_options
        if len(each) != self.num_envs:
            raise InputError(f"set_options takes one dict, or a list of {self.num_envs}; got {len(each)}.")
        shared = all(data_equivalence(own, each[0], exact=True) for own in each)
        observations, _ = self._envs.reset(seed=seeds, options=dict(each[0] or {}) if shared else None)
        for row, own in enumerate(each):
            if own and not shared:
                mask = np.arange(self.num_envs) == row
                observations, _ = self._envs.reset(seed=seeds, options=own | {"reset_mask": mask})
        self._next_seeds = None
        self.set_options()
        return np.asarray(observations)

    def step_async(self, actions: Ints) -> None:
        """Keep a row of actions each for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Observations, rewards, dones and infos, n of each. Ended episodes restart at once."""
        observations, rewards, terminated, truncated, info = self._envs.step(self._actions)
        infos = self._infos(info)
        dones = terminated | truncated
        for row in dones.nonzero()[0].tolist():
            infos[row] = infos[row] | {
                "terminal_observation": info["final_obs"][row],
                "TimeLimit.truncated": bool(truncated[row] and not terminated[row]),
            }
        return observations, rewards.astype(np.float32), dones, infos

    def _infos(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._step_info:
            return [{} for _ in range(self.num_envs)]
        stepped = info.get("final_info", info)  # beneath its masks, that has the step of every row
        keys = self.native.info_keys
        columns = (stepped[key].tolist() for key in keys)
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def get_images(self) -> list[Pixels | None]:
        """A frame (height, width, 3) for each environment, if `render_mode` is "rgb_array"."""
        return list(self._envs.render() or ())

    def close(self) -> None:
        """Close the window, if one is open."""
        self._envs.close()

    def _rows(self, indices: VecEnvIndices) -> Iterable[int]:
        return range(self.num_envs) if indices is None else [indices] if isinstance(indices, int) else indices

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The native environment's attribute, once for each index."""
        return [getattr(self.native, attr_name) for _ in self._rows(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Always raises `InputError`, because a scenario is frozen."""
        raise InputError(f"Cannot set {attr_name!r}: a scenario is frozen. Make a new Sb3VecEnv with it.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call "action_masks", the only method offered, and give a row for each index."""
        if method_name != "action_masks":
            raise InputError(
                f"The only method of single environments is 'action_masks', not {method_name!r}."
            )
        masks = action_masks_of(self._envs)
        return [masks[row] for row in self._rows(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """False for each index: there are no single environments to wrap."""
        return [False for _ in self._rows(indices)]
