"""What holds for every command, with no line in its own file."""

import sys
from collections.abc import Sequence
from typing import Any

from typer.core import TyperGroup, TyperOption

from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.claims import command_scope


class Commands(TyperGroup):
    """Refuses a repeated option that takes one value, and keeps a command's claims until it ends."""

    def main(self, args: Sequence[str] | None = None, *more: Any, **keywords: Any) -> Any:
        """Run the command that `args` name."""
        _refuse_repeats(self, sys.argv[1:] if args is None else args)
        with command_scope():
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
