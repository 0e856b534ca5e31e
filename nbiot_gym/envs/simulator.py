"""Episodes that can be watched: what an environment keeps as its `simulator`."""

from nbiot_gym.rendering.renderer import Renderer, limits_of_mode, warn_of_no_mode
from nbiot_gym.scenarios.scenario import Scenario
from nbiot_gym.sim.conditions import Fixed
from nbiot_gym.sim.episodes import Episodes, limits_of
from nbiot_gym.sim.inputs import check_count
from nbiot_gym.sim.observation import Observation
from nbiot_gym.utils.arrays import Ints, Pixels, Records


class Simulator(Episodes):
    """`Episodes`, whose steps a renderer follows if there is a `render_mode`."""

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        threads: int | None = 1,
    ) -> None:
        check_count(count, {**limits_of(scenario), **limits_of_mode(render_mode)})
        super().__init__(scenario, count, max_episode_steps, threads)
        self.renderer = None if render_mode is None else Renderer(render_mode, scenario, self.count)

    def start(self, rows: Ints, fixed: Fixed | None = None) -> None:
        """Begin the next episode in these rows, with an empty picture."""
        super().start(rows, fixed)
        if self.renderer:
            self.renderer.clear(rows)
            if 0 in rows:  # the row that a window shows
                self.renderer.follow()

    def step(self, actions: Ints, outcomes: Records) -> None:
        """`Episodes.step`, and show it."""
        if self.renderer is None:
            Episodes.step(self, actions, outcomes)
            return
        estimates_db = Observation(self.observations).snr_db
        Episodes.step(self, actions, outcomes)
        self.renderer.record(outcomes, estimates_db)
        self.renderer.follow()

    def render(self, row: int = 0) -> Pixels | str | None:
        """That row's frame or text. A window shows itself, and gives None."""
        if self.renderer is None:
            warn_of_no_mode()
            return None
        return self.renderer.render(row)

    def stop_rendering(self) -> None:
        """Go on as with no `render_mode`."""
        self.renderer = None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self.renderer:
            self.renderer.close()
