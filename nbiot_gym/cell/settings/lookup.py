"""From what a user calls a cell, a name or a file, to its scenario."""

from typing import Any

from nbiot_gym.cell.settings.scenario import (
    ACCESS_SCENARIOS,
    CELL_SCENARIOS,
    AccessScenario,
    CellScenario,
    for_access,
)
from nbiot_gym.scenarios.lookup import look_up
from nbiot_gym.utils.files import PathLike


def _looked_up(scenario: CellScenario | PathLike, default: str, fields: dict[str, Any]) -> CellScenario:
    named: dict[str, CellScenario] = {**CELL_SCENARIOS, **ACCESS_SCENARIOS}
    if not isinstance(scenario, CellScenario):
        scenario = look_up(scenario, named, default, lambda base, given: base.replace(**given))
    return scenario.replace(**fields)


def make_cell_scenario(scenario: CellScenario | PathLike = "meters", /, **fields: Any) -> CellScenario:
    """A cell's scenario, its name or its TOML file, with some fields replaced.

    "blackout", and a file that has it as its `base`, give an `AccessScenario`.
    """
    return _looked_up(scenario, "meters", fields)


def make_access_scenario(scenario: CellScenario | PathLike = "blackout", /, **fields: Any) -> AccessScenario:
    """The same for `Access-v0`, which can play any cell. A file without a `base` builds on "blackout"."""
    return for_access(_looked_up(scenario, "blackout", fields))
