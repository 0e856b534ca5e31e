"""A search for settings that hold more devices.

Optuna proposes a round of settings at a time, and workers rate each on a few tuning episodes. The best are rated
again on more. A rating is a pure function and is stored, so a search that starts again replays to where it was.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import optuna

from nbiot_gym.cell import CellScenario
from nbiot_gym.experiments.cell.crossing import (
    IDLE_STEP,
    MISSED_LIMIT,
    STEPS_PER_DOUBLING,
    crossing_per_s,
    rough_step,
    worst_share,
)
from nbiot_gym.experiments.cell.resuming import digest
from nbiot_gym.experiments.plan import capacity
from nbiot_gym.experiments.plan.capacity import Capacity
from nbiot_gym.experiments.plan.playing import Loads
from nbiot_gym.experiments.plan.space import Fields, Space
from nbiot_gym.experiments.workers import Job, Workers
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.utils import files
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError

KIND = "rating of settings"

_ROUNDS = 16
_SMALLEST_ROUND = 4
_ASKS_FOR_A_TRIAL = 20  # since most settings at random are not legal together
_FINALISTS = 6
_FINAL_SHARE = 0.5  # of a plan's reports
_WELL_BELOW_STEPS = STEPS_PER_DOUBLING // 2
_STEPS_TO_DOUBLE_MISSES = 4  # about, beyond a capacity
_NARROW_RATIO = 20  # of the share missed to the limit. Beyond it, that share says little of the capacity.
_ILLEGAL = IDLE_STEP - 200.0


def checked_work(site: CellScenario, seed: int, reports: int | None, trials: int) -> str:
    """A digest of all that decides a search. Refuses a cell in which a search would mislead."""
    if not site.is_simulated:
        raise InputError(
            'With ideal control, fewer repetitions cost nothing. To search, use base = "town" or "deep".'
        )
    return digest(site.describe(), seed, reports, trials, files.versions("optuna"))


def best_settings(
    own: Capacity,
    seed: int,
    trials: int,
    folder: Path,
    workers: Workers,
    on_progress: Callable[[int, int], None],
) -> tuple[Fields, Capacity]:
    """The fields to change, and their capacity on the episodes of `own`, which the search never meets.

    If they hold no more devices there, it gives no fields and `own`. `folder` keeps the ratings.
    """
    if not own.loads.fleet.covered:
        return {}, own
    search = _Search(own, seed, trials, folder, on_progress)
    on_progress(0, 1)
    workers.run_rounds(search.rounds())
    rating, fields = search.winner()
    found = capacity.search(_with(own.loads, fields), max(round(rating), IDLE_STEP)) if fields else own
    on_progress(1, 1)
    return (fields, found) if found.devices > own.devices else ({}, own)


def level_limits(own: Capacity) -> Floats:
    """The most that each level may miss. A class's target alone could hide that deep devices are given up."""
    missed = capacity.lot_shares(own.loads.at(own.step), "missed", over=1).mean(axis=1)
    return np.asarray(missed + max(one.missed_target for one in own.loads.classes))


def rate(loads: Loads, limits: Floats, first_step: int, may_estimate: bool = False) -> float:
    """The capacity as a step of the grid, with each level within its limit too.

    Optuna goes by rank, so with `may_estimate`, settings that fail narrowly well below `first_step` are rated by how
    much they miss there. Those that fail in an idle cell always are, so that a search can climb out of them.
    """
    curve: dict[int, float] = {}

    def worst(step: int) -> float:
        tally = loads.at(step)
        by_level = capacity.lot_shares(tally, "missed", over=1) * MISSED_LIMIT / limits[:, None]
        curve[step] = worst_share(np.concatenate([capacity.strain(loads, tally), by_level]))
        return curve[step]

    step = max(first_step - _WELL_BELOW_STEPS, IDLE_STEP)
    if not (may_estimate and 1 < worst(step) / MISSED_LIMIT < _NARROW_RATIO):
        step = rough_step(worst, step)
        if step > IDLE_STEP or worst(step) <= MISSED_LIMIT:
            steps = sorted(curve)
            return STEPS_PER_DOUBLING * math.log2(
                crossing_per_s(steps, np.array([curve[one] for one in steps]))
            )
    return step - _STEPS_TO_DOUBLE_MISSES * math.log2(curve[step] / MISSED_LIMIT)


class _Search:
    """The trials and the final of one search."""

    def __init__(
        self, own: Capacity, seed: int, trials: int, folder: Path, on_progress: Callable[[int, int], None]
    ) -> None:
        self._own, self._trials, self._folder, self._on_progress = own, trials, folder, on_progress
        self._space = Space(own.loads.fleet.cell)
        self._tuning = replace(own.loads, first_seed=first_episode_seed(seed, "tune"), threads=1)
        self._level_limits = level_limits(own)
        self._round = max(math.ceil(trials / _ROUNDS), _SMALLEST_ROUND)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, constant_liar=True)
        self._study = optuna.create_study(sampler=sampler, direction="maximize")
        self._ratings: list[tuple[float, Fields]] = []
        self._finals: dict[int, float] = {}

    def winner(self) -> tuple[float, Fields]:
        """Once the rounds are over, the best rating of the final, and its settings."""
        index = max(sorted(self._finals), key=self._finals.__getitem__)
        return self._finals[index], self._finalists()[index]

    def rounds(self) -> Iterator[list[Job]]:
        """Each depends on the ratings of those before it."""
        for choice in self._space.first_tries():
            self._study.enqueue_trial(dict(choice))
        while len(self._ratings) < self._trials:
            asked = self._ask(min(self._round, self._trials - len(self._ratings)))
            if not asked:
                break
            ratings: dict[int, float] = {}
            yield self._jobs([fields for _, fields in asked], capacity.BRIEF_SHARE, ratings)
            for index, (trial, fields) in enumerate(asked):  # in this order, whichever came back first
                self._study.tell(trial, ratings[index])
                self._ratings.append((ratings[index], fields))
        yield self._jobs(self._finalists(), _FINAL_SHARE, self._finals)

    def _ask(self, count: int) -> list[tuple[optuna.Trial, Fields]]:
        """Up to this many legal settings that have no rating yet."""
        asked: list[tuple[optuna.Trial, Fields]] = []
        for _ in range(_ASKS_FOR_A_TRIAL * count):
            trial = self._study.ask()
            choice = {
                name: trial.suggest_int(name, 0, len(one) - 1) for name, one in self._space.values.items()
            }
            fields = self._space.fields(choice)
            if fields is None:
                self._study.tell(trial, _ILLEGAL)
            elif any(fields == other for _, other in (*asked, *self._ratings)):
                self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
            else:
                asked.append((trial, fields))
            if len(asked) == count:
                break
        return asked

    def _finalists(self) -> list[Fields]:
        """The cell's own settings, and the best rated."""
        return [{}, *(fields for _, fields in sorted(self._ratings, key=lambda one: -one[0])[:_FINALISTS])]

    def _jobs(self, settings: list[Fields], share: float, ratings: dict[int, float]) -> list[Job]:
        """They fill `ratings`, by the index of their settings."""
        first_step = round(max([self._own.step, *(rating for rating, _ in self._ratings)]))

        def job(index: int, fields: Fields) -> Job:
            file = self._folder / f"{digest(fields, share, first_step)}.json"
            if (rating := _stored(file)) is None:
                rating = yield partial(
                    rate,
                    _with(self._tuning, fields).briefly(share),
                    self._level_limits,
                    first_step,
                    share < _FINAL_SHARE,
                )
                files.save_json(
                    file, KIND, {"versions": files.versions(), "fields": fields, "rating": rating}
                )
            ratings[index] = rating
            weight = _FINAL_SHARE / capacity.BRIEF_SHARE
            done = len(self._ratings) + len(ratings) * share / capacity.BRIEF_SHARE
            self._on_progress(round(done), round(self._trials + weight * (_FINALISTS + 2)))

        return [job(index, fields) for index, fields in enumerate(settings)]


def _with(loads: Loads, fields: Fields) -> Loads:
    return replace(loads.in_cell(loads.fleet.cell.replace(**fields)), on_played=None)


def _stored(file: Path) -> float | None:
    if not file.exists():
        return None
    try:
        return float(files.load_json(file, KIND)["rating"])
    except (InputError, KeyError, TypeError, ValueError):
        warnings.warn(f"{file} is damaged, so its settings are rated again.", stacklevel=1)
        return None
