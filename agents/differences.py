"""How a scenario differs from the one that an agent was trained in, or that values were tuned on."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nbiot_gym.cell.settings import checks
from nbiot_gym.cell.settings.scenario import AccessScenario, CellScenario
from nbiot_gym.scenarios.scenario import EPISODE_FIELDS, TRACE_OPTIONS, Scenario, with_later_fields
from nbiot_gym.scoring.kinds import AnyScenario

Differences = dict[str, tuple[Any, Any]]  # by field, its value there and here

_HARMLESS_ON_A_LINK = {"name", "phy", *TRACE_OPTIONS} - {"trace_offset_db", "trace_clock"}
# On `Cell-v0`, training and tuning choose loads of their own.
_HARMLESS_IN_A_CELL = {"name", "rate_per_s", "devices", "reports"}


def completed(described: Mapping[str, Any]) -> dict[str, Any]:
    """The stored `describe` of a link or a cell. A field that its release did not have was at its default."""
    return (
        {**CellScenario().describe(), **described} if "reports" in described else with_later_fields(described)
    )


def differences_from(described: Mapping[str, Any], scenario: AnyScenario, *harmless: str) -> Differences:
    """From the `describe` of another scenario. A value within a range of that one is no difference."""
    here, there = scenario.describe(), completed(described)
    if isinstance(scenario, Scenario):
        same = set(_HARMLESS_ON_A_LINK)
        same |= {name for name in EPISODE_FIELDS if spans(there[name], here[name])}
        if (
            there["elevation_deg"]
            and here["elevation_deg"]
            and spans(there["elevation_deg"], here["elevation_deg"])
        ):
            same.add("elevation_deg")
        rules = Scenario(mode=there["mode"], max_transmissions=there["max_transmissions"])
        if rules.transmission_limit == scenario.transmission_limit or not scenario.harq_feedback:
            same |= {"mode", "max_transmissions"}
    else:
        same = {"name"} if isinstance(scenario, AccessScenario) else set(_HARMLESS_IN_A_CELL)
        same |= {name for name in checks.EPISODE_FIELDS if spans(there[name] or 0, here[name] or 0)}
    counted = (name for name in here if name not in same and name not in harmless)
    return {name: (there[name], here[name]) for name in counted if there[name] != here[name]}


def unscored_fields(scenario: AnyScenario) -> tuple[str, ...]:
    """The fields that a score takes no account of: a link's cost is for a block, and under one reward."""
    return ("blocks", "reward") if isinstance(scenario, Scenario) else ("reward",)


def spans(outer: Any, inner: Any) -> bool:
    """Whether one number or range holds another."""
    return bool(np.min(outer) <= np.min(inner) and np.max(inner) <= np.max(outer))


def listed(differences: Differences) -> str:
    """As words of a message."""
    text = ", ".join(f"{name}={there!r} (here {here!r})" for name, (there, here) in differences.items())
    # A trace's extremes have all their digits.
    return re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.6g}", text)
