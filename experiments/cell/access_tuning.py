"""Finding the values of the rules of `Access-v0`, on episodes that no benchmark uses."""

import dataclasses
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from nbiot_gym.agents.access.large_bursts import with_large_bursts
from nbiot_gym.agents.registry import ACCESS_POLICIES
from nbiot_gym.cell import CellScenario
from nbiot_gym.experiments.bench.tuner import Trial, Tuner
from nbiot_gym.scoring.playing import episode_seeds

RULES = ("best-static", "adaptive")
SEARCHES = 3
FINAL_EPISODES = 16  # times those of a trial, since few of them have a large burst

_MISSED = attrgetter("missed")


def searched(rule: str, scenario: CellScenario, trials: int, episodes: int, seed: int) -> Sequence[Trial]:
    """The rule untuned, and after each search, as they did on fresh episodes of the whole scenario.

    A search flatters its winner, so the next one goes on from it on other episodes.
    """
    maker: Any = ACCESS_POLICIES[rule]
    seeds = episode_seeds((SEARCHES + FINAL_EPISODES) * episodes, seed, "tune")
    found = [Trial(rule, maker.untuned_values(scenario))]
    for search in range(SEARCHES):
        tuner = Tuner(with_large_bursts(scenario), seeds[search * episodes :][:episodes], _MISSED)
        found.append(tuner.searched(found[-1], maker.search, trials, seed + search, scans=not search))
    final = Tuner(scenario, seeds[SEARCHES * episodes :], _MISSED)
    return [dataclasses.replace(final.played(trial), count=trial.count + 1) for trial in found]
