"""The grants worth sending, in order of RUs: about 1 dB a rung."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from nbiot_gym.agents.policy import Setting
from nbiot_gym.luts import BlerTable, Grants
from nbiot_gym.luts.read_only import make_fields_read_only, read_only
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Floats, Ints
from nbiot_gym.utils.checks import InputError, check_number

# What tuning tries for `up_to` under a satellite, where a long grant may outlast the blockage that it was sized for.
MOST_RU_SEARCH = (10, 12, 16, 20, 24, 32, 40, 48, 64, 96, 128, 192, 320, 640, 1280)

_ONE_SIGMA_BLER = np.array([0.1587, 0.5, 0.8413])
_COMBINING_INDEX = 2  # from NR 4 on, a grant's threshold reflects its energy and not its puncturing
_UNKNOWN_DB = 60.0
_LEAST_SPREAD_DB = 0.05


class _Grant(NamedTuple):
    """A grant for a new block, which it pads to `tbs` bits."""

    tbs: int
    ru: int
    threshold_db: float
    action: tuple[int, int]


def block_row(again: Any, block_itbs: Any) -> Any:
    """The row of `Ladder.actions_by_block` for a block that is sent again or not, and was first sent at this level."""
    return again * (1 + block_itbs)


@dataclass(frozen=True, eq=False)
class Ladder:
    """A table in brief: each rung takes more RUs than the one below, and decodes at a lower SNR.

    Levels pad a payload to different sizes, and a block keeps the size of its first transmission. So a rung
    stands for its own action on a new block, and in a retransmission for the nearest of the block's size.

    Attributes:
        actions: Each rung's action, (rungs, 2).
        ru: Its RUs.
        rung_db: Its threshold, the SNR at which half of the blocks decode.
        threshold_db: The same for every action, (levels, repetition counts).
        combining_db: The threshold that an action's energy is worth in a retransmission.
        spread_db: The standard deviation of an action's threshold from block to block.
        again_actions: Each rung's action in a retransmission, by the block's first level: (levels, rungs, 2).
            None if all rungs have one size, so that any can follow any other.
    """

    actions: Ints
    ru: Ints
    rung_db: Floats
    threshold_db: Floats
    combining_db: Floats
    spread_db: Floats
    again_actions: Ints | None = None

    @cached_property
    def actions_by_block(self) -> Ints:
        """(1 + levels, rungs, 2): the actions for a new block, then for one first sent at each level."""
        shape = (len(self.threshold_db), *self.actions.shape)
        again = np.broadcast_to(self.actions, shape) if self.again_actions is None else self.again_actions
        return read_only(np.concatenate([self.actions[None], again], dtype=np.int64))

    def actions_at(self, rung: Ints, obs: Observation) -> Ints:
        """The actions (n, 2) that these rungs stand for, for the blocks that `obs` shows."""
        return np.asarray(self.actions_by_block[block_row(~obs.is_new_block, obs.block_itbs), rung])

    def __post_init__(self) -> None:
        make_fields_read_only(self)

    @cached_property
    def between_db(self) -> Floats:
        """The SNRs halfway between neighbouring rungs, falling, (rungs - 1,)."""
        return read_only((self.rung_db[1:] + self.rung_db[:-1]) / 2)

    def nearest_rung(self, snr_db: Floats) -> Ints:
        """For each SNR in dB, the index of the rung whose threshold is closest."""
        return np.asarray(np.searchsorted(-self.between_db, -snr_db))

    def up_to(self, most_ru: float | None) -> "Ladder":
        """Without the rungs that take more RUs than this, but with the lowest at least. None keeps all."""
        if most_ru is None:
            return self
        kept = slice(max(int(np.count_nonzero(self.ru <= check_number("most_ru", most_ru, 1, 1e6))), 1))
        again = None if self.again_actions is None else self.again_actions[:, kept]
        return replace(
            self,
            actions=self.actions[kept],
            ru=self.ru[kept],
            rung_db=self.rung_db[kept],
            again_actions=again,
        )

    @classmethod
    def of(cls, setting: Setting) -> "Ladder":
        """The ladder of the believed table, for the scenario's payload."""
        return cls._of_table(setting.table, setting.scenario.tbs)

    @classmethod
    def without_fading(cls, setting: Setting) -> "Ladder":
        """The same from the table's curves for a static channel, if it has those: thresholds within a fade."""
        table = setting.table
        return cls._of_table(
            table.static if table.static and table.link.fades else table, setting.scenario.tbs
        )

    @classmethod
    @lru_cache(maxsize=256)
    def _of_table(cls, table: BlerTable, tbs: int) -> "Ladder":
        grants = Grants(table.link, tbs)
        threshold_db = np.full(grants.shape, _UNKNOWN_DB)
        spread_db = np.ones(grants.shape)
        known = []
        for option in table.options(tbs):
            high_db, middle_db, low_db = option.curve.required_snr_db(_ONE_SIGMA_BLER)
            if np.isfinite(high_db):
                action = (option.itbs, table.link.repetitions.index(option.nr))
                threshold_db[action] = middle_db
                spread_db[action] = max((high_db - low_db) / 2, _LEAST_SPREAD_DB)
                cell = grants.cells[grants.first_cell[option.itbs]]
                known.append(_Grant(cell.tbs, option.ru, middle_db, action))
        if not known:
            raise InputError(f"No grant in {table.name} gets below 16% BLER. Extend it to higher SNRs.")
        rungs = _worth_sending(known)
        combining_db = threshold_db.copy()
        gain_db = 10 * np.log10(grants.repetitions[_COMBINING_INDEX] / grants.repetitions[:_COMBINING_INDEX])
        few = combining_db[:, :_COMBINING_INDEX]
        np.minimum(few, threshold_db[:, _COMBINING_INDEX, None] + gain_db, out=few)
        return cls(
            actions=np.array([rung.action for rung in rungs]),
            ru=np.array([rung.ru for rung in rungs]),
            rung_db=np.array([rung.threshold_db for rung in rungs]),
            threshold_db=threshold_db,
            combining_db=combining_db,
            spread_db=spread_db,
            again_actions=_again_actions(grants, known, rungs),
        )


def _worth_sending(grants: list[_Grant]) -> list[_Grant]:
    """In order of RUs, those that decode at a lower SNR than every cheaper one."""
    kept: list[_Grant] = []
    for grant in sorted(grants, key=lambda grant: (grant.ru, grant.threshold_db)):
        if not kept or grant.threshold_db < kept[-1].threshold_db:
            kept.append(grant)
    return kept


def _again_actions(grants: Grants, known: list[_Grant], rungs: list[_Grant]) -> Ints | None:
    if len({rung.tbs for rung in rungs}) == 1:
        return None
    actions = np.tile([rung.action for rung in rungs], (grants.shape[0], 1, 1))
    log_ru = np.log([rung.ru for rung in rungs])
    for level in range(grants.lowest_itbs, grants.shape[0]):
        size = grants.cells[grants.first_cell[level]].tbs
        if own := _worth_sending([grant for grant in known if grant.tbs == size]):
            nearest = np.abs(log_ru[:, None] - np.log([grant.ru for grant in own])).argmin(axis=1)
            actions[level] = np.array([grant.action for grant in own])[nearest]
    return actions
