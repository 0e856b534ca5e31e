"""A device alone under a satellite: its margin at each elevation, and what it gets through in a pass."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nbiot_gym import satellite
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.radio import timing
from nbiot_gym.satellite.budget import SHADOWING_MARGIN_DB
from nbiot_gym.satellite.geometry import check_orbit
from nbiot_gym.satellite.terrain import TERRAINS, column_of
from nbiot_gym.scenarios import clock_fields
from nbiot_gym.scenarios.lookup import pinned, with_fields
from nbiot_gym.scenarios.scenario import SCENARIOS, Scenario
from nbiot_gym.scoring import Score, bootstrap_ci95, score
from nbiot_gym.scoring.metrics import HOUR_MS, SUMS, metrics_of
from nbiot_gym.scoring.playing import episode_seeds, play
from nbiot_gym.scoring.result import resampled_ci95
from nbiot_gym.utils.checks import InputError

BLOCK_BYTES = Scenario.tbs // 8  # the one size that the satellites' shipped tables have
_STEP_DEG = 10
_FIXED_FIELDS = {
    "orbit": "--orbit sets it",
    "tbs": "--block-bytes sets it",
    "blocks": "the device sends for as long as it can",
    "reward": "it does nothing for a budget",
}


def lone_link(device: Device, orbit: str, /, **fields: Any) -> Scenario:
    """The scenario `leo` or `geo` on this orbit, with more blocks than any pass has room for."""
    for name in fields.keys() & _FIXED_FIELDS:
        raise InputError(f"A budget takes no field {name}: {_FIXED_FIELDS[name]}. Leave it out.")
    base = SCENARIOS["geo" if check_orbit(orbit, "--orbit") == "geo" else "leo"]
    if orbit == "leo-1200":  # which has no set 4. Set 3 has the same edge.
        base = base.replace(orbit=orbit, satellite_set=3)
    link = pinned(with_fields(base, {"tbs": 8 * device.block_bytes} | fields))
    table = BlerTable.for_link(link.link, link.lut, link.tbs)
    # Without its most robust grants, the margins would be too low.
    if link.lut is None and not table.covers(Grants(link.link, link.tbs)).all():
        raise table.lacks(f"some grants for {link.tbs} bits", link.tbs)
    if orbit == "geo":
        return link
    longest_s = satellite.pass_duration_s(orbit, link.elevation_range_deg[1], link.edge_deg)
    return link.replace(blocks=1 + math.ceil(1000 * longest_s / (timing.lead_ms(link) + link.ru_ms)))


def elevation_rows(link: Scenario) -> list[Row]:
    """From the beam's edge up. A margin is the SNR above what the most robust grant needs for `bler_target`.

    It is given with a line of sight, less the budget's allowance for shadowing; and behind the terrain's clutter.
    """
    table, terrain = BlerTable.for_link(link.link, link.lut, link.tbs), TERRAINS[link.terrain]
    needed_db = float(table.required_snr_db(link.tbs, link.bler_target).min())
    if not math.isfinite(needed_db):
        raise InputError(
            f"No grant of {table.name} is known to reach bler_target={link.bler_target:g}. Raise it."
        )
    rows: list[Row] = []
    for elevation_deg in [link.edge_deg, *(each for each in range(0, 91, _STEP_DEG) if each > link.edge_deg)]:
        snr_db, column = float(clock_fields.open_snr_db(link, elevation_deg)), column_of(elevation_deg)
        grant = table.select(link.tbs, snr_db - SHADOWING_MARGIN_DB, link.bler_target)
        blocked_db = snr_db - float(terrain.clutter_db[column]) - needed_db
        rows.append(
            {
                "elevation_deg": float(elevation_deg),
                "slant_range_km": float(satellite.slant_range_km(str(link.orbit), elevation_deg)),
                "round_trip_ms": float(satellite.round_trip_ms(str(link.orbit), elevation_deg)),
                "snr_db": snr_db,
                "margin_db": snr_db - SHADOWING_MARGIN_DB - needed_db,
                **{name: getattr(grant, name) for name in ("itbs", "nr", "ru")},
                "blocked": 1 - float(terrain.sight_share[column]),
                "blocked_margin_db": None if link.terrain == "open" else blocked_db,
            }
        )
    return rows


def policy_rows(
    device: Device, link: Scenario, policies: Sequence[str], episodes: int, seed: int
) -> list[Row]:
    """A row for each policy, on the same passes. A figure that needs a delivery, or a pass, is None without one.

    A lost block counts as sent again, so its energy falls on those that were delivered.
    """
    rows: list[Row] = []
    for name in policies:
        rows.append({"policy": name, **_figures(device, link, score(name, link, episodes, seed))})
        if rows[-1]["blocks_per_hour_in_view"] * device.every_hours < device.blocks:
            warnings.warn(
                f"With {name} a report takes longer than --every, even with a satellite in view all the time. "
                "Raise --every, or lower --bytes.",
                stacklevel=1,
            )
    return rows


def _figures(device: Device, link: Scenario, result: Score) -> Row:
    delivered, time_ms = (result.sums[:, SUMS.index(name)] for name in ("delivered", "time_ms"))

    def report_mj(drawn: Any) -> float | None:
        means = metrics_of(link, result.sums[drawn].sum(axis=0))
        return (
            device.blocks * means["energy_mj"] / (1 - means["loss_rate"]) if delivered[drawn].any() else None
        )

    def per_hour(drawn: Any) -> float:
        return float(HOUR_MS * delivered[drawn].sum() / time_ms[drawn].sum())

    row: dict[str, Any] = dict.fromkeys(
        [name + end for name in ("blocks_per_pass", "energy_mj", "battery_years") for end in ("", "_ci95")]
    )
    every, count = slice(None), len(delivered)
    row |= {
        "blocks_per_hour_in_view": per_hour(every),
        "blocks_per_hour_in_view_ci95": list(resampled_ci95(count, per_hour)),
    }
    row |= {"pass_s": None, "latency_ms": result.means()["latency_ms"]}
    if link.orbit != "geo":
        row |= {
            "blocks_per_pass": float(delivered.mean()),
            "blocks_per_pass_ci95": list(bootstrap_ci95(delivered)),
        }
        row["pass_s"] = float(np.mean(time_ms)) / 1000
    if (energy_mj := report_mj(every)) is not None:
        low_mj, high_mj = resampled_ci95(count, report_mj)
        row |= {"energy_mj": energy_mj, "energy_mj_ci95": [low_mj, high_mj]}
        row["battery_years"] = device.battery_years(energy_mj)
        row["battery_years_ci95"] = [device.battery_years(high_mj), device.battery_years(low_mj)]
    return row


def draw_pass(file: Path, link: Scenario, policy: str, seed: int) -> None:
    """Plot the first of the episodes that `policy_rows` plays."""
    from nbiot_gym.experiments.output.figures.satellite import plot_pass

    outcomes = np.concatenate([step for _, step in play(policy, link, episode_seeds(1, seed, "test"))])
    title = f"{policy} on {link.orbit}, {link.terrain} terrain: {outcomes['ack'].sum():,} blocks delivered"
    plot_pass(
        file.with_suffix(""), outcomes, clock_fields.open_snr_db(link, outcomes["elevation_deg"]), title
    )
