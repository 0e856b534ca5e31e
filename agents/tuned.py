"""The files of tuned values that `tune` and `cell tune` write."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from nbiot_gym.agents.differences import Differences, differences_from, listed, unscored_fields
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.scoring.kinds import LINK, AnyScenario, EnvKind, kind_of
from nbiot_gym.utils import files
from nbiot_gym.utils.stored_values import check_numbers

TUNED = "tuned"  # the policy that plays a cell's row. Its parameter `pair` is that row's SCHEDULER+LINK.
TUNED_KIND = LINK.tuning_kind

Key = tuple[str, str, str]  # policy, scenario, mode
Row = dict[str, Any]


class TuningMismatchWarning(UserWarning):
    """A policy plays values that were tuned for another scenario."""


def warn_of_other_tuning(whose: str, differences: Differences, scenario: AnyScenario) -> None:
    """Warn if there are differences from the scenario of some tuned values."""
    if differences:
        command = kind_of(scenario).home.command
        warnings.warn(
            f"{whose} were tuned for {listed(differences)}, so a policy that plays them may do far worse than it can. "
            f"For values that fit, run nbiot-gym {command}tune with the same fields, and give them to "
            f"{command}bench --tuned, or a row's parameters to make_policy as keywords.",
            TuningMismatchWarning,
            stacklevel=1,
        )


def key_of(policy: str, scenario: AnyScenario) -> Key:
    """Under which a file keeps this policy's values. A cell has no mode."""
    if isinstance(scenario, Scenario):
        return policy, scenario.name, variant(scenario.mode, scenario.harq_feedback, scenario.reward)
    return policy, scenario.name, ""


def variant(mode: str, harq_feedback: bool, reward: object) -> str:
    """What a link's key has for the mode. Values without feedback, and those for the least time, are kept apart."""
    return (mode if harq_feedback else "no feedback") + ", time" * (reward == "time")


def _is_pair(row: Row, kind: EnvKind) -> bool:
    """A file of `cell tune` holds the rows of `Cell-v0`, which are pairs, beside those of `Access-v0`."""
    return kind is not LINK and "+" in row["policy"]


def _key_of_row(row: Row, kind: EnvKind) -> Key:
    if kind is LINK:
        fields = row.get("fields", {})
        mode = variant(row["mode"], fields.get("harq_feedback", True), fields.get("reward"))
        return row["policy"], row["scenario"], mode
    return TUNED if _is_pair(row, kind) else row["policy"], row["scenario"], ""


def tuned_rows(path: files.PathLike, kind: EnvKind = LINK) -> dict[Key, Row]:
    """A file's rows. Each has its `policy`, `parameters`, `command` and `seed`, and may have the `fields` tuned on."""
    header = files.load_json(path, kind.tuning_kind)
    made_by = {name: header.get(name) for name in ("command", "seed")}  # for rows that lack their own
    try:
        rows = [
            row
            | {"policy": str(row["policy"]), "parameters": dict(row["parameters"])}
            | {name: row.get(name, value) for name, value in made_by.items()}
            for row in header["results"]
        ]
        for row in rows:
            check_numbers("parameters", row["parameters"])
            if not isinstance(row.get("fields", {}), dict):
                raise TypeError("its fields are no table")
        return {_key_of_row(row, kind): row for row in rows}
    except (KeyError, TypeError, ValueError) as error:
        raise files.damaged(path, kind.tuning_kind, error) from error


def load_tuned(path: files.PathLike, kind: EnvKind = LINK) -> dict[Key, dict[str, Any]]:
    """The keywords of each policy in a file."""
    return {
        key: ({"pair": row["policy"]} if _is_pair(row, kind) else {}) | row["parameters"]
        for key, row in tuned_rows(path, kind).items()
    }


def warn_of_other_fields(
    path: files.PathLike, policies: Sequence[str], scenarios: Sequence[AnyScenario]
) -> None:
    """Warn where a file has values for these, but from a scenario of the same name with other fields."""
    rows = tuned_rows(path, kind_of(scenarios[0]))
    for scenario in scenarios:
        for policy in policies:
            if fields := rows.get(key_of(policy, scenario), {}).get("fields"):
                differences = differences_from(fields, scenario, *unscored_fields(scenario))
                warn_of_other_tuning(f"The values in {path}", differences, scenario)


def save_tuned(
    path: files.PathLike, kind: EnvKind, earlier: Mapping[Key, Row], rows: list[Row], made_by: Row
) -> None:
    """Write `rows`, and those of `earlier` that they do not replace."""
    stored = {**earlier, **{_key_of_row(row, kind): row for row in rows}}
    header = made_by | {"versions": files.versions(), "results": [*stored.values()]}
    files.save_json(files.expanded(path), kind.tuning_kind, header)
