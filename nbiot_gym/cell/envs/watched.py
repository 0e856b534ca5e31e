"""Cells that can be watched: what `Cell-v0` keeps as its `simulator`."""

from collections import deque

import numpy as np

from nbiot_gym.cell.envs import view
from nbiot_gym.cell.events import events_of
from nbiot_gym.cell.observation import CellObservation
from nbiot_gym.cell.settings.loads import Options
from nbiot_gym.cell.settings.scenario import CellScenario
from nbiot_gym.cell.simulator import Cells, limits_of
from nbiot_gym.rendering.renderer import Screen, limits_of_mode
from nbiot_gym.sim.inputs import check_count
from nbiot_gym.utils.arrays import Ints, Pixels, Records
from nbiot_gym.utils.checks import check_flag


class WatchedCells(Screen, Cells):
    """`Cells`, with a picture of the carrier if there is a `render_mode`. A window shows the first cell."""

    def __init__(
        self,
        scenario: CellScenario,
        count: int,
        render_mode: str | None = None,
        log_events: bool = False,
        step_limit: int | None = None,
    ) -> None:
        scenario.check_suits_a_scheduler()
        logged = check_flag("log_events", log_events) or render_mode is not None
        check_count(count, {**limits_of(scenario, logged), **limits_of_mode(render_mode)})
        Cells.__init__(self, scenario, count, logged, step_limit)
        if render_mode is not None:
            Screen.__init__(self, render_mode, count)
            self._queues = [deque[view.Queue]() for _ in range(count)]
            # The log's messages before these have left the view, so a late frame costs what an early one does.
            self._first_messages = np.zeros(count, np.int64)

    def start(self, rows: Ints, options: Options | None = None) -> None:
        """As `Cells.start`."""
        super().start(rows, options)
        if self._mode:
            self._first_messages[rows] = 0
            for row in rows:
                self._queues[row].clear()
            self._record()

    def step(self, actions: Ints, results: Records) -> None:
        """As `Cells.step`."""
        super().step(actions, results)
        if self._mode:
            self._record()

    def stop_rendering(self) -> None:
        """Go on as with no `render_mode`."""
        self._mode = None

    def _record(self) -> None:
        seen = CellObservation(self.observations)
        latest = map(view.Queue, self.now_ms.tolist(), seen.waiting.tolist(), seen.sending.tolist())
        for queues, queue in zip(self._queues, latest, strict=True):
            queues.append(queue)
            while queues[0].time_ms < queue.time_ms - view.PAST_MS:
                queues.popleft()
        self.follow()

    def shown(self, row: int = 0) -> view.View:
        """What a frame of that cell shows. NPRACH comes first, so that messages are drawn over it."""
        usage, log = self.usage(row), self.log(row)[self._first_messages[row] :]
        now_ms = usage["now_ms"]
        since_ms, until_ms = max(now_ms - view.PAST_MS, 0), now_ms + view.AHEAD_MS
        events = events_of(self.tables, log, until_ms, since_ms)
        is_message = events["kind"] != "nprach"
        self._first_messages[row] += events["number"][is_message].min(initial=len(log))
        events = np.concatenate([events[~is_message], events[is_message]])
        heading = (
            f"{self.scenario.name} at {now_ms / 1000:,.2f} s: {usage['delivered']:,} delivered and "
            f"{usage['missed']:,} missed of {self._carriers['reports'][row]:,}"
        )
        return view.View(heading, now_ms, events[events["start_ms"] < until_ms], list(self._queues[row]))

    def _text(self, row: int) -> str:
        return view.as_text(self.shown(row))

    def _frame(self, row: int) -> Pixels:
        from nbiot_gym.cell.envs.picture import CarrierPicture

        picture = self._picture = self._picture or CarrierPicture()
        return picture.draw(self.shown(row))
