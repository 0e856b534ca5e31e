"""PPO's network as plain arrays, and what every policy that runs one shares."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from nbiot_gym.agents.policy import Policy
from nbiot_gym.agents.ppo.encoding import CHOICES
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Floats, Ints, Records

Layers = list[tuple[Array, Array]]  # (weight, bias) of each, with weights shaped (inputs, outputs)

_SATURATED = 20.0  # from here on, tanh is 1 in float64


def logits_of(xp: Any, layers: Layers, features: Any) -> Any:
    """The float64 outputs (n, choices) of tanh layers for features (n, inputs), in NumPy or torch."""
    # In float64, so that a choice does not depend on the batch size or the BLAS library.
    values = xp.asarray(features, dtype=xp.float64)
    for depth, (weight, bias) in enumerate(layers):
        values = _tanh(xp, values) if depth else values
        values = values @ xp.asarray(weight, dtype=xp.float64) + xp.asarray(bias, dtype=xp.float64)
    return values


def _tanh(xp: Any, values: Any) -> Any:
    """Without AVX-512, NumPy's own takes twice as long in float64, and longer than the rest of a network."""
    return 1 - 2 / (xp.exp(2 * xp.clip(values, -_SATURATED, _SATURATED)) + 1)


def check_layers(layers: Layers, features: int, choices: int = CHOICES) -> None:
    """Raises `ValueError` unless they are finite, and lead from this many features to this many choices."""
    if not all(np.isfinite(values).all() for layer in layers for values in layer):
        raise ValueError("its network holds numbers that are not finite")
    if logits_of(np, layers, np.zeros((1, features))).shape != (1, choices):
        raise ValueError("its network does not fit the encoding")


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class NetworkPolicy(Policy):
    """A trained agent's policy. `deterministic=False` samples from its distribution, as in training."""

    @staticmethod
    def one_thread() -> AbstractContextManager[Any]:
        """On matrices this small, BLAS's threads cost far more than they save."""
        return _blas().limit(limits=1)  # type: ignore[no-any-return]

    @staticmethod
    def choose(logits: Floats, memory: Records, sample: bool) -> Ints:
        """The likeliest choice of each row, or with `sample` a drawn one."""
        if sample:  # the Gumbel-max trick
            memory["key"] = rng.words(memory["key"], logits.shape[1])
            uniform = rng.uniforms(rng.words(memory["key"][:, None], np.arange(logits.shape[1])))
            logits = logits - np.log(-np.log(uniform + 1e-300))
        return np.asarray(logits.argmax(axis=1))

    @abstractmethod
    def act(self, obs: Observation, memory: Records, sample: bool = False) -> Ints:
        """The network's likeliest actions (n, 2), or with `sample` drawn ones."""

    def _sample_actions(self, obs: Observation, memory: Records) -> Ints:
        return self.act(obs, memory, sample=True)
