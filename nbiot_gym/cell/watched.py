"""Cells that can be watched: what `Cell-v0` keeps as its `simulator`."""

from typing import Any

from nbiot_gym.cell import view
from nbiot_gym.cell.events import events_of
from nbiot_gym.cell.observation import CellObservation
from nbiot_gym.cell.scenario import CellScenario
from nbiot_gym.cell.simulator import Cells
from nbiot_gym.rendering.renderer import check_render_mode
from nbiot_gym.utils.arrays import Ints, Pixels, Records
from nbiot_gym.utils.checks import check_flag


class WatchedCells(Cells):
    """`Cells`, with a picture of the carrier if there is a `render_mode`. A window shows the first cell."""

    def __init__(
        self,
        scenario: CellScenario,
        count: int,
        render_mode: str | None,
        log_events: bool,
        step_limit: int | None = None,
    ) -> None:
        logged = check_flag("log_events", log_events) or render_mode is not None
        super().__init__(scenario, count, logged, step_limit)
        self._mode = None if render_mode is None else check_render_mode(render_mode, count)
        self._recent = [view.Recent() for _ in range(count if self._mode else 0)]
        self._picture: Any = None
        self._window: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_picture": None, "_window": None}  # a copy opens its own

    def start(self, rows: Ints, fresh_array: bool = False) -> None:
        """As `Cells.start`."""
        super().start(rows, fresh_array)
        if self._mode:
            for row in rows:
                self._recent[row] = view.Recent()
            self._follow()

    def step(self, actions: Ints, results: Records) -> None:
        """As `Cells.step`."""
        super().step(actions, results)
        if self._mode:
            self._follow()

    def _follow(self) -> None:
        seen = CellObservation(self.observations)
        queues = zip(seen.waiting.tolist(), seen.sending.tolist(), strict=True)
        for row, (recent, queue) in enumerate(zip(self._recent, queues, strict=True)):
            now_ms = self.usage(row)["now_ms"]
            new = self.log(row)[recent.messages :]
            sent = events_of(self.scenario, new, self.tables.clear_ms, now_ms, max(now_ms - view.PAST_MS, 0))
            recent.add(len(new), sent[sent["kind"] != "nprach"], view.Queue(now_ms, *queue))
        if self._mode == "human":
            self.render()

    def shown(self, row: int = 0) -> view.View:
        """What a frame of that cell shows."""
        usage, recent = self.usage(row), self._recent[row]
        now_ms = usage["now_ms"]
        reserved = events_of(
            self.scenario,
            self.log(row)[:0],
            self.tables.clear_ms,
            now_ms + view.AHEAD_MS,
            max(now_ms - view.PAST_MS, 0),
        )
        heading = (
            f"{self.scenario.name} at {now_ms / 1000:,.2f} s: {usage['delivered']:,} delivered and "
            f"{usage['missed']:,} missed of {self.scenario.reports:,}"
        )
        return recent.view(heading, now_ms, reserved)

    def render(self, row: int = 0) -> Pixels | str | None:
        """That cell's frame (height, width, 3) or text. A window shows itself, and gives None."""
        if self._mode is None or (self._mode == "human" and row):
            return None
        if self._mode == "ansi":
            return view.as_text(self.shown(row))
        from nbiot_gym.cell.picture import CarrierPicture
        from nbiot_gym.rendering.picture import Window

        self._picture = self._picture or CarrierPicture()
        frame: Pixels = self._picture.draw(self.shown(row))
        if self._mode == "rgb_array":
            return frame
        self._window = self._window or Window(frame)
        self._window.show(frame)
        return None

    def close(self) -> None:
        """Close the window and drop the figure. The next `render` makes new ones."""
        if self._window:
            self._window.close()
        self._picture = self._window = None
