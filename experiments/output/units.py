"""Units and digits in which no measured value prints as zero."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


def latency_unit(latencies_ms: Iterable[float | None]) -> tuple[str, float]:
    """One unit for all these values, as its name and its milliseconds: seconds if each is a second or more."""
    shortest_ms = min((value for value in latencies_ms if value is not None), default=0)
    return ("s", 1000.0) if shortest_ms >= 1000 else ("ms", 1.0)


def number_text(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, and no exponent for a large number."""
    rounded = f"{value:.{digits}g}"
    return f"{value:,.0f}" if abs(float(rounded)) >= min(1000, 10**digits) else rounded


def _place(value: float) -> int:
    """The power of ten of its first digit."""
    return math.floor(math.log10(abs(value)))


def rounded_texts(value: float, interval: Sequence[float]) -> list[str]:
    """A value and its interval's ends, rounded at the first uncertain digit, to two to four significant digits."""
    low, high = interval
    if not (size := abs(value) or high - low):
        return ["0"] * 3
    uncertain = _place((high - low) / 2) if high > low else _place(size) - 2
    decimals = -min(max(uncertain, _place(size) - 3), _place(size) - 1)
    return [f"{round(one, decimals):z,.{max(decimals, 0)}f}" for one in (value, low, high)]


class Quantity(NamedTuple):
    """A column as a sentence gives it. Its interval is in COLUMN_ci95.

    Attributes:
        unit: Follows a value, with its space if it takes one.
        scale: From the column's unit to that one.
        highest: Whether more is better.
    """

    column: str
    noun: str
    unit: str
    scale: float = 1
    highest: bool = False

    def text(self, value: float, interval: Sequence[float]) -> str:
        """The value with its unit and its interval."""
        middle, low, high = rounded_texts(self.scale * value, [self.scale * end for end in interval])
        if interval[0] == interval[1]:  # a bootstrap then says nothing, which is not certainty
            return f"{middle}{self.unit} (the episodes show no spread, so there is no interval)"
        sign = "" if self.unit.startswith(" ") else self.unit  # words are not repeated
        return f"{middle}{self.unit} (95% interval {low}{sign} to {high}{sign})"
