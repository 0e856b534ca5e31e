"""What the turbo decoder's int8 precision costs in SNR, against int16 on the same blocks and the same noise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from nbiot_gym.experiments.workers import Workers
from nbiot_gym.luts import Link
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.phy.simulation.bler import MAX_BLOCKS, count_errors
from nbiot_gym.utils.arrays import Floats, Ints
from nbiot_gym.utils.checks import check_integer, check_seed
from nbiot_gym.utils.statistics import bisected

BLERS = (0.1, 0.01)
MIN_BLOCKS = 10_000  # for about 100 errors at 1% BLER
_BATCHES = 40
_RESAMPLES = 2000
_SEARCH_DB = (-30.0, 34.0)
_SEARCH_STEPS = 12  # which narrow the range to 0.016 dB
_SEARCH_ERRORS = 30


@dataclass(frozen=True)
class Case:
    """A grant, and the step in SNR over which its waterfall's slope is taken: about a factor of 2 in BLER."""

    name: str
    tbs: int
    itbs: int
    nr: int
    step_db: float
    link: Link = field(default_factory=Link)


_FAST_FADING = Link(channel="eva", doppler_hz=70)
CASES = (
    Case("short block", 16, 0, 1, 0.4),
    Case("low rate", 256, 1, 128, 0.15),
    Case("low rate, paper receiver", 256, 1, 128, 0.15, Link(receiver="paper")),
    Case("high rate", 1000, 10, 1, 0.15),
    Case("long block", 1000, 6, 2, 0.1),
    Case("longest block, high rate", 2536, 13, 1, 0.1, Link(tones=12)),
    Case("fading, low rate", 256, 3, 1, 0.7, _FAST_FADING),
    Case("fading, high rate", 256, 8, 1, 1.5, _FAST_FADING),
    Case("fading, highest rate", 1000, 10, 1, 1.5, _FAST_FADING),
    Case("slow fading, pilots", 256, 3, 1, 2.0, Link(channel="etu", channel_estimation="dmrs")),
)


def _errors(case: Case, seed: int, snr_db: float, blocks: range, precision: str = "int16") -> int:
    cell = cell_for(case.link, case.tbs, case.itbs)
    return count_errors(case.link, cell, case.nr, snr_db, seed, blocks, threads=None, precision=precision)


def _snr_db_for(case: Case, seed: int, bler: float) -> float:
    """By bisection, on blocks that the measurement does not use."""
    blocks = range(MAX_BLOCKS, MAX_BLOCKS + round(_SEARCH_ERRORS / bler))
    return bisected(lambda db: _errors(case, seed, db, blocks) > _SEARCH_ERRORS, *_SEARCH_DB, _SEARCH_STEPS)


def loss_db(int16: Ints, int8: Ints, int16_lower: Ints, step_db: float, axis: int = -1) -> Floats:
    """The fall in SNR that would raise int16's errors to int8's, if log BLER is linear in dB.

    Each array counts the errors of the same batches of blocks, `int16_lower` at `step_db` below the others.
    """
    base = int16.sum(axis)
    return np.asarray(step_db * np.log(int8.sum(axis) / base) / np.log(int16_lower.sum(axis) / base))


def measure_loss(case: Case, bler: float, blocks: int, seed: int) -> dict[str, Any]:
    """The loss where int16 has about this BLER, with a 95% interval from resampling batches of blocks."""
    from scipy.stats import bootstrap

    snr_db = _snr_db_for(case, seed, bler)
    batches = [range(blocks * i // _BATCHES, blocks * (i + 1) // _BATCHES) for i in range(_BATCHES)]
    int16, int8, int16_lower = (
        np.array([_errors(case, seed, at_db, batch, precision) for batch in batches])
        for precision, at_db in (("int16", snr_db), ("int8", snr_db), ("int16", snr_db - case.step_db))
    )
    loss = partial(loss_db, step_db=case.step_db)
    interval = bootstrap(
        (int16, int8, int16_lower), loss, n_resamples=_RESAMPLES, paired=True, method="percentile",
        random_state=np.random.default_rng(seed),
    ).confidence_interval  # fmt: skip
    return {
        "case": case.name,
        "tbs": case.tbs,
        "itbs": case.itbs,
        "nr": case.nr,
        "target_bler": bler,
        "snr_db": snr_db,
        "blocks": blocks,
        "int16_errors": int(int16.sum()),
        "int8_errors": int(int8.sum()),
        "loss_db": float(loss(int16, int8, int16_lower)),
        "loss_db_ci95": [float(interval.low), float(interval.high)],
    }


def int8_losses(blocks: int, seed: int, on_progress: Callable[[int, int], None]) -> list[dict[str, Any]]:
    """A row for each of `CASES` at each of `BLERS`."""
    blocks = check_integer("blocks", blocks, MIN_BLOCKS, MAX_BLOCKS)
    seed = check_seed(seed)
    tasks = [partial(measure_loss, case, bler, blocks, seed) for case in CASES for bler in BLERS]
    return Workers(1).map(tasks, on_progress)  # the decoder has threads of its own
