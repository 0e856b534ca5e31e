"""The training that is measured, and PPO on an environment that costs nothing.

This file also runs on the checkout of a release, so it imports only what releases offer.
"""

import tempfile
import time
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from nbiot_gym.agents import Guided
from nbiot_gym.agents.sb3 import Sb3VecEnv
from nbiot_gym.agents.training import Recipe, lean_torch, train
from nbiot_gym.experiments.speed.timing import Measure
from nbiot_gym.scenarios import make_scenario
from nbiot_gym.utils.arrays import Floats32, Ints

_STEPS = 2**20
_STOCK_STEPS = 2**14


class _FreeEnv(VecEnvWrapper):
    """The spaces of training, and the same answer to every step."""

    def __init__(self, count: int) -> None:
        super().__init__(Sb3VecEnv(count, wrapper=Guided))
        self._features = np.asarray(self.venv.reset())
        self._answer = (
            self._features,
            -np.ones(count, np.float32),
            np.zeros(count, bool),
            [dict[str, Any]()] * count,
        )

    def reset(self) -> Floats32:
        return self._features

    def step_async(self, actions: Ints) -> None:
        pass

    def step_wait(self) -> VecEnvStepReturn:
        return self._answer


def free_ppo() -> float:
    """Steps a second."""
    recipe = Recipe(steps=_STEPS)
    with lean_torch():
        model = PPO("MlpPolicy", _FreeEnv(recipe.environments), seed=0, **recipe.ppo_arguments())
        start = time.perf_counter()
        model.learn(recipe.total_steps)
    return recipe.total_steps / (time.perf_counter() - start)


def whole_training(phy: str, steps: int = _STEPS) -> Measure:
    """All of `train` is timed: set-up, learning curves, checkpoints and TensorBoard too."""

    def measure() -> float:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            train(folder, make_scenario(phy=phy), Recipe(steps=steps))
            return steps / (time.perf_counter() - start)

    return measure


def warm_up() -> None:
    """Train briefly on both links, so that no measurement includes compiling."""
    whole_training("table", steps=1)()
    whole_training("bit", steps=1)()


def training_rate() -> float:
    """Steps a second of `train` on the table link, after a warm-up."""
    whole_training("table", steps=1)()
    return whole_training("table")()


def stock_ppo_rate() -> float:
    """Steps a second of the README's example, after a warm-up: SB3's default PPO on one environment."""
    torch.set_num_threads(1)
    model = PPO("MlpPolicy", Guided(gymnasium.make("nbiot_gym/NPUSCH-v0")), seed=0).learn(1)
    start = time.perf_counter()
    model.learn(_STOCK_STEPS)
    return _STOCK_STEPS / (time.perf_counter() - start)
