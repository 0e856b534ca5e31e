"""BLER tables from CSV files, such as the two layouts of the paper's authors."""

import csv
from pathlib import Path

import numpy as np

from nbiot_gym.luts.checks import Array, InputError, check_choice, check_number, check_snr_db
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.luts.link import Link

_NEEDED = ("tbs", "itbs", "nr", "snr", "bler")


def read_columns(file: Path, link: Link) -> dict[str, Array]:
    points: dict[tuple[int, int, int, float], float] = {}
    with file.open(newline="", errors="replace") as text:
        rows = csv.DictReader(text)
        if missing := [name for name in _NEEDED if name not in (rows.fieldnames or ())]:
            raise InputError(f"{file} has no column {missing[0]!r}. A table needs: {', '.join(_NEEDED)}.")
        for row in rows:
            try:
                cell = cell_for(link, int(row["tbs"]), int(row["itbs"]))
                nr = check_choice("nr", int(row["nr"]), link.repetitions)
                bler = check_number("bler", float(row["bler"]), 0, 1)
                if (
                    points.setdefault((cell.tbs, cell.itbs, nr, check_snr_db(float(row["snr"]))), bler)
                    != bler
                ):
                    raise InputError("An earlier row gives this point another BLER.")
            except (TypeError, ValueError) as error:
                raise InputError(f"{file}, row {rows.line_num}: {error}") from error
    if not points:
        raise InputError(f"{file} has no rows below its header.")
    columns = dict(
        zip(("tbs", "itbs", "nr", "snr_db"), map(np.array, zip(*points, strict=True)), strict=True)
    )
    return columns | {
        "bler": np.array(list(points.values())),
        "blocks": np.zeros(len(points), dtype=np.int64),
    }
