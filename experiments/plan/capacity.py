"""The most devices that a cell holds with every class within its target, and what limits them."""

from dataclasses import dataclass, replace

import numpy as np

from nbiot_gym.experiments.cell import limit
from nbiot_gym.experiments.cell.crossing import (
    IDLE_STEP,
    MISSED_LIMIT,
    crossing,
    measure_around,
    rough_step,
    step_at,
    worst_share,
)
from nbiot_gym.experiments.output.rows import Row
from nbiot_gym.experiments.plan.playing import Loads
from nbiot_gym.utils.arrays import Array, Floats, Records

FIRST_STEP = step_at(4)  # whatever the fleet's size, so that neither the answer nor the work depends on that
BRIEF_SHARE = 1 / 8
_IDLE_SHARE = 1 / 2
_AHEAD_RATIO = 1.5
_MISSES_TO_BE_AHEAD = 10
_SHARES = ("missed", "no_access", "late_in_access", "block_lost")


def lot_shares(tally: Records, name: str, over: int) -> Floats:
    """Each lot's part in a share of the reports, by (class or level, lot), so that their mean is that share.

    `over` is the axis of the tally that is added up: 1 for the classes, 2 for the levels.
    """
    reports = tally["reports"].sum(axis=over).mean(axis=0)
    return np.asarray(tally[name].sum(axis=over) / np.where(reports, reports, 1)).T


def strain(loads: Loads, tally: Records, name: str = "missed") -> Floats:
    """`lot_shares` by class, scaled so that each class's target is the limit of the search for capacity."""
    targets = np.array([one.missed_target for one in loads.classes])
    return np.asarray(lot_shares(tally, name, over=2) * MISSED_LIMIT / targets[:, None])


def _worst(loads: Loads, step: int) -> float:
    return worst_share(strain(loads, loads.at(step)))


@dataclass(frozen=True, eq=False)
class Capacity:
    """What a search found.

    Attributes:
        resampled: Bootstrap values of `devices`, paired with those of other searches on the same seeds and lots.
        loads: What it played.
        steps: Where.
        limited_by: "preambles", "downlink", "uplink" or "coverage".
        is_shared: Whether more preambles and a free downlink each relieve an overload.
        binding: The index of the class that misses its target first.
        is_ahead: Whether it does so clearly before the others.
        idle: The shares that this class misses in an idle cell, in all and by cause.
    """

    devices: int
    resampled: Floats
    loads: Loads
    steps: list[int]
    limited_by: str
    is_shared: bool = False
    binding: int = 0
    is_ahead: bool = False
    idle: Row | None = None

    @property
    def ci95(self) -> list[int]:
        """Of `devices`."""
        low, high = np.quantile(self.resampled, [0.025, 0.975])
        return [min(int(low), self.devices), max(int(high), self.devices)]

    @property
    def step(self) -> int:
        """The step that was played nearest to the capacity."""
        return min(self.steps, key=lambda step: abs(step - self.loads.step_of(self.devices)))


def search(loads: Loads, first_step: int = FIRST_STEP) -> Capacity:
    """Find the capacity roughly on few reports, then play all of them at the sizes around it."""
    if not loads.fleet.covered:
        return Capacity(0, np.zeros(1), loads, [], "coverage")
    brief = loads.briefly(BRIEF_SHARE)
    near = rough_step(lambda step: _worst(brief, step), first_step)
    loads = loads.fitted_to(near)
    curve = measure_around(lambda step: strain(loads, loads.at(step)), near)
    peak_per_s, resampled_per_s = crossing(curve)
    devices = int(loads.devices_at(peak_per_s))
    found = Capacity(devices, resampled_per_s * loads.devices_at(1), loads, [*curve], "coverage")
    return _diagnosed(found, brief)


def energy_ratios(old: Capacity, new: Capacity) -> Floats:
    """By level, a report's energy under other settings over that under the old, for the fleet that the old hold."""
    old_mj, new_mj = (
        lot_shares(one.loads.briefly(BRIEF_SHARE).at(old.step), "energy_mj", over=1).mean(axis=1)
        for one in (old, new)
    )
    return np.asarray(np.divide(new_mj, old_mj, out=np.ones_like(old_mj), where=old_mj > 0))


def _diagnosed(found: Capacity, brief: Loads) -> Capacity:
    """As `cell capacity` does it: on the class that clearly misses its target first, or else on all reports."""
    loads, tally = found.loads, found.loads.at(found.step)
    strains = strain(loads, tally).mean(axis=1)
    binding = int(strains.argmax())
    is_ahead = len(strains) > 1 and strains[binding] > _AHEAD_RATIO * np.sort(strains)[-2]
    is_ahead = is_ahead and tally["missed"][:, binding].sum() >= _MISSES_TO_BE_AHEAD
    of_binding = np.arange(len(strains)) == binding
    weights = of_binding if is_ahead else tally["reports"].sum(axis=(0, 2))

    def means(played: Loads, step: int, weights: Array = weights) -> Row:
        by_class = {name: strain(played, played.at(step), name).mean(axis=1) for name in _SHARES}
        return {name: float(np.average(own, weights=weights)) for name, own in by_class.items()}

    quiet = loads if IDLE_STEP in found.steps else loads.briefly(_IDLE_SHARE)
    alone, scale = means(quiet, IDLE_STEP, of_binding), loads.classes[binding].missed_target / MISSED_LIMIT
    found = replace(
        found, binding=binding, is_ahead=is_ahead, idle={name: scale * one for name, one in alone.items()}
    )
    if not found.devices or limit.fails_alone(alone):
        return found
    step = limit.overload_step(lambda step: _worst(brief, step) * _headroom(brief), found.step)
    relief = limit.relieved(brief.fleet.cell, lambda cell: means(brief.in_cell(cell), step)["missed"])
    cause = limit.limit_under_load(means(quiet, IDLE_STEP), means(brief, step), relief)
    is_shared = relief.with_more_preambles is not None and relief.with_more_preambles <= MISSED_LIMIT
    return replace(found, limited_by="preambles" if cause == "random access" else cause, is_shared=is_shared)


def _headroom(loads: Loads) -> float:
    """An overload misses three times a target. No class whose target is a third can, so its misses count for more."""
    return max(4 * max(one.missed_target for one in loads.classes), 1)
