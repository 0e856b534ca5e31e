"""Classes of traffic: what the devices of a fleet report, how often, and how soon it must arrive."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from nbiot_gym.cell.settings.checks import MAX_BLOCKS, MAX_DEADLINE_S
from nbiot_gym.utils.checks import InputError, check_integer, check_keywords, check_number
from nbiot_gym.utils.file_reference import table_in

MAX_CLASSES = 8
MAX_BLOCK_BYTES = 85
HOUR_S = 3600
HOURS_PER_YEAR = 365.25 * 24

_NEEDED = ("bytes", "every_hours", "deadline_s")
_EXAMPLE = 'name="meter", bytes=60, every_hours=1, deadline_s=60'
_MOST_NAME_LETTERS = 200
_ROUNDING = 0.011  # three shares of 0.33 are meant to be the whole fleet


def split_report(total_bytes: int, block_bytes: int = MAX_BLOCK_BYTES) -> tuple[int, int]:
    """The fewest blocks that hold a report, and the bytes of each. They are all of one size."""
    blocks = math.ceil(total_bytes / block_bytes)
    return blocks, math.ceil(total_bytes / blocks)


@dataclass(frozen=True, kw_only=True)
class TrafficClass:
    """The keys of an entry of a cell's `traffic`.

    Attributes:
        name: The label in results.
        share: Of the cell's devices.
        bytes: Of a report, with the headers of IP and all above it. The cell adds the radio's own.
        every_hours: The time from one of a device's reports to the next.
        deadline_s: A report that is not whole this long after its arrival is missed.
        missed_target: The most that a plan may miss, as a share of the class's reports.
        spread_s: If given, all its devices report on the hour, each at a uniform time within this many seconds.
            Otherwise they report at random, as a Poisson process.
    """

    name: str = "fleet"
    share: float = 1.0
    bytes: int
    every_hours: float
    deadline_s: float
    missed_target: float = 0.01
    spread_s: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not 0 < len(self.name.strip()) <= _MOST_NAME_LETTERS:
            raise InputError(
                f"traffic needs a name of 1 to {_MOST_NAME_LETTERS} letters, in quotes; got {self.name!r:.220}."
            )
        if isinstance(self.deadline_s, Real) and self.deadline_s > MAX_DEADLINE_S:
            raise InputError(
                f"{self._label('deadline_s')} has a limit of {MAX_DEADLINE_S:g}. Give that: a report that meets it "
                "meets any longer deadline."
            )
        ranges = {
            "share": (1e-9, 1),
            "every_hours": (0.001, HOURS_PER_YEAR),
            "deadline_s": (0.001, MAX_DEADLINE_S),
            "missed_target": (0.0001, 0.5),
        }
        for key, ends in ranges.items():
            object.__setattr__(self, key, check_number(self._label(key), getattr(self, key), *ends))
        size = check_integer(self._label("bytes"), self.bytes, 1, MAX_BLOCKS * MAX_BLOCK_BYTES)
        object.__setattr__(self, "bytes", size)
        if self.spread_s is not None:
            spread_s = check_number(self._label("spread_s"), self.spread_s, 0, self.period_s)
            object.__setattr__(self, "spread_s", spread_s)

    def _label(self, key: str) -> str:
        return f"traffic {self.name!r}: {key}"

    @property
    def period_s(self) -> float:
        """`every_hours` in seconds."""
        return HOUR_S * self.every_hours

    @property
    def rate_per_device_s(self) -> float:
        """Its reports a second in the mean, for each device of the whole fleet."""
        return self.share / self.period_s

    @property
    def is_on_the_hour(self) -> bool:
        """Whether its devices report together."""
        return self.spread_s is not None

    @property
    def blocks(self) -> int:
        """Of a report."""
        return split_report(self.bytes)[0]

    @property
    def tbs(self) -> int:
        """The payload bits of each block."""
        return 8 * split_report(self.bytes)[1]


CLASS_KEYS = tuple(field.name for field in dataclasses.fields(TrafficClass))


def checked_classes(given: Any) -> tuple[TrafficClass, ...]:
    """From a list of classes or of tables of their keys, or from a single one."""
    entries = given if isinstance(given, list | tuple) else [given]
    if not 1 <= len(entries) <= MAX_CLASSES:
        raise InputError(f"traffic must have 1 to {MAX_CLASSES} classes; got {len(entries)}.")
    classes = tuple(_checked_class(entry, number) for number, entry in enumerate(entries, 1))
    names = [one.name for one in classes]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"traffic has two classes named {twice[0]!r}. Rename one.")
    if (total := sum(one.share for one in classes)) > 1 + _ROUNDING:
        raise InputError(
            f"traffic has shares that add up to {total:g}. Each is a share of the devices, and 1 unless given, so "
            "they may add up to 1 at most. Count a device that sends two kinds of report twice."
        )
    return classes


def _checked_class(entry: Any, number: int) -> TrafficClass:
    if isinstance(entry, TrafficClass):
        return entry
    keys: Mapping[str, Any] | None = table_in("traffic", entry, _EXAMPLE)
    if keys is None:
        raise InputError(f"traffic must be a list of tables, such as [{{{_EXAMPLE}}}]; got {entry!r:.200}.")
    owner = (
        f"class {number} of traffic (in a TOML file, the cell's own fields go above the first [[traffic]])"
    )
    check_keywords(keys, CLASS_KEYS, owner)
    if lacking := [key for key in _NEEDED if key not in keys]:
        raise InputError(f"traffic lacks {' and '.join(lacking)} in class {number}. Give, say, {_EXAMPLE}.")
    named: dict[str, Any] = {"name": f"class {number}", **keys}
    return TrafficClass(**named)


def warn_of_silent_devices(classes: Sequence[TrafficClass]) -> None:
    """If some of the fleet is in no class."""
    if (total := sum(one.share for one in classes)) < 1 - _ROUNDING:
        warnings.warn(
            f"The shares of the traffic add up to {total:g}, so {1 - total:.0%} of the devices send nothing. "
            "If they report too, add a class or raise a share.",
            stacklevel=1,
        )
