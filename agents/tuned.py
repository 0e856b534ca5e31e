"""`tuned`: the pair and the values that `cell tune` found, and which of them suit a cell."""

from functools import cache
from typing import Any

from nbiot_gym.agents.shipped import FOLDER
from nbiot_gym.cell import CELL_SCENARIOS, CellScenario
from nbiot_gym.cell.scenario import CELL_FIELDS
from nbiot_gym.utils import files
from nbiot_gym.utils.stored_values import check_numbers

TUNED = "tuned"
KIND = "cell tuning"
SHIPPED_FILE = FOLDER / "cell-tuned.json"
SHIPPED_SCENARIOS = ("meters", "city", "storm")

Row = dict[str, Any]


def nearest_scenario(scenario: CellScenario) -> str:
    """The shipped scenario with the same kind of arrivals that differs in the fewest fields."""

    def distance(name: str) -> tuple[bool, int]:
        named = CELL_SCENARIOS[name]
        return (
            (scenario.burst_s is None) != (named.burst_s is None),
            sum(getattr(scenario, field) != getattr(named, field) for field in CELL_FIELDS),
        )

    return min(SHIPPED_SCENARIOS, key=distance)


def tuned_rows(path: files.PathLike) -> dict[str, Row]:
    """The rows of a file from `cell tune`, by scenario. Each has a `policy` and its `parameters`."""
    header = files.load_json(path, KIND)
    try:
        rows = {
            row["scenario"]: {**row, "policy": str(row["policy"]), "parameters": dict(row["parameters"])}
            for row in header["results"]
        }
        for row in rows.values():
            check_numbers("parameters", row["parameters"])
    except (KeyError, TypeError, ValueError) as error:
        raise files.damaged(path, KIND, error) from error
    return rows


@cache
def _shipped_rows() -> dict[str, Row]:
    return tuned_rows(SHIPPED_FILE)


def shipped_pair(scenario: CellScenario) -> tuple[str, dict[str, Any]]:
    """The "SCHEDULER+LINK" and its keywords that `tuned` stands for in this cell."""
    row = _shipped_rows()[nearest_scenario(scenario)]
    return row["policy"], dict(row["parameters"])
