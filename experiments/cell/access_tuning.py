"""Finding the values of the rules of `Access-v0`, on episodes that no benchmark uses."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from nbiot_gym.agents.access.large_bursts import with_large_bursts
from nbiot_gym.agents.registry import ACCESS_POLICIES
from nbiot_gym.cell import CellScenario
from nbiot_gym.experiments.bench.tuner import Trial, Tuner
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scoring.playing import episode_seeds

RULES: dict[str, Any] = {name: ACCESS_POLICIES[name] for name in ("best-static", "adaptive")}
_SEARCHES = 3
_FINAL_EPISODES = 16  # times those of a trial, since few of them have a large burst
SEEDS_PER_EPISODE = _SEARCHES + _FINAL_EPISODES

_MISSED = attrgetter("missed")


def searched(
    scenario: CellScenario,
    trials: int,
    episodes: int,
    seed: int,
    workers: Workers,
    on_stage: Callable[[int], None],
) -> list[list[Trial]]:
    """Each rule untuned, and after each search, as it did on fresh episodes of the whole scenario.

    A search flatters its winner, so the next one goes on from it on other episodes.
    """
    seeds = episode_seeds(SEEDS_PER_EPISODE * episodes, seed, "tune")
    found = [Trial(name, rule.untuned_values(scenario)) for name, rule in RULES.items()]
    for search in range(_SEARCHES):
        tuner = Tuner(with_large_bursts(scenario), seeds[search * episodes :][:episodes], _MISSED)
        found += workers.map(
            [
                partial(tuner.searched, last, RULES[last.policy].search, trials, seed + search, not search)
                for last in found[-len(RULES) :]
            ]
        )
        on_stage(search + 1)
    final = Tuner(scenario, seeds[_SEARCHES * episodes :], _MISSED)
    played = workers.map([partial(final.played, trial) for trial in found])
    counted = [replace(now, count=before.count + 1) for before, now in zip(found, played, strict=True)]
    return [[trial for trial in counted if trial.policy == name] for name in RULES]
