"""`Access-v0`: the single environment and the native vector one."""

from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode, VectorEnv

from nbiot_gym.cell.access_observation import observation_space
from nbiot_gym.cell.envs.revealing import OneCell, SeveralCells
from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.kernels import steering
from nbiot_gym.cell.settings.lookup import make_access_scenario
from nbiot_gym.cell.settings.scenario import AccessScenario, CellScenario
from nbiot_gym.envs.construction import Constructed, check_frameskip
from nbiot_gym.utils.arrays import Array, Floats32, Ints
from nbiot_gym.utils.files import PathLike


class _ConstructedAccess(Constructed[AccessScenario]):
    simulator: SteeredCells
    base_scenario = "meters"
    outcome_dtype = steering.RESULT
    info_keys = steering.INFO_KEYS


# Both name Gymnasium's class again, since skrl tells the kind of an environment by its direct bases.
class AccessEnv(_ConstructedAccess, OneCell, gymnasium.Env[Floats32, Ints]):
    """The cell of `Cell-v0`, in which the policy runs random access, and a compiled rule grants the data.

    A step is 2.56 s. Admit too many devices at once, and their preambles collide and their messages flood the
    downlink. Admit too few, and reports wait past their deadlines.

    ## Action

    `MultiDiscrete([11, 3, 13, 8])`.

    | Part | Meaning |
    |---|---|
    | open classes | How many of the ten access classes may start an access. They take turns. A barred device starts once its class is open |
    | deepest level | 2 admits all. 1 and 0 bar the devices whose RSRP gives a deeper level, and keep the others from moving there |
    | backoff | The index that Msg2 carries: 0 for none, then up to 0.256 s, doubling. It reaches only devices that decode a Msg2 |
    | layout | One of eight layouts of NPRACH; 0 is the scenario's own. It is read in the first step and in every 16th after it |

    `action_masks()` marks the values that have an effect of their own.

    ## Observation

    289 numbers: see `AccessObservation`. They hold no count of barred or colliding devices.

    ## Reward

    Each delivered report pays its part of the mean, over the coverage levels by true coupling loss, of the share
    delivered. So an episode's rewards add up to `1 - missed`, and giving up on the few deep devices does not pay.

    ## Episode end

    When each report is delivered or missed.

    ## Info

    The episode's running totals `delivered` and `missed`, in reports, and `time_ms`. And the settings in force:
    `open_classes`, `deepest_level`, `backoff` and `layout`.

    Args:
        scenario: "blackout", any scenario of `Cell-v0`, a TOML file, or a `CellScenario`.
        render_mode: "rgb_array", "human" or "ansi": the reports, what the station heard, and the actions, over time.
        log_events: Keep what `events` gives.
        frameskip: Always 1. TorchRL passes it.
        fields: Any field of `CellScenario`, such as `burst_reports=3000` or `sib2="sib2.txt"`.
    """  # noqa: E501

    simulator: SteeredCells

    def __init__(
        self,
        scenario: CellScenario | PathLike = "blackout",
        render_mode: str | None = None,
        *,
        log_events: bool = False,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        simulator = SteeredCells(make_access_scenario(scenario, **fields), 1, render_mode, log_events)
        super().__init__(simulator, steering.ACTION_COUNTS, observation_space(), render_mode)


class AccessVectorEnv(_ConstructedAccess, SeveralCells, VectorEnv[Floats32, Ints, Array]):
    """`num_envs` copies of `AccessEnv`, stepped together.

    Args:
        autoreset_mode: Any of Gymnasium's three, as the enum or its value.
        max_episode_steps: Truncate episodes as Gymnasium's `TimeLimit` does.
    """

    simulator: SteeredCells

    def __init__(
        self,
        num_envs: int = 1,
        scenario: CellScenario | PathLike = "blackout",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        log_events: bool = False,
        max_episode_steps: int | None = None,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        played = make_access_scenario(scenario, **fields)
        simulator = SteeredCells(played, num_envs, render_mode, log_events, max_episode_steps)
        super().__init__(simulator, steering.ACTION_COUNTS, observation_space(), autoreset_mode, render_mode)
