"""A model played as it was trained: with its action masks, and its observations normalised and stacked as they were."""

import inspect
import os
import pickle
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.agents.differences import differences_from, unscored_fields
from nbiot_gym.agents.origins import advice_for
from nbiot_gym.agents.ppo.agent import AgentMismatchWarning, warn_of_mismatch
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import AnyScenario, kind_of
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.unwrapping import numbered_grants, scenario_of, simulators_of


def is_sb3_model(model: Any) -> bool:
    """Whether it is a Stable-Baselines3 algorithm, told without importing torch."""
    return hasattr(model, "get_vec_normalize_env")


def takes_masks(model: Any) -> bool:
    """Whether its `predict` has `action_masks`, as MaskablePPO's does."""
    return "action_masks" in inspect.signature(model.predict).parameters


class AsTrained:
    """Gives `model` the masks of `envs` if it takes any, and observations under frozen statistics.

    An SB3 model whose environment has a `VecFrameStack` gets its observations stacked likewise.

    Args:
        vec_normalize: A `VecNormalize`, or its saved file, which is unpickled. False for none. By default, that
            of an SB3 model's own environment. A loaded model has none, and cannot tell.
        name: What messages call the model.
        mode_assumed: Whether the user left the mode to its default. A loaded model cannot tell if that is its own.
    """

    def __init__(
        self,
        model: Any,
        envs: Any,
        vec_normalize: Any = None,
        name: str = "The model",
        mode_assumed: bool = False,
    ) -> None:
        self._model = model
        self._envs = envs
        self._masked = takes_masks(model)
        grants = numbered_grants(envs)
        own_actions = getattr(model, "action_space", None)
        self._flat_on_pairs = grants is not None and own_actions == spaces.Discrete(grants.first_ru.size)
        self._statistics = _statistics(model, vec_normalize, name)
        self._stack = _frame_stack(model, envs) if is_sb3_model(model) else None
        single = _shapes(envs.single_observation_space)
        seen = single if self._stack is None else _shapes(self._stack.stacked_observation_space)
        if is_sb3_model(model):
            self._check_spaces(seen, name)
            _warn_of_other_training(model, scenario_of(envs), name, mode_assumed)
        normalised = seen if self._statistics is None else _shapes(self._statistics.observation_space)
        self._stacks_first = normalised == seen
        if normalised not in (single, seen):
            raise InputError(
                f"The VecNormalize statistics are of observations {normalised}, "
                f"and these are {seen}. Give those that were saved with the model, or --vec-normalize none."
            )

    def _check_spaces(self, seen: Any, name: str) -> None:
        model, actions = self._model, self._envs.single_action_space
        own = _shapes(model.observation_space)
        if own != seen or not (self._flat_on_pairs or model.action_space == actions):
            raise InputError(
                f"{name} was trained on other observations or actions than this environment's: "
                f"{own} and {model.action_space}, against {seen} and {actions}. "
                + advice_for(own, seen, kind_of(scenario_of(self._envs)))
            )

    def _normalised(self, observation: Any) -> Any:
        """Only a step of their environment would update the statistics."""
        return observation if self._statistics is None else self._statistics.normalize_obs(observation)

    def _stacked(self, observation: Any, episode_start: Any) -> Any:
        """The episodes of a score all start together."""
        if self._stack is None:
            return observation
        if np.all(episode_start):
            return self._stack.reset(observation)
        count = self._envs.num_envs
        return self._stack.update(observation, np.zeros(count, dtype=bool), [{}] * count)[0]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The model's actions for a batch of observations, in its own action space, and its next state."""
        if self._stacks_first:
            observation = self._normalised(self._stacked(observation, episode_start))
        else:
            observation = self._stacked(self._normalised(observation), episode_start)
        masks = {"action_masks": self._masks()} if self._masked else {}
        actions, state = self._model.predict(
            observation, state=state, episode_start=episode_start, deterministic=deterministic, **masks
        )
        return actions, state

    def _masks(self) -> Any:
        if self._flat_on_pairs:
            by_grant = np.concatenate([simulator.grant_masks() for simulator in simulators_of(self._envs)])
            return by_grant.reshape(len(by_grant), -1)
        masks, space = self._envs.action_masks(), self._envs.single_action_space
        if masks[0].size != np.sum(space.n if isinstance(space, spaces.Discrete) else space.nvec):
            raise InputError(
                f"The {masks[0].size} action masks do not fit {space}. "
                "A wrapper that changes the actions needs an action_masks method of its own."
            )
        return masks


def _shapes(space: Any) -> Any:
    return (
        {key: _shapes(part) for key, part in space.items()} if isinstance(space, spaces.Dict) else space.shape
    )


def _frame_stack(model: Any, envs: Any) -> Any:
    """SB3's `StackedObservations` for `envs`, if the model's own environment stacks and no wrapper here does."""
    from stable_baselines3.common.vec_env import StackedObservations, VecFrameStack, unwrap_vec_wrapper

    space = envs.single_observation_space
    own = unwrap_vec_wrapper(model.get_env(), VecFrameStack)
    if own is None or _shapes(model.observation_space) == _shapes(space):
        return None
    return StackedObservations(envs.num_envs, own.stacked_obs.n_stack, space)


def _warn_of_other_training(model: Any, scenario: AnyScenario, name: str, mode_assumed: bool) -> None:
    env = model.get_env()
    if env is not None and not getattr(env, "closed", False) and env.has_attr("described_scenario"):
        harmless = ("bler_target", *unscored_fields(scenario))
        trained = {repr(described): described for described in env.get_attr("described_scenario")}.values()
        nearest = min((differences_from(described, scenario, *harmless) for described in trained), key=len)
        warn_of_mismatch(nearest, "one trained here", name)
    elif mode_assumed and isinstance(scenario, Scenario) and scenario.mode == Scenario.mode:
        warnings.warn(
            f"{name} does not show which mode or scenario it was trained in, and plays in {scenario.mode} mode. "
            "Give its mode as mode= or --mode, and check that the scenario is its own.",
            AgentMismatchWarning,
            stacklevel=1,
        )


def _statistics(model: Any, given: Any, name: str) -> Any:
    if given is False or (given is None and not is_sb3_model(model)):
        return None
    if given is None:
        if model.get_env() is None:
            warnings.warn(
                f"{name} does not show whether it was trained under VecNormalize, and plays without. Give its "
                "statistics as vec_normalize= or --vec-normalize, or confirm with False or none.",
                stacklevel=1,
            )
        return model.get_vec_normalize_env()
    loaded = given
    if isinstance(given, str | os.PathLike):
        try:
            loaded = pickle.loads(files.existing_file(given, "VecNormalize file").read_bytes())
        except (pickle.UnpicklingError, EOFError, ImportError, AttributeError, IndexError):
            loaded = None
    if not hasattr(loaded, "normalize_obs"):
        raise InputError(f"{given} holds no statistics. Give a VecNormalize, or a file from its save().")
    return loaded
