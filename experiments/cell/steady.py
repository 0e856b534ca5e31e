"""A cell in its steady state at a Poisson rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from nbiot_gym.cell import AccessScenario, CellScenario
from nbiot_gym.cell.settings.checks import MAX_REPORTS
from nbiot_gym.experiments.bench.benchmark import score_task
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.cell.crossing import rate_at, rough_step, step_at
from nbiot_gym.scoring.cell import CellMeter, CellScore
from nbiot_gym.scoring.playing import batches_of
from nbiot_gym.utils.checks import InputError

SPAN = 5.0  # the deadlines in which arrivals count, by default
FEWEST_COUNTED = 200
WARM_UP = 2  # deadlines. No report stays longer than one, so a cell soon forgets that it began empty.
_ROUGH_EPISODES = 24
_TIMINGS = ("arrivals_s", "burst_s", "duration_s")


def has_rate(scenario: CellScenario) -> bool:
    """Whether it is one of `Cell-v0`, whose episodes all have one Poisson process and one deadline."""
    is_timed = any(getattr(scenario, name) is not None for name in _TIMINGS)
    return not (
        is_timed or scenario.is_on_the_hour or scenario.ranged or isinstance(scenario, AccessScenario)
    )


def check_has_rate(scenario: CellScenario) -> None:
    """Refuse a cell that has no steady state."""
    if scenario.is_on_the_hour:
        raise InputError(
            f"Capacity is a Poisson rate, but some traffic of {scenario.name} reports on the hour. Use nbiot-gym plan."
        )
    scenario.check_suits_a_scheduler()
    if given := [name for name in _TIMINGS if getattr(scenario, name) is not None]:
        raise InputError(
            f"Capacity is a Poisson rate, but the reports of {scenario.name} arrive by {given[0]}. Score it with "
            f"cell bench, or give {' '.join(f'--set {name}=None' for name in given)} in place of any other value."
        )
    scenario.check_has_no_range("A capacity")


def reports_per_deadline(scenario: CellScenario, step: int) -> float:
    """At a step of the grid."""
    return rate_at(step) * scenario.most("deadline_s")


def longest_span(scenario: CellScenario, step: int) -> int:
    """The most deadlines that an episode at this step can count, beside its warm-up and its tail."""
    # Each of the three parts is rounded up to whole reports.
    span = math.floor((MAX_REPORTS - 3) / reports_per_deadline(scenario, step)) - WARM_UP - 1
    if span < 1:
        raise InputError(
            f"At {rate_at(step):.3g} reports a second, the {WARM_UP + 2} deadlines of the shortest episode of "
            f"{scenario.name} hold more than the limit of {MAX_REPORTS:,} reports. Lower its deadline_s."
        )
    return span


@dataclass(frozen=True)
class Batch:
    """Episodes that are played side by side, and the reports of each that count."""

    candidate: Candidate
    scenario: CellScenario
    seeds: range
    counted: slice

    def play(self) -> CellScore:
        """Their score."""
        meter = partial(CellMeter, counted=self.counted, covered_only=True)
        score: CellScore = score_task(self.candidate, self.scenario, self.seeds, meter)
        return score


@dataclass(frozen=True)
class Steady:
    """A policy in a cell, to be played on the same seeds at any rate.

    Attributes:
        span: Reports count if they arrive within about this many deadlines after the warm-up, or within
            `longest_span` if that is less.
        play: Where a batch's score comes from.
    """

    candidate: Candidate
    scenario: CellScenario
    seeds: range
    span: float = SPAN
    play: Callable[[Batch], CellScore] = Batch.play
    _played: dict[int, CellScore] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def first_step(self) -> int:
        """That of the scenario's own rate, where a search begins."""
        return step_at(self.scenario.most("rate_per_s"))

    def at(self, step: int) -> CellScore:
        """The score at a step of the grid."""
        if step not in self._played:
            self._played[step] = CellScore.join([self.play(batch) for batch in self.batches(step)])
        return self._played[step]

    def batches(self, step: int) -> list[Batch]:
        """The episodes at a step. Arrivals go on until each counted report has met its fate."""
        per_deadline = reports_per_deadline(self.scenario, step)
        span = min(self.span, longest_span(self.scenario, step))
        warm_up = math.ceil(WARM_UP * per_deadline)
        end = warm_up + max(FEWEST_COUNTED, math.ceil(span * per_deadline))
        loaded = self.scenario.replace(
            devices=None, rate_per_s=rate_at(step), reports=end + math.ceil(per_deadline)
        )
        return [
            Batch(self.candidate, loaded, seeds, slice(warm_up, end))
            for seeds in batches_of(loaded, self.seeds)
        ]

    def briefly(self) -> "Steady":
        """The same on few episodes."""
        return replace(self, seeds=self.seeds[:_ROUGH_EPISODES])

    def rough_step(self) -> int:
        """A step near the capacity."""
        return rough_step(lambda step: self.briefly().at(step).missed, self.first_step)
