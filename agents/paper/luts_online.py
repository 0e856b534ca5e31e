"""LUTS with a table that it learns from ACKs: Luján et al. (2019), algorithm 4 and its pragmatic variant."""

import copy
from typing import Any, Self

import numpy as np

from nbiot_gym.agents.paper.heuristics import ItbsNr
from nbiot_gym.agents.policy import Setting
from nbiot_gym.luts.learned import NO_GRANT, LearnedTable
from nbiot_gym.sim.formulas import reference_ru
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Bools, Floats, Ints, Records
from nbiot_gym.utils.checks import InputError, check_flag
from nbiot_gym.utils.files import PathLike

_START_OVER_SHANNON = 3.0
_TIE_BREAK = 1e-6  # of grants with equal RUs, the one with the most RUs a bit is nearest


class LutsOnline(ItbsNr):
    """Explores with I_TBS-NR until a row of its table is settled, and from then on sends that row's grant.

    One table serves all devices: every environment of a batch, and every episode. In a benchmark each episode
    has a copy of its own.

    Args:
        precomputed: Start from the believed table and correct it. By default, only if `lut=` was given.
        learned: A file from `save`, to go on from.
        window_blocks: Of the explorer, as in `Heuristic`.
    """

    search = {"window_blocks": ItbsNr.search["window_blocks"]}

    def __init__(
        self,
        setting: Setting,
        precomputed: bool | None = None,
        learned: PathLike | None = None,
        window_blocks: int = 6,
    ) -> None:
        super().__init__(setting, window_blocks)
        self._keep_arguments(precomputed, learned, window_blocks)
        precomputed = setting.table_given if precomputed is None else check_flag("precomputed", precomputed)
        self._prior = setting.table if precomputed else None
        self._learned = learned
        self.table = self._first_table()
        self._stations: Ints | int = 0

    def _first_table(self) -> LearnedTable:
        grants = self.setting.grants
        target = self.setting.scenario.bler_target
        table = (
            LearnedTable.load(self._learned) if self._learned else LearnedTable(grants, target, self._prior)
        )
        if (table.grants.tbs, table.grants.shape, table.bler_target) != (grants.tbs, grants.shape, target):
            raise InputError(
                f"{self._learned} was learned for tbs={table.grants.tbs} and bler_target={table.bler_target:g} "
                f"with {table.grants.shape[0]} levels. Use an environment like that, or learn another table."
            )
        table.usable &= self._usable.ravel()
        return table

    def copy_for(self, env: Any) -> Self:
        """A copy with what this one has learned. Refuses a link, size or target where that does not hold."""
        copied = super().copy_for(env)
        if self.table.has_counts:
            old, new = self.setting.scenario, copied.setting.scenario
            if (old.link, old.tbs, old.bler_target) != (new.link, new.tbs, new.bler_target):
                raise InputError(
                    "This luts-online learned its table for another link, tbs or bler_target. "
                    "Score it where it learned, or give the name 'luts-online' to start empty."
                )
            copied.table = copy.deepcopy(self.table)
            copied.table.usable &= copied._usable.ravel()
        return copied

    def separate_episodes(self, count: int) -> None:
        """Give each of `count` episodes a copy of the table as it stands."""
        self._stations = np.arange(count)
        self.table.copy_to_stations(count)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write what has been learned to a file that `learned=` reads."""
        self.table.save(path, overwrite)

    def first_grant(self, obs: Observation, memory: Records) -> Ints:
        """The explorer has no table to start from, so it starts a few times above the Shannon limit."""
        wanted_ru = _START_OVER_SHANNON * reference_ru(self.setting.scenario, obs.snr_db)
        return self.setting.grants.unflatten(self._nearest(wanted_ru, self._usable.ravel()))

    def act(self, obs: Observation, memory: Records) -> Ints:
        """Record the last outcomes, and give actions (n, 2): the table's where settled, else the explorer's."""
        self._learn(obs, memory)
        explored = self.setting.grants.flatten(super().act(obs, memory))
        usable = self.table.usable
        ru = self.table.ru
        entry, unsettled = self.table.look_up(obs.snr_db, self._stations)
        still_open = unsettled[np.arange(len(explored)), explored]
        explored = np.where(still_open, explored, self._nearest(ru[explored], unsettled))
        entry = np.where(entry == NO_GRANT, (self.table.ru_per_bit * usable).argmax(), entry)
        grant = self.setting.grants.unflatten(np.where(unsettled.any(axis=1), explored, entry))
        memory["grant"] = np.where(obs.is_new_block[:, None], grant, memory["grant"])
        return np.array(memory["grant"])

    def _learn(self, obs: Observation, memory: Records) -> None:
        outcome = self.first_outcome(obs, memory)
        was_first = (outcome != 0) & (obs.blocks_left > 0)  # an ended episode may show its last outcome again
        # A success of an episode's last block is never observed, so its failure must not count either.
        was_first &= obs.is_new_block | (obs.blocks_left > 1)
        self.table.record(
            obs.history_snr_db[was_first, 0],
            self.setting.grants.flatten(obs.last_action)[was_first],
            outcome[was_first] < 0,
            np.broadcast_to(self._stations, outcome.shape)[was_first],
        )

    def _nearest(self, ru: Floats, allowed: Bools) -> Ints:
        distance = np.abs(np.log(self.table.ru) - np.log(ru)[:, None]) - self.table.ru_per_bit * _TIE_BREAK
        return np.asarray(np.where(allowed, distance, np.inf).argmin(axis=1))
