"""Finding the scenario, the simulator and the masks beneath any wrappers."""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import MultiDiscrete
from gymnasium.vector import VectorEnv, VectorRewardWrapper, VectorWrapper

from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.envs.simulator import Simulator
from nbiot_gym.luts import Grants
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.utils.arrays import Bools
from nbiot_gym.utils.checks import InputError
from nbiot_gym.wrappers.two_forms import single_space

_REWARD_WRAPPERS = (
    gymnasium.RewardWrapper,
    VectorRewardWrapper,
    gymnasium.wrappers.NormalizeReward,
    gymnasium.wrappers.vector.NormalizeReward,
)


def _attributes(env: Any, name: str) -> list[Any]:
    """That attribute of an environment or of each in a vector of them, Gymnasium's or SB3's; empty if it has none."""
    inner = getattr(env, "unwrapped", env)
    try:
        return [getattr(inner, name)] if hasattr(inner, name) else list(inner.get_attr(name))
    except AttributeError:
        return []


def scenario_of(env: Any) -> Scenario | CellScenario:
    """The scenario of a link or a cell, single or vector, Gymnasium's or SB3's."""
    found = _attributes(env, "scenario")
    if not found or not isinstance(found[0], Scenario | CellScenario):
        raise InputError(f"Expected an nbiot-gym environment, from gym.make or gym.make_vec; got {env!r}.")
    return found[0]


def simulators_of(env: Any) -> list[Simulator]:
    """The simulators beneath a link's environment, single or vector, Gymnasium's or SB3's."""
    found = _attributes(env, "simulator")
    if not found or not isinstance(found[0], Simulator):
        scenario_of(env)  # refuses what is not ours
        raise InputError(
            f"This needs a link, NPUSCH-v0 or NPDSCH-v0, and {env} is a cell. The wrapper for a cell is Guided."
        )
    return found


def cells_of(env: Any) -> list[Cells]:
    """The same beneath a cell's."""
    return _attributes(env, "simulator")


def is_cell(env: Any) -> bool:
    """Whether it is a Gymnasium environment, single or vector, of `Cell-v0` or `Access-v0`."""
    found = _attributes(env, "scenario") if isinstance(env, gymnasium.Env | VectorEnv) else []
    return bool(found) and isinstance(found[0], CellScenario)


def simulator_of(env: Any) -> Simulator:
    """The first of `simulators_of`: its `scenario`, `grants` and `table` are those of the environment."""
    return simulators_of(env)[0]


def numbered_grants(envs: Any) -> Grants | None:
    """A link's grants, if this vector environment takes them as pairs. A policy may then give the numbers of
    `FlatActions` in their place."""
    if not isinstance(scenario_of(envs), Scenario):
        return None
    grants = simulator_of(envs).grants
    return grants if envs.single_action_space == MultiDiscrete(list(grants.shape)) else None


def layers_of(env: Any) -> Iterator[Any]:
    """A Gymnasium environment, single or vector, and then each one beneath it."""
    yield env
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        yield from layers_of(env.env)


def reward_wrapper_in(env: Any) -> Any:
    """The outermost of its layers that changes the reward, or None."""
    return next((layer for layer in layers_of(env) if isinstance(layer, _REWARD_WRAPPERS)), None)


def check_own_spaces(env: Any) -> None:
    """For `Guided`, which reads the observations and writes the actions."""
    for name in ("action_space", "observation_space"):
        if single_space(env, name) != single_space(env.unwrapped, name):
            raise InputError(
                f"Guided needs the environment's own {name}, which a wrapper in {env} has changed. "
                "Apply Guided first, and leave out FlatActions: its actions are one number already."
            )


def action_masks_of(env: Any) -> Bools:
    """The outermost `action_masks()`, which Gymnasium's own wrappers do not hand on."""
    for layer in layers_of(env):
        if hasattr(layer, "action_masks"):
            return np.asarray(layer.action_masks())
    return np.stack(env.unwrapped.call("action_masks"))  # a sync or async vector environment
