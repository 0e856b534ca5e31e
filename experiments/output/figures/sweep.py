"""The figure of cost against how far and how fast the SNR moves."""

from collections.abc import Sequence
from pathlib import Path

from nbiot_gym.experiments.output.figures.style import figure, legend_text, plain_log_axis, policy_style
from nbiot_gym.experiments.output.rows import Row, column, grouped

_TICKS = (2, 2.5, 3, 4, 5, 6, 8, 12, 16, 24, 32)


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
                for policy, own in grouped(here, "policy").items():
                    style, deviations_db = policy_style(policy), column(own, "shadowing_db")
                    axes.plot(deviations_db, column(own, "cost"), label=legend_text(policy), **style)
                    axes.fill_between(
                        deviations_db, *column(own, "cost_ci95").T, color=style["color"], alpha=0.15, lw=0
                    )
                axes.set_title(f"{mode}: a shadow lasts about {1 / (1 - correlation):.0f} blocks", size=9)
            line[0].set_yscale("log")
            line[0].set_yticks(_TICKS)
            plain_log_axis(line[0].yaxis)
            line[0].set_ylim(0.95 * column(in_mode, "cost").min(), 1.1 * column(in_mode, "cost").max())
            line[0].set_ylabel("Cost (lower is better)")
        drawn.supxlabel("How far the SNR moves: deviation of the shadowing (dB)", size=9)
        drawn.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
