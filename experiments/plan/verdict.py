"""A site's plan: whether its fleet fits, what each class and level gets, and how far that rests on the survey."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nbiot_gym.cell import CellScenario, TrafficClass
from nbiot_gym.cell.simulator import check_playable
from nbiot_gym.experiments.budget.device import Device
from nbiot_gym.experiments.cell.crossing import STEPS_PER_DOUBLING, rate_at
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.plan import capacity
from nbiot_gym.experiments.plan.capacity import Capacity
from nbiot_gym.experiments.plan.playing import TALLY, Loads
from nbiot_gym.experiments.plan.site import Fleet, losses_of
from nbiot_gym.scoring.result import resampled_ci95
from nbiot_gym.scoring.seeds import first_episode_seed
from nbiot_gym.utils.arrays import Floats, Records
from nbiot_gym.utils.statistics import proportion_interval

SHIFT_DB = 3
ALL_LEVELS = "all"

_SHORTEST_OVERLOAD = 10_000  # reports in an episode
_SHIFTED_SHARE = 0.5  # of the reports, for a shifted survey
_CURVE_STEPS = [round(STEPS_PER_DOUBLING * math.log2(share)) for share in (0.25, 0.5, 0.75, 1.3)]
_FEWEST_MISSES = 5  # that a class would have at its target
FLEET_IN_VIEW = 4  # times the most devices. A larger fleet would squeeze the rest of a plot against its axis.
_USUAL_SIZES = 45  # that a plan plays


@dataclass(frozen=True, eq=False)
class Plan:
    """The answer for a site.

    Attributes:
        losses_db: Of its survey.
        capacities: By how many dB the survey is taken to be better.
        rows: By class and level, for `played_devices`, which is the fleet unless that is beyond all limits.
        by_devices: Each class's share missed at the sizes of fleet around the capacity.
    """

    site: CellScenario
    losses_db: Floats
    capacities: dict[int, Capacity]
    played_devices: int
    rows: list[Row]
    by_devices: list[Row]

    @property
    def found(self) -> Capacity:
        """For the survey as it is."""
        return self.capacities[0]

    @property
    def devices(self) -> int:
        """Of the fleet."""
        return self.site.devices or 0

    def answer(self, found: Capacity) -> Row:
        """What a capacity means for the fleet."""
        return {
            "fits": self.devices <= found.devices,
            "most_devices": found.devices,
            "most_devices_ci95": found.ci95,
            "limited_by": found.limited_by,
            "out_of_coverage": 1 - found.loads.fleet.covered,
            "carriers": math.ceil(self.devices / found.devices) if found.devices else None,
        }

    @property
    def by_survey(self) -> list[Row]:
        """`answer` for each shift, the worst first."""
        return [
            {"survey_db": shift_db, **self.answer(one)} for shift_db, one in sorted(self.capacities.items())
        ]


def make_plan(
    site: CellScenario,
    battery: Device,
    seed: int = 0,
    reports: int | None = None,
    threads: int = 1,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Plan:
    """`battery` has the battery and the sleep power of every class."""
    losses_db, devices, played = losses_of(site), site.devices or 1, 0

    def on_played() -> None:
        nonlocal played
        played += 1
        on_progress(min(played, _USUAL_SIZES - 1), _USUAL_SIZES)

    loads = Loads(
        Fleet.of(site, losses_db), first_episode_seed(seed, "test"), reports, threads, on_played=on_played
    )
    check_playable(loads.fleet.cell.replace(devices=None, rate_per_s=1))
    on_progress(0, _USUAL_SIZES)
    capacities = {0: (found := capacity.search(loads))}
    for shift_db in (-SHIFT_DB, SHIFT_DB):
        shifted = replace(loads, fleet=Fleet.of(site, losses_db - shift_db))
        first_step = found.step if found.devices else capacity.FIRST_STEP
        fewer = replace(shifted, reports=math.ceil(_SHIFTED_SHARE * loads.counted))
        capacities[shift_db] = capacity.search(fewer, first_step)
    devices = min(devices, found.loads.most_playable) if loads.fleet.covered else devices
    rows, by_devices = rows_at(found, devices, battery), _by_devices(found)
    if found.devices and by_devices[-1]["devices"] < devices <= FLEET_IN_VIEW * found.devices:
        by_devices += [
            {"devices": devices} | {name: row[name] for name in ("traffic", "missed", "missed_ci95")}
            for row in rows
            if row["level"] == ALL_LEVELS and row["reports"]
        ]
    on_progress(_USUAL_SIZES, _USUAL_SIZES)
    _warn_of_few_reports(found)
    return Plan(site, losses_db, capacities, devices, rows, by_devices)


def _warn_of_few_reports(found: Capacity) -> None:
    if not found.devices:
        return
    counts = found.loads.at(found.step)["reports"].sum(axis=(0, 2))
    for one, count in zip(found.loads.classes, counts, strict=True):
        if count * one.missed_target < _FEWEST_MISSES:
            warnings.warn(
                f"Only {count:,.0f} reports of {one.name} were counted near the most devices, too few to judge its "
                "target, so the verdict is not sure. Raise --reports, or the class's share.",
                stacklevel=1,
            )


def _tally(found: Capacity, devices: int) -> Records:
    """An overload's episodes are no longer than those at the capacity, so it takes no more time or memory."""
    loads = found.loads
    at_capacity = loads.episode(loads.devices_at(rate_at(max(found.steps))))
    return replace(loads, longest=max(int(at_capacity.cell.most("reports")), _SHORTEST_OVERLOAD)).tally(
        devices
    )


def rows_at(found: Capacity, devices: int, battery: Device) -> list[Row]:
    """For each class of a fleet of this size, a row for all its devices and one for each level."""
    fleet = found.loads.fleet
    levels = [*range(len(fleet.edges_db) + 1)]
    tally = _tally(found, devices) if fleet.covered else np.zeros((1, len(fleet.classes), len(levels)), TALLY)
    return [
        {"traffic": one.name, "level": level} | _figures(one, tally[:, index, own], battery)
        for index, one in enumerate(fleet.classes)
        for level, own in [(ALL_LEVELS, levels), *((level, [level]) for level in levels)]
    ]


def _figures(traffic: TrafficClass, tally: Records, battery: Device) -> dict[str, object]:
    """From a `TALLY` by (lot, level)."""
    figures: dict[str, object] = {
        "missed": None,
        "missed_ci95": [None, None],
        "missed_target": traffic.missed_target,
    }
    figures |= {"latency_ms": None, "energy_mj": None, "battery_years": None, "reports": 0}
    if not (reports := int(tally["reports"].sum())):
        return figures
    delivered, energy_mj = reports - tally["missed"].sum(), float(tally["energy_mj"].sum() / reports)
    years = replace(battery, every_hours=traffic.every_hours).battery_years(energy_mj)
    latency_ms = float(tally["latency_ms"].sum() / delivered) if delivered else None
    return (
        figures
        | missed_share(tally)
        | {"latency_ms": latency_ms, "energy_mj": energy_mj, "battery_years": years, "reports": reports}
    )


def missed_share(tally: Records) -> dict[str, object]:
    """From a `TALLY` by (lot, anything) with some reports. The interval is a bootstrap's, or the binomial if wider."""
    missed, reports = (tally[name].sum(axis=1) for name in ("missed", "reports"))
    resampled = resampled_ci95(
        len(tally), lambda drawn: missed[drawn].sum() / reports[drawn].sum() if reports[drawn].any() else None
    )
    ends = np.array([resampled, proportion_interval(missed.sum(), reports.sum())])
    return {
        "missed": float(missed.sum() / reports.sum()),
        "missed_ci95": [float(ends.min()), float(ends.max())],
    }


def _by_devices(found: Capacity) -> list[Row]:
    if not found.devices:
        return []
    loads, brief = found.loads, found.loads.briefly(2 * capacity.BRIEF_SHARE)
    tallies = {
        step: brief.at(step) for step in found.step + np.array(_CURVE_STEPS) if step not in found.steps
    }
    tallies |= {step: loads.at(step) for step in found.steps if step >= min(tallies, default=step)}
    return [
        {
            "devices": round(loads.devices_at(rate_at(step))),
            "traffic": one.name,
            **missed_share(tally[:, index]),
        }
        for step, tally in sorted(tallies.items())
        for index, one in enumerate(loads.classes)
        if tally["reports"][:, index].any()
    ]
