"""`Cell-v0`: the single environment and the native vector one."""

from typing import Any

import gymnasium
from gymnasium.vector import AutoresetMode, VectorEnv

from nbiot_gym.cell.envs.revealing import OneCell, SeveralCells
from nbiot_gym.cell.envs.watched import WatchedCells
from nbiot_gym.cell.kernels import clock
from nbiot_gym.cell.observation import observation_space
from nbiot_gym.cell.settings.lookup import make_cell_scenario
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.envs.construction import Constructed, check_frameskip
from nbiot_gym.utils.arrays import Array, Floats32, Ints
from nbiot_gym.utils.files import PathLike


class _ConstructedCell(Constructed[CellScenario]):
    simulator: WatchedCells
    base_scenario = "meters"
    outcome_dtype = clock.RESULT
    info_keys = clock.INFO_KEYS


# Both name Gymnasium's class again, since skrl tells the kind of an environment by its direct bases.
class CellEnv(_ConstructedCell, OneCell, gymnasium.Env[Floats32, Ints]):
    """One 180 kHz NB-IoT carrier, and many devices with a report each. The policy is the uplink's scheduler.

    The environment runs random access, the control channel and HARQ. A step is one grant for data: time runs on
    until a waiting device has its search space free, and a tone within reach of a grant.

    ## Action

    `MultiDiscrete([8, 5, 14, 8])`, meaning `[slot, width, I_TBS, log2 NR]`.

    | Part | Meaning |
    |---|---|
    | slot | One of the eight waiting devices whose deadlines are earliest, in that order. An empty slot becomes slot 0 |
    | width | 0 releases the device, which misses its report. 1 to 4 ask for 1, 3, 6 or 12 tones, and get the group that can start soonest. A width that is out of reach becomes the next narrower. At 3.75 kHz, each gets one subcarrier |
    | I_TBS | As in `NPUSCH-v0`. One tone stops at 10. A block that began above that goes on over at least 3 tones |
    | log2 NR | As in `NPUSCH-v0` |

    `action_masks()` marks the occupied slots, the widths that reach any of them, and the levels that hold a block.

    ## Observation

    370 numbers: see `CellObservation`.

    ## Reward

    `1 - 0.5 * latency / deadline` for each report delivered since the last step, less `energy_penalty` for each
    joule that devices spent.

    ## Episode end

    When each of the `reports` is delivered or missed, and its device sleeps. A report is missed when access fails, a
    block is lost, the policy releases it, it is not whole `deadline_s` after its arrival, or it is out of coverage.

    ## Info

    The episode's running totals `delivered`, `missed` and `missed_connected`, the part of those whose devices had
    connected, and `time_ms`. And the grant as sent: `device`, `tones`, `itbs`, `nr` and `ru`, of which the last four
    are 0 after a release.

    Args:
        scenario: "town" or "deep"; the ideal "meters", "city" or "storm"; a TOML file, or a `CellScenario`.
        render_mode: "rgb_array", "human" or "ansi": tones against time, with the control channel and the queue.
        log_events: Keep what `events` gives. A `render_mode` does so too.
        frameskip: Always 1. TorchRL passes it.
        fields: Any field of `CellScenario`, such as `rate_per_s=3`.
    """  # noqa: E501

    simulator: WatchedCells

    def __init__(
        self,
        scenario: CellScenario | PathLike = "meters",
        render_mode: str | None = None,
        *,
        log_events: bool = False,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        simulator = WatchedCells(make_cell_scenario(scenario, **fields), 1, render_mode, log_events)
        super().__init__(simulator, clock.ACTION_COUNTS, observation_space(), render_mode)


class CellVectorEnv(_ConstructedCell, SeveralCells, VectorEnv[Floats32, Ints, Array]):
    """`num_envs` copies of `CellEnv`, stepped by one kernel.

    Args:
        autoreset_mode: Any of Gymnasium's three, as the enum or its value.
        max_episode_steps: Truncate episodes as Gymnasium's `TimeLimit` does.
    """

    simulator: WatchedCells

    def __init__(
        self,
        num_envs: int = 1,
        scenario: CellScenario | PathLike = "meters",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        *,
        log_events: bool = False,
        max_episode_steps: int | None = None,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        played = make_cell_scenario(scenario, **fields)
        simulator = WatchedCells(played, num_envs, render_mode, log_events, max_episode_steps)
        super().__init__(simulator, clock.ACTION_COUNTS, observation_space(), autoreset_mode, render_mode)
