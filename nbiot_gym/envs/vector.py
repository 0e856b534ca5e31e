"""The native vector environment."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv

from nbiot_gym.envs.batch import BatchEnv
from nbiot_gym.envs.construction import ConstructedLink, check_frameskip
from nbiot_gym.envs.simulator import Simulator
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.harq import info_keys_of
from nbiot_gym.sim.observation import observation_space
from nbiot_gym.utils.arrays import Array, Floats32, Ints
from nbiot_gym.utils.files import PathLike


# Gymnasium's class is named again, since skrl tells the kind of an environment by its direct bases.
class NbiotVectorEnv(ConstructedLink, BatchEnv, VectorEnv[Floats32, Ints, Array]):
    """`num_envs` copies of `NbiotEnv`, stepped by one kernel.

    With an integer seed, environment i plays what a single environment plays with that seed + i.

    Args:
        autoreset_mode: Any of Gymnasium's three, as the enum or its value.
        max_episode_steps: Truncate episodes as Gymnasium's `TimeLimit` does.
        threads: The most cores to use, or None for all. Each takes at least 8,192 environments, and the results
            are the same. It is for the table link.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: Scenario | PathLike = "basement",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        max_episode_steps: int | None = None,
        threads: int | None = 1,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        simulator = Simulator(
            make_scenario(scenario, **fields), num_envs, render_mode, max_episode_steps, threads
        )
        self.info_keys = info_keys_of(simulator.scenario)
        super().__init__(simulator, simulator.grants.shape, observation_space(), autoreset_mode, render_mode)
