"""Measuring one BLER curve, with its blocks spent on the waterfall."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nbiot_gym.experiments.workers import Job, Task
from nbiot_gym.luts import Cell, Curve, Link
from nbiot_gym.luts.control_link import ControlLink
from nbiot_gym.utils.checks import SNR_LIMIT_DB

_FIRST_BATCH = 128
_LARGEST_BATCH = 2**14
_SEARCH_STRIDE = 8
_HIGHEST_SNR_DB = 40
_CONTROL_FAILS = 0.97  # a detector never misses all: at any SNR, it takes some noise for what was sent


def _count_errors(link: Link, cell: Cell, nr: int, snr_db: float, seed: int, blocks: range) -> int:
    from nbiot_gym.phy.control.simulation import count_misses
    from nbiot_gym.phy.simulation.bler import count_errors

    if isinstance(link, ControlLink):
        return count_misses(link, nr, snr_db, seed, blocks)
    return count_errors(link, cell, nr, snr_db, seed, blocks)


def _batch_end(blocks: int) -> int:
    """Batches end at fixed counts, so that a resumed or extended build stops where a fresh one would."""
    if blocks >= _LARGEST_BATCH:
        return (blocks // _LARGEST_BATCH + 1) * _LARGEST_BATCH
    return max(_FIRST_BATCH, 1 << blocks.bit_length())


@dataclass
class Waterfall:
    """The counts of one grant on a grid of SNRs, from where every block fails to where none does.

    A point ends at `max_blocks`, at a tenth as many errors, or at a hundredth as many if all blocks fail.
    """

    link: Link
    cell: Cell
    nr: int
    seed: int
    max_blocks: int
    counts: dict[int, tuple[int, int]] = field(default_factory=dict)  # grid index: (errors, blocks)
    _visited: set[int] = field(default_factory=set)

    @property
    def points_per_db(self) -> int:
        """The density of the SNR grid: the steeper the curve, the finer."""
        if self.link.fades:
            return 1
        is_steep = self.cell.tbs >= 128 and self.link.is_plain_awgn and not self.link.downlink
        return 10 if is_steep else 5

    def restore(self, curve: Curve) -> None:
        """Take over the counts of an earlier build, so that `measure` only adds to them."""
        for snr_db, errors, blocks in zip(curve.snr_db, curve.errors, curve.blocks, strict=True):
            self.counts[round(snr_db * self.points_per_db)] = int(errors), int(blocks)

    def curve(self) -> Curve:
        """The BLERs counted so far, in order of SNR."""
        indices = sorted(self.counts)
        errors, blocks = np.array([self.counts[index] for index in indices]).T
        return Curve(np.array(indices) / self.points_per_db, errors / blocks, blocks)

    def measure(self, on_batch: Callable[[], None]) -> Job:
        """Stride up from the Shannon limit into the waterfall, then walk out to both of its ends."""
        bottom, top = -SNR_LIMIT_DB * self.points_per_db, _HIGHEST_SNR_DB * self.points_per_db
        worst = _CONTROL_FAILS if isinstance(self.link, ControlLink) else 1
        bits_per_symbol = self.cell.tbs / (self.cell.units * self.link.symbols_per_ru * self.nr)
        inside = round(10 * math.log10((2**bits_per_symbol - 1) / self.link.antennas) * self.points_per_db)
        while (yield from self._point(inside, on_batch)) >= worst and inside < top:
            inside += _SEARCH_STRIDE
        index = inside
        while (yield from self._point(index, on_batch)) < worst and index > bottom:
            index -= 1
        index = inside
        while (yield from self._point(index, on_batch)) > 0 and index < top:
            index += 1
        # With fewer trials, an earlier build may have walked further than a fresh one does.
        self.counts = {index: self.counts[index] for index in self._visited}

    def _point(self, index: int, on_batch: Callable[[], None]) -> Generator[Task, int, float]:
        self._visited.add(index)
        errors, blocks = self.counts.get(index, (0, 0))
        while not self._enough(errors, blocks):
            batch = range(blocks, min(_batch_end(blocks), self.max_blocks))
            snr_db = index / self.points_per_db
            errors += yield partial(_count_errors, self.link, self.cell, self.nr, snr_db, self.seed, batch)
            blocks = batch.stop
            self.counts[index] = errors, blocks
            on_batch()
        return errors / blocks

    def _enough(self, errors: int, blocks: int) -> bool:
        if blocks >= self.max_blocks:
            return True
        at_batch_end = blocks > 0 and _batch_end(blocks - 1) == blocks
        blocks_per_error = 100 if errors == blocks else 10
        return at_batch_end and errors * blocks_per_error >= self.max_blocks
