"""From what a user calls a scenario, a name or a file, to the `Scenario`."""

import os
import pkgutil
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

from nbiot_gym.luts import BlerTable, Link
from nbiot_gym.luts.formats import table_files
from nbiot_gym.luts.link import LINK_FIELDS
from nbiot_gym.scenarios.scenario import SCENARIOS, Scenario
from nbiot_gym.utils.checks import check_choice
from nbiot_gym.utils.file_reference import announce
from nbiot_gym.utils.files import PathLike

S = TypeVar("S")


def is_file(scenario: object) -> bool:
    """Whether it stands for a TOML file."""
    return isinstance(scenario, os.PathLike) or (
        isinstance(scenario, str) and scenario.lower().endswith(".toml")
    )


def look_up(
    scenario: S | PathLike, named: Mapping[str, S], default: str, replace: Callable[[S, dict[str, Any]], S]
) -> S:
    """A link's or a cell's scenario itself, one of `named`, or a TOML file as `load_fields` reads it."""
    if isinstance(scenario, type(named[default])):
        return scenario
    if isinstance(scenario, str) and scenario in named:
        return named[scenario]
    # The cells lie in a layer above this one.
    pkgutil.resolve_name("nbiot_gym.cell.settings.names:refuse_if_elsewhere")(scenario, named)
    if is_file(scenario):
        from nbiot_gym.scenarios.toml_files import load_fields

        return load_fields(cast(PathLike, scenario), named, default, replace)
    return named[check_choice("scenario", scenario, named)]


def make_scenario(scenario: Scenario | PathLike = "basement", **fields: Any) -> Scenario:
    """A scenario, its name or its TOML file, with some fields replaced."""
    return with_fields(look_up(scenario, SCENARIOS, "basement", with_fields), fields)


def with_fields(scenario: Scenario, fields: dict[str, Any]) -> Scenario:
    """`scenario.replace`, where a new `lut` also sets the link's fields that nothing else has set."""
    lut = fields.get("lut")
    if not isinstance(lut, BlerTable | str | os.PathLike | Mapping):
        return scenario.replace(**fields)
    link = Link(**{name: fields.get(name, getattr(scenario, name)) for name in LINK_FIELDS})
    table = lut if isinstance(lut, BlerTable) else BlerTable.load(lut, link)
    adopted = {
        name: getattr(table.link, name)
        for name in LINK_FIELDS
        if name not in fields and getattr(link, name) == getattr(Link, name) != getattr(table.link, name)
    }
    if adopted:
        listed = ", ".join(f"{name}={value!r}" for name, value in adopted.items())
        warnings.warn(
            f"The table {table.name} was measured with {listed}, which the scenario takes on.", stacklevel=1
        )
    return scenario.replace(**fields | adopted)


def pinned(scenario: Scenario) -> Scenario:
    """The scenario with its trace and its table read now, and carried to every copy and every worker.

    So a file that changes during the work cannot reach it, and `describe` gives the digests of what was played.
    """
    if isinstance(scenario.lut, str | os.PathLike):
        table = BlerTable.for_link(scenario.link, scenario.lut, scenario.tbs)
        if table_files.is_stored(scenario.lut):  # the reader announces a spreadsheet itself
            announce(_summary(table), [])
        scenario = scenario.replace(lut=table)
    _ = scenario.trace_db  # which it keeps
    return scenario


def _summary(table: BlerTable) -> str:
    snrs_db = table_files.to_columns(table.curves)["snr_db"]
    return (
        f"Read {Path(table.name).name}: {len(snrs_db):,} rows in {len(table.curves):,} BLER curves, "
        f"at SNRs of {snrs_db.min():.1f} to {snrs_db.max():.1f} dB."
    )
