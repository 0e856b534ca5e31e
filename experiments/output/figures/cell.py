"""Figures of a cell's benchmark and capacity."""

import textwrap
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from nbiot_gym.cell.envs import timeline
from nbiot_gym.cell.envs.timeline_picture import HEIGHTS, LABELS, Timeline
from nbiot_gym.experiments.output.figures.benchmark import (
    draw_bars,
    error_bars,
    names_in,
    policy_line,
    wrapped_title,
)
from nbiot_gym.experiments.output.figures.style import COLOURS, HATCHES, figure, plain_log_axis, span_axis
from nbiot_gym.experiments.output.rows import Row, column, grouped
from nbiot_gym.scoring.access import MISSED_BY_LEVEL
from nbiot_gym.scoring.cell import CAUSES
from nbiot_gym.utils.arrays import Floats

_MISSED_TICKS = (0, 0.5, 1, 2, 5, 10, 30, 100)


def _size_in(rows: Sequence[Row]) -> tuple[float, float]:
    return 6.5 + names_in(rows), 1.5 + 0.26 * len(rows)


def _parts_of_missed(rows: Sequence[Row]) -> dict[str, Floats]:
    if MISSED_BY_LEVEL[0] not in rows[0]:
        return {cause.replace("_", " "): column(rows, cause) for cause in reversed(CAUSES)}
    shares = np.array([[row[name] or 0.0 for row in rows] for name in MISSED_BY_LEVEL])
    parts = shares * column(rows, "missed") / np.maximum(shares.sum(axis=0), 1e-12)
    return {f"part of level {level}": part for level, part in enumerate(parts)}


def plot_missed(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's missed reports, the fewest on top: by cause, or for `Access-v0` by coverage level."""
    rows = sorted(rows, key=itemgetter("missed"))
    with figure(path, _size_in(rows)) as drawn:
        axes = drawn.subplots()
        draw_bars(axes, rows, [0] * len(rows))
        places, left = np.arange(len(rows)), np.zeros(len(rows))
        for (label, shares), colour, hatch in zip(
            _parts_of_missed(rows).items(), COLOURS, HATCHES, strict=False
        ):
            axes.barh(places, 100 * shares, left=left, color=colour, hatch=hatch, label=label)
            left = left + 100 * shares
        axes.errorbar(
            left, places, xerr=100 * error_bars(rows, "missed"), fmt="none", color="black", capsize=2
        )
        for place, row in enumerate(rows):
            end = (100 * row["missed_ci95"][1], place)
            axes.annotate(f"{row['missed']:.2%}", end, (5, 0), textcoords="offset points", va="center")
        axes.margins(x=0.15)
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


def plot_burst(path: Path, scenario: str, moments: Mapping[str, Sequence[timeline.Moment]]) -> None:
    """Save one episode of `Access-v0` under each policy, side by side."""
    with figure(path, (1 + 2.6 * max(len(moments), 2), 6.2)) as drawn:
        panels = drawn.subplots(
            len(HEIGHTS), len(moments), sharex=True, sharey="row", squeeze=False, height_ratios=HEIGHTS
        )
        for own, (policy, played) in zip(panels.T, moments.items(), strict=True):
            Timeline(own).show(played)
            own[0].set_title(f"{textwrap.fill(policy, 28)}\n{played[-1].missed:,} missed", parse_math=False)
        for axes, label in zip(panels[:, 0], LABELS, strict=True):
            axes.set_ylabel(label)
        drawn.align_ylabels()
        reports = max(played[-1].arrived for played in moments.values())
        drawn.suptitle(f"The hardest episode of {scenario}: {reports:,} reports", parse_math=False)
        lines = [line for axes in panels[:2, 0] for line in axes.lines]
        drawn.legend(handles=lines, loc="outside lower center", ncols=len(lines))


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
