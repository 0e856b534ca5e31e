"""Showing an episode: its SNR, grants, ACKs and accumulated RUs."""

import warnings
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from nbiot_gym.rendering.history import FRAMES_PER_S, NOTHING_YET, SHOWN_TRANSMISSIONS, Shown
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.inputs import Limits, check_count
from nbiot_gym.utils.arrays import Floats, Ints, Pixels, Records
from nbiot_gym.utils.checks import check_choice

MODES = ("human", "rgb_array", "ansi")
MAX_RENDERED_ENVIRONMENTS = 256
_TEXT_ROWS = 10


def metadata() -> dict[str, Any]:
    """A fresh copy of the render modes and frame rate that an environment declares."""
    return {"render_modes": list(MODES), "render_fps": FRAMES_PER_S}


def limits_of_mode(mode: str | None) -> Limits:
    """What a `render_mode` adds to the limits of a batch."""
    reason = f"with a render_mode, at most {MAX_RENDERED_ENVIRONMENTS} can be rendered"
    return {} if mode is None else {reason: MAX_RENDERED_ENVIRONMENTS}


def warn_of_no_mode() -> None:
    """For a `render` of an environment that has no `render_mode`."""
    warnings.warn(
        "Nothing to render. Pass render_mode='rgb_array', 'human' or 'ansi' to gym.make.", stacklevel=1
    )


class Screen(ABC):
    """Shows `count` environments in one of `MODES`. A window shows the first."""

    _mode: str | None = None
    _picture: Any = None
    _window: Any = None

    def __init__(self, mode: str, count: int) -> None:
        self._mode = check_choice("render_mode", mode, MODES)
        check_count(count, limits_of_mode(mode))

    def __getstate__(self) -> dict[str, Any]:
        state: Any = super().__getstate__()
        return dict(state) | {"_picture": None, "_window": None}  # a copy opens its own

    @abstractmethod
    def _text(self, row: int) -> str:
        """One environment as text."""

    @abstractmethod
    def _frame(self, row: int) -> Pixels:
        """One environment as a frame. The figure is kept in `_picture`."""

    def follow(self) -> None:
        """Called after each reset and step, which is when a window is drawn."""
        if self._mode == "human":
            self.render()

    def render(self, row: int = 0) -> Pixels | str | None:
        """One environment's frame (height, width, 3) or text. A window shows itself, and gives None."""
        if self._mode is None:
            warn_of_no_mode()
        if self._mode == "ansi":
            return self._text(row)
        if self._mode == "rgb_array":
            return self._frame(row)
        if self._mode == "human" and row == 0:
            from nbiot_gym.rendering.picture import Window

            frame = self._frame(row)
            self._window = self._window or Window(frame)
            self._window.show(frame)
        return None

    def close(self) -> None:
        """Close the window and drop the figure. The next `render` makes new ones."""
        if self._window:
            self._window.close()
        self._picture = self._window = None


class Renderer(Screen):
    """Keeps each environment's latest transmissions, and draws them. A window shows the first environment."""

    def __init__(self, mode: str, scenario: Scenario, count: int = 1) -> None:
        super().__init__(mode, count)
        self._title = f"{scenario.name}, {scenario.mode}"
        self._histories = [deque[Shown](maxlen=SHOWN_TRANSMISSIONS) for _ in range(count)]

    def clear(self, rows: Ints) -> None:
        """Forget the transmissions of these environments."""
        for row in rows:
            self._histories[row].clear()

    def record(self, outcomes: Records, estimates_db: Floats) -> None:
        """Add a step: its array of `harq.OUTCOME`, and the SNR estimates at its grants, both (count,)."""
        for history, outcome, estimate_db in zip(self._histories, outcomes, estimates_db, strict=True):
            if outcome["stepped"]:
                history.append(Shown.following(history[-1] if history else NOTHING_YET, outcome, estimate_db))

    def _frame(self, row: int) -> Pixels:
        from nbiot_gym.rendering.picture import Picture

        picture = self._picture = self._picture or Picture(self._title)
        return picture.draw(list(self._histories[row]))

    def _text(self, row: int) -> str:
        lines = [self._title, "block  SNR (dB)  estimate  I_TBS    NR  result  accumulated RUs"]
        lines += [
            f"{s.block:5} {s.snr_db:9.1f} {s.estimate_db:9.1f} {s.itbs:6} {s.nr:5}  {s.result:6} {s.total_ru:16,}"
            for s in list(self._histories[row])[-_TEXT_ROWS:]
        ]
        return "\n".join(lines) + "\n"
