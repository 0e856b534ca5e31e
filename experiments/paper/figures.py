"""The paper's figures and tables, each drawn from the rows that its CSV file holds."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from nbiot_gym.experiments.output.figures import style
from nbiot_gym.experiments.output.figures.style import COLOURS, HATCHES, line_style, plain_log_axis
from nbiot_gym.experiments.output.results import save_rows
from nbiot_gym.experiments.output.rows import Row, column, grouped
from nbiot_gym.experiments.paper.claims import where
from nbiot_gym.experiments.paper.study import Rows, Study

_figure = partial(style.figure, formats=("png", "pdf"))
_MODE_NAMES = {"ack": "acknowledged", "unack": "unacknowledged"}


def _table(path: Path, title: str, headings: Sequence[str], cells: Sequence[Sequence[Any]]) -> None:
    with _figure(path, (6.5, 0.7 + 0.25 * len(cells))) as drawn:
        axes = drawn.subplots()
        axes.set_axis_off()
        axes.set_title(title)
        axes.table(
            cells,
            colLabels=headings,
            colColours=["#E4E4E4"] * len(headings),
            cellLoc="center",
            bbox=Bbox.unit(),
        )


def table_i(path: Path, rows: Sequence[Row]) -> None:
    """Table I: transport block sizes by I_TBS and number of RUs."""
    headings = ["MCS", "I_TBS", *(f"{name.split('_')[2]} RU" for name in list(rows[0])[2:])]
    _table(path, "Transport block size (bits), single tone", headings, [list(row.values()) for row in rows])


def table_ii(path: Path, rows: Sequence[Row]) -> None:
    """Table II: five grants at -24 dB, with their BLER and QoS class."""
    headings = ["TBS (bits)", "SNR (dB)", "BLER", "QoS", "I_TBS", "NR", "RUs"]
    _table(
        path,
        "Extract of the lookup table",
        headings,
        [list({**row, "bler": f"{row['bler']:.5f}"}.values()) for row in rows],
    )


def ru_against_snr(path: Path, rows: Sequence[Row]) -> None:
    """Figure 1: the RUs of the cheapest grant that meets 5% BLER, a step for each grant."""
    with _figure(path, (6.5, 3.8)) as drawn:
        axes = drawn.subplots()
        for row in rows:
            axes.plot([row["from_snr_db"], row["to_snr_db"]], [row["ru"]] * 2, color=COLOURS[0], marker="|")
            label = f"({row['itbs']}, {row['nr']})"
            axes.annotate(
                label, (row["to_snr_db"], row["ru"]), (3, 0), textcoords="offset points", va="center", size=8
            )
        axes.set(
            xlabel="SNR (dB)", ylabel="RUs per block", title="Cheapest (I_TBS, NR) for 256 bits at 5% BLER"
        )
        axes.set_yscale("log", base=2)
        axes.margins(x=0.08)
        plain_log_axis(axes.yaxis)


def ru_against_losses(path: Path, rows: Sequence[Row]) -> None:
    """Figures 2 and 5: the RUs of a block against the losses tolerated, a line for each SNR."""
    with _figure(path, (5.5, 3.5)) as drawn:
        axes = drawn.subplots()
        for index, (snr_db, own) in enumerate(grouped(rows, "snr_db").items()):
            losses = 100 * column(own, "tolerated_bler")
            axes.step(
                losses,
                column(own, "ru"),
                where="post",
                markevery=[0, 5],
                label=f"{snr_db:g} dB",
                **line_style(index),
            )
        axes.set(
            xlabel="Tolerated losses at the first transmission (%); markers at 0 and 5",
            ylabel="Mean RUs per block",
        )
        axes.set(ylim=(0, None), title=f"Cheapest grant, {_MODE_NAMES[rows[0]['mode']]}")
        drawn.legend(title="SNR", loc="outside right center")


def evolution(path: Path, rows: Sequence[Row]) -> None:
    """Figures 3 and 6: how grant, BLER and arrivals develop over one run, a column for each policy."""
    panels = {"itbs": "I_TBS", "nr": "NR", "bler": "BLER of the grant", "arrived": "Blocks arrived"}
    with _figure(path, (9, 6)) as drawn:
        drawn.suptitle(f"20 blocks at -24 dB, {_MODE_NAMES[rows[0]['mode']]}; a marker for each transmission")
        grid = drawn.subplots(4, 2, sharex=True, sharey="row")
        for index, (policy, own) in enumerate(grouped(rows, "policy").items()):
            total_ru = column(own, "accumulated_ru")
            for axes, (name, label) in zip(grid[:, index], panels.items(), strict=True):
                axes.plot(total_ru, column(own, name), **style.policy_style(policy) | {"linestyle": "-"})
                axes.set_ylabel("" if index else label)
            ends = {row["block"]: row["accumulated_ru"] for row in own if row["block"] % 2 == 0}
            top = grid[0, index].secondary_xaxis("top")
            top.set_xticks(list(ends.values()), list(ends))
            top.set_xlabel("Blocks sent")
            grid[0, index].set(title=policy, yticks=range(5))
            counts = np.unique(column(rows, "nr"))
            grid[1, index].set(yticks=counts, ylim=(0.75 * counts[0], 1.125 * counts[-1]))
            grid[3, index].set(
                xlabel="Accumulated RUs",
                xlim=(0, 1.03 * column(rows, "accumulated_ru").max()),
                yticks=range(0, 21, 5),
            )


def _bars(axes: Any, rows: Sequence[Row], name: str, label: str, scale: float = 1, errors: str = "") -> None:
    policies = grouped(rows, "policy")
    width = 0.84 / len(policies)
    for index, (policy, own) in enumerate(policies.items()):
        axes.bar(
            np.arange(len(own)) + (index - (len(policies) - 1) / 2) * width,
            scale * column(own, name),
            width,
            yerr=column(own, errors) if errors else None,
            label=style.legend_text(policy),
            color=style.policy_style(policy)["color"],
            hatch=HATCHES[index % len(HATCHES)],
            edgecolor="white",
            error_kw={"linewidth": 0.8, "capsize": 1.5},
        )
    axes.set_xticks(range(len(own)), [f"{row['snr_db']:g}" for row in own])
    axes.set(xlabel="SNR (dB)", ylabel=label)
    axes.grid(axis="x", visible=False)


def unacknowledged(path: Path, rows: Sequence[Row]) -> None:
    """Figure 4: each policy's losses, RUs and performance P without retransmissions."""
    with _figure(path, (10, 3.5)) as drawn:
        losses, ru, performance = drawn.subplots(1, 3)
        _bars(losses, rows, "loss_rate", "Blocks lost (%)", 100)
        losses.bar_label(losses.containers[0], fmt="%.1f", size=7)
        _bars(ru, rows, "ru_per_block", "RUs per block")
        _bars(performance, rows, "performance", "P (per 1,000 RUs)", 1000)
        drawn.suptitle("500 blocks of 256 bits, unacknowledged")
        drawn.legend(*losses.get_legend_handles_labels(), loc="outside lower center", ncols=7)


def acknowledged(path: Path, rows: Sequence[Row]) -> None:
    """Figure 7: each policy's RUs per block with retransmissions."""
    with _figure(path, (6.5, 3.5)) as drawn:
        axes = drawn.subplots()
        _bars(
            axes,
            rows,
            "ru_per_block",
            "RUs per block: mean, deviation over runs",
            errors="ru_per_block_deviation",
        )
        axes.set_title("500 blocks of 256 bits, acknowledged")
        drawn.legend(loc="outside right center")


def online_convergence(path: Path, rows: Sequence[Row]) -> None:
    """How the table of `luts-online` nears the precomputed one as it serves more devices."""
    with _figure(path, (8, 3.3)) as drawn:
        agreement, bler = drawn.subplots(1, 2)
        for index, (start, own) in enumerate(grouped(rows, "start").items()):
            devices = column(own, "devices")
            agreement.plot(
                devices,
                100 * column(own, "rows_right"),
                label=f"From: {start}",
                markevery=5,
                **line_style(index),
            )
            bler.plot(devices, 100 * column(own, "bler"), markevery=5, **line_style(index))
        bler.axhline(5, color="black", linewidth=0.8, linestyle=":", label="BLER target")
        agreement.set(xlabel="Devices served", ylabel="Rows with the precomputed RUs (%)", ylim=(0, 102))
        bler.set(xlabel="Devices served", ylabel="BLER (%)", ylim=(0, None))
        drawn.suptitle("luts-online: 20 blocks a device, SNRs from -24 to -16 dB")
        drawn.legend(loc="outside lower center", ncols=3)


def write_figures(study: Study, folder: Path) -> None:
    """Write every figure and table into `folder`, running those experiments that have not run yet."""
    outputs: dict[str, tuple[Callable[[Path, Rows], None], Rows]] = {
        "table-1-sizes": (table_i, study.table_i),
        "table-2-extract": (table_ii, study.table_ii),
        "figure-1-ru-against-snr": (ru_against_snr, study.ru_against_snr),
        "figure-2-ru-against-losses-unack": (ru_against_losses, where(study.ru_against_losses, mode="unack")),
        "figure-3-evolution-unack": (evolution, where(study.evolution, mode="unack")),
        "figure-4-comparison-unack": (unacknowledged, where(study.comparison, mode="unack")),
        "figure-5-ru-against-losses-ack": (ru_against_losses, where(study.ru_against_losses, mode="ack")),
        "figure-6-evolution-ack": (evolution, where(study.evolution, mode="ack")),
        "figure-7-comparison-ack": (acknowledged, where(study.comparison, mode="ack")),
        "online-convergence": (online_convergence, study.online_convergence),
    }
    for name, (draw, rows) in outputs.items():
        save_rows(folder / f"{name}.csv", rows)
        draw(folder / name, rows)
