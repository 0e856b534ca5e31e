"""What a step in a cell leads to, and the rewards that can be made of it."""

from typing import Any

import numpy as np

from nbiot_gym.scenarios.rewards import Reward, own_rewards
from nbiot_gym.scenarios.scenario import fingerprint, name_of
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.utils.checks import InputError, check_choice

DEFAULT_REWARD = "delivery"
_COSTS = {"missed": "missed", "energy": "energy_mj"}  # the named rewards, and the field that each is minus of

# Each is what the step has added. `latency_ms` is summed over the reports that it delivered, `energy_mj` over the
# devices, and `ru` over the data that was sent. `reward` is the environment's own.
ADDED = ("delivered", "missed", "latency_ms", "energy_mj", "ru", "preambles", "collided")
OUTCOME = np.dtype(
    [(name, np.float64) for name in ("reward", "duration_ms", *ADDED)] + [("terminated", np.bool_)]
)

_SAMPLE_STEPS = 24


def checked_reward(given: Any) -> Reward:
    """A name, or a function."""
    if callable(given):
        return given  # type: ignore[no-any-return]
    return check_choice("reward (unless a function)", given, (DEFAULT_REWARD, *_COSTS))


def rewards_of(reward: Reward, outcomes: Records) -> Floats:
    """The reward of each step in an array of `OUTCOME`, (n,). A user's function may change the array."""
    if isinstance(reward, str):
        return np.asarray(outcomes["reward"] if reward == DEFAULT_REWARD else -outcomes[_COSTS[reward]])
    try:
        return own_rewards(reward, outcomes, "step")
    except (ValueError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        fields = ", ".join(OUTCOME.names or ())
        raise InputError(f"reward failed: {error}. It gets arrays, and in a cell these: {fields}.") from error


def described_reward(reward: Reward) -> str:
    """A function is told from another by what it pays for fixed, varied steps."""
    if isinstance(reward, str):
        return reward
    outcomes = np.zeros(_SAMPLE_STEPS, OUTCOME)
    for place, name in enumerate(("reward", "duration_ms", *ADDED)):
        outcomes[name] = 1 + np.arange(_SAMPLE_STEPS) % (place + 2)
    outcomes["terminated"][-1] = True
    return fingerprint(name_of(reward), rewards_of(reward, outcomes).astype(np.float32))
