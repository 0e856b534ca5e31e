"""Where each coverage level's NPRACH lies on the carrier (TS 36.211 10.1.6)."""

from typing import NamedTuple

import numpy as np

from nbiot_gym.cell.settings import formats
from nbiot_gym.cell.settings.carrier import GROUPS, LEVELS, SUBCARRIERS, SUBCARRIERS_PER_TONE, TONES
from nbiot_gym.cell.settings.checks import NPRACH_OFFSETS, NPRACH_PERIODS_MS, NPRACH_STARTS_MS
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.luts.control_link import NPRACH_BLOCK
from nbiot_gym.radio.timing import PAUSE_MS
from nbiot_gym.utils.arrays import Array, Bools, Ints, Records
from nbiot_gym.utils.checks import InputError, check_choice
from nbiot_gym.utils.records import one_record, padded

CYCLE_MS = 7680  # a multiple of every period
_ALWAYS_MS = 2**15 - 1
_REPETITIONS_TO_A_PAUSE = 64


class Resource(NamedTuple):
    """One level's NPRACH, which is reserved whether or not a device uses it."""

    start_ms: int
    length_ms: int
    period_ms: int
    offset: int
    preambles: int

    @property
    def first_tone(self) -> int:
        """The lowest of 15 kHz that it touches."""
        return self.offset // SUBCARRIERS_PER_TONE

    @property
    def tones(self) -> int:
        """How many it touches. Data keeps off all of each."""
        return -(-(self.offset + self.preambles) // SUBCARRIERS_PER_TONE) - self.first_tone


def place_resources(scenario: CellScenario) -> list[Resource]:
    """Where the scenario leaves a choice, a level takes the highest tones and the first start that have room."""
    placed = _placed(scenario)
    if len(placed) == scenario.levels:
        return placed
    first = _places(scenario, len(placed))[0]
    cause, fixes = f"finds no room every {first.period_ms} ms", ["fewer repetitions or subcarriers"]
    if scenario.nprach_start_ms is not None:
        cause = _conflict(placed, first, may_share=True)
        others = (
            first._replace(start_ms=start_ms) for start_ms in NPRACH_STARTS_MS if start_ms < first.period_ms
        )
        if starts := [str(other.start_ms) for other in others if not _conflict(placed, other)]:
            fixes.insert(0, f"an nprach_start_ms of {', '.join(starts)}")
    longer = (period_ms for period_ms in NPRACH_PERIODS_MS if period_ms >= np.max(scenario.nprach_period_ms))
    fitting = [
        period_ms
        for period_ms in longer
        if len(_placed(scenario.replace(nprach_period_ms=period_ms))) == scenario.levels
    ]
    fixes += [f"set nprach_period_ms={period_ms}" for period_ms in fitting[:1]]
    raise InputError(
        f"Level {len(placed)}'s NPRACH of {first.length_ms} ms {cause}. Give it {'; or '.join(fixes)}."
    )


def _placed(scenario: CellScenario) -> list[Resource]:
    """Up to the first level that has no room."""
    placed = list[Resource]()
    for level in range(scenario.levels):
        places = _places(scenario, level)
        may_share = len(places) == 1 and scenario.nprach_start_ms is not None
        resource = next((place for place in places if not _conflict(placed, place, may_share)), None)
        if resource is None:
            break
        placed.append(resource)
    return placed


def _places(scenario: CellScenario, level: int) -> list[Resource]:
    """Those that the scenario allows a level, the best first."""
    period_ms, count = (
        int(scenario.by_level(name)[level]) for name in ("nprach_period_ms", "nprach_subcarriers")
    )
    preamble = formats.of_preamble(scenario)[level]
    length_ms = preamble.length + PAUSE_MS * (preamble.repetitions > _REPETITIONS_TO_A_PAUSE)
    starts_ms = [start_ms for start_ms in NPRACH_STARTS_MS if start_ms < period_ms]
    offsets = [*range(SUBCARRIERS - count, -1, -NPRACH_BLOCK)]
    if scenario.nprach_offset is not None:
        legal = [offset for offset in NPRACH_OFFSETS if offset + count <= SUBCARRIERS]
        offsets = _only(scenario, "nprach_offset", level, legal, f"nprach_subcarriers={count}")
    if scenario.nprach_start_ms is not None:
        starts_ms = _only(scenario, "nprach_start_ms", level, starts_ms, f"nprach_period_ms={period_ms}")
        offsets = offsets[:1]
    return [
        Resource(start_ms, length_ms, period_ms, offset, count)
        for offset in offsets
        for start_ms in starts_ms
    ]


def _only(scenario: CellScenario, name: str, level: int, legal: list[int], beside: str) -> list[int]:
    return [
        check_choice(f"{name} of level {level}, with {beside},", scenario.by_level(name)[level].item(), legal)
    ]


def _conflict(lower: list[Resource], resource: Resource, may_share: bool = False) -> str:
    """Why a level cannot have this resource beside those of the levels before it, if it cannot.

    With `may_share`, it may lie on some occasions of a lower level, which loses them (TS 36.321 5.1.2).
    """
    if resource.length_ms >= resource.period_ms:
        return f"outlasts its period of {resource.period_ms} ms"
    is_lost = [not len(occasions_ms) for occasions_ms in _occasions_ms([*lower, resource])]
    for level, other in enumerate(lower):
        shares_subcarriers = -resource.preambles < resource.offset - other.offset < other.preambles
        if shares_subcarriers and (is_lost[level] or not may_share) and (_on(other) & _on(resource)).any():
            return f"overlaps level {level}'s, which lasts {other.length_ms} ms from {other.start_ms}"
    return (
        f"overlaps in time every occasion that level {is_lost.index(True)} has left" if any(is_lost) else ""
    )


def _on(resource: Resource) -> Bools:
    """By time within the cycle."""
    return np.asarray((np.arange(CYCLE_MS) - resource.start_ms) % resource.period_ms < resource.length_ms)


def _taken(resources: list[Resource]) -> Bools:
    """By (tone, time within the cycle)."""
    taken = np.zeros((TONES, CYCLE_MS), dtype=bool)
    for resource in resources:
        taken[resource.first_tone : resource.first_tone + resource.tones] |= _on(resource)
    return taken


def _occasions_ms(resources: list[Resource]) -> list[Ints]:
    """By level, the starts within the cycle that it can use. It loses those in a higher level's subframes."""
    usable_ms = []
    for level, own in enumerate(resources):
        lost_ms = np.append(0, np.tile(_taken(resources[level + 1 :]).any(axis=0), 2).cumsum())
        starts_ms = np.arange(own.start_ms, CYCLE_MS, own.period_ms)
        usable_ms.append(starts_ms[lost_ms[starts_ms + own.length_ms] == lost_ms[starts_ms]])
    return usable_ms


def _waits_ms(occasions_ms: Ints) -> Array:
    times_ms = np.arange(CYCLE_MS)
    next_ms = np.append(occasions_ms, occasions_ms[0] + CYCLE_MS)[np.searchsorted(occasions_ms, times_ms)]
    return np.asarray(next_ms - times_ms, np.int16)


def _clear_times_ms(resources: list[Resource]) -> Array:
    by_tone, times_ms = _taken(resources), np.arange(CYCLE_MS)
    groups = [*GROUPS, *((tone, 1) for tone in range(TONES))]
    clear_ms = np.full((len(groups), CYCLE_MS), _ALWAYS_MS, dtype=np.int16)
    for row, (first_tone, tones) in zip(clear_ms, groups, strict=True):
        taken = by_tone[first_tone : first_tone + tones].any(axis=0)
        if taken.mean() > 0.95:
            raise InputError("NPRACH leaves some tones next to no time for data. Raise nprach_period_ms.")
        if taken.any():
            changes_ms = np.flatnonzero(np.diff(np.tile(taken, 2))) + 1
            until_change_ms = changes_ms[np.searchsorted(changes_ms, times_ms, side="right")] - times_ms
            row[:] = np.where(taken, -until_change_ms, until_change_ms)
    return clear_ms


def layout_record(resources: list[Resource]) -> Records:
    """A record of `Tables.nprach`. The fields of `Resource` are by level, and the deepest stands for any it lacks.

    `clear_ms` is by (each of `GROUPS` and then each tone, time within the cycle): how long those tones stay clear
    of NPRACH, or if negative how long they stay taken. `wait_ms` is by (level, that time): until the next occasion
    that it can use.
    """
    by_level = dict(zip(Resource._fields, np.transpose(resources), strict=True))
    by_level["wait_ms"] = np.array([_waits_ms(each) for each in _occasions_ms(resources)])
    three = {name: padded(values, (LEVELS, *values.shape[1:]), "edge") for name, values in by_level.items()}
    return one_record(three | {"levels": len(resources), "clear_ms": _clear_times_ms(resources)})


def resources_of(layout: np.void) -> list[Resource]:
    """The reverse of `layout_record`."""
    levels = range(layout["levels"])
    return [Resource(*(int(layout[name][level]) for name in Resource._fields)) for level in levels]
