"""Stable-Baselines3's PPO, driven a rollout at a time, with its whole state as plain arrays."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import ConstantSchedule
from torch.distributions import Bernoulli, Distribution

from nbiot_gym.agents.ppo.network import Layers
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.torch_state import module_state, restore_module
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.utils.arrays import Array
from nbiot_gym.utils.stored_values import check_array


class Learner:
    """One PPO model, with this `network`, on the environment that `make_env` gives for a count."""

    def __init__(
        self, make_env: Callable[[int], LearningEnv], network: Any, recipe: Recipe, seed: int
    ) -> None:
        self._recipe = recipe
        self._seed = seed
        torch.manual_seed(_library_seed(seed, 0))  # an environment may hold a network too
        self.env = make_env(recipe.environments)
        arguments = recipe.ppo_arguments() | self.env.ppo_arguments()
        self._model = PPO(network, self.env, seed=_library_seed(seed, 0), **arguments)
        self._model.set_logger(Logger(None, []))
        self.rollouts_done = 0

    def learn(self, rollouts: int, on_rollout: Callable[[], None]) -> dict[str, float]:
        """Train on fresh episodes. The result depends on `state()` alone. Returns diagnostics."""
        model = self._model
        recipe = self._recipe
        part = 1 + self.rollouts_done
        model.set_random_seed(_library_seed(self._seed, part))
        self.env.seed(first_episode_seed(self._seed, "train", part))
        for rollout in range(rollouts):
            remaining = 1 - self.rollouts_done / recipe.rollouts
            model.lr_schedule = ConstantSchedule(recipe.learning_rate * remaining)
            model.ent_coef = recipe.entropy_bonus * remaining
            # Restarting SB3's step count is what makes it reset the environments.
            model.learn(recipe.rollout_size, log_interval=None, reset_num_timesteps=rollout == 0)  # type: ignore[arg-type]
            own = self.env.end_rollout(recipe.learning_rate * remaining)
            self.rollouts_done += 1
            on_rollout()
        logged = {name: float(value) for name, value in model.logger.name_to_value.items()} | own
        del logged["train/n_updates"]
        if model.ep_info_buffer:
            logged["rollout/ep_rew_mean"] = float(np.mean([episode["r"] for episode in model.ep_info_buffer]))
        return {name: value for name, value in logged.items() if np.isfinite(value)}

    def layers(self) -> Layers:
        """Float64 copies of the actor's (weight, bias) for each layer, with weights shaped (inputs, outputs)."""
        policy = self._model.policy
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
        return [
            (m.weight.detach().double().numpy().T.copy(), m.bias.detach().double().numpy()) for m in linear
        ]

    def state(self) -> dict[str, Array]:
        """All that training depends on, by name: the network, Adam's moments, the environment's own, the progress."""
        policy = self._model.policy
        progress = {"rollouts_done": np.array(self.rollouts_done)}
        return progress | module_state(policy, policy.optimizer) | self.env.state()

    def restore(self, arrays: Mapping[str, Any]) -> None:
        """Go on from the arrays that `state` gave. Raises `KeyError` or `ValueError` if they do not fit."""
        check_array("rollouts_done", arrays["rollouts_done"], ())
        self.rollouts_done = int(arrays["rollouts_done"])
        restore_module(self._model.policy, self._model.policy.optimizer, arrays)
        self.env.restore(arrays)


def _library_seed(seed: int, part: int) -> int:
    """What seeds torch and NumPy for a part of a run."""
    return first_episode_seed(seed, "train", part) % 2**32


@contextmanager
def lean_torch() -> Iterator[None]:
    """One thread, since the networks are too small to gain from more and a seed then gives one agent; and no
    check of the network's own output at every call."""
    threads, checked = torch.get_num_threads(), _torch_checks_arguments()
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checked)


def _torch_checks_arguments() -> bool:
    """Torch lets this be set, and not read."""
    try:
        Bernoulli(probs=2.0)
    except ValueError:
        return True
    return False
