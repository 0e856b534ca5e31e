"""A site: a cell, the coupling losses of a fleet's devices, and their traffic."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym.cell import CELL_SCENARIOS, CellScenario, TrafficClass
from nbiot_gym.cell.settings.coverage import CoverageWarning, coverage_db
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.scenarios.toml_files import load_fields
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError

EXAMPLE = Path(__file__).parent / "data" / "example.toml"

_DRAWN_LOSSES = 50_000  # that stand for a distribution
_MOST_LOSSES = 5000  # a longer survey is played by as many quantiles
_IDLE_FIELDS = {
    "reports": "a plan chooses the length of its episodes. To play more or less, give --reports",
    "duration_s": "a plan chooses the length of its episodes",
    "burst_reports": "a plan is for a fleet's own traffic. For a burst, use cell bench",
    "energy_penalty": "a plan has no reward",
    "reward": "a plan has no reward",
}


def load_site(file: Path, fields: dict[str, Any]) -> CellScenario:
    """A TOML file of a cell's fields, on `town` unless it names another base, with these further ones."""
    # Another SIB2 goes in with the file's own fields, which must outlast it.
    sib2 = {name: fields[name] for name in fields.keys() & {"sib2"}}
    site = load_fields(file, CELL_SCENARIOS, "town", lambda base, given: _with_fields(base, given | sib2))
    site = _with_fields(site, {name: value for name, value in fields.items() if name not in sib2})
    if site.devices is None:
        raise InputError(f"{file} does not say how large the fleet is. Add a line such as: devices = 20000")
    site.check_has_no_range("A plan")
    site.warn_if_ideal()
    return site


def _with_fields(site: CellScenario, fields: dict[str, Any]) -> CellScenario:
    for name, reason in _IDLE_FIELDS.items():
        if name in fields:
            raise InputError(f"{name} has no effect, since {reason}. Leave it out.")
    return site.replace(**fields)


def losses_of(site: CellScenario) -> Floats:
    """The survey's coupling losses, or else a sample of the cell's own distribution."""
    if len(site.own_losses_db):
        return site.own_losses_db
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        cells = Cells(site.replace(devices=None, traffic=None, rate_per_s=1, reports=_DRAWN_LOSSES), 1)
    cells.start(np.arange(1))
    return np.asarray(cells.reports()["coupling_loss_db"])


@dataclass(frozen=True)
class Fleet:
    """A site as it is played. Devices beyond coverage are never heard, so they are left out.

    Attributes:
        cell: The site, with the coupling losses of the covered devices alone.
        covered: Their share of all devices.
        edges_db: The true losses from which a device counts for levels 1 and 2, whatever settings are tried.
    """

    cell: CellScenario
    covered: float
    edges_db: tuple[float, ...]

    @classmethod
    def of(cls, site: CellScenario, losses_db: Floats) -> "Fleet":
        """With these losses in the place of the site's."""
        edge_db = coverage_db(site)
        heard_db = np.maximum(losses_db[losses_db <= edge_db], 0)
        covered = len(heard_db) / len(losses_db)
        if len(heard_db) > _MOST_LOSSES:
            heard_db = np.quantile(heard_db, (np.arange(_MOST_LOSSES) + 0.5) / _MOST_LOSSES)
        own_db = heard_db.tolist() or [edge_db]
        cell = site.replace(rsrp_dbm=None, coupling_losses_db=own_db, coverage_db=edge_db)
        return cls(cell, covered, site.level_edges_db)

    @property
    def classes(self) -> tuple[TrafficClass, ...]:
        """Without `traffic`, the cell's own report, once an hour."""
        cell = self.cell
        size = -(-cell.blocks * cell.tbs // 8)
        return cell.traffic or (TrafficClass(bytes=size, every_hours=1, deadline_s=cell.most("deadline_s")),)
