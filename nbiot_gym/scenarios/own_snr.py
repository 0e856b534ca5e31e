"""SNRs that a user supplies: the values of a trace, and those that a function returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import SNR_LIMIT_DB, InputError, as_array, check_choice
from nbiot_gym.utils.decibels import UNIT_NAMES, to_db

TRACE_UNITS = tuple(UNIT_NAMES)
GAPS = ("refuse", "skip", "fill")
ORDERS = ("time", "file")
SnrProcess = Callable[[np.random.Generator, int], Any]

_SAMPLE_EPISODES = 64
_SAMPLE_BLOCKS = 1_000_000


def check_unit(unit: Any) -> str | None:
    """None, or one of `TRACE_UNITS`, which may be written like "0.1 dB"."""
    written = unit.lower().replace(" ", "") if isinstance(unit, str) else unit
    return None if unit is None else check_choice("trace_unit", written, TRACE_UNITS)


def check_series(name: str, given: Any) -> Floats:
    """A copy of a sequence of at least one finite number, as float64 (n,)."""
    values = as_array(given)
    if values.ndim != 1 or not len(values) or values.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be a flat sequence of numbers, one a block; "
            f"got {type(given).__name__} with shape {values.shape} and type {values.dtype}."
        )
    if np.ma.is_masked(given) or not np.isfinite(values).all():
        index = np.argmax(np.ma.getmaskarray(given) | ~np.isfinite(values))
        raise InputError(f"{name} has no finite number at index {index}. Fill the gap, or remove it.")
    return values.astype(np.float64)


def check_within_limit(name: str, values_db: Floats, fix: str) -> Floats:
    """Refuse an SNR beyond `SNR_LIMIT_DB`, which is surely in another unit or marks a gap."""
    if (beyond := np.abs(values_db) > SNR_LIMIT_DB).any():
        index = beyond.argmax()
        raise InputError(
            f"{name} has {values_db[index]:g} dB at index {index}, which is beyond {SNR_LIMIT_DB:g} dB. {fix}"
        )
    return values_db


def in_decibels(name: str, values: Floats, unit: str | None) -> Floats:
    """A trace's values, from one of `TRACE_UNITS`. None stands for dB."""
    if unit == "linear" and (values <= 0).any():
        index = np.argmax(values <= 0)
        raise InputError(
            f"{name} has {values[index]:g} at index {index}, but a linear SNR is above 0. Check trace_unit."
        )
    fix = 'If it marks a gap, remove it; for tenths of a dB, set trace_unit="0.1db".'
    return check_within_limit(name, to_db(values, unit), fix)


def run_process(process: SnrProcess, seed: int, blocks: int) -> Floats:
    """The checked SNRs of one episode, (blocks,)."""
    name = "What snr_process returned"
    values_db = check_series(name, process(np.random.default_rng(seed), blocks))
    if len(values_db) != blocks:
        raise InputError(
            f"snr_process returned {len(values_db):,} SNRs for {blocks:,} blocks. "
            "Return as many as its second argument asks for."
        )
    return check_within_limit(name, values_db, "Return SNRs in dB.")


def sample_process(process: SnrProcess, blocks: int) -> Floats:
    """Some episodes, (episodes, blocks), for the process's statistics. Their seeds are fixed."""
    episodes = min(_SAMPLE_EPISODES, max(1, _SAMPLE_BLOCKS // blocks))
    return np.array([run_process(process, seed, blocks) for seed in range(episodes)])
