"""All that the general agent is told in advance: its link's table, the payload size, the penalties and the timing."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from nbiot_gym.agents.ladder import Ladder
from nbiot_gym.agents.policy import Setting
from nbiot_gym.agents.ppo.encoding import finite_transmission_limit
from nbiot_gym.agents.ppo.snr_filter import Values, look_up
from nbiot_gym.radio.timing import overhead_ms
from nbiot_gym.sim.formulas import reference_ru
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.records import padded

MOST_RUNGS = 96
GRID = 16  # levels and repetition counts are padded to this many, so that all links have one shape
_NEVER_DB = -1e4
_REFERENCE_LIMIT_DB, _REFERENCE_STEP_DB = 60.0, 0.1
_REFERENCE_SNRS_DB = np.arange(-_REFERENCE_LIMIT_DB, _REFERENCE_LIMIT_DB + 1e-6, _REFERENCE_STEP_DB)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Each array has a row for each environment, or one row for all. None tells of the SNR's statistics.

    Attributes:
        rung_db: The threshold of each rung of the ladder.
        between_db: Halfway to the next rung's.
        rung_log_ru: The logarithm of each rung's RUs.
        rung_spread_db: How much a rung's threshold varies from block to block.
        top_rung: The number of the most robust rung.
        itbs: `Ladder.actions_by_block`'s first halves, flattened from (1 + level of the block, rung).
        repetition_index: Its second halves.
        threshold_db: `Ladder.threshold_db`, flattened from (level, repetition count).
        combining_db: The same for `Ladder.combining_db`.
        spread_db: The same for `Ladder.spread_db`.
        log_reference_ru: The logarithm of the RUs at the Shannon limit, on a grid of SNRs.
        transmission_limit: Transmissions before a block is lost.
        loss_penalty: The cost of a lost block.
        grant_penalty: The cost of a grant.
        fades: 1 on a fading link. Its thresholds are then those without fading, met by the SNR in the fade.
        ru_ms: An RU's duration.
        wait_ms: About what a step takes beside its transmission.
        late_ms: How long an outcome takes to arrive after the next grant is due: 0 with HARQ feedback.
        waiting_rung: The last that takes a second at most. Under a satellite, a new block's choices count from no
            higher one, so that they include grants that wait a blockage out.
    """

    rung_db: Floats
    between_db: Floats
    rung_log_ru: Floats
    rung_spread_db: Floats
    top_rung: Floats
    itbs: Floats
    repetition_index: Floats
    threshold_db: Floats
    combining_db: Floats
    spread_db: Floats
    log_reference_ru: Floats
    transmission_limit: Floats
    loss_penalty: Floats
    grant_penalty: Floats
    fades: Floats
    ru_ms: Floats
    wait_ms: Floats
    late_ms: Floats
    waiting_rung: Floats

    @classmethod
    def of(cls, setting: Setting) -> "Knowledge":
        """One row."""
        scenario, ladder = setting.scenario, Ladder.without_fading(setting)
        actions = padded(ladder.actions_by_block, (1 + GRID, MOST_RUNGS, 2), "edge")
        between_db = ladder.between_db
        tables = {
            "rung_db": padded(ladder.rung_db, (MOST_RUNGS,), "edge"),
            "between_db": np.pad(between_db, (0, MOST_RUNGS - len(between_db)), constant_values=_NEVER_DB),
            "rung_log_ru": padded(np.log(ladder.ru), (MOST_RUNGS,), "edge"),
            "rung_spread_db": padded(ladder.spread_db[tuple(ladder.actions.T)], (MOST_RUNGS,), "edge"),
            "itbs": actions[..., 0],
            "repetition_index": actions[..., 1],
            "threshold_db": padded(ladder.threshold_db, (GRID, GRID), "edge"),
            "combining_db": padded(ladder.combining_db, (GRID, GRID), "edge"),
            "spread_db": padded(ladder.spread_db, (GRID, GRID), "edge"),
            "log_reference_ru": np.log(reference_ru(scenario, _REFERENCE_SNRS_DB)),
        }
        numbers = {
            "top_rung": len(ladder.ru) - 1,
            "transmission_limit": finite_transmission_limit(scenario),
            "loss_penalty": scenario.loss_penalty,
            "grant_penalty": scenario.grant_penalty,
            "fades": scenario.fades,
            "ru_ms": scenario.ru_ms,
            "wait_ms": overhead_ms(scenario) + scenario.feedback_wait_ms,
            "late_ms": scenario.k_offset_ms * (not scenario.harq_feedback),
            "waiting_rung": len(ladder.up_to(1000 / scenario.ru_ms).ru) - 1,
        }
        return cls(
            **{name: table.astype(np.float64).reshape(1, -1) for name, table in tables.items()},
            **{name: np.array([number], dtype=np.float64) for name, number in numbers.items()},
        )

    @classmethod
    def stack(cls, parts: Sequence["Knowledge"], rows_each: int) -> "Knowledge":
        """For a batch in which each part serves `rows_each` environments in turn."""
        names = [field.name for field in fields(cls)]
        return cls(
            *(np.concatenate([getattr(p, name) for p in parts]).repeat(rows_each, 0) for name in names)
        )

    def log_reference_at(self, xp: Any, snr_db: Values) -> Values:
        """The logarithm of the RUs that a block needs at the Shannon limit."""
        above_lowest_db = xp.clip(snr_db, -_REFERENCE_LIMIT_DB, _REFERENCE_LIMIT_DB) + _REFERENCE_LIMIT_DB
        return pick(xp, self.log_reference_ru, above_lowest_db / _REFERENCE_STEP_DB)

    def on_ladder(self, xp: Any, rung: Values) -> Values:
        """The nearest rung that exists."""
        return xp.minimum(xp.clip(rung, 0.0, MOST_RUNGS), xp.asarray(self.top_rung))


def pick(xp: Any, table: Floats, index: Values) -> Values:
    """For each environment, the entry at `index` in its row of `table`."""
    row_starts = np.arange(len(table), dtype=np.float64) * table.shape[1]
    return look_up(xp, table, xp.clip(index, 0.0, table.shape[1] - 1.0) + xp.asarray(row_starts))
