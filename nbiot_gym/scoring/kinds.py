"""The kinds of environment, by what scoring needs to know of each. One scorer, benchmark and tuner serve all."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from nbiot_gym.cell.envs.access import AccessEnv, AccessVectorEnv
from nbiot_gym.cell.envs.scheduling import CellEnv, CellVectorEnv
from nbiot_gym.cell.settings.lookup import make_access_scenario, make_cell_scenario
from nbiot_gym.cell.settings.names import OF_ACCESS, OF_CELL, OF_LINK, Home, home_of
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.envs.batch import BatchEnv
from nbiot_gym.envs.one_row import OneRowEnv
from nbiot_gym.envs.single import NbiotEnv
from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.scenarios.lookup import is_file, make_scenario, pinned
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring import access, cell, link
from nbiot_gym.scoring.result import Measured
from nbiot_gym.sim.episodes import limits_of
from nbiot_gym.utils.arrays import Records
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.files import PathLike

AnyScenario = Scenario | CellScenario

BATCH_EPISODES = 1024


class Meter(Protocol):
    """Follows a batch of episodes."""

    def add(self, outcomes: Records) -> None:
        """Count one step, which is all zero for episodes that are over."""

    def score(self) -> Any:
        """The kind's `EpisodeScores`, once every episode is over."""


MakeMeter = Callable[[Any, range], Meter]  # from the vector environment, and the seeds of its episodes


@dataclass(frozen=True, eq=False)
class EnvKind:
    """A kind of environment.

    Attributes:
        home: Its ID, its named scenarios and its commands.
        make_scenario: From what a user calls a scenario, and fields.
        make_env: The single environment, from a scenario.
        make_envs: The native vector environment, from a count and a scenario.
        make_meter: What turns its steps into a score.
        batch_episodes: How many episodes of a scenario are played side by side.
        curve_sample: The scenario and the number of episodes that a point of a learning curve is scored on.
        measured: What that point shows of a score in a scenario.
        tuning_kind: Of its files of tuned values.
        pinned: A scenario with its files read now, so that it can travel to a worker.
    """

    home: Home
    make_scenario: Callable[..., Any]
    make_env: Callable[[Any], OneRowEnv]
    make_envs: Callable[..., BatchEnv]
    make_meter: MakeMeter
    batch_episodes: Callable[[Any], int]
    curve_sample: Callable[[Any], tuple[Any, int]]
    measured: Callable[[Any, Any], Measured]
    tuning_kind: str
    pinned: Callable[[Any], Any] = lambda scenario: scenario


LINK = EnvKind(
    home=OF_LINK,
    make_scenario=make_scenario,
    make_env=NbiotEnv,
    make_envs=NbiotVectorEnv,
    make_meter=link.LinkMeter,
    batch_episodes=lambda scenario: min(BATCH_EPISODES, *limits_of(scenario).values()),
    curve_sample=link.curve_sample,
    measured=link.measured,
    tuning_kind="tuning",
    pinned=pinned,
)
CELL = EnvKind(
    home=OF_CELL,
    make_scenario=make_cell_scenario,
    make_env=CellEnv,
    make_envs=CellVectorEnv,
    make_meter=cell.CellMeter,
    batch_episodes=cell.batch_episodes,
    curve_sample=cell.curve_sample,
    measured=cell.measured,
    tuning_kind="cell tuning",
)
ACCESS = dataclasses.replace(
    CELL,
    home=OF_ACCESS,
    make_scenario=make_access_scenario,
    make_env=AccessEnv,
    make_envs=AccessVectorEnv,
    make_meter=access.AccessMeter,
    curve_sample=access.curve_sample,
)
KINDS = (LINK, CELL, ACCESS)


def kind_named(scenario: AnyScenario | PathLike) -> EnvKind:
    """The kind of environment that a scenario, its name or its file is for. A file that does not tell is a link's."""
    home = home_of(scenario)
    if home is None and not is_file(scenario):
        check_choice("scenario", scenario, [name for kind in KINDS for name in kind.home.scenarios])
    return next((kind for kind in KINDS if kind.home is home), LINK)


def kind_of(scenario: AnyScenario) -> EnvKind:
    """The kind of environment that plays this scenario."""
    if not isinstance(scenario, AnyScenario):
        raise InputError(
            f"Expected a scenario, as make_scenario or make_cell_scenario gives; got {scenario!r}."
        )
    return kind_named(scenario)


def board_of(scenario: AnyScenario) -> dict[str, str]:
    """The columns that say where a row of results was played: the scenario, and a link's mode."""
    return {"scenario": scenario.name} | ({"mode": scenario.mode} if isinstance(scenario, Scenario) else {})
