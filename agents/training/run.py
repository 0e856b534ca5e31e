"""A training run, for every kind of agent: learn, score, and save a checkpoint that the run can resume from."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nbiot_gym.agents import curves, events
from nbiot_gym.agents.registry import setting_of
from nbiot_gym.agents.trained import POLICY_TYPES, Trained, load_trained
from nbiot_gym.agents.training.kinds import AGENT_KINDS, AgentKind, usual_agent
from nbiot_gym.agents.training.recipe import Recipe
from nbiot_gym.agents.training.run_folder import RunFolder
from nbiot_gym.scoring.kinds import AnyScenario
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import InputError, check_choice, check_seed
from nbiot_gym.utils.csv_output import write_csv
from nbiot_gym.utils.stored_values import check_made_by

Curve = list[dict[str, Any]]


def train(
    out: files.PathLike,
    scenario: AnyScenario | str | None = None,
    recipe: Recipe | None = None,
    seed: int = 0,
    overwrite: bool = False,
    command: str | None = None,
    on_progress: Callable[[int, int], None] = lambda steps, total: None,
    on_checkpoint: Callable[[], None] = lambda: None,
    *,
    agent: str | None = None,
) -> Any:
    """Train an agent into the folder `out`, or resume the same training from its last checkpoint. Gives the agent.

    Args:
        scenario: By default "basement", "meters" for "cell", and "blackout" for "access". The general agent takes none.
        recipe: By default that of the kind of agent. One that you give is taken whole.
        command: The command line to record with the run.
        on_checkpoint: Called once a checkpoint is saved. If it raises, the run can be resumed from there.
        agent: "specialist", "plain", "general", "general-orbit", "cell" or "access". By default the usual one for
            the scenario.
    """
    agent = agent or usual_agent(scenario or "basement")
    return Training.of(agent, scenario, recipe, seed, command).run(out, overwrite, on_progress, on_checkpoint)


@dataclass(frozen=True)
class Training:
    """All that decides a trained agent. The fields are the arguments of `train`."""

    agent: str
    scenario: AnyScenario
    recipe: Recipe
    seed: int
    command: str | None

    @classmethod
    def of(
        cls,
        agent: str,
        scenario: Any,
        recipe: Recipe | None = None,
        seed: int = 0,
        command: str | None = None,
    ) -> Self:
        """With the kind's defaults, and the scenario's files read."""
        kind = AGENT_KINDS[check_choice("agent", agent, AGENT_KINDS)]
        return cls(agent, kind.make_scenario(scenario), recipe or kind.recipe, seed, command)

    def __post_init__(self) -> None:
        if self.recipe.environments % self.kind.group_size:
            raise InputError(
                f"The {self.agent} agent trains in groups of {self.kind.group_size}, so environments must be a "
                f"multiple of that; got {self.recipe.environments}."
            )

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with a user's values in its recipe."""
        changed = dataclasses.replace(self, recipe=self.recipe.with_values(values))
        changed._check_size()
        return changed

    def _check_size(self) -> None:
        """Before a folder is claimed, or that would hold a run which refuses the values advised."""
        self.recipe.check_size(self.kind.limits(self.scenario), self.kind.group_size)

    @property
    def kind(self) -> AgentKind:
        """What `agent` names."""
        return AGENT_KINDS[self.agent]

    @property
    def configuration(self) -> dict[str, Any]:
        """What run.json records."""
        return {
            "agent": self.agent,
            "command": self.command,
            "seed": check_seed(self.seed),
            "scenario": self.scenario.describe(),
            "recipe": dataclasses.asdict(self.recipe),
            "warm_start": self.kind.warm_start,
            "versions": files.versions("stable-baselines3", "torch"),
        }

    def run(
        self,
        out: files.PathLike,
        overwrite: bool = False,
        on_progress: Callable[[int, int], None] = lambda steps, total: None,
        on_checkpoint: Callable[[], None] = lambda: None,
    ) -> Trained:
        """Train from the folder's last checkpoint to the end, and store the agent."""
        self._check_size()
        from nbiot_gym.agents.training.learner import lean_torch  # late, since torch takes seconds to load

        with RunFolder(Path(out)).writing(self.configuration, overwrite) as folder, lean_torch():
            if folder.agent.exists():
                return load_trained(folder.agent)
            return _Run(self, folder).finish(on_progress, on_checkpoint)


class _Run:
    """A training under way: its learner, its curve so far, and its folder."""

    def __init__(self, training: Training, folder: RunFolder) -> None:
        from nbiot_gym.agents.training.learner import Learner

        self._kind, self._scenario, self._recipe = training.kind, training.scenario, training.recipe
        self._configuration = training.configuration
        self._folder = folder
        self._curve: Curve = []
        self._learner = Learner(
            lambda count: self._kind.make_env(count, self._scenario),
            self._kind.make_network(),
            self._recipe,
            training.seed,
        )

    @property
    def _steps(self) -> int:
        return self._learner.rollouts_done * self._recipe.rollout_size

    def finish(self, on_progress: Callable[[int, int], None], on_checkpoint: Callable[[], None]) -> Trained:
        folder, learner, recipe = self._folder, self._learner, self._recipe
        if checkpoint := folder.last_checkpoint():
            self._restore(checkpoint)
        else:
            on_progress(0, recipe.total_steps)
            curves.log_fixed_policies(
                folder.tensorboard, self._scenario, recipe.total_steps, *self._kind.reward_tags
            )
            self._add_point({})
        while (left := recipe.rollouts - learner.rollouts_done) > 0:
            rollouts = recipe.rollouts_to_checkpoint(
                learner.rollouts_done, self._kind.close_early_checkpoints
            )
            diagnostics = learner.learn(
                min(rollouts, left), lambda: on_progress(self._steps, recipe.total_steps)
            )
            if recipe.is_scored(self._steps, self._curve[-1]["steps"]):
                self._add_point(diagnostics)
            self._agent().save(folder.checkpoint(self._steps), learner.state())
            on_checkpoint()
        write_csv(folder.curve, self._curve)
        agent = self._agent()
        agent.save(folder.agent)  # last, because it marks the run as finished
        return agent

    def _agent(self) -> Trained:
        return self._learner.env.agent(self._learner.layers(), self._configuration | {"curve": self._curve})

    def _add_point(self, diagnostics: dict[str, float]) -> None:
        agent = self._agent()
        measured = curves.measure(
            lambda envs: POLICY_TYPES[type(agent)](setting_of(envs), agent), self._scenario
        )
        self._curve.append({"steps": self._steps} | measured.point)
        events.write_events(
            self._folder.tensorboard / self._kind.policy_name,
            {self._steps: measured.scalars | diagnostics},
            {self._steps: measured.histograms},
        )

    def _restore(self, checkpoint: Path) -> None:
        file_kind = self._agent().kind
        header, arrays = files.load_arrays(checkpoint, file_kind)
        try:
            self._learner.restore(arrays)
            self._curve = list(check_made_by(header["made_by"])["curve"])
            if not self._curve:
                raise KeyError("its curve")
        except (KeyError, TypeError, ValueError) as error:
            damage = files.damaged(checkpoint, file_kind, error)
            raise InputError(f"{damage} Or delete it, to resume from the checkpoint before.") from error
