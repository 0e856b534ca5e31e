"""A frame of `Access-v0`: the reports and what the station heard, above each part of the action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from nbiot_gym.cell.envs.timeline import Moment, heading
from nbiot_gym.cell.kernels.steering import ACTION_COUNTS, SETTINGS
from nbiot_gym.utils.arrays import Pixels

HEIGHTS = (3.2, 2, 1.3, 0.8, 1.1, 1.1)  # of the panels
LABELS = ("Reports", "In a step", "Open\nclasses", "Deepest\nlevel", "Backoff\nindex", "Layout")

# For the first two panels, the field, label and style of each line.
_LINES = (
    (
        ("backlog", "open", "#000000", "-"),
        ("delivered", "delivered", "#009E73", "--"),
        ("missed", "missed", "#D55E00", ":"),
    ),
    (("heard", "preambles heard", "#E69F00", "-"), ("msg3_decoded", "Msg3s decoded", "#0072B2", "--")),
)
_SETTING = "#0072B2"
_SHORTEST_S = 60
_FEWEST = 10  # that an axis of counts reaches


class Timeline:
    """Six panels that share their time, one above the other."""

    def __init__(self, panels: Sequence[Any]) -> None:
        self._panels = panels
        self._lines = {
            field: axes.plot([], [], label=label, color=colour, linestyle=style, linewidth=1.2)[0]
            for axes, lines in zip(panels, _LINES, strict=False)
            for field, label, colour, style in lines
        }
        for axes, field, count in zip(panels[len(_LINES) :], SETTINGS, ACTION_COUNTS, strict=True):
            self._lines[field] = axes.plot([], [], color=_SETTING, drawstyle="steps-pre", linewidth=1)[0]
            axes.set(ylim=(-0.15 * (count - 1), 1.15 * (count - 1)), yticks=(0, count - 1))
        panels[-1].set_xlabel("Time (s)")

    def show(self, moments: Sequence[Moment]) -> None:
        """Put these in the place of those before."""
        for field, line in self._lines.items():
            line.set_data([one.time_s for one in moments], [getattr(one, field) for one in moments])
        for axes in self._panels[: len(_LINES)]:
            axes.relim()
            axes.update_datalim([(0, 0), (0, _FEWEST)])
            axes.autoscale_view()


class TimelinePicture:
    """One figure, redrawn with new data for each frame."""

    def __init__(self) -> None:
        figure = Figure(figsize=(8, 5.6), dpi=100)
        self._canvas: Any = FigureCanvasAgg(figure)
        self._heading = figure.suptitle("", parse_math=False, size=11)
        self._panels = figure.subplots(len(HEIGHTS), sharex=True, height_ratios=HEIGHTS)
        figure.subplots_adjust(left=0.16, right=0.79, top=0.92, bottom=0.09, hspace=0.15)
        self._timeline = Timeline(self._panels)
        for axes, label in zip(self._panels, LABELS, strict=True):
            axes.set_ylabel(label, size=9, rotation=0, ha="right", va="center")
        figure.align_ylabels()
        for axes in self._panels[: len(_LINES)]:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)

    def draw(self, name: str, moments: Sequence[Moment]) -> Pixels:
        """uint8 (560, 800, 3)."""
        self._timeline.show(moments)
        self._panels[0].set_xlim(0, max(moments[-1].time_s, _SHORTEST_S))
        self._heading.set_text(heading(name, moments[-1]))
        self._canvas.draw()
        return np.array(np.asarray(self._canvas.buffer_rgba())[..., :3])
