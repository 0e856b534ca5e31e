"""Scoring a cell's policy on paired episodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nbiot_gym.cell.env import CellVectorEnv
from nbiot_gym.cell.kernels import clock
from nbiot_gym.cell.kernels.downlink import VALID_SHARE
from nbiot_gym.cell.kernels.state import FATES, TONES
from nbiot_gym.cell.scenario import CellScenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.scoring import Predictor, bootstrap_ci95
from nbiot_gym.utils.arrays import Records

CAUSES = tuple(fate.replace(" ", "_") for fate in FATES[2:])
_BY_REPORT = ("missed", *CAUSES, "late_in_access", "reward", "latency_ms", "access_ms", "energy_mj", "ru")
_BY_EPISODE = ("uplink_busy", "downlink_busy", "control_taken", "collided")
CELL_TOTALS = np.dtype([(name, np.float64) for name in (*_BY_REPORT, *_BY_EPISODE)])


@dataclass(frozen=True, eq=False)
class CellScore:
    """What a policy did in a cell.

    Attributes:
        episodes: A `CELL_TOTALS` for each episode. `missed` and its causes are shares of the counted reports, and
            `late_in_access` is the part of `late` that never connected. `reward`, `energy_mj` and `ru` are means
            for a report; `latency_ms` and `access_ms` are means for a delivered one, and NaN without any. The
            last four are shares over the whole episode: of the tones' time, of the valid subframes, of the time
            in which no further control message could be booked, and of the preambles.
    """

    episodes: Records

    @classmethod
    def join(cls, parts: Sequence["CellScore"]) -> "CellScore":
        """The episodes of all the parts."""
        return cls(np.concatenate([part.episodes for part in parts]))

    @property
    def missed(self) -> float:
        """The share of reports that were missed."""
        return float(self.episodes["missed"].mean())

    @property
    def missed_ci95(self) -> tuple[float, float]:
        """Its bootstrap interval over episodes."""
        return bootstrap_ci95(self.episodes["missed"])

    def means(self) -> dict[str, float | None]:
        """Each field over all episodes. Times are None if no report was delivered."""
        delivered = 1 - self.episodes["missed"]
        means: dict[str, float | None] = {
            name: float(self.episodes[name].mean()) for name in CELL_TOTALS.names or ()
        }
        for name in ("latency_ms", "access_ms"):
            means[name] = (
                float(np.nan_to_num(self.episodes[name]) @ delivered / delivered.sum())
                if delivered.any()
                else None
            )
        return means


def score_cells(
    make_policy: Callable[[CellVectorEnv], Predictor],
    scenario: CellScenario,
    seeds: range,
    counted: slice = slice(None),
) -> CellScore:
    """Play one episode for each seed, side by side.

    Args:
        make_policy: Makes the policy for a vector environment.
        scenario: The cell.
        seeds: Those of the episodes.
        counted: The reports that count. Leaving out the first and the last gives the steady state.
    """
    envs = CellVectorEnv(len(seeds), scenario)
    policy, cells = make_policy(envs), envs.simulator
    if hasattr(policy, "reseed"):
        policy.reseed(seeds.start)
    envs.reset(seed=seeds.start)
    state, starting = None, np.ones(len(seeds), dtype=bool)
    results, returns = np.zeros(len(seeds), clock.RESULT), np.zeros(len(seeds))
    while cells.running.any():
        actions, state = policy.predict(
            cells.observations, state=state, episode_start=starting, deterministic=True
        )
        results["reward"], starting = 0, np.zeros(len(seeds), dtype=bool)
        cells.step(cells.checked_actions(actions, (len(seeds), 4)), results)
        returns += results["reward"]
    episodes = np.zeros(len(seeds), CELL_TOTALS)
    episodes["reward"] = returns / scenario.reports
    for row in range(len(seeds)):
        for name, value in _totals(cells, row, counted).items():
            episodes[name][row] = value
    return CellScore(episodes)


def _totals(cells: Cells, row: int, counted: slice) -> dict[str, Any]:
    reports, usage = cells.reports(row)[counted], cells.usage(row)
    delivered, time_ms = reports[reports["fate"] == "delivered"], max(usage["now_ms"], 1)

    def mean_since_arrival_ms(name: str) -> float:
        return float((delivered[name] - delivered["arrival_ms"]).mean()) if len(delivered) else np.nan

    return {
        cause: (reports["fate"] == fate).mean() for cause, fate in zip(CAUSES, FATES[2:], strict=True)
    } | {
        "missed": 1 - len(delivered) / len(reports),
        "late_in_access": ((reports["fate"] == "late") & (reports["connected_ms"] < 0)).mean(),
        "latency_ms": mean_since_arrival_ms("end_ms"),
        "access_ms": mean_since_arrival_ms("connected_ms"),
        "energy_mj": reports["energy_mj"].mean(),
        "ru": reports["ru"].mean(),
        "uplink_busy": usage["uplink_tone_ms"] / (TONES * time_ms),
        "downlink_busy": usage["downlink_ms"] / (VALID_SHARE * time_ms),
        "control_taken": usage["control_taken_ms"] / time_ms,
        "collided": usage["collided"] / max(usage["preambles"], 1),
    }
