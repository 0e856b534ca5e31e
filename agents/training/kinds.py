"""The kinds of agent. Each gives the one learner an environment and a network; its scenario gives the score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nbiot_gym.agents.cell.encoding import RULE
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import Encoding
from nbiot_gym.agents.training.cell.network import SlotPolicy
from nbiot_gym.agents.training.cell.training_env import CellTrainingEnv
from nbiot_gym.agents.training.general.mixed_env import GROUP_SIZE, MixedEnv
from nbiot_gym.agents.training.learning_env import LearningEnv
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.training_env import PlainEnv, TrainingEnv
from nbiot_gym.cell import make_cell_scenario
from nbiot_gym.envs import NbiotVectorEnv
from nbiot_gym.scenarios import SCENARIOS, Scenario, make_scenario
from nbiot_gym.scenarios.lookup import pinned
from nbiot_gym.scoring.kinds import AnyScenario
from nbiot_gym.utils.checks import InputError


@dataclass(frozen=True)
class AgentKind:
    """What differs between the kinds of agent.

    Attributes:
        policy_name: Of its run in TensorBoard.
        folder_name: How the default folder of a run begins, with `scenario` and `mode` filled in.
        recipe: The values that the user does not set.
        make_scenario: From what the user gave, or from None. The learning curve is scored there.
        make_env: From a count of environments and that scenario.
        network: A policy of Stable-Baselines3, or its name.
        group_size: The environments must be a multiple of this.
        close_early_checkpoints: Whether they start close together. Each restarts the episodes.
        reward_tags: Under which PPO logs an episode's reward, so that the fixed policies are drawn there too.
        warm_start: What the agent knows before it has learned.
    """

    policy_name: str
    folder_name: str
    recipe: Recipe
    make_scenario: Callable[[Any], AnyScenario]
    make_env: Callable[[int, Any], LearningEnv]
    network: Any = "MlpPolicy"
    group_size: int = 1
    close_early_checkpoints: bool = True
    reward_tags: tuple[str, ...] = ()
    warm_start: str | None = None


def _link_scenario(given: Any) -> Scenario:
    return pinned(make_scenario("basement" if given is None else given))


def _no_scenario(given: Any) -> Scenario:
    if given is not None:
        raise InputError(
            "The general agent trains on synthetic scenarios of its own. Leave the scenario out."
        )
    return SCENARIOS["mixed"]


def _guided(count: int, scenario: Scenario) -> TrainingEnv:
    return TrainingEnv(count, scenario, Encoding.of(Setting.of(NbiotVectorEnv(1, scenario))))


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
        make_env=PlainEnv,
    ),
    "general": AgentKind(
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
        make_scenario=_no_scenario,
        make_env=lambda count, _: MixedEnv(count),
        group_size=GROUP_SIZE,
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
        make_scenario=lambda given: make_cell_scenario("meters" if given is None else given),
        make_env=CellTrainingEnv,
        network=SlotPolicy,
        close_early_checkpoints=False,  # its cells take a while to warm up
        warm_start=RULE,
    ),
}
