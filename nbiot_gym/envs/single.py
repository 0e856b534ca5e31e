"""The single environment."""

from typing import Any

import gymnasium

from nbiot_gym.envs.construction import ConstructedLink, check_frameskip
from nbiot_gym.envs.one_row import OneRowEnv
from nbiot_gym.envs.simulator import Simulator
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.harq import info_keys_of
from nbiot_gym.sim.observation import observation_space
from nbiot_gym.utils.arrays import Floats32, Ints
from nbiot_gym.utils.files import PathLike


# Gymnasium's class is named again, since skrl tells the kind of an environment by its direct bases.
class NbiotEnv(ConstructedLink, OneRowEnv, gymnasium.Env[Floats32, Ints]):
    """NB-IoT link adaptation: deliver a device's blocks of data in as little radio time as possible.

    ## Description

    A device with a weak signal has `blocks` blocks to send. The agent is the base station. Each step is one
    grant: it chooses a coding level (I_TBS) and a number of repetitions (NR), the block is sent, and the
    receiver combines that with the block's earlier transmissions (HARQ) and answers ACK or NACK. A lower
    level and more repetitions decode more often, but take more resource units (RUs). The agent sees only an
    estimate of the signal-to-noise ratio (SNR).

    `nbiot_gym/NPUSCH-v0` is the uplink. `nbiot_gym/NPDSCH-v0` is the downlink, where subframes stand for RUs.

    ## Actions

    `MultiDiscrete`, two whole numbers. `FlatActions` turns them into one.

    | Index | Meaning |
    |---|---|
    | 0 | I_TBS, from 0, the most robust |
    | 1 | Index of NR in `scenario.repetitions`: on the uplink log2 NR, from 0 to 7 |

    An I_TBS too low for the payload becomes the lowest that holds it. A retransmission must keep its block's
    size, so an I_TBS with no cell of that size becomes the one last used. `action_masks` marks what is sent as
    asked. An action outside the space, or a grant that the BLER table lacks, raises `InputError`.

    ## Observation

    A `Box` of 38 float32 values. `Observation` reads them back in physical units.

    | Index | Meaning | Stored as |
    |---|---|---|
    | 0 | Estimated SNR | (dB + 16) / 8 |
    | 1 | Share of the last 10 blocks whose first transmission failed | as it is |
    | 2 | Failed transmissions of this block | count / 4 |
    | 3 | RUs spent on this block | log2(1 + RUs) / 8 |
    | 4 | I_TBS of this block's first transmission | I_TBS / 8 |
    | 5 | Blocks left, this one included | count / 128 |
    | 6 + 4 i | I_TBS of the i-th latest transmission, i from 0 to 7 | I_TBS / 8 |
    | 7 + 4 i | Its index of NR | index / 8 |
    | 8 + 4 i | The estimated SNR at its grant | (dB + 16) / 8 |
    | 9 + 4 i | Its outcome | 1 for ACK, -1 for NACK, 0 if unused |

    With `exact_bler`, index 1 is the table's chance that the latest first transmission would fail. With
    `harq_feedback=False`, indices 0, 1 and from 6 on tell only of the transmissions that have arrived.

    ## Reward

    `-(ru / reference_ru + grant_penalty + loss_penalty * lost)`. `reference_ru` is what the block needs at the
    Shannon limit of its true SNR, which puts weak and strong links on one scale. A block is lost when its last
    allowed transmission fails. The field `reward` chooses another reward.

    ## Start

    `reset` draws the episode's mean SNR from `snr_db` (or its place in a trace) and the estimate's bias. The
    history is all zeros, and index 1 is 1. `options={"snr_db": -20}` fixes that field, or one of the
    shadowing, the obstacle, the bias or the noise, or a satellite's `elevation_deg`, for one episode.

    ## Episode end

    Terminated when all `blocks` are delivered or lost. When a satellite sets, those that are left are lost.
    Truncated at `1000 * blocks` steps.

    ## Info

    | Key | Meaning |
    |---|---|
    | `itbs`, `nr`, `ru` | The grant as sent, and its RUs |
    | `ack`, `lost` | Whether the block was delivered, or lost, in this step |
    | `attempt` | Which transmission of its block this was, from 1 |
    | `snr_db` | The true SNR, which no fair policy reads |
    | `reference_ru` | As in the reward |
    | `time_ms` | With an `orbit`, `trace_clock` or `reward="time"`: when the next grant can go out |
    | `elevation_deg`, `blocks_unsent` | With an `orbit`: its elevation then, and the blocks that its setting left |

    The info of `reset` has the same keys, with `attempt` 0 and no grant.

    Args:
        scenario: A name in `SCENARIOS`, a TOML file, or a `Scenario`.
        render_mode: "rgb_array", "human" or "ansi": the SNR, grants, ACKs and accumulated RUs.
        frameskip: Only 1, which TorchRL passes.
        **fields: Any field of `Scenario`, such as `mode="unack"` or `phy="bit"`.
    """

    def __init__(
        self,
        scenario: Scenario | PathLike = "basement",
        render_mode: str | None = None,
        *,
        frameskip: int = 1,
        **fields: Any,
    ) -> None:
        check_frameskip(frameskip)
        simulator = Simulator(make_scenario(scenario, **fields), 1, render_mode)
        self.info_keys = info_keys_of(simulator.scenario)
        super().__init__(simulator, simulator.grants.shape, observation_space(), render_mode)
