"""A policy as the cell's commands take it, and playing it on many episodes."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from nbiot_gym.agents import POLICIES, make_policy, tuned
from nbiot_gym.agents.as_trained import takes_masks
from nbiot_gym.agents.cell.policy import CellPolicy
from nbiot_gym.agents.cell.registry import CELL_POLICIES, make_cell_policy
from nbiot_gym.agents.cell.schedulers import SCHEDULERS
from nbiot_gym.agents.policy import Policy
from nbiot_gym.agents.ppo.agent import agent_file
from nbiot_gym.agents.sources import imported, is_import_path, made_from, policy_for
from nbiot_gym.cell import CellScenario, CellVectorEnv
from nbiot_gym.experiments.copies import ShippedCode, ShippedFile
from nbiot_gym.scoring import Predictor
from nbiot_gym.scoring.cell import CellScore, score_cells
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.files import expanded

_CELLS_AT_ONCE = 256  # beyond this, Python's share of a step is small
_REPORTS_AT_ONCE = 500_000


class _Masked:
    """Gives a model the masks of `envs`, as MaskablePPO expects them."""

    def __init__(self, model: Any, envs: CellVectorEnv) -> None:
        self._model = model
        self._envs = envs

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> Any:
        masks = self._envs.simulator.action_masks()
        return self._model.predict(observation, *args, action_masks=masks, **kwargs)


def _own_link(path: str, envs: Any, **parameters: Any) -> Policy:
    link = policy_for(path, envs, **parameters)
    if not isinstance(link, Policy) or link.is_bound:
        raise InputError(f"After the +, {path} must give a subclass of Policy that reads no true SNR.")
    return link


@dataclass(frozen=True)
class Contender:
    """A policy that any worker can make.

    Attributes:
        label: Its name in results.
        source: A name, a run's folder, `module:name`, or a scheduler and `+module:name`.
        parameters: Its keywords.
        agent: A copy of the file that `source` names, or names after its +.
        code: The user's modules.
    """

    label: str
    source: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    agent: ShippedFile | None = None
    code: ShippedCode = field(default_factory=lambda: ShippedCode({}))

    @classmethod
    def named(
        cls, name: str, scenario: CellScenario, own: Mapping[str, tuned.Row] | None = None
    ) -> "Contender":
        """What a name means in this cell. `own`, the rows of a file from `cell tune`, replaces the shipped ones."""
        if name != tuned.TUNED:
            return cls(name, name)._packed()
        if own is None:
            return cls(name, *tuned.shipped_pair(scenario))
        if scenario.name not in own:
            raise InputError(
                f"The file of --tuned has no values for {scenario.name}. Run cell tune with the same scenario."
            )
        return cls(name, own[scenario.name]["policy"], own[scenario.name]["parameters"])

    @property
    def _parts(self) -> tuple[str, str]:
        """The scheduler with its +, if there is one, and the rest."""
        scheduler, plus, link = self.source.partition("+")
        return (scheduler + plus, link) if plus and scheduler in SCHEDULERS else ("", self.source)

    def _packed(self) -> "Contender":
        """With the user's file or code as it is now, since a worker may run on another machine."""
        scheduler, rest = self._parts
        if is_import_path(rest):
            imported(rest)
            return replace(self, code=ShippedCode.of([rest.partition(":")[0].removesuffix(".py")]))
        if rest and rest not in (POLICIES if scheduler else CELL_POLICIES) and expanded(rest).exists():
            return replace(self, agent=ShippedFile.of(agent_file(rest), "policy"))
        return self

    def make(self, envs: CellVectorEnv) -> Predictor:
        """The policy, for these environments."""
        scheduler, rest = self._parts
        policy: Predictor
        if self.agent:
            policy = make_policy(scheduler + self.agent.local_path(), envs)
        elif not is_import_path(rest):
            policy = make_policy(self.source, envs, **self.parameters)
        elif scheduler:
            policy = make_cell_policy(self.source, envs.simulator.scenario, _own_link, (), **self.parameters)
        else:
            policy = self._imported(envs)
        return _Masked(policy, envs) if takes_masks(policy) else policy

    def _imported(self, envs: CellVectorEnv) -> Predictor:
        found = imported(self.source)
        kind = found if inspect.isclass(found) else type(found)
        if issubclass(kind, Policy):
            raise InputError(f"{self.source} is a link policy. Give it a scheduler: oldest+{self.source}")
        if found is kind and issubclass(kind, CellPolicy):
            if inspect.isabstract(kind):
                raise InputError(f"{self.source} has no act. Define act(self, obs, state).")
            own: Predictor = kind(envs.simulator.scenario)
            return own
        return made_from(self.source, envs, {})

    def play(self, scenario: CellScenario, seeds: range, counted: slice = slice(None)) -> CellScore:
        """Score an episode for each seed."""
        with self.code.in_force():
            parts = [score_cells(self.make, scenario, part, counted) for part in batches(scenario, seeds)]
        return CellScore.join(parts)


@dataclass(frozen=True)
class Contest:
    """The policies to compare in one cell. `versus` is the label of the one that the others are set against."""

    scenario: CellScenario
    contenders: Sequence[Contender]
    versus: str

    def __post_init__(self) -> None:
        envs = CellVectorEnv(1, self.scenario)
        for contender in self.contenders:
            # A bad one is refused before the others' work, and by the user's own path.
            replace(contender, agent=None).make(envs)

    def key(self, contender: Contender) -> dict[str, str]:
        """The fields that begin a row."""
        return {"policy": contender.label, "scenario": self.scenario.name, "changes": self.scenario.changes}


def batches(scenario: CellScenario, seeds: range) -> list[range]:
    """The seeds, in the parts that are played side by side. They do not depend on the workers, so no result does."""
    size = max(1, min(_CELLS_AT_ONCE, _REPORTS_AT_ONCE // scenario.reports))
    return [seeds[start : start + size] for start in range(0, len(seeds), size)]
