"""What can enter a benchmark: a built-in policy, a trained run, a user's code, or an SB3 model."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

from nbiot_gym.agents import POLICIES, Guided, shipped
from nbiot_gym.agents.ppo.stored import agent_file
from nbiot_gym.agents.registry import CATALOGUES, is_bound, is_trained, split_pair
from nbiot_gym.agents.sources import imported, is_import_path, policy_for
from nbiot_gym.agents.tuned import Key, key_of
from nbiot_gym.experiments.copies import CodeCopy, FileCopy
from nbiot_gym.scenarios.scenario import SCENARIOS, Scenario
from nbiot_gym.scoring.kinds import LINK, AnyScenario, EnvKind, MakeMeter, kind_of
from nbiot_gym.scoring.playing import Predictor, batches_of, score_batch
from nbiot_gym.scoring.wrapped import WrappedEpisodes, Wrapper
from nbiot_gym.utils.checks import InputError, suggestion
from nbiot_gym.utils.files import expanded
from nbiot_gym.wrappers import BlockBonus, FlatActions
from nbiot_gym.wrappers.unwrapping import scenario_of

WRAPPERS: dict[str, Wrapper] = {"guided": Guided, "block-bonus": BlockBonus, "flat-actions": FlatActions}
NO_STATISTICS = "none"


@dataclass(frozen=True)
class Candidate:
    """A recipe for a policy, which a worker process can follow.

    Attributes:
        source: A name, a run's folder, `module:name`, a scheduler and + before any of those, or with `sb3`
            the path of a model.
        tuned: Parameters by (policy, scenario, mode), in place of the shipped ones.
        wrapper: What it plays through: a key of `WRAPPERS`, that class's name, or `module:name`.
        vec_normalize: A model's `VecNormalize` file, or "none". By default, one beside the model.
        files: Set by `packed`: copies that stand in for the paths in `source` and `vec_normalize`.
        code: Set by `packed`: the user's modules.
        mode_assumed: Whether the user left the mode to its default.
    """

    label: str
    source: str
    sb3: bool = False
    tuned: Mapping[Key, Mapping[str, Any]] = field(default_factory=dict)
    wrapper: str | None = None
    vec_normalize: str | None = None
    files: Mapping[str, FileCopy] = field(default_factory=dict)
    code: tuple[CodeCopy, ...] = ()
    mode_assumed: bool = False

    @property
    def is_bound(self) -> bool:
        """Whether it is a bound on the cost, which no real policy could play."""
        return is_bound(self.source)

    @property
    def is_baseline(self) -> bool:
        """Whether it is a built-in policy other than the trained agents and the bound."""
        return self.source in POLICIES and not is_trained(self.source) and not self.is_bound

    @property
    def is_users_own(self) -> bool:
        """Whether it is a user's model or code, and no built-in policy or trained run."""
        return self.sb3 or is_import_path(self.source)

    def parameters(self, scenario: AnyScenario) -> dict[str, Any]:
        """The user's tuned values for this scenario, else the shipped ones."""
        own = self.tuned.get(key_of(self.source, scenario))
        return dict(shipped.tuned_parameters(self.source, scenario) if own is None else own)

    def with_parameters(self, scenario: AnyScenario, parameters: Mapping[str, Any]) -> "Candidate":
        """A copy that plays these in that scenario, and in every variant that keeps its name."""
        return replace(self, tuned={key_of(self.source, scenario): parameters})

    def is_untuned(self, scenario: Scenario) -> bool:
        """Whether it runs on shipped values, although they are for another scenario or the user gave others.

        `survey` is meant to be played on the values of `mixed`.
        """
        if key_of(self.source, scenario) in self.tuned or not self.parameters(scenario):
            return False
        usual: dict[str, Any] = {"phy": "table"}
        if scenario.orbit and not scenario.blind_retransmissions:  # these have values of their own
            usual |= {"harq_feedback": True, "reward": Scenario.reward}
        elsewhere = scenario.name not in SCENARIOS or scenario.replace(**usual).changes
        return bool(self.tuned or elsewhere)

    def packed(self, kind: EnvKind) -> "Candidate":
        """A copy that carries the user's files and code as they are now, so that any worker scores just those."""
        files = {}
        scheduler, source = split_pair(self.source, kind)
        paths = [self.wrapper] if self.wrapper and is_import_path(self.wrapper) else []
        if self.sb3:
            from nbiot_gym.agents.sb3.saved_model import statistics_beside

            files["source"] = FileCopy.of(self.source, "SB3 model")
            statistics = self.vec_normalize or statistics_beside(expanded(self.source))
            if statistics and statistics != NO_STATISTICS:
                files["vec_normalize"] = FileCopy.of(statistics, "VecNormalize file")
        elif is_import_path(source):
            paths.append(source)
        elif source not in CATALOGUES[LINK if scheduler else kind].names:
            files["source"] = FileCopy.of(agent_file(source), "policy")
        for path in paths:
            imported(path)
        code = (CodeCopy.of(path.partition(":")[0].removesuffix(".py")) for path in paths)
        return replace(self, files=files, code=tuple(filter(None, code)))

    def _unpacked(self, kind: EnvKind) -> "Candidate":
        statistics = self.files.get("vec_normalize")
        scheduler, _ = split_pair(self.source, kind)
        source = "+".join(filter(None, [scheduler, self.files["source"].local_path()]))
        given = statistics.local_path() if statistics else self.vec_normalize
        return replace(self, files={}, source=source, vec_normalize=given)

    def make(self, envs: Any) -> Predictor:
        """Build the policy for these environments. A user's module is imported, and an SB3 model unpickled."""
        scenario = scenario_of(envs)
        if "source" in self.files:
            return self._unpacked(kind_of(scenario)).make(envs)
        if self.sb3:
            from nbiot_gym.agents.sb3.saved_model import Sb3Model

            statistics = self.vec_normalize != NO_STATISTICS and self.vec_normalize
            return Sb3Model(self.source, envs, statistics, self.mode_assumed)
        own = self.tuned.get(key_of(self.source, scenario), {})  # the policy finds the shipped values itself
        return policy_for(self.source, envs, mode_assumed=self.mode_assumed, **own)

    def envs(self, scenario: AnyScenario) -> Any:
        """A vector of one environment, as the policy meets it."""
        if self.wrapper is None:
            return kind_of(scenario).make_envs(1, scenario)
        return WrappedEpisodes(wrapper_named(self.wrapper), scenario, range(1)).envs

    def check(self, scenario: AnyScenario) -> None:
        """Build the wrapper and the policy once, so that a mistake shows before any work."""
        self.make(self.envs(scenario))

    def score(self, scenario: AnyScenario, seeds: range, make_meter: MakeMeter | None = None) -> Any:
        """Play one episode for each seed, through the wrapper if there is one. See `score_batch`."""
        with ExitStack() as stack:
            for code in self.code:
                stack.enter_context(code.in_force())
            wrapper = None if self.wrapper is None else wrapper_named(self.wrapper)
            parts = [
                score_batch(self.make, scenario, batch, wrapper, make_meter=make_meter)
                for batch in batches_of(scenario, seeds)
            ]
        return parts[0].join(parts)


def wrapper_named(name: str) -> Wrapper:
    """The wrapper that `--wrapper` names."""
    known = WRAPPERS | {wrapper.__name__: wrapper for wrapper in WRAPPERS.values()}
    if name not in known and not is_import_path(name):
        raise InputError(
            f"There is no wrapper {name!r}.{suggestion(name, known)} "
            f"Give {', '.join(WRAPPERS)}, or your own as module:name."
        )
    return known.get(name) or imported(name)


def as_trained(
    candidates: list[Candidate],
    wrapper: str | None,
    vec_normalize: str | None,
    mode_assumed: bool = False,
    kind: EnvKind = LINK,
) -> list[Candidate]:
    """Users' own candidates with these flags, and a cell's blind ones behind the same wrapper.

    The others play the bare environment, as their rivals.
    """

    def is_wrapped(candidate: Candidate) -> bool:
        return candidate.is_users_own or candidate.source in CATALOGUES[kind].blind

    if wrapper is not None and not any(map(is_wrapped, candidates)):
        raise InputError(
            "--wrapper applies to an --sb3-model or a --policy module:name. Add one, or leave --wrapper out."
        )
    if vec_normalize is not None and not any(candidate.sb3 for candidate in candidates):
        raise InputError("--vec-normalize applies to an --sb3-model. Add one, or leave --vec-normalize out.")
    if vec_normalize not in (None, NO_STATISTICS) and (models := sum(one.sb3 for one in candidates)) > 1:
        warnings.warn(
            f"All {models} models play with the statistics in {vec_normalize}. If they were trained with different "
            "ones, keep each model in a folder with its own, and leave --vec-normalize out.",
            stacklevel=1,
        )
    return [
        replace(candidate, wrapper=wrapper, vec_normalize=vec_normalize, mode_assumed=mode_assumed)
        if is_wrapped(candidate)
        else candidate
        for candidate in candidates
    ]
