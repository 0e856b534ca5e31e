"""What a step leads to, and the rewards that can be made of it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nbiot_gym.luts import Link
from nbiot_gym.radio import timing
from nbiot_gym.radio.energy import harq_energy_mj
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.utils.checks import InputError

REWARDS = ("shannon", "ru", "energy", "time")
Reward = str | Callable[[Any], Any]

# `reward` follows the scenario's choice. `cost` is always minus the "shannon" reward.
OUTCOME = np.dtype(
    [(name, np.float64) for name in ("reward", "cost", "snr_db", "reference_ru")]
    + [(name, np.int64) for name in ("itbs", "nr", "ru", "attempt")]
    + [(name, np.bool_) for name in ("terminated", "truncated", "ack", "lost", "stepped")]
    + [("blocks_unsent", np.int32)]
    + [(name, np.float64) for name in ("duration_ms", "time_ms", "elevation_deg")],
    align=True,
)

_CHARGED = {"shannon": "cost", "ru": "ru", "time": "duration_ms"}
_SAMPLE_STEPS = 24


def rewards_of(reward: Reward, link: Link, outcomes: Records) -> Floats:
    """The reward of each transmission in an array of `OUTCOME`, (n,). A user's function may change the array."""
    if isinstance(reward, str):
        ru = outcomes["ru"]
        if reward == "energy":
            return np.asarray(
                -harq_energy_mj(link, ru, 1, timing.air_time_ms(link, ru), outcomes["duration_ms"])
            )
        return np.asarray(-outcomes[_CHARGED[reward]], dtype=np.float64)
    return own_rewards(reward, outcomes, "transmission")


def own_rewards(reward: Callable[[Any], Any], outcomes: Records, each: str) -> Floats:
    """What a user's function pays for each of these outcomes, in any kind of environment."""
    given = reward(outcomes.view(np.recarray))
    values = np.asarray(given)
    if values.shape != outcomes.shape or values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InputError(
            f"reward must return a finite number for each {each}, here an array of shape {outcomes.shape}, "
            f"as `lambda outcome: -outcome['ru']` does; got {given!r}."
        )
    return values.astype(np.float64)


def sample_outcomes() -> Records:
    """Fixed, varied transmissions, whose rewards tell one function from another."""
    step = np.arange(_SAMPLE_STEPS)
    outcomes = np.zeros(_SAMPLE_STEPS, OUTCOME)
    outcomes["itbs"] = step % 11
    outcomes["nr"] = 2 ** (step % 8)
    outcomes["ru"] = outcomes["nr"] * (1 + step % 5)
    outcomes["attempt"] = 1 + step % 4
    outcomes["snr_db"] = step - 24.5
    outcomes["reference_ru"] = _SAMPLE_STEPS - step
    outcomes["ack"] = step % 3 == 0
    outcomes["lost"] = ~outcomes["ack"] & (outcomes["attempt"] == 4)
    outcomes["terminated"][-1] = outcomes["stepped"] = True
    outcomes["duration_ms"] = 8 * outcomes["ru"] + 12
    outcomes["time_ms"] = outcomes["duration_ms"].cumsum()
    outcomes["elevation_deg"] = 30 + 2 * step
    outcomes["blocks_unsent"][-1] = 2
    outcomes["cost"] = outcomes["ru"] / outcomes["reference_ru"] + outcomes["lost"]
    outcomes["reward"] = -outcomes["cost"]
    return outcomes
