"""The grants for a base station: only claims that a table's counts support, and one grant for each cost."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nbiot_gym.luts.curve import Curve
from nbiot_gym.luts.grants import cell_for
from nbiot_gym.luts.selection import Option, most_robust
from nbiot_gym.luts.table import BlerTable
from nbiot_gym.luts.tbs import UNITS
from nbiot_gym.utils.arrays import Floats
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.statistics import proportion_interval

CONFIDENCE = 0.95  # one-sided, at each measured point
_STEPS_PER_DB = 1000


@dataclass(frozen=True)
class Step:
    """A grant that holds from `from_snr_db` up to the next step, with the indices that signal it.

    Attributes:
        i_units: I_RU, or I_SF on the downlink.
        padded_tbs: The transport block's bits: the payload and its padding.
        confirmed: Whether block counts stand behind `meets_target`.
    """

    from_snr_db: float
    itbs: int
    nr: int
    ru: int
    meets_target: bool
    i_mcs: int
    i_units: int
    i_rep: int
    padded_tbs: int
    confirmed: bool


def _upper_bounds(curve: Curve) -> Floats:
    """The exact bound at each point. BLER does not rise with SNR, so a bound holds at later points too."""
    _, high = proportion_interval(curve.errors, curve.blocks, 2 * CONFIDENCE - 1)
    return np.minimum.accumulate(high)


def supported_from_db(curve: Curve, bler_target: float) -> float:
    """The SNR, rounded up, from which a curve and its bound meet the target. Without counts, the curve alone."""
    snr_db = float(curve.required_snr_db(bler_target))
    if curve.blocks.any():
        bound = Curve(curve.snr_db, _upper_bounds(curve), curve.blocks)
        snr_db = max(snr_db, float(bound.required_snr_db(bler_target)))
    # Strictly above the crossing, whichever way that was rounded.
    return math.ceil(snr_db * _STEPS_PER_DB + 1e-6) / _STEPS_PER_DB if math.isfinite(snr_db) else math.inf


def _is_unsupported(curve: Curve, bler_target: float) -> bool:
    return bool(curve.bler(np.inf) <= bler_target) and math.isinf(supported_from_db(curve, bler_target))


def unsupported(options: list[Option], bler_target: float) -> list[Option]:
    """The grants whose curve reaches the target, but on too few blocks to show it."""
    return [option for option in options if _is_unsupported(option.curve, bler_target)]


def check_supported(table_name: str, curves: Iterable[Curve], bler_target: float) -> None:
    """Refuse a target that any of these curves reaches on too few blocks to show it."""
    if bounds := [_upper_bounds(curve)[-1] for curve in curves if _is_unsupported(curve, bler_target)]:
        raise _too_few_blocks(table_name, max(bounds), bler_target)


def steps(table: BlerTable, tbs: int, bler_target: float) -> list[Step]:
    """By rising SNR. A grant gives way only to one with fewer RUs, so noise cannot flip between equals.

    The first step has no lower end and misses the target. Raises `InputError` if the curves reach the
    target but no grant's counts support it.
    """
    options = table.options(tbs)
    starts = [(supported_from_db(option.curve, bler_target), option) for option in options]
    chosen: list[tuple[float, Option]] = []
    for snr_db, option in sorted(starts, key=lambda start: (start[0], start[1].ru)):
        if math.isfinite(snr_db) and (not chosen or option.ru < chosen[-1][1].ru):
            chosen.append((snr_db, option))
    if not chosen and (weak := unsupported(options, bler_target)):
        raise _too_few_blocks(table.name, min(_upper_bounds(one.curve)[-1] for one in weak), bler_target)
    fallback = chosen[0][1] if chosen else options[most_robust(options, bler_target)]
    return [_step(table, tbs, snr_db, option) for snr_db, option in [(-math.inf, fallback), *chosen]]


def _step(table: BlerTable, tbs: int, snr_db: float, option: Option) -> Step:
    cell = cell_for(table.link, tbs, option.itbs)
    meets_target = math.isfinite(snr_db)
    return Step(
        from_snr_db=snr_db,
        itbs=option.itbs,
        nr=option.nr,
        ru=option.ru,
        meets_target=meets_target,
        i_mcs=table.link.mcs(option.itbs),
        i_units=UNITS.index(cell.units),
        i_rep=table.link.repetitions.index(option.nr),
        padded_tbs=cell.tbs,
        confirmed=meets_target and bool(option.curve.blocks.any()),
    )


def _too_few_blocks(table_name: str, lowest: float, bler_target: float) -> InputError:
    digit = 10.0 ** (math.floor(math.log10(lowest)) - 1)
    blocks = math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-bler_target))
    return InputError(
        f"The table ({table_name}) has too few blocks to show a BLER of {bler_target:g} with "
        f"{CONFIDENCE:.0%} confidence. Use a target of {math.ceil(lowest / digit) * digit:.2g} or more, "
        f"or measure a table with `lut build --max-blocks {blocks}` or more."
    )
