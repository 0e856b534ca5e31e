"""Writing a benchmark's details: tables by SNR and by episode, plots and TensorBoard events."""

from collections.abc import Sequence
from pathlib import Path

from nbiot_gym.agents import events
from nbiot_gym.experiments.bench.benchmark import Entry
from nbiot_gym.experiments.bench.pooling import Groups, pooled, study_labels
from nbiot_gym.experiments.output.figures import benchmark as figures
from nbiot_gym.experiments.output.results import file_safe, save_rows
from nbiot_gym.experiments.output.rows import Row, by_board, policy_label
from nbiot_gym.luts import Grants
from nbiot_gym.scoring.link import action_counts, score_scalars
from nbiot_gym.scoring.playing import episode_batches
from nbiot_gym.utils.csv_output import csv_text

_EPISODE_COLUMNS = {
    "cost": "cost",
    "lost": "loss_rate",
    "ru": "ru_per_block",
    "transmissions": "transmissions_per_block",
}


def write_details(
    folder: Path,
    entries: Sequence[Entry],
    rows: Sequence[Row],
    by_snr: Sequence[Row],
    groups: Groups | None = None,
) -> None:
    """Write the tables by SNR and by grant, each leaderboard's plots, and TensorBoard events into `folder`.

    The plots show each of `groups` as its mean over seeds.
    """
    groups = groups or {}
    grants = [row for entry in entries for row in _grant_rows(entry)]
    save_rows(folder / "by-snr.csv", by_snr)
    save_rows(folder / "grants.csv", grants)
    means = pooled(rows, groups, "cost", "scenario", "mode")
    boards, runs_of, grants_of = by_board(means), by_board(rows), by_board(grants)
    by_snr_of = by_board(pooled(by_snr, groups, "cost", "scenario", "mode", "snr_db"))
    if len(boards) > 1:
        figures.plot_overview(folder / "all-scenarios", means)
    for key, own in boards.items():
        name = file_safe("-".join(key))
        figures.plot_costs(folder / f"{name}-cost", own)
        figures.plot_cost_against_snr(folder / f"{name}-cost-against-snr", own, by_snr_of[key])
        figures.plot_latency(folder / f"{name}-latency", own)
        figures.plot_energy(folder / f"{name}-energy", own)
        figures.plot_frontier(folder / f"{name}-frontier", own)
        figures.plot_grants(
            folder / f"{name}-grants", _at_study_cost(runs_of[key], own, groups), grants_of[key]
        )
    for entry in entries:
        _write_events(folder / "tensorboard", entry)


def _at_study_cost(runs: Sequence[Row], means: Sequence[Row], groups: Groups) -> list[Row]:
    """Grants have no mean, so each run keeps its panel. It ranks where its study does."""
    labels, cost_of = study_labels(groups), {row["policy"]: row["cost"] for row in means}
    return [{**run, "cost": cost_of[labels.get(run["policy"], run["policy"])]} for run in runs]


def _grant_rows(entry: Entry) -> list[Row]:
    link = entry.scenario.link
    first_ru = Grants(link, entry.scenario.tbs).first_ru
    return [
        entry.key | row | {"ru_if_first": int(first_ru[row["itbs"], link.repetitions.index(row["nr"])])}
        for row in entry.score.tally.usual_grants()
    ]


def _write_events(folder: Path, entry: Entry) -> None:
    """Totals at step 0, and under `by_snr/` a curve whose step is the SNR in dB."""
    run = (
        folder
        / file_safe(f"{entry.scenario.name}-{entry.scenario.mode}")
        / file_safe(policy_label(entry.key))
    )
    score = entry.score
    totals = {f"score/{name}": value for name, value in score.tally.metrics().items() if value is not None}
    points = {
        int(row.pop("snr_db")): {f"by_snr/{name}": value for name, value in row.items() if value is not None}
        for row in score.tally.by_snr()
    }
    points[0] = totals | score_scalars(score, entry.scenario.blocks)  # the middle of a bin is never 0
    events.write_events(run, points, {0: action_counts(score)})


def write_episodes(file: Path, entries: Sequence[Entry], seed: int) -> None:
    """Write a CSV row for each policy and episode, with the seed that `reset` takes to replay it.

    `seed` is the benchmark's. There can be millions of rows, so they are written a batch at a time.
    """
    with file.open("wb") as stream:
        for entry in entries:
            episodes = entry.score.episodes
            batches = episode_batches(len(episodes), seed, "test")
            for seeds in batches:
                first = seeds.start - batches[0].start
                rows = [
                    entry.key
                    | {"episode": index, "episode_seed": episode_seed}
                    | {column: float(episodes[field][index]) for field, column in _EPISODE_COLUMNS.items()}
                    for index, episode_seed in enumerate(seeds, first)
                ]
                text = csv_text(rows)
                stream.write((text.partition("\n")[2] if stream.tell() else text).encode())
