"""What the comparisons share: playing a cell for its reports, and a row that sets ours beside theirs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nbiot_gym.cell import CELL_SCENARIOS, CellScenario, CellVectorEnv
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.scoring import score_batch
from nbiot_gym.scoring.result import resampled_ci95
from nbiot_gym.utils.arrays import Floats, Records

POLICY = "oldest+luts"
NRS_DBM = CELL_SCENARIOS["town"].nrs_dbm  # a coupling loss is this less the RSRP
# Each episode is one report, which arrives at a random time and may take as long as it needs.
ALONE: dict[str, Any] = {"reports": 1, "rate_per_s": 0.01, "deadline_s": 120, "coupling_loss_normal_db": None}


class _Reports:
    def __init__(self, envs: CellVectorEnv, _: range) -> None:
        self._envs = envs

    def add(self, outcomes: Records) -> None:
        pass

    def score(self) -> Records:
        return np.stack([self._envs.reports(row) for row in range(self._envs.num_envs)])


def reports_of(scenario: CellScenario, seeds: range) -> Records:
    """Every report of an episode for each seed, (episodes, reports)."""
    return np.asarray(score_batch(POLICY, scenario, seeds, make_meter=_Reports))


def latencies_ms(reports: Records) -> Floats:
    """A report that was missed counts as endless."""
    return np.where(reports["fate"] == "delivered", reports["end_ms"] - reports["arrival_ms"], np.inf)


def compared(
    source: str,
    case: str,
    quantity: str,
    values: Floats,
    theirs: float | None,
    allowed: tuple[float, float] | None,
    statistic: Callable[[Floats], Any] = np.median,
) -> Row:
    """`beside`, for a statistic of our episodes, which lie along the first axis."""
    ci95 = resampled_ci95(len(values), lambda drawn: float(statistic(values[drawn])))
    return beside(source, case, quantity, float(statistic(values)), list(ci95), theirs, allowed)


def beside(
    source: str,
    case: str,
    quantity: str,
    ours: float,
    ours_ci95: list[float] | None,
    theirs: float | None,
    allowed: tuple[float, float] | None = None,
) -> Row:
    """A row of the validation. Ours holds if it lies within `allowed`."""
    return {
        "source": source,
        "case": case,
        "quantity": quantity,
        "ours": ours,
        "ours_ci95": ours_ci95,
        "theirs": theirs,
        "least": allowed and allowed[0],
        "most": allowed and allowed[1],
        "holds": allowed and allowed[0] <= ours <= allowed[1],
    }
