"""The `nbiot-gym` command.

Each panel of `--help` is a module: `policies`, `cell` with `planning`, `radio` with its group `lut`, and `checks`.
The other modules are what commands share. To add a command:

1. Put the work in another package of `experiments`, as a function that returns rows.
2. In a panel's module, write a function whose docstring is its `--help`. It takes shared flags from `options`
   and prints through `output`. It imports its work when it runs, so `--help` loads no numba or torch.
3. List the function in that module's `COMMANDS`, in the order of `--help`.

It claims where it writes before the work: `results.output_folder(...)` for a folder of results,
`hold(writing_file(...))` of `utils.claims` for a file, and `RunFolder.writing(...)` for a training.

For bad input, raise `InputError`: `main` prints its message and exits with 2.
"""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup, TyperOption

from nbiot_gym import __version__
from nbiot_gym.experiments.cli import cell, checks, lut, output, policies, radio
from nbiot_gym.experiments.output.results import given_warnings
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import command_scope


class Commands(TyperGroup):
    """Refuses a repeated option that takes one value, and keeps a command's claims until it ends."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **keywords: Any) -> Any:
        """Run the command that `args` name."""
        _refuse_repeats(self, sys.argv[1:] if args is None else args)
        with command_scope(), output.saying_what_is_read():
            return super().main(args, *more, **keywords)


def _refuse_repeats(command: Any, line: Sequence[str]) -> None:
    """Typer would let the last one win. It reports every other mistake itself."""
    given: list[TyperOption] = []
    words = iter(line)
    for word in words:
        if isinstance(command, TyperGroup):
            command = command.commands.get(word, command)
            continue
        flag, equals, _ = word.partition("=")
        option = next((each for each in command.params if flag in each.opts), None)
        if not isinstance(option, TyperOption) or option.is_flag:
            continue
        if option in given and not option.multiple:
            raise InputError(f"{' or '.join(option.opts)} takes one value, and is repeated. Give it once.")
        given.append(option)
        if not equals:
            next(words, None)  # its value


app = typer.Typer(cls=Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, module in {"Policies": policies, "Cell": cell, "Radio": radio, "Checks": checks}.items():
    for command in module.COMMANDS:
        app.command(rich_help_panel=panel)(command)
app.add_typer(cell.app, name="cell", rich_help_panel="Cell")
app.add_typer(lut.app, name="lut", rich_help_panel="Radio")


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
    given_warnings.clear()
    warnings.showwarning = lambda message, *_, **__: output.warn(str(message))
    try:
        app()
    except InputError as error:
        output.note(f"Error: {error}")
        if str(error).endswith("}"):  # a file reference, which a shell would take apart
            output.note("Put that in the scenario's file, or after --set in single quotes.")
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
