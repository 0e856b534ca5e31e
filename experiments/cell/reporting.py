"""A cell's results as a folder: the findings in words, the plots, the tables and the HTML report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nbiot_gym.experiments.cell.columns import COLUMNS
from nbiot_gym.experiments.cell.crossing import MISSED_LIMIT
from nbiot_gym.experiments.output import results
from nbiot_gym.experiments.output.figures import cell as figures
from nbiot_gym.experiments.output.findings import leaders, ranking
from nbiot_gym.experiments.output.results import file_safe
from nbiot_gym.experiments.output.rows import Row, board_title, by_board
from nbiot_gym.experiments.output.units import Quantity, rounded_texts

_MISSED = Quantity("missed", "share of missed reports", "%", scale=100)
_CAPACITY = Quantity("reports_per_s", "capacity", " reports a second", highest=True)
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
        devices, _, _ = rounded_texts(
            best["devices"], [3600 * every_hours * end for end in best["reports_per_s_ci95"]]
        )
        sentences = [
            ranking(rows, _CAPACITY),
            f"{best['policy']} serves about {devices} devices that report every {every_hours:g} h.",
            f"{_LIMITS[best['limited_by']]}.",
        ]
    return f"On {board_title(rows)}: {' '.join([*sentences, *without_capacity(rows)])}"


def publish_bench(
    folder: Path,
    rows: Sequence[Row],
    leaderboard: Sequence[Row],
    made_by: Row,
    bursts: Mapping[str, Any] = {},
) -> None:
    """Write the results of `cell bench`.

    Args:
        leaderboard: That of `results.publishing`.
        bursts: What `hardest_burst` gives, by the name of a scenario of `Access-v0`.
    """
    boards = by_board(leaderboard or rows).values()
    findings = [f"On {board_title(own)}: {ranking(own, _MISSED)}" for own in boards]
    with results.publishing(
        folder, rows, "cell benchmark", made_by, findings=findings, columns=COLUMNS, leaderboard=leaderboard
    ) as draft:
        for own in boards:
            name = file_safe(own[0]["scenario"])
            figures.plot_missed(draft / f"{name}-missed", own)
            figures.plot_delay_and_energy(draft / f"{name}-time-and-joules", own)
        for name, moments in bursts.items():
            figures.plot_burst(draft / f"{file_safe(name)}-over-time", name, moments)


def publish_capacity(
    folder: Path, rows: Sequence[Row], leaderboard: Sequence[Row], by_rate: Sequence[Row], made_by: Row
) -> None:
    """Write the results of `cell capacity`."""
    boards, curves = by_board(leaderboard or rows), by_board(by_rate)
    findings = [_capacity_finding(own, made_by["every_hours"]) for own in boards.values()]
    with results.publishing(
        folder, rows, "cell capacity", made_by, findings=findings, columns=COLUMNS, leaderboard=leaderboard
    ) as draft:
        results.save_rows(draft / "by-rate.csv", by_rate)
        for key, own in boards.items():
            name = file_safe(own[0]["scenario"])
            figures.plot_capacity(draft / f"{name}-capacity", own)
            figures.plot_missed_against_rate(draft / f"{name}-missed-against-rate", curves[key], MISSED_LIMIT)
