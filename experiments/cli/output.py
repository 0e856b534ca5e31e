"""The terminal: results on standard output, progress and notes on standard error."""

import json
import logging
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from operator import itemgetter
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.table import Table

from nbiot_gym.experiments.output.results import given_warnings
from nbiot_gym.experiments.output.rows import Row, board_title, by_board
from nbiot_gym.experiments.output.units import number_text
from nbiot_gym.utils.file_reference import READ_LOG

Columns = Mapping[str, str | Callable[[Row], str]]  # heading: a template for a row, or a function of it


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def note(text: str) -> None:
    """Tell the user something on standard error, where it cannot spoil piped results."""
    _console(stderr=True).print(text, soft_wrap=True)


def warn(text: str) -> None:
    """Warn once on standard error, and keep the warning for the JSON and the report."""
    if text not in given_warnings:
        given_warnings.add(text)
        note(f"Warning: {text}")


@contextmanager
def saying_what_is_read() -> Iterator[None]:
    """Within this block, a line on each of the user's files is printed, once."""
    said: set[str] = set()

    def say(record: logging.LogRecord) -> bool:
        if (line := record.getMessage()) not in said:
            said.add(line)
            note(line)
        return False

    READ_LOG.setLevel(logging.INFO)
    READ_LOG.addFilter(say)
    try:
        yield
    finally:
        READ_LOG.removeFilter(say)
        READ_LOG.setLevel(logging.NOTSET)


def command_line() -> str:
    """The command being run, quoted so that a shell can repeat it."""
    return shlex.join(["nbiot-gym", *sys.argv[1:]])


def tensorboard_hint(folder: Path) -> None:
    """Names the program in full where its virtual environment is not activated."""
    program = Path(sys.executable).with_name("tensorboard")
    if not program.exists() or shutil.which("tensorboard") == str(program):
        program = Path("tensorboard")
    elif program.is_relative_to(Path.cwd()):
        program = program.relative_to(Path.cwd())
    note(f"To open TensorBoard: {shlex.join([str(program), '--logdir', str(folder)])}")


def print_json(rows: Sequence[Row], leaderboard: Sequence[Row] = (), **extra: Any) -> None:
    """Print one object: the command, a study's `leaderboard`, the `extra` fields, the `warnings` and the `results`."""
    shown = {"command": command_line(), **({"leaderboard": leaderboard} if leaderboard else {})}
    shown |= {**extra, "warnings": sorted(given_warnings), "results": rows}
    print(json.dumps(shown, indent=2, allow_nan=False))


def print_table(rows: Sequence[Row], columns: Columns, title: str | None = None, wrap: bool = False) -> None:
    """Numbers are never cut short: unless `wrap` is set, a table may be wider than the terminal."""
    table = Table(
        title=title, box=box.SIMPLE_HEAD, title_justify="left", pad_edge=False, collapse_padding=True
    )
    cells = [
        [cell(row) if callable(cell) else cell.format(**row) for cell in columns.values()] for row in rows
    ]
    for index, heading in enumerate(columns):
        is_text = wrap or any(line[index][:1].isalpha() for line in cells)
        table.add_column(heading, justify="left" if is_text else "right", overflow="fold")
    for line in cells:
        table.add_row(*line)
    console = _console()
    if not wrap or not console.is_terminal:
        widest = console.measure(table, options=console.options.update_width(160 if wrap else 1000)).maximum
        console.width = max(widest, console.width)
    console.print(table)


def with_interval(name: str, scale: float = 1) -> Callable[[Row], str]:
    """A cell with a column's value, and its interval if it has one."""

    def text(row: Row) -> str:
        if row[name] is None:
            return "-"
        ends = " to ".join(number_text(scale * end) for end in row[f"{name}_ci95"] or ())
        return number_text(scale * row[name]) + (f" ({ends})" if ends else "")

    return text


def print_boards(
    rows: Sequence[Row], columns: Columns, by: str, highest: bool = False, title: str = ""
) -> None:
    """Print a table for each scenario and mode, with the lowest value of the column `by` first, or the `highest`."""
    for own in by_board(rows).values():
        print_table(sorted(own, key=itemgetter(by), reverse=highest), columns, title + board_title(own))


def print_ranking(rows: Sequence[Row], leaderboard: Sequence[Row], print_rows: Callable[..., None]) -> None:
    """Print the rows, after the `leaderboard` if there is a study. `print_rows` takes rows and a `title`."""
    if leaderboard:
        print_rows(leaderboard, title="")
    print_rows(rows, title="Each run: " if leaderboard else "")


def show(
    rows: Sequence[Row], columns: Columns, as_json: bool, title: str | None = None, **extra: Any
) -> None:
    """Print the rows as a table, or as JSON. Only JSON holds the `extra` fields."""
    if as_json:
        print_json(rows, **extra)
    else:
        print_table(rows, columns, title)


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A function of (done, total) that moves a bar, or in a log writes a line at each tenth."""
    console = _console(stderr=True)
    columns = (BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), TimeRemainingColumn())
    bar = Progress("{task.description}", *columns, console=console, redirect_stdout=False)
    task = bar.add_task(description, total=None)
    tenths_logged = -1

    def update(done: int, total: int) -> None:
        nonlocal tenths_logged
        if console.is_terminal:
            bar.start()  # not before, so that an error in the arguments stands alone
            bar.update(task, completed=done, total=total)
        elif 10 * done // total > tenths_logged:
            tenths_logged = 10 * done // total
            note(f"{description}: {done / total:.0%}")

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()
