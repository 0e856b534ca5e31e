"""The best constant action behind a wrapper, found on episodes that no benchmark uses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from nbiot_gym.agents.blind import BEST_CONSTANT, parts_of
from nbiot_gym.agents.tuned import key_of
from nbiot_gym.cell import CellScenario
from nbiot_gym.experiments.bench.benchmark import checked_and_packed
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.bench.tuner import Trial, Tuner
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scoring.kinds import kind_of
from nbiot_gym.scoring.playing import episode_seeds

_TRIALS = 100
_EPISODES = 64


def _searched(constant: Candidate, scenario: CellScenario, space: dict[str, range], seed: int) -> Any:
    tuner = Tuner(scenario, episode_seeds(_EPISODES, seed, "tune"), attrgetter("missed"), constant)
    return tuner.searched(Trial(constant.source, {}), space, _TRIALS, seed).parameters


def with_best_actions(
    candidates: Sequence[Candidate], scenarios: Sequence[CellScenario], seed: int, workers: Workers
) -> list[Candidate]:
    """The one with `BEST_CONSTANT` gets the action that misses least in each scenario, behind its wrapper."""
    if not (constant := next((one for one in candidates if one.label == BEST_CONSTANT), None)):
        return [*candidates]
    # The others' mistakes should not wait for the search.
    checked_and_packed(
        [(one, scenario) for one in candidates if one is not constant for scenario in scenarios]
    )
    packed = constant.packed(kind_of(scenarios[0]))
    tasks = [partial(_searched, packed, one, parts_of(constant.envs(one)), seed) for one in scenarios]
    found = zip(scenarios, workers.map(tasks), strict=True)
    best = replace(constant, tuned={key_of(constant.source, one): action for one, action in found})
    return [best if one is constant else one for one in candidates]
