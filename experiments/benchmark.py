"""Scoring policies side by side on paired episodes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nbiot_gym.agents import make_policy
from nbiot_gym.agents.agent import AgentMismatchWarning
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios import Scenario
from nbiot_gym.scoring import Score, bootstrap_ci95, episode_batches, score_batch
from nbiot_gym.vector_env import NbiotVectorEnv


@dataclass(frozen=True)
class Entry:
    """One policy's result in one scenario."""

    label: str
    scenario: Scenario
    score: Score


def _score_task(policy: str, scenario: Scenario, seeds: range) -> Score:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgentMismatchWarning)  # `run_benchmark` has warned once
        return score_batch(partial(make_policy, policy), scenario, seeds)


def run_benchmark(
    policies: Mapping[str, str],
    scenarios: Sequence[Scenario],
    episodes: int,
    seed: int,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Entry]:
    """Score each policy, given as label: name or folder, in each scenario."""
    batches = episode_batches(episodes, seed, "test")
    pairs = [(label, scenario) for scenario in scenarios for label in policies]
    for label, scenario in pairs:  # a mistake shows before any work is done
        make_policy(policies[label], NbiotVectorEnv(1, scenario))
    tasks = [
        partial(_score_task, policies[label], scenario, seeds)
        for label, scenario in pairs
        for seeds in batches
    ]
    parts = iter((workers or Workers()).map(tasks, on_progress))
    return [Entry(label, scenario, Score.join([next(parts) for _ in batches])) for label, scenario in pairs]


def result_rows(entries: Sequence[Entry], versus: str) -> list[dict[str, Any]]:
    """A row for each entry, with its paired difference from the policy `versus`."""
    references = {entry.scenario: entry.score for entry in entries if entry.label == versus}
    rows = []
    for entry in entries:
        score, reference = entry.score, references[entry.scenario]
        rows.append(
            {
                "policy": entry.label,
                "scenario": entry.scenario.name,
                "mode": entry.scenario.mode,
                "cost": score.cost,
                "cost_ci95": list(score.cost_ci95),
                "versus": versus,
                "cost_difference": score.cost - reference.cost,
                "cost_difference_ci95": list(
                    bootstrap_ci95(score.episodes["cost"] - reference.episodes["cost"])
                ),
                "loss_rate": score.loss_rate,
                "ru_per_block": score.ru_per_block,
                "performance": score.performance,
                "transmissions_per_block": score.transmissions_per_block,
            }
        )
    return rows
