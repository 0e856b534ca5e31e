"""`Access-v0`'s part in scoring: a cell's score, with the share missed as a mean over the coverage levels."""

from dataclasses import dataclass

import numpy as np

from nbiot_gym.cell.settings.carrier import LEVELS
from nbiot_gym.cell.settings.coverage import level_of
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.scoring import cell
from nbiot_gym.utils.arrays import Records

MISSED_BY_LEVEL = tuple(f"missed_level_{level}" for level in range(LEVELS))
ACCESS_TOTALS = np.dtype(
    cell.CELL_TOTALS.descr + [(name, np.float64) for name in ("missed_overall", *MISSED_BY_LEVEL)]
)


@dataclass(frozen=True, eq=False)
class AccessScore(cell.CellScore):
    """What a policy did on `Access-v0`.

    Attributes:
        episodes: As in `CellScore`, but `missed` is the mean of `missed_level_0` to `missed_level_2`, which go by the
            true coupling loss. A level without reports is NaN, and is left out. `missed_overall` is the plain share,
            to which the causes add up. `reward` is the episode's.
    """

    plain_share = "missed_overall"
    partial_fields = (*cell.CellScore.partial_fields, *MISSED_BY_LEVEL)

    @property
    def missed_overall(self) -> float:
        """The share of all reports that were missed."""
        return self.mean("missed_overall")

    def _pooled_mean(self, episodes: Records, name: str) -> float | None:
        if name not in MISSED_BY_LEVEL:
            return super()._pooled_mean(episodes, name)
        return None if np.isnan(episodes[name]).all() else float(np.nanmean(episodes[name]))


class AccessMeter(cell.CellMeter):
    """Follows a batch of `Access-v0`."""

    score_type, totals_dtype = AccessScore, ACCESS_TOTALS

    def _own_totals(self, reports: Records, paid: float) -> dict[str, float]:
        is_missed = reports["fate"] != "delivered"
        levels = level_of(self._scenario.level_edges_db, reports["coupling_loss_db"])
        shares = [is_missed[levels == level].mean() if level in levels else np.nan for level in range(LEVELS)]
        totals = {"missed": float(np.nanmean(shares)), "missed_overall": is_missed.mean(), "reward": paid}
        return totals | dict(zip(MISSED_BY_LEVEL, shares, strict=True))


def curve_sample(scenario: CellScenario) -> tuple[CellScenario, int]:
    """What a point of a learning curve is scored on. Most misses come from a few large bursts, so it takes many."""
    return scenario, cell.batch_episodes(scenario)
