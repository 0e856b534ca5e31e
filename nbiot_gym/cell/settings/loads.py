"""What may differ from one episode of a cell to the next: ranges, and the options of `reset`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbiot_gym.cell.settings.checks import EPISODE_FIELDS, MAX_REPORTS
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.settings.traffic import MAX_CLASSES
from nbiot_gym.sim.conditions import option_values
from nbiot_gym.utils import rng
from nbiot_gym.utils.arrays import Array, Ints, Keys, Records
from nbiot_gym.utils.checks import InputError, check_keywords, check_number

LOAD = np.dtype(
    [
        ("steady_reports", np.int64),  # at most, outside the burst
        ("duration_ms", np.float64),
        ("slowdown", np.float64),  # the scenario's highest rate, over this episode's
        ("burst_reports", np.int64),
        ("burst_start_ms", np.float64),
        ("burst_ms", np.float64),
        ("coupling_loss_db", np.float64),  # of every device, or NaN
        ("deadline_ms", np.int64, (MAX_CLASSES,)),
    ],
    align=True,
)
_COUNTS = ("reports", "burst_reports")
_LOSS = "coupling_loss_db"
_DRAWS = -1  # the word of an episode's key that they come from. The others are its devices'
_DEVIATIONS = 8  # a Poisson count lies further above its mean in fewer than one episode in 10**12


def most_steady_reports(scenario: CellScenario) -> int:
    """That an episode can have outside its burst."""
    if scenario.is_one_burst:
        return 0
    if scenario.duration_s is None or scenario.arrivals_s:
        return int(scenario.most("reports"))
    mean = scenario.most("rate_per_s") * scenario.most("duration_s")
    devices = scenario.most("rate_per_s") / scenario.rate_per_device_s
    periods = (
        (devices * one.share + 1) * (scenario.most("duration_s") / one.period_s + 1)
        for one in scenario.traffic or ()
        if one.is_on_the_hour
    )
    return math.ceil(mean + _DEVIATIONS * (math.sqrt(mean) + 2) + sum(periods))


def _burst_field(scenario: CellScenario) -> str | None:
    """The one that counts the burst's reports, if there is a burst."""
    if scenario.burst_s is None or scenario.arrivals_s:
        return None
    return "reports" if scenario.is_one_burst else "burst_reports"


def most_reports(scenario: CellScenario) -> int:
    """That an episode can have. Refuses a scenario in which that is over the limit."""
    burst = _burst_field(scenario)
    reports = most_steady_reports(scenario) + (int(scenario.most(burst)) if burst else 0)
    if reports > MAX_REPORTS:
        raise InputError(
            f"An episode could have {reports:,} reports, and the limit is {MAX_REPORTS:,}. "
            "Lower duration_s, the rate, reports or burst_reports."
        )
    return reports


def _drawn(scenario: CellScenario, name: str, keys: Keys) -> Any:
    """Each episode's value of a field."""
    low, high = scenario.span(name)
    if low == high:
        return low
    share = rng.uniforms(rng.words(rng.words(keys, _DRAWS), EPISODE_FIELDS.index(name)))
    if name in _COUNTS:
        return np.floor(low * ((high + 1) / low) ** share)
    return low + (high - low) * share


def draw_loads(scenario: CellScenario, highest_rate_per_s: float, keys: Keys) -> Records:
    """A `LOAD` for the episode of each key."""
    loads, burst = np.zeros(len(keys), LOAD), _burst_field(scenario)
    is_timed = scenario.duration_s is not None and not scenario.arrivals_s
    is_counted = not (is_timed or scenario.is_one_burst)
    loads["steady_reports"] = (
        _drawn(scenario, "reports", keys) if is_counted else most_steady_reports(scenario)
    )
    loads["duration_ms"] = 1000 * _drawn(scenario, "duration_s", keys) if is_timed else np.inf
    loads["slowdown"] = highest_rate_per_s / _drawn(scenario, "rate_per_s", keys)
    loads["burst_reports"] = _drawn(scenario, burst, keys) if burst else 0
    loads["burst_start_ms"] = 1000 * _drawn(scenario, "burst_start_s", keys)
    loads["burst_ms"] = 1000 * _drawn(scenario, "burst_s", keys)
    loads[_LOSS] = np.nan
    deadlines_s = [one.deadline_s for one in scenario.traffic or ()] or [_drawn(scenario, "deadline_s", keys)]
    for traffic, deadline_s in enumerate(deadlines_s):
        loads["deadline_ms"][:, traffic] = np.rint(1000 * deadline_s)
    return loads


class Options:
    """The options of a `reset`, checked for the rows that it starts. False if there are none.

    Attributes:
        scenarios: Each variant of the scenario, and the places among those rows that play it.
        losses_db: The coupling loss of each row's devices, or NaN where they draw their own.
    """

    def __init__(
        self,
        scenario: CellScenario,
        options: Mapping[str, Any],
        count: int,
        rows: Ints,
        extra: Sequence[str] = (),
    ) -> None:
        check_keywords(options, (*extra, *EPISODE_FIELDS, _LOSS), "the options of reset")
        given = {
            name: option_values(name, options[name], count)[rows] for name in options if name not in extra
        }
        self._are_any = bool(given)
        self.losses_db = _checked_losses(scenario, given.pop(_LOSS)) if _LOSS in given else np.nan
        if "rate_per_s" in given and scenario.is_on_the_hour:
            raise InputError(
                "With traffic on the hour, the fleet has one size. Leave the option rate_per_s out."
            )
        places: dict[tuple[Any, ...], list[int]] = {}
        for place, values in enumerate(zip(*given.values(), strict=True)):
            places.setdefault(values, []).append(place)
        self.scenarios: list[tuple[CellScenario, Any]] = [
            (_variant(scenario, dict(zip(given, values, strict=True))), own) for values, own in places.items()
        ] or [(scenario, slice(None))]

    def __bool__(self) -> bool:
        return self._are_any


def _variant(scenario: CellScenario, options: dict[str, Any]) -> CellScenario:
    try:
        return scenario.replace(**options)
    except InputError as error:
        raise InputError(
            f"{error} An option of reset is a number; anything else is set in gym.make."
        ) from error


def _checked_losses(scenario: CellScenario, given: Array) -> Any:
    """The cell's messages are sized for its own range of losses."""
    name = f"The option {_LOSS}, within the scenario's losses,"
    return np.array([check_number(name, value, *scenario.loss_range_db) for value in given])
