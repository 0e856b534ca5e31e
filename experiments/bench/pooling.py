"""A study's runs as one row of results: their mean, with an interval that covers the luck of the seeds."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbiot_gym.experiments.output.rows import Row, by_board, column, grouped, verdict

Groups = dict[str, dict[int, str]]  # a group's name: its runs' labels by seed


def seed_margin(values: Sequence[float]) -> float:
    """Half the 95% interval of a mean over seeds. Student's t holds for few of them, where a bootstrap does not."""
    from scipy.special import stdtrit

    return float(stdtrit(len(values) - 1, 0.975) * statistics.stdev(values) / math.sqrt(len(values)))


def widened(value: float, interval: Sequence[float], margin: float, lowest: float = -math.inf) -> list[float]:
    """The interval around `value` with a further, independent error, which adds to each side in squares."""
    low, high = interval
    return [max(value - math.hypot(value - low, margin), lowest), value + math.hypot(high - value, margin)]


def study_label(name: str, runs: Mapping[int, str]) -> str:
    """What leaderboards call a group. A list of all its runs would not fit a figure."""
    short = name if name.endswith("*") else f"{next(iter(runs.values()))}, ..."
    return f"{short} (mean of {len(runs)} seeds)"


def study_labels(groups: Groups) -> dict[str, str]:
    """By a run's label, that of its study."""
    return {run: study_label(name, runs) for name, runs in groups.items() for run in runs.values()}


def _mean(values: Sequence[Any]) -> Any:
    """Of numbers or intervals, leaving out None. Of anything else, the most frequent."""
    given = [value for value in values if value is not None]
    if not given:
        return None
    if isinstance(given[0], list):
        return [_mean(ends) for ends in zip(*given, strict=True)]
    if isinstance(given[0], bool | str):
        return statistics.mode(given)
    mean = statistics.mean(given)
    return round(mean) if isinstance(given[0], int) else float(mean)


def by_study(rows: Sequence[Row], groups: Groups, *keys: str) -> dict[Any, list[Row]]:
    """The rows by the columns `keys` and their policy, with a study's label in place of each of its runs'."""
    labels = study_labels(groups)
    named = [{**row, "policy": labels.get(row["policy"], row["policy"])} for row in rows]
    return grouped(named, *keys, "policy")


def pooled(rows: Sequence[Row], groups: Groups, metric: str, *keys: str) -> list[Row]:
    """The rows, with the mean of each study's runs in place of those, wherever they agree in the columns `keys`.

    The intervals of `metric` and of its difference then cover the seeds as well as the episodes.
    """
    means: list[Row] = []
    for runs in by_study(rows, groups, *keys).values():
        mean = {name: _mean([run[name] for run in runs]) for name in runs[0]}
        mean["runs"] = len(runs)
        for name, lowest in ((metric, 0), (f"{metric}_difference", -math.inf)):
            if len(runs) > 1 and f"{name}_ci95" in mean:
                margin = seed_margin([run[metric] for run in runs])
                mean[f"{name}_ci95"] = widened(mean[name], mean[f"{name}_ci95"], margin, lowest)
        means.append(mean)
    return means


def leaderboard(rows: Sequence[Row], groups: Groups, metric: str) -> list[Row]:
    """A benchmark's rows with each study as one. If the reference is a run, its whole study takes its place.

    Without a study it is empty, as the rows themselves serve.
    """
    if not groups:
        return []
    labels = study_labels(groups)
    difference = f"{metric}_difference"
    ranking: list[Row] = []
    for own in by_board(rows).values():
        means = pooled(own, groups, metric)
        if study := labels.get(own[0]["versus"]):
            runs = [row for row in own if labels.get(row["policy"]) == study]
            means = [{**row, **_against_study(row, study, runs, metric)} for row in means]
        ranking += [
            {**row, "verdict": verdict(*row[f"{difference}_ci95"])} if "verdict" in row else row
            for row in means
        ]
    return ranking


def _against_study(row: Row, study: str, runs: Sequence[Row], metric: str) -> Row:
    """The columns of a difference from one of these runs, moved to their mean."""
    name = f"{metric}_difference"
    if row["policy"] == study:
        return {"versus": study, name: 0.0, f"{name}_ci95": [0.0, 0.0]}
    shift = float(column(runs, name).mean())
    interval = np.subtract(row[f"{name}_ci95"], shift).tolist()
    margin = seed_margin([run[metric] for run in runs])
    return {
        "versus": study,
        name: row[name] - shift,
        f"{name}_ci95": widened(row[name] - shift, interval, margin),
    }
