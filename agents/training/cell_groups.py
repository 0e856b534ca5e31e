"""The cells of a training, which play several scenarios, as one batch."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.utils.arrays import Bools, Floats32, Ints, Records


class CellGroups:
    """A group of cells for each scenario and count. Iterating gives each group's rows, and its cells."""

    def __init__(
        self, make_cells: Callable[[CellScenario, int], Cells], counts: Iterable[tuple[CellScenario, int]]
    ) -> None:
        self._groups: list[tuple[slice, Cells]] = []
        first = 0
        for scenario, count in counts:
            if count:
                self._groups.append((slice(first, first + count), make_cells(scenario, count)))
                first += count

    def __iter__(self) -> Iterator[tuple[slice, Cells]]:
        return iter(self._groups)

    @property
    def observations(self) -> Floats32:
        """A row for each cell."""
        return np.concatenate([cells.observations for _, cells in self])

    def restart(self, first_seed: int) -> None:
        """Row i begins the first episode of `first_seed + i`."""
        for rows, cells in self:
            cells.seed(np.arange(cells.count), range(first_seed + rows.start, first_seed + rows.stop))
            cells.start(np.arange(cells.count))

    def start(self, chosen: Bools) -> None:
        """Begin the next episode in these rows."""
        for rows, cells in self:
            if chosen[rows].any():
                cells.start(np.flatnonzero(chosen[rows]))

    def step(self, actions: Ints, results: Records) -> None:
        """As `Cells.step`."""
        for rows, cells in self:
            cells.step(actions[rows], results[rows])
