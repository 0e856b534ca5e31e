"""What limits a cell: the experiments that tell, and how they are read."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings import downlink
from nbiot_gym.cell.settings.carrier import MAX_COUPLING_LOSS_DB, SUBCARRIERS
from nbiot_gym.cell.settings.checks import legal_values
from nbiot_gym.cell.settings.coverage import coverage_db
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.experiments.cell.crossing import MISSED_LIMIT
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.utils.checks import InputError

_OVERLOAD_STEPS = 4  # 19% above the capacity, at least
_OVERLOAD_MISSED = 3 * MISSED_LIMIT  # nearer to the limit, any small relief would pass for the cure
_FREE_DBM = 60
_FREE_R_MAX = (8, 32)
_FREE_FACTOR = 2


class Relief(NamedTuple):
    """The shares that an overload misses once a limit is eased. None for one that was not tried."""

    with_free_downlink: float
    with_more_preambles: float | None


def overload_step(missed_at: Callable[[int], float], capacity_step: int) -> int:
    """A step of the grid that is clearly beyond the capacity."""
    step = capacity_step + _OVERLOAD_STEPS
    while missed_at(step) < _OVERLOAD_MISSED:
        step += _OVERLOAD_STEPS // 2
    return step


def _with_free_downlink(scenario: CellScenario) -> CellScenario:
    """The same devices, with downlink messages that are short and that seldom wait for a search space."""
    fields: dict[str, Any] = (
        _short_search_spaces(scenario) if scenario.is_simulated else {"control_margin_db": 0}
    )
    if scenario.rsrp_dbm:  # whose losses would follow the power
        fields |= {
            "rsrp_dbm": None,
            "coupling_losses_db": scenario.own_losses_db.clip(0, MAX_COUPLING_LOSS_DB),
        }
    return scenario.replace(downlink_dbm=_FREE_DBM, coverage_db=coverage_db(scenario), **fields)


def _short_search_spaces(scenario: CellScenario) -> dict[str, Any]:
    """The timers count in their periods. They stay as long as they can, since they pace random access."""
    r_max, factor = downlink.r_max(scenario), scenario.by_level("search_space_factor")
    fields = {"r_max": r_max.clip(*_FREE_R_MAX), "search_space_factor": factor.clip(max=_FREE_FACTOR)}
    shortening = r_max * factor / fields["r_max"] / fields["search_space_factor"]
    for timer in ("response_window_periods", "contention_periods"):
        legal = np.array(legal_values(timer))
        fields[timer] = legal[np.abs(legal[:, None] - shortening * scenario.by_level(timer)).argmin(axis=0)]
    return {name: values[: scenario.levels].tolist() for name, values in fields.items()} | {
        "downlink_gap": None
    }


def _with_more_preambles(scenario: CellScenario) -> CellScenario | None:
    """Twice as many, as far as the carrier has subcarriers. None if it has no room."""
    counts = scenario.by_level("nprach_subcarriers")[: scenario.levels]
    doubled = np.minimum(2 * counts, SUBCARRIERS).tolist()
    more = scenario.replace(nprach_subcarriers=doubled, nprach_offset=None)
    with suppress(InputError):
        make_tables(more)
        return more if doubled != counts.tolist() else None
    return None


def fails_alone(idle: Row) -> bool:
    """Whether devices that have the cell to themselves use up half of the allowed misses."""
    return bool(idle["missed"] >= MISSED_LIMIT / 2)


def in_access(means: Row) -> float:
    """The share of reports that were missed before they connected."""
    return float(means["no_access"] + means["late_in_access"])


def relieved(scenario: CellScenario, missed_in: Callable[[CellScenario], float]) -> Relief:
    """Play an overload in the cell with each limit eased.

    More preambles matter only if a free downlink cures it. The ideal cells keep the limits of their release.
    """
    with_free_downlink = missed_in(_with_free_downlink(scenario))
    more = scenario.is_simulated and with_free_downlink <= MISSED_LIMIT and _with_more_preambles(scenario)
    return Relief(with_free_downlink, missed_in(more) if more else None)


def limit_under_load(idle: Row, over: Row, relief: Relief) -> str:
    """From the shares missed in an idle cell, and in one loaded beyond its capacity.

    It is the downlink if a free one carries the overload, unless more preambles carry it better. Otherwise it is
    the stage in which the overload's further reports are missed: before they connect, or after.
    """
    if relief.with_more_preambles is not None and relief.with_more_preambles < relief.with_free_downlink:
        return "random access"
    if relief.with_free_downlink <= MISSED_LIMIT:
        return "downlink"
    further_in_access = in_access(over) - in_access(idle)
    return "random access" if 2 * further_in_access >= over["missed"] - idle["missed"] else "uplink"
