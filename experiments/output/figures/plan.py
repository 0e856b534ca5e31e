"""Figures of a plan."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from nbiot_gym.experiments.output.figures.benchmark import error_bars
from nbiot_gym.experiments.output.figures.style import (
    COLOURS,
    HATCHES,
    figure,
    is_drawable,
    legend_text,
    line_style,
    plain_log_axis,
)
from nbiot_gym.experiments.output.rows import Row, column, grouped
from nbiot_gym.utils.arrays import Floats, Ints

_SIZE_IN = (6.5, 3.4)
_LEGEND_LETTERS = 24


def _mark_fleet(axes: Any, devices: int | None) -> None:
    if devices:
        axes.axvline(devices, color="black", linestyle="--", linewidth=1, label=f"The fleet: {devices:,}")
    axes.set_xlim(0, None)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def plot_most_devices(path: Path, rows: Sequence[Row], devices: int | None) -> None:
    """Save a bar for each row's `most_devices`, against the fleet if there is one."""
    with figure(path, _SIZE_IN) as drawn:
        axes, most = drawn.subplots(), column(rows, "most_devices")
        colours = [COLOURS[0] if "survey_db" in row else COLOURS[2] for row in rows]
        axes.barh(range(len(rows)), most, xerr=error_bars(rows, "most_devices"), color=colours, capsize=2)
        axes.set_yticks(range(len(rows)), [f"{row['label']}\n({row['limited_by']})" for row in rows])
        axes.set(xlabel="Most devices, with 95% interval and what limits them", ylim=(len(rows) - 0.4, -0.6))
        axes.grid(axis="y", visible=False)
        _mark_fleet(axes, devices)
        if devices:
            drawn.legend(loc="outside upper right")


def plot_missed(
    path: Path,
    by_devices: Sequence[Row],
    classes: Sequence[Row],
    most_ci95: Sequence[int],
    devices: int | None,
) -> None:
    """Save each class's share missed against the size of the fleet."""
    with figure(path, _SIZE_IN) as drawn:
        axes, by_class = drawn.subplots(), grouped(by_devices, "traffic")
        targets = 100 * column(classes, "missed_target")
        for index, (name, target) in enumerate(
            zip(column(classes, "traffic").tolist(), targets, strict=True)
        ):
            if own := by_class.get(name):
                name = name if is_drawable(name) else f"Class {index + 1} of the traffic"
                label = legend_text(textwrap.fill(name, _LEGEND_LETTERS, max_lines=2, placeholder="..."))
                missed, errors = 100 * column(own, "missed"), 100 * error_bars(own, "missed")
                axes.errorbar(
                    column(own, "devices"), missed, errors, capsize=2, label=label, **line_style(index)
                )
                axes.axhline(target, color=COLOURS[index] if len(set(targets)) > 1 else "grey", linewidth=0.8)
        axes.axvspan(*most_ci95, color="#CCCCCC", alpha=0.6, label="Most devices", zorder=0)
        axes.set_yscale("symlog", linthresh=targets.min(), linscale=1)
        top = 1.2 * max(targets.max(), 100 * column(by_devices, "missed_ci95").max())
        ticks = {0, *targets, *(tick for tick in (0.1, 0.3, 1, 3, 10, 30, 100) if targets.min() < tick < top)}
        axes.set_yticks(sorted(ticks))
        plain_log_axis(axes.yaxis)
        axes.set(xlabel="Devices", ylabel="Missed reports (%), with 95% interval", ylim=(0, top))
        _mark_fleet(axes, devices)
        drawn.legend(loc="outside right upper")


def plot_survey(path: Path, rsrp_dbm: Floats, level: Ints, levels: int) -> None:
    """Save the survey's histogram by level. A place out of coverage has the level `levels`."""
    with figure(path, _SIZE_IN) as drawn:
        axes: Any = drawn.subplots()
        parts = [rsrp_dbm[level == index] for index in range(levels + 1)]
        names = [*(f"Level {index}" for index in range(levels)), "Out of coverage"]
        _, _, bars = axes.hist(
            parts,
            np.arange(np.floor(rsrp_dbm.min()) - 0.5, rsrp_dbm.max() + 1),
            weights=[np.full(len(part), 100 / len(rsrp_dbm)) for part in parts],
            stacked=True,
            color=[*COLOURS[:levels], "#D55E00"],
            label=[
                f"{name}: {len(part) / len(rsrp_dbm):.1%}" for name, part in zip(names, parts, strict=True)
            ],
        )
        for own, hatch in zip(bars, HATCHES, strict=False):
            for bar in own:
                bar.set_hatch(hatch)
        axes.set(xlabel="RSRP (dBm)", ylabel="Devices (%)")
        drawn.legend(loc="outside right upper")
