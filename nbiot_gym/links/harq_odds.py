"""The table link's chances at one SNR, as an integral over a block's quantile in place of a draw."""

import math

import numpy as np

from nbiot_gym.links import table_link
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.luts.grants import grant_ru
from nbiot_gym.utils.arrays import Bools, Floats, Ints
from nbiot_gym.utils.jit import kernel

_CERTAIN_SIGMAS = 5
_QUANTILE_STEP = 0.125
_QUANTILES = np.arange(-4.5, 4.51, _QUANTILE_STEP)


@kernel
def _fill_needed(
    thresholds: Floats, log_nr: Floats, quantiles: Floats, snr_db: float, needed: Floats
) -> None:
    for cell in range(len(needed)):
        for point in range(len(quantiles)):
            place = table_link.quantile_place(quantiles[point])
            needed[cell, point] = math.exp(
                table_link.log_repetitions_needed(thresholds, log_nr, cell, place, snr_db)
            )


@kernel
def _fill_failure(progress: Floats, needed: Floats, quantiles: Floats, failure: Floats) -> None:
    """The chance that the redrawn quantile needs more than this much progress. `needed` falls with quantile."""
    sigma = table_link.SECOND_CHANCE
    for state in range(len(progress)):
        for option in range(len(needed)):
            row = needed[option]
            at = 1
            for point in range(len(quantiles)):
                has = progress[state, option, point] * row[point]
                while at < len(row) - 1 and row[at] > has:
                    at += 1
                while at > 1 and row[at - 1] <= has:
                    at -= 1
                enough = quantiles[at] - _QUANTILE_STEP * (has - row[at]) / max(row[at - 1] - row[at], 1e-12)
                z = (enough - table_link.kept_quantile(quantiles[point], sigma)) / sigma
                failure[state, option, point] = (
                    1.0
                    if z > _CERTAIN_SIGMAS
                    else 0.0
                    if z < -_CERTAIN_SIGMAS
                    else table_link.chance_below(z)
                )


class HarqOdds:
    """The grants that a table knows, numbered, and what each does to blocks of every quantile.

    Attributes:
        weights: The probability of each quantile.
        ru: Each grant's RUs.
        actions: Each grant's action.
    """

    def __init__(self, table: BlerTable, grants: Grants, snr_db: float) -> None:
        thresholds = table_link.thresholds_db(table, grants.tbs)
        self._cell, index = np.nonzero(table_link.coverage(table, grants.tbs))
        self._nr = grants.repetitions[index]
        self._size, itbs, units = np.array(grants.cells)[self._cell].T
        self._can_be_first = grants.first_cell[itbs] == self._cell
        self.ru = grant_ru(units, self._nr)
        self.actions = list(zip(itbs.tolist(), index.tolist(), strict=True))
        self.weights = np.exp(-(_QUANTILES**2) / 2) / np.exp(-(_QUANTILES**2) / 2).sum()
        needed = np.empty((len(grants.cells), len(_QUANTILES)))
        _fill_needed(thresholds, np.log(grants.repetitions), _QUANTILES, snr_db, needed)
        self._needed = needed[self._cell]
        # The quantile from which a grant decodes alone cuts through one step of the integral.
        failing_points = (thresholds[self._cell, :, index] > snr_db).sum(axis=1)
        edge = np.append(table_link.QUANTILES - np.diff(table_link.QUANTILES)[0] / 2, np.inf)[failing_points]
        self._fails_alone = np.clip((edge[:, None] - _QUANTILES) / _QUANTILE_STEP + 0.5, 0, 1)

    def first_grants_by_size(self) -> list[Ints]:
        """For each transport block size, the numbers of the grants worth sending first."""
        sizes = np.unique(self._size[self._can_be_first])
        return [self._worth_sending(self._can_be_first & (self._size == size)) for size in sizes]

    def retransmission_grants(self, first: int) -> Ints:
        """For a block first sent with that grant: of those with equal RUs, the one that achieves the most."""
        options = self._worth_sending(self._size == self._size[first])
        options = options[
            np.argsort((self._needed[options, len(_QUANTILES) // 2] / self._nr[options]), kind="stable")
        ]
        return np.asarray(options[np.unique(self.ru[options], return_index=True)[1]])

    def _worth_sending(self, allowed: Bools) -> Ints:
        """No grant dearer than one that never fails."""
        certain = allowed & ~self._fails_alone.any(axis=1)
        return np.flatnonzero(allowed & (self.ru <= self.ru[certain].min(initial=self.ru.max())))

    def least_ru(self, options: Ints) -> Floats:
        """For each quantile, the fewest RUs in which these grants make all the progress."""
        return np.asarray((self._needed[options] * (self.ru / self._nr)[options, None]).min(axis=0))

    def send(self, failing: Floats, progress: Floats, options: Ints, is_first: bool) -> tuple[Floats, Floats]:
        """From the mass still failing and the progress of each state, (states, quantiles), to those after each
        option, (states * options, quantiles)."""
        progress = table_link.combined_progress(
            progress[:, None], self._nr[options, None], self._needed[options]
        )
        failing = failing[:, None] * self._fails_alone[options]
        if not is_first:
            failure = np.empty(progress.shape)
            _fill_failure(progress, self._needed[options], _QUANTILES, failure)
            failing *= failure
        return failing.reshape(-1, len(_QUANTILES)), progress.reshape(-1, len(_QUANTILES))
