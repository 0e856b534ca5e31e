"""Simulators that keep each row's first episode for its score, whatever a wrapper does after it."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from nbiot_gym.cell.envs.steered import SteeredCells
from nbiot_gym.cell.envs.watched import WatchedCells
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.envs.simulator import Simulator
from nbiot_gym.utils.arrays import Bools, Ints, Records

_AnySimulator: Any = Any if TYPE_CHECKING else object


class Metered(_AnySimulator):  # type: ignore[misc]
    """Goes before a simulator among the bases of a class.

    Attributes:
        began: Each row's seed and number at the start of its first episode.
        had_options: Whether the options of `reset` changed any of those episodes.
        counting: The rows whose first episode is still going.
        outcomes: Steps that have not been collected yet.
    """

    def __init__(self, scenario: Any, count: int) -> None:
        super().__init__(scenario, count)
        self.began = np.zeros((count, 2), dtype=np.uint64)
        self.had_options = False
        self.counting = np.ones(count, dtype=bool)
        self.outcomes: deque[Records] = deque()
        self._stepped = False

    def stop_counting(self, rows: Bools) -> None:
        """The first episodes of these rows are over, finished or not."""
        self.counting &= ~rows

    def start(self, rows: Ints, options: Any = None) -> None:
        """The simulator's own. After a step, it ends the count of these rows."""
        if self._stepped:
            self.stop_counting(np.isin(np.arange(self.count), rows))
        super().start(rows, options)
        if not self._stepped:
            self.began[:, 0], self.began[:, 1] = self.episode_numbers["seed"], self.episode_numbers["number"]
            self.had_options = bool(options)

    def step(self, actions: Ints, outcomes: Records) -> None:
        """The simulator's own, with a copy of the outcomes that count."""
        super().step(actions, outcomes)
        kept = outcomes.copy()
        if not self.counting.all():
            kept[~self.counting] = 0
        self.outcomes.append(kept)
        self._stepped = True
        if self.ended:
            self.stop_counting(~self.running)


class _MeteredCells(Metered, Cells):
    """A cell is scored from its reports, which its next episode would overwrite."""

    def __init__(self, scenario: Any, count: int) -> None:
        super().__init__(scenario, count)
        self._kept: dict[int, tuple[Records, dict[str, int]]] = {}

    def stop_counting(self, rows: Bools) -> None:
        for row in np.flatnonzero(rows & self.counting).tolist():
            self._kept[row] = self.reports(row), self.usage(row)
        super().stop_counting(rows)

    def reports(self, row: int = 0) -> Records:
        return self._kept[row][0] if row in self._kept else Cells.reports(self, row)

    def usage(self, row: int = 0) -> dict[str, int]:
        return self._kept[row][1] if row in self._kept else Cells.usage(self, row)


class _Link(Metered, Simulator):
    pass


class _Watched(_MeteredCells, WatchedCells):
    pass


class _Steered(_MeteredCells, SteeredCells):
    pass


def metered(simulator: Any) -> Metered:
    """A new simulator like this one."""
    like: dict[type, type[Metered]] = {Simulator: _Link, WatchedCells: _Watched, SteeredCells: _Steered}
    return like[type(simulator)](simulator.scenario, simulator.count)
