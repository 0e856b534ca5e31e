"""What `tune` and `cell tune` share: the file of tuned values."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from nbiot_gym.experiments.cli import output
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import hold, writing_file

if TYPE_CHECKING:
    from nbiot_gym.agents.tuned import Key, Row
    from nbiot_gym.scoring.kinds import EnvKind


def tune_into(
    out: Path,
    kind: "EnvKind",
    tune: Callable[[Callable[[int, int], None], "dict[Key, Row]"], "list[Row]"],
    columns: output.Columns,
    *,
    seed: int,
    overwrite: bool,
    update: bool,
    as_json: bool,
) -> None:
    """Claim the file, tune, and store and show the rows. `tune` gets `on_progress` and the file's earlier rows."""
    from nbiot_gym.agents.tuned import save_tuned, tuned_rows

    if update and overwrite:
        raise InputError("--update keeps what --out holds, and --overwrite replaces it. Give one of the two.")
    out = hold(writing_file(out, overwrite or update))
    earlier = tuned_rows(out, kind) if update else {}
    made_by = {"command": output.command_line(), "seed": seed}
    with output.progress("Tuning") as on_progress:
        rows = [row | made_by for row in tune(on_progress, earlier)]
    save_tuned(out, kind, earlier, rows, made_by)
    output.show(rows, columns, as_json, out=str(out))
    output.note(f"The tuned values are in {out}")
