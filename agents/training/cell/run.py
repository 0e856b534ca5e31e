"""Training the cell's agent into a run's folder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from nbiot_gym.agents import events
from nbiot_gym.agents.cell.agent import KIND, CellAgent, CellAgentPolicy
from nbiot_gym.agents.cell.encoding import RULE
from nbiot_gym.agents.registry import make_policy
from nbiot_gym.agents.training.cell.learner import CellLearner
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run import lean_torch, run_configuration
from nbiot_gym.agents.training.run_folder import CELL_LEVEL_LINES, RunFolder
from nbiot_gym.agents.training.stints import Curve, Measured, run_stints
from nbiot_gym.cell import CellScenario, make_cell_scenario
from nbiot_gym.scoring.cell import score_cells
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.utils import files

_CURVE_REPORTS = 12_800
_MAX_CURVE_EPISODES = 256
_CURVE_FIELDS = ("missed", "released", "latency_ms", "energy_mj")


class CellRecipe(Recipe):
    """A `Recipe` whose `gamma` is the discount for a second."""

    def next_stint(self, rollouts_done: int) -> int:
        """All are of one length, since each begins by warming its cells up."""
        return self.rollouts_per_checkpoint


CELL_RECIPE = CellRecipe(
    steps=2_000_000,
    minibatches=8,
    epochs=1,
    learning_rate=3e-3,
    gamma=0.8,
    gae_lambda=0.8,
    entropy_bonus=0.001,
    hidden_units=48,
    rollouts_per_checkpoint=64,
)


@dataclass(frozen=True)
class _CellCourse:
    """A cell's `stints.AnyCourse`."""

    scenario: CellScenario
    snapshot: Callable[[Curve], CellAgent]
    name = "ppo"
    kind = KIND

    def _scalars(self, make: Callable[[Any], Any]) -> dict[str, float]:
        """Every point of every curve is scored on the same tuning episodes."""
        first = first_episode_seed(0, "tune")
        episodes = min(-(-_CURVE_REPORTS // self.scenario.reports), _MAX_CURVE_EPISODES)
        means = score_cells(make, self.scenario, range(first, first + episodes)).means()
        return {f"score/{name}": value for name, value in means.items() if value is not None}

    def measure(self, agent: CellAgent) -> Measured:
        scalars = self._scalars(lambda envs: CellAgentPolicy(self.scenario, agent))
        point = {name: scalars.get(f"score/{name}") for name in _CURVE_FIELDS}
        return {"cost": point["missed"]} | point, scalars, {}

    def draw_level_lines(self, folder: Path, last_step: int) -> None:
        for name in CELL_LEVEL_LINES:
            scalars = self._scalars(partial(make_policy, name))
            events.write_events(folder / name, dict.fromkeys((0, last_step), scalars), {})


def cell_configuration(
    scenario: CellScenario, recipe: Recipe, seed: int, command: str | None
) -> dict[str, Any]:
    """What run.json records."""
    return run_configuration(scenario, recipe, seed, command) | {"agent": "cell", "warm_start": RULE}


def train_cell(
    out: files.PathLike,
    scenario: CellScenario | str = "meters",
    recipe: Recipe | None = None,
    seed: int = 0,
    overwrite: bool = False,
    command: str | None = None,
    on_progress: Callable[[int, int], None] = lambda steps, total: None,
    on_checkpoint: Callable[[], None] = lambda: None,
) -> CellAgent:
    """Train a cell's agent, or resume that training. The arguments are those of `train`."""
    scenario, recipe = make_cell_scenario(scenario), CellRecipe(**vars(recipe or CELL_RECIPE))
    configuration = cell_configuration(scenario, recipe, seed, command)
    with RunFolder(Path(out)).writing(configuration, overwrite) as folder:
        if folder.agent.exists():
            return CellAgent.load(folder.agent)
        with lean_torch():
            learner = CellLearner(scenario, recipe, seed)
            course = _CellCourse(
                scenario, lambda curve: CellAgent(learner.layers(), configuration | {"curve": curve})
            )
            return run_stints(folder, learner, recipe, course, on_progress, on_checkpoint)
