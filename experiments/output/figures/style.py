"""One look for every figure: colours that survive colour blindness, backed by markers and hatching."""

import colorsys
import io
import math
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from nbiot_gym.utils.files import write_atomically

# The palette of Okabe and Ito, with grey for its yellow, which is faint on paper.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#888888", "#D55E00", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")
HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "++")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

_LOG_RATIO = 20  # of the largest value to the least, beyond which an axis is logarithmic

# No palette keeps this many colours apart for every eye, so like colours have unlike markers.
_POLICY_LOOKS = {
    "ppo": ("#0072B2", "o"),
    "ppo-general": ("#56B4E9", "D"),
    "ppo-plain": ("#1B2A80", "v"),
    "luts": ("#E69F00", "s"),
    "luts-margin": ("#A6761D", "P"),
    "luts-online": ("#D9C300", "X"),
    "thompson": ("#009E73", "^"),
    "salad": ("#6B8E23", "8"),
    "top-up": ("#CC79A7", "v"),
    "filter-rule": ("#D55E00", "*"),
    "olla": ("#7B3294", "<"),
    "olla-10": ("#B39DDB", ">"),
    "nbla": ("#8B1A1A", "p"),
    "itbs-nr": ("#1B5E20", "h"),
    "nr-itbs": ("#8BC34A", "d"),
    "itbs": ("#00BFC4", "P"),
    "nr": ("#E7298A", "X"),
    "itbs-and-nr": ("#5D4037", "D"),
    "fixed": ("#FA8072", "^"),
    "random": ("#000000", "x"),
    "give-up": ("#455A64", "+"),
    "optimum": ("#999999", "*"),
}

_STYLE: Any = {
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#E4E4E4",
    "legend.frameon": False,
    "lines.markersize": 4,
    "hatch.linewidth": 0.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a dollar sign in a user's policy name stays a dollar sign
}


def line_style(index: int) -> dict[str, Any]:
    """Matplotlib's colour, marker and dashes for the line of this index."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def policy_style(name: str) -> dict[str, Any]:
    """A policy's colour, marker and dashes. They follow from its name alone, so every figure agrees."""
    digest = zlib.crc32(name.encode(errors="backslashreplace"))
    hue, shade, shape, dashes = digest.to_bytes(4)
    own = to_hex(colorsys.hls_to_rgb(hue / 256, 0.28 + 0.3 * shade / 256, 0.7)), MARKERS[shape % len(MARKERS)]
    colour, marker = _POLICY_LOOKS.get(name, own)
    return {"color": colour, "marker": marker, "linestyle": DASHES[dashes % len(DASHES)]}


def legend_text(name: str) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    return f" {name}" if name.startswith("_") else name


def is_drawable(text: str) -> bool:
    """Whether the font has each letter. It lacks those of Chinese, for one."""
    font = get_font(findfont(FontProperties()))
    return all(font.get_char_index(ord(letter)) for letter in text)


def plain_log_axis(axis: Any) -> None:
    """Tick labels as plain numbers, for an axis already set to a logarithmic scale."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def span_axis(axis: Any, values: ArrayLike, may_be_log: bool = True) -> None:
    """Give the axis a scale and ticks such that each of these values, none negative, lies between two labels."""
    values = np.asarray(values, dtype=np.float64)
    axes, name = axis.axes, axis.axis_name
    least, most = values[values > 0].min(initial=np.inf), values.max()
    if may_be_log and most > _LOG_RATIO * least:
        first, last = math.floor(math.log10(least)), math.ceil(math.log10(most))
        ticks = [0.0] * bool(values.min() == 0) + [10.0**power for power in range(first, last + 1)]
        getattr(axes, f"set_{name}scale")("symlog", linthresh=10.0**first, linscale=0.5)
        plain_log_axis(axis)
    else:
        low, high = values.min(), most
        if math.isclose(low, high):
            low, high = 0, 2 * high or 1
        ticks = list(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    axis.set_ticks(ticks)
    # The margin keeps a marker at either end whole.
    start, end = axis.get_transform().transform([ticks[0], ticks[-1]])
    margin = 0.03 * (end - start)
    limits = axis.get_transform().inverted().transform([start - margin, end + margin])
    getattr(axes, f"set_{name}lim")(*limits)


@contextmanager
def figure(path: Path, size_in: tuple[float, float], formats: Sequence[str] = ("png",)) -> Iterator[Figure]:
    """A figure to draw on, saved under `path` with each suffix when the block ends."""
    with matplotlib.rc_context(_STYLE):
        drawn = Figure(figsize=size_in, layout="constrained")
        yield drawn
        for suffix in formats:
            content = io.BytesIO()
            undated = {"CreationDate": None} if suffix == "pdf" else None
            drawn.savefig(content, format=suffix, dpi=200, metadata=undated)
            write_atomically(path.with_name(f"{path.name}.{suffix}"), content.getvalue())
