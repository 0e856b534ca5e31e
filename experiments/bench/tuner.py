"""The search for a policy's best parameters, in any kind of environment."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from nbiot_gym.experiments.bench.candidates import Candidate
from nbiot_gym.scoring.kinds import AnyScenario

_TRIALS_PER_PARAMETER = 50
_FEWEST_SCAN_POINTS = 4
_SCAN_STRIDE = 12  # grid points
_MOVES_PER_TRIAL = 20  # a move may land on a point already tried, so the moves need a limit of their own
_SHORTEST_REACH = 1.2  # a move's standard deviation, in grid points
_AXES_PER_MOVE = 1.5  # on average

Point = tuple[int, ...]
Space = Mapping[str, Sequence[Any]]  # the values to try for each parameter


@dataclass(frozen=True)
class Trial:
    """A named policy with its parameters.

    Attributes:
        score: What they did, once a `Tuner` has played them.
        cost: What the tuner made of that score.
        count: How many settings were played to find these.
    """

    policy: str
    parameters: Mapping[str, Any]
    score: Any = None
    cost: float = math.inf
    count: int = 0

    def candidate(self, scenario: AnyScenario) -> Candidate:
        """The policy, with these parameters in that scenario."""
        return Candidate(self.policy, self.policy).with_parameters(scenario, self.parameters)


@dataclass(frozen=True)
class Tuner:
    """Plays every trial on the same episodes.

    Attributes:
        cost_of: Gives the number to lower, from a score.
        candidate: What plays a trial's parameters, if not just its policy: one with a wrapper, say.
    """

    scenario: AnyScenario
    seeds: range
    cost_of: Callable[[Any], float]
    candidate: Candidate | None = None

    def played(self, trial: Trial) -> Trial:
        """The trial with its score and cost."""
        candidate = self.candidate or trial.candidate(self.scenario)
        score = candidate.with_parameters(self.scenario, trial.parameters).score(self.scenario, self.seeds)
        return replace(trial, score=score, cost=self.cost_of(score), count=1)

    def searched(self, start: Trial, space: Space, trials: int, seed: int, scans: bool = True) -> Trial:
        """The best of at most `trials` settings, beginning near `start`. A good start needs no `scans`."""

        @cache
        def trial_at(point: Point) -> Trial:
            values = {name: axis[index] for (name, axis), index in zip(space.items(), point, strict=True)}
            return self.played(Trial(start.policy, {**start.parameters, **values}))

        first = tuple(_nearest_index(axis, start.parameters.get(name)) for name, axis in space.items())
        sizes = [len(axis) for axis in space.values()]
        best = _minimise(lambda point: trial_at(point).cost, first, sizes, trials, seed, scans)
        return replace(trial_at(best), count=trial_at.cache_info().currsize)


def _nearest_index(axis: Sequence[Any], value: float | str | None) -> int:
    """Where on the axis a value lies. None leaves the choice to the policy, and stands for the middle."""
    if isinstance(value, str):
        return axis.index(value)
    return len(axis) // 2 if value is None else int(np.abs(np.subtract(axis, value)).argmin())


def _minimise(
    cost: Callable[[Point], float], start: Point, sizes: Sequence[int], trials: int, seed: int, scans: bool
) -> Point:
    """Every point of a small grid; on a large one, a coarse scan along each axis, the longest first, and then
    a (1+1) evolution strategy with ever shorter steps."""
    if math.prod(sizes) <= trials:
        return min([start, *itertools.product(*map(range, sizes))], key=cost)
    trials = min(trials, _TRIALS_PER_PARAMETER * len(sizes))
    generator = np.random.default_rng(seed)
    best = start
    tried = {start}
    longest_first = np.argsort(sizes, kind="stable")[::-1].tolist()
    for axis in [*longest_first, longest_first[0]] if scans else []:
        count = max(_FEWEST_SCAN_POINTS, sizes[axis] // _SCAN_STRIDE)
        places = np.linspace(0, sizes[axis] - 1, count).round().astype(int).tolist()
        scan = [(*best[:axis], place, *best[axis + 1 :]) for place in places][: trials - len(tried)]
        tried.update(scan)
        best = min([best, *scan], key=cost)
    move = np.zeros(len(sizes), dtype=int)
    for _ in range(_MOVES_PER_TRIAL * trials):
        if len(tried) >= trials:
            break
        while not move.any():
            reach = np.maximum(np.sqrt(sizes) * (1 - len(tried) / trials), _SHORTEST_REACH)
            moving = generator.random(len(sizes)) < _AXES_PER_MOVE / len(sizes)
            move = np.rint(generator.normal(size=len(sizes)) * reach * moving).astype(int)
        point = tuple(np.clip(np.add(best, move), 0, np.subtract(sizes, 1)).tolist())
        tried.add(point)
        if cost(point) < cost(best):
            best = point  # and the same move is tried again
        else:
            move[:] = 0
    return best
