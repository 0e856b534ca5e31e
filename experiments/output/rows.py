"""Rows of results: naming, grouping and ranking them."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from nbiot_gym.utils.arrays import Array

Row = Mapping[str, Any]


def policy_label(row: Row) -> str:
    """The policy's name as tables and plots show it, with a bound marked as one."""
    return f"{row['policy']} (bound)" if row.get("bound") else str(row["policy"])


def board_title(rows: Sequence[Row]) -> str:
    """For the rows of one scenario and mode."""
    first = rows[0]
    changes = first.get("changes") and f"with {first['changes']}"
    return ", ".join(filter(None, [first["scenario"], first.get("mode"), changes]))


def column(rows: Sequence[Row], name: str) -> Array:
    """One field of every row, in the dtype of its values."""
    return np.array([row[name] for row in rows])


def grouped(rows: Sequence[Row], *names: str) -> dict[Any, list[Row]]:
    """Rows by their value in one column, or by their tuple of values in several."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(itemgetter(*names)(row), []).append(row)
    return groups


def by_board(rows: Sequence[Row]) -> dict[tuple[str, str], list[Row]]:
    """Rows by (scenario, mode). Each such pair has a leaderboard of its own. A missing mode is ""."""
    boards: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        boards.setdefault((row["scenario"], row.get("mode", "")), []).append(row)
    return boards


def ranked(rows: Sequence[Row]) -> list[Row]:
    """The cheapest first."""
    return sorted(rows, key=itemgetter("cost"))


def verdict(low: float, high: float) -> str:
    """From the interval of a difference in which lower is better."""
    return "win" if high < 0 else "loss" if low > 0 else "tie"
