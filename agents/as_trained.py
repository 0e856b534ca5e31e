"""A model played as it was trained: with its action masks, and its observations normalised as they were."""

import inspect
import os
import pickle
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.unwrapping import numbered_grants, simulators_of


def is_sb3_model(model: Any) -> bool:
    """Whether it is a Stable-Baselines3 algorithm, told without importing torch."""
    return hasattr(model, "get_vec_normalize_env")


def takes_masks(model: Any) -> bool:
    """Whether its `predict` has `action_masks`, as MaskablePPO's does."""
    return "action_masks" in inspect.signature(model.predict).parameters


class AsTrained:
    """Gives `model` the masks of `envs` if it takes any, and observations under frozen statistics.

    Args:
        vec_normalize: A `VecNormalize`, or its saved file, which is unpickled. False for none. By default, that
            of an SB3 model's own environment. A loaded model has none, and cannot tell.
        name: What messages call the model.
    """

    def __init__(self, model: Any, envs: Any, vec_normalize: Any = None, name: str = "The model") -> None:
        self._model = model
        self._envs = envs
        self._masked = takes_masks(model)
        grants = numbered_grants(envs)
        own_actions = getattr(model, "action_space", None)
        self._flat_on_pairs = grants is not None and own_actions == spaces.Discrete(grants.first_ru.size)
        self._statistics = _statistics(model, vec_normalize, name)
        seen = _shapes(envs.single_observation_space)
        if is_sb3_model(model) and (
            _shapes(model.observation_space) != seen
            or not (self._flat_on_pairs or model.action_space == envs.single_action_space)
        ):
            raise InputError(
                f"{name} was trained on other observations or actions than this environment's: "
                f"{_shapes(model.observation_space)} and {model.action_space}, against {seen} and "
                f"{envs.single_action_space}. Give the wrapper that it was trained with, as wrapper= or --wrapper."
            )
        if self._statistics is not None and _shapes(self._statistics.observation_space) != seen:
            raise InputError(
                f"The VecNormalize statistics are of observations {_shapes(self._statistics.observation_space)}, "
                f"and these are {seen}. Give those that were saved with the model, or --vec-normalize none."
            )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The model's actions for a batch of observations, in its own action space, and its next state."""
        if self._statistics is not None:
            observation = self._statistics.normalize_obs(observation)  # only a step would update them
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
