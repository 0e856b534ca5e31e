"""The `nbiot-gym` command.

Each panel of `--help` is a folder, in which each command has a file of its name. The files beside those folders
are what commands share. To add a command:

1. Put the work in another package of `experiments`, as a function that returns rows.
2. Write `NAME.py` in a panel's folder, with a function `NAME` whose docstring is its `--help`. It takes shared
   flags from `options` and prints through `output`. It imports its work when it runs, so `--help` loads no numba
   or torch.
3. List the function in that folder's `COMMANDS`, in the order of `--help`.

It claims where it writes before the work: `results.output_folder(...)` for a folder of results,
`hold(writing_file(...))` of `utils.claims` for a file, and `RunFolder.writing(...)` for a training.

For bad input, raise `InputError`: `main` prints its message and exits with 2.
"""

import sys
import warnings
from typing import Annotated

import typer

from nbiot_gym import __version__
from nbiot_gym.experiments import warning_log
from nbiot_gym.experiments.cli import cell, checks, output, policies, radio, rules
from nbiot_gym.utils.checks import InputError

app = typer.Typer(
    cls=rules.Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for panel, folder in {"Policies": policies, "Cell": cell, "Radio": radio, "Checks": checks}.items():
    for command in folder.COMMANDS:
        app.command(rich_help_panel=panel)(command)
app.add_typer(cell.CELL_GROUP, name="cell", rich_help_panel="Cell")
app.add_typer(radio.LUT_GROUP, name="lut", rich_help_panel="Radio")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nbiot-gym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """NB-IoT link adaptation: train agents, benchmark policies and simulate the link."""


def main() -> None:
    """Run the command line. Bad input, a file error or a lack of memory gives one message and exit code 2."""
    warning_log.clear()
    warnings.showwarning = lambda message, *_, **__: output.warn(str(message))
    try:
        app()
    except InputError as error:
        output.note(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        output.note("Error: out of memory. Use fewer workers, episodes or environments.")
        sys.exit(2)
    except OSError as error:
        where = f" {error.filename}" if error.filename else ""
        output.note(
            f"Error: cannot use{where}: {error.strerror or error}. Check the path and the free space."
        )
        sys.exit(2)
