"""The legal settings among which a search chooses, and a site's own beside them."""

from collections.abc import Mapping, Sequence
from typing import Any

from nbiot_gym.cell import CellScenario
from nbiot_gym.cell.settings import downlink, nprach, sib2
from nbiot_gym.cell.settings.checks import CHOICES_BY_LEVEL
from nbiot_gym.cell.settings.coverage import STANDARD_COVERAGE_DB, covered_range_db, reach_db
from nbiot_gym.utils.checks import InputError

Fields = dict[str, Any]
Choice = Mapping[str, int]  # by parameter, the index of its value

# How many legal values a setting may move down and up. Further ones are seldom better, and would thin the search.
_REACH = {
    "nprach_period_ms": (5, 2),
    "nprach_subcarriers": (3, 3),
    "nprach_repetitions": (2, 1),
    "r_max": (2, 3),
    "search_space_factor": (7, 3),
}
_THRESHOLD_REACH_DB = 12
_PLACES = ("nprach_start_ms", "nprach_offset")  # which follow from the rest
SEARCHED = ("level_edges_db", *_REACH, *_PLACES)


def settled(cell: CellScenario) -> Fields:
    """Its fields, with a tuple for each that is by level, and with what it leaves to the simulator worked out."""
    resources = nprach.place_resources(cell)
    by_level = {name: cell.by_level(name) for name in CHOICES_BY_LEVEL if getattr(cell, name) is not None}
    by_level["r_max"] = downlink.r_max(cell)
    return (
        vars(cell)
        | {name: tuple(values[: cell.levels].tolist()) for name, values in by_level.items()}
        | {
            "nprach_start_ms": tuple(one.start_ms for one in resources),
            "nprach_offset": tuple(one.offset for one in resources),
        }
    )


def words_of(cell: CellScenario) -> sib2.Words:
    """Its SIB2."""
    return sib2.words_of(settled(cell), cell.nrs_dbm)


class Space:
    """The settings near a cell's own, with as many coverage levels.

    Attributes:
        values: By parameter, those that it may have.
        own: The cell's own settings.
    """

    def __init__(self, cell: CellScenario) -> None:
        self._cell, fields = cell, settled(cell)
        self.values: dict[str, Sequence[float]] = {}
        self.own: dict[str, int] = {}
        for name, (down, up) in _REACH.items():
            for level, value in enumerate(fields[name]):
                self._add(f"{name} {level}", CHOICES_BY_LEVEL[name], value, down, up)
        edges_db = [sib2.edge_db(cell.nrs_dbm, value) for value in range(sib2.MOST_THRESHOLD, -1, -1)]
        for level, edge_db in enumerate(cell.level_edges_db):
            self._add(f"level_edges_db {level}", edges_db, edge_db, _THRESHOLD_REACH_DB, _THRESHOLD_REACH_DB)
        # Settings may not give up coverage that the standard aims for, or that a device of the fleet needs.
        self._least_reach_db = min(reach_db(cell), max(STANDARD_COVERAGE_DB, covered_range_db(cell)[1]))

    def _add(self, parameter: str, legal: Sequence[float], own: float, down: int, up: int) -> None:
        place = min(range(len(legal)), key=lambda index: abs(legal[index] - own))
        self.values[parameter], self.own[parameter] = (
            legal[max(place - down, 0) : place + up + 1],
            min(place, down),
        )

    def first_tries(self) -> list[Choice]:
        """What an engineer would try: the cell's own values, more preambles, and longer windows at level 0."""
        moves = [{}, *({"nprach_subcarriers": up} for up in (1, 3)), {"nprach_subcarriers": 3, "r_max 0": 2}]
        return [
            {
                parameter: min(
                    place + sum(up for name, up in move.items() if parameter.startswith(name)),
                    len(self.values[parameter]) - 1,
                )
                for parameter, place in self.own.items()
            }
            for move in moves
        ]

    def fields(self, choice: Choice) -> Fields | None:
        """The `SEARCHED` fields of a choice. None if they are not legal together, or lose coverage."""
        fields: Fields = dict.fromkeys(_PLACES)
        for parameter, values in self.values.items():
            name = parameter.split()[0]
            fields[name] = (*fields.get(name, ()), values[choice[parameter]])
        try:
            cell = self._cell.replace(**fields)
            downlink.rules_of(cell)
            nprach.layout_record(nprach.place_resources(cell))
        except InputError:
            return None
        placed = settled(cell)
        return {name: placed[name] for name in SEARCHED} if reach_db(cell) >= self._least_reach_db else None
