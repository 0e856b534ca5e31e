"""`nbiot-gym speed`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nbiot_gym.experiments.cli import options, output


def speed(
    only: Annotated[
        list[str] | None,
        Option(help="Rows by name, such as single,vector. May be repeated.", show_default="all"),
    ] = None,
    repeats: Annotated[int, Option(help="Measurements behind each median.")] = 7,
    release: Annotated[
        Path | None,
        Option(help="A checkout of a release, whose decoder and training are measured in turn with ours."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Measure speed and memory as ratios to peers, on an idle machine. Needs the extra `benchmark`."""
    from nbiot_gym.experiments.speed.rows import measure, processor

    names = [name.strip() for given in only or () for name in given.split(",")]
    with output.progress("Measuring") as on_progress:
        rows = measure(names, repeats, on_progress, release and release.expanduser())
    columns: output.Columns = {
        "name": "{name}",
        "work": "{work}",
        "peer": "{peer}",
        "ours": "{ours:.3g} {unit}",
        "peer's": "{peers:.3g}",
        "ratio": lambda row: f"{row['ratio']:,.{0 if row['ratio'] > 50 else 2}f}",
        "target": lambda row: (
            f"{'<=' if row['is_ceiling'] else '>='} {row['target']:g}" if row["target"] else ""
        ),
        "verdict": lambda row: {True: "holds", False: "missed", None: ""}[row["holds"]],
    }
    output.show(rows, columns, as_json, processor(), processor=processor())
