"""Policies by name, for every kind of environment."""

import inspect
import os
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from nbiot_gym.agents import shipped
from nbiot_gym.agents.access.adaptive import Adaptive
from nbiot_gym.agents.access.agent import AccessAgent, AccessAgentPolicy
from nbiot_gym.agents.access.policy import AccessPolicy
from nbiot_gym.agents.access.static import Static
from nbiot_gym.agents.base import BasePolicy
from nbiot_gym.agents.baselines import fixed, luts_margin, nbla, olla, random, salad, thompson, top_up
from nbiot_gym.agents.baselines.filter_rule import FilterRule
from nbiot_gym.agents.baselines.give_up import GiveUp
from nbiot_gym.agents.baselines.optimum import Optimum
from nbiot_gym.agents.blind import BEST_CONSTANT, BLIND_POLICIES
from nbiot_gym.agents.cell.agent import CellAgent, CellAgentPolicy, shipped_file
from nbiot_gym.agents.cell.compiled import CompiledRule
from nbiot_gym.agents.cell.policy import CellPolicy
from nbiot_gym.agents.cell.scheduled import Scheduled
from nbiot_gym.agents.cell.schedulers import SCHEDULERS
from nbiot_gym.agents.general.agent import GeneralAgent, GeneralPolicy
from nbiot_gym.agents.paper import heuristics
from nbiot_gym.agents.paper.luts import Luts
from nbiot_gym.agents.paper.luts_online import LutsOnline
from nbiot_gym.agents.policy import Policy, Setting
from nbiot_gym.agents.ppo.agent import Agent, AgentPolicy
from nbiot_gym.agents.ppo.plain import PlainAgent, PlainPolicy
from nbiot_gym.agents.ppo.stored import agent_file
from nbiot_gym.agents.trained import POLICY_TYPES, trained_from
from nbiot_gym.agents.tuned import TUNED, TuningMismatchWarning
from nbiot_gym.cell import CellScenario
from nbiot_gym.luts import BlerTable, learned
from nbiot_gym.scoring.kinds import ACCESS, CELL, LINK, EnvKind, kind_of
from nbiot_gym.utils import files
from nbiot_gym.utils.checks import (
    InputError,
    MissingFileError,
    check_choice,
    check_keywords,
    check_seed,
    suggestion,
)
from nbiot_gym.utils.file_reference import FileLike
from nbiot_gym.utils.files import PathLike
from nbiot_gym.wrappers.unwrapping import scenario_of


def shipped_agent(setting: Setting) -> AgentPolicy:
    """The shipped PPO agent of the scenario most like this one."""
    return AgentPolicy(setting, Agent.load(shipped.agent_file(setting.scenario)))


def shipped_plain_agent(setting: Setting) -> PlainPolicy:
    """`ppo-plain`: PPO on the raw observation and actions, as trained on `basement` in this mode."""
    return PlainPolicy(setting, PlainAgent.load(shipped.plain_agent_file(setting.scenario)))


def shipped_general_agent(setting: Setting) -> GeneralPolicy:
    """`ppo-general`: the shipped agent for every scenario. Under a satellite it has weights of its own."""
    return GeneralPolicy(setting, _general_agent(bool(setting.scenario.orbit)))


@cache
def _general_agent(in_orbit: bool = False) -> GeneralAgent:
    return GeneralAgent.load(shipped.FOLDER / ("general-orbit.npz" if in_orbit else "ppo-general.npz"))


def shipped_cell_agent(scenario: CellScenario) -> CellAgentPolicy:
    """A cell's `ppo`: the shipped agent of the scenario most like this one."""
    return CellAgentPolicy(scenario, CellAgent.load(shipped_file(scenario)))


def shipped_access_agent(scenario: CellScenario) -> AccessAgentPolicy:
    """`Access-v0`'s `ppo`, as trained on `blackout`."""
    return AccessAgentPolicy(scenario, AccessAgent.load(shipped.FOLDER / "access-ppo-blackout.npz"))


def starting_rule(scenario: CellScenario) -> CellAgentPolicy:
    """`ppo-start`: the rule from which a cell's training starts. What learning adds is the difference to `ppo`."""
    return CellAgentPolicy(scenario, None)


def tuned_pair(scenario: CellScenario, pair: str | None = None, **parameters: Any) -> CellPolicy:
    """`tuned`: a SCHEDULER+LINK with its values. By default, those that `cell tune` found for a cell like this."""
    if pair is None:
        shipped.warn_if_tuned_elsewhere(scenario)
        return tuned_pair(scenario, **shipped.tuned_parameters(TUNED, scenario) | parameters)
    scheduler, link = split_pair(pair)
    return paired(scenario, scheduler, link, **parameters)


# Each takes a `Setting`, then its own parameters. Add an entry to give a policy of your own a name.
POLICIES: dict[str, Callable[..., Policy]] = {
    "luts": Luts,
    "itbs-nr": heuristics.ItbsNr,
    "nr-itbs": heuristics.NrItbs,
    "itbs": heuristics.ItbsOnly,
    "nr": heuristics.NrOnly,
    "itbs-and-nr": heuristics.ItbsAndNr,
    "luts-online": LutsOnline,
    "random": random.Random,
    "give-up": GiveUp,
    "fixed": fixed.Fixed,
    "luts-margin": luts_margin.LutsMargin,
    "olla-10": olla.TextbookOlla,
    "olla": olla.Olla,
    "nbla": nbla.Nbla,
    "thompson": thompson.Thompson,
    "salad": salad.Salad,
    "top-up": top_up.TopUp,
    "filter-rule": FilterRule,
    "ppo-plain": shipped_plain_agent,
    "ppo": shipped_agent,
    "ppo-general": shipped_general_agent,
    "optimum": Optimum,
}
PAPER_POLICIES = ("luts", "itbs-nr", "nr-itbs", "itbs", "nr", "itbs-and-nr")

# The same for a cell: each takes its scenario. Beside these, any SCHEDULER+LINK is a cell's policy.
CELL_POLICIES: dict[str, Callable[..., CellPolicy]] = {
    TUNED: tuned_pair,
    "ppo": shipped_cell_agent,
    "ppo-start": starting_rule,
    "compiled": CompiledRule,
}
# And for `Access-v0`. `best-static` differs from `static` by its tuned values.
ACCESS_POLICIES: dict[str, Callable[..., AccessPolicy]] = {
    "static": Static,
    "best-static": Static,
    "adaptive": Adaptive,
    "ppo": shipped_access_agent,
}


@dataclass(frozen=True)
class Catalogue:
    """The policies of one kind of environment.

    Attributes:
        base: The subclass of `BasePolicy` that they derive from.
        makers: By name.
        fixed: Those that are drawn as level lines beside a learning curve.
        schedulers: The names that may come before a + and a link's policy.
        blind: Those that take the environment in the place of a setting, and play through any wrapper.
    """

    base: Any
    makers: Mapping[str, Callable[..., BasePolicy]]
    fixed: Collection[str]
    schedulers: Collection[str] = ()
    blind: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Of all that are built in."""
        return [*self.makers, *self.blind]


CATALOGUES = {
    LINK: Catalogue(Policy, POLICIES, PAPER_POLICIES),
    CELL: Catalogue(CellPolicy, CELL_POLICIES, ("oldest+luts", TUNED), SCHEDULERS, BLIND_POLICIES),
    ACCESS: Catalogue(
        AccessPolicy, ACCESS_POLICIES, ("static", "best-static", "adaptive"), blind=BLIND_POLICIES
    ),
}


def check_kind(policy_type: type[BasePolicy], name: object, kind: EnvKind) -> None:
    """Refuse a policy that is for another kind of environment."""
    if not issubclass(policy_type, CATALOGUES[kind].base):
        raise policy_type.misplaced(name, kind)


def is_bound(name: object) -> bool:
    """Whether this names a policy that reads the true SNR."""
    return isinstance(name, str) and getattr(POLICIES.get(name), "is_bound", False)


def is_trained(name: str) -> bool:
    """Whether this names one of the shipped agents."""
    return name in ("ppo", "ppo-general", "ppo-plain")


def parameter_defaults(name: str) -> dict[str, Any]:
    """A link policy's keywords and their untuned values, with those that it passes on to its base class."""
    return _keywords(POLICIES[name]) or {}


def _keywords(maker: Callable[..., Any]) -> dict[str, Any] | None:
    """With their defaults. None if it passes further ones on, and they are checked there."""
    defaults: dict[str, Any] = {}
    for each in getattr(maker, "__mro__", [maker]):
        parameters = inspect.signature(each).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty} | defaults
        if all(p.kind is not p.VAR_KEYWORD for p in parameters):
            return defaults
    return None


def split_pair(name: str, kind: EnvKind = CELL) -> tuple[str, str]:
    """The two halves of SCHEDULER+LINK. Any other name has no scheduler, and is the second half."""
    scheduler, plus, link = name.partition("+")
    return (scheduler, link) if plus and scheduler in CATALOGUES[kind].schedulers else ("", name)


def paired(
    scenario: CellScenario,
    scheduler: str,
    link: str,
    make_link: Callable[..., Any] | None = None,
    /,
    **parameters: Any,
) -> Scheduled:
    """SCHEDULER+LINK. `make_link` stands in for `make_policy`. The parameters are `Scheduled`'s and the link's."""
    if is_bound(link):
        raise InputError(
            f"{link} reads the true SNR of a single link, so it cannot play in a cell. Choose another."
        )
    rules = {key: parameters.pop(key) for key in Scheduled.search if key in parameters}
    choose = SCHEDULERS[check_choice("The scheduler", scheduler, SCHEDULERS)]
    # A pair is defined as the link's policy with the values of a single link. `tuned` has a cell's own.
    with warnings.catch_warnings(action="ignore", category=TuningMismatchWarning):
        return Scheduled(scenario, choose, partial(make_link or make_policy, link, **parameters), **rules)


def make_policy(
    name: PathLike, env: Any, lut: BlerTable | FileLike | None = None, *, seed: int = 0, **parameters: Any
) -> Any:
    """A policy with SB3's `predict`, for one environment or a vector of them: on a link, a `Policy`.

    Args:
        name: A key of `POLICIES`, a run's folder, an agent's .npz file, or a table that `luts-online` learned.
            For `Cell-v0`: "SCHEDULER+LINK", "tuned", "compiled", "ppo", or the folder of a run of `cell train`.
            For `Access-v0`: "static", "best-static", "adaptive", "ppo", or such a folder.
            For either, behind any wrapper: "random", or "constant" with its `action`.
        lut: The table that the policy believes. By default, the link's.
        seed: For policies that draw random numbers.
        parameters: Those of the policy's class. Others keep the shipped tuned values, with a
            `TuningMismatchWarning` if those are for other penalties, another link or the like.
    """
    kind, setting = kind_of(scenario_of(env)), setting_of(env, lut)
    scheduler, link = split_pair(str(name), kind)
    if isinstance(name, str) and name in CATALOGUES[kind].makers:
        policy = _named(name, kind, env, setting, parameters)
    elif isinstance(name, str) and name in CATALOGUES[kind].blind:
        policy = CATALOGUES[kind].blind[name](env, **parameters)
    elif scheduler:
        policy = paired(setting, scheduler, link, **parameters)
    elif isinstance(name, str | os.PathLike) and name != "" and files.expanded(name).exists():
        policy = _stored(name, kind, env, setting, parameters)
    else:
        raise _unknown(str(name), kind)
    policy.reseed(check_seed(seed))
    return policy


def setting_of(env: Any, lut: BlerTable | FileLike | None = None) -> Any:
    """What a policy is told of an environment in advance: a link's `Setting`, or a cell's scenario."""
    return CATALOGUES[kind_of(scenario_of(env))].base.setting_of(env, lut)


def _named(name: str, kind: EnvKind, env: Any, setting: Any, parameters: dict[str, Any]) -> BasePolicy:
    maker = CATALOGUES[kind].makers[name]
    if (keywords := _keywords(maker)) is not None:
        check_keywords(parameters, keywords, name)
    tuned = shipped.tuned_parameters(name, scenario_of(env)) if name != TUNED else {}
    policy = maker(setting, *([env] if is_bound(name) else []), **tuned | parameters)
    taken = {key: value for key, value in tuned.items() if key not in (*parameters, *policy.overruled)}
    if taken:
        shipped.warn_if_tuned_elsewhere(scenario_of(env))
    policy.tuned_as = name, taken
    return policy


def _stored(path: PathLike, kind: EnvKind, env: Any, setting: Any, parameters: dict[str, Any]) -> Any:
    try:
        stored = files.read_arrays(agent_file(path), Agent.kind)
    except MissingFileError:  # a folder may have a policy's name by chance, as luts has in a clone
        _refuse_if_of_another_kind(str(path), kind)
        raise
    if kind is LINK and stored.holds(learned.KIND):
        return _named("luts-online", kind, env, setting, parameters | {"learned": path})
    check_keywords(parameters, (), "a trained agent")
    agent = trained_from(stored)
    check_kind(POLICY_TYPES[type(agent)], path, kind)
    return POLICY_TYPES[type(agent)](setting, agent)


def _refuse_if_of_another_kind(name: str, kind: EnvKind) -> None:
    for other, catalogue in CATALOGUES.items():
        if name in catalogue.names or split_pair(name, other)[0]:
            check_kind(catalogue.base, name, kind)


def _unknown(name: str, kind: EnvKind) -> InputError:
    _refuse_if_of_another_kind(name, kind)
    catalogue = CATALOGUES[kind]
    if name == BEST_CONSTANT and catalogue.blind:
        return InputError(
            f"{name} is a search, which cell bench runs. In Python, give make_policy the name constant and an action."
        )
    message = (
        f"There is no policy or run folder {name!r}.{suggestion(name, catalogue.names)} "
        f"The policies are: {', '.join(catalogue.names)}"
    )
    if catalogue.schedulers:
        message += f", and SCHEDULER+LINK, such as oldest+luts. The schedulers are: {', '.join(catalogue.schedulers)}"
    return InputError(f"{message}.")
