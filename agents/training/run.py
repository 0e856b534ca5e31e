"""Training a PPO agent into a run's folder."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from torch.distributions import Distribution

from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo import agent as agent_file
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy
from nbiot_gym.agents.ppo.encoding import Encoding
from nbiot_gym.agents.training.learner import Learner
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run_folder import RunFolder
from nbiot_gym.agents.training.stints import Course, run_stints
from nbiot_gym.cell import CellScenario
from nbiot_gym.envs.vector import NbiotVectorEnv
from nbiot_gym.scenarios.lookup import make_scenario
from nbiot_gym.scenarios.pinning import pinned
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import check_seed


def run_configuration(
    scenario: Scenario | CellScenario, recipe: Recipe, seed: int, command: str | None
) -> dict[str, Any]:
    """What run.json records."""
    return {
        "agent": "specialist",
        "command": command,
        "seed": check_seed(seed),
        "scenario": scenario.describe(),
        "recipe": dataclasses.asdict(recipe),
        "warm_start": None,
        "versions": files.versions("stable-baselines3", "torch"),
    }


def train(
    out: files.PathLike,
    scenario: Scenario | str = "basement",
    recipe: Recipe | None = None,
    seed: int = 0,
    overwrite: bool = False,
    command: str | None = None,
    on_progress: Callable[[int, int], None] = lambda steps, total: None,
    on_checkpoint: Callable[[], None] = lambda: None,
) -> Agent:
    """Train an agent, or resume the same training from its last checkpoint.

    Args:
        command: The command line to record with the run.
        on_checkpoint: Called once a checkpoint is saved. If it raises, the run can be resumed from there.
    """
    scenario = pinned(make_scenario(scenario))
    recipe = recipe or Recipe()
    setting = Setting.of(NbiotVectorEnv(1, scenario))
    encoding = Encoding.of(setting)
    configuration = run_configuration(scenario, recipe, seed, command)
    with RunFolder(Path(out)).writing(configuration, overwrite) as folder:
        if folder.agent.exists():
            return Agent.load(folder.agent)
        with lean_torch():
            learner = Learner(scenario, encoding, recipe, seed)
            course = Course(
                name="ppo",
                kind=agent_file.KIND,
                scenario=scenario,
                snapshot=lambda curve: Agent(learner.layers(), encoding, configuration | {"curve": curve}),
                policy=lambda agent: AgentPolicy(setting, agent),
            )
            return run_stints(folder, learner, recipe, course, on_progress, on_checkpoint)


@contextmanager
def lean_torch() -> Iterator[None]:
    """One thread, since the networks are too small to gain from more and a seed then gives one agent; and no
    check of the network's own output at every call."""
    threads = torch.get_num_threads()
    checks = Distribution._validate_args
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checks)
