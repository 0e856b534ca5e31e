"""Scoring policies side by side on paired episodes, in any kind of environment."""

import shlex
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.agents.tuned import TuningMismatchWarning
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.copies import COPIES_PREFIX
from nbiot_gym.experiments.output.rows import verdict
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import LINK, AnyScenario, MakeMeter, board_of, kind_of
from nbiot_gym.scoring.playing import batches_of, episode_seeds
from nbiot_gym.scoring.result import TIME, bootstrap_ci95
from nbiot_gym.utils.checks import InputError

BEST_BASELINE = "best-baseline"

Pair = tuple[Candidate, Any]  # with a scenario


@dataclass(frozen=True)
class Entry:
    """One policy's result in one scenario."""

    candidate: Candidate
    scenario: Any
    score: Any  # a `Scenario` with a `Score`, or a `CellScenario` with a `CellScore`

    @property
    def key(self) -> dict[str, Any]:
        """The columns that say whose a row is."""
        return row_key(self.candidate, self.scenario)


def row_key(candidate: Candidate, scenario: AnyScenario) -> dict[str, Any]:
    """The columns that say whose a row is. Only a link has a bound."""
    bound = {"bound": candidate.is_bound} if kind_of(scenario) is LINK else {}
    return {"policy": candidate.label} | board_of(scenario) | bound


def checked_and_packed(pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs, ready for any worker. A mistake shows here, before any work and under the user's own paths."""
    for candidate, scenario in pairs:
        candidate.check(scenario)
    packed: dict[int, Candidate] = {}
    for candidate, scenario in pairs:
        if id(candidate) not in packed:
            packed[id(candidate)] = candidate.packed(kind_of(scenario))
    return [
        (packed[id(candidate)].with_parameters(scenario, candidate.parameters(scenario)), scenario)
        for candidate, scenario in pairs
    ]


def score_task(
    candidate: Candidate, scenario: AnyScenario, seeds: range, make_meter: MakeMeter | None = None
) -> Any:
    """On a worker: the score of a candidate from `checked_and_packed`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AgentMismatchWarning)  # `checked_and_packed` has warned once
        warnings.simplefilter("ignore", TuningMismatchWarning)
        warnings.filterwarnings("ignore", f".*{COPIES_PREFIX}")  # and so it has of the files that were copied
        return candidate.score(scenario, seeds, make_meter)


def _plays(candidate: Candidate, scenario: AnyScenario) -> bool:
    return not (
        candidate.is_bound and isinstance(scenario, Scenario) and (scenario.fades or scenario.follows_clock)
    )


def run_benchmark(
    candidates: Sequence[Candidate],
    scenarios: Sequence[AnyScenario],
    episodes: int,
    seed: int,
    workers: Workers | None = None,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Entry]:
    """Score each candidate in each scenario. The bound is left out of scenarios with fading or a clock."""
    seeds = episode_seeds(episodes, seed, "test")
    scenarios = [kind_of(scenario).pinned(scenario) for scenario in scenarios]
    pairs = [(one, scenario) for scenario in scenarios for one in candidates if _plays(one, scenario)]
    tasks = [
        partial(score_task, packed, scenario, batch)
        for packed, scenario in checked_and_packed(pairs or [(candidates[0], scenarios[0])])
        for batch in batches_of(scenario, seeds)
    ]
    scores = iter((workers or Workers()).map(tasks, on_progress))
    entries = []
    for candidate, scenario in pairs:
        parts = [next(scores) for _ in batches_of(scenario, seeds)]
        entries.append(Entry(candidate, scenario, parts[0].join(parts)))
    return entries


def _answers_to(candidate: Candidate, versus: str) -> bool:
    return candidate.is_baseline if versus == BEST_BASELINE else candidate.label == versus


def check_versus(candidates: Sequence[Candidate], scenario: AnyScenario, versus: str) -> None:
    """Refuse a reference that will have no score in this scenario."""
    playing = [candidate for candidate in candidates if _plays(candidate, scenario)]
    if playing and not any(_answers_to(candidate, versus) for candidate in playing):
        raise InputError(
            f"There is no {versus} on {scenario.name} to compare with. "
            f"Choose another, such as --versus {shlex.quote(playing[0].label)}"
        )


def _reference(entries: Sequence[Entry], scenario: AnyScenario, versus: str, metric: str) -> Entry:
    own = [entry for entry in entries if entry.scenario is scenario]
    check_versus([entry.candidate for entry in own], scenario, versus)
    rivals = [entry for entry in own if _answers_to(entry.candidate, versus)]
    return min(rivals, key=lambda entry: np.nan_to_num(entry.score.mean(metric), nan=np.inf))


def _in_time(entries: Sequence[Entry], entry: Entry, versus: str) -> dict[str, Any]:
    """Under `reward="time"`, the comparison by the time a delivered block. What needs a delivery is None without."""
    if entry.scenario.reward != "time":
        return {}
    score, reference = entry.score, _reference(entries, entry.scenario, versus, TIME)

    def known(value: float) -> float | None:
        return None if np.isnan(value) else value

    return {
        f"{TIME}_ci95": [*map(known, score.ci95(TIME))],
        f"{TIME}_versus": reference.candidate.label,
        f"{TIME}_difference": known(score.mean(TIME) - reference.score.mean(TIME)),
        f"{TIME}_difference_ci95": [*map(known, score.time_difference_ci95(reference.score))],
    }


def result_rows(entries: Sequence[Entry], versus: str) -> list[dict[str, Any]]:
    """A row for each entry, with its paired difference from the policy `versus`."""
    rows = []
    for entry in entries:
        score, metric = entry.score, entry.score.metric
        reference = _reference(entries, entry.scenario, versus, metric)
        low, high = bootstrap_ci95(score.episodes[metric] - reference.score.episodes[metric])
        compared = {
            metric: score.mean(metric),
            f"{metric}_ci95": list(score.ci95(metric)),
            "versus": reference.candidate.label,
            f"{metric}_difference": score.mean(metric) - reference.score.mean(metric),
            f"{metric}_difference_ci95": [low, high],
            "verdict": verdict(low, high),
        }
        changes, wrapper = {"changes": entry.scenario.changes}, {"wrapper": entry.candidate.wrapper}
        if kind_of(entry.scenario) is LINK:  # its released columns stand in another order
            rows.append(
                entry.key | compared | score.means() | _in_time(entries, entry, versus) | wrapper | changes
            )
        else:
            rows.append(entry.key | changes | compared | score.means() | wrapper)
    return rows
