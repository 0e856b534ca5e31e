"""One episode of `Access-v0` over time, under each policy of a benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from nbiot_gym.cell.envs.timeline import Moment
from nbiot_gym.experiments.bench.benchmark import Entry, score_task
from nbiot_gym.experiments.bench.pooling import Groups
from nbiot_gym.scoring.playing import episode_seeds
from nbiot_gym.utils.arrays import Records
from nbiot_gym.wrappers.unwrapping import cells_of

_MOST_POLICIES = 5  # that fit side by side


@dataclass
class _Recorder:
    """The meter of one episode, and its own score."""

    envs: Any
    seeds: range
    moments: list[Moment] = field(default_factory=list)

    def add(self, outcomes: Records) -> None:
        cells: Any = cells_of(self.envs)[0]
        self.moments.append(cells.moment())

    def score(self) -> Self:
        return self

    @staticmethod
    def join(parts: Sequence["_Recorder"]) -> list[Moment]:
        return parts[0].moments


def hardest_burst(entries: Sequence[Entry], groups: Groups, seed: int) -> dict[str, list[Moment]]:
    """By policy, the episode in which these entries of one scenario missed most, played again.

    Of a study it has the first run, and of many policies the best.
    """
    later_runs = [label for runs in groups.values() for label in list(runs.values())[1:]]
    shown = [entry for entry in entries if entry.candidate.label not in later_runs]
    best = sorted(entry.score.missed for entry in shown)[:_MOST_POLICIES]
    shown = [entry for entry in shown if entry.score.missed <= best[-1]][:_MOST_POLICIES]
    missed = np.sum([entry.score.episodes["missed"] for entry in shown], axis=0)
    seeds = episode_seeds(len(missed), seed, "test")[missed.argmax() :][:1]
    return {
        entry.candidate.label: score_task(entry.candidate, entry.scenario, seeds, _Recorder)
        for entry in shown
    }
