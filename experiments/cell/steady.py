"""A cell in its steady state at a Poisson rate."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from nbiot_gym.cell import CellScenario
from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.experiments.cell.crossing import rate_at, rough_step, step_at
from nbiot_gym.scoring.cell import CellMeter, CellScore
from nbiot_gym.utils.checks import InputError

SPAN = 5.0  # the deadlines in which arrivals count, by default
_WARM_UP = 2  # deadlines. No report stays longer than one, so a cell soon forgets that it began empty.
_FEWEST_COUNTED = 200
_ROUGH_EPISODES = 24


def has_rate(scenario: CellScenario) -> bool:
    """Whether its reports are a Poisson process."""
    return scenario.burst_s is None and scenario.arrivals_s is None


def check_has_rate(scenario: CellScenario) -> None:
    """Refuse a cell that has no steady state."""
    if not has_rate(scenario):
        name = "burst_s" if scenario.arrivals_s is None else "arrivals_s"
        raise InputError(
            f"Capacity is a Poisson rate, but the reports of {scenario.name} arrive by {name}. "
            f"Score it with cell bench, or add --set {name}=None."
        )


@dataclass(frozen=True)
class Steady:
    """A policy in a cell, to be played on the same seeds at any rate.

    Attributes:
        span: Reports count if they arrive within about this many deadlines after the warm-up.
    """

    candidate: Candidate
    scenario: CellScenario
    seeds: range
    span: float = SPAN
    _played: dict[int, CellScore] = field(default_factory=dict, init=False, repr=False, compare=False)

    def at(self, step: int) -> CellScore:
        """The score at a step of the grid. Arrivals go on until each counted report has met its fate."""
        if step not in self._played:
            self._played[step] = self._play(step)
        return self._played[step]

    def _play(self, step: int) -> CellScore:
        per_deadline = rate_at(step) * self.scenario.deadline_s
        warm_up = math.ceil(_WARM_UP * per_deadline)
        end = warm_up + max(_FEWEST_COUNTED, math.ceil(self.span * per_deadline))
        loaded = self.scenario.replace(rate_per_s=rate_at(step), reports=end + math.ceil(per_deadline))
        score: CellScore = self.candidate.score(
            loaded, self.seeds, partial(CellMeter, counted=slice(warm_up, end))
        )
        return score

    def briefly(self) -> "Steady":
        """The same on few episodes."""
        return replace(self, seeds=self.seeds[:_ROUGH_EPISODES])

    def rough_step(self) -> int:
        """A step near the capacity."""
        return rough_step(lambda step: self.briefly().at(step).missed, step_at(self.scenario.rate_per_s))
