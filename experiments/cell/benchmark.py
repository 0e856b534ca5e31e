"""Scoring a cell's policies on paired episodes."""

from collections.abc import Callable, Sequence
from functools import partial

from nbiot_gym.experiments.cell.contenders import Contest, batches
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.workers import Workers
from nbiot_gym.scoring import bootstrap_ci95
from nbiot_gym.scoring.cell import CellScore
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.utils.checks import check_integer

MAX_EPISODES = 1_000_000


def scoring_seeds(seed: int, episodes: int) -> range:
    """The seeds of test episodes. An interval takes two at least."""
    first = first_episode_seed(seed, "test")
    return range(first, first + check_integer("episodes", episodes, 2, MAX_EPISODES))


def run(
    contests: Sequence[Contest],
    episodes: int,
    seed: int,
    workers: Workers,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Row]:
    """A row for each cell and policy, with its paired difference from the contest's `versus`."""
    seeds = scoring_seeds(seed, episodes)
    tasks = [
        partial(contender.play, contest.scenario, part)
        for contest in contests
        for contender in contest.contenders
        for part in batches(contest.scenario, seeds)
    ]
    parts = iter(workers.map(tasks, on_progress))
    rows: list[Row] = []
    for contest in contests:
        scores = {
            contender.label: CellScore.join([next(parts) for _ in batches(contest.scenario, seeds)])
            for contender in contest.contenders
        }
        rows += [
            {**contest.key(one), **_measured(scores[one.label], contest.versus, scores[contest.versus])}
            for one in contest.contenders
        ]
    return rows


def _measured(score: CellScore, versus: str, reference: CellScore) -> Row:
    differences = score.episodes["missed"] - reference.episodes["missed"]
    low, high = bootstrap_ci95(differences)
    return {
        "missed": score.missed,
        "missed_ci95": list(score.missed_ci95),
        "versus": versus,
        "missed_difference": float(differences.mean()),
        "missed_difference_ci95": [low, high],
        "verdict": "win" if high < 0 else "loss" if low > 0 else "tie",
    } | score.means()
