"""Tuning a link's baselines, on episodes that neither training nor testing uses."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

from nbiot_gym.agents import POLICIES
from nbiot_gym.agents.registry import parameter_defaults
from nbiot_gym.agents.tuned import Key, Row, key_of
from nbiot_gym.experiments.bench.tuner import Trial, Tuner
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.lookup import pinned
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import LINK
from nbiot_gym.scoring.link import sample_of
from nbiot_gym.scoring.metrics import SUMS
from nbiot_gym.scoring.playing import episode_seeds
from nbiot_gym.scoring.result import Score
from nbiot_gym.utils.checks import check_choice, check_integer

_BLOCKS_PER_TRIAL = 40_000


def tunable() -> list[str]:
    """The names of the policies that declare parameters to search."""
    return [name for name, maker in POLICIES.items() if getattr(maker, "search", None)]


def _time_ms(score: Score) -> float:
    """A delivered block's. A setting that delivers none counts as if one had got through at the very end."""
    return (
        score.delivered_block_ms
        if score.loss_rate < 1
        else score.block_ms * score.sums[:, SUMS.index("blocks")].sum()
    )


def _tune_one(name: str, scenario: Scenario, trials: int, seed: int, earlier: Row | None = None) -> Row:
    maker: Any = POLICIES[name]
    space, defaults = maker.search_space(scenario), parameter_defaults(name)
    fields = scenario.describe()
    scenario, episodes = sample_of(scenario, _BLOCKS_PER_TRIAL)
    tuner = Tuner(
        scenario,
        episode_seeds(episodes, seed, "tune"),
        _time_ms if scenario.reward == "time" else attrgetter("cost"),
    )
    given = earlier["parameters"] if earlier else {}
    start = Trial(name, defaults | {key: given[key] for key in space if key in given})
    best = found = tuner.searched(start, space, trials, seed, scans=not earlier)
    untuned = tuner.played(Trial(name, defaults))
    if all(defaults[key] is None or min(axis) <= defaults[key] <= max(axis) for key, axis in space.items()):
        best = min(found, untuned, key=attrgetter("cost"))  # the defaults may lie between the grid's points
    return {
        "policy": name,
        "scenario": scenario.name,
        "mode": scenario.mode,
        "parameters": {key: best.parameters[key] for key in space},
        "cost": best.cost,
        "untuned_cost": untuned.cost,
        "trials": found.count,
        "fields": fields,
    } | ({"started_from": earlier} if earlier else {})


def tune(
    names: Sequence[str],
    scenarios: Sequence[Scenario],
    trials: int,
    seed: int,
    workers: Workers,
    on_progress: Callable[[int, int], None],
    earlier: Mapping[Key, Row] | None = None,
) -> list[Row]:
    """A row for each policy and scenario, with the best parameters found.

    Args:
        earlier: Rows by (policy, scenario, mode). A search that has one goes on from it, and records it.
    """
    trials = check_integer("trials", trials, 1, 10**6)
    names = [check_choice("A policy to tune", name, tunable()) for name in names]
    scenarios = [pinned(scenario) for scenario in scenarios]
    for scenario in scenarios:  # a later scenario's mistake should not wait for the tuning of those before
        LINK.make_envs(1, scenario)
    starts = earlier or {}
    tasks = [
        partial(_tune_one, name, scenario, trials, seed, starts.get(key_of(name, scenario)))
        for scenario in scenarios
        for name in names
    ]
    return workers.map(tasks, on_progress)
