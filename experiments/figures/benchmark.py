"""Figures of a benchmark and of training."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nbiot_gym.experiments.figures.style import COLOURS, figure, plain_log_axis
from nbiot_gym.experiments.results import Row


def draw_costs(axes: Any, rows: Sequence[Row]) -> None:
    """A bar for each policy of one scenario, the cheapest on top."""
    rows = sorted(rows, key=lambda row: -row["cost"])
    costs = [row["cost"] for row in rows]
    errors = [[abs(row["cost_ci95"][end] - row["cost"]) for row in rows] for end in (0, 1)]
    colours = [COLOURS[1] if row["policy"] == row["versus"] else COLOURS[0] for row in rows]
    bars = axes.barh(range(len(rows)), costs, xerr=errors, color=colours, capsize=2)
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set_yticks(range(len(rows)), [row["policy"] for row in rows])
    axes.set_xlabel("Cost (multiples of the Shannon limit), with 95% interval")
    axes.set_title(f"{rows[0]['scenario']}, {rows[0]['mode']}")
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)


def plot_costs(path: Path, rows: Sequence[Row]) -> None:
    with figure(path, (6, 1.2 + 0.28 * len(rows))) as drawn:
        draw_costs(drawn.subplots(), rows)


def plot_demo(path: Path, rows: Sequence[Row], curve: Sequence[Row], luts_cost: float) -> None:
    with figure(path, (10, 3.6)) as drawn:
        learning, costs = drawn.subplots(1, 2)
        steps, cost = [point["steps"] / 1e6 for point in curve], [point["cost"] for point in curve]
        learning.plot(steps, cost, color=COLOURS[0], marker="o", label="ppo")
        learning.axhline(luts_cost, color=COLOURS[1], linestyle="--", label="luts")
        learning.set(
            xlabel="Training steps (millions)", ylabel="Cost on tuning episodes", title="Learning curve"
        )
        learning.set_xscale("symlog", linthresh=0.1)
        learning.set_xlim(-0.005, None)
        plain_log_axis(learning.xaxis)
        learning.legend()
        draw_costs(costs, rows)
