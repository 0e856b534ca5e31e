"""One self-contained HTML page: the finding, the warnings, sortable tables, their columns and the plots."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment

from nbiot_gym.experiments.output.columns import COLUMNS, Column
from nbiot_gym.experiments.output.units import latency_unit, number_text
from nbiot_gym.utils.files import write_atomically

Rows = Sequence[Mapping[str, Any]]

_TEMPLATE = Path(__file__).parent / "data" / "report.html"
_LATENCIES = ("latency_ms", "latency_p95_ms")
# By the end of a plot's file name.
_CAPTIONS = {
    "all-scenarios": "The leading policies' cost in each scenario.",
    "-cost": "Each policy's cost. Shorter is better.",
    "-cost-against-snr": "Where the leading policies gain and lose.",
    "-energy": "The device's energy for a block.",
    "-latency": "The time to deliver a block. A policy that loses its hard blocks looks fast.",
    "-frontier": "Resource units against losses. No policy beats those on the line in both.",
    "-grants": "The coding level and repetitions that each policy uses most.",
    "most-devices": "The most devices that the cell holds, against the fleet.",
    "share-missed": "The share of reports that each class misses as the fleet grows. Level lines are the targets.",
    "survey": "The signal levels of the fleet's devices, by coverage level.",
}


class Handout(NamedTuple):
    """For a page that goes to a customer: its plots come first, and its numbers have a digit less.

    Attributes:
        tables: By title, in place of those that the results' rows make.
    """

    tables: Mapping[str, Rows]
    assumptions: Sequence[str]


def _text(value: Any, scale: float, digits: int) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return "" if value == [None, None] else " to ".join(_text(end, scale, digits) for end in value)
    if isinstance(value, int | float):
        return number_text(value * scale, digits)
    return "" if value is None else str(value)


def _cell(value: Any, scale: float, digits: int) -> dict[str, Any]:
    """A number keeps all its digits for sorting."""
    key = value[0] if isinstance(value, list) else value
    return {
        "text": _text(value, scale, digits),
        "number": float(key) if isinstance(key, int | float) else None,
    }


def _judged(row: Mapping[str, Any]) -> Mapping[str, Any]:
    """A bound wins nothing, and the reference does not tie with itself."""
    if "verdict" not in row:
        return row
    if row["policy"].endswith(" (bound)"):
        return {**row, "verdict": "bound"}
    return {**row, "verdict": "reference"} if row["policy"] == row.get("versus") else row


def _columns_of(rows: Rows, known: Mapping[str, Column]) -> dict[str, Column]:
    """The columns that hold anything, with latency in the unit that suits these rows."""
    columns = {
        name: known.get(name, Column(name.replace("_", " "), ""))
        for name in rows[0]
        if any(row[name] not in (None, "", [None, None]) for row in rows)
    }
    unit, unit_ms = latency_unit(row.get("latency_ms") for row in rows)
    for name in columns.keys() & _LATENCIES:
        heading, meaning, _ = columns[name]
        if "(ms)" in heading:
            columns[name] = Column(heading.replace("(ms)", f"({unit})"), meaning, 1 / unit_ms)
    return columns


def _plot(file: Path) -> dict[str, str]:
    caption = next((text for end, text in _CAPTIONS.items() if file.stem.endswith(end)), "")
    return {"name": file.name, "caption": caption, "data": base64.b64encode(file.read_bytes()).decode()}


def write_report(
    folder: Path,
    title: str,
    made_by: Mapping[str, Any],
    tables: Mapping[str, Rows],
    details: Mapping[str, Rows],
    findings: Sequence[str] = (),
    columns: Mapping[str, Column] | None = None,
    handout: Handout | None = None,
) -> None:
    """report.html, with every PNG file of the folder. `details`, if any, has folded tables for the first tables.

    It opens with the paragraphs of `findings` and the `warnings` of `made_by`. `columns` adds to `COLUMNS`.
    """
    digits = 3 if handout else 4
    headings_of: dict[str, dict[str, None]] = {}  # by meaning, as latency may stand under two units

    def laid_out(rows: Rows) -> dict[str, Any]:
        shown = _columns_of(rows, {**COLUMNS, **(columns or {})})
        for column in shown.values():
            headings_of.setdefault(column.meaning, {})[column.heading] = None
        cells = [
            [_cell(row[name], column.scale, digits) for name, column in shown.items()]
            for row in map(_judged, rows)
        ]
        return {"columns": shown.values(), "rows": cells}

    page = (
        Environment(autoescape=True, trim_blocks=True)
        .from_string(_TEMPLATE.read_text("utf-8"))
        .render(
            title=title,
            findings=findings,
            handout=handout,
            warnings=made_by.get("warnings", ()),
            command=made_by["command"],
            made_by=json.dumps(made_by, indent=2, ensure_ascii=False),
            tables={name: laid_out(rows) for name, rows in tables.items()},
            details=[laid_out(rows) for rows in details.values()],
            headings_of=headings_of,
            plots=[_plot(file) for file in sorted(folder.glob("*.png"), key=lambda file: file.stem)],
        )
    )
    write_atomically(folder / "report.html", page.encode(errors="backslashreplace"))
