"""Where results go, and the JSON and CSV files that hold them."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nbiot_gym.luts import files
from nbiot_gym.luts.csv_output import write_csv

Row = Mapping[str, Any]

KIND = "result"
RUNS = Path("runs")


def output_folder(out: Path | None, name: str, overwrite: bool) -> Path:
    """The folder asked for, if it may be written; by default the first free one of runs/NAME, runs/NAME-2..."""
    if out is None:
        numbered = (RUNS / f"{name}-{number}" for number in itertools.count(2))
        out = next(
            folder
            for folder in itertools.chain([RUNS / name], numbered)
            if overwrite or not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
        )
    files.refuse_used_folder(out, overwrite)
    out.mkdir(parents=True, exist_ok=True)  # now, so that a bad path fails before the work
    return out


def flat(row: Row) -> dict[str, Any]:
    """A row for CSV: each interval becomes two columns."""
    cells: dict[str, Any] = {}
    for name, value in row.items():
        if name.endswith("_ci95"):
            cells[f"{name}_low"], cells[f"{name}_high"] = value
        else:
            cells[name] = value
    return cells


def save_results(folder: Path, rows: Sequence[Row], made_by: Row) -> None:
    write_csv(folder / "results.csv", [flat(row) for row in rows])
    files.save_json(folder / "results.json", KIND, {**made_by, "versions": files.versions(), "results": rows})
