"""Figures of a benchmark, of a sweep and of training."""

import textwrap
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator

from nbiot_gym.experiments.output.figures.style import (
    figure,
    legend_text,
    plain_log_axis,
    policy_style,
    span_axis,
)
from nbiot_gym.experiments.output.rows import (
    Row,
    board_title,
    by_board,
    column,
    grouped,
    policy_label,
    ranked,
)
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.scoring.metrics import HARQ_STATES, SNR_BIN_DB
from nbiot_gym.utils.arrays import Floats

_COST = "Cost (multiples of the Shannon limit)"
_OVERVIEW_POLICIES = 6
_MOST_LINES = 7
_FEWEST_SHARE = 0.002  # a bin with a smaller share of the blocks is too noisy to draw
_SNR_BINS = (
    f"True SNR (dB), in those bins of {SNR_BIN_DB} dB that hold {_FEWEST_SHARE:.1%} of the blocks or more"
)
_CHARACTER_IN = 0.07
_USUAL_CHARACTERS = 16
_COST_TICKS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64, 128, 256, 512, 1024)


def wrapped_title(rows: Sequence[Row]) -> str:
    """The title of one leaderboard, in lines that fit a figure."""
    return textwrap.fill(board_title(rows), 60)


def names_in(rows: Sequence[Row]) -> float:
    """The further width that long names of policies need, so that they leave the axes their room."""
    return _CHARACTER_IN * max(0, *(len(policy_label(row)) - _USUAL_CHARACTERS for row in rows))


def _log_cost_axis(axes: Any, costs: Floats) -> None:
    """It reaches from the label below the least cost to that above the most."""
    least, most = costs[costs > 0].min(), costs.max()
    low = max((tick for tick in _COST_TICKS if tick <= least), default=least)
    high = min((tick for tick in _COST_TICKS if tick >= most), default=most)
    axes.set_yscale("log")
    axes.set_yticks(_COST_TICKS)
    plain_log_axis(axes.yaxis)
    axes.set_ylim(0.97 * low, 1.03 * high)


def error_bars(rows: Sequence[Row], name: str) -> Floats:
    """How far each row's 95% interval reaches below and above its value, (2, rows)."""
    return np.asarray(np.abs(column(rows, f"{name}_ci95").T - column(rows, name)))


def policy_line(row: Row, **changes: Any) -> dict[str, Any]:
    """The style and legend label of the line of this row's policy."""
    return policy_style(row["policy"]) | {"label": legend_text(policy_label(row))} | changes


def draw_bars(axes: Any, rows: Sequence[Row], values: Sequence[float], errors: Any = None) -> Any:
    """A named bar for each policy in its own colour, the first on top. A bound's is hatched."""
    colours = [policy_style(row["policy"])["color"] for row in rows]
    bars = axes.barh(range(len(rows)), values, xerr=errors, color=colours, capsize=2)
    for bar, row in zip(bars, rows, strict=True):
        if row.get("bound"):
            bar.set(hatch="///", edgecolor="white")
    axes.set_yticks(range(len(rows)), [policy_label(row) for row in rows])
    axes.set(title=wrapped_title(rows), ylim=(len(rows) - 0.4, -0.6))
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    return bars


def _bars_size_in(rows: Sequence[Row]) -> tuple[float, float]:
    return 6 + names_in(rows), 1.2 + 0.24 * len(rows)


def draw_costs(axes: Any, rows: Sequence[Row]) -> None:
    """A bar for each policy of one scenario, the cheapest on top."""
    rows = ranked(rows)
    bars = draw_bars(axes, rows, [row["cost"] for row in rows], error_bars(rows, "cost"))
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set_xlabel(f"{_COST}, with 95% interval")


def plot_energy(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's energy, the lowest on top."""
    rows = sorted(rows, key=itemgetter("energy_mj"))
    with figure(path, _bars_size_in(rows)) as drawn:
        axes = drawn.subplots()
        axes.bar_label(draw_bars(axes, rows, [row["energy_mj"] for row in rows]), fmt=number_text, padding=3)
        axes.set_xlabel("The device's energy per block (mJ)")


def plot_latency(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's mean latency, the lowest on top, with its 95th percentile if the rows have it."""
    unit, unit_ms = latency_unit(row["latency_ms"] for row in rows)
    rows = sorted(rows, key=lambda row: row["latency_ms"] or np.inf)
    means = [(row["latency_ms"] or 0) / unit_ms for row in rows]
    with figure(path, _bars_size_in(rows)) as drawn:
        axes = drawn.subplots()
        draw_bars(axes, rows, means)
        for place, (row, mean) in enumerate(zip(rows, means, strict=True)):
            text = number_text(mean) if mean else "none delivered"
            if p95 := (row.get("latency_p95_ms") or 0) / unit_ms:
                axes.plot([mean, p95], [place] * 2, color="black", linewidth=0.8, marker="|", markevery=[1])
                text += f", {number_text(p95)}"
            axes.annotate(text, (max(mean, p95), place), (4, 0), textcoords="offset points", va="center")
        axes.margins(x=0.25)
        axes.set_xlim(0, None)
        whisker = " and 95th percentile (line)" if "latency_p95_ms" in rows[0] else ""
        axes.set_xlabel(f"Latency ({unit}): mean (bar){whisker}")


def plot_costs(path: Path, rows: Sequence[Row]) -> None:
    """Save the bars of `draw_costs` as a figure of their own."""
    with figure(path, _bars_size_in(rows)) as drawn:
        draw_costs(drawn.subplots(), rows)


def plot_demo(path: Path, rows: Sequence[Row], curve: Sequence[Row], luts_cost: float) -> None:
    """Save the learning curve, with LUTS's cost as a line, beside each policy's cost on test episodes."""
    with figure(path, (10, 3.6)) as drawn:
        learning, costs = drawn.subplots(1, 2)
        learning.plot(
            column(curve, "steps") / 1e6,
            column(curve, "cost"),
            color=policy_style("ppo")["color"],
            marker="o",
            label="ppo",
        )
        learning.axhline(luts_cost, color=policy_style("luts")["color"], linestyle="--", label="luts")
        learning.set(
            xlabel="Training steps (millions)",
            ylabel="Cost on tuning episodes",
            title=f"Learning curve, from a cost of {curve[0]['cost']:.1f}",
        )
        _log_cost_axis(learning, np.append(column(curve, "cost"), luts_cost))
        learning.legend(loc="upper right")
        draw_costs(costs, rows)


def _leaders(cost: dict[str, float], count: int) -> list[str]:
    """The cheapest policies, always with LUTS among them."""
    return sorted(cost, key=lambda policy: (policy != "luts", cost[policy]))[:count]


def plot_overview(path: Path, rows: Sequence[Row]) -> None:
    """The leading policies in every scenario."""
    boards = list(by_board(rows))
    lowest = {board: column(own, "cost").min() for board, own in by_board(rows).items()}
    excess = {
        policy: float(np.mean([row["cost"] / lowest[row["scenario"], row["mode"]] for row in own]))
        for policy, own in grouped(rows, "policy").items()
    }
    with figure(path, (7 + names_in(rows), 1.4 + 0.3 * len(boards))) as drawn:
        axes: Any = drawn.subplots()
        leaders = _leaders(excess, _OVERVIEW_POLICIES)
        for index, policy in enumerate(leaders):
            own = grouped(rows, "policy")[policy]
            places = [
                boards.index((row["scenario"], row["mode"])) + 0.11 * (index - len(leaders) / 2 + 0.5)
                for row in own
            ]
            axes.plot(column(own, "cost"), places, markersize=5, **policy_line(own[0], linestyle="none"))
        axes.set_yticks(range(len(boards)), [", ".join(board) for board in boards])
        axes.set(xlabel=f"{_COST}; lower is better", ylim=(len(boards) - 0.5, -0.5))
        axes.grid(axis="y", visible=False)
        for band in range(0, len(boards), 2):
            axes.axhspan(band - 0.5, band + 0.5, color="#F2F2F2", zorder=0)
        drawn.legend(loc="outside right center")


def _common(rows: Sequence[Row], count: str) -> list[Row]:
    least = _FEWEST_SHARE * column(rows, count).sum()
    return [row for row in rows if row[count] >= least]


def plot_cost_against_snr(path: Path, rows: Sequence[Row], by_snr: Sequence[Row]) -> None:
    """Save the leading policies' cost in each bin of true SNR, leaving out bins with few blocks."""
    with figure(path, (7 + names_in(rows), 3.8)) as drawn:
        axes = drawn.subplots()
        curves = grouped(by_snr, "policy")
        for policy in _leaders({row["policy"]: row["cost"] for row in rows}, _MOST_LINES):
            own = _common(curves[policy], "blocks")
            axes.plot(column(own, "snr_db"), column(own, "cost"), **policy_line(own[0]))
        axes.set(xlabel=_SNR_BINS, ylabel=_COST, title=wrapped_title(rows))
        drawn.legend(loc="outside right center")


def plot_frontier(path: Path, rows: Sequence[Row]) -> None:
    """Save each policy's RUs against its losses, with a line through those that no other beats in both."""
    front: list[Row] = []
    for row in sorted(
        (row for row in rows if not row["bound"]), key=lambda row: (row["loss_rate"], row["ru_per_block"])
    ):
        if not front or row["ru_per_block"] < front[-1]["ru_per_block"]:
            front.append(row)
    legend_in = 0.17 * (len(rows) + 1) + 0.4
    with figure(path, (7 + names_in(rows), max(4.2, legend_in))) as drawn:
        axes = drawn.subplots()
        axes.step(
            100 * column(front, "loss_rate"),
            column(front, "ru_per_block"),
            where="post",
            color="#BBBBBB",
            label="frontier",
        )
        for row in ranked(rows):
            marks = policy_line(row, linestyle="none", markersize=6)
            axes.plot(100 * row["loss_rate"], row["ru_per_block"], **marks)
        span_axis(axes.xaxis, 100 * column(rows, "loss_rate"))
        span_axis(axes.yaxis, column(rows, "ru_per_block"), may_be_log=False)
        axes.set(xlabel="Blocks lost (%)", ylabel="RUs per block", title=wrapped_title(rows))
        drawn.legend(loc="outside right center", fontsize=8)


def plot_grants(path: Path, rows: Sequence[Row], grants: Sequence[Row]) -> None:
    """For each policy, its most frequent grant by SNR and HARQ state."""
    first = grouped([row for row in grants if row["transmission"] == 1], "policy")[rows[0]["policy"]]
    snrs_db = column(_common(first, "count"), "snr_db")
    edges_db = np.arange(snrs_db.min(), snrs_db.max() + 1.5 * SNR_BIN_DB, SNR_BIN_DB) - SNR_BIN_DB / 2
    states = column(grants, "transmission").max()
    by_policy = grouped(grants, "policy")
    norm = LogNorm(1, 2 * column(grants, "ru_if_first").max())
    with figure(path, (max(5, 1.6 + 0.5 * len(edges_db)), 0.9 + len(rows) * (0.32 + 0.16 * states))) as drawn:
        panels = drawn.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
        for axes, row in zip(panels, ranked(rows), strict=True):
            ru = np.full((states, len(edges_db) - 1), np.nan)
            for cell in by_policy[row["policy"]]:
                if not edges_db[0] < cell["snr_db"] < edges_db[-1]:
                    continue
                snr_bin = np.searchsorted(edges_db, cell["snr_db"]) - 1
                ru[cell["transmission"] - 1, snr_bin] = cell["ru_if_first"]
                colour = "black" if norm(cell["ru_if_first"]) > 0.5 else "white"
                text = f"{cell['itbs']}, {cell['nr']}"
                axes.text(
                    cell["snr_db"],
                    cell["transmission"],
                    text,
                    ha="center",
                    va="center",
                    size=6.5,
                    color=colour,
                    in_layout=False,
                )
            mesh = axes.pcolormesh(edges_db, np.arange(states + 1) + 0.5, ru, norm=norm, cmap="cividis")
            names = [f"{state}+" if state == HARQ_STATES else str(state) for state in range(1, states + 1)]
            axes.set(ylim=(states + 0.5, 0.5), yticks=range(1, states + 1), yticklabels=names)
            axes.set_title(policy_label(row), loc="left", size=9, pad=2)
            axes.grid(visible=False)
        panels[-1].set_xlabel(_SNR_BINS)
        drawn.supylabel("Transmission of the block", size=9)
        drawn.suptitle(f"{wrapped_title(rows)}\nThe most frequent (I_TBS, NR)", size=9)
        scale = drawn.colorbar(mesh, ax=panels, label="RUs", shrink=min(1, 4 / len(rows)))
        scale.set_ticks(LogLocator(base=2, numticks=7))
        plain_log_axis(scale.ax.yaxis)


def plot_sweep(path: Path, rows: Sequence[Row]) -> None:
    """A row of panels for each mode, from slow shadowing to fast. Bands are 95% intervals."""
    modes = grouped(rows, "mode")
    with figure(path, (9, 5.6)) as drawn:
        columns = len(grouped(rows, "shadowing_correlation"))
        panels = drawn.subplots(len(modes), columns, sharex=True, sharey="row", squeeze=False)
        for line, (mode, in_mode) in zip(panels, modes.items(), strict=True):
            for axes, (correlation, here) in zip(
                line, grouped(in_mode, "shadowing_correlation").items(), strict=True
            ):
                for own in grouped(here, "policy").values():
                    style, deviations_db = policy_line(own[0]), column(own, "shadowing_db")
                    axes.plot(deviations_db, column(own, "cost"), **style)
                    axes.fill_between(
                        deviations_db, *column(own, "cost_ci95").T, color=style["color"], alpha=0.15, lw=0
                    )
                axes.set_title(f"{mode}: a shadow lasts about {1 / (1 - correlation):.0f} blocks", size=9)
            _log_cost_axis(line[0], column(in_mode, "cost_ci95"))
            line[0].set_ylabel("Cost (lower is better)")
        drawn.supxlabel("How far the SNR moves: deviation of the shadowing (dB)", size=9)
        drawn.legend(
            *panels[0, 0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=3 if names_in(rows) else 6,
        )
