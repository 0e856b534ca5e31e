"""The files of tuned values that `tune` and `cell tune` write."""

from collections.abc import Mapping
from typing import Any

from nbiot_gym.scoring.kinds import CELL, LINK, AnyScenario, EnvKind, board_of
from nbiot_gym.utils import files
from nbiot_gym.utils.stored_values import check_numbers

TUNED = "tuned"  # the policy that plays a cell's row. Its parameter `pair` is that row's SCHEDULER+LINK.
TUNED_KIND = LINK.tuning_kind

Key = tuple[str, str, str]  # policy, scenario, mode
Row = dict[str, Any]


def key_of(policy: str, scenario: AnyScenario) -> Key:
    """Under which a file keeps this policy's values. A cell has no mode."""
    return policy, scenario.name, board_of(scenario).get("mode", "")


def _key_of_row(row: Row, kind: EnvKind) -> Key:
    return (TUNED, row["scenario"], "") if kind is CELL else (row["policy"], row["scenario"], row["mode"])


def tuned_rows(path: files.PathLike, kind: EnvKind = LINK) -> dict[Key, Row]:
    """A file's rows. Each has its `policy`, `parameters`, `command` and `seed`."""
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
        return {_key_of_row(row, kind): row for row in rows}
    except (KeyError, TypeError, ValueError) as error:
        raise files.damaged(path, kind.tuning_kind, error) from error


def load_tuned(path: files.PathLike, kind: EnvKind = LINK) -> dict[Key, dict[str, Any]]:
    """The keywords of each policy in a file."""
    return {
        key: ({"pair": row["policy"]} if kind is CELL else {}) | row["parameters"]
        for key, row in tuned_rows(path, kind).items()
    }


def save_tuned(
    path: files.PathLike, kind: EnvKind, earlier: Mapping[Key, Row], rows: list[Row], made_by: Row
) -> None:
    """Write `rows`, and those of `earlier` that they do not replace."""
    stored = {**earlier, **{_key_of_row(row, kind): row for row in rows}}
    header = made_by | {"versions": files.versions(), "results": [*stored.values()]}
    files.save_json(files.expanded(path), kind.tuning_kind, header)
