"""The layouts of NPRACH that `Access-v0` offers. Each follows from the cell's own, so a user's SIB2 has them too."""

from contextlib import suppress
from typing import Any

import numpy as np

from nbiot_gym.cell.settings import nprach
from nbiot_gym.cell.settings.checks import NPRACH_PERIODS_MS
from nbiot_gym.cell.settings.scenario import AccessScenario, CellScenario
from nbiot_gym.luts.control_link import NPRACH_SUBCARRIERS
from nbiot_gym.utils.arrays import Records
from nbiot_gym.utils.checks import InputError
from nbiot_gym.utils.records import joined

# By layout and level, how many times the cell's own preambles a second it aims for.
FACTORS = ((1, 1, 1), (0.5, 0.5, 0.5), (2, 1, 1), (2, 2, 2), (4, 2, 1), (4, 4, 2), (4, 4, 4), (8, 4, 2))


def records_of(scenario: CellScenario) -> Records:
    """`Tables.nprach`: the cell's own layout, and for `Access-v0` the other seven."""
    own = nprach.layout_record(nprach.place_resources(scenario))
    if not isinstance(scenario, AccessScenario):
        return own
    return joined([own, *(_scaled(scenario, factors, own) for factors in FACTORS[1:])])


def _scaled(scenario: CellScenario, factors: tuple[float, ...], own: Records) -> Records:
    """The subcarriers give what they can of each factor, and the period the rest.

    Where that has no room, the periods stay. Where that has none either, the layout is the cell's own.
    """
    counts, periods_ms = (own[0][name][: scenario.levels] for name in ("preambles", "period_ms"))
    wanted = counts * factors[: scenario.levels]
    wider = _nearest(NPRACH_SUBCARRIERS, wanted)
    for period_ms in (_nearest(NPRACH_PERIODS_MS, periods_ms * wider / wanted), tuple(periods_ms.tolist())):
        for start_ms in (tuple(own[0]["start_ms"][: scenario.levels].tolist()), None):
            with suppress(InputError):
                changed = scenario.replace(
                    nprach_subcarriers=wider,
                    nprach_period_ms=period_ms,
                    nprach_start_ms=start_ms,
                    nprach_offset=None,
                )
                return nprach.layout_record(nprach.place_resources(changed))
    return own


def _nearest(legal: tuple[int, ...], wanted: Any) -> tuple[int, ...]:
    return tuple(legal[int(np.abs(np.log(np.divide(legal, one))).argmin())] for one in wanted)
