"""Functions of the command line as earlier releases offered them."""

import functools
from inspect import signature
from typing import Any

from nbiot_gym.experiments.cli import options
from nbiot_gym.experiments.cli.policies import train as train_command
from nbiot_gym.experiments.cli.policies.demo import DEMO_STEPS, demo
from nbiot_gym.experiments.cli.policies.export import export

__all__ = ["DEMO_STEPS", "demo", "export", "train", "with_link_flags"]


@functools.wraps(train_command.train)
def train(*arguments: Any, **keywords: Any) -> None:
    """`seed` may be one number."""
    given = signature(train_command.train).bind(*arguments, **keywords).arguments
    if isinstance(given.get("seed"), int):
        given["seed"] = [given["seed"]]
    train_command.train(**given)


def with_link_flags(command: options.Command) -> options.Command:
    """Turn a command's first parameter, a `Link`, into a flag for each field."""

    @functools.wraps(command)
    def run(*, link_flags: options.Flags, **arguments: Any) -> None:
        command(options.link_from(link_flags), **arguments)

    own = signature(command)
    run.__signature__ = own.replace(parameters=list(own.parameters.values())[1:])  # type: ignore[attr-defined]
    return options.takes_link_flags(run)
