"""An episode of `Access-v0` over time, and its frame as text."""

from collections.abc import Sequence
from typing import NamedTuple

from nbiot_gym.cell.settings.carrier import BACKOFFS_MS, STEP_MS

_TEXT_ROWS = 10


class Moment(NamedTuple):
    """The totals after a step; what the station heard in it, over all levels; and the settings in force."""

    steps: int
    arrived: int
    delivered: int
    missed: int
    heard: int
    msg3_decoded: int
    open_classes: int
    deepest_level: int
    backoff: int
    layout: int

    @property
    def time_s(self) -> float:
        """At the step's end."""
        return self.steps * STEP_MS / 1000

    @property
    def backlog(self) -> int:
        """The reports that have arrived, and have no fate yet."""
        return self.arrived - self.delivered - self.missed


def heading(name: str, now: Moment) -> str:
    """Of a frame."""
    return f"{name} at {now.time_s:,.2f} s: {now.delivered:,} delivered, {now.missed:,} missed, {now.backlog:,} open"


def as_text(name: str, moments: Sequence[Moment]) -> str:
    """A line for each of the last steps."""
    lines = [
        heading(name, moments[-1]),
        "time (s)  classes  level  backoff (s)  layout  heard  Msg3s  backlog",
    ]
    lines += [
        f"{one.time_s:8.2f} {one.open_classes:8} {one.deepest_level:6} {BACKOFFS_MS[one.backoff] / 1000:12.3f} "
        f"{one.layout:7} {one.heard:6} {one.msg3_decoded:6} {one.backlog:8}"
        for one in moments[-_TEXT_ROWS:]
    ]
    return "\n".join(lines) + "\n"
