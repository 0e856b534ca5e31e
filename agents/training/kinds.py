"""The kinds of agent. Each gives the one learner an environment and a network; its scenario gives the score.

What needs torch is imported when a training starts, so that a mistake is refused without the wait.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from nbiot_gym.agents.cell.encoding import RULE
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import Encoding
from nbiot_gym.agents.training.cell.loads import limits_over_loads
from nbiot_gym.agents.training.recipe import GROUP_SIZE, Recipe
from nbiot_gym.cell import CellScenario, make_access_scenario, make_cell_scenario
from nbiot_gym.cell.simulator import limits_of as limits_of_cells
from nbiot_gym.envs import NbiotVectorEnv
from nbiot_gym.scenarios import SCENARIOS, Scenario, make_scenario
from nbiot_gym.scenarios.lookup import pinned
from nbiot_gym.scoring.kinds import ACCESS, CELL, LINK, AnyScenario, kind_named
from nbiot_gym.sim.episodes import limits_of
from nbiot_gym.sim.inputs import Limits
from nbiot_gym.utils.checks import InputError

if TYPE_CHECKING:
    from nbiot_gym.agents.training.learning_env import LearningEnv


@dataclass(frozen=True)
class AgentKind:
    """What differs between the kinds of agent.

    Attributes:
        policy_name: Of its run in TensorBoard.
        folder_name: How the default folder of a run begins, with `scenario` and `mode` filled in.
        recipe: The values that the user does not set.
        make_scenario: From what the user gave, or from None. The learning curve is scored there.
        make_env: From a count of environments and that scenario.
        make_network: Gives a policy of Stable-Baselines3, or its name.
        limits: What bounds the environments in that scenario.
        group_size: The environments must be a multiple of this.
        close_early_checkpoints: Whether they start close together. Each restarts the episodes.
        reward_tags: Under which PPO logs an episode's reward, so that the fixed policies are drawn there too.
        warm_start: What the agent knows before it has learned.
    """

    policy_name: str
    folder_name: str
    recipe: Recipe
    make_scenario: Callable[[Any], AnyScenario]
    make_env: Callable[[int, Any], "LearningEnv"]
    make_network: Callable[[], Any] = lambda: "MlpPolicy"
    limits: Callable[[Any], Limits] = limits_of
    group_size: int = 1
    close_early_checkpoints: bool = True
    reward_tags: tuple[str, ...] = ()
    warm_start: str | None = None


def _link_scenario(given: Any) -> Scenario:
    return pinned(make_scenario("basement" if given is None else given))


def _no_scenario(scored_on: str, given: Any) -> Scenario:
    if given is not None:
        raise InputError(
            "The general agent trains on synthetic scenarios of its own. Leave the scenario out."
        )
    return SCENARIOS[scored_on]


def _scheduled_cell(given: Any) -> CellScenario:
    scenario = make_cell_scenario("meters" if given is None else given)
    scenario.check_suits_a_scheduler()
    return scenario


def _guided(count: int, scenario: Scenario) -> "LearningEnv":
    from nbiot_gym.agents.training.training_env import TrainingEnv

    return TrainingEnv(count, scenario, Encoding.of(Setting.of(NbiotVectorEnv(1, scenario))))


def _plain(count: int, scenario: Scenario) -> "LearningEnv":
    from nbiot_gym.agents.training.training_env import PlainEnv

    return PlainEnv(count, scenario)


def _mixed(count: int, scenario: Scenario) -> "LearningEnv":
    from nbiot_gym.agents.training.general.mixed_env import MixedEnv

    return MixedEnv(count, in_orbit=bool(scenario.orbit))


def _cells(count: int, scenario: CellScenario) -> "LearningEnv":
    from nbiot_gym.agents.training.cell.training_env import CellTrainingEnv

    return CellTrainingEnv(count, scenario)


def _slot_network() -> Any:
    from nbiot_gym.agents.training.cell.network import SlotPolicy

    return SlotPolicy


def _steered_cells(count: int, scenario: CellScenario) -> "LearningEnv":
    from nbiot_gym.agents.training.access.training_env import AccessTrainingEnv

    return AccessTrainingEnv(count, scenario)


def _access_network() -> Any:
    from nbiot_gym.agents.training.access.network import SteeringPolicy

    return SteeringPolicy


_GENERAL = AgentKind(
    policy_name="ppo-general",
    folder_name="general",
    recipe=Recipe(
        steps=32_000_000,
        environments=1024,
        minibatches=16,
        epochs=2,
        gamma=0.9,  # for a block
        hidden_units=96,
        rollouts_per_checkpoint=10,
    ),
    make_scenario=partial(_no_scenario, "mixed"),
    make_env=_mixed,
    group_size=GROUP_SIZE,
)
AGENT_KINDS = {
    "specialist": AgentKind(
        policy_name="ppo",
        folder_name="{scenario}-{mode}",
        recipe=Recipe(),
        make_scenario=_link_scenario,
        make_env=_guided,
        reward_tags=("rollout/ep_rew_mean",),
    ),
    "plain": AgentKind(
        policy_name="ppo-plain",
        folder_name="plain-{scenario}-{mode}",
        recipe=Recipe(steps=3_000_000),
        make_scenario=_link_scenario,
        make_env=_plain,
    ),
    "general": _GENERAL,
    "general-orbit": replace(
        _GENERAL,
        folder_name="general-orbit",
        recipe=replace(_GENERAL.recipe, gamma=0.97),  # a blockage can last hundreds of blocks
        make_scenario=partial(_no_scenario, "geo"),
    ),
    "cell": AgentKind(
        policy_name="ppo",
        folder_name="cell-{scenario}",
        recipe=Recipe(
            steps=2_000_000,
            epochs=1,
            gamma=0.8,  # for a second
            gae_lambda=0.8,
            entropy_bonus=0.001,
            hidden_units=48,
            rollouts_per_checkpoint=64,
        ),
        make_scenario=_scheduled_cell,
        make_env=_cells,
        make_network=_slot_network,
        limits=limits_over_loads,
        close_early_checkpoints=False,  # its cells take a while to warm up
        warm_start=RULE,
    ),
    "access": AgentKind(
        policy_name="ppo",
        folder_name="cell-{scenario}",
        recipe=Recipe(
            steps=1_000_000,
            environments=32,
            rollout_steps=128,
            epochs=8,
            learning_rate=6e-4,
            gamma=0.999,
            gae_lambda=0.7,
            entropy_bonus=0.003,
            hidden_units=128,
            rollouts_per_checkpoint=12,
        ),
        make_scenario=lambda given: make_access_scenario("blackout" if given is None else given),
        make_env=_steered_cells,
        make_network=_access_network,
        limits=limits_of_cells,
        close_early_checkpoints=False,
    ),
}


def usual_agent(scenario: Any) -> str:
    """The key of `AGENT_KINDS` for a scenario, its name or its file."""
    return {LINK: "specialist", CELL: "cell", ACCESS: "access"}[kind_named(scenario)]
