"""Figures of a cell's benchmark and capacity."""

from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from nbiot_gym.experiments.output.figures.benchmark import (
    draw_bars,
    error_bars,
    names_in,
    policy_line,
    wrapped_title,
)
from nbiot_gym.experiments.output.figures.style import COLOURS, HATCHES, figure, plain_log_axis, span_axis
from nbiot_gym.experiments.output.rows import Row, column, grouped
from nbiot_gym.scoring.cell import CAUSES

_MISSED_TICKS = (0, 0.5, 1, 2, 5, 10, 30, 100)


def _size_in(rows: Sequence[Row]) -> tuple[float, float]:
    return 6.5 + names_in(rows), 1.5 + 0.26 * len(rows)


def plot_missed(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's missed reports, split by cause, the fewest on top."""
    rows = sorted(rows, key=itemgetter("missed"))
    with figure(path, _size_in(rows)) as drawn:
        axes = drawn.subplots()
        draw_bars(axes, rows, [0] * len(rows))
        places, left = np.arange(len(rows)), np.zeros(len(rows))
        for cause, colour, hatch in zip(reversed(CAUSES), COLOURS, HATCHES, strict=False):
            widths = 100 * column(rows, cause)
            axes.barh(places, widths, left=left, color=colour, hatch=hatch, label=cause.replace("_", " "))
            left = left + widths
        axes.errorbar(
            left, places, xerr=100 * error_bars(rows, "missed"), fmt="none", color="black", capsize=2
        )
        axes.set(xlabel="Missed reports (%), with 95% interval", xlim=(0, None))
        drawn.legend(loc="outside lower center", ncols=len(CAUSES))


def plot_delay_and_energy(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's latency and energy, in the order of `plot_missed`."""
    rows = sorted(rows, key=itemgetter("missed"))
    with figure(path, _size_in(rows)) as drawn:
        left, right = drawn.subplots(1, 2, sharey=True)
        for axes, name, label in (
            (left, "latency_ms", "Latency of a delivered report (s)"),
            (right, "energy_mj", "Energy of a report (J)"),
        ):
            bars = draw_bars(axes, rows, [(row[name] or 0) / 1000 for row in rows])
            texts = ["none" if row[name] is None else f"{row[name] / 1000:.3g}" for row in rows]
            axes.bar_label(bars, texts, padding=3)
            axes.set(xlabel=label, title="")
            axes.margins(x=0.2)
        drawn.suptitle(wrapped_title(rows))


def plot_capacity(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's capacity and its limit, the highest on top."""
    rows = sorted(rows, key=itemgetter("reports_per_s"), reverse=True)
    with figure(path, _size_in(rows)) as drawn:
        axes = drawn.subplots()
        bars = draw_bars(
            axes, rows, [row["reports_per_s"] for row in rows], error_bars(rows, "reports_per_s")
        )
        axes.bar_label(bars, [f"{row['reports_per_s']:.2f}, {row['limited_by']}" for row in rows], padding=3)
        axes.margins(x=0.45)
        axes.set(xlabel="Capacity (reports a second), with 95% interval and what limits it", xlim=(0, None))


def plot_missed_against_rate(path: Path, by_rate: Sequence[Row], limit: float) -> None:
    """Save the rates that each search measured, and the limit that they cross."""
    with figure(path, (6.5 + names_in(by_rate), 4)) as drawn:
        axes = drawn.subplots()
        for own in grouped(by_rate, "policy").values():
            axes.errorbar(
                column(own, "rate_per_s"),
                100 * column(own, "missed"),
                100 * error_bars(own, "missed"),
                capsize=2,
                **policy_line(own[0]),
            )
        axes.axhline(100 * limit, color="black", linewidth=0.8)
        axes.set_yscale("symlog", linthresh=200 * limit, linscale=2)
        span_axis(axes.xaxis, column(by_rate, "rate_per_s"))
        plain_log_axis(axes.yaxis)
        most = 100 * max(limit, column(by_rate, "missed_ci95").max())
        axes.set_yticks(_MISSED_TICKS)
        axes.set_ylim(-5 * limit, 1.05 * min(tick for tick in _MISSED_TICKS if tick >= most))
        axes.set(xlabel="Reports a second", ylabel="Missed reports (%), with 95% interval")
        axes.set_title(wrapped_title(by_rate))
        drawn.legend(loc="outside right upper")
