"""A cell's part in scoring: from its episodes to a `CellScore` and what a learning curve shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from nbiot_gym.cell.kernels.state import FATES, LATE, OUT_OF_COVERAGE, PENDING
from nbiot_gym.cell.settings.carrier import TONES
from nbiot_gym.cell.settings.downlink import WITHOUT_GAPS, valid_subframes
from nbiot_gym.cell.settings.loads import most_reports
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.scoring.result import EpisodeScores, Measured, resampled_ci95
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.wrappers.unwrapping import cells_of

CAUSES = tuple(fate.replace(" ", "_") for fate in FATES[2:])
_BY_REPORT = (
    "missed",
    *CAUSES,
    "late_in_access",
    "reward",
    "latency_ms",
    "access_ms",
    "energy_mj",
    "ru",
    "transmit_ms",
    "receive_ms",
)
_BY_EPISODE = ("uplink_busy", "downlink_busy", "control_taken", "collided")
CELL_TOTALS = np.dtype([(name, np.float64) for name in (*_BY_REPORT, *_BY_EPISODE)])
_CURVE_REPORTS = 12_800
_BATCH_CELLS = 256  # beyond this, Python's share of a step is small
_BATCH_REPORTS = 500_000


@dataclass(frozen=True, eq=False)
class CellScore(EpisodeScores):
    """What a policy did in a cell.

    Attributes:
        episodes: A `CELL_TOTALS` for each episode. `missed` and its causes are shares of the counted reports, and
            `late_in_access` is the part of `late` that never connected. `reward`, `energy_mj`, `ru`, `transmit_ms`
            and `receive_ms` are means for a report; `latency_ms` and `access_ms` are means for a delivered one,
            and NaN without any. The last four are shares over the whole episode: of the tones' time, of the valid
            subframes, of the time in which no further control message could be booked, and of the preambles.
    """

    metric = "missed"
    plain_share: ClassVar[str] = "missed"
    partial_fields: ClassVar[tuple[str, ...]] = ("latency_ms", "access_ms")  # which an episode may lack

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The episodes of all the parts."""
        return cls(np.concatenate([part.episodes for part in parts]))

    @property
    def missed(self) -> float:
        """The share of reports that were missed."""
        return self.mean("missed")

    @property
    def missed_ci95(self) -> tuple[float, float]:
        """Its bootstrap interval over episodes."""
        return self.ci95("missed")

    @property
    def latency_ms(self) -> float:
        """The mean time from a report's arrival to its delivery. NaN if none was delivered."""
        return self.mean("latency_ms")

    @property
    def energy_mj(self) -> float:
        """What a device spends on a report, delivered or not."""
        return self.mean("energy_mj")

    def means(self) -> dict[str, float | None]:
        """Each field over all episodes. Times are None if no report was delivered."""
        return {
            name: self._pooled_mean(self.episodes, name) if name in self.partial_fields else self.mean(name)
            for name in self.episodes.dtype.names or ()
        }

    def _by_episode(self, name: str) -> Floats | None:
        is_plain = name in (self.episodes.dtype.names or ()) and name not in self.partial_fields
        return self.episodes[name] if is_plain else None

    def _pooled_ci95(self, name: str) -> tuple[float, float]:
        return resampled_ci95(len(self.episodes), lambda drawn: self._pooled_mean(self.episodes[drawn], name))

    def _pooled_mean(self, episodes: Records, name: str) -> float | None:
        """Of one of `partial_fields`, or None if no episode has it."""
        delivered = 1 - episodes[self.plain_share]
        return float(np.nan_to_num(episodes[name]) @ delivered / delivered.sum()) if delivered.any() else None


class CellMeter:
    """Follows a batch of `Cell-v0`, behind any wrappers.

    Args:
        counted: The reports that count. Leaving out the first and the last gives the steady state.
        covered_only: Leave those out of coverage out of every figure but `out_of_coverage`.
    """

    score_type, totals_dtype = CellScore, CELL_TOTALS

    def __init__(
        self, envs: Any, seeds: range, counted: slice = slice(None), covered_only: bool = False
    ) -> None:
        self._rows = [(cells, row) for cells in cells_of(envs) for row in range(cells.count)]
        self._scenario = self._rows[0][0].scenario
        self._counted = counted
        self._covered_only = covered_only
        self._returns = np.zeros(len(seeds))

    def add(self, outcomes: Records) -> None:
        """Count one step."""
        self._returns += outcomes["reward"]

    def score(self) -> CellScore:
        """The score, from the fate of each report. One that a wrapper left without a fate is late."""
        episodes = np.zeros(len(self._returns), self.totals_dtype)
        valid_share = valid_subframes(self._scenario)[WITHOUT_GAPS].mean()
        for episode, paid, (cells, row) in zip(episodes, self._returns, self._rows, strict=True):
            every = cells.reports(row)
            every["fate"][every["fate"] == FATES[PENDING]] = FATES[LATE]
            reports = every[self._counted]
            is_covered = reports["fate"] != FATES[OUT_OF_COVERAGE]
            if self._covered_only and is_covered.any():
                reports = reports[is_covered]
            totals = _totals(reports, cells.usage(row), valid_share) | {"reward": paid / len(every)}
            for name, value in (totals | self._own_totals(reports, paid)).items():
                episode[name] = value
            episode["out_of_coverage"] = 1 - is_covered.mean()
        return self.score_type(episodes)

    def _own_totals(self, reports: Records, paid: float) -> dict[str, float]:
        """What a subclass adds to an episode's totals, or changes in them."""
        return {}


def _totals(reports: Records, usage: dict[str, int], valid_share: float) -> dict[str, Any]:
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
        **{name: reports[name].mean() for name in ("energy_mj", "ru", "transmit_ms", "receive_ms")},
        "uplink_busy": usage["uplink_tone_ms"] / (TONES * time_ms),
        "downlink_busy": usage["downlink_ms"] / (valid_share * time_ms),
        "control_taken": usage["control_taken_ms"] / time_ms,
        "collided": usage["collided"] / max(usage["preambles"], 1),
    }


def batch_episodes(scenario: CellScenario) -> int:
    """How many episodes are played side by side."""
    return max(1, min(_BATCH_CELLS, _BATCH_REPORTS // most_reports(scenario)))


def curve_sample(scenario: CellScenario) -> tuple[CellScenario, int]:
    """What a point of a learning curve is scored on."""
    return scenario, math.ceil(_CURVE_REPORTS / most_reports(scenario))


def measured(score: CellScore, scenario: CellScenario) -> Measured:
    """What a learning curve shows of a score."""
    means = score.means()
    point = {name: means[name] for name in ("missed", "released", "latency_ms", "energy_mj")}
    scalars = {f"score/{name}": mean for name, mean in means.items() if mean is not None}
    return Measured({"cost": score.missed} | point, scalars, {})
