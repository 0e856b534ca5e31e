"""A fleet of any size, played in its busiest time under the compiled rule.

An episode warms up, counts the reports of a window that opens on the hour, and goes on until those have their
fates. Episodes are added up in lots of about equal size, which a bootstrap draws.
"""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from nbiot_gym.cell import CellScenario, TrafficClass
from nbiot_gym.cell.kernels import state
from nbiot_gym.cell.settings.checks import MAX_RATE_PER_S, MAX_REPORTS
from nbiot_gym.cell.settings.coverage import level_of
from nbiot_gym.cell.settings.tables import make_tables
from nbiot_gym.cell.settings.traffic import HOUR_S
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.experiments.cell.crossing import rate_at, step_at
from nbiot_gym.experiments.cell.steady import FEWEST_COUNTED, SPAN, WARM_UP
from nbiot_gym.experiments.plan.site import Fleet
from nbiot_gym.utils.arrays import Records

SUMS = ("reports", "missed", "no_access", "late_in_access", "block_lost", "latency_ms", "energy_mj")
TALLY = np.dtype([(name, np.float64) for name in SUMS])
LOTS = 32
FEWEST_LOTS = 8
RAREST_SHARE = 0.01  # of the blocks. A rarer class is played this often, so that its misses can be counted.

_LONGEST_EPISODE = MAX_REPORTS // 4  # reports
_MOST_EPISODES = 256  # in a lot
_SPARE_DEVIATIONS = 3  # of the Poisson count of an episode's reports
_MISSES_TO_COUNT = 40  # that each class has at its target
_RUSH_RANGE_S = (60, HOUR_S)
_STEADY_SHARE = 0.25  # of the blocks. With less, the rush is too much for a cell before the rest is.
_MOST_PLAYED = 2  # times the reports to count, where most of an episode does not
_REPORTS_RANGE = (100_000, 1_500_000)  # of the default


def reports_until(traffic: TrafficClass, time_s: float, hour_s: float) -> float:
    """A class's expected reports from an episode's start, for each device of the fleet."""
    if traffic.spread_s is None:
        return traffic.rate_per_device_s * time_s
    periods, into_s = divmod(time_s - hour_s % traffic.period_s, traffic.period_s)
    done = min(into_s / traffic.spread_s, 1) if traffic.spread_s else into_s > 0
    return traffic.share * max(periods + done, 0)


@dataclass(frozen=True)
class Episode:
    """A cell at one load, and the times from which and until which arrivals count."""

    cell: CellScenario
    from_ms: int
    until_ms: int
    counted: float  # how many reports are expected to

    def play(self, edges_db: tuple[float, ...], seeds: range) -> Records:
        """A `TALLY` by (class, level) over one episode for each seed."""
        cells, rows = Cells(self.cell, len(seeds)), np.arange(len(seeds))
        cells.hour_ms = self.from_ms
        cells.seed(rows, seeds)
        cells.start(rows)
        cells.play_by_rule()
        reports = cells.state.reports.ravel()
        arrival_ms, fate = reports["arrival_ms"], reports["fate"]
        is_counted = (arrival_ms >= self.from_ms) & (arrival_ms < self.until_ms)
        values = {
            "reports": True,
            "missed": fate != state.DELIVERED,
            "no_access": fate == state.NO_ACCESS,
            "late_in_access": (fate == state.LATE) & (reports["connected_ms"] == state.NOBODY),
            "block_lost": fate == state.BLOCK_LOST,
            "latency_ms": (reports["end_ms"] - arrival_ms) * (fate == state.DELIVERED),
            "energy_mj": reports["energy_mj"],
        }
        tally = np.zeros((len(self.cell.classes), len(edges_db) + 1), TALLY)
        level = level_of(edges_db, reports["coupling_loss_db"])
        place = np.ravel_multi_index((reports["traffic"], level), tally.shape)
        for name, value in values.items():
            tally[name] = np.bincount(place, value * is_counted, tally.size).reshape(tally.shape)
        return tally


@dataclass(frozen=True)
class Loads:
    """A fleet, to be played on the same seeds at any size.

    Attributes:
        first_seed: Of its episodes.
        reports: About how many count at each size. None means enough to judge each class's target.
        longest: The most reports of an episode. One that would have more is shortened in all its parts.
        on_played: Called after each size.
    """

    fleet: Fleet
    first_seed: int
    reports: int | None = None
    threads: int = 1
    lots: int = LOTS
    longest: int = _LONGEST_EPISODE
    on_played: Callable[[], None] | None = None
    _played: dict[int, Records] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def window_s(self) -> float:
        """Some deadlines. With a class on the hour, the widest spread, from a minute to an hour."""
        if not self.fleet.cell.is_on_the_hour:
            return SPAN * self.fleet.cell.most("deadline_s")
        return float(np.clip(max(one.spread_s or 0 for one in self.fleet.classes), *_RUSH_RANGE_S))

    @cached_property
    def classes(self) -> tuple[TrafficClass, ...]:
        """As they are played: those at random have at least `RAREST_SHARE` of the window's blocks."""
        given = self.fleet.classes
        blocks = [one.blocks * reports_until(one, self.window_s, 0) for one in given]
        shares = [min(own / sum(blocks) / RAREST_SHARE, 1) for own in blocks]
        return tuple(
            one if one.is_on_the_hour else replace(one, every_hours=max(one.every_hours * share, 0.001))
            for one, share in zip(given, shares, strict=True)
        )

    @cached_property
    def _warm_up_s(self) -> float:
        """A slight overload by steady traffic shows only after some deadlines, so a short window comes that late."""
        deadline_s = self.fleet.cell.most("deadline_s")
        is_steady = [not one.is_on_the_hour or one.period_s < deadline_s for one in self.classes]
        steady = np.average(is_steady, weights=[one.blocks * one.rate_per_device_s for one in self.classes])
        return WARM_UP * deadline_s + (
            max(SPAN * deadline_s - self.window_s, 0) if steady > _STEADY_SHARE else 0
        )

    @cached_property
    def counted(self) -> int:
        """`reports`, with its default worked out."""
        own = np.array([reports_until(one, self.window_s, 0) for one in self.classes])
        needed = _MISSES_TO_COUNT * own.sum() / own / [one.missed_target for one in self.classes]
        return self.reports or int(np.clip(needed.max(), *_REPORTS_RANGE))

    @cached_property
    def _peak_per_device_s(self) -> float:
        """Reports a second on the hour, which is what the steps of the grid measure."""
        lengths_s = (one.period_s if one.spread_s is None else max(one.spread_s, 1) for one in self.classes)
        return self.fleet.covered * sum(
            one.share / length_s for one, length_s in zip(self.classes, lengths_s, strict=True)
        )

    def devices_at(self, peak_per_s: float) -> float:
        """The fleet that has this rate."""
        return peak_per_s / self._peak_per_device_s

    def step_of(self, devices: float) -> int:
        """The step of the grid that is nearest to a fleet."""
        return step_at(devices * self._peak_per_device_s)

    @property
    def most_playable(self) -> int:
        """The largest fleet whose rate a cell takes."""
        return (
            int(MAX_RATE_PER_S / self.fleet.covered / sum(one.rate_per_device_s for one in self.classes)) - 1
        )

    def episode(self, devices: float) -> Episode:
        """For a fleet of this size."""
        cell, heard = self.fleet.cell, max(round(devices * self.fleet.covered), 1)
        cell = cell.replace(devices=heard, traffic=cell.traffic and self.classes)
        window_s = (
            self.window_s
            if cell.is_on_the_hour
            else max(self.window_s, FEWEST_COUNTED / cell.most("rate_per_s"))
        )
        times_s = np.cumsum([self._warm_up_s, window_s, cell.most("deadline_s")])

        def expected(time_s: float, hour_s: float) -> float:
            sizes = (max(heard, one.is_on_the_hour / one.share) for one in self.classes)  # none is empty
            return sum(
                size * reports_until(one, time_s, hour_s)
                for size, one in zip(sizes, self.classes, strict=True)
            )

        from_s, until_s, end_s = times_s * min(self.longest / expected(times_s[2], times_s[0]), 1)
        from_s = round(from_s, 3)
        total = expected(end_s, from_s)
        reports = min(math.ceil(total + _SPARE_DEVIATIONS * math.sqrt(total)), self.longest)
        counted = min(expected(until_s, from_s) - expected(from_s, from_s), reports)
        return Episode(
            cell.replace(reports=reports), round(1000 * from_s), math.ceil(1000 * until_s), counted
        )

    def _episodes(self, episode: Episode) -> float:
        return self.counted / max(episode.counted, episode.cell.most("reports") / _MOST_PLAYED)

    def tally(self, devices: float) -> Records:
        """A `TALLY` by (lot, class, level)."""
        episode = self.episode(devices)
        count = int(np.clip(round(self._episodes(episode) / self.lots), 1, _MOST_EPISODES))
        firsts = range(self.first_seed, self.first_seed + self.lots * _MOST_EPISODES, _MOST_EPISODES)
        make_tables(episode.cell)  # once, and not in each thread
        # Each cell would repeat the warnings that `make_plan` gives once.
        with (
            warnings.catch_warnings(action="ignore", category=UserWarning),
            ThreadPoolExecutor(self.threads) as pool,
        ):
            play = partial(episode.play, self.fleet.edges_db)
            tally = np.array([*pool.map(play, (range(first, first + count) for first in firsts))])
        if self.on_played:
            self.on_played()
        return tally

    def at(self, step: int) -> Records:
        """`tally` at a step of the grid."""
        if step not in self._played:
            self._played[step] = self.tally(self.devices_at(rate_at(step)))
        return self._played[step]

    def in_cell(self, cell: CellScenario) -> "Loads":
        """The same fleet under other settings."""
        return replace(self, fleet=replace(self.fleet, cell=cell))

    def briefly(self, share: float) -> "Loads":
        """The same on about this share of the reports."""
        return replace(self, reports=math.ceil(share * self.counted), lots=max(round(share * self.lots), 2))

    def fitted_to(self, step: int) -> "Loads":
        """With fewer lots, if the episodes at this step are long."""
        lots = self._episodes(self.episode(self.devices_at(rate_at(step))))
        return replace(self, lots=int(np.clip(lots, FEWEST_LOTS, self.lots)))
