"""One name for a wrapper's single and vector forms, which Gymnasium keeps in separate families of classes."""

from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from nbiot_gym.utils.arrays import Ints
from nbiot_gym.utils.checks import InputError, as_array


class TwoForms:
    """A wrapper of one environment that, given a vector environment, makes its `vector_form` instead.

    Attributes:
        wraps_vectors: Whether it does so. A subclass does not inherit that: the vector form lacks its changes.
    """

    wraps_vectors: ClassVar[bool] = False
    vector_form: ClassVar[Callable[..., Any]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.wraps_vectors = vars(cls).get("wraps_vectors", False)

    def __new__(cls, env: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Pickle and copy call this without an environment."""
        if isinstance(env, VectorEnv) and cls.wraps_vectors:
            return cls.vector_form(env, *arguments, **keywords)
        return super().__new__(cls)

    def _check_single(self, env: Any) -> None:
        name = type(self).__name__
        if isinstance(env, VectorEnv):
            raise InputError(
                f"{name} wraps one environment. For several, use "
                f"gym.make_vec(..., vectorization_mode='sync', wrappers=[{name}])."
            )
        if not isinstance(env, gymnasium.Env):
            raise InputError(
                f"{name} wraps an environment from gym.make or gym.make_vec; got {env!r}. "
                f"For a VecEnv of Stable-Baselines3, use Sb3VecEnv(..., wrapper={name})."
            )


def single_space(env: Any, name: str) -> Any:
    """The "action_space" or "observation_space" of one environment, whether `env` is single or vector."""
    return getattr(env, f"single_{name}" if isinstance(env, VectorEnv) else name)


def checked_numbers(what: str, actions: Any, count: int, shape: tuple[int, ...] = ()) -> Ints:
    """Actions of a `Discrete(count)` space, as an int64 array of this shape. Raises `InputError` otherwise."""
    numbers = as_array(actions)
    if numbers.shape == shape and numbers.dtype.kind in "iu":
        numbers = numbers.astype(np.int64)
        unsigned = numbers.view(np.uint64)  # a negative number is then a huge one, so one pass finds both
        if unsigned.item(unsigned.argmax()) < count:
            return numbers
    each = f" for each of {shape[0]} environments" if shape else ""
    raise InputError(f"{what} is one whole number from 0 to {count - 1}{each}; got {actions!r}.")
