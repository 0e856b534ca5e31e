"""A rule that steers random access by the estimated backlog."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from nbiot_gym.agents.access import backlog
from nbiot_gym.agents.access.policy import AccessPolicy
from nbiot_gym.agents.policy import steps
from nbiot_gym.cell import AccessObservation, CellScenario
from nbiot_gym.cell.settings.carrier import ACCESS_CLASSES, BACKOFFS_MS, LAYOUTS, LEVELS, STEP_MS
from nbiot_gym.utils.arrays import Ints, Records
from nbiot_gym.utils.checks import check_integer, check_number

_NEVER = 1e6
_QUEUES = (10, 20, 35, 50, 75, 100, 150, 200, 300, 450, 700, 1000, 1500, _NEVER)
_LOOKAHEAD_STEPS = 4


@dataclass(eq=False)
class Adaptive(AccessPolicy):
    """`adaptive`: it holds the attempts near a rate that the cell can serve.

    Attributes:
        pace_per_s: The backoff is about the time that the backlog takes at this rate,
        least_backoff: but no less than this index,
        deadline_share: and no more than this share of the time left since the backlog rose.
        queue_weight: A connected device counts this many times in that backlog.
        calm_devices: With a backlog under this, all classes are open.
        busy_classes: Otherwise this many are,
        open_load: if the devices due back in the next steps would use less than this share of level 0's preambles,
        open_queue: and fewer than this many are connected.
        longest_closed: A class is opened all the same once it has been closed for this share of the deadline.
        deep_queue: With more than this many connected at the deepest level, that level is barred.
        layout: The layout of NPRACH,
        crowded_layout: and the one for when more than
        crowded_queue: this many are connected.
    """

    scenario: CellScenario
    pace_per_s: float = 20.0
    least_backoff: int = 4
    deadline_share: float = 0.6
    queue_weight: float = 1.0
    calm_devices: float = 100.0
    busy_classes: int = 1
    open_load: float = 0.3
    open_queue: float = 150.0
    longest_closed: float = 0.6
    deep_queue: float = _NEVER
    layout: int = 7
    crowded_layout: int = 7
    crowded_queue: float = 700.0

    search: ClassVar[dict[str, Sequence[float]]] = {
        "pace_per_s": (2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 50, 70, 100, 150),
        "least_backoff": range(len(BACKOFFS_MS)),
        "deadline_share": steps(0.1, 1.5, 0.1),
        "queue_weight": (0, 0.5, 1, 2, 4, 8),
        "calm_devices": (0, *_QUEUES),
        "busy_classes": range(1, ACCESS_CLASSES + 1),
        "open_load": (0.03, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1, 1.5, _NEVER),
        "open_queue": _QUEUES,
        "longest_closed": steps(0.1, 1, 0.05),
        "deep_queue": (2, 5, *_QUEUES[:6], _NEVER),
        "layout": range(LAYOUTS),
        "crowded_layout": range(LAYOUTS),
        "crowded_queue": _QUEUES,
    }

    def __post_init__(self) -> None:
        super().__init__(self.scenario)
        for field in fields(self)[1:]:
            value, axis = getattr(self, field.name), self.search[field.name]
            if isinstance(axis, range):
                check_integer(field.name, value, axis[0], axis[-1])
            else:
                check_number(field.name, value, 0.001 * (field.name == "pace_per_s"), _NEVER)
        self._deadline_s = self.scenario.most("deadline_s")

    @classmethod
    def untuned_values(cls, scenario: CellScenario) -> dict[str, Any]:
        """Where a search begins."""
        return {name: getattr(cls, name) for name in cls.search}

    def act(self, obs: AccessObservation, state: dict[str, Any]) -> Ints:
        """`state` keeps the estimate."""
        known = state["backlog"] = backlog.updated(
            state.get("backlog", np.zeros(len(obs.values), backlog.BACKLOG)), obs
        )
        connected = obs.connected[:, 0]
        queue = connected.sum(axis=1)
        deepest_level = np.where(connected[:, -1] > self.deep_queue, LEVELS - 2, LEVELS - 1)
        layout = np.where(queue > self.crowded_queue, self.crowded_layout, self.layout)
        open_classes = self._open_classes(known, queue, obs.preambles[:, 0, 0])
        return np.column_stack([open_classes, deepest_level, self._backoff(known, queue), layout])

    def _open_classes(self, known: Records, queue: Ints, preambles: Ints) -> Ints:
        due = known["returning"][:, :_LOOKAHEAD_STEPS].mean(axis=1)
        has_room = (due <= self.open_load * preambles) & (queue < self.open_queue)
        is_overdue = known["closed_steps"][:, 0, 0] * STEP_MS > 1000 * self.longest_closed * self._deadline_s
        busy_classes = np.where(has_room, self.busy_classes, is_overdue)
        return np.where(known["total"] < self.calm_devices, ACCESS_CLASSES, busy_classes)

    def _backoff(self, known: Records, queue: Ints) -> Ints:
        """The index that is nearest to the wanted time, on a scale of doublings."""
        waiting = known["backing_off"].sum(axis=1) + known["attempts"].sum(axis=1) + self.queue_weight * queue
        left_s = self._deadline_s - known["busy_steps"] * STEP_MS / 1000
        left_s = np.where(left_s > 0, left_s, self._deadline_s)  # those of the rise are gone
        wanted_s = np.maximum(waiting / self.pace_per_s, BACKOFFS_MS[self.least_backoff] / 1000)
        wanted_ms = 1000 * np.minimum(wanted_s, self.deadline_share * left_s)
        return np.asarray(np.searchsorted(np.sqrt(2) * np.array(BACKOFFS_MS[:-1]), wanted_ms))
