"""Which transport block and how many resource units a payload gets (TS 36.213 16.5.1)."""

from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.luts.link import Link
from nbiot_gym.luts.tbs import UNITS
from nbiot_gym.utils.arrays import Bools, Ints
from nbiot_gym.utils.checks import InputError, check_integer

NO_CELL = -1


class Cell(NamedTuple):
    """A cell of the size table: `tbs` bits at level `itbs` take `units` RUs a repetition."""

    tbs: int
    itbs: int
    units: int


def all_cells(link: Link) -> list[Cell]:
    """The link's whole size table, by level and then by RUs."""
    return [
        Cell(size, itbs, units)
        for itbs, row in enumerate(link.sizes)
        for size, units in zip(row, UNITS, strict=True)
    ]


def check_payload(link: Link, tbs: object) -> int:
    """`tbs` as a number of bits that some cell holds. Raises `InputError` otherwise."""
    return check_integer("tbs (payload bits)", tbs, 1, link.sizes[-1][-1])


def cell_for(link: Link, tbs: int, itbs: int) -> Cell:
    """The cell with the fewest RUs that holds a payload of `tbs` bits at this level."""
    tbs = check_payload(link, tbs)
    itbs = check_integer("itbs", itbs, 0, len(link.sizes) - 1)
    for size, units in zip(link.sizes[itbs], UNITS, strict=True):
        if size >= tbs:
            return Cell(size, itbs, units)
    raise InputError(
        f"I_TBS {itbs} holds at most {link.sizes[itbs][-1]} bits, not {tbs}. "
        f"Use I_TBS {lowest_itbs(link, tbs)} or above."
    )


def lowest_itbs(link: Link, tbs: int) -> int:
    """The most robust level whose largest cell holds `tbs` bits."""
    return next(itbs for itbs, row in enumerate(link.sizes) if row[-1] >= tbs)


def grant_ru(units: Any, nr: Any) -> Any:
    """The RUs of `nr` repetitions of a cell of `units` RUs. Numbers or arrays; kernels compile it."""
    return units * nr


def flat_action(itbs: Any, repetition_index: Any, repetition_counts: int) -> Any:
    """An action as one number, as `FlatActions` counts them. Numbers or arrays of any library."""
    return itbs * repetition_counts + repetition_index


class Grants:
    """Every grant that blocks with a payload of `tbs` bits can get.

    Attributes:
        cells: The cells of first transmissions, and those of equal size that retransmissions can use.
        cell_index: `cell_index[first, itbs]` is the index into `cells` of a transmission at `itbs`, for a
            block first sent at level `first`; `NO_CELL` where that level has no cell of the block's size.
        first_cell: The diagonal of `cell_index`: the cell of a new block at each level.
        same_size_itbs: For each level, the lowest that pads the payload alike, and so has the same retransmissions.
        first_ru: RUs of each action for a new block, of shape `shape`.
        units: RUs a repetition, for each of `cells`.
        shape: The numbers of levels and of repetition counts.
    """

    def __init__(self, link: Link, tbs: int) -> None:
        self.link = link
        self.tbs = check_payload(link, tbs)
        self.lowest_itbs = lowest_itbs(link, self.tbs)
        self.repetitions = np.array(link.repetitions)
        levels = len(link.sizes)
        self.shape = (levels, len(self.repetitions))
        padded = {itbs: cell_for(link, self.tbs, itbs).tbs for itbs in range(self.lowest_itbs, levels)}
        self.cells = sorted(cell for cell in all_cells(link) if cell.tbs in padded.values())
        self.units = np.array([cell.units for cell in self.cells])
        self.cell_index = np.full((levels, levels), NO_CELL)
        for index, cell in enumerate(self.cells):
            for first, size in padded.items():
                if size == cell.tbs:
                    self.cell_index[first, cell.itbs] = index
        self.first_cell = self.cell_index.diagonal().copy()
        self.same_size_itbs = (self.cell_index[:, None] == self.cell_index).all(axis=2).argmax(axis=1)
        self.first_ru = grant_ru(self.units[self.first_cell, None], self.repetitions)

    def flatten(self, actions: Ints) -> Ints:
        """Actions (..., 2) as the numbers (...) of `FlatActions`."""
        return np.asarray(flat_action(actions[..., 0], actions[..., 1], self.shape[1]))

    def unflatten(self, numbers: Any) -> Ints:
        """The numbers (...) of `FlatActions` as actions (..., 2)."""
        return np.stack(np.divmod(numbers, self.shape[1]), axis=-1)

    def allowed_first(self, known: Bools) -> Bools:
        """`allowed` for one new block, (levels, repetition counts)."""
        return _known_cells(known, self.first_cell)

    def allowed(self, known: Bools, is_new: Bools, block_itbs: Ints) -> Bools:
        """Booleans (blocks, levels, repetition counts): of the `known` (cell, NR), those sent as asked."""
        cells = np.where(is_new[:, None], self.first_cell, self.cell_index[block_itbs])
        return _known_cells(known, cells)


def _known_cells(known: Bools, cells: Ints) -> Bools:
    return np.asarray(known[cells] & (cells != NO_CELL)[..., None])
