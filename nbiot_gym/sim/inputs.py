"""A user's count of environments, seeds and actions, as the kernels of any simulator take them."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import InputError, as_array, check_integer

Limits = Mapping[str, int]  # by its reason, the most environments that each limit lets a batch hold


def tightest(limits: Limits) -> tuple[str, int]:
    """The reason and the count of the limit that binds. Advice must name this one, or another would refuse it."""
    return min(limits.items(), key=lambda limit: limit[1])


def check_count(count: Any, limits: Limits) -> int:
    """`num_envs` as an int within all these limits."""
    reason, most = tightest(limits)
    if isinstance(count, int | np.integer) and count > most:
        raise InputError(
            f"{count:,} environments are too many at once: {reason}. Use num_envs={most} or fewer."
        )
    return check_integer("num_envs", count, 1, most)


def set_seeds(episodes: Records, rows: Ints, seeds: Sequence[int]) -> None:
    """Restart the sequences of episodes in these rows of records with a `seed` and a `number`."""
    episodes["seed"][rows] = np.array([to_64_bits(seed) for seed in seeds], dtype=np.uint64)
    episodes["number"][rows] = 0


def to_64_bits(seed: Any) -> int:
    """A user's seed, checked. A longer one is hashed."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"A seed must be a whole number, 0 or above; got {seed!r}.")
    return int(seed) if seed < 2**64 else int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8])


def whole_numbers(actions: Any, shape: tuple[int, ...], wanted: str, advice: str = "") -> Ints:
    """Actions of this shape, as int64 with a row for each environment."""
    array = as_array(actions)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise InputError(
            f"An action is {wanted}, here in an array of shape {shape}; got {actions!r}.{advice}"
        )
    # One layout, so that one compiled kernel serves: a read-only or strided array would compile another.
    return np.array(array, np.int64, order="C", ndmin=2, copy=None if array.flags.writeable else True)
