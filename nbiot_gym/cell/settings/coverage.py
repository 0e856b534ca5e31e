"""How far a cell reaches, and which losses it is therefore built for."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from nbiot_gym.cell.settings import budget, formats, uplink
from nbiot_gym.cell.settings.carrier import LEVELS
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.utils.arrays import Floats, Ints

STANDARD_COVERAGE_DB = 164.0  # what NB-IoT was designed to reach
_FAILURE_AT_THE_EDGE = 0.1


class CoverageWarning(UserWarning):
    """Some of a cell's devices lie beyond its coverage, or beyond what its settings or its power control reach."""


def reach_db(scenario: CellScenario) -> float:
    """Where the deepest level's preamble, or its longest DCI, fails 10% of the time. Ideal ones never do."""
    dcis = [
        one for one in formats.of_dci(scenario) if one.length <= (scenario.by_level("r_max")[-1] or np.inf)
    ]
    deepest = (formats.of_preamble(scenario)[-1], dcis[-1])
    reaches_db = (
        one.snr_db - float(one.curve.required_snr_db(_FAILURE_AT_THE_EDGE)) for one in deepest if one.curve
    )
    return round(min(reaches_db, default=np.inf), 1)


def coverage_db(scenario: CellScenario) -> float:
    """The field `coverage_db`, with its default worked out."""
    if scenario.coverage_db is not None:
        return scenario.coverage_db
    if scenario.is_simulated and scenario.r_max is not None:
        return max(reach_db(scenario), STANDARD_COVERAGE_DB)
    # The cell is sized for its worst device, which a stray row of a survey must not be.
    return max(0.0 if len(scenario.own_losses_db) else scenario.loss_range_db[1], STANDARD_COVERAGE_DB)


def covered_range_db(scenario: CellScenario) -> tuple[float, float]:
    """The least and the most coupling loss that a device within coverage can have."""
    edge_db = coverage_db(scenario)
    losses_db = scenario.own_losses_db[scenario.own_losses_db <= edge_db]
    losses_db = losses_db if len(losses_db) else np.minimum(scenario.loss_range_db, edge_db)
    return float(losses_db.min()), float(losses_db.max())


def edges_db(scenario: CellScenario) -> Floats:
    """Those of levels 1 and 2. No device reaches that of a level which the cell lacks."""
    return np.array([*scenario.level_edges_db, np.inf, np.inf][: LEVELS - 1])


def level_of(level_edges_db: Sequence[float], coupling_loss_db: Any) -> Ints:
    """The coverage level of each loss."""
    return np.asarray(np.searchsorted(level_edges_db, coupling_loss_db, side="right"))


def worst_of_levels_db(scenario: CellScenario) -> Floats:
    """The most coupling loss that each level is meant for."""
    return np.asarray(np.minimum([*edges_db(scenario), np.inf], covered_range_db(scenario)[1]))


def warn_of_uncovered(scenario: CellScenario) -> None:
    """Give a `CoverageWarning`, if a device can lie beyond coverage, or beyond what the settings reach."""
    edge_db, most_db, reached_db = coverage_db(scenario), covered_range_db(scenario)[1], reach_db(scenario)
    if most_db > reached_db:
        warnings.warn(
            f"Devices lie at up to {most_db:g} dB, but from {reached_db:g} dB the deepest level's preambles or DCIs "
            "fail more than 10% of the time, so reports are missed at any load. Raise nprach_repetitions, r_max or a "
            f"power; or set coverage_db={reached_db:g}, which counts those devices apart.",
            CoverageWarning,
            stacklevel=1,
        )
    if scenario.loss_range_db[1] <= edge_db:
        return
    which = f"Coupling losses of up to {scenario.loss_range_db[1]:g} dB"
    if len(losses_db := scenario.own_losses_db):
        which = f"{(losses_db > edge_db).sum():,} of the {len(losses_db):,} coupling losses"
    warnings.warn(
        f"{which} lie beyond the cell's coverage of {edge_db:g} dB. Those devices are never heard, and their "
        "reports count as out of coverage. To have the cell try to serve them, raise coverage_db.",
        CoverageWarning,
        stacklevel=1,
    )


def warn_of_quiet_devices(scenario: CellScenario) -> None:
    """Give a `CoverageWarning`, if power control leaves a near device too weak for the grant that it will get."""
    if not scenario.power_control or scenario.sends_early:
        return
    table = uplink.one_tone_table(scenario)
    needed_db = table.schedule(scenario.block_bits, scenario.bler_target).from_snr_db[-1]
    least_db, most_db = scenario.loss_range_db
    # Up to this loss, full power would do for the cheapest grant.
    loss_db = min(budget.uplink_snr_db(scenario, 0.0, 1) - needed_db, most_db)
    controlled_db = uplink.controlled_loss_db(
        scenario.device_dbm, scenario.p0_dbm, scenario.alpha, loss_db, 0.0
    )
    short_db = needed_db - budget.uplink_snr_db(scenario, max(loss_db, controlled_db), 1)
    if loss_db >= least_db and short_db > 0.5:
        warnings.warn(
            f"With p0_dbm={scenario.p0_dbm} and alpha={scenario.alpha:g}, a device at {loss_db:.0f} dB arrives "
            f"{short_db:.0f} dB too weak for the cheapest grant. The built-in policies count on full power, so near "
            "devices lose blocks at any load. Check both values, or set "
            f"p0_dbm={scenario.p0_dbm + math.ceil(short_db)} or more.",
            CoverageWarning,
            stacklevel=1,
        )
