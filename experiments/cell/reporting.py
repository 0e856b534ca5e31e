"""A cell's results as a folder: the findings in words, the plots, the tables and the HTML report."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nbiot_gym.experiments.cell.columns import COLUMNS
from nbiot_gym.experiments.cell.crossing import MISSED_LIMIT
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.figures import cell as figures
from nbiot_gym.experiments.output.findings import leaders, ranking
from nbiot_gym.experiments.output.results import file_safe
from nbiot_gym.experiments.output.rows import Row, board_title, by_board

_MISSED_ALONE = {
    "deadline": "because deep devices cannot finish by the deadline",
    "releases": "because it releases them",
    "lost blocks": "because it loses blocks",
    "random access": "because random access fails",
}
_LIMITS = {
    "uplink": "The uplink limits it",
    "downlink": "The downlink, which carries the control channel, limits it",
    "random access": "Random access limits it",
    "deadline": "The deadline of deep devices limits it",
    "releases": "Its own releases limit it",
    "lost blocks": "Lost blocks limit it",
}


def without_capacity(rows: Sequence[Row]) -> list[str]:
    """A sentence for each policy that misses too many reports at any load."""
    return [
        f"{row['policy']} has no capacity: even in an idle cell it misses {row['idle_missed']:.1%} of reports, "
        f"mostly {_MISSED_ALONE[row['limited_by']]}."
        for row in rows
        if not row["reports_per_s"]
    ]


def _capacity_finding(rows: Sequence[Row], every_hours: float) -> str:
    sentences = []
    if any(row["reports_per_s"] for row in rows):
        best = leaders(rows, "reports_per_s", highest=True)[0]
        sentences = [
            ranking(rows, "reports_per_s", "capacity in reports a second", highest=True),
            f"{best['policy']} serves {best['devices']:,} devices that report every {every_hours:g} h.",
            f"{_LIMITS[best['limited_by']]}.",
        ]
    return f"On {board_title(rows)}: {' '.join([*sentences, *without_capacity(rows)])}"


def _bench_finding(rows: Sequence[Row]) -> str:
    shares = ("missed", "missed_ci95")
    in_percent = [{**row, **{name: np.multiply(row[name], 100) for name in shares}} for row in rows]
    return f"On {board_title(rows)}: {ranking(in_percent, 'missed', 'percentage of missed reports')}"


def publish_bench(folder: Path, rows: Sequence[Row], made_by: Row) -> None:
    """Write the results of `cell bench`."""
    boards = by_board(rows).values()
    findings = [_bench_finding(own) for own in boards]
    with results.publishing(
        folder, rows, "cell benchmark", made_by, findings=findings, columns=COLUMNS
    ) as draft:
        for own in boards:
            name = file_safe(own[0]["scenario"])
            figures.plot_missed(draft / f"{name}-missed", own)
            figures.plot_delay_and_energy(draft / f"{name}-time-and-joules", own)


def publish_capacity(folder: Path, rows: Sequence[Row], by_rate: Sequence[Row], made_by: Row) -> None:
    """Write the results of `cell capacity`."""
    boards, curves = by_board(rows), by_board(by_rate)
    findings = [_capacity_finding(own, made_by["every_hours"]) for own in boards.values()]
    with results.publishing(
        folder, rows, "cell capacity", made_by, findings=findings, columns=COLUMNS
    ) as draft:
        results.save_rows(draft / "by-rate.csv", by_rate)
        for key, own in boards.items():
            name = file_safe(own[0]["scenario"])
            figures.plot_capacity(draft / f"{name}-capacity", own)
            figures.plot_missed_against_rate(draft / f"{name}-missed-against-rate", curves[key], MISSED_LIMIT)
