"""Functions of the command line as earlier releases offered them."""

import functools
from inspect import signature
from typing import Any

from nbiot_gym.experiments.cli import options, policies
from nbiot_gym.experiments.cli.policies import DEMO_STEPS, demo, export

__all__ = ["DEMO_STEPS", "demo", "export", "train", "with_link_flags"]

SnrTrace, SnrColumn, TraceStart, TracePart = (
    options.TRACE_FLAGS[name] for name in ("snr_trace", "snr_column", "trace_start", "trace_part")
)


@functools.wraps(policies.train)
def train(*arguments: Any, **keywords: Any) -> None:
    """`seed` may be one number."""
    given = signature(policies.train).bind(*arguments, **keywords).arguments
    if isinstance(given.get("seed"), int):
        given["seed"] = [given["seed"]]
    policies.train(**given)


def with_link_flags(command: options.Command) -> options.Command:
    """Turn a command's first parameter, a `Link`, into a flag for each field."""

    @functools.wraps(command)
    def run(*, link_flags: options.Flags, **arguments: Any) -> None:
        command(options.link_from(link_flags), **arguments)

    own = signature(command)
    run.__signature__ = own.replace(parameters=list(own.parameters.values())[1:])  # type: ignore[attr-defined]
    return options.takes_link_flags(run)
