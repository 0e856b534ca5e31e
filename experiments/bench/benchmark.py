"""Scoring policies side by side on paired episodes."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.copies import COPIES_PREFIX
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.pinning import pinned
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.playing import episode_batches
from nbiot_gym.scoring.result import Score, bootstrap_ci95
from nbiot_gym.utils.checks import InputError

BEST_BASELINE = "best-baseline"


@dataclass(frozen=True)
class Entry:
    """One policy's result in one scenario."""

    candidate: Candidate
    scenario: Scenario
    score: Score

    @property
    def key(self) -> dict[str, Any]:
        """The columns that say whose a row is."""
        return {
            "policy": self.candidate.label,
            "scenario": self.scenario.name,
            "mode": self.scenario.mode,
            "bound": self.candidate.is_bound,
        }


def _score_task(candidate: Candidate, scenario: Scenario, seeds: range) -> Score:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgentMismatchWarning)  # `run_benchmark` has warned once
        warnings.filterwarnings("ignore", f".*{COPIES_PREFIX}")  # and so it has of the files that were copied
        return candidate.score(scenario, seeds)


def run_benchmark(
    candidates: Sequence[Candidate],
    scenarios: Sequence[Scenario],
    episodes: int,
    seed: int,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Entry]:
    """Score each candidate in each scenario. The bound is left out of scenarios with fading."""
    batches = episode_batches(episodes, seed, "test")
    pairs = [
        (c, scenario)
        for scenario in map(pinned, scenarios)
        for c in candidates
        if not (c.is_bound and scenario.fades)
    ]
    for candidate, scenario in pairs or [(candidates[0], scenarios[0])]:  # a mistake shows before any work
        candidate.check(scenario)
    packed = {id(candidate): candidate.packed() for candidate in candidates}
    tasks = [
        partial(_score_task, packed[id(candidate)], scenario, seeds)
        for candidate, scenario in pairs
        for seeds in batches
    ]
    parts = iter((workers or Workers()).map(tasks, on_progress))
    return [
        Entry(candidate, scenario, Score.join([next(parts) for _ in batches]))
        for candidate, scenario in pairs
    ]


def _reference(entries: Sequence[Entry], scenario: Scenario, versus: str) -> Entry:
    rivals = [
        entry
        for entry in entries
        if entry.scenario is scenario
        and (entry.candidate.is_baseline if versus == BEST_BASELINE else entry.candidate.label == versus)
    ]
    if not rivals:
        raise InputError(f"There is no {versus} on {scenario.name} to compare with. Choose another --versus.")
    return min(rivals, key=lambda entry: entry.score.cost)


def result_rows(entries: Sequence[Entry], versus: str) -> list[dict[str, Any]]:
    """A row for each entry, with its paired difference from the policy `versus`."""
    rows = []
    for entry in entries:
        score = entry.score
        reference = _reference(entries, entry.scenario, versus)
        low, high = bootstrap_ci95(score.episodes["cost"] - reference.score.episodes["cost"])
        costs = {
            "cost": score.cost,
            "cost_ci95": list(score.cost_ci95),
            "versus": reference.candidate.label,
            "cost_difference": score.cost - reference.score.cost,
            "cost_difference_ci95": [low, high],
            "verdict": "win" if high < 0 else "loss" if low > 0 else "tie",
        }
        # From the episodes, so that each equals the `Score`'s to the last bit.
        means = {
            name: getattr(score, name)
            for name in ("loss_rate", "ru_per_block", "performance", "transmissions_per_block")
        }
        rows.append(
            entry.key
            | costs
            | score.tally.metrics()
            | {"cost": score.cost}
            | means
            | {"mean_return": score.mean_return, "wrapper": entry.candidate.wrapper}
            | {"changes": entry.scenario.changes}
        )
    return rows
