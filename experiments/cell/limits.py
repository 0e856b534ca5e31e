"""What keeps a cell from carrying more, told by experiment."""

import warnings
from dataclasses import replace

from nbiot_gym.agents.ppo.agent import AgentMismatchWarning
from nbiot_gym.experiments.cell.crossing import IDLE_STEP, MISSED_LIMIT, step_at
from nbiot_gym.experiments.cell.steady import Steady
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.scoring.cell import CAUSES

_OVERLOAD_STEPS = 4  # 19% above the capacity, at least
_OVERLOAD_MISSED = 3 * MISSED_LIMIT  # nearer to the limit, any small relief would pass for the cure
_FREE_DOWNLINK = {"downlink_dbm": 60, "control_margin_db": 0}  # which makes every message as short as can be
_ALONE = {
    "late": "deadline",
    "released": "releases",
    "block_lost": "lost blocks",
    "no_access": "random access",
}


def limited_by(idle: Row, over: Row | None, over_with_free_downlink: float | None) -> str:
    """The limit, from `CellScore.means` of an idle cell and of one loaded beyond its capacity.

    If devices that have the cell to themselves use up half of the allowed misses, it is whatever they fail of.
    Otherwise it is the downlink, if a free one carries the overload. Otherwise it is the stage in which the
    overload's further reports are missed: before they connect, or after.
    """
    if over is None or over_with_free_downlink is None or idle["missed"] >= MISSED_LIMIT / 2:
        return _ALONE[max(CAUSES, key=lambda cause: idle[cause])]
    if over_with_free_downlink <= MISSED_LIMIT:
        return "downlink"
    further_in_access = _in_access(over) - _in_access(idle)
    return "random access" if 2 * further_in_access >= over["missed"] - idle["missed"] else "uplink"


def _in_access(means: Row) -> float:
    return float(means["no_access"] + means["late_in_access"])


def diagnose(steady: Steady, capacity_per_s: float) -> Row:
    """`limited_by` and the evidence for it. Without a capacity there is no overload to play."""
    idle, over, freed = steady.at(IDLE_STEP).means(), None, None
    if capacity_per_s:
        step, brief = step_at(capacity_per_s) + _OVERLOAD_STEPS, steady.briefly()
        while brief.at(step).missed < _OVERLOAD_MISSED:
            step += _OVERLOAD_STEPS // 2
        over = brief.at(step).means()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AgentMismatchWarning)  # this cell is ours, not the user's
            freed = replace(brief, scenario=steady.scenario.replace(**_FREE_DOWNLINK)).at(step).missed
    return {
        "limited_by": limited_by(idle, over, freed),
        "idle_missed": idle["missed"],
        "overload_missed": None if over is None else over["missed"],
        "overload_missed_in_access": None if over is None else _in_access(over),
        "overload_missed_with_free_downlink": freed,
    }
