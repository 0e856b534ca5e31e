"""Paired episodes behind a user's wrapper, metered at the simulator so that no wrapper changes their cost."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from nbiot_gym.scenarios.scenario import STEPS_PER_BLOCK
from nbiot_gym.scoring.kinds import AnyScenario, kind_of
from nbiot_gym.scoring.metered import Metered, metered
from nbiot_gym.utils.arrays import Bools, Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.unwrapping import layers_of

Wrapper = Callable[[Any], Any]


class _Singles(SyncVectorEnv):
    """Wrapped single environments side by side. Each plays one episode, and then rests."""

    def __init__(self, envs: list[Any], meters: list[Metered]) -> None:
        super().__init__([partial(envs.__getitem__, row) for row in range(len(envs))])
        self.scenario = meters[0].scenario
        self._meters = meters
        self._latest: list[Any] = []

    def _batch(self) -> Any:
        space = self.single_observation_space
        empty: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, self._latest, empty)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self._latest = [env.reset(seed=seed + row)[0] for row, env in enumerate(self.envs)]
        return self._batch(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        terminated, truncated = np.zeros((2, self.num_envs), dtype=bool)
        each = list(iterate(self.action_space, actions))
        if len(each) != self.num_envs:
            raise InputError(f"predict must give {self.num_envs} actions, one a row; got {len(each)}.")
        for row, (env, action) in enumerate(zip(self.envs, each, strict=True)):
            if self._meters[row].counting[0]:
                self._latest[row], _, terminated[row], truncated[row], _ = env.step(action)
        return self._batch(), np.zeros(self.num_envs), terminated, truncated, {}

    def action_masks(self) -> Bools:
        """Those of the outermost wrapper that has any, as in sb3-contrib."""
        return np.stack(self.call("action_masks"))


class WrappedEpisodes:
    """One episode for each seed, behind `wrapper`.

    Attributes:
        envs: The vector environment that a policy sees.
    """

    def __init__(self, wrapper: Wrapper, scenario: AnyScenario, seeds: range) -> None:
        if not callable(wrapper):
            raise InputError(
                f"wrapper must be a function that wraps an environment; got {wrapper!r}. "
                "Give the class itself, as in wrapper=Guided. Names are for bench --wrapper."
            )
        kind = kind_of(scenario)
        self._seeds = seeds
        self._meters: list[Metered] = []
        self._wrapped: list[Any] = []
        self._idle_steps = 0
        self.envs: Any
        maker = wrapper.func if isinstance(wrapper, partial) else wrapper
        # Not inherited: what a subclass changes would be missing from its parent's vector form.
        if getattr(maker, "__dict__", {}).get("wraps_vectors"):
            self.envs = self._wrap(wrapper, kind.make_envs(len(seeds), scenario), gymnasium.vector.VectorEnv)
        else:
            singles = [self._wrap(wrapper, kind.make_env(scenario), gymnasium.Env) for _ in seeds]
            _warn_of_fresh_statistics(singles[0])
            self.envs = _Singles(singles, self._meters)

    def _wrap(self, wrapper: Wrapper, env: Any, base: type) -> Any:
        env.simulator = meter = metered(env.simulator)
        self._outcome_dtype = env.outcome_dtype
        wrapped = wrapper(env)
        if not isinstance(wrapped, base) or getattr(wrapped, "unwrapped", None) is not env:
            raise InputError(
                f"The wrapper must return the environment that it is given, wrapped; got {wrapped!r}. "
                "Choose the scenario in score or bench, and give a VecNormalize as vec_normalize."
            )
        self._meters.append(meter)
        self._wrapped.append(wrapped)
        return wrapped

    @property
    def running(self) -> bool:
        """Whether any episode is still going."""
        return any(meter.counting.any() for meter in self._meters)

    def reset(self) -> Any:
        """The first observations. Refuses a wrapper under which the episodes are not the paired ones."""
        observations, _ = self.envs.reset(seed=self._seeds.start)
        began = np.concatenate([meter.began for meter in self._meters]).tolist()
        if began != [[seed, 1] for seed in self._seeds] or any(
            meter.had_options or env.unwrapped.simulator is not meter
            for env, meter in zip(self._wrapped, self._meters, strict=True)
        ):
            raise InputError(
                "The wrapper starts other episodes than every other policy meets. Its reset must pass the "
                "seed on, add no options and leave the scenario alone. Set fields in score or bench."
            )
        return observations

    def step(self, actions: Any) -> Any:
        """The next observations. An episode that the wrapper ends is over, finished or not."""
        observations, _, terminated, truncated, _ = self.envs.step(actions)
        ended = np.reshape(terminated | truncated, (len(self._meters), -1))
        for index in np.flatnonzero(ended.any(axis=1)):
            self._meters[index].stop_counting(ended[index])
        self._idle_steps = 0 if any(meter.outcomes for meter in self._meters) else self._idle_steps + 1
        if self._idle_steps > STEPS_PER_BLOCK:
            raise InputError(
                f"The wrapper took {STEPS_PER_BLOCK} steps without a grant. Its step must call env.step."
            )
        return observations

    def collect(self) -> Iterator[Records]:
        """The simulator's steps since the last call, as arrays of its outcomes, zero where a row made none."""
        while any(meter.outcomes for meter in self._meters):
            outcomes = np.zeros((len(self._meters), self._meters[0].count), dtype=self._outcome_dtype)
            for index, meter in enumerate(self._meters):
                if meter.outcomes:
                    outcomes[index] = meter.outcomes.popleft()
            yield outcomes.ravel()


def _warn_of_fresh_statistics(env: Any) -> None:
    for layer in layers_of(env):
        if isinstance(layer, gymnasium.wrappers.NormalizeObservation) and layer.update_running_mean:
            warnings.warn(
                "NormalizeObservation starts each scored episode with empty statistics. In your wrapper, "
                "set its obs_rms to the training's, and update_running_mean to False.",
                stacklevel=1,
            )
