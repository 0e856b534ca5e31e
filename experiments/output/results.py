"""Where results go, and the JSON and CSV files that hold them."""

import itertools
import re
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nbiot_gym.experiments.output.columns import Column
from nbiot_gym.experiments.output.rows import Row, board_title, by_board, policy_label, ranked
from nbiot_gym.utils import claims, files
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.csv_output import write_csv

if TYPE_CHECKING:
    from nbiot_gym.experiments.output.report import Handout

KIND = "result"
INDEX = "results.json"  # holds the rows, and lists the other files
RUNS = Path("runs")
_UNFINISHED = f"{files.DRAFT_PREFIX}unfinished-"

# The running command's, which its results repeat. They do so sorted, as workers end in any order.
given_warnings: set[str] = set()


def output_folder(out: Path | None, name: str, overwrite: bool, work: str = "") -> Path:
    """The folder asked for, if it may be written; by default the first free one of runs/NAME, runs/NAME-2...

    It is locked until the running command ends.

    Args:
        work: For a command that resumes, a digest of what it does. It gets the folder that holds its `unfinished`.
    """
    if out is not None:
        return _claimed(out, overwrite, work)
    if work and not overwrite:
        for begun in sorted(RUNS.glob(f"{name}*/{_UNFINISHED}{work}")):
            with suppress(InputError):
                return _claimed(begun.parent, overwrite, work)
    for number in itertools.count(1):
        folder = RUNS / (f"{name}-{number}" if number > 1 else name)
        if overwrite:
            break
        try:
            _refuse_earlier_work(folder, work)
        except InputError:
            continue
        with suppress(claims.BusyError):
            return _claimed(folder, overwrite, work)
    return _claimed(folder, overwrite, work)


def unfinished(folder: Path, work: str) -> Path:
    """Where a command that resumes keeps what it has done, until a result is published in `folder`."""
    return folder / f"{_UNFINISHED}{work}"


def _refuse_earlier_work(folder: Path, work: str) -> None:
    files.refuse_used_folder(folder, overwrite=False)
    begun = list(folder.glob(f"{_UNFINISHED}*"))
    if begun and unfinished(folder, work) not in begun:
        raise InputError(
            f"{folder} holds the unfinished work of a command with other settings, files or versions. "
            "Repeat that command to finish it, choose another --out, or start anew with --overwrite."
        )


def _claimed(out: Path, overwrite: bool, work: str) -> Path:
    folder = claims.hold(claims.writing_folder(out))
    if not overwrite:
        _refuse_earlier_work(folder, work)
    own = _own_files(folder)
    for name in (INDEX, "results.csv", "report.html"):
        if (folder / name).exists() and folder / name not in own:
            raise InputError(
                f"{folder / name} is not listed in an earlier command's {INDEX}, and would be replaced. "
                "Move it, or choose another --out."
            )
    for file in own:
        claims.check_writable(file.parent)
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _own_files(folder: Path) -> list[Path]:
    """The files that an earlier command listed as its results, and last that list."""
    try:
        names = files.load_json(folder / INDEX, KIND).get("files", [])
    except InputError:
        return []
    inside = [Path(name) for name in names if isinstance(name, str)] if isinstance(names, list) else []
    listed = [folder / name for name in inside if not name.anchor and ".." not in name.parts]
    return [*(file for file in listed if file.is_file()), folder / INDEX]


def clear_results(folder: Path) -> None:
    """Remove the files that an earlier command listed as its results, so that none outlives its source."""
    for file in _own_files(folder):
        file.unlink(missing_ok=True)


def _move_in(draft: Path, folder: Path, names: Sequence[str]) -> None:
    """The list changes after the old files go and before the new ones come, so a kill never mixes them."""
    earlier = _own_files(folder)
    for file in (folder / name for name in (INDEX, *names)):
        if file.exists() and file not in earlier:  # to refuse now would lose the work
            choices = (file.with_stem(f"{file.stem}-kept-{number}") for number in itertools.count(1))
            kept = file.rename(next(choice for choice in choices if not choice.exists()))
            warnings.warn(f"{file} was no earlier result, so it is kept as {kept.name}.", stacklevel=1)
    for file in earlier[:-1]:
        file.unlink(missing_ok=True)
    for name in (INDEX, *names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).replace(folder / name)


def flat(row: Row) -> dict[str, Any]:
    """A row for CSV: each interval becomes two columns."""
    cells: dict[str, Any] = {}
    for name, value in row.items():
        if name.endswith("_ci95"):
            cells[f"{name}_low"], cells[f"{name}_high"] = value
        else:
            cells[name] = value
    return cells


def save_rows(file: Path, rows: Sequence[Row]) -> None:
    """Write rows as CSV, each interval as two columns."""
    write_csv(file, [flat(row) for row in rows])


def file_safe(name: str) -> str:
    """A user's name as a file's. A digest keeps apart names that differ only in what was replaced."""
    safe = re.sub(r"[^\w() -]", "_", name)[:80]
    return safe if safe == name else f"{safe}-{zlib.crc32(name.encode(errors='backslashreplace')):08x}"


def _by_scenario(rows: Sequence[Row]) -> dict[str, Sequence[Row]]:
    """The report's tables: one for each scenario and mode, if the rows have those."""
    if not rows or "scenario" not in rows[0]:
        return {"Results": rows} if rows else {}
    named = ("policy", "scenario", "mode", "bound", "changes")
    return {
        board_title(own): [
            {"policy": policy_label(row)} | {k: v for k, v in row.items() if k not in named}
            for row in (ranked(own) if "cost_ci95" in own[0] else own)
        ]
        for own in by_board(rows).values()
    }


@contextmanager
def publishing(
    folder: Path,
    rows: Sequence[Row],
    title: str,
    made_by: Row,
    by_snr: Sequence[Row] = (),
    over_seeds: Sequence[Row] = (),
    findings: Sequence[str] = (),
    columns: Mapping[str, Column] | None = None,
    leaderboard: Sequence[Row] = (),
    handout: "Handout | None" = None,
) -> Iterator[Path]:
    """Yields a draft folder for figures and data. Once all are written, they replace the earlier results.

    The report opens with `findings`, by default those of `findings.of_rows`. `columns` defines further columns.
    If some rows are the runs of a study, `leaderboard` has their mean in their place, and it leads.
    """
    from nbiot_gym.experiments.output.findings import of_rows
    from nbiot_gym.experiments.output.report import write_report

    with (
        claims.writing_folder(folder) as folder,
        tempfile.TemporaryDirectory(prefix=files.DRAFT_PREFIX, dir=folder) as name,
    ):
        draft = Path(name)
        save_rows(draft / "results.csv", rows)
        yield draft
        made_by = {**made_by, "versions": files.versions(), "warnings": sorted(given_warnings)}
        tables = dict(handout.tables) if handout else _by_scenario(leaderboard or rows)
        if over_seeds:
            save_rows(draft / "over-seeds.csv", over_seeds)
            tables |= {f"Over seeds: {name}": own for name, own in _by_scenario(over_seeds).items()}
        if leaderboard:
            save_rows(draft / "leaderboard.csv", leaderboard)
            tables |= {f"Each run: {name}": own for name, own in _by_scenario(rows).items()}
        findings = findings or of_rows(leaderboard or rows)
        write_report(draft, title, made_by, tables, _by_scenario(by_snr), findings, columns, handout)
        own = sorted(file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file())
        parts = {"leaderboard": leaderboard, "over_seeds": over_seeds, "results": rows, "by_snr": by_snr}
        header = {**made_by, "files": own}
        header |= {name: part for name, part in parts.items() if part or name == "results"}
        files.save_json(draft / INDEX, KIND, header)
        _move_in(draft, folder, own)
        for begun in folder.glob(f"{_UNFINISHED}*"):
            shutil.rmtree(begun)
